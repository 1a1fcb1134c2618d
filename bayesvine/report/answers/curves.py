"""The return-period curves of two variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv
from bayesvine.data.specs.questions import QuestionSpec
from bayesvine.report.answers.asking import keywords_for, models_of, remarks
from bayesvine.report.answers.display import quoted_method
from bayesvine.report.answers.record import as_table
from bayesvine.report.answers.years import yearly_rows
from bayesvine.report.results import Results

_FEWEST_BEYOND, _LARGEST_CHANCE = 3, 0.25
_ROUND = [step * 10.0**power for power in range(-3, 7) for step in (1, 2, 5)]


def curve_table(
    comparison: Results, questions: Sequence[QuestionSpec], answers: pd.DataFrame
) -> pd.DataFrame:
    """Those of the design events that were asked for, or else of periods within the record.

    Each is by the method to quote. Without dates, periods are counted in rows.
    """
    if comparison.data.shape[1] != 2 or not questions:
        return as_table("curves")
    rate = next((q.rows_per_year for q in questions if q.rows_per_year), None)
    with remarks():
        dated = yearly_rows(comparison.data, (*comparison.notes, *comparison.warnings))
        rate = rate or dated
    wanted = [
        (question, quoted_method(answers[answers["question"] == number]))
        for number, question in enumerate(questions, 1)
        if question.ask == "design_event" and not question.stated.keys() & {"given", "window", "at"}
    ]
    if not wanted:
        kind = next((question.kind for question in questions if question.kind), None)
        periods = _usual_periods(comparison.checked.size, rate or 1.0)
        asked = (QuestionSpec(period=x, kind=kind, rows_per_year=rate or 1.0) for x in periods)
        wanted = [(question, quoted_method(answers)) for question in asked]
    rows: list[tuple[Any, ...]] = []
    for question, method in wanted:
        points = []
        with remarks() as said:  # counts have no curve, and a design event's own answer says why
            points = _points(comparison, question, method) if method else []
        has_peak = not any("no peak" in sentence for sentence in said)
        head = method, question.kind or "and", question.period, "year" if rate else "row"
        rows += [(*head, *point) for point in points if has_peak or not point[0]]
    return as_table("curves", rows)


def _usual_periods(size: float, rate: float) -> list[float]:
    """The longest round period that the record shows a few times, and shorter ones."""
    inside = [x for x in _ROUND if 1 / _LARGEST_CHANCE <= x * rate <= size / _FEWEST_BEYOND]
    return inside[::-2][:3][::-1]


def _points(comparison: Results, question: QuestionSpec, method: str) -> list[tuple[Any, ...]]:
    model, columns = models_of(comparison)[method], list(comparison.data.columns)
    notes = (*comparison.notes, *comparison.warnings)
    found: Any = bv.design_event(
        model,
        rows_per_year=question.rows_per_year or yearly_rows(comparison.data, notes),
        level=comparison.level,
        seed=comparison.analysis.seed,
        progress=False,
        **keywords_for(model, question, {}),
    )
    point, curve = (
        np.column_stack([end[name] for name in columns for end in ends]).tolist()
        for ends in (
            (found.estimate, found.lower, found.upper),
            (found.curve, found.curve_lower, found.curve_upper),
        )
    )
    return [*[(True, *point[0])] * bool(curve), *((False, *row) for row in curve)]
