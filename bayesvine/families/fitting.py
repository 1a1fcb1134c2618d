"""Maximum likelihood for one pair-copula."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from bayesvine.families.pair import PairCopula
from bayesvine.families.rotation import EdgeFormula
from bayesvine.numerics.optimise import FormulaFit, Optimum
from bayesvine.numerics.sweep import Floats


def fit_pair(
    copula: PairCopula, arguments: Floats, start: Sequence[float] | None = None
) -> Optimum:
    """The estimate for this copula's family, from arguments of shape (2, rows) on its scales."""
    if not copula.values:
        return Optimum(np.empty(0), 0.0, True)
    formula, rows = copula.log_density, np.require(arguments, float, ["C", "W"])
    starts = _starts(formula, rows) if start is None else [start]
    optima = [_fitter(formula).maximise(rows, values) for values in starts]
    return max(optima, key=lambda optimum: np.nan_to_num(optimum.maximum, nan=-math.inf))


@cache
def _fitter(formula: EdgeFormula) -> FormulaFit:
    return FormulaFit(formula, 2, formula.family.parameters)


def _starts(formula: EdgeFormula, arguments: Floats) -> list[Sequence[float]]:
    # On any family's scales, the correlation is close enough to that of the normal scores.
    a, b = arguments - arguments.mean(axis=1, keepdims=True)
    spread = math.sqrt(np.einsum("i,i", a, a) * np.einsum("i,i", b, b))
    correlation = np.einsum("i,i", a, b) / spread if 0 < spread < math.inf else 0.0
    family = formula.family
    tau = math.asin(min(max(correlation, 0.03 if family.rotates else -0.9999), 0.9999))
    tau *= 2 / math.pi
    return [family.typical(tau), *family.other_starts(tau)]
