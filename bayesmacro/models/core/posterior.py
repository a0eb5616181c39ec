"""The result of sampling a posterior."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmacro import checks, compat, limits
from bayesmacro.aliases import Array
from bayesmacro.data.calendar import timestamps
from bayesmacro.errors import ConvergenceWarning, InputError, muted
from bayesmacro.inference import diagnostics, evidence
from bayesmacro.models.core.fit import Fit


@dataclass(frozen=True)
class Sample:
    """Draws of shape (chains, draws, k), and what the sampler reported.

    `statistics` have shape (chains, draws), and `notes` are warnings in plain words.
    """

    values: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    log_evidence: evidence.Estimate | None = None
    notes: tuple[str, ...] = ()


class PosteriorFit(Fit):
    """Draws from a posterior, from `Model.sample`.

    Attributes
    ----------
    diagnostics : DataFrame
        `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean` for each parameter that is not fixed.
    divergences : int
        How many NUTS steps diverged after warm-up.
    converged : bool
        Whether R-hat is at most 1.01, bulk ESS at least 400, and the sampler saw no trouble.
    """

    def __init__(self, model: Any, sample: Sample, method: str, options: Mapping[str, Any]) -> None:
        super().__init__(model, method, options)
        self._sample, self._evidence = sample, sample.log_evidence
        self._chains = self._space.to_parameters(sample.values)
        moving = zip(
            self._space.names, np.moveaxis(self._chains, 2, 0), self._space.moving, strict=True
        )
        self.diagnostics = diagnostics.table({name: x for name, x, moves in moving if moves})
        self.divergences = int(np.sum(sample.statistics.get("diverging", 0)))
        notes = [*sample.notes, *diagnostics.problems(self.diagnostics)]
        self.converged = not notes
        notes += model._cautions(self._space.named(self._theta), method)
        self._problems += [ConvergenceWarning(note) for note in notes]

    @property
    def _theta(self) -> Array:
        return self._chains.reshape(-1, self._chains.shape[2])

    @property
    def draws(self) -> pd.DataFrame:
        """The draws, chain after chain, one column a parameter, in the units of the data."""
        return pd.DataFrame(self._theta, columns=self._space.names, copy=True)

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
            `mean`, `sd`, `lower`, `upper`, `r_hat` and `ess_bulk`, one row a parameter.
        """
        table = self._table(level, derived).rename(columns={"estimate": "mean", "std_error": "sd"})
        return table.join(self.diagnostics[["r_hat", "ess_bulk"]])

    def posterior_predictive(self, draws: int = 200, seed: int | None = None) -> pd.DataFrame:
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
        theta = self._thinned(self.model._replica_count(draws))
        return self.model._replicas(theta, checks.generator(seed))

    def log_evidence(self) -> evidence.Estimate:
        """Estimate the log marginal likelihood of the data.

        SMC gives it directly, and NUTS draws give it by bridge sampling. It depends on the
        priors and on the units of the data.

        Returns
        -------
        float
            With its Monte Carlo error as the attribute `std_error`.
        """
        if self._evidence is None:
            target, free = self.model._target()
            rng = np.random.default_rng([self.options["seed"], 1])
            if self._space.layout.rules:
                # The restricted prior's constant is unknown, and SMC does not need it.
                from bayesmacro.models.core.sampling import run_smc

                self._evidence = run_smc(target, 10, 4, 2000, rng, None).log_evidence
            else:
                self._evidence = evidence.bridge(target, free.points(self._sample.values), rng)
        assert self._evidence is not None
        return self._evidence

    def prior_sensitivity(self) -> pd.DataFrame:
        """Measure how far each parameter moves when the prior or likelihood is given more weight.

        This is the power-scaling diagnostic of Kallioinen and others (2024), from ArviZ where
        the installed release has it.

        Returns
        -------
        DataFrame
            The `prior` and `likelihood` sensitivities, where above 0.05 is notable, and a
            `diagnosis`. A flat prior has none, though its bounds may matter.
        """
        names = list(self.diagnostics.index)
        table = pd.DataFrame(
            {
                group: compat.sensitivity(self.idata, names, group)
                for group in ("prior", "likelihood")
            },
            names,
        )
        matters = table > 0.05
        causes = [matters.all(axis=1), matters["prior"]]
        return table.assign(
            diagnosis=np.select(causes, ["prior and data conflict", "weak data"], "none")
        )

    def _against(self, null: Any) -> evidence.Estimate:
        """Return the log Bayes factor over another model, which is sampled with our settings."""
        chains, draws, _ = self._chains.shape
        with muted():
            other = null.sample(draws, chains, seed=self.options["seed"])
        if not other.converged:
            self._report(
                ConvergenceWarning(f"In the Bayes factor's null model: {other.warnings[0]}")
            )
        ours, theirs = self.log_evidence(), other.log_evidence()
        return evidence.Estimate(ours - theirs, np.hypot(ours.std_error, theirs.std_error))

    @functools.cached_property
    def idata(self) -> Any:
        """The draws in the installed ArviZ's container.

        It has the groups posterior, sample_stats, log_likelihood (one term for each period or
        unit with data), log_prior and observed_data.
        """
        import xarray

        model, space = self.model, self._space
        shape, both = self._chains.shape[:2], ("chain", "draw")
        if len(self._theta) * len(model._labels) > limits.SIMULATED_VALUES:
            raise InputError(
                f"The pointwise log likelihood would have over {limits.SIMULATED_VALUES:,} "
                "values. Use .draws, or sample fewer draws."
            )
        y, seen = model._data["y"], model._scored
        terms = model._program.terms(self._theta)[:, seen].reshape(*shape, -1)
        values = dict(
            zip(
                (c.name for c in space.coordinates),
                np.moveaxis(self._sample.values, 2, 0),
                strict=True,
            )
        )
        parameters = dict(zip(space.names, np.moveaxis(self._chains, 2, 0), strict=True))
        drawn = {name: parameters[name] for name in self.diagnostics.index}
        drawn |= {name: values[name] for name in space.priors}
        log_prior = {name: prior.logpdf(values[name]) for name, prior in space.priors.items()}
        runs = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
        labels = {"obs": np.asarray(timestamps(model._labels)[seen])}
        statistics = self._sample.statistics or {"diverging": np.zeros(shape, bool)}

        def group(arrays: Mapping[str, Array]) -> Any:
            named = {compat.variable_name(name): (both, x.copy()) for name, x in arrays.items()}
            return xarray.Dataset(named, runs)

        return compat.inference_data(
            {
                "posterior": group(drawn),
                "sample_stats": group(statistics),
                "log_prior": group(log_prior),
                "log_likelihood": xarray.Dataset({"y": ((*both, "obs"), terms)}, runs | labels),
                "observed_data": xarray.Dataset(
                    {"y": (("obs", "spell")[: y.ndim], y[seen])}, labels
                ),
            }
        )

    def _band(self, function: Callable[[Array], Array], level: float) -> Array:
        values = function(self._theta)
        with np.errstate(invalid="ignore"):
            tails = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
            return np.c_[values.mean(axis=0), values.std(axis=0, ddof=1), tails.T]

    def _headline(self) -> str:
        chains, draws, _ = self._chains.shape
        seed = self.options["seed"]
        return f"Posterior by {self.method.upper()}: {chains} x {draws:,} draws, seed {seed}"

    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        known = self._evidence
        values = {
            "notes": self._sample.notes,
            "log_evidence": None if known is None else [float(known), known.std_error],
        }
        statistics = {f"statistic_{name}": x for name, x in self._sample.statistics.items()}
        return values, {"draws": self._sample.values, **statistics}

    @classmethod
    def _restore(cls, model: Any, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        prefix, known = "statistic_", values["log_evidence"]
        statistics = {n.removeprefix(prefix): x for n, x in arrays.items() if n.startswith(prefix)}
        log_evidence = None if known is None else evidence.Estimate(*known)
        sample = Sample(arrays["draws"], statistics, log_evidence, tuple(values["notes"]))
        return cls(model, sample, values["method"], values["options"])
