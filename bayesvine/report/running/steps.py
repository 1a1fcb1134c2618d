"""Running a plan: check the input, run every method, then check the model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesvine.data import tie_warnings
from bayesvine.data.specs.sections import AnalysisSpec
from bayesvine.estimators.point.methods import start_estimate
from bayesvine.estimators.problem import Problem
from bayesvine.estimators.serial import serial_dependence
from bayesvine.margins import pseudo_observations
from bayesvine.report.comparison import Comparison
from bayesvine.report.methods import METHODS, covariance_of, is_posterior, name_of
from bayesvine.report.running.cautions import Cautions
from bayesvine.report.running.model_checks import misfit_rows, predictive_rows
from bayesvine.report.running.plan import Plan, needs_margins, usual_methods
from bayesvine.report.running.rows import COLUMNS, Rows, as_table, fit_rows, posterior_rows
from bayesvine.report.text import joined
from bayesvine.support.progress import announce
from bayesvine.support.versions import versions

_LONG_WAIT = 200_000  # parameters times rows


def run_plan(plan: Plan, problem: Problem, cautions: Cautions) -> Comparison:
    """The comparison, from what `Plan.settled` gave. Mistakes are found before the long steps."""
    if not problem.copula_constraints.n_free:
        state = (
            "parameter of the vine is fixed"
            if plan.vine.parameters
            else "edge of the vine is independence"
        )
        raise ValueError(f"every {state}, so there is nothing to compare")
    start, methods = start_estimate(problem), plan.analysis.methods
    if any(METHODS[method].bayesian for method in methods):
        from bayesvine.bayes.priors.assignment import assign_priors

        assign_priors(plan.priors, problem, start.margins)
    index = plan.data.index if isinstance(plan.data, pd.DataFrame) else None
    frame = pd.DataFrame(problem.data.columns.T, index, list(plan.vine.variables), copy=True)
    _warn_of_data(frame, plan, cautions)
    _announce_long_wait(problem, plan)

    rows: dict[str, Rows] = {name: [] for name in COLUMNS}
    results = _run_methods(plan, rows, cautions)
    fits = {method: result for method, result in results.items() if not is_posterior(method)}
    posteriors = {method: result for method, result in results.items() if is_posterior(method)}
    rows["tests"] = misfit_rows(fits, cautions)
    rows["predictive"] = predictive_rows(posteriors, plan.analysis)
    shows_margins = needs_margins(methods) or not problem.has_parametric_margins
    return Comparison(
        **{name: as_table(name, found) for name, found in rows.items()},
        fits=fits,
        posteriors=posteriors,
        data=frame,
        vine=fits["ssp"].vine if "ssp" in fits else start.vine,
        fitted_margins=tuple(start.margins or ()) if shows_margins else (),
        analysis=plan.analysis,
        sampling=plan.sampling,
        priors=_plain_priors(plan.priors),
        auto_margins=plan.auto_margins and shows_margins,
        warnings=cautions.sentences,
        versions=versions(),
    )


def _warn_of_data(frame: pd.DataFrame, plan: Plan, cautions: Cautions) -> None:
    # In the data's own order, these are the sentences that its reader may have given already.
    order = list(getattr(plan.data, "columns", ()))
    for sentence in tie_warnings(frame[[name for name in order if name in frame] or list(frame)]):
        cautions.add(sentence)
    if serial := _serial_warning(frame, plan.analysis):
        cautions.add(serial)


def _serial_warning(frame: pd.DataFrame, analysis: AnalysisSpec) -> str | None:
    """What to say if the rows are a series that some interval does not allow for."""
    if (found := serial_dependence(pseudo_observations(frame.to_numpy().T))) is None:
        return None
    finding = found.describe(list(frame.columns))
    if found.wanders:
        return finding
    by_blocks = analysis.cov_type == "bootstrap" and analysis.bootstrap == "block"
    if analysis.cov_type != "hac" and not by_blocks:
        return (
            f"{finding}. The intervals and tests assume independent rows, so the intervals may be "
            'too narrow. Set cov_type to "hac" (--cov-type hac) to allow for this.'
        )
    unaware = [m for m in analysis.methods if covariance_of(m, analysis.cov_type) == "sandwich"]
    names = joined(map(name_of, unaware))
    return f"{finding}. The intervals allow for this, except those of {names}." if names else None


def _announce_long_wait(problem: Problem, plan: Plan) -> None:
    samples = any(map(is_posterior, plan.analysis.methods)) and plan.sampling.sampler != "laplace"
    count = len(plan.vine.parameters)
    if samples and count * problem.data.n_rows > _LONG_WAIT:
        announce(
            f"with {count} parameters and {problem.data.n_rows} rows, each posterior will take "
            "minutes; for a quick report add --sampler laplace, or --methods ssp,sp"
        )


def _run_methods(plan: Plan, rows: dict[str, Rows], cautions: Cautions) -> dict[str, Any]:
    """Each method's result. Its part of each table is added to `rows`."""
    methods, level = plan.analysis.methods, plan.analysis.level
    results: dict[str, Any] = {}
    for number, method in enumerate(methods, 1):
        verb = "sampling" if is_posterior(method) else "fitting"
        announce(f"{verb} {name_of(method)} ({number} of {len(methods)})")
        try:
            with cautions.about(method):
                if is_posterior(method):
                    result: Any = plan.sample(method)
                    found = posterior_rows(method, result, level)
                else:
                    result = plan.fit(method)
                    found = fit_rows(result, level)
        except ValueError as error:
            # Nobody asked for this method by name, and the others still make a report.
            if methods != usual_methods(plan.margins) or not results:
                raise
            cautions.add(f"left out, because {error}", method)
            continue
        results[method] = result
        for name, part in found.items():
            rows[name] += part
    return results


def _plain_priors(priors: Any) -> str | dict[str, Any] | None:
    """The priors as a spec would state them, or None if they are objects."""
    if priors is None or isinstance(priors, str):
        return priors or "default"
    if isinstance(priors, Mapping) and all(
        isinstance(key, str)
        and isinstance(prior, dict)
        and all(isinstance(value, str | int | float) for value in prior.values())
        for key, prior in priors.items()
    ):
        return {key: dict(prior) for key, prior in priors.items()}
    return None
