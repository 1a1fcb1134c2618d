"""The last step of a report: its ensembles and its answers."""

from dataclasses import replace
from typing import Any, TypeVar

from bayesvine.report.answers.asking import answer_table
from bayesvine.report.answers.ensembles import run_ensembles
from bayesvine.report.answers.record import Answered
from bayesvine.report.results import Results
from bayesvine.report.running.cautions import Cautions

R = TypeVar("R", bound=Results)


def with_answers(comparison: R, table: Any, cautions: Cautions, executor: Any, progress: bool) -> R:
    """The comparison with what its spec asks for. `table` is what its vine was selected on."""
    if (spec := comparison.spec) is None:
        return comparison
    ensembles = run_ensembles(spec, table, comparison.vine, cautions, executor, progress)
    comparison = replace(comparison, ensembles=ensembles, warnings=cautions.sentences)
    if not (spec.questions or ensembles):
        return comparison
    return replace(comparison, answered=Answered(answer_table(comparison, spec.questions or ())))
