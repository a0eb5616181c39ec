import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmacro as bm
from bayesmacro.data import marks, revisions
from bayesmacro.data.units import CHANGE, Units, in_common_use
from bayesmacro.data.vintages import in_units_of

QUARTERS = pd.date_range("2000", periods=40, freq="QS")
LEVELS = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0.01, 0.01, 40).cumsum()), QUARTERS)


@given(st.sampled_from(in_common_use(QUARTERS)), st.floats(0.5, 2), st.floats(0.5, 2))
def test_units_lead_from_levels_and_back_with_the_right_slope(units, level, base):
    assert units.level(units.between(level, base), base) == pytest.approx(level)
    rise = units.between(level + 1e-6, base) - units.between(level - 1e-6, base)
    assert units.slope(level, base) == pytest.approx(rise / 2e-6, rel=1e-5)


def test_a_slice_keeps_its_units_and_levels_and_arithmetic_loses_them():
    rate = LEVELS.round()
    changes = bm.change(rate)
    assert marks.units_of(changes[5:30]) == CHANGE
    np.testing.assert_array_equal(marks.read(changes[5:30]).levels, rate[5:31])
    assert [marks.units_of(x) for x in (2 * changes, changes.diff(), -changes)] == [None] * 3


def test_each_column_of_a_table_keeps_its_own_levels(tmp_path):
    table = pd.DataFrame({"a": LEVELS, "late": LEVELS[10:] ** 2})
    growth = bm.growth(table, 100)
    pd.testing.assert_frame_equal(growth, 100 * np.log(table).diff()[1:], check_freq=False)
    np.testing.assert_array_equal(marks.read(growth["late"].dropna()).levels, LEVELS[10:] ** 2)
    assert marks.units_of(growth["a"]) == Units.log(100)
    growth.to_parquet(tmp_path / "marks are plain.parquet")


def test_new_values_bring_their_levels_unless_the_base_year_changed():
    old = bm.growth(LEVELS[:30])
    np.testing.assert_array_equal(
        marks.read(revisions.merged(old, bm.growth(LEVELS[27:]))).levels, LEVELS
    )
    assert marks.read(revisions.merged(old, bm.growth(2 * LEVELS[27:]))).levels is None
    with pytest.raises(bm.InputError, match="other units"):
        revisions.merged(old, bm.change(LEVELS[27:]))


def test_an_update_neither_erases_nor_doubles_a_value():
    y = LEVELS.diff()[1:]
    assert revisions.merged(y[:-2], LEVELS[-3:].diff()).equals(y)
    assert revisions.merged(y[:-1], y[-20:].to_numpy()).equals(y)
    revised = y[-20:] + 0.02 * y.std()
    with pytest.warns(bm.DataWarning, match="first 19 values .* taken as their revisions"):
        assert revisions.merged(y[:-1], revised.to_numpy()).equals(pd.concat([y[:-20], revised]))


def test_a_blank_in_an_update_keeps_what_was_known():
    y = LEVELS.diff()[1:]
    assert revisions.merged(y[:-1], y.mask(y.index == "2009-04-01")).equals(y)


@pytest.mark.parametrize("factor", [0.87, 1.03, 3.0])
def test_an_update_on_a_new_base_is_chained(factor):
    with pytest.warns(bm.DataWarning, match="another base"):
        np.testing.assert_allclose(
            revisions.merged(LEVELS[:-2], factor * LEVELS[-8:]), factor * LEVELS
        )


def test_a_revision_of_the_latest_levels_leaves_the_history_alone():
    revised = LEVELS * np.where(np.arange(len(LEVELS)) >= len(LEVELS) - 3, 1.004, 1)
    assert revisions.merged(LEVELS[:-1], revised[-3:]).equals(revised)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (LEVELS[:-1], 1000 * LEVELS[-1:]),
        (LEVELS[:-1], 1000 * LEVELS[-5:]),
        (LEVELS[:-1], 1.15 * LEVELS[-2:]),
        (bm.growth(LEVELS[:-1], 100), LEVELS[-1:]),
        (LEVELS.pct_change()[:-1], 100 * LEVELS.pct_change()[-6:]),
    ],
)
def test_an_update_in_other_units_is_refused(old, new):
    with pytest.raises(bm.InputError, match=r"other units|new base"):
        revisions.merged(old, new)


def test_undated_levels_that_follow_the_history_are_added_to_it():
    np.testing.assert_array_equal(revisions.merged(LEVELS[:20], LEVELS[20:].to_numpy()), LEVELS)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: 100 * np.log(x).diff(4),
        lambda x: 100 * ((x / x.shift()) ** 4 - 1),
        lambda x: 100 * x.pct_change(),
        lambda x: 400 * np.log(x).diff(),
        lambda x: x.diff(4),
        bm.change,
    ],
)
def test_vintages_go_through_the_transformation_that_gave_y(form):
    def vintage(end):
        return LEVELS[:end] * np.linspace(1, 1 + end / 1000, end)

    dates = QUARTERS.shift(1)
    vintages = bm.Vintages(pd.DataFrame({dates[n - 1]: vintage(n) for n in range(30, 41)}))
    restated = in_units_of(form(vintage(40)).dropna(), vintages)
    np.testing.assert_allclose(restated.as_of(dates[32]), form(vintage(33)).dropna())
    with pytest.raises(bm.InputError, match="reproduces"):
        in_units_of(100 * np.log(vintage(40)).diff(2).dropna(), vintages)
