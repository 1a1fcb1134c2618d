"""How the ends of pairs go together: by the ensemble, and in the data beside a fit."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

import bayesvine as bv
from bayesvine.report.answers.asking import models_of, remarks
from bayesvine.report.answers.counting import Record
from bayesvine.report.answers.record import ENSEMBLES, FIGURES, as_table
from bayesvine.report.failures import failures
from bayesvine.report.page.advice import main_method
from bayesvine.report.results import Results
from bayesvine.report.running.cautions import Cautions
from bayesvine.support.arrays import Floats

_EXTREME = 0.99
_TAILS = (0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.01)
_FEWEST_BEYOND = 3
# Of 100,000 rows, 1000 are in the last tail, which gives a chance to 0.016. Many pairs get fewer.
_SIMULATED_ROWS, _SIMULATED_VALUES = 100_000, 800_000


def ensemble_tails(comparison: Results) -> pd.DataFrame:
    """For the strongest and the weakest direct link, the chance of both if one is extreme."""
    models, columns = models_of(comparison), comparison.data.columns
    ensemble = next((models[name] for name in ENSEMBLES if name in models), None)
    links = [e for e in comparison.vine.edges if e.tree == 1 and {*e.variables} <= {*columns}]
    if ensemble is None or not links:
        return as_table("tails")
    links.sort(key=lambda edge: -abs(edge.copula.tau))
    options: dict[str, Any] = {"level": comparison.level, "seed": comparison.analysis.seed}
    options.update(scale="copula", progress=False)
    record, rows = Record.of(comparison), []
    for end, key, q in (("high", "above", _EXTREME), ("low", "below", 1 - _EXTREME)):
        for edge in links[:: max(len(links) - 1, 1)]:
            pair, alone = (edge.first, edge.second), 1 - _EXTREME
            with remarks():  # an end that is an atom, as a dry day is, has no extremes
                event: dict[str, Any] = {key: dict.fromkeys(pair, q)}
                both = bv.event_probability(ensemble, **event, **options)
                if comparison.checked.layout.cells:
                    event = {key: {edge.first: q}, "members": 50}
                    alone = bv.event_probability(ensemble, **event, **options).estimate
                seen = _counted(record, str(edge.first), str(edge.second), q)
                chances = (min(getattr(both, name) / alone, 1.0) for name in FIGURES)
                rows.append((f"{pair[0]} and {pair[1]}", end, _EXTREME, *chances, *seen))
    return as_table("tails", rows)


def _counted(record: Record, first: str, second: str, q: float) -> tuple[float, float]:
    """The rows in which both are beyond the quantile, and those in which the first is."""
    values, sign = record.values[[first, second]].dropna(), 1 if q > 0.5 else -1
    beyond = sign * values > [sign * record.quantile(name, q) for name in values]
    if record.flags[[first, second]].any(axis=None):
        return 0.0, 0.0
    return float(beyond.all(axis=1).sum()), float(beyond[first].sum())


def exceedance_table(comparison: Results, cautions: Cautions) -> pd.DataFrame:
    """By pair and level: of the rows with the first variable beyond it, the share with both."""
    method, record = main_method(comparison), Record.of(comparison)
    if method in failures(comparison):
        return as_table("exceedance")
    try:
        drawn = _simulated(comparison, method)
    except ValueError as error:
        cautions.add(f"the plot of joint exceedances is left out, because {error}")
        return as_table("exceedance")
    names, seen = list(record.values), record.values.to_numpy()
    present, flags, rows = ~np.isnan(seen), record.flags.to_numpy(), []
    levels = [("low", -1, p) for p in _TAILS[::-1]] + [("high", 1, 1 - p) for p in _TAILS]
    for end, sign, q in levels:
        limits = np.array([record.quantile(name, q) for name in names])
        beyond = sign * seen > sign * limits
        # An atom may leave far less beyond a level than it says, and a limit may hide which side.
        is_full = beyond.sum(axis=0) >= min(q, 1 - q) * present.sum(axis=0) / 2
        is_clear = ~(np.where(beyond, flags == -sign, flags == sign) & present).any(axis=0)
        counts = beyond.T.astype(float) @ present
        observed = _shares(beyond * record.weights[:, None], beyond, present)
        hits = sign * drawn > sign * limits
        modelled = _shares(hits.astype(float), hits, np.ones_like(hits))
        rows += [
            (names[a], names[b], end, q, method, modelled[a, b], observed[a, b], counts[a, b])
            for a, b in combinations(np.flatnonzero(is_full & is_clear), 2)
            if counts[a, b] >= _FEWEST_BEYOND and hits[:, a].any()
        ]
    rows.sort(key=lambda row: (names.index(row[0]), names.index(row[1])))
    return as_table("exceedance", rows)


def _simulated(comparison: Results, method: str) -> Floats:
    columns, seed = list(comparison.data.columns), comparison.analysis.seed
    size = min(_SIMULATED_ROWS, max(_SIMULATED_VALUES // len(columns), _SIMULATED_ROWS // 4))
    if method in comparison.fits:
        drawn = comparison.fits[method].simulate(size, seed=seed)
    else:
        drawn = bv.posterior_predictive(comparison.posteriors[method], size, seed=seed)
    return pd.DataFrame(drawn)[columns].to_numpy()


def _shares(weights: Floats, beyond: np.ndarray, present: np.ndarray) -> Floats:
    both, first = weights.T @ beyond, weights.T @ present
    return np.divide(both, first, out=np.full(both.shape, np.nan), where=first > 0)
