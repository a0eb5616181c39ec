import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm

HOSTILE = r"<script>$\frac{&_%$"


def test_compare_holds_each_fits_own_numbers(arma22):
    mle, post = arma22
    table = bm.compare(mle, post, level=0.9)
    assert list(table.index) == mle.model.param_names
    upper = mle.params + 1.644854 * mle.std_errors
    upper["sigma"] = mle.params["sigma"] * np.exp(upper["sigma"] / mle.params["sigma"] - 1)
    upper["ma2"] = min(upper["ma2"], 1)
    np.testing.assert_allclose(table["mle_upper"], upper, rtol=1e-5)
    np.testing.assert_allclose(table["post_lower"], post.draws.quantile(0.05))
    row = bm.compare(mle, post, derived=True).loc["persistence"]
    draws = post.draws.eval("(1 + ma1 + ma2) / (1 - ar1 - ar2)")
    assert row["post_median"] == pytest.approx(draws.median())
    assert row[["post_mean", "post_sd"]].isna().all()
    assert "mle2_se" in bm.compare(mle, mle)
    with pytest.raises(bm.InputError, match="results of"):
        bm.compare(mle.model)


def test_users_text_stays_text(gdp):
    exog = pd.DataFrame({HOSTILE: np.sin(np.arange(202))}, gdp.index)
    fit = bm.ARMA(gdp.rename(HOSTILE), (1, 0), exog).fit()
    forecast = fit.forecast(2, exog=[0, 0])
    assert "<script>" not in fit._repr_html_() + forecast._repr_html_()
    for latex in (bm.compare(fit).to_latex(), bm.to_latex(fit.summary(), caption=HOSTILE)):
        assert r"\textless{}script\textgreater{}\$\textbackslash{}frac\{\&\_\%\$" in latex
        assert r"\frac" not in latex
    # Drawing would fail if matplotlib parsed the name as mathematics.
    forecast.plot().figure.canvas.draw()
    bm.plots.compare(fit).canvas.draw()


def test_plots_show_the_results(arma22):
    forecast = arma22[1].forecast(8)
    median = forecast.plot().lines[0].get_ydata()
    np.testing.assert_allclose(median[1:], forecast.quantile(0.5))
    lines = bm.plots.impulse_response(*arma22, horizon=5).lines
    np.testing.assert_allclose(lines[1].get_ydata(), arma22[1].impulse_response(5)["estimate"])
    titles = [ax.get_title("left") for ax in bm.plots.compare(*arma22).axes]
    assert titles == [*arma22[0].params.index, "persistence"]


def test_a_predictive_check_places_the_data_among_the_simulations():
    replicas = pd.DataFrame(np.arange(10.0) + np.array([[0], [0], [100]]))
    figure = bm.plots.predictive_check([6.5, 6.5, np.nan], replicas, {HOSTILE: pd.Series.mean})
    figure.canvas.draw()
    (ax,) = figure.axes
    assert (ax.lines[0].get_xdata()[0], ax.get_xlabel()[:3]) == (6.5, "30%")
    with pytest.raises(bm.InputError, match="a row for each"):
        bm.plots.predictive_check([1.0, 2.0], replicas)
