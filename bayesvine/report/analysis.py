"""Running a spec: read its data, make the choices that it leaves open, and compare."""

import os
from dataclasses import replace
from typing import Any

from bayesvine.data import Dataset, Spec, load_spec
from bayesvine.estimators import Fit
from bayesvine.margins import resolve_margins
from bayesvine.report.cautions import Cautions
from bayesvine.report.comparison import Comparison
from bayesvine.report.methods import METHODS, covariance_of, is_posterior
from bayesvine.report.plan import Plan, needs_margins
from bayesvine.support.errors import check_choice
from bayesvine.support.progress import announce
from bayesvine.vine import Vine
from bayesvine.vine.tables import as_columns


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
    from bayesvine.report.running import run_plan

    spec, cautions = load_spec(source).with_options(**options), Cautions()
    spec, dataset = _resolve(spec, cautions, progress)
    comparison = run_plan(_plan(spec, dataset, executor, progress), cautions)
    notes = tuple(note for note in dataset.notes if note not in dataset.warnings)
    return replace(comparison, spec=spec, notes=notes, truth=dataset.truth)


def fit_analysis(spec: Spec, method: str, *, executor: Any = None, progress: bool = True) -> Fit:
    """One estimator on a spec's data and model, with the numbers that a report would have."""
    if method in METHODS and is_posterior(method):
        raise ValueError(f"{method} samples; for that, run bayesvine report --methods {method}")
    check_choice("method", method, [name for name in METHODS if not is_posterior(name)])
    cov_type = spec.analysis.cov_type
    if covariance_of(method, cov_type) != cov_type:
        raise ValueError(f'the method {method} cannot use cov_type "{cov_type}"; use "sandwich"')
    spec, dataset = _resolve(spec.with_options(methods=[method]), Cautions(), progress)
    return _plan(spec, dataset, executor, progress).fit(method)


def _resolve(spec: Spec, cautions: Cautions, progress: bool) -> tuple[Spec, Dataset]:
    """The spec with every choice made. Running from that alone makes its rerun the same."""
    dataset = spec.load_data()
    for sentence in dataset.warnings:
        cautions.add(sentence)
    frame, margins = dataset.frame, None
    if frame.shape[1] < 2:
        raise ValueError(
            f"a copula needs two columns or more, but there is only {frame.columns[0]!r}"
        )
    if needs_margins(spec.analysis.methods) and spec.margins != "none":
        names = list(frame.columns)
        found = resolve_margins(spec.build_margins(), as_columns(frame, names), names, frame.index)
        margins = dict(zip(names, found, strict=True))
    elif spec.margins == "auto":
        spec = spec.with_options(margins="none")
    vine = None if spec.vine.variables else _select(spec, dataset, cautions, progress)
    return spec.resolved(dataset, vine=vine, margins=margins), dataset


def _select(spec: Spec, dataset: Dataset, cautions: Cautions, progress: bool) -> Vine:
    from bayesvine.estimators.selection import select

    announce(f"selecting a vine for {dataset.frame.shape[1]} variables")
    with cautions.about():
        return select(
            dataset.frame,
            margins="uniform" if spec.margins == "uniform" else None,
            ties=spec.analysis.ties,
            seed=spec.analysis.seed,
            progress=progress,
            **spec.vine.select_options(),
        ).vine


def _plan(spec: Spec, dataset: Dataset, executor: Any, progress: bool) -> Plan:
    vine = spec.build_vine()
    assert vine is not None
    margins = spec.build_margins()
    return Plan(
        dataset.frame, vine, margins, spec.priors, spec.analysis, spec.sampling, executor, progress
    )
