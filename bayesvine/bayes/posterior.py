"""A posterior's draws as plain arrays, with the model that they belong to."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvine.margins import Margin, empirical_quantile
from bayesvine.numerics.scales import LOGIT, UNIFORM, rescale
from bayesvine.numerics.sweep import Floats
from bayesvine.support.errors import unknown
from bayesvine.vine import Vine, storage


@dataclass(frozen=True, eq=False)
class ParametricMargin:
    """One variable's margin, with its parameters in every draw: the shape (parameters, draws)."""

    margin: Margin
    values: Floats

    def at(self, pick: int) -> Margin:
        """The margin of one draw."""
        return self.margin.with_values(self.values[:, pick])

    def to_logit(self, x: float, picks: np.ndarray) -> Floats:
        """The logit of the probability of x or less, in each of the picked draws."""
        distinct, where = np.unique(picks, return_inverse=True)
        return np.array([self.at(pick).to_logit(x) for pick in distinct])[where]

    def from_logit(self, logits: Floats, picks: np.ndarray | int) -> Floats:
        """Values on the data's scale, under one draw or a draw each."""
        return self.margin.from_logit(logits, self.values[:, picks])


@dataclass(frozen=True, eq=False)
class EmpiricalMargin:
    """A column of data in the place of a margin. It is the same in every draw."""

    column: Floats

    def to_logit(self, x: float, picks: np.ndarray) -> Floats:
        """The logit of the mid-rank of x. Beyond the data it is infinite."""
        below, above = (self.column < x).sum(), (self.column > x).sum()
        if len(self.column) in (below, above):
            return np.full(len(picks), np.inf if below else -np.inf)
        tied = (len(self.column) + 1 - below - above) / 2
        return np.full(len(picks), np.log((below + tied) / (above + tied)))

    def from_logit(self, logits: Floats, picks: np.ndarray | int) -> Floats:
        """Values on the data's scale."""
        return empirical_quantile(self.column, rescale(logits, LOGIT, UNIFORM))


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `sample` stored: `theta` is (draws, parameters) and `columns` (variables, rows)."""

    vine: Vine
    theta: Floats
    columns: Floats
    margins: tuple[Any, ...]  # each a ParametricMargin, or each an EmpiricalMargin

    @classmethod
    def read(cls, draws: Any) -> "Posterior":
        """Take the result of `sample`, or the same read back from its NetCDF file."""
        vine = stored_vine(draws)
        columns = np.array(draws["constant_data"]["data"], dtype=float).T.copy()
        return cls(vine, theta_draws(draws, vine), columns, _margins(draws, vine, columns))

    @property
    def has_ranks(self) -> bool:
        """Whether the margins are the data's own columns."""
        return isinstance(self.margins[0], EmpiricalMargin)

    def spread(self, count: int) -> np.ndarray:
        """The numbers of `count` draws, evenly spaced along the chains, repeated if need be."""
        return np.arange(count) * len(self.theta) // count

    def by_position(self, values: Any, what: str) -> dict[int, float]:
        """A user's numbers by variable, as numbers by position."""
        if values is None:
            return {}
        if not hasattr(values, "keys"):
            raise ValueError(f"{what} must map variables to values, not {values!r}")
        variables, found = list(self.vine.variables), {}
        for variable, value in dict(values).items():
            if variable not in variables:
                raise unknown(f"variable in {what}:", variable, variables)
            if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or np.isnan(value):
                raise ValueError(f"{what}[{variable!r}] must be one number, not {value!r}")
            found[variables.index(variable)] = float(value)
        return found

    def given_logits(self, given: Mapping[int, float], picks: np.ndarray) -> dict[int, Floats]:
        """Values to condition on, as logits in each of the picked draws."""
        logits = {at: self.margins[at].to_logit(value, picks) for at, value in given.items()}
        for at, logit in logits.items():
            if not np.isfinite(logit).all():
                raise self.outside(at, given[at])
        return logits

    def outside(self, position: int, value: float) -> ValueError:
        """The error for a value about which the margins say nothing."""
        what, column = f"{value:g} for {self.vine.variables[position]!r}", self.columns[position]
        if not self.has_ranks:
            return ValueError(f"{what} is outside the support of its margin")
        return ValueError(
            f"{what} is beyond the data ({column.min():g} to {column.max():g}), and ranks do not "
            "extrapolate; sample with parametric margins"
        )


def stored_vine(draws: Any) -> Vine:
    """The vine that `sample` recorded."""
    if "vine" not in getattr(draws, "attrs", {}):
        raise ValueError("draws must be the result of bayesvine.sample, which records its model")
    return storage.from_dict(json.loads(draws.attrs["vine"]))


def theta_draws(draws: Any, vine: Vine, name: str = "theta") -> Floats:
    """The copula's parameters, with the chains one after another."""
    posterior = draws["posterior"]
    if name not in posterior:
        raise unknown("variable of the posterior:", name, posterior.data_vars)
    values = np.asarray(posterior[name].transpose("chain", "draw", ...), dtype=float)
    if values.shape[2:] != (len(vine.params),) and (values.ndim, len(vine.params)) != (2, 1):
        raise ValueError(
            f"{name} has the shape {values.shape[2:]} in each draw, "
            f"but the vine's parameters have ({len(vine.params)},)"
        )
    return values.reshape(values.shape[0] * values.shape[1], len(vine.params))


def _margins(draws: Any, vine: Vine, columns: Floats) -> tuple[Any, ...]:
    records = json.loads(draws.attrs["margins"])
    if not records:
        return tuple(map(EmpiricalMargin, columns))
    posterior = draws["posterior"]
    count = posterior.sizes["chain"] * posterior.sizes["draw"]
    sampled = iter(())
    if "margins" in posterior:
        sampled = iter(posterior["margins"].transpose(..., "chain", "draw").to_numpy())
    margins = []
    for record in records:
        margin = Margin(**record)
        values = np.repeat(margin.values[:, None], count, axis=1)
        for position in margin.free:
            values[position] = next(sampled).ravel()
        margins.append(ParametricMargin(margin, values))
    return tuple(margins)
