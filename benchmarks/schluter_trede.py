"""The income process: the Monte Carlo of tables 1-4, the approximation's error, and speed.

Usage: schluter_trede.py [tables] [table_4] [approximation] [integration] [speed]

In the tables, "error" is the Monte Carlo error of the mean, and "step 0" the unweighted GMM.
"""

import functools
import logging

import numpy as np
import pandas as pd
from common import apart, checkpoint, fastest, parts, timed

import bayesmacro as bm

GRIDS = {
    "I1": np.array([0.2, 0.3, 0.4, 0.5, 0.7, 0.9]),
    "I2": np.linspace(0.1, 0.35, 6),
    **{f"I{n + 2}": np.linspace(0.1, 0.6, 2**n + 1) for n in (1, 2, 3)},
}
FAST, MIDDLE, SLOW = (2.3, 0.707, 0.2828), (1.5, 0.8, 0.5), (0.2, 0.2236, 0.3536)
# Table, design, people, (eta, sigma, s0), box_cox.
CELLS = [
    *((1, grid, people, FAST, None) for people in (500, 100) for grid in ("I1", "I2")),
    (2, "I1", 500, MIDDLE, None),
    (2, "I2", 500, SLOW, None),
    *((3, grid, 500, truth, None) for truth in (MIDDLE, SLOW) for grid in ("I3", "I4", "I5")),
    *((4, g, 500, t, bend) for g, t in (("I1", MIDDLE), ("I2", SLOW)) for bend in (0.5, 0.0, -0.1)),
]
TABLE_6 = {
    "mu": -2.3296,
    "eta": 2.324,
    "sigma": 0.5033**0.5,
    "sigma_effect": 0.1177**0.5,
    "female": -0.3038,
    "education": 0.1254,
    "age": 0.0928,
    "age_squared": -0.001,
    "trend": 0.0407,
}


def template(people, grid, **options):
    spells = pd.DataFrame({"start": grid[:-1], "end": grid[1:]})
    panel = pd.DataFrame({"id": range(people)}).merge(spells, how="cross")
    panel["pay"] = np.random.default_rng(0).lognormal(0, 0.4, len(panel))
    return bm.IncomeProcess(panel, "pay", "id", start="start", end="end", **options)


def replication(model, truth, with_gmm, number, rng):
    again, free = model.rebuild(panel=model.simulate(truth, seed=rng)), model.contract.space.free
    mle = again.fit(starts=1)
    row, judged = {"mle": mle.params[free]}, again.fit("gmm") if with_gmm else mle
    if with_gmm:
        row |= {"gmm": judged.params[free], "step 0": np.array(judged.details["steps"][0])[free]}
    misses = (judged.params[free] - pd.Series(truth)).abs() / judged.std_errors[free]
    return {**row, "covered": misses[list(model.priors)] <= 1.96, "flagged": bool(judged.problems)}


def study(title, model, truth, with_gmm, replications):
    task = functools.partial(replication, model, truth, with_gmm)
    done = bm.replicate(task, replications, seed=1, checkpoint=checkpoint(title))
    flagged, columns = done.results.pop("flagged").sum(), {"truth": pd.Series(truth)}
    for name, rows in done.results.items():
        values = pd.DataFrame(list(rows), columns=list(model.priors), dtype=float)
        columns[name] = values.mean()
        if name != "covered":
            columns |= {f"{name} error": values.sem(), f"{name} sd": values.std()}
    counts = f"{replications} samples, {len(done.failures)} failed, {flagged} flagged"
    print(f"\n{title}: {counts}\n{pd.DataFrame(columns).round(4).to_string()}", flush=True)


def cells(wanted, replications):
    for table, grid, people, values, bend in (cell for cell in CELLS if cell[0] in wanted):
        truth = dict(zip(("eta", "sigma", "s0"), values, strict=True))
        truth |= {} if bend is None else {"box_cox": bend}
        options = {"stationary": False, "box_cox": bend is not None, "reference": 1}
        model = template(people, GRIDS[grid], fixed={"mu": 0, "sigma_effect": 0}, **options)
        title = f"Table {table}, {grid}, N = {people}, {list(truth.values())}"
        study(title, model, truth, True, replications)


def tables(replications=500):
    cells((1, 2, 3), replications)


def table_4(replications=500):
    cells((4,), replications)


