import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from bayesmacro.inference import diagnostics, evidence, nuts, smc
from bayesmacro.inference.optimize import minimize
from bayesmacro.inference.proposal import TMixture
from bayesmacro.inference.target import Target


def two_modes(point, centres):
    """A N(0, 9) prior, and a likelihood that is a 0.2 / 0.8 mixture with sd 0.2."""
    parts = jax.scipy.stats.norm.logpdf(point, centres, 0.2).sum(axis=1)
    prior = jax.scipy.stats.norm.logpdf(point, 0, 3).sum()
    return prior, jax.nn.logsumexp(parts + jnp.log(jnp.array([0.2, 0.8])))


def make(centres):
    exact = stats.norm.logpdf(centres[0], 0, np.hypot(3, 0.2)).sum()
    return Target(two_modes, centres, lambda n, rng: rng.normal(0, 3, (n, 3)), 8), exact


def test_smc_weighs_separate_modes_and_finds_the_evidence():
    target, exact = make(np.array([[-2.0, 2, -2], [2, -2, 2]]))
    rngs = np.random.default_rng(0).spawn(8)
    runs = [smc.run(target, 2000, rng, lambda amount: None) for rng in rngs]
    estimate = evidence.from_runs([run.log_evidence for run in runs])
    assert np.mean([run.particles[:, 0] > 0 for run in runs]) == pytest.approx(0.8, abs=0.015)
    assert estimate.std_error < 0.05
    assert abs(estimate - exact) < 4 * estimate.std_error


def normal_mean(point, y):
    terms = jax.scipy.stats.norm.logpdf(y, point[0], 1)
    return jax.scipy.stats.norm.logpdf(point[0], 0, 3), jnp.nansum(terms)


def in_order(target, count, rng, advance):
    path = smc._add_periods(target.draw_prior(count, rng), target, rng, advance)
    return smc.Run(path.population.points, path.log_evidence, path.finished)


# Adding periods alone lags behind a huge outlier, so there tempering must take over.
@pytest.mark.parametrize(("sampler", "outlier"), [(in_order, 10), (smc.run, 60)])
def test_smc_by_periods_matches_a_dense_normal(sampler, outlier):
    y = np.random.default_rng(0).normal(1, 1, 40)
    y[10], y[-1] = np.nan, outlier
    target = Target(
        normal_mean,
        y,
        lambda n, rng: rng.normal(0, 3, (n, 1)),
        8,
        len(y),
        lambda count: np.where(np.arange(len(y)) < count, y, np.nan),
    )
    steps = []
    runs = [sampler(target, 1000, rng, steps.append) for rng in np.random.default_rng(0).spawn(8)]
    seen, draws = np.delete(y, 10), np.concatenate([run.particles for run in runs])
    estimate = evidence.from_runs([run.log_evidence for run in runs])
    assert estimate.std_error < 0.1
    exact = stats.multivariate_normal(cov=9 + np.eye(39)).logpdf(seen)
    assert abs(estimate - exact) < 4 * estimate.std_error
    precision = 39 + 1 / 9
    assert draws.mean() == pytest.approx(seen.sum() / precision, abs=0.01)
    assert draws.std() == pytest.approx(precision**-0.5, rel=0.04)
    assert sum(steps) == pytest.approx(8)


def test_two_paths_combine_without_bias_and_a_failed_one_is_left_out():
    paths = np.random.default_rng(0).normal(-0.125, 0.5, (1500, 4, 2))
    ratios = np.exp([evidence.from_runs(runs) for runs in paths])
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios) < 0.03
    assert np.exp(paths.max(axis=2)).mean() > 1.2
    for loss in (-50, -np.inf):
        lagging = evidence.from_runs(paths[0] + [0, loss])
        assert lagging == pytest.approx(evidence.from_runs(paths[0, :, 0]))


