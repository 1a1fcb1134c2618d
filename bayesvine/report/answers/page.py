"""The first section of the page."""

from typing import Any

from bayesvine.report import text
from bayesvine.report.answers.display import proviso, shown_answers
from bayesvine.report.answers.record import phrase_of
from bayesvine.report.results import Results


def answers_section(comparison: Results, *, pictures: bool = True) -> dict[str, Any] | None:
    """What ``answers.html`` shows, or None if nothing was asked."""
    if comparison.answers.empty:
        return None
    words = {
        "questions": shown_answers(comparison.answers, comparison.level),
        "proviso": proviso(comparison),
    }
    return words | _pictures(comparison) if pictures else words


def _pictures(comparison: Results) -> dict[str, Any]:
    from bayesvine.report.answers import figures  # loads Matplotlib
    from bayesvine.report.figures.canvas import styled
    from bayesvine.report.page.pictures import drawn

    curves, exceedance = comparison.answered.curves, comparison.answered.exceedance
    with styled():
        return {
            "curves": drawn(figures.curve_panels(curves, comparison.data)),
            "curves_by": text.joined(map(phrase_of, curves["method"].unique())),
            "in_rows": (curves["unit"] == "row").any(),
            "pairs": drawn(figures.exceedance_panels(exceedance, comparison.level)),
            "pairs_by": text.joined(map(phrase_of, exceedance["method"].unique())),
            "many": len(exceedance.drop_duplicates(["first", "second"])) > figures.MOST_PAIRS,
        }
