"""What can be read off a jump-diffusion fit of either kind."""

from collections.abc import Mapping
from concurrent.futures import Executor

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import log_ndtr

from bayesmacro import checks
from bayesmacro.aliases import Data, FilePath, Params, Seed, Tensor
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.hypotheses import LRTest, lr_test, with_df
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.definition import ModelLike
from bayesmacro.errors import InputError, muted
from bayesmacro.inference.evidence import Estimate
from bayesmacro.kernels import jumps
from bayesmacro.models.jumps.specification import NAMES, JumpLikelihood, kernel_arguments


class JumpAnalysis(Fit):
    """Jump probabilities and cumulants, classical or posterior as the fit is."""

    def jump_probabilities(self, given: str = "value") -> pd.DataFrame:
        """Give each date its probability of an up and of a down jump.

        Parameters
        ----------
        given : {"value", "tail"}, default "value"
            "value" is the probability of at least one such jump, given the growth observed.
            "tail" is the paper's: that of exactly one jump, given growth at least that extreme.
            It falls again where two jumps explain the data better.

        Returns
        -------
        DataFrame, shape (n, 2)
            `up` and `down`, averaged over the draws of a posterior. NaN where data are missing.
        """
        function = {"value": _given_value, "tail": _given_tail}[
            checks.choice("given", given, ("value", "tail"))
        ]
        y = self.contract.observed
        values = self.contract.program.map(function, self.thinned(512)).mean(axis=0)[: len(y)]
        table = pd.DataFrame(np.clip(values, 0, 1), y.index, ["up", "down"])
        return table.where(y.notna(), axis=0)

    def cumulants(self, orders: int = 4, level: float = 0.95) -> pd.DataFrame:
        """Estimate the exact cumulants of one period's modelled growth.

        Parameters
        ----------
        orders : int, default 4
            How many. The first two are the mean and the variance.
        level : float, default 0.95
            Coverage of the intervals.

        Returns
        -------
        DataFrame, shape (orders, 4)
            `estimate`, `std_error`, `lower` and `upper`, in powers of log points.
        """
        numbers = range(1, checks.integer("orders", orders, 1, 20) + 1)
        data = self.contract.data
        table = self.derive(
            lambda params: {
                n: jumps.cumulant(n, **kernel_arguments(params, data)) for n in numbers
            },
            level,
        )
        return table.rename_axis("order")


class JumpFit(JumpAnalysis, ClassicalFit):
    """A jump diffusion fitted by maximum likelihood or by moments."""

    def jump_test(
        self,
        replications: int = 199,
        *,
        seed: Seed = 0,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        progress: bool | None = None,
    ) -> LRTest:
        """Test for jumps by a parametric bootstrap of the likelihood ratio.

        Parameters
        ----------
        replications : int, default 199
            Data sets simulated without jumps.
        seed, executor, checkpoint, progress
            As in `replicate`.

        Returns
        -------
        LRTest
            `pvalue` is the answer. `chi2_pvalue` is the paper's chi-squared(1) value, which is
            too small: without jumps the rate is on its bound and the sizes are not identified.
        """
        checks.integer("replications", replications, 1, 10**6)
        with muted():
            null = _without_jumps(self.model).fit()
        test = lr_test(
            null,
            self,
            replications,
            seed=seed,
            executor=executor,
            checkpoint=checkpoint,
            progress=progress,
        )
        return with_df(test, 1)


class JumpPosterior(JumpAnalysis, PosteriorFit):
    """The posterior of a jump diffusion."""

    def log_bayes_factor(self) -> Estimate:
        """Weigh jumps against no jumps, with the same priors on drift and volatility.

        Returns
        -------
        float
            The log Bayes factor, positive if the data favour jumps, with its Monte Carlo error
            as `std_error`.
        """
        return self.log_bayes_factor_over(_without_jumps(self.model))


def _without_jumps(model: ModelLike) -> ModelLike:
    if model.contract.arguments.settings["jumps"] == "none":
        raise InputError("This model has no jumps. Use jumps='two-sided' or 'up'.")

    def shared(values: Mapping[str, Tensor]) -> dict[str, Tensor]:
        return {name: value for name, value in values.items() if name in NAMES["none"]}

    with muted():
        return model.rebuild(jumps="none", fixed=shared(model.fixed), priors=shared(model.priors))


def _given_value(likelihood: JumpLikelihood, params: Params, data: Data) -> Tensor:
    given = kernel_arguments(params, data)
    total = jumps.logpdf(data["y"], **given)
    rate = given["jump_rate"]
    share = given["p_up"]

    def some(own_share: Tensor, p_up: float) -> Tensor:
        others = jumps.logpdf(
            data["y"], **{**given, "jump_rate": rate * (1 - own_share), "p_up": p_up}
        )
        return -jnp.expm1(others - rate * own_share * given["dt"] - total)

    return jnp.stack([some(share, 0.0), some(1 - share, 1.0)], axis=1)


def _given_tail(likelihood: JumpLikelihood, params: Params, data: Data) -> Tensor:
    def one_down(y: Tensor, p: dict[str, Tensor]) -> Tensor:
        count = p["jump_rate"] * p["dt"]
        below = log_ndtr(
            (y - p["trend"] * p["dt"] + p["jump_down"]) / p["volatility"] / jnp.sqrt(p["dt"])
        )
        return count * (1 - p["p_up"]) * jnp.exp(below - count - jumps.logcdf(y, **p))

    p = kernel_arguments(params, data)
    mirrored = {
        "trend": -p["trend"],
        "jump_up": p["jump_down"],
        "jump_down": p["jump_up"],
        "p_up": 1 - p["p_up"],
    }
    return jnp.stack([one_down(-data["y"], {**p, **mirrored}), one_down(data["y"], p)], axis=1)
