"""Read, fit, save, load and print the help, under the oldest versions that are allowed."""

import subprocess
import sys

import bayesmacro as bm

bm.datasets.us_macro().to_csv("macro.csv")
y = bm.growth(bm.read_series("macro.csv", "realgdp"), scale=100)
model = bm.ARMA(y, (1, 0))
for fit in (model.fit(), model.sample(seed=1)):
    fit.save("fit.nc")
    assert bm.load("fit.nc").forecast(2).mean.equals(fit.forecast(2).mean)
assert model.pymc().observed_RVs
for words in (["--help"], ["forecast", "--help"]):
    shown = subprocess.check_output([sys.executable, "-m", "bayesmacro", *words], text=True)
    assert "Usage" in shown
