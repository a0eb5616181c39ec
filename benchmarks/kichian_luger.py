"""Speed of the threshold ARMA, agreement of its searches, and the size of its tests.

Usage: kichian_luger.py [speed] [bootstrap_test] [agreement] [size] [set_coverage] [two_regime_sets]
                        [intervals] [evidence]
"""

import functools
import math

import designs
import numpy as np
import pandas as pd
from common import checkpoint, fastest, parts, peak_gigabytes, timed
from scipy import special, stats

import bayesmacro as bm
from bayesmacro.core.estimation import search
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.inference import smc
from bayesmacro.inference.evidence import from_runs
from bayesmacro.models.threshold import specification
from bayesmacro.models.threshold.classical import statistics

MACRO = bm.datasets.us_macro()
GROWTH, INFLATION = bm.growth(MACRO["realgdp"], 400), bm.growth(MACRO["cpi"], 400)
# The effect that is absent, the model that holds, and its coefficients.
NULLS = {
    "threshold, mild asymmetry": ("threshold", "sign", (3, 3, 0.5, 0.2, -0.2, 0.2)),
    "threshold, strong asymmetry": ("threshold", "sign", (3, 3, 0.8, -0.2, -0.5, 0.6)),
    "symmetry": ("sign", "threshold", (3, 3, 4, 0.2, 0.6, 0.2, -0.3)),
}


def scalar_filter(y, switch, mu, sigma, threshold, ar, ma):
    """Run the filter on Python floats, reduced by hand to its scalar recursion."""
    deviation = shock = uncertainty = total = 0.0
    for value, level in zip(y, switch, strict=True):
        regime = 2 * (level < threshold) + (shock < 0)
        variance = 1 + ma[regime] ** 2 * uncertainty
        error = value - mu - ar[regime] * deviation - ma[regime] * shock
        deviation, shock, uncertainty = value - mu, error / variance, 1 - 1 / variance
        total -= 0.5 * (math.log(2 * math.pi * sigma**2 * variance) + error * shock / sigma**2)
    return total


def matrix_filter(y, switch, mu, sigma, threshold, ar, ma):
    """Run the filter as the paper's appendix writes it, with 2 x 2 matrices."""
    state, covariance, noise, total = np.zeros(2), np.zeros((2, 2)), np.full((2, 2), sigma**2), 0.0
    for value, level in zip(y, switch, strict=True):
        regime = 2 * (level < threshold) + (state[1] < 0)
        transition = np.array([[ar[regime], ma[regime]], [0, 0]])
        state, covariance = transition @ state, transition @ covariance @ transition.T + noise
        error, variance = value - mu - state[0], covariance[0, 0]
        gain = covariance[0] / variance
        state, covariance = state + gain * error, covariance - np.outer(gain, covariance[0])
        total -= 0.5 * (math.log(2 * math.pi * variance) + error**2 / variance)
    return total


def speed():
    model = bm.ThresholdARMA(GROWTH[-143:], INFLATION, initial="zero")
    theta = model.sample_prior(12_800, seed=0).to_numpy()
    y, switch = model.y.tolist(), INFLATION.shift()[-143:].tolist()
    batched = fastest(lambda: model.contract.program.totals(theta)) / len(theta)
    for function in (matrix_filter, scalar_filter):

        def plain(function=function):
            return [
                function(y, switch, *row[:3], row[3:7], row[7:]) for row in theta[:200].tolist()
            ]

        np.testing.assert_allclose(plain(), model.contract.program.totals(theta[:200]))
        print(f"{function.__name__} / batched: {fastest(plain) / 200 / batched:.0f}")


def bootstrap_test():
    fit = bm.ThresholdARMA(GROWTH[-143:], INFLATION, initial="zero").fit()
    seconds, test = timed(fit.threshold_test)
    print(f"{test}\nThe test took {seconds:.0f} s and {peak_gigabytes():.2f} GB")


def agreement(seeds=3):
    for initial in ("stationary", "zero"):
        model = bm.ThresholdARMA(GROWTH[1:], INFLATION, initial=initial)
        print(initial, [round(model.fit(seed=seed).loglike, 2) for seed in range(seeds)])


def under_the_null(effect, regimes, truth, number, rng):
    world = bm.ThresholdARMA(GROWTH[-143:], INFLATION, regimes=regimes)
    y = world.simulate(dict(zip(world.param_names, truth, strict=True)), seed=rng)
    model = bm.ThresholdARMA(y, INFLATION)
    null, full = (
        m.fit(starts=m.contract.estimation.resampling_starts, seed=rng)
        for m in (specification.without(model, effect), model)
    )
    statistic = max(2 * (full.loglike - null.loglike), 0)
    resampled = search.likelihood_ratios(null, full, 1, seed=rng).results["statistic"][0]
    if effect == "threshold":
        paper = np.mean(statistics(null, model, 499, rng) >= statistic)
    else:
        paper = stats.chi2.sf(statistic, 4)
    return {"statistic": statistic, "resampled": resampled, "paper": paper}


