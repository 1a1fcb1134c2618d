"""`Ensemble`: weighted distributions, any of which may be the truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesvine.margins import Margin
from bayesvine.model.data import Data
from bayesvine.model.distribution import VineDistribution
from bayesvine.support.arrays import Floats
from bayesvine.vine import Vine


class Member(NamedTuple):
    """A vine with its margins. Without any, they are the data's, with `row_factors` of `seed`."""

    vine: Vine
    margins: tuple[Margin, ...] | None = None
    seed: int | None = None


def row_factors(n_rows: int, seed: int | None, block_length: int = 1) -> Floats:
    """The Bayesian bootstrap's weights, of mean and variance 1. The rows of a block share one."""
    if seed is None:
        return np.ones(n_rows)
    rng = np.random.default_rng(seed)
    blocks = (np.arange(n_rows) + rng.integers(block_length)) // block_length
    return rng.exponential(size=blocks[-1] + 1)[blocks]


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Weighted distributions, any of which may be the truth. `ensemble[k]` is one of them."""

    members: Sequence[Member]
    weights: Floats
    data: Data
    method: str
    block_length: int = 1

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, k: int) -> VineDistribution:
        vine, margins, seed = self.members[k]
        if margins is not None:
            return VineDistribution(vine, margins)
        factors = row_factors(self.data.n_rows, seed, self.block_length)
        return VineDistribution(vine, self.data.empirical_margins(factors))
