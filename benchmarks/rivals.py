"""Other libraries' forecasts of the benchmark's series, for forecasts.py to compare with.

Usage: rivals.py FOLDER [arch] [stochvol] [chronos] [chronos_panel] [auto_arima] [auto_ets]

Each rival is refitted at every origin, and its scores are kept in FOLDER. The script does not
import bayesmacro, so it can run in an environment of its own. It needs BAYESMACRO_TEST_DATA;
stochvol needs Rscript on the PATH, and the last four the `rivals` extra.
"""

import functools
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

STEPS = 4
LEVELS = np.arange(1, 20) / 20
ENSEMBLE = (np.arange(200) + 0.5) / 200
#: Each panel's file and first date forecast.
PANELS = {"US": ("us_panel_q_2026_02_vintage", "1985"), "Europe": ("europe_gdp_q", "2008")}
RATES = ("UNRATE", "GS10", "FEDFUNDS")
PATHS = 10_000


def table(name):
    path = Path(os.environ["BAYESMACRO_TEST_DATA"]) / "series" / f"{name}.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True)


def changes(panel):
    """Return a panel's series by name, as percent log growth or, for rates, as differences."""
    return {
        name: (levels if name in RATES else 100 * np.log(levels)).diff().dropna()
        for name, levels in table(PANELS[panel][0]).items()
    }


def origins(y, start):
    """Return how many values are known at each origin."""
    return range(y.index.searchsorted(pd.Timestamp(start)), len(y))


def quantile_loss(actual, quantiles, levels=LEVELS):
    """Return the mean pinball loss. Over evenly spread levels it is half the CRPS."""
    error = np.asarray(actual)[..., None] - quantiles
    return (error * (levels - (error < 0))).mean(axis=-1)


def scored(y, origin, step, quantiles, log_density=None):
    """Score one forecast. `quantiles` maps levels to values."""
    actual = y.iloc[origin + step]
    row = {"date": y.index[origin + step], "horizon": step + 1}
    row["quantile_loss"] = quantile_loss(actual, quantiles(LEVELS))
    low, high = quantiles(LEVELS)[[0, -1]]
    row["covered"] = float(low <= actual <= high)
    if log_density is not None:
        row["log_score"] = log_density(actual)
        row["crps"] = 2 * quantile_loss(actual, quantiles(ENSEMBLE), ENSEMBLE)
    return row


def t_mixture(y, origin, step, means, deviations, nu, rng):
    """Score an equal mixture of t laws, given their standard deviations."""
    scales = deviations * np.sqrt((nu - 2) / nu)
    if np.ptp(means) == np.ptp(scales) == 0:
        quantiles = stats.t(nu, means[0], scales[0]).ppf
    else:
        draws = means + scales * rng.standard_t(nu, (4, len(means)))
        quantiles = functools.partial(np.quantile, draws)

    def log_density(actual):
        return special.logsumexp(stats.t.logpdf(actual, nu, means, scales)) - np.log(len(means))

    return scored(y, origin, step, quantiles, log_density)


def arch_fit(train):
    from arch import arch_model

    model = arch_model(train / train.std(), mean="AR", lags=2, dist="t", rescale=False)
    return model.fit(disp="off", show_warning=False)


def arch(y, start):
    """AR(2)-GARCH(1,1) with t errors, on the sample divided by its standard deviation."""
    rng = np.random.default_rng(0)
    for origin in origins(y, start):
        train = y.to_numpy()[:origin]
        fit, unit = arch_fit(train), train.std()
        nu = fit.params["nu"]

        def shocks(shape, nu=nu):
            return rng.standard_t(nu, shape) * np.sqrt((nu - 2) / nu)

        paths = fit.forecast(horizon=STEPS, method="simulation", simulations=PATHS, rng=shocks)
        paths = paths.simulations
        means = (unit * (paths.values - paths.residuals)[-1]).round(12)
        deviations = unit * np.sqrt(paths.residual_variances[-1])
        for step in range(min(STEPS, len(y) - origin)):
            yield t_mixture(y, origin, step, means[:, step], deviations[:, step], nu, rng)


