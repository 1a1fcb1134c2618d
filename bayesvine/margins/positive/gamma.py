"""The gamma margin, with mean `shape` times `scale`."""

import numpy as np

from bayesvine.margins.family import SCALE, SHAPE, Known, MarginFamily
from bayesvine.margins.positive import gengamma
from bayesvine.numerics.compiler.formula import Expr, sqrt
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.special.elementary import log
from bayesvine.support.arrays import Floats


def _prentice(shape: Expr, scale: Expr) -> tuple[Expr, Expr, Expr]:
    q = 1 / sqrt(shape)
    return log(shape * scale), q, q


def _starts(x: Floats, known: Known) -> list[tuple[float, float]]:
    mean = x.mean()
    if "scale" in known:  # digamma(k) is near log(k - 1/2) for large k, and -1 / k for small k
        target = np.mean(np.log(x / known["scale"]))
        return [(np.exp(target) + 0.5 if target > -2 else -1 / target, known["scale"])]
    ratios = x / mean
    gap = np.mean(ratios - 1 - np.log(ratios))  # a sum of positive terms, so it cannot cancel
    shape = known.get("shape", gengamma.gamma_shape(gap))
    return [(shape, mean / shape)]


FAMILY = MarginFamily("gamma", (SHAPE, SCALE), POSITIVE, *gengamma.through(_prentice), _starts)
