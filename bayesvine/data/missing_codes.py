"""Numbers that stand for no value, such as -999."""

from collections.abc import Sequence

import numpy as np

from bayesvine.data.table import Column, Notes
from bayesvine.support.phrases import counted, listing

Missing = tuple[str | float, ...] | None

# These are codes wherever they stand apart from the data, and in doubt where they do not.
_SURE_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32768, -32767)
# These are also honest measurements, so only a value far beyond the others counts as a code.
_LIKELY_CODES = (
    *(-99, -99.9, -99.99, -888, -8888, -777, -7777, 99.99, 999, 999.9, 999.99, 9999, 9999.9),
    *(99999, 999999, 32767, 1e20, 1e30, -1e30, 9.96921e36, 9.969209968386869e36),
)
_CODES = np.array(_SURE_CODES + _LIKELY_CODES, dtype=float)
# Files that went through single precision hold -999.9 as -999.9000244.
_CODE_SPELLINGS = np.unique([_CODES, _CODES.astype(np.float32)])
_FAR = 3


def listed_number(code: str | float) -> float:
    """The number that an entry of ``missing`` spells, or NaN if it is a word."""
    try:
        return float(code.replace(",", ".") if isinstance(code, str) else code)
    except ValueError:
        return np.nan


def blank_codes(
    columns: Sequence[Column], values: np.ndarray, missing: Missing, notes: Notes
) -> None:
    """Set missing-value codes to NaN in place, and say so. Listed numbers overrule this."""
    if missing and all(np.isnan(listed_number(code)) for code in missing):
        missing = None
    found: dict[tuple[str, bool], dict[str, int]] = {}
    for column, series in zip(columns, values.T, strict=True):
        suspect = np.isin(series, _CODE_SPELLINGS)
        rest = series[~suspect & ~np.isnan(series)] if suspect.any() else series[:0]
        for code in np.unique(series[suspect]):
            rows = np.flatnonzero(series == code)
            verdict = _judge(code, rest)
            if verdict == "unclear" and missing is None:
                raise ValueError(
                    f"{column.place(rows[0])}: {code:g} may be a missing-value code or a value; "
                    f"say missing=[{code:g}] if it is a code, or missing=[] if it is a value"
                )
            blank = verdict == "code" and missing is None
            if blank:
                series[rows] = np.nan
            if verdict != "value":
                found.setdefault((f"{code:g}", blank), {})[column.name] = len(rows)
    for (spelling, blank), counts in found.items():
        where = f"{counted(sum(counts.values()), 'cell')} of {listing(counts)}"
        if blank:
            notes.add(f"Took {spelling} as a missing-value code, in {where}.", warn=True)
        else:
            notes.add(
                f"Kept {spelling} as a value, in {where}; list it in missing= if it is a code.",
                warn=missing != (),
            )


def _judge(code: float, rest: np.ndarray) -> str:
    """One of "code", "unclear" (ask), "extreme" (keep and warn) and "value"."""
    reach = (rest * np.sign(code)).max(initial=0.0)
    if np.float32(code) in np.array(_SURE_CODES, dtype=np.float32):
        return "code" if abs(code) > 2 * reach else "unclear"
    if abs(code) > _FAR * reach:
        return "code"
    return "extreme" if abs(code) > reach else "value"
