"""Partial pooling: its calibration, its gain, its speed, and what it does to forecasts.

Usage: hierarchies.py [calibration_arma=200] [calibration_jumps=200] [gain=40] [speed] [scaling]
                      [forecasts]

`speed` and `forecasts` read series/europe_gdp_q.csv under BAYESMACRO_TEST_DATA. Run `speed` on
Python 3.12 or later with nutpie, which `pm.sample` then takes by default, on an idle machine.
"""

import functools
import os
import warnings
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from calibration import DRAWS, uniformity
from common import apart, parts, timed
from designs import noise, normal, positive

import bayesmacro as bm
from bayesmacro.core.specification.definition import with_values
from bayesmacro.core.specification.population import Population, pooled_transform
from bayesmacro.inference.hierarchy import CENTRE_SD, SPREAD_SD


def replicated(task, count):
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as executor:
        done = bm.replicate(task, count, seed=1, executor=executor)
    assert not done.failures, done.failures
    return done.results


def arma_design():
    priors = {"mu": normal(0.5, 0.3), "sigma": positive(1, 0.3)}
    return {n: bm.ARMA(noise(n), (1, 1), priors=priors) for n in (40, 50, 60, 64)}


def jump_design():
    sizes = dict.fromkeys(("jump_up", "jump_down"), positive(0.025, 0.3))
    others = {"volatility": positive(0.015, 0.2), "drift": normal(0.01, 0.005)}
    priors = {**sizes, **others, "jump_rate": positive(0.5, 0.5)}
    return {n: bm.JumpDiffusion(0.01 * noise(n), 0.25, priors=priors) for n in (50, 60, 64)}


