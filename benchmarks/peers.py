"""The same work in other libraries: pymc-extras, statsmodels and arch."""

import logging

import numpy as np
from common import timed

CHAINS = {"chains": 4, "cores": 2, "random_seed": 1, "progressbar": False}
EXTRAS = {
    "JAX and NumPyro": {"nuts_sampler": "numpyro", "backend": "jax"},
    "JAX and nutpie": {"nuts_sampler": "nutpie", "backend": "jax"},
    "defaults": {},
}


def extras_model(model):
    """Return pymc-extras' ARMA(2,2) with `model`'s data and priors."""
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace import BayesianSARIMAX

    y, priors = model.y, model.priors
    space = BayesianSARIMAX((2, 0, 2), exog_state_names=["mu"], verbose=False)
    with pm.Model(coords=space.coords) as result:
        pm.Data("exogenous_data", np.ones((len(y), 1)))
        pm.Normal("beta_exog", **priors["mu"].arguments, shape=1)
        pm.HalfNormal("sigma_state", **priors["sigma"].arguments)
        for kind, sign in (("ar", 1), ("ma", -1)):
            r = pm.Uniform(f"{kind}_pacf", -1, 1, shape=2)
            pm.Deterministic(f"{kind}_params", sign * pt.stack([r[0] * (1 - r[1]), r[1]]))
        space.build_statespace_graph(y.to_frame())
    return result


def pymc_extras(model, options):
    """Sample `extras_model`, 4 x 1,000 draws.

    The warm time is the one that the back end reports or, with NumPyro, what lies beyond a
    2-step run. With PyTensor 2, JAX cannot differentiate this model.
    """
    import arviz
    import pymc as pm
    import pymc.sampling.jax

    logging.disable(logging.WARNING)

    def sample(steps):
        with extras_model(model):
            return pm.sample(steps, tune=steps, **CHAINS, **options)

    cold, idata = timed(lambda: sample(1000))
    warm = idata.posterior.attrs.get("sampling_time", np.nan)
    if options.get("nuts_sampler") == "numpyro":
        warm = cold - timed(lambda: sample(2))[0]
    ess = arviz.ess(idata, var_names=["beta_exog", "sigma_state", "ar_params", "ma_params"])
    return {
        "cold": cold,
        "warm": float(warm),
        "ESS": min(float(values.min()) for values in ess.data_vars.values()),
        "mean of ar1": float(idata.posterior["ar_params"][..., 0].mean()),
    }


def arima_orders(y):
    """Return statsmodels' log likelihood for each order up to (3, 3), from its one start."""
    from statsmodels.tsa.arima.model import ARIMA

    return np.array([ARIMA(y, order=(p, 0, q)).fit().llf for p in range(4) for q in range(4)])


def garch_t_scores(seen, origin):
    """Return the AR(2)-GARCH-t's one-step log scores from `origin` on, fitted before it."""
    from arch import arch_model
    from scipy import stats

    model = arch_model(seen, mean="AR", lags=2, dist="t", rescale=False)
    fit = model.fit(last_obs=origin, disp="off")
    forecast, nu = fit.forecast(start=origin - 1), fit.params["nu"]
    mean, variance = (table.to_numpy()[:-1, 0] for table in (forecast.mean, forecast.variance))
    return stats.t.logpdf(seen[origin:], nu, mean, np.sqrt(variance * (nu - 2) / nu))
