import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from bayesvine.estimators.seasons import seasonal_cycles
from bayesvine.margins import pseudo_observations


@pytest.mark.parametrize(("step", "rows"), [("D", 1100), ("W", 300), ("MS", 120), ("QS", 60)])
def test_a_cycle_is_found_with_its_months(step, rows):
    dates = pd.date_range("2000", periods=rows, freq=step)
    values = np.random.default_rng(1).normal(size=(2, rows))
    values[1] += 2 * np.cos(2 * np.pi * (dates.month - 10) / 12)
    values[1, 7:20] = np.nan
    (cycle,) = seasonal_cycles(values, dates)
    assert cycle.column == 1
    assert (cycle.highest, cycle.lowest) == pytest.approx((10, 4), abs=1)  # a peak is flat
    assert cycle.share == pytest.approx(2 / 3, abs=0.15)


@pytest.mark.parametrize("memory", [0, 0.95, 1])
def test_spells_and_walks_are_no_season(memory):
    dates, rng = pd.date_range("2000", "2005"), np.random.default_rng(2)
    series = lfilter([1], [1, -memory], rng.normal(size=(100, 1, len(dates))))
    # At the stated 0.5%, four or more alarms in a hundred have a chance of 0.002.
    assert sum(bool(seasonal_cycles(pseudo_observations(x), dates)) for x in series) <= 3


@pytest.mark.parametrize(("step", "rows"), [("D", 20), ("D", 365), ("YS", 50)])
def test_one_year_or_yearly_rows_show_no_cycle(step, rows):
    dates = pd.date_range("2000", periods=rows, freq=step)
    assert not seasonal_cycles(np.array([np.sin(np.arange(rows) / 58), np.ones(rows)]), dates)
