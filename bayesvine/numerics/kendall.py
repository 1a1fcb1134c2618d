"""Kendall's tau in O(n log n), with ties counted as tau-b counts them."""

import math
from itertools import combinations

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from bayesvine.numerics.compiler.native import compiled, reading
from bayesvine.support.arrays import Floats, Integers
from bayesvine.support.parallel.threads import map_threads


class Ranking:
    """A column sorted once, so that it can be compared with many others."""

    def __init__(self, values: ArrayLike) -> None:
        column = np.asarray(values, dtype=float)
        self.order = np.argsort(column)
        ascending = column[self.order]
        self.levels = np.empty(column.size, dtype=np.int64)
        self.levels[self.order] = np.cumsum(np.append(True, ascending[1:] != ascending[:-1]))
        counts = np.bincount(self.levels)
        self.untied_pairs = float(column.size**2 - counts @ counts) / 2

    def tau(self, other: "Ranking") -> float:
        """Kendall's tau with another column; 0 if either is constant."""
        pairs = math.sqrt(self.untied_pairs * other.untied_pairs)
        return _concordance(self.order, self.levels, other.levels) / pairs if pairs else 0.0


@compiled("Kendall's tau", *[reading(1, types.int64)] * 3)
def _concordance(order: Integers, x: Integers, y: Integers) -> int:
    """Concordant less discordant pairs. A Fenwick tree counts the y-levels at smaller x."""
    tree, at_level = np.zeros(x.size + 1, np.int32), np.zeros(x.size + 1, np.int32)
    score, counted = 0, 0
    for i in range(order.size):
        while x[order[counted]] < x[order[i]]:
            level = y[order[counted]]
            at_level[level] += 1
            while level < tree.size:
                tree[level] += 1
                level += level & -level
            counted += 1
        level, below = y[order[i]] - 1, 0
        while level > 0:
            below += tree[level]
            level &= level - 1
        score += 2 * below + at_level[y[order[i]]] - counted
    return score


def kendall_tau(x: ArrayLike, y: ArrayLike) -> float:
    """Kendall's tau of two columns."""
    return Ranking(x).tau(Ranking(y))


def tau_matrix(columns: Floats) -> Floats:
    """Kendall's tau of every pair among columns of shape (variables, rows)."""
    rankings = [Ranking(column) for column in columns]
    pairs = list(combinations(range(len(columns)), 2))
    taus = map_threads(
        lambda pair: rankings[pair[0]].tau(rankings[pair[1]]),
        pairs,
        worthwhile=len(pairs) * columns.shape[1] > 100_000,
    )
    matrix = np.eye(len(columns))
    for (i, j), tau in zip(pairs, taus, strict=True):
        matrix[i, j] = matrix[j, i] = tau
    return matrix
