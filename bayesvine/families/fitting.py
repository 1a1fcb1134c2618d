"""Maximum likelihood for one pair-copula."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.families.pair import PairCopula
from bayesvine.families.rotation import EdgeFormula
from bayesvine.numerics.formula_fit import FormulaFit, correlation
from bayesvine.numerics.optimise import Optimum
from bayesvine.support.arrays import Floats

_ROUGH = 1e-3  # twice the log-likelihood that a rough search may leave unclaimed


def fit_pair(
    copula: PairCopula, arguments: Floats, start: ArrayLike | None = None, *, rough: bool = False
) -> Optimum:
    """The estimate for this copula's family, from arguments of shape (2, rows) on its scales.

    A `rough` one is good enough to compare families by.
    """
    if not copula.values:
        return Optimum(np.empty(0), 0.0, True)
    formula, rows = copula.log_density, np.require(arguments, float, ["C", "W"])
    fitter = _fitter(formula)
    starts = _starts(formula, rows) if start is None else [start]
    if len(starts) == 1 and not rough:
        return fitter.maximise(rows, starts[0])

    def merit(optimum: Optimum) -> tuple[bool, bool, float]:
        spike = copula.base.is_spike(rows.shape[1], *optimum.values)
        return math.isfinite(optimum.maximum), not spike, optimum.maximum

    best = max((fitter.maximise(rows, values, _ROUGH) for values in starts), key=merit)
    if rough:
        return best
    return max(fitter.maximise(rows, best.values), best, key=lambda optimum: merit(optimum)[:2])


@cache
def _fitter(formula: EdgeFormula) -> FormulaFit:
    return FormulaFit(formula, 2, formula.family.parameters)


def _starts(formula: EdgeFormula, arguments: Floats) -> list[ArrayLike]:
    # On any family's scales, the correlation is close enough to that of the normal scores.
    rho, family = correlation(arguments), formula.family
    tau = math.asin(min(max(rho, 0.03 if family.rotates else -0.9999), 0.9999))
    tau *= 2 / math.pi
    return [family.typical(tau), *family.other_starts(tau)]
