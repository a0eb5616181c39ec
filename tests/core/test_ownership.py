"""A result owns its inputs: the user's later edits change nothing."""

import jax.numpy as jnp
import numpy as np
import pytest

import bayesmacro as bm


def lagged(weights):
    class Lagged(bm.RecursiveModel):
        def parameters(self, y):
            return [bm.Parameter("mu", bm.Prior("Normal", mu=0, sigma=1))]

        def start(self, p):
            return jnp.zeros(2)

        def predict(self, p, state, x):
            return bm.laws.Normal(p["mu"] + state @ weights, 1.0)

        def update(self, p, state, y, x):
            return jnp.array([y, state[0]])

    return Lagged


def test_a_model_keeps_the_array_that_it_was_built_with(gdp):
    weights = np.array([0.1, 0.1])
    model = lagged(weights)(gdp)
    weights[:] = 0.4
    exact = (gdp - 0.1 * gdp.shift(1, fill_value=0) - 0.1 * gdp.shift(2, fill_value=0)).mean()
    assert model.fit().params["mu"] == pytest.approx(exact, abs=1e-4)
    with pytest.raises(bm.InputError, match="has changed since"):
        bm.backtest(model, gdp.index[-1])


def test_a_forecast_keeps_its_data(gdp):
    y = gdp.copy()
    forecast = bm.ARMA(y, (1, 0)).fit().forecast(2)
    y.iloc[-2:] = 9.0
    levels = forecast.to("level")
    np.testing.assert_allclose(levels.history, bm.datasets.us_gdp()[1:])
