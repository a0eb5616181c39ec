"""Posch (2007), "Structural estimation of jump-diffusion processes in macroeconomics"."""

import argparse

import pandas as pd
from common import MONTHLY, announce, arguments, read, sensitivity, show

import bayesmacro as bm

OIL_CRISES = [("1973-11", "1975-04"), ("1980-01", "1980-08")]
OIL_QUARTERS = ["1973Q4:1975Q2", "1980Q1:1980Q4"]
SIZES = {"jump_up": 0.03, "jump_down": 0.04}
SAMPLES = {3: "UK quarterly", 4: "UK quarterly", 7: "euro area", 11: "UK monthly", 12: "UK monthly"}
# By table and model: the parameters in the model's order, then the likelihood ratio for jumps.
PUBLISHED = {
    3: {
        "Ia": [0.0323, 0.2066, 0.0271, 0.0078, 5.75],
        "IIa": [0.0339, 0.0407, 0.5036, 0.5423, 0.0243, 0.0085, 24.17],
    },
    4: {
        "Ia": [0.03, 0.2370, 0.0270, 0.0076, 5.69],
        "IIa": [0.03, 0.04, 0.5913, 0.5958, 0.0238, 0.0079, 23.97],
    },
    5: {
        "Ia": [0.0175, 0.2335, 0.0250, 0.0183, 4.26],
        "IIa": [0.0160, 0.0227, 0.8023, 0.5058, 0.0228, 0.0181, 58.0],
        "exact I": [0.0209, 0.2160, 0.0258, 0.0171, 8.66],
        "exact II": [0.0170, 0.0211, 0.7840, 0.4370, 0.0232, 0.0189, 46.16],
    },
    7: {
        "Ia": [0.0261, 0.2001, 0.0292, 0.0064, 5.82],
        "IIa": [0.0254, 0.0262, 0.3679, 0.6300, 0.0273, 0.0078, 11.28],
    },
    11: {
        "Ia": [0.0678, 0.1005, 0.0452, 0.0041, 47.21],
        "IIa": [0.0654, 0.0535, 0.3564, 0.2988, 0.0374, 0.0073, 167.79],
    },
    12: {
        "Ia": [0.03, 0.2339, 0.0455, 0.004, 27.93],
        "IIa": [0.03, 0.04, 0.7779, 0.4429, 0.0356, 0.0075, 144.13],
    },
}
# The drift under approach (b), which is all that it can change.
PUBLISHED_B = {
    3: {"Ia": 0.0047, "IIa": 0.0098},
    4: {"Ia": 0.0043, "IIa": 0.0092},
    5: {"Ia": 0.0164, "IIa": 0.0201},
    7: {"Ia": 0.0040, "IIa": 0.0069},
    11: {"Ia": 0.0012, "IIa": 0.0111},
    12: {"Ia": 0.0010, "IIa": 0.0242},
}
# Tables 9 and 10: mean, sd, skewness and excess kurtosis, with and without the oil crises.
MOMENTS = {
    "UK quarterly": [[0.0041, 0.0177, -0.1402, 1.4366], [0.0055, 0.0154, 0.2776, 0.7592]],
    "UK monthly": [[0.0006, 0.0150, -0.7204, 10.8683], [0.0012, 0.0144, -0.6491, 12.6234]],
    "US": [[0.0028, 0.0084, -0.6612, 3.2766], [0.0034, 0.0076, -0.0142, 0.9841]],
    "euro area": [[0.0015, 0.0091, 0.1354, 1.2020]] * 2,
}


def estimate(
    number: int, name: str, model: bm.JumpDiffusion, options: argparse.Namespace
) -> list[bm.ClassicalFit | bm.PosteriorFit]:
    """Print one model of one table, and return its fits."""
    mle = model.fit(covariance="opg")
    fits, rows = [mle], {}
    if not options.quick or (number, name) == (5, "IIa"):
        fits.append(model.sample(200 if options.quick else 500, tune=200, seed=options.seed))
    table = bm.compare(*fits).filter(regex="mle$|_se|_mean|_sd")
    *published, ratio = PUBLISHED[number][name]
    table.insert(0, "published", published)
    if model.approach != "exact":
        drift = model.rebuild(approach="mean").fit(covariance="opg").params["drift"]
        rows["drift by (b)"] = {"published": PUBLISHED_B[number][name], "mle": drift}
    smooth = model.rebuild(jumps="none", fixed=None).fit()
    rows["LR for jumps"] = {"published": ratio, "mle": 2 * (mle.loglike - smooth.loglike)}
    title = f"Table {number}, model {name}: n = {model.nobs}, ln L = {mle.loglike:.1f}"
    show(title, pd.concat([table, pd.DataFrame(rows).T]), 4)
    return fits