def ranks(design, number, rng):
    """Draw a population, its series and their data from the prior, and rank each truth."""
    templates = design()
    population = Population(templates, None)
    size = len(population.pooled)
    centre, spread = rng.normal(0, CENTRE_SD, size), np.abs(rng.normal(0, SPREAD_SD, size))
    transform, models, truths = pooled_transform(population), {}, {}
    for name, template in templates.items():
        truth = template.sample_prior(1, seed=rng).iloc[0]
        truth[population.pooled] = transform.values(rng.normal(centre, spread), np)[0]
        models[name] = with_values(template, template.simulate(truth, rng).to_numpy())
        truths[name] = truth
    post = bm.Hierarchical(models).sample(DRAWS // 3, 3, tune=200, thin=12, seed=rng)
    sample, first = post._sample, next(iter(post))  # noqa: SLF001
    found = {}
    for place, name in enumerate(post.pooled):
        found[f"centre of {name}"] = np.sum(sample.centres[..., place] < centre[place])
        found[f"spread of {name}"] = np.sum(sample.spreads[..., place] < spread[place])
    found |= (post[first].draws < truths[first]).sum().to_dict()
    totals = sum(
        own.contract.program.totals(np.vstack([truths[name], own.theta]))
        for name, own in post.items()
    )
    return {**found, "ln L": np.sum(totals[1:] < totals[0])}


def calibration(design, count):
    found = replicated(functools.partial(ranks, design), count)
    covered = ((found >= 5) & (found <= DRAWS - 5)).mean()
    table = pd.DataFrame({"rank p": uniformity(found.to_numpy(int)), "90% cover": covered})
    print(table.round(3), f"\nBonferroni p = {min(1, len(table) * table['rank p'].min()):.3g}")


def calibration_arma(count=200):
    from hierarchies import arma_design, calibration

    calibration(arma_design, count)


def calibration_jumps(count=200):
    from hierarchies import calibration, jump_design

    calibration(jump_design, count)


def autoregressions(count, rng):
    """Return AR(1) models of 80 quarters, whose coefficients are Normal(0.4, 0.08), and those."""
    truths, template = rng.normal(0.4, 0.08, count), bm.ARMA(noise(80), (1, 0))
    series = [template.simulate({"mu": 0.5, "sigma": 1, "ar1": ar}, rng) for ar in truths]
    return dict(enumerate(bm.ARMA(y, (1, 0)) for y in series)), truths


def errors(number, rng):
    models, truths = autoregressions(20, rng)
    post = bm.Hierarchical(models).sample(250, 2, tune=300, thin=2, seed=rng)
    alone = [m.sample(500, 1, method="smc", particles=500, seed=rng) for m in models.values()]
    table = post.summary(0.9).xs("ar1", level="parameter")
    return {
        "pooled": np.mean((table["mean"] - truths) ** 2),
        "separate": np.mean(([own.params["ar1"] for own in alone] - truths) ** 2),
        "covered": np.mean((table["lower"] < truths) & (truths < table["upper"])),
    }


def gain(count=40):
    from hierarchies import errors

    found = replicated(errors, count)
    pooled, separate = np.sqrt(found[["pooled", "separate"]].mean())
    print(
        f"RMSE {pooled:.4f} pooled and {separate:.4f} separate: {1 - pooled / separate:.0%} lower"
    )
    print(f"90% intervals cover {found['covered'].mean():.1%} (se {found['covered'].sem():.1%})")


def europe(scale=100):
    table = bm.read_table(Path(os.environ["BAYESMACRO_TEST_DATA"], "series", "europe_gdp_q.csv"))
    return {name: bm.growth(table[name].dropna(), scale) for name in table}


def european_armas():
    return bm.Hierarchical({name: bm.ARMA(y, (1, 1)) for name, y in europe().items()})


def smallest_ess(post):
    return min(own.diagnostics["ess_bulk"].min() for own in (post, *post.values()))


def ours():
    model = european_armas()
    cold, _ = timed(lambda: model.sample(seed=1))
    warm, post = timed(lambda: model.sample(seed=2))
    return {"cold": cold, "warm": warm, "ESS": smallest_ess(post), "ar1": post.params["ar1"].mean()}


def plain():
    """Sample the same posterior, with the exact likelihood as a scan over all countries at once."""
    import arviz
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    models = list(european_armas().models.values())
    y = pd.DataFrame([own.y.to_numpy() for own in models]).T.to_numpy()
    seen = ~np.isnan(y)

    def stated(parameter, argument):
        return np.array([own.priors[parameter].arguments[argument] for own in models])

    def coefficient(name):
        centre, spread = pm.Normal(f"{name}_c", 0, CENTRE_SD), pm.HalfNormal(f"{name}_s", SPREAD_SD)
        point = centre + spread * pm.Normal(f"{name}_z", shape=len(models))
        return pm.Deterministic(name, pt.tanh(np.log(3) * point / 2))

    def step(deviation, mean, variance, ar, ma):
        return ar * deviation + ma * (deviation - mean) / variance, 1 + ma**2 * (1 - 1 / variance)

    def sample():
        with pm.Model():
            mu = pm.Normal("mu", stated("mu", "mu"), stated("mu", "sigma"))
            sigma = pm.HalfNormal("sigma", stated("sigma", "sigma"))
            ar, ma = coefficient("ar1"), coefficient("ma1")
            deviations = np.nan_to_num(y) - mu
            start = [pt.zeros_like(ar), (1 + 2 * ar * ma + ma**2) / (1 - ar**2)]
            later, _ = pytensor.scan(step, deviations[:-1], start, [ar, ma])
            means, variances = (
                pt.concatenate([a[None], b]) for a, b in zip(start, later, strict=True)
            )
            terms = pm.logp(pm.Normal.dist(means, sigma * pt.sqrt(variances)), deviations)
            pm.Potential("y", (terms * seen).sum())
            return pm.sample(chains=4, cores=2, random_seed=1, progressbar=False)

    cold, idata = timed(sample)
    names = ["mu", "sigma", "ar1", "ma1", "ar1_c", "ar1_s", "ma1_c", "ma1_s"]
    ess = arviz.ess(idata, var_names=names)
    return {
        "cold": cold,
        "warm": float(idata.posterior.attrs["sampling_time"]),
        "ESS": min(float(values.min()) for values in ess.data_vars.values()),
        "ar1": float(idata.posterior["ar1"].mean()),
        "divergences": int(idata.sample_stats["diverging"].sum()),
    }


def speed():
    own, theirs = apart("ours"), apart("plain")
    for kind in ("cold", "warm"):
        ratio = own["ESS"] / own[kind] / (theirs["ESS"] / theirs[kind])
        print(f"Effective draws a second for the worst parameter, {kind}: {ratio:.1f} times PyMC's")


def one_size(count):
    model = bm.Hierarchical(autoregressions(count, np.random.default_rng(0))[0])
    seconds, post = timed(lambda: model.sample(seed=1))
    return {"seconds": seconds, "ESS": smallest_ess(post)}


def scaling():
    few, many = apart("one_size", 20), apart("one_size", 200)
    print(f"200 series take {many['seconds'] / few['seconds']:.1f} times as long as 20")
    print(f"Peak memory: {many['peak GB']:.2f} GB")


def scores_from(year, number, rng):
    """Score the next four quarters of each country, from its own and from the pooled posterior."""
    whole = europe()
    models = {name: bm.ARMA(y[: str(year + number)], (1, 1)) for name, y in whole.items()}
    pooled = bm.Hierarchical(models).sample(250, 2, tune=400, thin=3, seed=rng)
    alone = {name: own.sample(500, 1, particles=1000, seed=rng) for name, own in models.items()}
    found = {}
    for kind, posts in (("pooled", pooled), ("separate", alone)):
        forecasts = {name: post.forecast(4) for name, post in posts.items()}
        found[f"{kind} CRPS"] = np.mean([own.crps(whole[n]) for n, own in forecasts.items()])
        found[f"{kind} log score"] = np.mean([own.logpdf(whole[n]) for n, own in forecasts.items()])
    return found


def forecasts():
    from hierarchies import scores_from

    found = replicated(functools.partial(scores_from, 2007), 12)
    print(found.mean().round(3))
    for score in ("CRPS", "log score"):
        gap = found[f"pooled {score}"] - found[f"separate {score}"]
        print(f"Pooled less separate {score}: {gap.mean():.3f} (se {gap.sem():.3f} over years)")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(calibration_arma, calibration_jumps, gain, speed, scaling, forecasts)