def size(replications=200):
    """Rejection rates. The bootstrap's rank each statistic among one resample of every sample."""
    for name, null in NULLS.items():
        task = functools.partial(under_the_null, *null)
        results = bm.replicate(task, replications, seed=1, label="Size").results
        rates = {
            level: {
                "bootstrap": np.mean(
                    results["statistic"] > results["resampled"].quantile(1 - level)
                ),
                "the paper's": np.mean(results["paper"] < level),
            }
            for level in (0.05, 0.1)
        }
        print(f"{name}, {len(results)} samples\n{pd.DataFrame(rates).round(3)}", flush=True)


def with_a_threshold(regimes, coefficients, number, rng):
    world, level = bm.ThresholdARMA(GROWTH[-143:], INFLATION, regimes=regimes), 4
    truth = (3, 3, level, *coefficients)
    y = world.simulate(dict(zip(world.param_names, truth, strict=True)), seed=rng)
    fit = world.rebuild(y=y).fit(seed=number)
    profile, switch = fit.threshold_profile(), INFLATION.shift()[-143:]
    (own,) = (cell for cell in profile.index if (switch >= cell).equals(switch >= level))
    return {
        "statistic": 2 * (profile.max() - profile[own]),
        "resampled": [
            fit.threshold_set(replications=1, seed=rng).attrs["critical_value"] for _ in range(3)
        ],
    }


def coverage(regimes, coefficients, replications):
    """How often `threshold_set` holds the truth, pooling three resamples of every sample."""
    task = functools.partial(with_a_threshold, regimes, coefficients)
    done = bm.replicate(task, replications, seed=1, checkpoint=checkpoint(f"sets {regimes}"))
    statistic, resampled = done.results["statistic"], np.concatenate(done.results["resampled"])
    rates = {
        level: {
            "bootstrap": np.mean(statistic <= np.quantile(resampled, level)),
            "asymptotic": np.mean(statistic <= -2 * np.log(1 - np.sqrt(level))),
        }
        for level in (0.9, 0.95)
    }
    print(f"{len(statistic)} samples, {len(done.failures)} failed\n{pd.DataFrame(rates).round(3)}")


def set_coverage(replications=40):
    coverage("both", (-0.2, 0.2, 0.7, 0.5, 0.2, 0.2, -0.1, -0.3), replications)


def two_regime_sets(replications=40):
    coverage("threshold", (0.0, 0.6, 0.2, -0.2), replications)


def one_interval(number, rng):
    world = designs.threshold()
    truth = world.sample_prior(1, seed=rng).iloc[0]
    fit = world.rebuild(y=world.simulate(truth, seed=rng)).fit(starts=256, seed=number)
    # The farthest of 19 resamples bounds a symmetric 95% interval.
    fit.bootstrap(19, seed=rng)
    return truth.between(*fit.conf_int().to_numpy().T).to_dict()


def intervals(replications=50):
    """How often the 95% bootstrap intervals cover parameters that are drawn from a prior."""
    covered = bm.replicate(one_interval, replications, seed=1).results.astype(float)
    print(covered.mean().round(2).to_dict(), f"mean {covered.mean(axis=None):.3f}")


def evidence(runs=200):
    """Compare ways of combining SMC's two paths with an average over two million prior draws."""
    fixed = {"mu": 3, "sigma": 3.2}
    model = bm.ThresholdARMA(GROWTH[-143:], INFLATION, regimes="sign", fixed=fixed)
    (target, _), rng = posterior_target(model.contract), np.random.default_rng(1)
    _, likelihood = target.evaluate(target.draw_prior(2_000_000, rng))
    exact = special.logsumexp(likelihood) - np.log(len(likelihood))
    print(f"Brute force: {exact:.3f}, se {stats.sem(np.exp(likelihood - exact)):.3f}")
    paths = np.array([smc.run(target, 200, rng, lambda _: None).log_evidence for _ in range(runs)])
    fours = np.split(paths - exact, runs // 4)
    for name, combine in (("the larger", lambda four: four.max(axis=1)), ("weighed", np.array)):
        estimates = [from_runs(combine(four)) for four in fours]
        ratios, stated = np.exp(estimates), np.mean([own.std_error**2 for own in estimates]) ** 0.5
        print(
            f"{name}: evidence over the truth {ratios.mean():.3f}, se {stats.sem(ratios):.3f}; "
            f"sd of its log {np.std(estimates):.3f}, stated error {stated:.3f}"
        )


if __name__ == "__main__":
    parts(
        speed, bootstrap_test, agreement, size, set_coverage, two_regime_sets, intervals, evidence
    )
