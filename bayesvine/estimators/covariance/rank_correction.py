"""What estimating the margins by ranks adds to each row's score."""

import numpy as np
from numba import types

from bayesvine.numerics.compiler.native import compiled
from bayesvine.support.arrays import Floats, Integers


class RankCorrection:
    """The terms W of the semiparametric sandwich, for pseudo-observations of shape (d, n)."""

    def __init__(self, uniforms: Floats) -> None:
        n_rows = uniforms.shape[1]
        # Places counted from the top. Tied rows share one, and ranks are multiples of a half.
        self._places = n_rows - (uniforms * (n_rows + 1) + 0.25).astype(np.int64, order="C")
        if self._places.min() < 0 or self._places.max() >= n_rows:
            raise ValueError("the rank correction takes ranks over n + 1")

    def term(self, variable: int, slopes: Floats) -> Floats:
        """The centred W of one variable."""
        return self.total(np.array([variable], dtype=np.int64), np.array([slopes]))

    def total(self, variables: Integers, slopes: Floats) -> Floats:
        """The centred sum of W over some variables, given a score's slopes in them by row.

        For one variable, W at a row is the sum of the slopes at the rows not below it, over n.
        """
        sums = _sums_from_the_top(self._places, variables, slopes)
        return (sums - sums.sum() / len(sums)) / len(sums)


@compiled("the rank correction", types.int64[:, ::1], types.int64[::1], types.float64[:, ::1])
def _sums_from_the_top(places: Integers, variables: Integers, slopes: Floats) -> Floats:
    n_rows = places.shape[1]
    sums = np.zeros(n_rows)
    for k in range(variables.size):
        own, by_place, running = places[variables[k]], np.zeros(n_rows), 0.0
        for i in range(n_rows):
            by_place[own[i]] += slopes[k, i]
        for place in range(n_rows):
            running += by_place[place]
            by_place[place] = running
        for i in range(n_rows):
            sums[i] += by_place[own[i]]
    return sums
