"""ArviZ's forest plot of every method's interval, with an axis for each parameter."""

from functools import partial

import arviz_plots
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesvine.report.figures.canvas import Panel, grid, needs_log_scale, styled, use_log_scale
from bayesvine.report.methods import METHODS
from bayesvine.report.page.layout import Row
from bayesvine.report.results import Results
from bayesvine.report.text import percent
from bayesvine.support.colours import BLUE, GREY, INK, PALE, VERMILION

_ROW_HEIGHT = 0.19


def forest_figure(
    comparison: Results, rows: list[Row], figure: Figure, *, columns: int = 3
) -> Figure:
    """Draw these parameters in one figure."""
    with styled():
        panels = forest_panels(comparison, rows)
        return grid(panels, figure, columns=columns, footer=forest_caption(comparison))


def forest_panels(comparison: Results, rows: list[Row]) -> list[Panel]:
    """A panel for each of these parameters."""
    methods = comparison.methods
    by_param = dict(list(comparison.table.groupby("param", sort=False)))
    truth = comparison.true_values
    colours = [BLUE if comparison.uses_ranks(method) else VERMILION for method in methods]
    labels = 0.25 + 0.06 * max(len(METHODS[method].name) for method in methods)

    def panel(row: Row) -> Panel:
        estimates = by_param[row.key]
        in_logs = needs_log_scale(row.name, estimates[["lower", "upper"]].to_numpy())
        return Panel(
            row.subject,
            f"{row.family} {row.symbol}, {row.group.lower()}{', log scale' * in_logs}",
            partial(_draw, estimates, colours, comparison.level, truth.get(row.key), in_logs),
            size=(3.3, 0.4 + _ROW_HEIGHT * len(methods)),
            space=(labels, 0.28, 0.2, 0.02),
        )

    return list(map(panel, rows))


def forest_caption(comparison: Results) -> str:
    """How to read the plot."""
    on_ranks = {comparison.uses_ranks(method) for method in comparison.methods}
    bayesian = {METHODS[method].bayesian for method in comparison.methods}
    sentences = [f"Estimates with {percent(comparison.level)} intervals."]
    if len(on_ranks) > 1:
        sentences.append("Blue methods use only ranks; orange ones also fit the margins.")
    if len(bayesian) > 1:
        sentences.append("Circles are frequentist, diamonds Bayesian.")
    if comparison.true_values:
        sentences.append("The dashed line is the true value.")
    return " ".join(sentences)


def _draw(
    estimates: pd.DataFrame,
    colours: list[str],
    level: float,
    truth: float | None,
    in_logs: bool,
    axes: Axes,
) -> None:
    methods = [METHODS[method] for method in estimates["method"]]
    heights = list(range(len(methods), 0, -1))
    markers = ["D" if method.bayesian else "o" for method in methods]
    _plot_forest(axes, estimates, level, y=heights, color=colours, marker=markers)
    if truth is not None:
        axes.axvline(truth, color=INK, linestyle=(0, (4, 2)), linewidth=1, zorder=1.5)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if in_logs:
        use_log_scale(axes, "x")
    low, high = axes.get_xlim()
    if low < 0 < high:
        axes.axvline(0, color=GREY, linewidth=0.6, zorder=1)
    axes.set_yticks(heights, [method.name for method in methods], size=8)
    axes.set_ylim(0.3, len(methods) + 0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x", color=PALE, linewidth=0.6)
    axes.set_axisbelow(True)


def _plot_forest(axes: Axes, estimates: pd.DataFrame, level: float, **by_method: list) -> None:
    """Hand ArviZ the finished intervals: the frequentist ones have no draws to summarise."""
    coords = {"model": estimates["method"].to_numpy(object)}
    point = xr.Dataset({"value": ("model", estimates["estimate"].to_numpy())}, coords)
    ends = estimates[["lower", "upper"]].to_numpy()
    interval = xr.Dataset(
        {"value": (("model", "ci_bound"), ends)}, {**coords, "ci_bound": ["lower", "upper"]}
    )
    draws = point.expand_dims(chain=[0], draw=[0])
    targets = xr.Dataset(
        {"figure": np.array(axes.figure, object), "plot": ("column", np.full(2, axes, object))},
        {"column": ["labels", "forest"]},
    )
    collection = arviz_plots.PlotCollection(
        draws,
        xr.DataTree(targets),
        aes={aesthetic: ["model"] for aesthetic in by_method},
        backend="matplotlib",
        **by_method,
    )
    arviz_plots.plot_forest(
        xr.DataTree.from_dict({"posterior": draws}),
        plot_collection=collection,
        sample_dims=["chain", "draw"],
        combined=True,
        labels=[],
        ci_kind="eti",
        ci_probs=(level / 2, level),
        stats={"twig": interval, "point_estimate": point},
        aes_by_visuals={"credible_interval": ["y", "color"]},
        visuals={
            "twig": {"width": 2, "solid_capstyle": "butt"},
            "point_estimate": {"size": 20, "width": 1.3, "facecolor": "white", "zorder": 3},
            "trunk": False,
            "ticklabels": False,
            "remove_axis": False,
        },
    )
