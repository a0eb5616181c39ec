"""Posch (2007), "Structural estimation of jump-diffusion processes in macroeconomics"."""

import pandas as pd
from common import announce, arguments, show

import bayesmacro as bm

OIL_CRISES = [("1973-11", "1975-04"), ("1980-01", "1980-08")]
# Table 5: the specification, then jump_up, jump_down, jump_rate, p_up, volatility and drift.
TABLE_5 = {
    "Ia": ({"jumps": "up", "omit": OIL_CRISES}, [0.0175, 0.2335, 0.0250, 0.0183]),
    "Ib": (
        {"jumps": "up", "omit": OIL_CRISES, "approach": "mean"},
        [0.0175, 0.2335, 0.0250, 0.0164],
    ),
    "IIa": ({}, [0.0160, 0.0227, 0.8023, 0.5058, 0.0228, 0.0181]),
    "IIb": ({"approach": "mean"}, [0.0140, 0.0240, 0.8499, 0.5120, 0.0227, 0.0201]),
    "exact II": ({"approach": "exact"}, [0.0170, 0.0211, 0.7840, 0.4370, 0.0232, 0.0189]),
}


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

    for name, (spec, published) in TABLE_5.items():
        if name == "exact II" and consumption is None:
            continue
        extra = {"y": y[:"2004-01"], "consumption": consumption} if name == "exact II" else {"y": y}
        model = bm.JumpDiffusion(**extra, **spec)
        fits = [model.fit(covariance="opg")]
        if name == "IIa" or not options.quick:
            fits.append(model.sample(200 if options.quick else 1000, seed=options.seed))
        table = bm.compare(*fits).filter(regex="mle$|_se|_mean|_sd")
        table.insert(0, "published", published)
        show(f"Table 5, model {name}: ln L = {fits[0].loglike:.3f}", table, 4)
        if name == "IIa":
            mle, post = fits

    show("Test for jumps (published: LR 58.0)", mle.jump_test(9 if options.quick else 199))
    show("Log Bayes factor for jumps", repr(post.log_bayes_factor()))
    show("Derived quantities", post.summary(derived=True).iloc[6:, :4])
    show("Sensitivity to alpha", mle.model.alpha_sensitivity(), 4)
    show("Appendix A.10: autocorrelation of simulated growth", autocorrelations(options.seed))


if __name__ == "__main__":
    main()
