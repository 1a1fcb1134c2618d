"""The last step of a report: its ensembles and its answers."""

from dataclasses import replace
from typing import Any, TypeVar

from bayesvine.report.answers.asking import answer_table
from bayesvine.report.answers.curves import curve_table
from bayesvine.report.answers.ensembles import run_ensembles
from bayesvine.report.answers.record import Answered
from bayesvine.report.answers.tails import ensemble_tails, exceedance_table
from bayesvine.report.results import Results
from bayesvine.report.running.cautions import Cautions

R = TypeVar("R", bound=Results)


def with_answers(comparison: R, table: Any, cautions: Cautions, executor: Any, progress: bool) -> R:
    """The comparison with what its spec asks for. `table` is what its vine was selected on."""
    if (spec := comparison.spec) is None:
        return comparison
    ensembles = run_ensembles(spec, table, comparison.vine, cautions, executor, progress)
    comparison = replace(comparison, ensembles=ensembles)
    answered = Answered(tails=ensemble_tails(comparison))
    if spec.questions:
        answers = answer_table(comparison, spec.questions)
        curves = curve_table(comparison, spec.questions, answers)
        answered = Answered(answers, answered.tails, exceedance_table(comparison, cautions), curves)
    return replace(comparison, answered=answered, warnings=cautions.sentences)
