"""A known model, and samples from it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.margins import Margin, resolve_margins
from bayesvine.numerics.scales import LOGIT, NORMAL
from bayesvine.support.arrays import Floats
from bayesvine.vine import Vine
from bayesvine.vine.programs.transforms import inverse_rosenblatt


@dataclass(frozen=True)
class Truth:
    """A vine and its margins, which are None on the copula scale.

    With an `autocorrelation`, the noise behind the rows is a stationary Gaussian autoregression.
    Each row still follows the model exactly.
    """

    vine: Vine
    margins: tuple[Margin, ...] | None
    autocorrelation: float = 0.0

    def sample(self, rows: int, rng: np.random.Generator) -> pd.DataFrame:
        """Rows on the data's scale."""
        noise = _autoregression(rng.standard_normal((self.vine.dim, rows)), self.autocorrelation)
        logits = inverse_rosenblatt(self.vine, noise, source=NORMAL, target=LOGIT)
        margins = self.margins or [Margin("uniform")] * len(logits)
        columns = zip(self.vine.variables, margins, logits, strict=True)
        return pd.DataFrame({name: margin.from_logit(logit) for name, margin, logit in columns})


def true_margins(margins: Any, variables: Sequence[Hashable]) -> tuple[Margin, ...] | None:
    """One margin for each variable, with nothing left unknown; None if all are uniform."""
    resolved = resolve_margins(margins, variables)
    for margin in resolved:
        if margin.unset_shapes:
            values = dict.fromkeys(margin.unset_shapes, 2)
            raise ValueError(
                f"a true {margin.name} margin needs a value for {' and '.join(values)}: give it "
                f"as a Margin, such as Margin({margin.name!r}, {values})"
            )
    return None if all(margin.name == "uniform" for margin in resolved) else resolved


def _autoregression(shocks: Floats, coefficient: float) -> Floats:
    if not coefficient:
        return shocks
    from scipy.signal import lfilter

    shocks[:, 1:] *= np.sqrt(1 - coefficient**2)
    return np.ascontiguousarray(lfilter([1.0], [1.0, -coefficient], shocks, axis=1))
