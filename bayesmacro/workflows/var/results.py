"""A fitted VAR."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, FilePath, Seed, Values
from bayesmacro.data import storage
from bayesmacro.data.series import align
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import ConvergenceWarning, InputError, warn
from bayesmacro.inference import diagnostics
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.var import estimation, shocks
from bayesmacro.workflows.var.shocks import Estimated, Identified, Shocks, forecasts_of
from bayesmacro.workflows.var.specification import Specification
from bayesmacro.workflows.var.system import Draws

_REPLICATIONS = 1000


class VARFit(Displayed):
    """A VAR's least-squares estimate or its posterior, from `VAR.fit` or `VAR.sample`.

    Attributes
    ----------
    model : VAR
        The model, with its data.
    method : {"mle", "posterior"}
        How it was estimated.
    warnings : list of str
        Every reason found to distrust it.
    converged : bool
        Whether a posterior's chains agree, with enough effective draws.
    """

    def __init__(self, model: Specification, draws: Draws, chains: int, seed: int) -> None:
        self.model = model
        self.method = "posterior" if chains else "mle"
        self._draws = draws
        self._chains = chains
        self._seed = seed
        self.warnings = diagnostics.problems(self._monitored()) if chains else []
        self.converged = not self.warnings
        self._estimated = Estimated(model, bool(chains), self.warnings)
        for note in self.warnings:
            warn(ConvergenceWarning(note))

    def _diagnostics(self, values: Mapping[str, Array]) -> pd.DataFrame:
        return diagnostics.table({name: x.reshape(self._chains, -1) for name, x in values.items()})

    def _monitored(self) -> pd.DataFrame:
        """Diagnose what mixes most slowly: the priors' and the errors' own parameters."""
        draws = self._draws
        values = {"tightness": draws.tightness} | ({"nu": draws.nu} if self.model.fat_tails else {})
        for place, name in enumerate(self.model.series):
            values[f"the variance of {name}"] = draws.covariance[:, place, place]
        return self._diagnostics(values)

    @cached_property
    def _spread(self) -> Draws:
        """The sets that bands come from: the posterior's, or the bootstrap's."""
        if self._chains:
            return self._draws
        rng = np.random.default_rng(self._seed)
        return estimation.bootstrap(self.model.design, self._draws, _REPLICATIONS, rng)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients, or their posterior means, with a column for each equation."""
        return self.model.labelled(self._draws.coefficients.mean(axis=0))

    @property
    def covariance(self) -> pd.DataFrame:
        """The errors' covariance, or under t errors their scale matrix, shape (k, k)."""
        names = list(self.model.series)
        return pd.DataFrame(self._draws.covariance.mean(axis=0), names, names)

    def summary(self, level: float = 0.95, derived: bool = False) -> pd.DataFrame:
        """Tabulate the coefficients.

        Parameters
        ----------
        level : float, default 0.95
            Coverage of the intervals.
        derived : bool, default False
            Whether a posterior adds its `median`.

        Returns
        -------
        DataFrame
            By equation and regressor. Least squares has `estimate` and the usual `std_error`, and
            a posterior has `mean` and `sd`. Both have `lower` and `upper`.
        """
        tails = np.array([1 - checks.number("level", level, 0, 1), 1 + level]) / 2
        values = self._draws.coefficients
        if self._chains:
            columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1)}
            lower, upper = np.quantile(values, tails, axis=0)
        else:
            design = self.model.design
            root = np.linalg.qr(design.regressors(design.y)[design.usable], "r")
            variances = (np.linalg.inv(root) ** 2).sum(axis=1)
            errors = np.sqrt(np.outer(variances, self._draws.covariance[0].diagonal()))
            columns = {"estimate": values[0], "std_error": errors}
            lower, upper = values + ndtri(tails)[:, None, None] * errors
        columns |= {"lower": lower, "upper": upper}
        columns |= {"median": np.median(values, axis=0)} if derived and self._chains else {}
        table = pd.DataFrame(
            {name: self.model.labelled(x).T.stack() for name, x in columns.items()}
        )
        return table.rename_axis(["equation", "regressor"])

    def _display(self) -> Display:
        how = "Least squares"
        if self._chains:
            draws = self._draws
            how = f"Posterior means, of {len(draws.nu):,} draws with seed {self._seed}; tightness "
            how += f"{np.median(draws.tightness):.2f}"
            how += f", t errors with {np.median(draws.nu):.1f} degrees" * self.model.fat_tails
        return Display([repr(self.model), how], self.params, self.warnings)

    def forecast(
        self, horizon: int = 1, *, exog: Values | None = None, start: object = None, seed: Seed = 0
    ) -> Forecasts:
        """Forecast the series together.

        Parameters
        ----------
        horizon : int, default 1
            How many periods.
        exog : DataFrame, optional
            The future values of any regressors.
        start : date or label, optional
            The first date forecast in `record`. The default is the middle of the sample.
        seed : int or None, default 0
            Seeds the paths.

        Returns
        -------
        Forecasts
            In the units of the table. A posterior's includes parameter uncertainty.
        """
        return forecasts_of(self._estimated, self._draws, None, horizon, exog, start, seed)

    def identify(
        self,
        method: str = "cholesky",
        *,
        restrictions: Mapping[Hashable, Mapping[Hashable, int]] | None = None,
        horizon: int = 0,
        instrument: Values | None = None,
        series: Hashable = None,
        seed: Seed = 0,
    ) -> Shocks:
        """Identify structural shocks, each of one standard deviation or one scale of t errors.

        Parameters
        ----------
        method : {"cholesky", "long-run", "sign", "instrument"}, default "cholesky"
            Under the first, no shock moves an earlier column on impact. Under the second, none has
            a cumulative effect on one. Both name each shock after its series.
        restrictions : dict, optional
            For "sign": by shock and series, 1 or -1, such as ``{"policy": {"rate": 1, "cpi":
            -1}}``.
        horizon : int, default 0
            For "sign": the last period in which the signs hold. Zero is the impact.
        instrument : Series, optional
            For "instrument": a series that goes with one shock and no other. It may cover part of
            the sample.
        series : label, optional
            For "instrument": the series that the shock raises, and is named after.
        seed : int or None, default 0
            Seeds any rotations and weights.

        Returns
        -------
        Shocks
            It warns if the instrument is weak, or if few rotations were accepted.
        """
        takes = {
            "cholesky": (),
            "long-run": (),
            "sign": ("restrictions",),
            "instrument": ("instrument", "series"),
        }
        given = {"restrictions": restrictions, "instrument": instrument, "series": series}
        wanted = takes[checks.choice("method", method, takes)]
        if {name for name, value in given.items() if value is not None} != set(wanted):
            needs = " and ".join(f"{name}=" for name in wanted) or "no other argument"
            raise InputError(f"The method {method!r} takes {needs}.")
        rng, design, names = checks.generator(seed), self.model.design, list(self.model.series)
        both = [self._draws] if self._chains else [self._draws, self._spread]
        if method == "sign":
            signs = shocks.signs_of(restrictions, names)
            horizon = checks.integer("horizon", horizon, 0, limits.HORIZON)
            found = [
                shocks.by_signs(x, design.lags, signs, horizon, len(self._spread.nu), rng)
                for x in both
            ]
            sets = [
                Identified(x.take(rows), impacts)
                for x, (rows, impacts, _) in zip(both, found, strict=True)
            ]
            return Shocks(self._estimated, list(restrictions or ()), sets, accepted=found[0][2])
        if method == "instrument":
            place = names.index(checks.choice("series", series, names))
            z = align(instrument, self.model.series[series], "instrument").to_numpy()
            strength = shocks.first_stage(design, self.params.to_numpy(), z, place)
            sets = [
                Identified(
                    x,
                    shocks.by_instrument(design, x, z, place, rng if len(x.nu) > 1 else None),
                )
                for x in both
            ]
            return Shocks(self._estimated, [series], sets, first_stage_f=strength)
        if method == "long-run":
            return Shocks(
                self._estimated,
                names,
                [Identified(x, shocks.long_run(x, design.lags)) for x in both],
            )
        return Shocks(
            self._estimated, names, [Identified(x, np.linalg.cholesky(x.covariance)) for x in both]
        )

    def save(self, path: FilePath) -> None:
        """Write the fit, with its data, to a file that `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        arrays = {name: x for name, x in self._draws._asdict().items() if x.size}
        values = {"model": self.model.encoded(arrays), "chains": self._chains, "seed": self._seed}
        storage.save(storage.Contents({"kind": "var", **values}, arrays), path)