def rscript(name, *arguments):
    script = Path(__file__).with_name("stochvol.R")
    command = ["Rscript", script, name, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def stochvol(y, start):
    """R's AR(2)-SV-t with its default priors and 3,000 draws."""
    rng, known = np.random.default_rng(0), origins(y, start)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/y", y)
        rscript("backtest", f"{folder}/y", known[0], STEPS, f"{folder}/draws")
        draws = np.fromfile(f"{folder}/draws").reshape(len(known), STEPS, 3, -1)
    for origin, steps in zip(known, draws, strict=True):
        for step, (means, deviations, nu) in enumerate(steps[: len(y) - origin]):
            yield t_mixture(y, origin, step, means, deviations, nu, rng)


def automatic(kind, y, start):
    """One of statsforecast's searches. The panels are adjusted, so it has no season."""
    from statsforecast import models

    for origin in origins(y, start):
        model = getattr(models, kind)(season_length=1)
        forecast = model.forecast(y.to_numpy()[:origin], STEPS, level=[90])
        deviations = np.asarray(forecast["hi-90"] - forecast["lo-90"]) / 2 / special.ndtri(0.95)
        for step in range(min(STEPS, len(y) - origin)):
            law = stats.norm(forecast["mean"][step], deviations[step])
            yield scored(y, origin, step, law.ppf, law.logpdf)


def seasonal_scores(folder, series):
    """Return both searches' mean log scores on (y, start) pairs. They search once a year."""
    path = Path(folder) / "unadjusted.csv"
    if not path.exists():
        rows = {
            kind: {name: np.mean(list(yearly(kind, *pair))) for name, pair in series.items()}
            for kind in ("AutoARIMA", "AutoETS")
        }
        pd.DataFrame(rows).to_csv(path)
    return pd.read_csv(path, index_col=0)


def yearly(kind, y, start):
    from statsforecast import models

    season, values = 12 if (y.index[1] - y.index[0]).days < 40 else 4, y.to_numpy()
    for count, origin in enumerate(origins(y, start)):
        if count % season == 0:
            model = getattr(models, kind)(season_length=season).fit(values[:origin])
        forecast = model.forward(values[:origin], 1, level=[90])
        deviation = np.asarray(forecast["hi-90"] - forecast["lo-90"]) / 2 / special.ndtri(0.95)
        yield stats.norm.logpdf(values[origin], forecast["mean"][0], deviation[0])


@functools.cache
def pipeline():
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(series, start, together):
    """Chronos-2, zero-shot. It gives quantiles and no density."""
    rows = {name: [] for name in series}
    dates = max(series.values(), key=len)[start:].index
    for date in dates:
        known = {name: y.index.get_loc(date) for name, y in series.items() if date in y.index}
        inputs = [series[name].to_numpy("float32")[:origin] for name, origin in known.items()]
        predicted, _ = pipeline().predict_quantiles(
            inputs, STEPS, LEVELS.tolist(), cross_learning=together
        )
        for (name, origin), quantiles in zip(known.items(), predicted, strict=True):
            for step, values in enumerate(quantiles[0].numpy()[: len(series[name]) - origin]):
                rows[name].append(scored(series[name], origin, step, lambda _, q=values: q))
    return rows


def each(forecaster):
    return lambda series, start: {name: list(forecaster(y, start)) for name, y in series.items()}


RIVALS = {
    "arch": each(arch),
    "stochvol": each(stochvol),
    "chronos": functools.partial(chronos, together=False),
    "chronos_panel": functools.partial(chronos, together=True),
    "auto_arima": each(functools.partial(automatic, "AutoARIMA")),
    "auto_ets": each(functools.partial(automatic, "AutoETS")),
}


def scores(folder, rival, panel):
    """Return a rival's scores by series, date and horizon, computing them if need be."""
    path = Path(folder) / f"{rival}-{panel}.csv"
    if not path.exists():
        rows = RIVALS[rival](changes(panel), PANELS[panel][1])
        frames = [pd.DataFrame(own).assign(series=name) for name, own in rows.items()]
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.concat(frames).to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    return pd.read_csv(path, index_col=["series", "date", "horizon"], parse_dates=["date"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for rival in sys.argv[2:] or RIVALS:
        for panel in PANELS:
            means = scores(sys.argv[1], rival, panel).groupby("horizon").mean()
            print(f"{rival}, {panel}\n{means.round(3)}", flush=True)
