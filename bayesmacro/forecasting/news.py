"""Account for the change in a forecast: its releases, revisions, judgement and re-estimation."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json
from bayesmacro.errors import InputError

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast

COLUMNS = ["indicator", "period", "kind", "expected", "actual", "impact"]
#: Gives the rows for the data, from the later baseline, the earlier one and a period's name.
Explain = Callable[["Forecast", "Forecast", str], list[dict[str, Json]]]


def table(later: "Forecast", earlier: "Forecast", period: object, explain: Explain) -> pd.DataFrame:
    """Return the rows of `explain`, and then those that make up the whole change."""
    if not hasattr(earlier, "models"):
        raise InputError(
            "news compares two results of bm.forecast or bm.nowcast. Pass the earlier."
        )
    if (later.units, later.history.name) != (earlier.units, earlier.history.name):
        raise InputError("The forecasts are of different series or units. Compare like with like.")
    shared = [name for name in later.periods if name in earlier.periods]
    if not shared:
        raise InputError(
            f"This forecast starts in {later.periods[0]}, and the earlier one covers only "
            f"{checks.listing(earlier.periods)}. Give that a longer horizon, or swap the two."
        )
    name = checks.choice("period", shared[0] if period is None else str(period), shared)
    baselines = [earlier.baseline or earlier, later.baseline or later]
    rows = explain(baselines[1], baselines[0], name)
    first, last, *judged = centres([*baselines, earlier, later], name)
    rest = {"re-estimation": last - first - sum(row["impact"] for row in rows)}
    if baselines != [earlier, later]:
        rest = {"judgement": judged[1] - judged[0] - (last - first), **rest}
    rows += [{"indicator": "", "period": "", "kind": k, "impact": x} for k, x in rest.items()]
    return pd.DataFrame(rows, columns=COLUMNS)


def centres(forecasts: Sequence["Forecast"], period: str) -> Array:
    """Return the forecasts' means in a period, or their medians if any has no mean."""
    pairs = [(forecast, forecast.periods.index(period)) for forecast in forecasts]
    means = np.array([forecast.prediction.law.mean()[row] for forecast, row in pairs])
    bands = np.array([forecast.quantile([0.05, 0.95]).iloc[row] for forecast, row in pairs])
    slack = 1e-9 * np.abs(bands).max()
    if ((bands[:, 0] - slack <= means) & (means <= bands[:, 1] + slack)).all():
        return means
    return np.array([forecast.quantile(0.5).iloc[row] for forecast, row in pairs])
