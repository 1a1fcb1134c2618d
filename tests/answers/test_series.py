from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesvine as bv


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.text("dw-", max_size=30))
def test_spells_that_meet_a_gap_or_an_end_are_left_out(middle):
    days = f"d{middle}w"
    table = pd.DataFrame({"a": [{"d": 0, "w": 2.5, "-": np.nan}[day] for day in days]})
    runs = [
        run
        for stretch in days.split("-")
        for run in [(kind, len(list(same))) for kind, same in groupby(stretch)][1:-1]
    ]
    for kind in "dw":
        found = bv.SeriesStatistics(table).spells("a", wet=kind == "w")
        assert found.tolist() == [length for own, length in runs if own == kind]


def test_a_missing_date_is_a_gap_in_any_order():
    table = pd.DataFrame({"a": [1, 0, 0, 0, 2, 0, 3.0]}, pd.date_range("2020", periods=7))
    statistics = bv.SeriesStatistics(table.drop(table.index[2])[::-1])
    assert statistics.spells("a").tolist() == [1]
    np.testing.assert_array_equal(statistics.totals(2)["a"], [np.nan, 1, np.nan, np.nan, 2, 2, 3])
    assert statistics.dry_shares()["a"] == 0.5


def test_months_and_years():
    dates = pd.date_range("2001", "2004-03-31")
    statistics = bv.SeriesStatistics(pd.DataFrame({"a": dates.month + dates.year - 2000}, dates))
    assert statistics.monthly_means()["a"][7] == 9
    assert statistics.monthly_errors()["a"][7] == pytest.approx(3**-0.5)
    np.testing.assert_array_equal(statistics.yearly_maxima(5)["a"], [65, 70, 75, np.nan])


def test_autocorrelation_is_that_of_the_ranks():
    vine = bv.Vine.stationary("a", 1, "gaussian").with_params([0.6])
    series = bv.Process(vine, "lognormal").simulate(20_000, seed=1)
    spearman = 6 / np.pi * np.arcsin(0.6 ** np.arange(1, 4) / 2)
    np.testing.assert_allclose(
        bv.SeriesStatistics(series).autocorrelation(3)["a"], spearman, atol=0.03
    )
    with pytest.raises(ValueError, match="need dates"):
        bv.SeriesStatistics(series).monthly_means()
