"""A family whose parameters follow terms. It has their coefficients as further parameters."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from bayesvine.families.family import CopulaParameter, Family
from bayesvine.numerics.interval import REAL
from bayesvine.numerics.variation import Variation, refusing


@cache
def with_coefficients(family: Family, names: tuple[str, ...]) -> Family:
    """The family with coefficients such as ``rho:trend``. Its tau and tails are the baseline's."""
    if not names:
        return family
    count, refuse = len(family.parameters), refusing(f"this {family.name} copula")

    def of_baseline(function: Callable[..., Any], leading: int = 0) -> Callable[..., Any]:
        return lambda *arguments: function(*arguments[: leading + count])

    added = [
        CopulaParameter(name, REAL, strength=refuse, strengths=(-math.inf, math.inf))
        for name in names
    ]
    return replace(
        family,
        parameters=(*family.parameters, *added),
        variation=Variation.of(family.parameters, names),
        steady=family,
        typical=lambda tau: (*family.typical(tau), *[0.0] * len(names)),
        tau=of_baseline(family.tau),
        tail_dependence=of_baseline(family.tail_dependence),
        is_spike=of_baseline(family.is_spike, 1),
        **dict.fromkeys(("log_density", "hfunc1", "hinv1", "cdf", "apart"), refuse),
    )
