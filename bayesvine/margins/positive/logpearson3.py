"""The log-Pearson type III margin: the natural logarithm of x has this `mean`, `sd` and `skew`."""

from dataclasses import replace

import numpy as np

from bayesvine.margins.family import MU, SIGMA, MarginFamily
from bayesvine.margins.real import pearson3
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.special.elementary import exp, log

FAMILY = MarginFamily(
    "logpearson3",
    (replace(MU, name="mean"), replace(SIGMA, name="sd"), pearson3.SKEW),
    POSITIVE,
    log_density=lambda x, *params: pearson3.log_density(log(x), *params) - log(x),
    logit=lambda x, *params: pearson3.logit(log(x), *params),
    quantile=lambda level, *params: exp(pearson3.quantile(level, *params)),
    starts=lambda x, known: pearson3.starts(np.log(x), known),
)
