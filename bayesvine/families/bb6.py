"""The BB6 copula: Joe's generator around a power sum. It is Gumbel's at theta = 1."""

from bayesvine.families.archimedean import Layered, power_sum
from bayesvine.families.family import Family, from_one
from bayesvine.families.joe import JOE, JOE_GENERATOR
from bayesvine.numerics.scales import LOGLOG

_LAYERS = Layered(JOE_GENERATOR, power_sum)

BB6 = Family(
    "bb6",
    (*JOE.parameters, from_one("delta")),
    LOGLOG,
    _LAYERS.log_density,
    _LAYERS.hfunc1,
    cdf=_LAYERS.cdf,
    apart=_LAYERS.apart,
    tau=lambda theta, delta: 1 - (1 - JOE.tau(theta)) / delta,
    typical=lambda tau: (*JOE.typical(1 - (1 - tau) ** 0.25), (1 - tau) ** -0.75),
    tail_dependence=lambda theta, delta: JOE.tail_dependence(theta * delta),
)
