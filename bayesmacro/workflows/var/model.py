"""The vector autoregression."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Json, Seed
from bayesmacro.errors import InputError, muted
from bayesmacro.inference.evidence import Estimate
from bayesmacro.workflows.var import estimation
from bayesmacro.workflows.var.results import VARFit
from bayesmacro.workflows.var.specification import Specification, decoded
from bayesmacro.workflows.var.system import Draws

if TYPE_CHECKING:
    import pymc


class VAR(Specification):
    r"""A vector autoregression, for impulse responses and structural scenarios.

    .. math::

        y_t = c + A_1 y_{t-1} + \dots + A_p y_{t-p} + C x_t + u_t

    The posterior has a Minnesota prior whose tightness is learnt from the data. A series that
    wanders is centred on a random walk, with priors on the long run, and any other on white noise.

    Parameters
    ----------
    table : DataFrame, shape (n, k)
        It is used as given, so take any logs first. Values after the first lags may be missing.
    lags : int, default 4
        The order.
    exog : DataFrame or Series, optional
        Regressors without a constant, matched by date.
    errors : {"t", "normal"}, default "t"
        Those of the posterior. Multivariate t errors keep outliers from setting the coefficients.
    constant : bool, default True
        Whether each equation has one.

    References
    ----------
    Giannone, D., Lenza, M. and Primiceri, G. E. (2015). Prior selection for vector
    autoregressions. Review of Economics and Statistics 97(2), 436-451.

    Examples
    --------
    >>> macro = bm.datasets.us_macro()
    >>> table = pd.DataFrame({"gdp": 100 * np.log(macro["realgdp"]), "rate": macro["tbilrate"]})
    >>> shocks = bm.VAR(table, lags=4).fit().identify("cholesky")
    >>> print(shocks.impulse_response(8).loc[("rate", "gdp", 8), "estimate"] < 0)
    True
    """

    def fit(self, *, seed: Seed = 0) -> VARFit:
        """Estimate each equation by least squares, on the periods that have all their lags.

        Parameters
        ----------
        seed : int or None, default 0
            Seeds the residual bootstrap behind any bands.

        Returns
        -------
        VARFit
        """
        x = self.design.regressors(self.design.y)[self.design.usable]
        spare = len(x) - x.shape[1]
        if (
            spare <= len(self.series)
            or np.linalg.matrix_rank(x / np.abs(x).max(axis=0)) < x.shape[1]
        ):
            raise InputError(
                f"{len(x)} periods do not determine {x.shape[1]} coefficients an equation. Use "
                "fewer lags, or the posterior."
            )
        seed = checks.recorded_seed(seed, checks.generator(seed))
        return VARFit(self, estimation.estimate(self.design), 0, seed)

    def sample(
        self, draws: int = 1000, chains: int = 4, *, seed: Seed = None, tune: int = 100
    ) -> VARFit:
        """Draw from the posterior: exactly under normal errors, and otherwise by Gibbs sampling.

        Parameters
        ----------
        draws : int, default 1000
            Draws a chain.
        chains : int, default 4
            Independent chains.
        seed : int, optional
            The same seed gives the same draws.
        tune : int, default 100
            Draws a chain that are dropped first.

        Returns
        -------
        VARFit
            If R-hat or the effective sample size speak against the draws, it warns.
        """
        prior = self.prior_for(self.design)
        chains = checks.integer("chains", chains, 1, limits.CHAINS)
        most = min(limits.DRAWS, limits.SIMULATED_VALUES // (chains * prior.mean.size))
        draws, tune = (
            checks.integer("draws", draws, 10, most),
            checks.integer("tune", tune, 0, most),
        )
        seed = checks.recorded_seed(seed, checks.generator(seed))
        each = [
            estimation.sample(self.design, prior, self.fat_tails, draws, tune, rng)
            for rng in checks.generator(seed).spawn(chains)
        ]
        return VARFit(self, Draws(*map(np.concatenate, zip(*each, strict=True))), chains, seed)

    def log_evidence(self, given: int = 12, *, seed: Seed = 0) -> Estimate:
        """Return the log marginal likelihood, for choosing the lags or the errors.

        Parameters
        ----------
        given : int, default 12
            Only the periods that have this many lags count, so that all orders up to this one are
            scored on the same sample.
        seed : int or None, default 0
            Seeds the bridge sampling, under t errors.

        Returns
        -------
        float
            Higher is better. Its Monte Carlo error is the attribute `std_error`.
        """
        design = self.design
        given = checks.integer("given", given, self.lags, len(design.y) - 1)
        rows = given - self.lags + np.flatnonzero(replace(design, lags=given).usable)
        if not len(rows):
            raise InputError(f"No period has {given} lags without a gap. Lower given=.")
        x, y = design.regressors(design.y)[rows], design.y[self.lags :][rows]
        prior = self.prior_for(design)
        return estimation.log_evidence(prior, x, y, self.fat_tails, checks.generator(seed))

    def pymc(self) -> "pymc.Model":
        """Build the model in PyMC.

        Returns
        -------
        pymc.Model
            With `coefficients`, `covariance`, `tightness`, any `nu`, and the observed "y". It has
            the posterior of `sample`. Its priors are potentials, so it draws nothing from them.
            With gaps, the values in them are `missing`, and "y" is a potential too.
        """
        from bayesmacro.workflows.var import graph

        prior = self.prior_for(self.design)
        return graph.build(
            self.design, prior, self.fat_tails, self.labelled(prior.mean), self.exog.index
        )


def restored(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> VARFit:
    """Invert `VARFit.save`."""
    with muted():
        model = VAR(**decoded(description["model"], arrays))
    nothing = np.zeros((len(arrays["nu"]), 0))
    draws = Draws(*(arrays.get(name, nothing) for name in Draws._fields))
    return VARFit(model, draws, description["chains"], description["seed"])
