"""Text whose columns are lined up with spaces, where a gap is only a wider space."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_ROW_OF_VALUES = r"^ *(\S+ +)?[-<>]?\d\S*( +([^\pL\s]\S*|\S{1,3}))*( +\pL+)* *$"


def split_at_spaces(lines: pa.Array) -> pa.Array:
    """The lines with one space between cells, and with "-" for a blank in a lined-up column."""
    lines = _with_plain_spaces(lines)
    squeezed = _squeeze(lines)
    rows = np.flatnonzero(pc.match_substring_regex(lines, _ROW_OF_VALUES))
    counts = pc.count_substring(squeezed.take(rows), " ").to_numpy() + 1
    if len(set(counts)) < 2:
        return squeezed
    # A flag may stand in the one space that parts two columns.
    unflagged = pc.replace_substring_regex(lines.take(rows), r"(\d)[*#$]", r"\1 ")
    filled = _filled_columns(unflagged.to_pylist())
    # The columns line up if each cell has one to itself, and some row fills all but the remarks.
    has_remarks = pc.any(pc.match_substring_regex(squeezed.take(rows), r" \pL+$")).as_py()
    widest = counts.max() + has_remarks
    if filled is None or filled.shape[1] > widest or (filled.sum(axis=1) != counts).any():
        return squeezed
    mended = squeezed.to_pylist()
    for at in np.flatnonzero((filled[:, 1:] > filled[:, :-1]).any(axis=1)):
        cells = iter(mended[rows[at]].split(" "))
        spaced = (next(cells) if full else "-" for full in np.trim_zeros(filled[at], "b"))
        mended[rows[at]] = " ".join(spaced)
    return pa.array(mended, lines.type)


def _squeeze(lines: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(pc.ascii_trim_whitespace(lines), r"[ \t]+", " ")


def _with_plain_spaces(lines: pa.Array) -> pa.Array:
    """A no-break space parts cells only in a line that would otherwise have too few."""
    if not pc.any(pc.match_substring(lines, "\u00a0")).as_py():
        return lines
    gaps = pc.count_substring(_squeeze(lines), " ").to_numpy()
    return pc.if_else(gaps < np.median(gaps), pc.replace_substring(lines, "\u00a0", " "), lines)


def _filled_columns(lines: list[str]) -> np.ndarray | None:
    """Which row has ink in which column. Columns are parted where every row is blank."""
    lengths = list(map(len, lines))
    if max(lengths) > 4 * np.mean(lengths):
        return None
    ink = np.array(lines).view(np.uint32).reshape(len(lines), -1) > ord(" ")
    starts = np.flatnonzero(np.diff(ink.any(axis=0).astype(int), prepend=0) == 1)
    return np.logical_or.reduceat(ink, starts, axis=1)
