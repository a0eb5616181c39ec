"""Models of one class, some of whose coordinates are drawn from a common population."""

import copy
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.specification import definition
from bayesmacro.core.specification.contract import TAIL_PARAMETERS, Contract
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.core.specification.log_posterior import Transform, Unconstrained
from bayesmacro.data import calendar
from bayesmacro.data.marks import growth_scale
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.priors import Prior
from bayesmacro.runtime.padding import bucket


class Population:
    """The models by name, and the `pooled` coordinates, each with one prior that sets its scale.

    `contracts` are the models' own, with those priors in place.
    """

    def __init__(self, models: Mapping[Hashable, ModelLike], pooled: Sequence[str] | None) -> None:
        _require_alike(models)
        _warn_of_other_calendars(models)
        self.models = dict(models)
        contracts = [model.contract for model in models.values()]
        self.pooled = _coordinates(contracts[0], pooled)
        self.priors = {
            n: _common(n, [contract.space.priors[n] for contract in contracts]) for n in self.pooled
        }
        self.contracts = [_with_priors(contract, self.priors) for contract in contracts]

    @property
    def order(self) -> Array:
        """The places of the free coordinates, with the pooled ones first."""
        free = list(self.contracts[0].space.priors)
        return np.array(
            [free.index(n) for n in (*self.pooled, *(n for n in free if n not in self.pooled))]
        )

    @property
    def record(self) -> Array:
        """A digest of the models, their data and what is pooled, by which draws are recognised."""
        each = [
            [definition.record(contract, contract.space.priors), *contract.data.values()]
            for contract in self.contracts
        ]
        return definition.digest(
            [self.pooled, *(definition.rounded(x) for arrays in each for x in arrays)]
        )

    def stacks(self, bucketed: bool) -> list[tuple[list[int], list[dict[str, Array]]]]:
        """Group the series that can share one call, each group with its data padded alike."""
        groups: dict[Hashable, list[int]] = {}
        for place, contract in enumerate(self.contracts):
            shapes = [
                (key, x.shape[contract.dataset.is_labelled(key) :])
                for key, x in contract.data.items()
            ]
            # Padding is wasted work where the series are evaluated one after another.
            size = (
                bucket(len(contract.labels))
                if bucketed and contract.likelihood.width == 1
                else None
            )
            groups.setdefault((contract.likelihood, size, *shapes), []).append(place)
        result = []
        for places in groups.values():
            length = max(len(self.contracts[place].labels) for place in places)
            length = bucket(length) if bucketed else length
            result.append(
                (places, [self.contracts[place].dataset.padded(length) for place in places])
            )
        return result


def _warn_of_other_calendars(models: Mapping[Hashable, ModelLike]) -> None:
    series = {name: model.contract.observed for name, model in models.items()}
    calendars = {
        name: str(calendar.infer(y.index)) for name, y in series.items() if isinstance(y, pd.Series)
    }
    dated = Counter(kind for kind in calendars.values() if kind != "undated")
    if len(dated) > 1:
        ((usual, _),) = dated.most_common(1)
        others = [name for name, kind in calendars.items() if kind not in (usual, "undated")]
        warn(
            DataWarning(
                f"{checks.listing(others)} is not {usual}, like the rest, so its lags are not "
                "comparable with theirs. Resample it, unless nothing pooled depends on the period."
            )
        )


def _require_alike(models: Mapping[Hashable, ModelLike]) -> None:
    given = list(models.values()) if isinstance(models, Mapping) else []
    if len(given) < 2 or not all(isinstance(model, ModelLike) for model in given):
        raise InputError(
            "Pass two or more models by name, such as {name: bm.ARMA(table[name], (1, 1)) for "
            "name in table}, and not their fits."
        )

    def outline(model: ModelLike) -> dict[str, object]:
        space = model.contract.space
        return {
            "class": type(model).__name__,
            "parameters": space.names,
            "free parameters and prior families": {n: p.family for n, p in space.priors.items()},
        }

    (first, model), *others = models.items()
    for name, other in others:
        for what, theirs in outline(other).items():
            if theirs != outline(model)[what]:
                raise InputError(
                    f"{name} and {first} differ in their {what}: {theirs} and "
                    f"{outline(model)[what]}. Build all the models with the same options."
                )
    if len(scales := {growth_scale(model.contract.observed) for model in given} - {None}) > 1:
        raise InputError(
            f"The series are growth rates on different scales: {checks.listing(scales)}. Give "
            "bm.growth one scale for all."
        )


def _coordinates(contract: Contract, pooled: Sequence[str] | None) -> list[str]:
    """Return the coordinates behind the parameters that the user names, or the default ones."""
    space = contract.space
    free = list(contract.space.priors)
    if pooled is None:
        # A parameter with two bounds has no units, so it means the same in every series.
        bounded = [c.name for c in space.coordinates if np.isfinite(c.upper - c.lower)]
        wanted = {*bounded, *TAIL_PARAMETERS, *contract.estimation.pooled}
        chosen = [name for name in free if name in wanted] or free
    else:
        known = list(dict.fromkeys([*space.names, *free]))
        names = [pooled] if isinstance(pooled, str) else pooled
        wanted = {checks.choice("parameter", name, known) for name in names}
        in_use = {c.name for c in space.coordinates}
        for block in (one for one in space.blocks if one.coordinates[0].name in in_use):
            if wanted & set(block.names):
                if not wanted >= set(block.names):
                    raise InputError(
                        f"{', '.join(block.names)} are restricted together, so pool all of them, "
                        f"or any of {', '.join(c.name for c in block.coordinates)}."
                    )
                wanted = wanted - set(block.names) | {
                    c.name for c in block.coordinates if c.name in free
                }
        if fixed := wanted - set(free):
            raise InputError(f"{checks.listing(fixed)} is fixed, so it cannot be pooled. Free it.")
        chosen = [name for name in free if name in wanted]
    if not chosen:
        raise InputError("There is no parameter to pool. Name one or more free ones in pooled=.")
    return chosen


def _common(name: str, each: Sequence[Prior]) -> Prior:
    """Average priors of one family, which differ where they follow each series' own data."""
    lower, upper = max(prior.lower for prior in each), min(prior.upper for prior in each)
    if not lower < upper:
        raise InputError(
            f"The series' priors for {name} have no value in common. Leave it out of pooled=, or "
            "give every model the same prior."
        )
    arguments = {
        key: np.mean([prior.arguments[key] for prior in each]) for key in each[0].arguments
    }
    return Prior(each[0].family, lower, upper, **{key: float(x) for key, x in arguments.items()})


def _with_priors(contract: Contract, priors: Mapping[str, Prior]) -> Contract:
    space = copy.copy(contract.space)
    space.set_priors(priors)
    return replace(contract, space=space)


def pooled_transform(population: Population) -> Transform:
    """Return the map from the pooled coordinates' points to their values, for any series."""
    whole = Unconstrained(population.contracts[0].space).transform
    return Transform(*(field[population.order[: len(population.pooled)]] for field in whole))
