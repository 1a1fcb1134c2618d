"""A margin whose parameters follow terms. It has their coefficients as further parameters."""

from dataclasses import replace
from functools import cache

from bayesvine.margins.family import MarginFamily, MarginParameter
from bayesvine.numerics.interval import REAL
from bayesvine.numerics.variation import Variation, refusing


@cache
def with_coefficients(family: MarginFamily, names: tuple[str, ...]) -> MarginFamily:
    """The family with coefficients such as ``scale:trend``."""
    if not names:
        return family
    refuse = refusing(f"this {family.name} margin")
    added = [MarginParameter(name, REAL, role="coefficient", default=0.0) for name in names]
    return replace(
        family,
        parameters=(*family.parameters, *added),
        variation=Variation.of(family.parameters, names),
        steady=family,
        log_density=refuse,
        logit=refuse,
        quantile=refuse,
    )
