import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import bayesmacro as bm
from bayesmacro.errors import muted


@pytest.fixture
def saved(ar1, tmp_path):
    ar1.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_both_kinds_come_back_whole(arma22, tmp_path):
    for fit in arma22:
        fit.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc")
        assert (type(loaded), repr(loaded)) == (type(fit), repr(fit))
        assert loaded.model.priors == fit.model.priors
        pd.testing.assert_series_equal(loaded.model.y, fit.model.y)
        pd.testing.assert_frame_equal(
            loaded.forecast(3).levels(5).paths, fit.forecast(3).levels(5).paths
        )
    assert loaded.log_evidence().std_error == fit.log_evidence().std_error
    assert xarray.load_dataset(tmp_path / "fit.nc", engine="h5netcdf")["draws"].shape == (
        4,
        1000,
        6,
    )


def test_a_loaded_fit_forecasts_in_a_new_process(ar1, saved, python):
    printed = python(
        f"import bayesmacro as bm; print(bm.load({str(saved)!r}).forecast(2).mean.sum())"
    )
    assert float(printed) == pytest.approx(ar1.forecast(2).mean.sum(), rel=1e-12)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1990Q1", periods=40, freq="Q-MAR"),
        pd.date_range("1990", periods=40, freq="ME", tz="Europe/Paris"),
        pd.RangeIndex(40),
    ],
)
def test_indexes_regressors_priors_and_warnings_survive(gdp, index, tmp_path):
    y = pd.Series(gdp.to_numpy()[:40], index)
    exog = pd.DataFrame({"a/b é": np.sin(np.arange(40))}, index)
    prior = {"mu": bm.Prior("StudentT", nu=3, mu=0, sigma=1)}
    with muted():
        fit = bm.ARMA(y, (1, 0), exog, fixed={"sigma": 1}, priors=prior).sample(
            20, method="smc", seed=1
        )
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bm.ConvergenceWarning):
        loaded = bm.load(tmp_path / "fit.nc")
    assert (loaded.warnings, loaded.model.priors) == (fit.warnings, fit.model.priors)
    pd.testing.assert_series_equal(
        loaded.forecast(1, exog=[1]).mean, fit.forecast(1, exog=[1]).mean
    )


def test_damage_is_named(saved):
    whole = saved.read_bytes()
    with h5py.File(saved, "r+") as file:
        file["estimate"][0] += 1
    for content in (saved.read_bytes(), whole[: len(whole) // 2], b"", b"date,y\n"):
        saved.write_bytes(content)
        with pytest.raises(bm.InputError, match="damaged or is not a fit"):
            bm.load(saved)
    with pytest.raises(bm.InputError, match="no file"):
        bm.load(saved.with_name("absent.nc"))


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesmacro_format"] = [99]
    with pytest.raises(bm.InputError, match="format 99.*Upgrade"):
        bm.load(saved)


def test_a_fit_saved_under_h5netcdf_1_6_loads(ar1, saved):
    with h5py.File(saved, "r+") as file:
        # That release writes a scalar, where later ones write an array.
        file.attrs["bayesmacro_format"] = 1
    assert bm.load(saved).params.equals(ar1.params)


def test_a_failed_save_leaves_the_old_file(ar1, saved, monkeypatch):
    def full(*args, **kwargs):
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr("h5netcdf.File.create_variable", full)
    with pytest.raises(OSError, match="disk full"):
        ar1.save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def test_every_kind_of_result_pickles(ar1, arma22, gdp):
    levels = np.log(bm.datasets.us_gdp())
    methods = [
        "difference",
        "moving-average",
        "hp",
        "baxter-king",
        "beveridge-nelson",
        "heteroscedasticity",
    ]
    for result in [bm.filters.detrend(levels, method) for method in methods]:
        assert pickle.loads(pickle.dumps(result)).gain(0.3) == result.gain(0.3)
    results = [
        *arma22,
        arma22[1].log_evidence(),
        bm.compare(*arma22),
        bm.lr_test(ar1, bm.ARMA(gdp, (2, 0)).fit()),
        bm.pool(
            [ar1.forecast(2), bm.ARGARCH(gdp, 1, "normal", "constant").fit().forecast(2)]
        ).levels(5),
        bm.backtest(ar1.model, "2009"),
        bm.filters.moving_filter(gdp),
        ar1.bootstrap(3),
        bm.laws.Laplace(mu=0, scale=1),
        bm.VolatilityGroups(gdp, 2, "normal", window=15),
        bm.arma_order_posterior(gdp, (0, 0), trend_stationary=0, seed=1),
    ]
    for result in results:
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
