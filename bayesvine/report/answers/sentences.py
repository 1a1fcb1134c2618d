"""What the findings and the paragraph of methods say of the ensembles."""

from bayesvine.report import text
from bayesvine.report.answers.record import ENSEMBLES, phrase_of
from bayesvine.report.page.advice import advice, wanders
from bayesvine.report.results import Results

_OPEN = {
    "posterior": "averages over the pair-copulas' families",
    "bootstrap": "selects the model anew in each replicate",
}


def tail_sentences(comparison: Results) -> str:
    """How the ends of the direct links go together, by the ensemble. Empty without one."""
    sentences: list[str] = []
    for end, rows in comparison.answered.tails.groupby("end", sort=False):
        figures = [
            f"{row.estimate:.0%} ({row.lower:.0%} to {row.upper:.0%}"
            + f"; in the data, {row.count:.0f} of {row.rows:.0f}" * (row.rows > 0)
            + ")"
            + f" for {row.pair}" * (len(comparison.data.columns) > 2)
            for row in rows.itertuples()
        ]
        extreme = f"{end}est {text.percent(1 - rows['q'].iloc[0])}"
        opening = (
            f"In the {extreme}, that chance is"
            if sentences
            else f"By {phrase_of(_quoted(comparison))}, if one of a linked pair is in its "
            f"{extreme}, the other is too with a chance of"
        )
        sentences.append(f"{opening} {', and '.join(figures)}.")
    return " ".join(sentences)


def what_to_quote(comparison: Results) -> list[str]:
    """The advice on the methods, after that on the ensemble."""
    sentences = advice(comparison)
    if not comparison.ensembles or wanders(comparison):
        return sentences
    quoted = _quoted(comparison)
    opening = (
        f"For the answers and the tails, quote {phrase_of(quoted)}: it {_OPEN[ENSEMBLES[quoted]]}, "
        "so its interval allows for not knowing the model."
    )
    members = comparison.ensembles[ENSEMBLES[quoted]].members
    if members[0].margins is not None and not comparison.copula_scale:
        opening += " It is only as right as its parametric margins."
    rest = [sentence.replace("Quote ", "For the parameters, quote ", 1) for sentence in sentences]
    return [opening, *rest]


def ensemble_methods(comparison: Results) -> list[str]:
    """The sentences for a paper."""
    sentences = []
    for kind, models in comparison.ensembles.items():
        margins = "ranks" if models.members[0].margins is None else "parametric margins"
        blocks = f", in blocks of {models.block_length} rows" * (models.block_length > 1)
        sentences.append(
            f"To allow for the choice of the model, we used a {kind} ensemble of {len(models)} "
            f"members on {margins}{blocks}, which {_OPEN[kind]}; its answers are medians with "
            "equal-tailed intervals."
        )
    return sentences


def _quoted(comparison: Results) -> str:
    return next(name for name, kind in ENSEMBLES.items() if kind in comparison.ensembles)
