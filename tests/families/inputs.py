"""Points of the unit square, as a pair copula's kernels take them."""

import numpy as np

from bayesvine.numerics.scales import UNIFORM, rescale


def native(copula, u, v):
    return np.array([rescale(x, UNIFORM, s) for x, s in zip((u, v), copula.scales, strict=True)])


def native_cells(copula, pairs):
    """The five arguments of pairs of cells, each cell as (lower, upper), with weights of 1."""
    ends = np.array(pairs, dtype=float)
    upper, lower = (native(copula, *ends[:, :, k].T) for k in (1, 0))
    return np.vstack([upper, lower, np.ones(len(ends))])
