"""The first section of the page."""

from typing import Any

from bayesvine.report.answers.display import proviso, shown_answers
from bayesvine.report.results import Results


def answers_section(comparison: Results, *, pictures: bool = True) -> dict[str, Any] | None:
    """What ``answers.html`` shows, or None if nothing was asked."""
    if comparison.answers.empty:
        return None
    return {
        "questions": shown_answers(comparison.answers, comparison.level),
        "proviso": proviso(comparison),
    }
