"""What estimating the margins by ranks adds to each row's score."""

import numpy as np

from bayesvine.numerics.sweep import Floats


class RankCorrection:
    """The terms W of the semiparametric sandwich, for pseudo-observations of shape (d, n)."""

    def __init__(self, uniforms: Floats) -> None:
        self._n_rows = n = uniforms.shape[1]
        # Places counted from the top. Tied rows share one, and ranks are multiples of a half.
        self._places = n - (uniforms * (n + 1) + 0.25).astype(np.intp)

    def term(self, variable: int, slopes: Floats) -> Floats:
        """For each row, the sum of a score's slopes in u over the rows not below it, over n."""
        places = self._places[variable]
        sums = np.bincount(places, slopes, self._n_rows).cumsum()
        return sums.take(places) / self._n_rows
