"""Posch's Monte Carlo (tables 1, 2 and 8), the posterior beside it, and speed against NumPy.

Usage: posch.py [speed] [monte_carlo] [posterior]
"""

import numpy as np
import pandas as pd
from common import fastest, parts, peak_gigabytes
from scipy import optimize, special

import bayesmacro as bm
from bayesmacro.models.jumps import estimation

TRUTH = pd.Series(
    {
        "jump_up": 0.025,
        "jump_down": 0.025,
        "jump_rate": 0.8,
        "p_up": 0.5,
        "volatility": 0.025,
        "drift": 0.02,
    }
)
SIZES = {"jump_up": 0.025, "jump_down": 0.025}


def economy(rng, periods=550):
    return bm.simulate_economy(TRUTH, periods, 0.1, seed=int(rng.integers(2**31)))


def estimates(number, rng):
    data, row = economy(rng), {}
    for label, jumps in (("I", "up"), ("II", "two-sided")):
        for sizes in ("free", "fixed"):
            fixed = dict(list(SIZES.items())[: len(label)]) if sizes == "fixed" else None
            for approach, extra in (("steady-state", None), ("exact", data["consumption_growth"])):
                fit = bm.JumpDiffusion(
                    data["growth"], 0.1, jumps, approach, consumption=extra, fixed=fixed
                ).fit(starts=4)
                row[f"{sizes} {label} {approach}"] = [
                    *fit.params.reindex(TRUTH.index),
                    bool(fit.warnings),
                ]
            # The mean approach has the same maximum, and differs only in how drift is read off it.
            up, down, rate, share, noise, drift, flagged = row[f"{sizes} {label} steady-state"]
            flow = rate * (up if label == "I" else share * up - (1 - share) * down)
            row[f"{sizes} {label} mean"] = [
                up,
                down,
                rate,
                share,
                noise,
                drift + (noise**2 / 2 - flow) / 2,
                flagged,
            ]
    return row


def monte_carlo(replications=1000):
    done = bm.replicate(estimates, replications, seed=1, label="Monte Carlo")
    tables = {
        name: pd.DataFrame(list(rows), columns=[*TRUTH.index, "flagged"], dtype=float)
        for name, rows in sorted(done.results.items())
    }
    trimmed = {
        n: t.nsmallest(int(0.95 * len(t)), "jump_rate") for n, t in tables.items() if "free" in n
    }
    for title, group in (("Tables 1 and 2", tables), ("Table 8: lowest 95% of rates", trimmed)):
        summary = pd.concat({name: table.agg(["mean", "std"]) for name, table in group.items()})
        print(f"\n{title}\n{summary.round(4).to_string()}")
    print(f"{replications} replications, {len(done.failures)} failed, {peak_gigabytes():.2f} GB")


def both(number, rng):
    model = bm.JumpDiffusion(economy(rng)["growth"], 0.1)
    fits = {
        "mle": model.fit(covariance="opg"),
        "posterior": model.sample(300, 2, tune=100, seed=number),
    }
    tables = {name: fit.derive(dict) for name, fit in fits.items()}
    return {f"{name} {column}": table[column] for name, table in tables.items() for column in table}


def posterior(replications=100):
    results = bm.replicate(both, replications, seed=1, label="Posterior").results
    rows = {}
    for name in ("mle", "posterior"):
        estimate, lower, upper = (
            np.array(list(results[f"{name} {c}"]), float) for c in ("estimate", "lower", "upper")
        )
        truth = TRUTH.to_numpy()
        rows[name, "rmse"] = np.sqrt(np.mean((estimate - truth) ** 2, axis=0))
        rows[name, "largest"] = estimate.max(axis=0)
        rows[name, "95% coverage"] = np.mean((lower <= truth) & (truth <= upper), axis=0)
    print(
        f"\n{len(results)} replications\n{pd.DataFrame(rows, TRUTH.index).T.round(4).to_string()}"
    )


def numpy_fit(model, starts):
    """Maximise the same likelihood with up to ten jumps a period, in vectorised NumPy."""
    ups, downs = np.array([(u, d) for u in range(11) for d in range(11 - u)], float).T[:, :, None]
    factorials, y, dt = (
        special.gammaln(ups + 1) + special.gammaln(downs + 1),
        model.y.to_numpy(),
        model.dt,
    )
    box = estimation.search_for(model).box

    def objective(z):
        up, down, rate, share, noise, mean = box.coordinates(z)
        a, b, spread = rate * share * dt, rate * (1 - share) * dt, noise * np.sqrt(dt)
        gap = (y - (mean * dt + up * (ups - a) - down * (downs - b))) / spread
        terms = ups * np.log(a) + downs * np.log(b) - a - b - factorials - gap**2 / 2
        top = terms.max(axis=0)
        return np.log(spread * np.sqrt(2 * np.pi)) - np.mean(
            top + np.log(np.exp(terms - top).sum(axis=0))
        )

    bounds, options = optimize.Bounds(box.lower, box.upper), {"gtol": 1e-7, "ftol": 1e-12}
    searches = (
        optimize.minimize(objective, z, method="L-BFGS-B", bounds=bounds, options=options)
        for z in box.standardise(starts)
    )
    return -len(y) * min(search.fun for search in searches)


def speed():
    rng = np.random.default_rng(1)
    short, long = (bm.JumpDiffusion(economy(rng, n)["growth"], 0.1) for n in (555, 5550))
    starts = estimation.starts_for(short, 8, np.random.default_rng(0))
    print(f"ln L: {short.fit().loglike:.4f} here, {numpy_fit(short, starts):.4f} in NumPy")
    ours = fastest(short.fit, 10)
    print(f"NumPy / bayesmacro: {fastest(lambda: numpy_fit(short, starts)) / ours:.1f}")
    print(f"Time at n = 5,550 / n = 555: {fastest(long.fit) / ours:.1f}")


if __name__ == "__main__":
    parts(speed, monte_carlo, posterior)