def test_nuts_and_bridge_sampling_on_a_normal_posterior():
    target, exact = make(np.ones((2, 3)))
    rng = np.random.default_rng(0)
    start = nuts.laplace(target, [np.zeros(3)])
    runs = [nuts.run(target, start, 1010, 200, 0.8, r, lambda amount: None) for r in rng.spawn(4)]
    chains = np.stack([run.points for run in runs])
    variance = 1 / (1 / 9 + 1 / 0.04)
    assert chains.shape == (4, 1010, 3)
    np.testing.assert_allclose(chains.mean(axis=(0, 1)), variance / 0.04, atol=0.015)
    np.testing.assert_allclose(chains.var(axis=(0, 1)), variance, rtol=0.12)
    estimate = evidence.bridge(target, chains, rng)
    assert estimate.std_error < 0.02
    assert abs(estimate - exact) < 4 * estimate.std_error


def test_the_proposal_density_is_a_mixture_of_t_laws():
    rng = np.random.default_rng(0)
    mixture = TMixture.fit(rng.exponential(size=(500, 2)), rng)
    points = mixture.draw(5, rng)
    parts = zip(mixture.weights, mixture.centres, mixture.factors, strict=True)
    expected = sum(w * stats.multivariate_t(c, f @ f.T, df=7).pdf(points) for w, c, f in parts)
    np.testing.assert_allclose(np.exp(mixture.logpdf(points)), expected)


@pytest.mark.parametrize("most", [1, 4])
def test_a_rough_proposal_draws_from_its_density_far_from_zero(most):
    rng = np.random.default_rng(0)
    units = np.array([1e-9, 1.0, 1e9])
    sample = units * (1e6 + rng.exponential(size=(2000, 3)).cumsum(axis=1))
    rough = TMixture.fit(sample, rng, most, rough=True)
    points = rough.draw(50_000, rng)
    exact = TMixture(rough.weights, rough.centres, rough.factors)
    np.testing.assert_allclose(rough.logpdf(points), exact.logpdf(points), 0, 1e-4)

    direction = np.array([1.0, -2.0, 1.0]) / units
    centres = rough.centres @ direction
    scales = np.linalg.norm(direction @ rough.factors, axis=1)
    pits = stats.t.cdf((points @ direction)[:, None], 7, centres, scales) @ rough.weights
    assert stats.kstest(pits, "uniform").pvalue > 0.001


@pytest.mark.float64
@pytest.mark.parametrize("top", [2.0, 0.5])
def test_bounded_bfgs_agrees_with_scipy(top):
    def rosenbrock(x):
        return jnp.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    lower, upper, start = np.full(3, -2.0), np.array([2, top, 2]), np.array([-0.5, 0.2, 0.3])
    found = minimize(rosenbrock, start, lower, upper, 500)
    bounds = optimize.Bounds(lower, upper)
    expected = optimize.minimize(rosenbrock, start, bounds=bounds, tol=1e-14)
    np.testing.assert_allclose(found.point, expected.x, atol=1e-5)


def test_diagnostics_object_to_separated_or_stuck_chains():
    good = np.random.default_rng(0).normal(size=(4, 1000))
    assert diagnostics.problems(diagnostics.table({"a": 1e-20 * good})) == []
    for bad in (good + np.arange(4)[:, None], np.ones((4, 1000))):
        assert len(diagnostics.problems(diagnostics.table({"a": good, "b": bad}))) == 2


def test_a_proposal_keeps_a_ridge_and_leaves_out_chance_correlations():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(400, 25))
    points[:, 1] = points[:, 0] + 0.1 * points[:, 1]
    (factor,) = TMixture.fit(points, rng, rough=True).factors
    covariance = factor @ factor.T
    sds = np.sqrt(covariance.diagonal())
    fitted, seen = covariance / np.outer(sds, sds), np.corrcoef(points.T)
    others = np.triu_indices(25, 2)
    np.testing.assert_allclose(sds, points.std(axis=0), rtol=0.01)
    assert fitted[0, 1] == pytest.approx(seen[0, 1], abs=0.002)
    assert np.abs(fitted[others]).mean() < np.abs(seen[others]).mean() / 3
