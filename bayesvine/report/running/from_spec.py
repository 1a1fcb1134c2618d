"""Running a spec: read its data, make the choices that it leaves open, and compare."""

import os
from dataclasses import replace
from typing import Any

from bayesvine.data import Dataset, Spec, load_spec
from bayesvine.estimators import Fit
from bayesvine.report.answers.running import with_answers
from bayesvine.report.comparison import Comparison
from bayesvine.report.methods import METHODS, covariance_of, is_posterior
from bayesvine.report.running.cautions import Cautions
from bayesvine.report.running.choosing import resolve
from bayesvine.report.running.plan import Plan
from bayesvine.report.running.steps import run_plan
from bayesvine.support.errors import check_choice
from bayesvine.support.progress import announce

_DECISIONS = (
    "Took ",
    "Kept ",
    "Weighted ",
    "Sorted ",
)  # the notes that say what the data was taken for


def run_analysis(
    source: str | os.PathLike[str] | Spec,
    *,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """What ``bayesvine report`` does, short of writing the folder.

    Parameters
    ----------
    source
        A built-in name, a TOML spec, a `Spec`, or a data file. For a data file the vine's
        structure, its families and the margins are chosen.
    executor, progress
        As in `compare`.
    **options
        Keys of the spec to replace, such as ``seed=2`` or ``columns=["a", "b"]``.

    Examples
    --------
    >>> import bayesvine as bv
    >>> comparison = bv.run_analysis("simulated-rain", methods=["ssp"])
    >>> comparison.summary()["True value"].iloc[0]
    '4.32'
    """
    given, cautions = load_spec(source).with_options(**options), Cautions()
    spec, dataset, plan = _planned(given, cautions, executor, progress)
    comparison = run_plan(*plan.settled(spec.analysis.fixed, spec.analysis.shared), cautions)
    notes = tuple(note for note in dataset.notes if note not in dataset.warnings)
    chosen = bool(spec.margins_selected_by and comparison.fitted_margins)
    spec = replace(spec, sampling=comparison.sampling)
    done = replace(comparison, spec=spec, auto_margins=chosen, notes=notes, truth=dataset.truth)
    return with_answers(done, dataset.table, cautions, executor, progress)


def fit_analysis(spec: Spec, method: str, *, executor: Any = None, progress: bool = True) -> Fit:
    """One estimator on a spec's data and model, with the numbers that a report would have."""
    if method in METHODS and is_posterior(method):
        raise ValueError(f"{method} samples; for that, run bayesvine report --methods {method}")
    check_choice("method", method, [name for name in METHODS if not is_posterior(name)])
    cov_type = spec.analysis.cov_type
    if covariance_of(method, cov_type) != cov_type:
        raise ValueError(f'the method {method} cannot use cov_type "{cov_type}"; use "sandwich"')
    spec = spec.with_options(methods=[method], questions=())
    *_, plan = _planned(spec, Cautions(), executor, progress)
    return plan.settled(spec.analysis.fixed, spec.analysis.shared)[0].fit(method)


def _planned(
    spec: Spec, cautions: Cautions, executor: Any, progress: bool
) -> tuple[Spec, Dataset, Plan]:
    dataset = spec.load_data()
    for sentence in dataset.notes:
        if sentence.startswith(_DECISIONS) and sentence not in dataset.warnings:
            announce(sentence[0].lower() + sentence[1:-1])
    for sentence in dataset.warnings:
        cautions.add(sentence)
    spec, frame = resolve(spec, dataset, cautions, progress), dataset.frame
    vine = spec.vine.build(tuple(frame.columns))  # tables and figures keep the columns' order
    assert vine is not None
    settings = spec.build_margins(), spec.priors, spec.analysis, spec.sampling
    return spec, dataset, Plan(dataset.table, vine, *settings, executor, progress)
