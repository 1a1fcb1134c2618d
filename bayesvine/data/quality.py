"""Warnings for data that is less continuous than a copula model assumes."""

import numpy as np
import pandas as pd

from bayesvine.support.phrases import listing

_ZERO_SHARE = 0.05
_LARGEST_TIE_SHARE = 0.10
_TIED_PAIR_SHARE = 0.02
_FEWEST_TIES = 3
_DRIZZLE = " If the value is drizzle, count it as dry, as with dry_below=1."


def tie_warnings(frame: pd.DataFrame, declared: pd.DataFrame | None = None) -> list[str]:
    """Sentences on many zeros or ties, with what they do to the estimates.

    Plain rounding is harmless, so the share of tied values is no guide. A column is named if
    5% of it is zero, if 10% of it is one other value, or if 2% of its pairs of rows are tied.
    `declared` marks the values that the model takes for atoms or censored, which do no harm.

    Examples
    --------
    >>> rain = pd.DataFrame({"Ås": [0, 0, 0, 1.5, 2.5], "Ski": [0.1, 0.2, 0.4, 1.0, 3.0]})
    >>> tie_warnings(rain)[0][:33]
    'Many values are zero (60% of Ås).'
    """
    zeros, ties = [], []
    for name, series in frame.items():
        points = series if declared is None else series[~declared[name].to_numpy()]
        values, counts = np.unique(points.dropna(), return_counts=True)
        rows = series.count()
        if counts.max(initial=0) < _FEWEST_TIES:
            continue
        zero_count = counts[values == 0].sum()
        if zero_count >= max(_ZERO_SHARE * rows, _FEWEST_TIES) and values[0] == 0:
            zeros.append(f"{zero_count / rows:.0%} of {name}")
        elif _are_many(counts, rows):
            ties.append(
                f"{name} has {len(values)} distinct values, and {counts.max() / rows:.0%} of it "
                f"is {values[counts.argmax()]:g}"
            )
    sentences = []
    if zeros:
        sentences.append(
            f"Many values are zero ({listing(zeros)}). A copula assumes continuous data, but all "
            "the zeros share one rank, so the strength of dependence and the choice of family "
            "are biased and the intervals are not reliable. Margins for positive data cannot be "
            "fitted at all. Declare 0 an atom, with atoms=0, or for rain keep the wet days only, "
            "with the option positive."
        )
    if ties:
        sentences.append(
            f"Many values are tied ({listing(ties, 3, '; ')}). A copula assumes continuous data, "
            "but tied values share one rank, so the estimates may be biased and the intervals "
            "too narrow. Use less rounded data if there is any, and see whether the result "
            'changes with ties="random".'
            + _DRIZZLE
            * (declared is not None and bool(((frame == 0) & declared).any(axis=None)))
        )
    return sentences


def find_atoms(values: np.ndarray, has_traces: bool = False) -> str | tuple[float, ...]:
    """What has a probability of its own, judging by a column's exact values.

    Whole numbers are counts only where their ties matter, so that sums of money and rain in tenths
    of a millimetre stay continuous, and never with traces, which lie between 0 and 1. A least
    value of 0 that occurs twice is an atom.

    Examples
    --------
    >>> find_atoms(np.array([0, 1, 1, 1, 2])), find_atoms(np.array([0, 0, 0, 12, 31]))
    ('all', (0.0,))
    """
    _, counts = np.unique(values[values != 0], return_counts=True)
    if not (has_traces or (values % 1).any()) and _are_many(counts, int(counts.sum())):
        return "all"
    return (0.0,) if (values == 0).sum() > 1 and values.min() == 0 else ()


def _are_many(counts: np.ndarray, rows: int) -> bool:
    if (most := counts.max(initial=0)) < _FEWEST_TIES:
        return False
    tied_pairs = (counts * (counts - 1.0)).sum() / (rows * (rows - 1.0))
    return bool(most >= _LARGEST_TIE_SHARE * rows or tied_pairs >= _TIED_PAIR_SHARE)
