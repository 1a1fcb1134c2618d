"""Maximum likelihood for one pair-copula."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from bayesvine.families.pair import PairCopula
from bayesvine.families.rotation import EdgeFormula
from bayesvine.numerics.optimise import FormulaFit, Optimum, correlation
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

    def merit(optimum: Optimum) -> tuple[bool, bool, float]:
        spike = copula.base.is_spike(rows.shape[1], *optimum.values)
        return math.isfinite(optimum.maximum), not spike, optimum.maximum

    return optima[0] if len(optima) == 1 else max(optima, key=merit)


@cache
def _fitter(formula: EdgeFormula) -> FormulaFit:
    return FormulaFit(formula, 2, formula.family.parameters)


def _starts(formula: EdgeFormula, arguments: Floats) -> list[Sequence[float]]:
    # On any family's scales, the correlation is close enough to that of the normal scores.
    rho, family = correlation(arguments), formula.family
    tau = math.asin(min(max(rho, 0.03 if family.rotates else -0.9999), 0.9999))
    tau *= 2 / math.pi
    return [family.typical(tau), *family.other_starts(tau)]
