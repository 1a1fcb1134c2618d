"""Which methods a reader should quote, and which not."""

from collections.abc import Mapping

import numpy as np

from bayesvine.estimators.serial import serial_dependence
from bayesvine.report import text
from bayesvine.report.failures import failures
from bayesvine.report.methods import name_of
from bayesvine.report.page.layout import parameter_rows
from bayesvine.report.results import Results

# From the fewest assumptions to the most.
PREFERRED = ("sp", "ssp", "posterior-calibrated", "itau", "ifm", "stepwise-ifm", "ml")
_TEST_LEVEL = 0.05


def main_method(comparison: Results) -> str:
    """The method whose figures the sentences quote. It has failed only if all have."""
    failed = failures(comparison)
    methods = [m for m in (*PREFERRED, *comparison.methods) if m in comparison.methods]
    return min(
        methods, key=lambda m: (m in failed, _is_blind(comparison, m), m == "posterior-ranks")
    )


def _is_blind(comparison: Results, method: str) -> bool:
    """Whether a method takes for dependence what the margins' formulas explain."""
    return comparison.margins_vary and comparison.uses_ranks(method)


def wanders(comparison: Results) -> bool:
    """Whether the rows are series with no level to return to, of which no figure holds."""
    serial = serial_dependence(comparison.residual_ranks)
    return bool(serial and serial.wanders)


def advice(comparison: Results) -> list[str]:
    """The sentences under "What to quote"."""
    if wanders(comparison):
        return [
            "None of these figures, since the series wander. Analyse their changes or returns, "
            "with --transform."
        ]
    failed, main = failures(comparison), main_method(comparison)
    if main in failed:
        return [*_warnings(failed), "Try simpler families or margins, or more rows."]
    sound = [method for method in comparison.methods if method not in failed]
    choice = _choice(comparison, sound)
    if failed and not choice and main != "posterior-ranks":
        proviso = "" if comparison.uses_ranks(main) else ", which is only as right as its margins"
        choice = f"Quote {name_of(main)}{proviso}."
    return [choice, *_warnings(failed), _undetermined(comparison, main)]


def _warnings(failed: Mapping[str, str]) -> list[str]:
    names = {why: [name_of(m) for m in failed if failed[m] == why] for why in failed.values()}
    return [f"Do not quote {text.joined(names[why], 10, word='or')}: {why}." for why in names]


def _undetermined(comparison: Results, method: str) -> str:
    rows = comparison.table[comparison.table["method"] == method]
    unknown = set(rows["param"][~np.isfinite(rows["se"])])
    phrases = [row.phrase for row in parameter_rows(comparison.vine) if row.key in unknown]
    return f"Leave out what the data does not determine: {'; '.join(phrases)}." if phrases else ""


def _choice(comparison: Results, methods: list[str]) -> str:
    if comparison.margins_vary and not _is_blind(comparison, main := main_method(comparison)):
        return f"Quote {name_of(main)}, whose margins vary. It is only as right as they are."
    robust = [name_of(method) for method in PREFERRED[:3] if method in methods]
    parametric = [name_of(method) for method in ("ml", "posterior-joint") if method in methods]
    if not robust or not parametric or comparison.uses_ranks("ml"):
        return ""
    rejected = set(comparison.tests["part"][comparison.tests["pvalue"] < _TEST_LEVEL])
    opening = f"Quote {text.joined(robust, word='or')}, which assume nothing about the margins."
    if len(robust) == 1:
        opening = opening.replace("assume", "assumes")
    rest = text.joined(parametric)
    if "copulas" in rejected:
        return (
            f"{opening} Since the pair-copulas do not fit well, every interval describes an "
            "approximation to the dependence: try other families before you rely on the tails."
        )
    if "margins" in rejected:
        return f"{opening} The misfit may have biased {rest}."
    return f"{opening} If the margins are right, {rest} can be more precise."
