"""The Poisson margin, whose variance is its `mean`."""

from bayesvine.margins.counts.whole_numbers import MEAN, count_family
from bayesvine.numerics.special.counts import poisson_log_mass, poisson_logit

FAMILY = count_family(
    "poisson",
    (MEAN,),
    poisson_log_mass,
    poisson_logit,
    variance=lambda mean: mean,
    starts=lambda x, known: [(float(x.mean()),)],
)
