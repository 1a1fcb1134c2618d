"""The choices that a spec leaves open: the vine and the margins."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvine.data import DEFAULT_METHODS, Dataset, Spec
from bayesvine.estimators.selection.entry_point import select
from bayesvine.model.margin_choice import margins_for
from bayesvine.model.observations import checked_data
from bayesvine.report.running.cautions import Cautions
from bayesvine.report.running.plan import needs_margins
from bayesvine.support.progress import announce
from bayesvine.vine import Vine

_SIMPLE = ("independence", "gaussian", "clayton", "gumbel", "frank", "joe")
# The BB and Tawn families have parameters that weak dependence leaves almost free. Their estimates
# often end on a bound, and their posteriors take many times as long to sample.
_USUAL = (*_SIMPLE, "student")
_ATOM_SHARE, _ATOM_ROWS = 0.1, 10
_MOST_FOR_FULL_VINE, _MOST_UNASKED = 10, 50  # variables


def resolve(spec: Spec, dataset: Dataset, cautions: Cautions, progress: bool) -> Spec:
    """The spec with every choice made. Running from that alone makes its rerun the same."""
    frame, names, margins = dataset.frame, list(dataset.frame.columns), None
    if len(names) < 2:
        raise ValueError(f"a copula needs two columns or more, but there is only {names[0]!r}")
    if not spec.vine.variables:
        spec = _limit_depth(spec, len(names))
    if _has_atom(frame):
        spec = _avoid_spikes(spec, cautions)
    has_labels = spec.analysis.fixed or spec.analysis.shared  # which may be the margins'
    if (needs_margins(spec.analysis.methods) or has_labels) and spec.margins != "none":
        _, found = margins_for(checked_data(frame, names), spec.build_margins())
        margins = dict(zip(names, found, strict=True))
    elif spec.margins == "auto":
        spec = spec.with_options(margins="none")
    vine = None if spec.vine.variables else _select(spec, frame, cautions, progress)
    return spec.resolved(dataset, vine=vine, margins=margins)


def _limit_depth(spec: Spec, dim: int) -> Spec:
    """The edges of a full vine grow with the square of the variables, and most are noise."""
    if spec.vine.trees is not None or dim <= _MOST_FOR_FULL_VINE:
        return spec
    if dim > _MOST_UNASKED:
        raise ValueError(
            f"a vine on all {dim} columns could take hours; choose some with the option columns, "
            "or go ahead by giving the number of trees, as in --trees 2"
        )
    return spec.with_options(trees="auto")


def _has_atom(frame: pd.DataFrame) -> bool:
    most = max(np.unique(column, return_counts=True)[1].max() for _, column in frame.items())
    return int(most) >= max(_ATOM_SHARE * len(frame), _ATOM_ROWS)


def _avoid_spikes(spec: Spec, cautions: Cautions) -> Spec:
    """A flexible density gains without limit from a spike on rows that share one value."""
    changes = []
    if not spec.vine.variables and spec.vine.candidates is None:
        spec = spec.with_options(candidates=_SIMPLE)
        changes.append("only one-parameter families were tried")
    if spec.margins == "auto" and spec.analysis.methods == DEFAULT_METHODS:
        spec = spec.with_options(margins="none")
        changes.append("no margins were fitted, which leaves the methods that use ranks")
    if changes:
        cautions.add(
            f"Since a tenth or more of a column is one value, {', and '.join(changes)}. A more "
            "flexible model would describe that value in place of the dependence."
        )
    return spec


def _select(spec: Spec, frame: pd.DataFrame, cautions: Cautions, progress: bool) -> Vine:
    announce(f"selecting a vine for {frame.shape[1]} variables")
    options: dict[str, Any] = {"families": _USUAL, **spec.vine.select_options()}
    with cautions.about():
        vine = select(
            frame,
            margins="uniform" if spec.margins == "uniform" else None,
            ties=spec.analysis.ties,
            seed=spec.analysis.seed,
            progress=progress,
            **options,
        ).vine
    if vine.parameters or spec.vine.candidates not in (None, _SIMPLE):
        return vine
    cautions.add(
        "Selection found no dependence between these columns. One tree of Gaussian pair-copulas "
        "is fitted all the same, so that the intervals show how much the data leaves room for."
    )
    return Vine.d_vine(list(frame.columns), ["gaussian"])
