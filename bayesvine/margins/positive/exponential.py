"""The exponential margin, with mean `scale`."""

from bayesvine.margins.family import SCALE, Known, MarginFamily
from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.scales import CLOGLOG, LOGIT, convert
from bayesvine.numerics.special.elementary import log, softplus
from bayesvine.support.arrays import Floats


def _log_density(x: Expr, scale: Expr) -> Expr:
    return -x / scale - log(scale)


def _logit(x: Expr, scale: Expr) -> Expr:
    return convert(log(x) - log(scale), CLOGLOG, LOGIT)


def _quantile(level: Expr, scale: Expr) -> Expr:
    return scale * softplus(level)


def _starts(x: Floats, known: Known) -> list[tuple[float]]:
    return [(float(x.mean()),)]


FAMILY = MarginFamily("exponential", (SCALE,), POSITIVE, _log_density, _logit, _quantile, _starts)
