import pickle

import pandas as pd
import pytest

import bayesmacro as bm

# pandas 3.1 deprecates quarter labels on dates, and users still write them.
pytestmark = pytest.mark.filterwarnings("ignore:Parsing .* as a quarterly string")


def test_every_index_that_comes_back_is_sliced_by_calendar_quarters(tmp_path):
    gdp = bm.datasets.us_gdp()
    own = pd.Series(gdp.to_numpy(), pd.date_range("1959", periods=len(gdp), freq="QS"))
    pd.DataFrame({"whole": own, "ragged": own[:-3]}).to_csv(tmp_path / "x.csv")
    table = bm.read_table(tmp_path / "x.csv")
    fit = bm.ARMA(bm.growth(own), (1, 0)).fit()
    fit.save(tmp_path / "fit.nc")
    results = [
        gdp,
        pickle.loads(pickle.dumps(gdp)),
        table,
        bm.growth(table),
        fit.model.y,
        fit.forecast(1).to("level").history,
        bm.load(tmp_path / "fit.nc").model.y,
    ]
    for result in results:
        assert result.loc[:"2008Q4"].index[-1] == pd.Timestamp("2008-10-01")
    assert gdp.index.shift(1)[-1] == pd.Timestamp("2009-10-01")
    assert (own.index.freqstr, gdp.index.freq) == ("QS-JAN", own.index.freq)
