"""The checks of the model that a comparison's own results allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesvine.data.specs.sections import AnalysisSpec
from bayesvine.estimators import Fit
from bayesvine.estimators.checks import copulas_test, margins_test
from bayesvine.model.data import Data
from bayesvine.report.failures import failure_of
from bayesvine.report.methods import name_of
from bayesvine.report.page.advice import wanders
from bayesvine.report.results import Results
from bayesvine.report.running.cautions import Cautions
from bayesvine.report.running.rows import COLUMNS, Rows
from bayesvine.report.series.check import paths_like, series_rows
from bayesvine.report.series.generator import generator_of
from bayesvine.report.series.record import regular_step
from bayesvine.support.progress import announce

_CHECKED_POSTERIORS = ("posterior-joint", "posterior-calibrated", "posterior-ranks")
_SIMULATED_ROWS = 100_000  # a share then has a standard error of at most 0.0016


def misfit_rows(fits: Mapping[str, Fit], cautions: Cautions) -> Rows:
    """The tests of the margins and of the copulas, each against SP. Failed fits have none."""
    fits = {method: fit for method, fit in fits.items() if not failure_of(fit)}
    if "sp" not in fits:
        return []
    parametric = [m for m in ("ml", "ifm") if m in fits and fits[m].problem.has_parametric_margins]
    wanted: list[tuple[str, Any, str]] = [("margins", margins_test, m) for m in parametric[:1]]
    wanted += [("copulas", copulas_test, "ssp")] * ("ssp" in fits)
    rows: Rows = []
    for part, test, method in wanted:
        try:
            with cautions.about():
                found = test(fits[method], fits["sp"])
        except ValueError as error:
            cautions.add(f"The test of the {part} was left out, because {error}")
        else:
            rows.append(
                (part, method, "sp", found.statistic, found.df, found.pvalue, found.conclusion)
            )
    return rows


def predictive_rows(
    posteriors: Mapping[str, Any], analysis: AnalysisSpec, cautions: Cautions
) -> Rows:
    """The predictive check of the posterior that models most of the data."""
    method = next((method for method in _CHECKED_POSTERIORS if method in posteriors), None)
    if method is None:
        return []
    from bayesvine.answers.predictions import predictive_check

    announce(f"checking the predictions of {name_of(method)}")
    try:
        checks = predictive_check(posteriors[method], level=analysis.level, seed=analysis.seed)
    except ValueError as error:
        cautions.add(f"The predictive check was left out, because {error}")
        return []
    return list(checks.assign(method=method)[COLUMNS["predictive"]].itertuples(index=False))


def series_check(comparison: Results, cautions: Cautions) -> Rows:
    """A series beside simulated ones. Weighted rows, and those that wander, have no such check."""
    data = comparison.checked
    is_series = comparison.vine.lags or regular_step(data)
    if not is_series or data.weights is not None or wanders(comparison):
        return []
    announce("comparing the series with simulated ones")
    try:
        with cautions.about():
            return series_rows(*generator_of(comparison), data, comparison.analysis.seed)
    except ValueError as error:
        cautions.add(f"The comparison with simulated series was left out, because {error}")
        return []


def wet_rows(fits: Mapping[str, Fit], data: Data, seed: int) -> Rows:
    """The share of rows by their number of wet stations, under a fit to ranks and one to margins.

    The stations are the variables with an atom at 0. The model's rows get the data's gaps.
    """
    stations = [k for k, column in enumerate(data.by_variable) if column.atoms == (0.0,)]
    if len(stations) < 2:
        return []
    present, weights = data.present[stations], data.row_weights[stations].max(axis=0)

    def shares(columns: np.ndarray) -> np.ndarray:
        wet = (
            (columns[stations] != 0).reshape(len(stations), -1, data.n_rows) & present[:, None]
        ).sum(axis=0)
        totals = np.bincount(wet.ravel(), np.tile(weights, len(wet)), len(stations) + 1)
        return totals / totals.sum()

    sound = [method for method, fit in fits.items() if not failure_of(fit)]
    kinds = (
        [m for m in ("sp", "ssp") if m in sound],
        [m for m in ("ml", "ifm", "stepwise-ifm") if m in sound],
    )
    paths, rows = -(-_SIMULATED_ROWS // data.n_rows), []
    for method in (kind[0] for kind in kinds if kind):
        drawn = paths_like(fits[method].process, data, paths, np.random.default_rng(seed))
        pairs = zip(shares(data.columns).tolist(), shares(drawn).tolist(), strict=True)
        rows += [(method, wet, *pair) for wet, pair in enumerate(pairs)]
    return rows
