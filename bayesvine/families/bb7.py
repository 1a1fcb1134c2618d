"""The BB7 copula: Joe's generator around Clayton's sum. It is Clayton's at theta = 1."""

from bayesvine.families.archimedean import Layered
from bayesvine.families.clayton import clayton_sum, lower_tail
from bayesvine.families.family import TailDependence, from_zero, unit_integral
from bayesvine.families.joe import JOE, JOE_GENERATOR
from bayesvine.numerics.compiler.formula import Expr
from bayesvine.numerics.special.elementary import exp, log_exprel


def _log_kendall_gap(t: Expr, theta: Expr, delta: Expr) -> Expr:
    """log(-g / g') for the whole generator g = exp(delta X) - 1."""
    log_x = JOE_GENERATOR.phi(t, theta)
    return log_x + log_exprel(-delta * exp(log_x)) + JOE_GENERATOR.log_slope(log_x, theta)


BB7 = Layered(JOE_GENERATOR, clayton_sum).family(
    "bb7",
    (*JOE.parameters, from_zero("delta")),
    tau=lambda theta, delta: 1 - 4 * unit_integral(_log_kendall_gap, theta, delta),
    typical=lambda tau: (1 + 1.1 * tau / (1 - tau), 1.2 * tau / (1 - tau)),
    tail_dependence=lambda theta, delta: TailDependence(
        lower=lower_tail(delta), upper=2 - 2 ** (1 / theta)
    ),
    # A delta far above theta narrows the ridge at the lowest rows alone, to less than a rank.
    is_spike=lambda n_rows, theta, delta: delta > 3 * max(min(n_rows, 3000), theta),
)
