"""What objects show in a notebook, and write to a workbook."""

import openpyxl
import pytest

import bayesmacro as bm

NAME = "=SUM(1)<script>$x$"


@pytest.fixture(scope="module")
def model(gdp):
    return bm.ARMA(gdp.rename(NAME), (1, 0), exog=None, fixed={"mu": 0.75})


def test_a_model_shows_its_equation_sample_and_priors(model):
    page = model._repr_html_()
    for part in (r"\sum_{i=1}^p", "1959Q2 to 2009Q3", "x 100", "HalfNormal", "fixed at 0.75"):
        assert part in page


def test_results_show_units_and_quarters_and_escape_names(model):
    fit = model.fit()
    hierarchy = bm.Hierarchical({NAME: model, "other": model})
    shown = {
        "2009Q4": fit.forecast(2),
        "2008Q1 to 2009Q3": bm.backtest(model, "2008"),
        "1959Q2 to 2009Q3": hierarchy,
        "2 series of ARMA": hierarchy.fit(),
    }
    for text, result in shown.items():
        page = result._repr_html_()
        assert (text in page, "x 100" in page, "<script>" in page) == (True, True, False), text


def test_a_workbook_has_numbers_and_keeps_text_as_text(model, tmp_path):
    forecast = model.fit().forecast(2)
    forecast.warnings.append("http://example.org")
    forecast.to_excel(tmp_path / "forecast.xlsx")
    book = openpyxl.load_workbook(tmp_path / "forecast.xlsx")
    period, *numbers = (cell.value for cell in book["forecast"][2])
    assert (period, numbers) == ("2009Q4", pytest.approx(forecast.risks().iloc[0].tolist()))
    assert {(cell.data_type, cell.hyperlink) for (cell,) in book["notes"]} == {("s", None)}
    with pytest.raises(bm.InputError, match="xlsx"):
        forecast.to_excel(tmp_path / "forecast.xls")
