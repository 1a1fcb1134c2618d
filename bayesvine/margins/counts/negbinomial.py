"""The negative binomial margin, with the variance mean + dispersion mean^2.

A dispersion of 0 gives the Poisson margin, and a fit can stop there.
"""

import numpy as np

from bayesvine.margins.counts.whole_numbers import MEAN, count_family
from bayesvine.margins.family import Known, MarginParameter, normal_prior
from bayesvine.numerics.interval import Interval
from bayesvine.numerics.special.counts import negbinomial_log_mass, negbinomial_logit
from bayesvine.support.arrays import Floats

_DISPERSION = MarginParameter(
    "dispersion",
    Interval.parse("[0, inf)"),
    (0.0, 1e4),
    role="shape",
    default=1.0,
    # Cut at 0, it leaves room for the Poisson limit, and for counts that are nearly all 0.
    prior=normal_prior(0, 10),
)


def _starts(x: Floats, known: Known) -> list[tuple[float, float]]:
    mean = known.get("mean", float(x.mean()))
    by_moments = max(float(np.mean((x - mean) ** 2) - mean) / mean**2, 0.0)
    return [(mean, by_moments), (mean, 1.0)]


FAMILY = count_family(
    "negbinomial",
    (MEAN, _DISPERSION),
    negbinomial_log_mass,
    negbinomial_logit,
    variance=lambda mean, dispersion: mean * (1 + dispersion * mean),
    starts=_starts,
)
