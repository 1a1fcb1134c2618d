"""What estimating the margins by ranks adds to each row's score."""

from collections.abc import Iterable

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
        return self._sums(variable, slopes) / self._n_rows

    def total(self, slopes: Iterable[tuple[int, Floats]]) -> Floats:
        """The centred sum of the terms of some variables."""
        sums = np.zeros(self._n_rows)
        for variable, in_variable in slopes:
            sums += self._sums(variable, in_variable)
        return (sums - sums.sum() / self._n_rows) / self._n_rows

    def _sums(self, variable: int, slopes: Floats) -> Floats:
        places = self._places[variable]
        return np.bincount(places, slopes).cumsum().take(places)
