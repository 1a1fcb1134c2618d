"""What a record's dates and order call for."""

import calendar

import numpy as np

from bayesvine.estimators.seasons import seasonal_cycles
from bayesvine.estimators.serial import serial_dependence
from bayesvine.model.data import Data
from bayesvine.report.text import joined
from bayesvine.support.arrays import Floats
from bayesvine.support.steps import dates_of

_FILLED = 0.8  # wet days alone fill far fewer of their steps, and trading days more


def regular_step(data: Data) -> str | None:
    """The step of dated rows that are a series, and not a choice of its events."""
    if dates_of(data.index) is None:
        return None
    try:
        series = data.as_series()
    except ValueError:  # dates that repeat, or lie minutes apart
        return None
    assert series.ticks is not None
    return series.step if data.n_rows > _FILLED * np.ptp(series.ticks) else None


def settled_covariance(cov_type: str, data: Data, lags: int) -> str:
    """The covariance that "auto" stands for with these rows; any other stays as it is."""
    if cov_type != "auto":
        return cov_type
    return "hac" if lags or _calls_for_hac(data) else "sandwich"


def _calls_for_hac(data: Data) -> bool:
    """Whether dated rows resemble their neighbours: in their values or, like returns, in size."""
    if dates_of(data.index) is None:
        return False
    ranks = data.mean_ranks
    return any(serial_dependence(x) is not None for x in (ranks, np.abs(ranks - 0.5)))


def season_note(data: Data, ranks: Floats, *, is_modelled: bool) -> str | None:
    """What to say of the yearly cycles in these ranks, from which a model's may be removed."""
    dates = dates_of(data.index)
    if dates is None or dates.hasnans or not (cycles := seasonal_cycles(ranks, dates)):
        return None
    names = [data.variables[cycle.column] for cycle in cycles]
    _, share, highest, lowest = cycles[0]
    finding = (
        f"{joined(names, 6)}. {f'For {names[0]} it' if names[1:] else 'It'} is highest in "
        f"{calendar.month_name[highest]} and lowest in {calendar.month_name[lowest]}, and makes up "
        f"{share:.1%} of the variance of the ranks."
    )
    if is_modelled:
        return (
            f"The margins' formulas leave a seasonal cycle in {finding} Add the season to them, or "
            'more harmonics, as in --vary "margins=season(3)".'
        )
    return (
        f"There is a seasonal cycle in {finding} A season that series share passes for dependence. "
        'To model it, add --vary "margins=season(2)", which in a spec is the key vary.'
    )