def approximation(replications=100):
    model, eta = template(1772, np.arange(9.0)), TABLE_6["eta"]
    for variance in (0.11, 0.5, 2.0, 4.0):
        truth = {"mu": 0, "eta": eta, "sigma": (2 * eta * variance) ** 0.5, "sigma_effect": 0.34}
        study(f"Var u = {variance}", model, truth, False, replications)


def integration():
    """Compare the trapezoid rule's variance of a spell, which has a closed form, to the truth."""
    model, truth = template(20, np.arange(3.0)), {"mu": 0, "sigma_effect": 0}
    for eta in (0.2, 2.324, 10.0):
        steps = int(np.clip(10 * eta, 32, 512))
        times, weights = np.linspace(0, 1, steps + 1), np.r_[0.5, np.ones(steps - 1), 0.5] / steps
        trapezoid = (
            np.exp(0.11)
            * weights
            @ np.expm1(0.11 * np.exp(-eta * abs(times[:, None] - times)))
            @ weights
        )
        exact = model.moments({**truth, "eta": eta, "sigma": (0.22 * eta) ** 0.5})[1].iloc[0, 0]
        print(f"eta = {eta}: relative error in Var S {trapezoid / exact - 1:.1e}")


def psid_like(people):
    rng = np.random.default_rng(0)
    traits = {
        "female": rng.random(people) < 0.255,
        "education": rng.integers(9, 18, people),
        "age": rng.integers(22, 52, people),
    }
    panel = pd.DataFrame({"id": range(people), **traits}).merge(
        pd.DataFrame({"year": range(8)}), how="cross"
    )
    panel = panel.assign(age=panel["age"] + panel["year"], pay=rng.lognormal(size=len(panel)))
    model = bm.IncomeProcess(
        panel, "pay", "id", "year", covariates=["female", "education"], age="age", trend=True
    )
    return model.rebuild(panel=model.simulate(TABLE_6, seed=1))


def mle(people):
    return {"seconds": fastest(psid_like(people).fit, 2)}


def ours():
    import pymc  # noqa: F401

    seconds, post = timed(functools.partial(psid_like(1772).sample, seed=1))
    return {
        "seconds": seconds,
        "ESS": post.diagnostics["ess_bulk"].min(),
        "eta": post.params["eta"],
    }


def plain():
    """Sample the likelihood in PyMC alone, spared the small effect of age on the covariance."""
    import arviz
    import pymc as pm
    import pytensor.tensor as pt

    logging.disable(logging.WARNING)
    model = psid_like(1772)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    gap, weights = (nodes + 1) / 2, weights * (1 - nodes) / 4
    lags = np.arange(8)

    def sample():
        with pm.Model():
            p = {
                name: getattr(pm, prior.family)(name, **prior.arguments)
                for name, prior in model.priors.items()
            }
            variance, effect = p["sigma"] ** 2 / (2 * p["eta"]), p["sigma_effect"] ** 2
            sides = (
                pt.exp(variance * pt.exp(-p["eta"] * abs(lags[:, None] + s * gap))) for s in (1, -1)
            )
            ratios = effect + pt.log((sum(sides) * weights).sum(axis=1))
            slopes = pt.stack([p[name] for name in model.param_names[4:]])
            mean = (
                p["mu"]
                + (model.contract.data["x"] * slopes).sum(axis=-1)
                + (variance + effect - ratios[0]) / 2
            )
            pm.MvNormal(
                "y", mean, ratios[abs(lags[:, None] - lags)], observed=model.contract.data["y"]
            )
            return pm.sample(
                chains=4, cores=2, nuts_sampler="pymc", random_seed=1, progressbar=False
            )

    seconds, idata = timed(sample)
    return {"seconds": seconds, "ESS": min(map(float, arviz.ess(idata).data_vars.values()))}


def speed():
    small, large = apart("mle", 1772), apart("mle", 17_720)
    print(f"Time x {large['seconds'] / small['seconds']:.1f}, {large['peak GB']:.1f} GB")
    first = apart("ours")
    print(f"Posterior: {first}")
    limit = 2 * first["seconds"] + 10
    print(f"Plain PyMC: {apart('plain', limit=limit) or f'unfinished after {limit:.0f} s'}")


if __name__ == "__main__":
    parts(tables, table_4, approximation, integration, speed)
