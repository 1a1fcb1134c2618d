"""Ranks, which carry data to the copula scale without a parametric margin."""

import numpy as np

from bayesvine.options import TIES, Ties
from bayesvine.support.arrays import Flags, Floats, Integers
from bayesvine.support.errors import check_choice
from bayesvine.support.parallel.threads import map_threads

_BELOW_ONE = np.nextafter(1.0, 0.0)


def pseudo_observations(
    columns: Floats, ties: str = Ties.rule, rng: np.random.Generator | int | None = None
) -> Floats:
    """Ranks over n + 1, for finite columns of shape (d, n).

    Examples
    --------
    >>> pseudo_observations(np.array([[3.0, 1.0, 3.0, 7.0]]))
    array([[0.5, 0.2, 0.5, 0.8]])
    >>> pseudo_observations(np.array([[3.0, 1.0, 3.0, 7.0]]), "max")
    array([[0.6, 0.2, 0.6, 0.8]])
    """
    check_choice("rule for ties", ties, TIES)
    n = columns.shape[1]
    untied = np.arange(1, n + 1) / (n + 1)
    result = np.empty(columns.shape)

    def rank(k: int) -> None:
        order, ordered = _sorted(columns[k])
        result[k][order] = _shared_ranks(ordered, untied, ties)

    if ties != "random":
        map_threads(rank, range(len(columns)), worthwhile=n > 10_000)
    else:
        generator = np.random.default_rng(rng)
        for x, u in zip(columns, result, strict=True):
            shuffled = generator.permutation(n)
            # A stable sort, so that a seed gives the same ranks on every processor.
            u[shuffled[x[shuffled].argsort(kind="stable")]] = untied
    return result


def cell_ranks(
    x: Floats, is_cell: Flags, weights: Floats, ties: str, rng: np.random.Generator | None
) -> tuple[Floats, Floats]:
    """The upper and lower ends of weighted values, of which some are cells.

    A cell reaches from the share of the weight below it to that up to it. With F the share up to
    any other value and w its own, its rank is F / (1 + w): that is i / (n + 1) for equal weights.

    Examples
    --------
    >>> x = np.array([0.0, 0.0, 3.0, 7.0])
    >>> np.array(cell_ranks(x, x == 0, np.ones(4), "average", None))
    array([[0.5, 0.5, 0.6, 0.8],
           [0. , 0. , 0.6, 0.8]])
    """
    if ties == "random":
        x = np.where(
            is_cell, pseudo_observations(x[None]), pseudo_observations(x[None], ties, rng)
        )[0]
    _, group, counts = np.unique(x, return_inverse=True, return_counts=True)
    mass = np.bincount(group, weights)
    up_to, own = mass.cumsum(), mass / counts
    below, total = np.append(0.0, up_to[:-1]), up_to[-1]
    point = (up_to if ties == "max" else (below + up_to + own) / 2) / (total + own)
    point = point.clip(max=_BELOW_ONE)[group]  # a weight can be lost beside the total
    upper, lower = (np.where(is_cell, end[group] / total, point) for end in (up_to, below))
    return upper, lower


def _sorted(x: Floats) -> tuple[Integers, Floats]:
    """The order of finite values, and those values in that order.

    Each value's last bits make room for its position, since a plain sort is far quicker than
    `argsort`. Only values that agree in all the other bits may then need a second look.
    """
    bits = (x.size - 1).bit_length()
    keys = np.asarray(x, dtype=float).view(np.int64) >> bits << bits
    keys |= np.arange(x.size)
    keys.view(float).sort()
    order = keys & ((1 << bits) - 1)
    ordered = x.take(order)
    if (ordered[1:] < ordered[:-1]).any():
        alike = np.diff(keys >> bits) == 0
        places = np.flatnonzero(np.append(alike, False) | np.append(False, alike))
        mended = places[ordered[places].argsort()]
        order[places], ordered[places] = order[mended], ordered[mended]
    return order, ordered


def _shared_ranks(ordered: Floats, untied: Floats, ties: str) -> Floats:
    n = ordered.size
    changes = np.ones(n + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=changes[1:n])
    if changes.all():
        return untied
    bounds = changes.nonzero()[0]
    before, last = bounds[:-1], bounds[1:]
    ranks = last if ties == "max" else (before + 1 + last) / 2
    return (ranks / (n + 1)).repeat(last - before)
