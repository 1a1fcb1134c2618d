"""`Comparison`: the intervals of several methods for one model, and the checks of that model."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvine.report.methods import METHODS
from bayesvine.report.page.layout import TRUTH, Wide, parameter_rows, widen
from bayesvine.report.running.rows import has_no_mean
from bayesvine.support.errors import check_count
from bayesvine.support.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataTree

    from bayesvine.data import Spec
    from bayesvine.data.specs.sections import AnalysisSpec, SamplingSpec
    from bayesvine.estimators import Fit
    from bayesvine.margins import Margin
    from bayesvine.vine import Vine

PathLike = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare`, `run_analysis` and `load_report` return.

    Attributes
    ----------
    table
        A row for each parameter and method, with the columns param, tree, family, method,
        estimate, se, lower and upper. `summary` gives it a column a method.
    margins
        The same for the margins' free parameters: variable, margin, param, method and so on.
    dependence
        Kendall's tau and the tail dependence of each edge, by method.
    criteria
        The log-likelihood, AIC and BIC of each estimator.
    tests
        The tests of misfit in the margins and in the copulas.
    predictive
        Observed statistics beside their posterior predictive intervals.
    diagnostics
        R-hat and effective sample sizes, by posterior and parameter.
    fits, posteriors
        Each method's own result: a `Fit`, or a DataTree for ArviZ.
    vine, fitted_margins
        The model, with its SSP estimates and with margins fitted one by one.
    warnings, notes
        What needs care; what else was done to the data.
    truth
        The vine that simulated data was drawn from.

    Examples
    --------
    >>> import bayesvine as bv
    >>> vine = bv.Vine.d_vine(["a", "b"], "gaussian").with_params([0.5])
    >>> comparison = bv.compare(vine.simulate(200, seed=1), vine, methods=["ssp", "sp"])
    >>> list(comparison.summary().columns)
    ['SSP', 'SP']
    """

    table: pd.DataFrame
    margins: pd.DataFrame
    dependence: pd.DataFrame
    criteria: pd.DataFrame
    tests: pd.DataFrame
    predictive: pd.DataFrame
    diagnostics: pd.DataFrame
    fits: "Mapping[str, Fit]"
    posteriors: "Mapping[str, DataTree]"
    data: pd.DataFrame
    vine: "Vine"
    fitted_margins: "tuple[Margin, ...]"
    analysis: "AnalysisSpec"
    sampling: "SamplingSpec"
    priors: str | Mapping[str, Any] | None  # as a spec has them, or None if it could not
    warnings: tuple[str, ...]
    auto_margins: bool = False  # whether any margin's family was chosen from the data
    notes: tuple[str, ...] = ()
    truth: "Vine | None" = None
    spec: "Spec | None" = None
    versions: Mapping[str, str] = field(default_factory=dict)

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that gave estimates."""
        return tuple(self.table["method"].unique())

    @property
    def level(self) -> float:
        """The level of every interval."""
        return self.analysis.level

    @property
    def findings(self) -> tuple[str, ...]:
        """The results in plain sentences, as at the top of the page."""
        from bayesvine.report.page.findings import findings

        return tuple(finding.text for finding in findings(self))

    @property
    def true_values(self) -> dict[str, float]:
        """For simulated data, the true parameters of the edges that were fitted as drawn."""
        if self.truth is None:
            return {}
        fitted = {(row.key, row.family) for row in parameter_rows(self.vine)}
        pairs = zip(parameter_rows(self.truth), self.truth.params.tolist(), strict=True)
        return {row.key: value for row, value in pairs if (row.key, row.family) in fitted}

    @property
    def copula_scale(self) -> bool:
        """Whether the data was taken to be on the copula scale already."""
        return {margin.name for margin in self.fitted_margins} == {"uniform"}

    @property
    def shows_medians(self) -> bool:
        """Whether the table has posterior medians, for Student's nu. Release 0.1 stored means."""
        if not self.posteriors or not (skewed := has_no_mean(self.vine)).any():
            return False
        method, draws = next(iter(self.posteriors.items()))
        estimates = self.table["estimate"][self.table["method"] == method].to_numpy()
        medians = np.median(draws["posterior"]["theta"], axis=(0, 1))
        return np.allclose(estimates[skewed], medians[skewed])

    def uses_ranks(self, method: str) -> bool:
        """Whether a method left the margins aside."""
        return METHODS[method].on_ranks or not self.fitted_margins or self.copula_scale

    def summary(self) -> pd.DataFrame:
        """The paper's table, as text: a row a parameter, a column a method."""
        return self.wide().to_frame()

    def wide(self) -> Wide:
        """The formatted cells behind `summary`, the exports and the page."""
        truth = self.true_values
        known = pd.DataFrame(
            {"param": list(truth), "method": TRUTH, "estimate": list(truth.values())}
        )
        long = pd.concat([self.table, known]) if truth else self.table
        return widen(long, parameter_rows(self.vine), [*[TRUTH] * bool(truth), *self.methods])

    def plot(self, *, trees: int | Iterable[int] | None = None, columns: int = 3) -> "Figure":
        """The forest plot of every method's interval, with a panel for each parameter.

        Parameters
        ----------
        trees
            How many trees to show, or which ones. By default all.
        columns
            The number of panels in a row.
        """
        from matplotlib import pyplot

        from bayesvine.report.figures.forest import forest_figure

        columns = check_count("columns", columns)
        rows = parameter_rows(self.vine)
        if trees is not None:
            if not isinstance(trees, Iterable):
                trees = range(1, check_count("trees", trees) + 1)
            wanted = {f"Tree {check_count('a tree', tree)}" for tree in trees}
            rows = [row for row in rows if row.group in wanted]
        if not rows:
            raise ValueError("there is no parameter to plot in these trees")
        return forest_figure(self, rows, pyplot.figure(), columns=columns)

    def to_html(self, path: PathLike | None = None) -> str | None:
        """Write the self-contained page, or without a path return its text."""
        from bayesvine.report.page.render import render_page

        return _deliver(render_page(self), path)

    def to_latex(self, path: PathLike | None = None) -> str | None:
        """Write the paper's table for LaTeX, or without a path return its text."""
        return _deliver(self.wide().to_latex(), path)

    def to_markdown(self, path: PathLike | None = None) -> str | None:
        """Write the paper's table in Markdown, or without a path return its text."""
        return _deliver(self.wide().to_markdown(), path)

    def save(self, folder: PathLike) -> Path:
        """Write a report folder, which `load_report` reads, and return the path of its page.

        An earlier report there is replaced, or on failure left whole. Any other folder that is
        not empty is refused.
        """
        from bayesvine.report.folder.contents import save_report

        return save_report(self, folder)

    def __repr__(self) -> str:
        heading = f"Comparison of {len(self.methods)} methods on {len(self.data)} rows"
        cautions = (f"Warning: {warning}" for warning in self.warnings)
        return "\n".join([heading, *cautions, self.summary().to_string(line_width=140)])

    def _repr_html_(self) -> str:
        from bayesvine.report.page.render import render_notebook

        return render_notebook(self)


def _deliver(content: str, path: Any) -> str | None:
    if path is None:
        return content
    write_atomically(Path(path).expanduser(), content)
    return None
