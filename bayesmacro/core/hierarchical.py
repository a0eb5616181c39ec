"""Models of many series, whose parameters are pooled partially."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Seed
from bayesmacro.compat import InferenceData
from bayesmacro.core.estimation import pooling
from bayesmacro.core.model import AnyModel
from bayesmacro.core.results import imported
from bayesmacro.core.results.pooled import PooledPosterior, SeparateFits, with_warnings_emitted
from bayesmacro.core.specification.definition import description
from bayesmacro.core.specification.population import Population
from bayesmacro.data.wording import Display
from bayesmacro.errors import muted
from bayesmacro.runtime.progress import bar

if TYPE_CHECKING:
    import pymc


class Hierarchical:
    r"""Models of one class, whose pooled parameters are drawn from a common population.

    .. math:: g(\theta_i) \sim N(c, s^2)

    for each series i, where g maps the parameter's range onto the real line: a logit between two
    bounds, or a log from one. The centre c is normal, with the median and the spread that the
    models' own prior has on that scale. The spread s is half-normal with half that sd. Other
    parameters keep each model's prior. The series are independent given their parameters.

    Parameters
    ----------
    models : dict of Model
        Two or more by name, of one class and with the same options. Their samples may differ.
    pooled : sequence of str, optional
        The parameters to pool. By default they are those with two bounds, such as AR and MA
        coefficients, those of the tails, such as jump sizes and rates, and an income process's
        `eta` and `sigma`; or all, if there are none such. Two or more lags are pooled through
        their partial autocorrelations.

    Attributes
    ----------
    models : dict of Model
        The models by name.
    pooled : list of str
        What is pooled.

    References
    ----------
    Gelman, A. (2006). Prior distributions for variance parameters in hierarchical models. Bayesian
    Analysis 1(3), 515-534.

    Lunn, D., Barrett, J., Sweeting, M. and Thompson, S. (2013). Fully Bayesian hierarchical
    modelling in two stages, with application to meta-analysis. Applied Statistics 62(4), 551-572.

    Examples
    --------
    >>> macro = bm.datasets.us_macro()[["realgdp", "realcons", "realinv", "realdpi"]]
    >>> model = bm.Hierarchical({n: bm.ARMA(bm.growth(macro[n], 100), (1, 0)) for n in macro})
    >>> model.pooled
    ['ar1']
    """

    def __init__(
        self, models: Mapping[Hashable, AnyModel], pooled: Sequence[str] | None = None
    ) -> None:
        self._population = Population(models, pooled)
        self.models = dict(models)
        self.pooled = list(self._population.pooled)

    def __repr__(self) -> str:
        kind = type(next(iter(self.models.values()))).__name__
        return f"Hierarchical({len(self.models)} series of {kind}, pooled={self.pooled})"

    def _repr_html_(self) -> str:
        rows = {name: description(model) for name, model in self.models.items()}
        return Display([repr(self)], pd.DataFrame(rows, ["model", "sample"]).T).html()

    def fit(
        self, method: str | None = None, *, seed: Seed = 0, progress: bool | None = None
    ) -> SeparateFits:
        """Estimate each series classically, on its own.

        Parameters
        ----------
        method, seed
            As in each model's `fit`.
        progress : bool, optional
            Whether to show a bar. By default, only in a terminal or notebook.

        Returns
        -------
        mapping of ClassicalFit
            By name, with `params`, `summary`, `warnings` and `save`.
        """
        fits = {}
        with muted(), bar("Fitting each series", len(self.models), progress) as advance:
            for name, model in self._population.models.items():
                fits[name] = model.fit(method, seed=seed)
                advance(1)
        return with_warnings_emitted(SeparateFits(self._population, fits))

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        *,
        seed: Seed = None,
        tune: int = 1000,
        thin: int | None = None,
        progress: bool | None = None,
    ) -> PooledPosterior:
        """Draw from the joint posterior, by a Gibbs sampler that needs no gradients.

        Parameters
        ----------
        draws, chains, seed, progress
            As in each model's `sample`.
        tune : int, default 1000
            Warm-up sweeps, from which the proposals are fitted.
        thin : int, optional
            Sweeps for each draw that is kept. The default is 4, or more if over two parameters are
            pooled.

        Returns
        -------
        mapping of PosteriorFit
            By name, with `population`, `summary`, `plot`, `warnings` and `save`.
        """
        series = len(self.models) * len(self._population.order)
        chains = checks.integer("chains", chains, 1, limits.CHAINS)
        most = min(limits.DRAWS, limits.SIMULATED_VALUES // 2 // (series * chains))
        thin = min(max(4, 2 + len(self.pooled)), 8) if thin is None else thin
        tune = checks.integer("tune", tune, 100, most)
        lengths = (
            tune,
            checks.integer("draws", draws, 10, most),
            checks.integer("thin", thin, 1, 1000),
        )
        seed = checks.recorded_seed(seed, checks.generator(seed))
        sample = pooling.sample(self._population, chains, lengths, checks.generator(seed), progress)
        options = {"seed": seed, "tune": tune, "thin": thin}
        return with_warnings_emitted(PooledPosterior(self._population, sample, "gibbs", options))

    def pymc(self) -> "pymc.Model":
        """Build the hierarchy in PyMC.

        Returns
        -------
        pymc.Model
            Each parameter has the dimension "series". A pooled one is built from
            "<name>_centre", "<name>_spread" and each series' "<name>_score", on an unbounded scale.
            The observed variable "y" holds the series one after another, and is one batched op.
            Panels of different layouts get "y_0", "y_1" and so on.
        """
        from bayesmacro.core.specification import graph

        return graph.pymc_model(self._population)

    def from_idata(self, idata: InferenceData) -> PooledPosterior:
        """Make the joint posterior from any PyMC sampler's draws of `pymc`.

        Parameters
        ----------
        idata : InferenceData or DataTree
            Draws of another hierarchy, or of other data, are refused.

        Returns
        -------
        mapping of PosteriorFit
            As from `sample`.
        """
        sample = imported.read_pooled(self._population, idata)
        return with_warnings_emitted(PooledPosterior(self._population, sample, "pymc", {"seed": 0}))
