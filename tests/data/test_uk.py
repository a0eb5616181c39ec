import pytest

import bayesmacro as bm


def test_uk_data_include_2020_and_their_revisions():
    gdp, vintages = bm.datasets.uk_gdp(), bm.datasets.uk_vintages()
    growth = bm.growth(gdp, 100)
    assert (str(growth.idxmin().date()), growth.min() < -20) == ("2020-04-01", True)
    assert vintages.as_of("2100").tolist() == gdp.tolist()
    assert len(vintages.vintages) >= 90
    assert 3 < bm.datasets.uk_macro()["unemployment"].min() < 4


def test_the_banks_forecasts_line_up_with_the_outcomes():
    table = bm.datasets.bank_of_england_forecasts().query("horizon >= 1")
    outcomes = bm.datasets.uk_vintages().growth(100).release(1)
    nowcasts = table.query("horizon == 1").set_index("date")["point"]
    assert nowcasts.corr(outcomes) > 0.9
    assert nowcasts["2020-04-01"] < -20


def test_without_the_package_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(bm.InputError, match="pip install"):
        bm.datasets.uk_gdp()
