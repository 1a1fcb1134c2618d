"""What is to be estimated from which data, checked once."""

import math
import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesvine.estimators.constraints import FIXED, Constraints, Fixed, Shared, read_constraints
from bayesvine.estimators.validation import check_distinct, check_rows
from bayesvine.margins import TIES, Margin, pseudo_observations, resolve_margins
from bayesvine.numerics.interval import Parameter
from bayesvine.numerics.scales import LOGIT, UNIFORM, Scale
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import check_choice
from bayesvine.support.seeds import Seed, root_seed
from bayesvine.vine import Vine
from bayesvine.vine.tables import as_columns
from bayesvine.vine.vine import check_vine

RANK_METHODS = ("ssp", "sp", "itau", "kernel-ssp")
METHODS = (*RANK_METHODS, "ifm", "stepwise-ifm", "ml")
JOINT_METHODS = ("sp", "ifm", "ml")
_SPARE_ROWS = 3  # with fewer, two columns' ranks often agree by chance


class Estimate(NamedTuple):
    """A point estimate. `values` holds the copula's parameters, then the margins' free ones."""

    vine: Vine
    margins: tuple[Margin, ...] | None
    values: Floats
    loglik: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked data of shape (variables, rows), a model and a method. Made by `prepare`."""

    columns: Floats
    vine: Vine
    method: str
    margins: tuple[Margin, ...] | None
    ties: str
    constraints: Constraints
    tie_seed: int = 0
    smoothing: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self.columns.shape[1]

    @property
    def uses_ranks(self) -> bool:
        """Whether the margins are estimated by ranks."""
        return self.margins is None

    @property
    def has_parametric_margins(self) -> bool:
        """Whether the data needs margins to reach the copula scale."""
        return self.margins is not None and not _all_uniform(self.margins)

    @cached_property
    def uniforms(self) -> Floats:
        """The pseudo-observations, or the data itself if it is on the copula scale."""
        if self.margins is not None and not self.has_parametric_margins:
            return self.columns
        return pseudo_observations(self.columns, self.ties, self.tie_seed)

    @property
    def margin_parameters(self) -> tuple[Parameter, ...]:
        """The margins' free parameters."""
        return tuple(margin.parameters[k] for margin in self.margins or () for k in margin.free)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The copula's parameters, then the margins' free ones."""
        return (*self.vine.parameters, *self.margin_parameters)

    @property
    def names(self) -> list[str]:
        """The labels of `parameters`."""
        pairs = zip(self.vine.variables, self.margins or (), strict=False)
        of_margins = [f"{name}:{m.parameters[k].name}" for name, m in pairs for k in m.free]
        return [*self.vine.param_names, *of_margins]

    @cached_property
    def full_constraints(self) -> Constraints:
        """The constraints on all of `parameters`."""
        return self.constraints.extended(len(self.margin_parameters))

    def copula_data(self, margins: tuple[Margin, ...] | None) -> tuple[Floats, Scale]:
        """The copula's arguments under fitted margins, and the scale that they are on."""
        if margins is None or not self.has_parametric_margins:
            return self.uniforms, UNIFORM
        return np.array([m.to_logit(x) for m, x in zip(margins, self.columns, strict=True)]), LOGIT

    def with_columns(self, columns: Floats) -> "Problem":
        """The same problem for other data, which is trusted."""
        return replace(self, columns=np.ascontiguousarray(columns, dtype=float))


def prepare(
    data: Any,
    vine: Vine,
    *,
    method: str = "ssp",
    margins: Any = None,
    ties: str = "average",
    shared: Shared | None = None,
    fixed: Fixed | None = None,
    smoothing: float | None = None,
    seed: Seed = None,
) -> Problem:
    """Check the data and the options, which are those of `fit`."""
    check_vine(vine, "the second argument")
    check_choice("method", method, METHODS)
    check_choice("rule for ties", ties, TIES)
    _check_smoothing(smoothing, method)
    constraints = read_constraints(vine, shared, fixed)
    if method == "itau":
        _check_invertible(vine, constraints)
    columns = as_columns(data, vine.variables)
    columns.flags.writeable = False
    widest = max((len(edge.copula.values) for edge in vine.edges), default=0)
    check_rows(columns.shape[1], widest + _SPARE_ROWS, "fitting an edge of this vine takes")
    ranks = pseudo_observations(columns, "average", None)
    check_distinct(ranks, vine.variables)
    rows = getattr(data, "index", None) if hasattr(data, "columns") else None
    resolved = _checked_margins(margins, method, columns, vine, rows)

    tie_seed = root_seed(seed) if ties == "random" else 0
    problem = Problem(columns, vine, method, resolved, ties, constraints, tie_seed, smoothing)
    if resolved is None and ties == "average":
        vars(problem)["uniforms"] = ranks
    if method in JOINT_METHODS:
        count = (problem.full_constraints if method == "ml" else constraints).n_free
        check_rows(problem.nobs, count + 1, f"{method} with {count} parameters takes")
    return problem


def _all_uniform(margins: tuple[Margin, ...]) -> bool:
    return all(margin.name == "uniform" for margin in margins)


def _checked_margins(
    margins: Any, method: str, columns: Floats, vine: Vine, rows: Any
) -> tuple[Margin, ...] | None:
    if margins is None:
        if method not in RANK_METHODS:
            raise ValueError(
                f"the method {method!r} needs margins, such as margins='gamma' or margins='auto'"
            )
        return None
    resolved = resolve_margins(margins, columns, vine.variables, rows)
    if method in RANK_METHODS and not _all_uniform(resolved):
        raise ValueError(
            f"the method {method!r} works on ranks and takes no margins but 'uniform'; "
            "for parametric margins use 'stepwise-ifm', 'ifm' or 'ml'"
        )
    return resolved


def _check_smoothing(smoothing: Any, method: str) -> None:
    if smoothing is None:
        return
    if method != "kernel-ssp":
        raise ValueError(f"smoothing is an option of 'kernel-ssp', not of {method!r}")
    if not isinstance(smoothing, numbers.Real) or not 0 < float(smoothing) < math.inf:
        raise ValueError(f"smoothing must be a positive number, not {smoothing!r}")


def _check_invertible(vine: Vine, constraints: Constraints) -> None:
    if sum(source != FIXED for source in constraints.sources) > constraints.n_free:
        raise ValueError("'itau' estimates each edge alone; to share parameters use 'ssp' or 'sp'")
    for edge, source in zip(vine.param_edges, constraints.sources, strict=True):
        copula = edge.copula
        if source != FIXED and len(copula.param_names) > 1 and copula.base.name != "student":
            raise ValueError(
                f"Kendall's tau does not determine the parameters of {copula.family} on the edge "
                f"{edge.label}; 'itau' takes one-parameter families and student, 'ssp' takes all"
            )
