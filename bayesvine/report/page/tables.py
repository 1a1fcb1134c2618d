"""The page's tables, each formatted as a `Wide`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesvine.report import text
from bayesvine.report.methods import METHODS
from bayesvine.report.page.advice import main_method
from bayesvine.report.page.layout import Cell, Row, Wide, edge_title, parameter_rows, widen
from bayesvine.report.results import FEW_ROWS, Results

_MEASURES = {
    "tau": "Kendall's tau",
    "lower_tail": "Both low",
    "upper_tail": "Both high",
    "upper_left_tail": "First low, second high",
    "lower_right_tail": "First high, second low",
}


def page_tables(comparison: Results) -> dict[str, Wide | None]:
    """The tables by their place on the page. One that has nothing to show is None."""
    tables = {
        "estimates": comparison.wide(),
        "published": _published(comparison),
        "data": _data(comparison.data),
        "kinds": _kinds(comparison),
        "wet": _wet(comparison),
        "spells": _spells(comparison.series),
        "edges": _edges(comparison),
        "margins": _margins(comparison),
        "criteria": _criteria(comparison),
        "samplers": _samplers(comparison),
        "chains": _chains(comparison),
    }
    return {name: table if table and table.rows else None for name, table in tables.items()}


def _plain_row(name: object, *cells: Cell, note: str = "", group: str = "") -> Row:
    return Row(str(name), group, str(name), "", note, cells)


def _data(data: pd.DataFrame) -> Wide:
    rows = []
    for name, column in data.items():
        quantiles = column.quantile([0, 0.25, 0.5, 0.75, 1]).tolist()
        places = text.decimals([(quantiles[3] - quantiles[1]) / 4])
        # A small amount must not pass for zero.
        tiny = [0 < abs(value) < 10.0**-places for value in quantiles]
        figures = (
            Cell(f"{value:.1g}" if is_tiny else text.number(value, places))
            for value, is_tiny in zip(quantiles, tiny, strict=True)
        )
        rows.append(_plain_row(name, *figures, Cell(str(column.nunique()))))
    return Wide(("Min", "25%", "Median", "75%", "Max", "Distinct"), tuple(rows))


def _edges(comparison: Results) -> Wide:
    table = comparison.dependence[comparison.dependence["method"] == main_method(comparison)]
    used = set(table["measure"][table["estimate"] != 0])
    long = table.assign(param=table["edge"], method=table["measure"].map(_MEASURES))
    rows = [
        Row(edge.label, f"Tree {edge.tree}", edge_title(edge), "", edge.copula.family)
        for edge in comparison.vine.edges
        if edge.copula.param_names
    ]
    columns = [heading for name, heading in _MEASURES.items() if name in used or name == "tau"]
    wide, counts = widen(long, rows, columns, places=3), comparison.edge_rows
    few = counts < min(FEW_ROWS, len(comparison.data) / 2)
    counted = (
        replace(row, cells=(Cell(str(counts[row.key]), flagged=few[row.key]), *row.cells))
        for row in wide.rows
    )
    return Wide(("Rows", *wide.headings), tuple(counted))


def _kinds(comparison: Results) -> Wide | None:
    if comparison.observations is None:
        return None
    counts = comparison.observations.counts().itertuples()
    rows = (_plain_row(name, *(Cell(str(n)) for n in own)) for name, *own in counts)
    return Wide(("Exact", "Atoms", "Censored", "Gaps"), tuple(rows))


def _wet(comparison: Results) -> Wide:
    rows = (
        _plain_row(wet, *(Cell(f"{x:.1%}") for x in (own["observed"].iloc[0], *own["model"])))
        for wet, own in comparison.wet.groupby("wet")
    )
    models = (f"Model, {METHODS[method].name}" for method in comparison.wet["method"].unique())
    return Wide(("Observed", *models), tuple(rows))


def _spells(checks: pd.DataFrame) -> Wide:
    headings = {
        "dry share": "Share that is dry",
        "mean dry spell": "Mean dry spell",
        "mean wet spell": "Mean wet spell",
    }
    cells = {}
    for statistic, group in headings.items():
        for row in checks[checks["statistic"] == statistic].itertuples():
            observed = Cell(
                text.number(row.observed), flagged=not row.lower <= row.observed <= row.upper
            )
            model = Cell(text.number(row.mean), text.interval(row.lower, row.upper))
            cells[row.variable, group] = [observed, model]
    shown = dict.fromkeys(group for _, group in cells)
    return Wide(
        tuple(heading for group in shown for heading in (group, "Model")),
        tuple(
            _plain_row(
                name, *(x for group in shown for x in cells.get((name, group), [Cell()] * 2))
            )
            for name in dict.fromkeys(name for name, _ in cells)
        ),
    )


def _margins(comparison: Results) -> Wide:
    table = comparison.margins
    long = table.assign(param=[f"{row.variable}:{row.param}" for row in table.itertuples()])
    first = table[~long["param"].duplicated()]
    order = {str(variable): position for position, variable in enumerate(comparison.vine.columns)}
    rows = [
        Row(f"{row.variable}:{row.param}", f"{row.variable}: {row.margin}", row.param, "", "")
        for row in sorted(first.itertuples(), key=lambda row: order[row.variable])
    ]
    return widen(long, rows, list(table["method"].unique()))


def _published(comparison: Results) -> Wide | None:
    if comparison.spec is None:
        return None
    theirs = comparison.spec.published_table()
    titles = {m: f"{METHODS[m].name}, published" for m in theirs["method"]}
    columns = [x for m in titles for x in (titles[m], m) if x != m or m in comparison.methods]
    renamed = theirs.assign(method=[titles[m] for m in theirs["method"]])
    rows = [row for row in parameter_rows(comparison.vine) if row.key in set(theirs["param"])]
    return widen(pd.concat([comparison.table, renamed]), rows, columns) if rows else None


def _criteria(comparison: Results) -> Wide:
    groups = {True: "Of the copula alone", False: "Of the margins and the copula"}
    rows = [
        _plain_row(
            METHODS[fit.method].name,
            *(Cell(text.number(value, 1)) for value in (fit.loglik, fit.aic, fit.bic)),
            Cell("yes" if fit.converged else "no", flagged=not fit.converged),
            group=groups[comparison.uses_ranks(fit.method)],
        )
        for fit in comparison.criteria.itertuples()
    ]
    rows.sort(key=lambda row: row.group)
    return Wide(("Log-likelihood", "AIC", "BIC", "Converged"), tuple(rows))


def _quality(r_hat: float, ess_bulk: float, ess_tail: float) -> list[Cell]:
    from bayesvine.bayes.sampling.diagnostics import LARGEST_R_HAT, SMALLEST_ESS

    sizes = (Cell(text.number(n, 0), flagged=not n >= SMALLEST_ESS) for n in (ess_bulk, ess_tail))
    return [Cell(text.number(r_hat, 3), flagged=not r_hat < LARGEST_R_HAT), *sizes]


def _samplers(comparison: Results) -> Wide:
    rows = []
    for method, checks in comparison.diagnostics.groupby("method", sort=False):
        diverging = comparison.posteriors[method]["sample_stats"]["diverging"].to_numpy()
        worst = _quality(
            np.max(checks["r_hat"].to_numpy()),
            *np.min(checks[["ess_bulk", "ess_tail"]].to_numpy(), axis=0),
        )
        steps = Cell(str(diverging.sum()), flagged=bool(diverging.any()))
        rows.append(_plain_row(METHODS[method].name, *worst, steps, Cell(str(diverging.size))))
    headings = ("Largest R-hat", "Least bulk ESS", "Least tail ESS", "Divergences", "Draws")
    return Wide(headings, tuple(rows))


def _chains(comparison: Results) -> Wide:
    rows = (
        _plain_row(param, *_quality(*figures), group=METHODS[method].name)
        for method, param, *figures in comparison.diagnostics.itertuples(index=False)
    )
    return Wide(("R-hat", "Bulk ESS", "Tail ESS"), tuple(rows))
