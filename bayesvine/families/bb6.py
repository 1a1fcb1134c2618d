"""The BB6 copula: Joe's generator around a power sum. It is Gumbel's at theta = 1."""

from bayesvine.families.archimedean import Layered, power_sum
from bayesvine.families.family import from_one
from bayesvine.families.joe import JOE, JOE_GENERATOR

BB6 = Layered(JOE_GENERATOR, power_sum).family(
    "bb6",
    (*JOE.parameters, from_one("delta")),
    tau=lambda theta, delta: 1 - (1 - JOE.tau(theta)) / delta,
    typical=lambda tau: (*JOE.typical(1 - (1 - tau) ** 0.25), (1 - tau) ** -0.75),
    tail_dependence=lambda theta, delta: JOE.tail_dependence(theta * delta),
)
