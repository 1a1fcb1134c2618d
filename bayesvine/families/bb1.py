"""The BB1 copula: Clayton's generator around a power sum. It is Gumbel's at theta = 0."""

from bayesvine.families.archimedean import Layered, power_sum
from bayesvine.families.clayton import CLAYTON_GENERATOR, lower_tail
from bayesvine.families.family import TailDependence, from_one, from_zero

BB1 = Layered(CLAYTON_GENERATOR, power_sum).family(
    "bb1",
    (from_zero("theta"), from_one("delta")),
    tau=lambda theta, delta: 1 - 2 / (delta * (theta + 2)),
    typical=lambda tau: (2 * (1 - tau) ** -0.5 - 2, (1 - tau) ** -0.5),
    tail_dependence=lambda theta, delta: TailDependence(
        lower=lower_tail(theta * delta), upper=2 - 2 ** (1 / delta)
    ),
)
