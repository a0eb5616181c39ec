import functools

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.errors import warn

GOOD = {"mu": 0.5, "sigma": 1.0, "ar1": 0.3, "ar2": 0.1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: 0 * y + 0.1, "constant"),
        (lambda y: y[:4], "too short"),
        (lambda y: y * np.nan, "too short"),
        (lambda y: y[:0], "empty"),
        (lambda y: y.mask(y.index == "1970", np.inf), "infinite at 1970-01-01"),
        (lambda y: y.astype(object).mask(y.index == "1970", "n/a"), "not numeric at 1970-01-01"),
        (lambda y: y + 1j, "real numbers"),
        (lambda y: pd.concat([y, y[3:4]]), "duplicate dates: 1960-01-01"),
        (lambda y: pd.concat([y, y], axis=1), "2 columns"),
        (lambda y: "gdp.csv", "read_series"),
    ],
)
def test_bad_data(gdp, change, message):
    with pytest.raises(bm.InputError, match=message):
        bm.ARMA(change(gdp), (1, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": (1, 1, 1)}, r"must be \(p, q\)"),
        ({"order": (-1, 0)}, "limits"),
        ({"order": (1.5, 0)}, "whole number"),
        ({"order": (10**6, 0)}, "limits"),
        ({"fixed": {"sigm": 1}}, "Did you mean 'sigma'"),
        ({"fixed": {"sigma": 0}}, "above 0"),
        ({"fixed": {"mu": np.nan}}, "finite"),
        ({"fixed": {"ar1": 0.9, "ar2": 0.5}}, "stationary"),
        ({"fixed": {"ar1": 0.1, "ar_pacf2": 0.5}}, "two ways"),
        ({"priors": {"mu": "flat"}}, "bm.Prior"),
        ({"priors": {"sigma": bm.Prior("Uniform", lower=-2, upper=-1)}}, "no weight"),
        ({"fixed": {"mu": 0}, "priors": {"mu": bm.Prior("Normal", mu=0, sigma=1)}}, "Remove one"),
        ({"exog": np.ones(202)}, "constant"),
        ({"exog": np.arange(10)}, "10 values"),
        ({"exog": np.outer(np.arange(202), [1, 2])}, "x1, x2 are collinear"),
        ({"exog": np.r_[np.nan, np.arange(201)]}, "missing at 1959-04-01"),
        ({"exog": pd.DataFrame({"sigma": np.arange(202)})}, "Rename"),
    ],
)
def test_bad_specification(gdp, arguments, message):
    with pytest.raises(bm.InputError, match=message):
        bm.ARMA(gdp, **{"order": (2, 0), **arguments})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.loglike({"mu": 0}), "lacks sigma, ar1, ar2"),
        (lambda m: m.loglike({**GOOD, "ma1": 0}), "Unknown parameter"),
        (lambda m: m.loglike({**GOOD, "ar1": 1.5}), "stationary"),
        (lambda m: m.simulate({**GOOD, "sigma": -1}), "above 0"),
        (lambda m: m.fit("gmm"), "Choose from mle"),
        (lambda m: m.fit(seed=-1), "seed"),
        (lambda m: m.sample(draws=10**9), "limits"),
        (lambda m: m.sample(method="gibbs"), "auto, nuts, smc"),
        (lambda m: m.fit().forecast(0), "horizon"),
        (lambda m: m.fit().forecast(2, exog=[1, 2]), "takes no exog"),
        (lambda m: m.fit().conf_int(0.05), "pass 0.95"),
        (lambda m: m.with_unit_root(), "MA term"),
        (lambda m: m.rebuild(fixed={"ar1": 2.5}).fit(), "stationary"),
        (lambda m: m.rebuild(fixed={"mu": 0}).loglike(GOOD), "fixed at 0"),
    ],
)
def test_bad_calls(gdp, call, message):
    with pytest.raises(bm.InputError, match=message):
        call(bm.ARMA(gdp, (2, 0)))


def test_reversed_dates_are_sorted_and_a_skipped_quarter_is_missing(gdp):
    assert bm.ARMA(gdp[::-1], (2, 0)).loglike(GOOD) == bm.ARMA(gdp, (2, 0)).loglike(GOOD)
    with pytest.warns(bm.DataWarning, match="skips 1970-01-01"):
        skipped = bm.ARMA(gdp.drop("1970-01-01"), (2, 0))
    assert skipped.loglike(GOOD) == bm.ARMA(gdp.mask(gdp.index == "1970"), (2, 0)).loglike(GOOD)


@pytest.mark.parametrize("transform", [lambda x: x, np.log, lambda x: x[:40]])
def test_levels_draw_a_warning(transform):
    with pytest.warns(bm.DataWarning, match="looks like levels") as caught:
        bm.ARMA(transform(bm.datasets.us_gdp()), (1, 0))
    assert caught[0].filename == __file__


def test_a_warning_points_at_the_users_line_even_through_a_cached_property():
    class Late(bm.DataWarning):
        record = functools.cached_property(warn)

    for action in (lambda: Late("late").record, lambda: bm.ARMA(bm.datasets.us_gdp(), (1, 0))):
        with pytest.warns(bm.DataWarning) as caught:
            action()
        assert caught[0].filename == __file__
