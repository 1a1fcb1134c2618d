"""The uniform margin on (0, 1), for data that is already on the copula scale."""

from bayesvine.margins.family import MarginFamily
from bayesvine.numerics.compiler.formula import ZERO
from bayesvine.numerics.interval import Interval
from bayesvine.numerics.scales import LOGIT, UNIFORM, convert
from bayesvine.numerics.special.elementary import expit

FAMILY = MarginFamily(
    "uniform",
    (),
    Interval(0.0, 1.0),
    log_density=lambda u: ZERO,
    logit=lambda u: convert(u, UNIFORM, LOGIT),
    quantile=expit,
    starts=lambda u, known: [()],
)
