"""The result of sampling a posterior, and its sensitivity to the priors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from bayesmacro import checks, compat, limits
from bayesmacro.aliases import Array, Json, Options, Seed, Values
from bayesmacro.core.estimation import sampling
from bayesmacro.core.estimation.sampling import Sample, run_smc
from bayesmacro.core.results import idata
from bayesmacro.core.results.fit import Fit, Future
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.definition import ModelLike, foreign_priors
from bayesmacro.core.specification.log_posterior import Unconstrained, posterior_target
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.inference import diagnostics, evidence
from bayesmacro.kernels.resampling import effective_share, normalised
from bayesmacro.lazy import cached_property

#: The powers to which the prior is raised. They multiply a normal prior's variance by 2 and 1/2.
POWERS = {"wider": 0.5, "narrower": 2.0}
_NOTABLE = 0.05
# In posterior standard deviations.
_NOTABLE_MOVE = 0.4
_FEWEST_DRAWS = 50
_FOREIGN = {"user": "the priors of your PyMC model", "pooled": "a hierarchy's priors"}
_SAMPLERS = {"pymc": "PyMC", "gibbs": "Gibbs sampling"}


def _sensitivity_table(
    contract: Contract, coordinates: Array, quantities: Mapping[str, Array]
) -> pd.DataFrame:
    """Tabulate the sensitivity of quantities (n,), given the draws' coordinates (n, k).

    This is power scaling (Kallioinen and others, 2024). The wider and narrower medians depart from
    it by scaling on the unbounded coordinates, where no prior is flat.
    """
    space = contract.space
    free = Unconstrained(contract.space)
    pairs = zip(space.priors.values(), coordinates[:, space.free].T, strict=True)
    log_prior = np.sum([prior.logpdf(values) for prior, values in pairs], axis=0)
    log_likelihood = contract.program.totals(space.to_parameters(coordinates))
    result = _power_scaling(quantities, log_prior, log_likelihood)

    result["median"] = [np.median(values) for values in quantities.values()]
    # No power changes a flat prior. On the samplers' unbounded scale, none is flat.
    _, log_jacobian = free.transform.values(free.points(coordinates), np)
    for name, power in POWERS.items():
        log_weights = (power - 1) * (log_prior + log_jacobian.sum(axis=1))
        result[name] = _medians(quantities, log_weights, name)
    # Power scaling is local, and can miss what doubling or halving the prior's variance shows.
    spreads = [np.ptp(np.quantile(values, [0.16, 0.84])) / 2 for values in quantities.values()]
    moves = (result["wider"] - result["narrower"]).abs() > _NOTABLE_MOVE * np.array(spreads)
    turns = np.ptp(np.sign(result[["median", *POWERS]]), axis=1) == 2
    unnoticed = result["diagnosis"] == "none"
    result.loc[unnoticed & turns, "diagnosis"] = "sign is open"
    result.loc[unnoticed & moves, "diagnosis"] = "weak data"
    return result


def _power_scaling(
    quantities: Mapping[str, Array], log_prior: Array, log_likelihood: Array
) -> pd.DataFrame:
    import xarray

    def group(arrays: Mapping[str, Array]) -> xarray.Dataset:
        return xarray.Dataset({name: (("chain", "draw"), x[None]) for name, x in arrays.items()})

    finite = {name: values for name, values in quantities.items() if np.isfinite(values).all()}
    numbered = {f"q{number}": values for number, values in enumerate(finite.values())}
    idata = compat.inference_data(
        {
            "posterior": group(numbered),
            "log_prior": group({"all": log_prior}),
            "log_likelihood": group({"y": log_likelihood}),
        }
    )
    # ArviZ cannot smooth the equal weights of a flat prior, which moves nothing.
    columns = {
        of: compat.sensitivity(idata, list(numbered), of) if np.ptp(log) > 1e-9 else 0.0
        for of, log in (("prior", log_prior), ("likelihood", log_likelihood))
    }
    result = pd.DataFrame(columns, list(finite)).reindex(list(quantities))
    matters = result > _NOTABLE
    causes = {
        "not finite": result["prior"].isna(),
        "prior and data conflict": matters.all(axis=1),
        "weak data": matters["prior"],
    }
    return result.assign(diagnosis=np.select(list(causes.values()), list(causes), "none"))


def _medians(quantities: Mapping[str, Array], log_weights: Array, name: str) -> list[float]:
    if (count := effective_share(log_weights) * len(log_weights)) < _FEWEST_DRAWS:
        warn(
            ConvergenceWarning(
                f"Only {count:.0f} draws stand for the {name} priors, so that column is blank. "
                "Raise draws=, or sample again with priors= of your own."
            )
        )
        return [np.nan] * len(quantities)
    weights = normalised(log_weights)
    return [
        float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
        for values in quantities.values()
    ]


class PosteriorFit(Fit):
    """Draws from a posterior, from `Model.sample` or `Model.from_idata`.

    Attributes
    ----------
    diagnostics : DataFrame
        `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean` for each parameter that is not fixed.
    divergences : int
        How many NUTS steps diverged after warm-up.
    converged : bool
        Whether R-hat is at most 1.01, bulk ESS at least 400, and the sampler saw no trouble.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> post = bm.ARMA(y, (1, 0)).sample(seed=1)
    >>> print(post.converged, post.params.round(1).to_dict())
    True {'mu': 0.8, 'sigma': 0.8, 'ar1': 0.3}
    """

    def __init__(self, model: ModelLike, sample: Sample, method: str, options: Options) -> None:
        super().__init__(model, method, options)
        self.sample = sample
        self._evidence = sample.log_evidence
        self._chains = self.contract.space.to_parameters(sample.values)
        space = self.contract.space
        moving = {n: self._chains[..., i] for i, n in enumerate(space.names) if space.moving[i]}
        self.diagnostics = diagnostics.table(moving)
        self.divergences = int(np.sum(sample.statistics.get("diverging", 0)))
        notes = [*sample.notes, *diagnostics.problems(self.diagnostics)]
        self.converged = not notes
        notes += self.contract.cautions(self.theta, method)
        self.problems += [ConvergenceWarning(note) for note in notes]

    @property
    def theta(self) -> Array:
        """Every draw, chain after chain, shape (sets, k)."""
        return self._chains.reshape(-1, self._chains.shape[2])

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, chain after chain, one column a parameter, in the units of the data."""
        return pd.DataFrame(self.theta, columns=self.contract.space.names, copy=True)

    def summary(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the posterior.

        Parameters
        ----------
        level : float, default 0.95
            Probability of the equal-tailed intervals.
        derived : bool, default False
            Whether to add the model's derived quantities, such as persistence.

        Returns
        -------
        DataFrame
            `mean`, `sd`, `lower`, `upper`, `r_hat` and `ess_bulk`, one row a parameter. With
            `derived` there is a `median` too, and a quantity with a heavy tail has no mean or sd.
        """
        table = self.estimates(level, derived).set_axis(["mean", "sd", "lower", "upper"], axis=1)
        moving = self.diagnostics.index
        table.loc[moving, "mean"] = self.params
        table.loc[moving, "sd"] = self.draws.std()
        if derived:
            quantities = self.contract.quantities(self.contract.space.named(self.theta))
            table["median"] = [np.median(values) for values in quantities.values()]
            with np.errstate(invalid="ignore"):
                means = [np.mean(values) for values in quantities.values()]
            table["mean"] = table["mean"].where(table["sd"].isna(), means)
            table.loc[table["sd"].isna() & table["lower"].notna(), "mean"] = np.nan
        return table.join(self.diagnostics[["r_hat", "ess_bulk"]])

    def posterior_predictive(self, draws: int = 200, seed: Seed = None) -> pd.DataFrame:
        """Simulate data sets, each from its own posterior draw.

        Parameters
        ----------
        draws : int, default 200
            How many.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        DataFrame, shape (n, draws)
            One column a data set, in the units of the data.
        """
        theta = self.thinned(self.contract.replica_count(draws))
        return self.contract.replicas(theta, checks.generator(seed))

    def update(
        self, y: Values, *, seed: Seed = None, progress: bool | None = None, **others: Values
    ) -> Self:
        """Carry the posterior over to new or revised data, under the same priors.

        Parameters
        ----------
        y : Series, array_like or float
            New observations, or the whole longer series with its revised history. Dated values
            replace those of the same period. Undated ones follow the data, unless they start with
            a revision of all of it.
        seed : int, optional
            Makes the result repeatable. The default is this posterior's seed.
        progress : bool, optional
            Whether to show a bar. By default, only in a terminal or notebook.
        **others
            New or revised values of the model's other series: `exog`, `predictors`, `switch` or
            `consumption`.

        Returns
        -------
        PosteriorFit
            A new one, with its own log evidence and diagnostics.
        """
        self._require_priors("Updating", "Sample that model again with the new data.")
        model = sampling.extended(self.model, y, others)
        seed = self.options["seed"] if seed is None else seed
        seed = checks.recorded_seed(seed, checks.generator(seed))
        rng = np.random.default_rng([seed, len(model.contract.labels)])
        sample = self._carried(model.contract, rng, progress)
        return type(self)(model, sample, "smc", {"seed": seed}).emit_warnings()

    def _require_priors(self, what: str, remedy: str) -> None:
        if foreign_priors(self):
            raise InputError(
                f"{what} needs the priors, and these draws were made under "
                f"{_FOREIGN[self.options['priors']]}, not those of model.priors. {remedy}"
            )

    def _carried(self, new: Contract, rng: np.random.Generator, progress: bool | None) -> Sample:
        chains, draws, _ = self._chains.shape
        if not new.space.free.any():
            return sampling.point(new, draws, chains)
        moved = self.converged and sampling.carried(self.contract, self.sample, new, rng, progress)
        if not moved:
            return run_smc(new, draws, chains, new.estimation.particles, rng, progress)
        known = self.log_evidence()
        gain = moved.log_evidence
        assert gain is not None
        total = evidence.Estimate(known + gain, np.hypot(known.std_error, gain.std_error))
        return replace(moved, log_evidence=total)

    def log_evidence(self, *others: "PosteriorFit | ModelLike") -> evidence.Estimate:
        """Estimate the log marginal likelihood of the data.

        SMC gives it directly, and NUTS draws give it by bridge sampling. It depends on the
        priors and on the units of the data.

        Parameters
        ----------
        *others : PosteriorFit or Model
            Models of the same series, which may condition on more lags. The evidence is then that
            of the periods that have a term in all of them, so that theirs can be set beside it.

        Returns
        -------
        float
            With its Monte Carlo error as the attribute `std_error`.
        """
        self._require_priors("The evidence", "Compare forecasts, or take it from pm.sample_smc.")
        if self._evidence is None:
            rng = np.random.default_rng([self.options["seed"], 1])
            if self.contract.space.layout.rules:
                # The restricted prior's constant is unknown, and SMC does not need it.
                self._evidence = run_smc(self.contract, 10, 4, 2000, rng, None).log_evidence
            else:
                target, free = posterior_target(self.contract)
                self._evidence = evidence.bridge(target, free.points(self.sample.values), rng)
        assert self._evidence is not None
        spare = self.contract.scored & ~self._common_sample(others)
        if not spare.any():
            return self._evidence
        # Dividing the posterior by those periods' densities takes them out of the likelihood.
        logs = -self.contract.program.terms(self.theta)[:, spare].sum(axis=1)
        weights = np.exp(logs - logs.max())
        error = weights.std() / weights.mean() / np.sqrt(self.diagnostics["ess_bulk"].min())
        gain = logs.max() + np.log(weights.mean())
        return evidence.Estimate(self._evidence + gain, np.hypot(self._evidence.std_error, error))

    def _common_sample(self, others: Sequence["PosteriorFit | ModelLike"]) -> Array:
        """Return which periods have a term in this model and in all the others."""
        common = self.contract.scored
        for other in others:
            if self.contract.same_sample(other.contract):
                continue
            if not np.array_equal(self.contract.data["y"], other.contract.data["y"], True):
                raise InputError("The two models cover different observations. Give both the same.")
            common = common & other.contract.scored
        return common

    def prior_sensitivity(self, derived: bool = False) -> pd.DataFrame:
        """Measure how far each parameter moves under wider and narrower priors.

        The draws are reweighted, so a mode that they missed cannot appear.

        Parameters
        ----------
        derived : bool, default False
            Whether to add the model's derived quantities, such as persistence.

        Returns
        -------
        DataFrame
            First the power-scaling diagnostic of Kallioinen and others (2024), from ArviZ where
            it has that: the `prior` and `likelihood` sensitivities, where above 0.05 is notable,
            and a `diagnosis`. Then the posterior `median`, and the median if all priors were
            `wider` or `narrower`, with twice or half the variance. For a bounded parameter that
            is on a log or logit scale, so flat priors change too.
        """
        self._require_priors("Prior sensitivity", "Sample that model again with other priors.")
        space = self.contract.space
        if not space.free.any():
            raise InputError("Every parameter is fixed, so there is no prior. Leave one free.")
        every = self.contract.quantities(space.named(self.theta))
        names = [*self.diagnostics.index, *(list(every)[len(space.names) :] if derived else [])]
        varying = {name: every[name] for name in names if (every[name] != every[name][0]).any()}
        return _sensitivity_table(
            self.contract, self.sample.values.reshape(self.theta.shape), varying
        )

    def log_bayes_factor_over(self, null: ModelLike) -> evidence.Estimate:
        """Weigh this model against another of the same series, on their common sample.

        Parameters
        ----------
        null : Model
            It is sampled with this posterior's settings.

        Returns
        -------
        float
            The log Bayes factor, with its Monte Carlo error as `std_error`.
        """
        self._require_priors(
            "A Bayes factor", "Compare forecasts, or use pm.sample_smc's evidence."
        )
        ours = self.log_evidence(null)
        chains, draws, _ = self._chains.shape
        with muted():
            # Where SMC served the larger model, it is the quicker way to the smaller's evidence.
            method = "smc" if self.method == "smc" else "auto"
            seed = self.options["seed"]
            particles = self.options.get("particles")
            other = null.sample(draws, chains, method=method, seed=seed, particles=particles)
        if not other.converged:
            self.report(
                ConvergenceWarning(f"In the Bayes factor's null model: {other.problems[0]}")
            )
        theirs = other.log_evidence(self)
        return evidence.Estimate(ours - theirs, np.hypot(ours.std_error, theirs.std_error))

    @cached_property
    def idata(self) -> compat.InferenceData:
        """The draws in the installed ArviZ's container.

        It has the groups posterior, sample_stats, log_likelihood (one term for each period or
        unit with data), observed_data, constant_data and, if the priors were the model's own,
        log_prior. `to_arviz` adds the predictive ones.

        In a dynamic model a period is also a lag of later terms, so ArviZ's pointwise LOO does not
        leave it out, and is not valid. Compare such models by `log_evidence`, or by
        ``bm.backtest(..., estimator="sequential")``.
        """
        return compat.inference_data(
            idata.of_posterior(self.contract, self.sample, not foreign_priors(self))
        )

    def to_arviz(
        self,
        horizon: int = 0,
        *,
        prior: int = 500,
        thin: int = 1,
        beside: Sequence["PosteriorFit | ModelLike"] = (),
        seed: Seed = 0,
        **future: Future,
    ) -> compat.InferenceData:
        """Return `idata` with the prior and predictive groups too, as PyMC lays them out.

        Parameters
        ----------
        horizon : int, default 0
            Periods to forecast in `predictions`, with one path a draw. Zero leaves that group out.
        prior : int, default 500
            Draws in `prior` and `prior_predictive`. Zero leaves them out.
        thin : int, default 1
            `posterior_predictive` has a whole data set for every so many draws. A panel is slow
            to simulate, so give it 50 or more.
        beside : list of PosteriorFit or Model, optional
            Models of the same series that condition on more lags. Only the periods that have a
            term in all of them are kept, so that ArviZ can compare the models.
        seed : int or None, default 0
            Seeds the simulations.
        **future
            As in `forecast`.

        Returns
        -------
        InferenceData, or a DataTree in ArviZ 1
            The variable "y" has the dimension "obs", whose coordinates are the dates. In a panel
            they are the people, and "y" is log earnings.
        """
        contract = self.contract
        rng = checks.generator(seed)
        chains = len(self._chains)
        thin = checks.integer("thin", thin, 1, limits.DRAWS)
        prior = checks.integer("prior", prior, 0, limits.DRAWS)
        horizon = checks.integer("horizon", horizon, 0, limits.HORIZON)
        if future and not horizon:
            raise InputError(f"{next(iter(future))}= is for a forecast. Pass a horizon too.")
        groups = idata.of_posterior(contract, self.sample, not foreign_priors(self))
        groups |= idata.of_replicas(contract, self.sample, thin, rng)
        if prior and foreign_priors(self):
            note = "The prior groups are left out, since the priors were not the model's own."
            warn(DataWarning(f"{note} Pass prior=0 to confirm that."))
        elif prior:
            groups |= idata.of_prior(contract, prior, rng)
        kept = self._common_sample(beside)[contract.scored]
        groups = {name: x.isel(obs=kept, missing_dims="ignore") for name, x in groups.items()}
        if horizon:
            forecast = self.forecast(horizon, paths=len(self.theta), seed=rng, **future)
            groups |= idata.of_forecast(forecast, chains)
        return compat.inference_data(groups)

    def band(self, function: Callable[[Array], Array], level: float, most: int = 0) -> Array:
        """Return the columns of `derive` for a map from parameters (sets, k) to (sets, m)."""
        theta = self.thinned(most) if 0 < most < len(self.theta) else self.theta
        return diagnostics.band(function(theta), level)

    def _headline(self) -> str:
        chains, draws, _ = self._chains.shape
        sampler = _SAMPLERS.get(self.method, self.method.upper())
        seed = "" if self.method == "pymc" else f", seed {self.options['seed']}"
        priors = f", under {_FOREIGN[self.options['priors']]}" if foreign_priors(self) else ""
        return f"Posterior by {sampler}: {chains} x {draws:,} draws{seed}{priors}"

    def _state(self) -> tuple[dict[str, Json], dict[str, Array]]:
        known = self._evidence
        values = {
            "notes": self.sample.notes,
            "log_evidence": None if known is None else [float(known), known.std_error],
        }
        statistics = {f"statistic_{name}": x for name, x in self.sample.statistics.items()}
        return values, {"draws": self.sample.values, **statistics}
