"""Points of the unit square, as a pair copula's kernels take them."""

import numpy as np

from bayesvine.numerics.scales import UNIFORM, rescale


def native(copula, u, v):
    return np.array([rescale(x, UNIFORM, s) for x, s in zip((u, v), copula.scales, strict=True)])
