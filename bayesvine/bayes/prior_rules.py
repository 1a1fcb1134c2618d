"""Which prior each parameter gets: the defaults, and the keys of the `priors` argument."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesvine.bayes.priors import Choice, Prior, Shrinkage, read_prior
from bayesvine.bayes.quantities import Quantity, find_quantity
from bayesvine.estimators.problem import Problem
from bayesvine.margins import Margin
from bayesvine.margins.family import MarginParameter
from bayesvine.margins.registry import FORMS
from bayesvine.numerics.interval import Parameter
from bayesvine.support.arrays import Floats
from bayesvine.support.errors import explaining, unknown
from bayesvine.vine import Edge, Vine

_LOCATION_WIDTH = 10.0  # in standard deviations of the data
_LOG_WIDTH = 2.5


@dataclass(frozen=True)
class Term:
    """One parameter's prior, the quantity that it is on, and the values that it allows."""

    label: str
    parameter: Parameter
    prior: Prior
    quantity: Quantity
    support: tuple[float, float]


@dataclass(frozen=True)
class _Candidate:
    """A parameter that awaits its prior. Its `keys` run from the most specific to the least."""

    label: str
    parameter: Parameter
    edge: Edge | None
    default: Prior
    keys: tuple[str, ...]


def assign_priors(priors: Any, problem: Problem, margins: Sequence[Margin] | None) -> list[Term]:
    """A term for each of the problem's parameters. `margins` are fitted, one by one."""
    candidates = _copula_candidates(problem.vine)
    for variable, margin, x in zip(
        problem.vine.variables, margins or (), problem.columns, strict=False
    ):
        candidates += [_margin_candidate(variable, margin, k, x) for k in margin.free]
    choices = _read_choices(priors, problem, candidates)
    return [_term(candidate, _chosen(candidate, choices)) for candidate in candidates]


def _groups(edge: Edge) -> tuple[str, ...]:
    return edge.label, f"tree {edge.tree}", edge.copula.family, edge.copula.base.name


def _copula_candidates(vine: Vine) -> list[_Candidate]:
    candidates = []
    for label, parameter, edge in zip(
        vine.param_names, vine.parameters, vine.param_edges, strict=True
    ):
        lower, upper = parameter.strengths
        default = Prior("Uniform", lower=lower, upper=upper, on="strength")
        keys = [key for group in _groups(edge) for key in (f"{group}:{parameter.name}", group)]
        candidates.append(_Candidate(label, parameter, edge, default, (*keys, parameter.name)))
    return candidates


def _margin_candidate(variable: Any, margin: Margin, index: int, x: Floats) -> _Candidate:
    parameter = margin.parameters[index]
    if own := parameter.prior:
        default = Prior(own.dist, on=own.on, **dict(own.arguments))
    else:
        default = _around_estimate(parameter, margin.values[index], x)
    label = f"{variable}:{parameter.name}"
    keys = (label, f"margin {margin.name}:{parameter.name}")
    return _Candidate(label, parameter, None, default, keys)


def _around_estimate(parameter: MarginParameter, estimate: float, x: Floats) -> Prior:
    """A wide prior that moves with the data's units."""
    if parameter.interval.lower == 0:
        return Prior("Normal", mu=math.log(estimate), sigma=_LOG_WIDTH, on="log")
    x = x[np.isfinite(x)]  # a gap or an open-ended cell has no size, and an atom at 0 no logarithm
    deviations = np.log(x[x > 0]) if parameter.role == "log_location" else x - estimate
    largest = np.abs(deviations).max()  # keeps the squares within the range of a float
    spread = largest * np.std(deviations / largest)
    return Prior("Normal", mu=estimate, sigma=_LOCATION_WIDTH * spread)


