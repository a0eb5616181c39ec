"""The models that a threshold ARMA nests, which are the nulls of its tests."""

from collections.abc import Sequence

from bayesmacro import checks
from bayesmacro.core.specification.contract import ParameterSets
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.errors import InputError, muted
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.specification import likelihood_of


def regimes_of(model: ModelLike) -> str:
    """Return what a threshold model's coefficients depend on."""
    return likelihood_of(model.contract).regimes


def restricted(model: ModelLike, regimes: str) -> ModelLike:
    """Return a nested model, keeping the restrictions and priors that apply to it."""
    errors = likelihood_of(model.contract).errors
    kept = {*specification.names(regimes), *(errors.names if errors else ())}
    if (
        lost := (model.fixed.keys() | model.contract.space.chosen_priors.keys())
        - kept
        - {"threshold"}
    ):
        raise InputError(
            f"The nested model has no {checks.listing(lost)}. Leave the coefficients free."
        )
    fixed, priors = (
        {k: v for k, v in given.items() if k in kept} for given in (model.fixed, model.priors)
    )
    with muted():
        return model.rebuild(regimes=regimes, fixed=fixed, priors=priors)


def nested(model: ModelLike, kinds: Sequence[str]) -> list[ModelLike]:
    """Return the nested models whose maxima can start a search."""
    if model.fixed.keys() & set(specification.slots(regimes_of(model))):
        return []
    with muted():
        plain = model.rebuild(priors=None) if model.contract.space.chosen_priors else model
    return [restricted(plain, kind) for kind in kinds]


def without(model: ModelLike, feature: str) -> ModelLike:
    """Return the null model of no "threshold" or no "sign" effect."""
    if regimes_of(model) not in ("both", feature):
        raise InputError(f"This model has no {feature} effect to test. Use regimes='both'.")
    other = "sign" if feature == "threshold" else "threshold"
    return restricted(model, other if regimes_of(model) == "both" else "linear")


def null_source(model: ModelLike, null: ParameterSets) -> ParameterSets:
    """Return the fit from which a bootstrap test against the fit `null` draws its samples."""
    # An MLE with a sign effect overstates how its regimes differ, and samples from it give
    # too small a sup-LR. An AR(1) meets the nulls of no threshold and of a given one, and is
    # near their least favourable case.
    absent = null.contract.arguments.settings.get("regimes") == "sign"
    given = null.contract.space.fixed.keys() - {"mu", "sigma"} == {"threshold"}
    if regimes_of(model) != "both" or not (absent or (given and "threshold" not in model.fixed)):
        return null
    fixed = {name: x for name, x in null.contract.space.fixed.items() if name in ("mu", "sigma")}
    with muted():
        return model.rebuild(regimes="linear", fixed={**fixed, "ma1": 0.0}, priors=None).fit()
