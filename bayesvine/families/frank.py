"""The Frank copula, on logits. It passes smoothly through independence at theta = 0."""

import math

from scipy import special

from bayesvine.families.family import LARGEST, CopulaParameter, Family
from bayesvine.numerics.elementary import exp, expm1, log1prel, log_exprel, log_near_one, logaddexp
from bayesvine.numerics.formula import Expr, polynomial, where
from bayesvine.numerics.interval import REAL
from bayesvine.numerics.program import elementwise
from bayesvine.numerics.scales import LOGIT


def _shift(a: Expr, b: Expr, theta: Expr) -> Expr:
    """What conditioning on u adds to the logit of v."""
    u, v = LOGIT.tails(a), LOGIT.tails(b)
    return theta * (v.p - u.p) + log_exprel(-theta * v.p) - log_exprel(-theta * v.q)


def _log_density(a: Expr, b: Expr, theta: Expr) -> Expr:
    u, v, shift = LOGIT.tails(a), LOGIT.tails(b), _shift(a, b, theta)
    moderate = log_near_one(v.q + v.p * exp(shift), v.p * expm1(shift))
    mixture = where(abs(shift) < 300, moderate, logaddexp(v.log_q, v.log_p + shift))
    return log_exprel(-theta) + theta * (v.p - u.p) - 2 * (log_exprel(-theta * v.q) + mixture)


def _apart(a: Expr, b: Expr, theta: Expr) -> Expr:
    """The distribution function at (u, 1 - v), with the parameter -theta."""
    u, not_v = LOGIT.tails(a).p, LOGIT.tails(b).q
    inner = u * not_v * exp(log_exprel(theta * u) + log_exprel(theta * not_v) - log_exprel(theta))
    return inner * log1prel(theta * inner)


def _tau(theta: Expr) -> Expr:
    """Through the Debye function: its Taylor series near 0, and its exponential series beyond."""
    taylor = [
        -8 * special.zeta(2 * k) * (-4 * math.pi**2) ** -k / (2 * k + 1) for k in range(1, 19)
    ]
    size, decay = abs(theta), exp(-abs(theta))
    tail = decay * polynomial(decay, [size / k + 1 / k**2 for k in range(1, 21)])
    far = 1 - 4 / size + 4 * (math.pi**2 / 6 - tail) / (size * size)
    return where(size < 2, theta * polynomial(theta * theta, taylor), where(theta < 0, -far, far))


_THETA = CopulaParameter(
    "theta", REAL, (-LARGEST, LARGEST), strength=_tau, strengths=(-1.0, 1.0), independent=0.0
)

FRANK = Family(
    "frank",
    (_THETA,),
    LOGIT,
    _log_density,
    hfunc1=lambda a, b, theta: b + _shift(a, b, theta),
    apart=_apart,
    signed=True,
    tau=lambda theta: elementwise(_tau, theta),
    typical=lambda tau: (tau * (9 - 8 * abs(tau) + 3 * tau**2) / (1 - abs(tau)),),
)
