"""Kendall's tau and tail dependence of each edge, with intervals."""

import itertools

import numpy as np
import pandas as pd

from bayesvine.estimators.differences import jacobian
from bayesvine.estimators.intervals import critical_value, delta_errors, wald_intervals
from bayesvine.families import PairCopula, TailDependence
from bayesvine.support.arrays import Floats
from bayesvine.vine import Vine

MEASURES = ("tau", *(f"{corner}_tail" for corner in TailDependence._fields))


def dependence_table(vine: Vine, cov: Floats, level: float) -> pd.DataFrame:
    """A row for each edge and measure, given the covariance of the vine's parameters."""
    critical_value(level)
    blocks = [
        _edge_rows(edge.copula, cov[own, own], level)
        for edge, own in zip(vine.edges, vine.param_slices, strict=True)
    ]
    labels = [edge.label for edge in vine.edges]
    index = pd.MultiIndex.from_product([labels, MEASURES], names=["edge", "measure"])
    return pd.DataFrame(np.reshape(blocks, (-1, 4)), index, ["estimate", "se", "lower", "upper"])


def _measures(copula: PairCopula, params: Floats) -> Floats:
    tau = np.asarray(copula.tau_at(params))
    return np.concatenate([tau[..., None], copula.tail_dependence_at(params)], axis=-1)


def _edge_rows(copula: PairCopula, cov: Floats, level: float) -> Floats:
    values, parameters = np.array(copula.params, dtype=float), copula.base.parameters
    if not parameters:
        return np.zeros((len(MEASURES), 4))
    estimates = _measures(copula, values)
    errors = delta_errors(jacobian(lambda x: _measures(copula, x), values, parameters).T, cov)
    if len(parameters) == 1:  # every measure is monotone, so the interval's ends carry over
        ends = wald_intervals(parameters, values, np.sqrt(np.diagonal(cov)), level)[0]
        ends = np.clip(ends, *_widened(parameters[0].search, values[0]))
        lower, upper = np.sort(_measures(copula, ends[:, None]), axis=0)
    else:
        ranges = [_widened(p.search, x) for p, x in zip(parameters, values, strict=True)]
        corners = _measures(copula, np.array(list(itertools.product(*ranges))))
        low, high = -1.0 * (corners < -1e-9).any(axis=0), 1.0 * (corners > 1e-9).any(axis=0)
        reach = critical_value(level) * errors
        lower = np.minimum(np.maximum(estimates - reach, low), estimates)
        upper = np.maximum(np.minimum(estimates + reach, high), estimates)
    return np.column_stack([estimates, errors, lower, upper]) + 0.0  # no negative zeros


def _widened(search: tuple[float, float], value: float) -> tuple[float, float]:
    """The search range, or beyond it as far as a fixed value."""
    return min(search[0], value), max(search[1], value)