def other_countries(us: pd.Series, options: argparse.Namespace) -> None:
    """Print tables 3, 4, 7 and 9 to 12. Model I leaves out the oil crises."""
    uk = read(options, "uk_manufacturing_m")
    samples = {
        "UK quarterly": (bm.growth(uk[:"2005"].resample("QS").mean()), OIL_QUARTERS),
        "UK monthly": (bm.growth(uk)["1968":"2006-03"], OIL_CRISES),
        "US": (us, OIL_CRISES),
        "euro area": (bm.growth(read(options, "euro_area_ip_m", "ip_total"))[:"2005-05"], None),
    }
    for place, number in enumerate((9, 10)):
        rows = {}
        for name, (y, crises) in samples.items():
            kept = bm.JumpDiffusion(y, omit=crises if number == 10 else None).y
            rows[name, "here"] = ours = kept.agg(["mean", "std", "skew", "kurt", "min", "max"])
            rows[name, "published"] = pd.Series(MOMENTS[name][place], ours.index[:4])
        show(f"Table {number}", pd.DataFrame(rows).loc[ours.index].T, 4)

    for number, name in SAMPLES.items():
        (y, crises), sizes = samples[name], SIZES if number in (4, 12) else None
        up_only = sizes and {"jump_up": sizes["jump_up"]}
        estimate(number, "Ia", bm.JumpDiffusion(y, jumps="up", omit=crises, fixed=up_only), options)
        estimate(number, "IIa", bm.JumpDiffusion(y, fixed=sizes), options)


def today(options: argparse.Namespace) -> None:
    """Ask whether production to 2025 jumps, without the year that would settle it at once."""
    y = bm.growth(read(options, MONTHLY, "INDPRO"))["1960":"2025"]
    model = bm.JumpDiffusion(y, omit=["2020"])
    post, names = model.sample(500, tune=200, seed=options.seed), ["jump_up", "jump_down"]
    names += ["jump_rate", "years_between_up", "jump_variance_share"]
    table = sensitivity(post, names).assign(mle=model.fit().summary(derived=True)["estimate"])
    show("Beyond the paper: US industrial production to 2025, without 2020", table)
    show("Log Bayes factor for jumps", repr(post.log_bayes_factor()))


def autocorrelations(seed: int) -> pd.DataFrame:
    """Repeat appendix A.10: slow reversion of the rental rate makes growth autocorrelated."""
    params = {"jump_up": 0.05, "jump_rate": 0.05, "volatility": 0, "drift": 0.01}
    paths = {
        a: bm.simulate_economy(params, 550, 1, alpha=a, delta=0, seed=seed) for a in (0.9, 0.1)
    }
    return pd.DataFrame(
        {
            f"alpha={a}": {f"lag {k}": p["growth"].autocorr(k) for k in (1, 2, 5, 10)}
            for a, p in paths.items()
        }
    )


def main() -> None:
    """Print published, classical and posterior figures side by side."""
    options = arguments(__doc__, "FRED-MD CSV with IPMANSICS and DPCERA3M086SBEA").parse_args()
    announce(options.data, "US industrial production 1947-1993")
    if options.data:
        y = bm.growth(bm.read_series(options.data, "IPMANSICS"))["1960":"2006-03"]
        consumption = bm.growth(bm.read_series(options.data, "DPCERA3M086SBEA"))
    else:
        y, consumption = bm.growth(bm.datasets.us_industrial_production()), None

    estimate(5, "Ia", bm.JumpDiffusion(y, jumps="up", omit=OIL_CRISES), options)
    mle, post = estimate(5, "IIa", bm.JumpDiffusion(y), options)
    if consumption is not None:
        exact = bm.JumpDiffusion(y[:"2004-01"], approach="exact", consumption=consumption)
        estimate(5, "exact I", exact.rebuild(jumps="up", omit=OIL_CRISES), options)
        estimate(5, "exact II", exact, options)

    show("Test for jumps (published: LR 58.0)", mle.jump_test(9 if options.quick else 99))
    show("Log Bayes factor for jumps", repr(post.log_bayes_factor()))
    show("Derived quantities", post.summary(derived=True).iloc[6:, :4])
    show("Sensitivity to alpha", mle.model.alpha_sensitivity(), 4)
    show("Appendix A.10: autocorrelation of simulated growth", autocorrelations(options.seed))
    if options.folder:
        other_countries(y, options)
    if options.folder and not options.quick:
        today(options)


if __name__ == "__main__":
    main()
