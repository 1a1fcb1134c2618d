"""Ranks, which carry data to the copula scale without a parametric margin."""

import numpy as np

from bayesvine.options import TIES, Ties
from bayesvine.support.arrays import Floats, Integers
from bayesvine.support.errors import check_choice
from bayesvine.support.parallel.threads import map_threads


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
