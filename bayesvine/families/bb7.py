"""The BB7 copula: Joe's generator around Clayton's sum. It is Clayton's at theta = 1."""

from bayesvine.families.archimedean import Layered
from bayesvine.families.clayton import clayton_sum, lower_tail
from bayesvine.families.family import Family, TailDependence, from_zero, unit_integral
from bayesvine.families.joe import JOE, JOE_GENERATOR
from bayesvine.numerics.elementary import exp, log_exprel
from bayesvine.numerics.formula import Expr
from bayesvine.numerics.scales import LOGLOG

_LAYERS = Layered(JOE_GENERATOR, clayton_sum)


def _log_kendall_gap(t: Expr, theta: Expr, delta: Expr) -> Expr:
    """log(-g / g') for the whole generator g = exp(delta X) - 1."""
    log_x = JOE_GENERATOR.phi(t, theta)
    return log_x + log_exprel(-delta * exp(log_x)) + JOE_GENERATOR.log_slope(log_x, theta)


BB7 = Family(
    "bb7",
    (*JOE.parameters, from_zero("delta")),
    LOGLOG,
    _LAYERS.log_density,
    _LAYERS.hfunc1,
    cdf=_LAYERS.cdf,
    apart=_LAYERS.apart,
    tau=lambda theta, delta: 1 - 4 * unit_integral(_log_kendall_gap, theta, delta),
    typical=lambda tau: (1 + 1.1 * tau / (1 - tau), 1.2 * tau / (1 - tau)),
    tail_dependence=lambda theta, delta: TailDependence(
        lower=lower_tail(delta), upper=2 - 2 ** (1 / theta)
    ),
)
