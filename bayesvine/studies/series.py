"""How often intervals cover in series: ``python -m bayesvine.studies.series [samples]``."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesvine.estimators import Fit
from bayesvine.estimators.entry_points import fit
from bayesvine.margins import Margin
from bayesvine.model.observations import Observations
from bayesvine.model.time.process import Process
from bayesvine.studies.kinds.shared import quietly
from bayesvine.support.arrays import Floats
from bayesvine.support.parallel.replicates import run_replicates
from bayesvine.vine import Vine

SAMPLES = 500
_DATES = pd.date_range("2001-01-01", "2004-12-31")
_ANGLE = np.asarray(2 * np.pi * (_DATES.day_of_year - 1) / (365 + _DATES.is_leap_year))
_SIN, _COS = np.sin(_ANGLE), np.cos(_ANGLE)
_PAIR = Vine.d_vine(["a", "b"], "gaussian")
_MARKOV = Vine.stationary(
    Vine.d_vine(["a", "b"], "gumbel"), 1, [["gumbel180", "gaussian", "gaussian", "gaussian"]]
).with_params([2.0, 1.5, 0.15, 0.1, 0.2])
_RAIN = Margin("gamma", {"shape": 0.8, "scale": 8.0, "p0": 0.5})
_SEASON = "season(1)"


def _dry_days(rng: np.random.Generator) -> Observations:
    return Observations(Process(_MARKOV, _RAIN).simulate(len(_DATES), seed=rng), atoms=0)


def _pair(rho: Any, mean: Any, rng: np.random.Generator) -> pd.DataFrame:
    a, noise = rng.standard_normal((2, len(_DATES)))
    b = rho * a + np.sqrt(1 - rho**2) * noise
    return pd.DataFrame({"a": a + mean, "b": b + mean}, _DATES)


def _seasonal_edge(rng: np.random.Generator) -> pd.DataFrame:
    return _pair(np.tanh(0.6 + 0.3 * _SIN - 0.1 * _COS), 0.0, rng)


def _seasonal_all(rng: np.random.Generator) -> pd.DataFrame:
    return _pair(np.tanh(0.6 + 0.3 * _SIN - 0.1 * _COS), 2 * _SIN + _COS, rng)


def _same_season(rng: np.random.Generator) -> pd.DataFrame:
    return _pair(0.0, 2 * _SIN + _COS, rng)


@dataclass(frozen=True)
class SeriesCase:
    """A way to draw a record, the model to fit, and the true values in the order of `_ends`."""

    draw: Callable[[np.random.Generator], Any]
    vine: Vine
    methods: tuple[str, ...]
    margins: str
    vary: dict[str, str] | None
    truth: tuple[float, ...]

    def __call__(self, rng: np.random.Generator) -> Floats:
        """Whether each method's intervals cover each value."""
        data, covered = self.draw(rng), []
        for method in self.methods:
            margins = None if method in ("ssp", "sp") else self.margins
            with quietly():
                ends = _ends(fit(data, self.vine, method=method, margins=margins, vary=self.vary))
            covered.append((ends[:, 0] <= self.truth) & (self.truth <= ends[:, 1]))
        return np.array(covered, dtype=float)


def _ends(result: Fit) -> Floats:
    """The intervals of the copula's parameters, and of the margins' coefficients."""
    tables = [
        margin.conf_int().filter(like=":", axis=0) for margin in (result.margins or {}).values()
    ]
    return np.vstack([result.conf_int(), *tables])


_EDGE = (float(np.tanh(0.6)), 0.6, -0.2)  # a correlation's link is twice Fisher's
_MEANS = (2.0, 1.0) * 2
CASES = {
    "Markov vine with dry days": SeriesCase(
        _dry_days, _MARKOV, ("ssp", "sp", "ifm", "ml"), "gamma", None, tuple(_MARKOV.params)
    ),
    "seasonal edge": SeriesCase(_seasonal_edge, _PAIR, ("ssp", "sp"), "", {"rho": _SEASON}, _EDGE),
    "seasonal edge and margins": SeriesCase(
        _seasonal_all,
        _PAIR,
        ("stepwise-ifm", "ifm", "ml"),
        "normal",
        {"rho": _SEASON, "margins": _SEASON},
        _EDGE + _MEANS,
    ),
    "independent, same season": SeriesCase(
        _same_season, _PAIR, ("ifm", "ml"), "normal", {"margins": _SEASON}, (0.0, *_MEANS)
    ),
}


def coverage(case: SeriesCase, samples: int = SAMPLES) -> pd.DataFrame:
    """The coverage of 95% intervals, with a row for each method and a column for each value."""
    run = run_replicates(case, samples, seed=1, progress=False).require(samples, "the study")
    return pd.DataFrame(run.values.mean(axis=0), list(case.methods))


if __name__ == "__main__":
    for name, chosen in CASES.items():
        table = coverage(chosen, int(sys.argv[1]) if sys.argv[1:] else SAMPLES)
        print(f"{name}\n{table.assign(mean=table.mean(axis=1)).round(3)}\n")
