"""The long table of estimates laid out as the paper's: a row a parameter, a column a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from bayesvine.report import text
from bayesvine.report.folder.latex import tabulars
from bayesvine.report.methods import METHODS
from bayesvine.vine import Edge, Vine

TRUTH = "True value"


class Cell(NamedTuple):
    """An estimate and its interval as text, either of which may be empty."""

    estimate: str = ""
    interval: str = ""
    flagged: bool = False

    def __str__(self) -> str:
        return f"{self.estimate} {self.interval}".strip()


@dataclass(frozen=True)
class Row:
    """One quantity: the edge or variable that it belongs to, its name, and a cell a column."""

    key: str
    group: str
    subject: str
    name: str
    family: str
    cells: tuple[Cell, ...] = ()

    @property
    def phrase(self) -> str:
        """The quantity for a sentence, such as "rho of a, c | b"."""
        return f"{self.symbol} of {self.subject}"

    @property
    def symbol(self) -> str:
        """The name as a Greek letter, where it is one."""
        name, colon, term = self.name.partition(":")
        return text.SYMBOLS.get(name, name) + (f": {term}" if colon else "")


@dataclass(frozen=True)
class Wide:
    """A table of formatted cells under their headings."""

    headings: tuple[str, ...]
    rows: tuple[Row, ...]

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame of text, such as "2.38 (2.27, 2.49)"."""
        cells = [list(map(str, row.cells)) for row in self.rows]
        index = pd.Index([row.key for row in self.rows], name="param")
        return pd.DataFrame(cells, index=index, columns=list(self.headings))

    def to_markdown(self) -> str:
        """A pipe table."""
        lines = [
            ["Edge", "Family", "Parameter", *self.headings],
            [*["---"] * 3, *["---:"] * len(self.headings)],
        ]
        for row in self.rows:
            cells = map(str, row.cells)
            lines.append([text.markdown(row.subject), row.family, text.markdown(row.name), *cells])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def to_latex(self) -> str:
        """Blocks of ``tabular`` that each fit a page."""
        return tabulars(self.headings, self.rows)


def edge_title(edge: Edge) -> str:
    """An edge's label with room to break a line, such as "a, d | b, c"."""
    given = f" | {', '.join(map(str, edge.given))}" if edge.given else ""
    return f"{edge.first}, {edge.second}{given}"


def parameter_rows(vine: Vine) -> list[Row]:
    """A row without cells for each of the vine's parameters."""
    return [
        Row(label, f"Tree {edge.tree}", edge_title(edge), parameter.name, edge.copula.family)
        for label, edge, parameter in zip(
            vine.param_names, vine.param_edges, vine.parameters, strict=True
        )
    ]


def widen(
    long: pd.DataFrame, rows: Sequence[Row], columns: Sequence[str], *, places: int | None = None
) -> Wide:
    """Fill the rows from a table with the columns param, method, estimate, lower and upper.

    Like parameters of one group share their decimals: `places`, or what their intervals need.
    """
    found: dict[str, dict[str, tuple[float, float, float]]] = {row.key: {} for row in rows}
    for line in long.itertuples():
        found.get(line.param, {})[line.method] = (line.estimate, line.lower, line.upper)
    kinds = [(row.group, row.family, row.name or row.key) for row in rows]
    lengths: dict[tuple[str, ...], list[float]] = {kind: [] for kind in kinds}
    for row, kind in zip(rows, kinds, strict=True):
        lengths[kind] += [upper - lower for _, lower, upper in found[row.key].values()]
    filled = []
    for row, kind in zip(rows, kinds, strict=True):
        figures, own = found[row.key], places or text.decimals(lengths[kind])
        cells = tuple(_cell(figures.get(column), own, bare=column == TRUTH) for column in columns)
        filled.append(replace(row, cells=cells))
    headings = (METHODS[column].name if column in METHODS else column for column in columns)
    return Wide(tuple(headings), tuple(filled))


def _cell(figure: tuple[float, float, float] | None, places: int, *, bare: bool) -> Cell:
    if figure is None:
        return Cell()
    estimate, lower, upper = figure
    if estimate == lower == upper == 0:
        return Cell("0")
    if estimate == lower == upper:
        return Cell(text.number(estimate, places), "(fixed)")
    return Cell(text.number(estimate, places), "" if bare else text.interval(lower, upper, places))
