"""Posch's Monte Carlo (tables 1, 2 and 8), the posterior beside it, and speed against NumPy.

Usage: posch.py [speed] [monte_carlo] [coverage]
"""

import numpy as np
import pandas as pd
from common import checkpoint, fastest, parts, peak_gigabytes
from scipy import optimize, special

import bayesmacro as bm
from bayesmacro.models.jumps import specification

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


def models(data, jumps, fixed=None):
    exact = {"approach": "exact", "consumption": data["consumption_growth"]}
    return {
        name: bm.JumpDiffusion(data["growth"], 0.1, jumps, fixed=fixed, **options)
        for name, options in (("steady-state", {}), ("exact", exact))
    }


def by_the_mean_approach(params):
    """Return the same maximum with the drift that approach (b) reads off it, at alpha = 1/2."""
    p = {"jump_down": 0, "p_up": 1, **params}
    flow = p["jump_rate"] * (p["p_up"] * p["jump_up"] - (1 - p["p_up"]) * p["jump_down"])
    return pd.Series({**params, "drift": p["drift"] + (p["volatility"] ** 2 / 2 - flow) / 2})


def estimates(number, rng):
    data, row = economy(rng), {}
    for label, jumps, sizes in (("I", "up", {"jump_up": 0.025}), ("II", "two-sided", SIZES)):
        for kind, fixed, starts in (("free", None, 2), ("fixed", sizes, 1)):
            found = {n: m.fit(starts=starts).params for n, m in models(data, jumps, fixed).items()}
            found["mean"] = by_the_mean_approach(found["steady-state"])
            row |= {f"{kind} {label} {n}": p.reindex(TRUTH.index) for n, p in found.items()}
    return row


def monte_carlo(replications=5000):
    done = bm.replicate(estimates, replications, seed=1, checkpoint=checkpoint("posch"))
    tables = {
        name: pd.DataFrame(list(rows), columns=TRUTH.index, dtype=float)
        for name, rows in sorted(done.results.items())
    }
    trimmed = {
        n: t.nsmallest(int(0.95 * len(t)), "jump_rate") for n, t in tables.items() if "free" in n
    }
    for title, group in (("Tables 1 and 2", tables), ("Table 8: lowest 95% of rates", trimmed)):
        summary = pd.concat({n: table.agg(["mean", "sem", "std"]) for n, table in group.items()})
        print(f"\n{title}\n{summary.round(5).to_string()}")
    print(f"{replications} replications, {len(done.failures)} failed, {peak_gigabytes():.2f} GB")


def intervals(number, rng):
    """Estimate under both approaches, and on independent growth as the first assumes it."""
    chosen = models(economy(rng), "two-sided")
    independent = chosen["steady-state"].simulate(TRUTH, seed=rng)
    chosen["independent"] = bm.JumpDiffusion(independent, 0.1)
    fits = {f"{name} mle": model.fit(starts=2) for name, model in chosen.items()}
    if number % 5 == 0:
        for name in ("steady-state", "exact"):
            fits[f"{name} posterior"] = chosen[name].sample(300, 1, tune=100, seed=rng)
    return {name: fit.estimates().to_numpy() for name, fit in fits.items()}


def coverage(replications=500):
    """Find why the drift's intervals are short. A fifth of the samples also get posteriors."""
    done = bm.replicate(intervals, replications, seed=1, checkpoint=checkpoint("posch coverage"))
    rows, truth = {}, TRUTH.to_numpy()
    for name, tables in done.results.items():
        estimate, error, lower, upper = np.moveaxis(np.array(list(tables.dropna()), float), 2, 0)
        label = f"{name}, {len(estimate)}"
        rows[label, "rmse"] = np.sqrt(np.mean((estimate - truth) ** 2, axis=0))
        rows[label, "largest"] = estimate.max(axis=0)
        rows[label, "sd over its median error"] = estimate.std(axis=0) / np.nanmedian(error, axis=0)
        rows[label, "95% coverage"] = np.mean((lower <= truth) & (truth <= upper), axis=0)
    print(pd.DataFrame(rows, TRUTH.index).T.round(4).to_string())


def numpy_fit(model, starts):
    """Maximise the same likelihood with up to ten jumps a period, in vectorised NumPy."""
    ups, downs = np.array([(u, d) for u in range(11) for d in range(11 - u)], float).T[:, :, None]
    factorials, y, dt = (
        special.gammaln(ups + 1) + special.gammaln(downs + 1),
        model.y.to_numpy(),
        model.dt,
    )
    box = specification.search_for(model.contract).box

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
    starts = specification.starts_for(short.contract, 8, np.random.default_rng(0))
    print(f"ln L: {short.fit().loglike:.4f} here, {numpy_fit(short, starts):.4f} in NumPy")
    ours = fastest(short.fit, 10)
    print(f"NumPy / bayesmacro: {fastest(lambda: numpy_fit(short, starts)) / ours:.1f}")
    print(f"Time at n = 5,550 / n = 555: {fastest(long.fit) / ours:.1f}")


if __name__ == "__main__":
    parts(speed, monte_carlo, coverage)
