"""The checks of the model that a comparison's own results allow."""

from collections.abc import Mapping
from typing import Any

from bayesvine.data.specs.sections import AnalysisSpec
from bayesvine.estimators import Fit
from bayesvine.estimators.checks import copulas_test, margins_test
from bayesvine.report.failures import failure_of
from bayesvine.report.methods import name_of
from bayesvine.report.running.cautions import Cautions
from bayesvine.report.running.rows import COLUMNS, Rows
from bayesvine.support.progress import announce

_CHECKED_POSTERIORS = ("posterior-joint", "posterior-calibrated", "posterior-ranks")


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


def predictive_rows(posteriors: Mapping[str, Any], analysis: AnalysisSpec) -> Rows:
    """The predictive check of the posterior that models most of the data."""
    method = next((method for method in _CHECKED_POSTERIORS if method in posteriors), None)
    if method is None:
        return []
    from bayesvine.answers.predictions import predictive_check

    announce(f"checking the predictions of {name_of(method)}")
    checks = predictive_check(posteriors[method], level=analysis.level, seed=analysis.seed)
    return list(checks.assign(method=method)[COLUMNS["predictive"]].itertuples(index=False))
