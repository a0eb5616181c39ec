"""Models as users write them. The Markov-switching one is read from the manual."""

import re
from pathlib import Path

import jax.numpy as jnp

import bayesmacro as bm

PAGE = (Path(__file__).parents[1] / "docs" / "own-model.md").read_text()
EXAMPLE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0]


def markov_switching():
    """Define the class afresh, as running a notebook's cell does."""
    namespace = {"__name__": "__main__"}
    exec(EXAMPLE, namespace)
    return namespace["MarkovSwitching"]


class Smoothed(bm.RecursiveModel):
    """Normal growth, whose variance is a weighted average of past squared errors."""

    def parameters(self, y):
        return [
            bm.Parameter("mu", bm.Prior("Normal", mu=y.mean(), sigma=y.std())),
            bm.Parameter("first_sd", bm.Prior("HalfNormal", sigma=2 * y.std()), lower=0),
            bm.Parameter("memory", bm.Prior("Beta", alpha=8, beta=2), lower=0, upper=1),
        ]

    def start(self, p):
        return p["first_sd"] ** 2

    def predict(self, p, variance, x):
        return bm.laws.Normal(p["mu"], jnp.sqrt(variance))

    def update(self, p, variance, y, x):
        return p["memory"] * variance + (1 - p["memory"]) * (y - p["mu"]) ** 2


class AR1(bm.RecursiveModel):
    """A Gaussian AR(1) around `mu`, plus the sum of any predictors, starting from the mean."""

    def parameters(self, y):
        return [
            bm.Parameter("mu", bm.Prior("Normal", mu=y.mean(), sigma=2 * y.std())),
            bm.Parameter("sigma", bm.Prior("HalfNormal", sigma=2 * y.std())),
            bm.Parameter("ar1", bm.Prior("Uniform", lower=-1, upper=1)),
        ]

    def start(self, p):
        return 0

    def predict(self, p, gap, x):
        return bm.laws.Normal(p["mu"] + x.sum() + p["ar1"] * gap, p["sigma"])

    def update(self, p, gap, y, x):
        return y - p["mu"] - x.sum()

    def skip(self, p, gap, x):
        return p["ar1"] * gap


class Logistic(bm.laws.Law):
    """A distribution with a density and a cdf, and nothing else. `power` skews it."""

    mu = bm.laws.location()
    s = bm.laws.scale()
    power = bm.laws.shape(bm.Prior("LogNormal", mu=0, sigma=0.5), lower=0)

    def logpdf(self, x):
        z = (x - self.mu) / self.s
        return jnp.log(self.power / self.s) - z - (self.power + 1) * jnp.logaddexp(0, -z)

    def cdf(self, x):
        return jnp.exp(-self.power * jnp.logaddexp(0, -(x - self.mu) / self.s))