def _read_choices(
    priors: Any, problem: Problem, candidates: Sequence[_Candidate]
) -> dict[str, Choice]:
    if not isinstance(priors, Mapping) or "dist" in priors:
        choice = read_prior(priors)
        if isinstance(choice, Prior) and choice.on == "parameter" and choice != Prior("Flat"):
            raise ValueError(
                "say which parameters the prior is for, as in priors={'tree 1': prior}, or put "
                "it on='tau' or on='strength'"
            )
        return {"default": choice}
    known = {key: None for candidate in candidates for key in candidate.keys}
    known |= dict.fromkeys(["default", *(f"tree {edge.tree}" for edge in problem.vine.edges)])
    choices: dict[str, Choice] = {}
    for given, value in priors.items():
        key = given if given in known else _spelled_out(given)
        # One mapping serves all the posteriors of an analysis, also those without margins.
        if key not in known and (problem.has_parametric_margins or not _of_margin(key, problem)):
            raise unknown("key of priors", given, known)
        if key in choices:
            raise ValueError(f"priors has two entries for {key!r}")
        with explaining(f"priors[{given!r}]"):
            choices[key] = read_prior(value)
    return choices


def _spelled_out(key: Any) -> str:
    if isinstance(key, numbers.Integral):
        return f"tree {key}"
    key = re.sub(r"^tree[ _-]?(?=\d)", "tree ", str(key), flags=re.IGNORECASE)
    return re.sub(r"^([a-z]+)-(?=(90|180|270)(:|$))", r"\1", key)


def _of_margin(key: str, problem: Problem) -> bool:
    owner, _, name = key.rpartition(":")
    is_variable = owner in map(str, problem.vine.variables)
    return any(
        name in family.param_names and (is_variable or owner == f"margin {family.name}")
        for family in FORMS
    )


def _chosen(candidate: _Candidate, choices: Mapping[str, Choice]) -> Prior:
    edge = candidate.edge
    for key in (*candidate.keys, "default"):
        if key not in choices:
            continue
        choice = choices[key]
        if isinstance(choice, Shrinkage):
            return _shrunk(candidate, choice)
        is_group = key == "default" or (edge is not None and key in _groups(edge))
        if choice is None or not is_group or _reaches(choice, candidate, key):
            return choice or candidate.default
    return candidate.default


def _reaches(prior: Prior, candidate: _Candidate, group: str) -> bool:
    """Whether a prior for whole edges is meant for this parameter."""
    edge, name = candidate.edge, candidate.parameter.name
    if prior == Prior("Flat"):
        return True
    if edge is None or (prior.on == "tau" and name == "nu"):
        return False
    if prior.on in ("parameter", "log") and len(edge.copula.param_names) > 1:
        raise ValueError(
            f"the prior for {group!r} would cover all of {', '.join(edge.copula.param_names)} on "
            f"the edge {edge.label}; name one, as in '{edge.copula.family}:{name}'"
        )
    return True


def _shrunk(candidate: _Candidate, shrinkage: Shrinkage) -> Prior:
    sigma = None if candidate.edge is None else shrinkage.sigma(candidate.edge.tree)
    independent = getattr(candidate.parameter, "independent", None)
    strength = find_quantity("strength", candidate.parameter, candidate.edge)
    if sigma is None or independent is None or strength is None:
        return candidate.default
    return Prior("Normal", mu=strength.at(independent), sigma=sigma, on="strength")


def _term(candidate: _Candidate, prior: Prior) -> Term:
    label, parameter = candidate.label, candidate.parameter
    quantity = find_quantity(prior.on, parameter, candidate.edge)
    if quantity is None:
        other = "on='strength' or on='parameter'" if candidate.edge else "on='parameter'"
        raise ValueError(f"{label} has no {prior.on} of its own; put its prior {other}")
    low, high = sorted(quantity.values(prior.support).tolist())
    if low == high:
        raise ValueError(
            f"{prior} allows no value of {label}, whose {prior.on} runs from "
            f"{quantity.reach[0]:g} to {quantity.reach[1]:g}"
        )
    return Term(label, parameter, prior, quantity, (low, high))
