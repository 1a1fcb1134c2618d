"""Margins: ranks, and the parametric distributions that carry data to the copula scale."""

from bayesvine.margins.choice import choose_margin
from bayesvine.margins.empirical import EmpiricalMargin
from bayesvine.margins.family import MarginFamily, MarginParameter
from bayesvine.margins.fitting import fit_margin, in_units
from bayesvine.margins.margin import Margin
from bayesvine.margins.positive.gengamma import stacy_jacobian, to_stacy
from bayesvine.margins.ranks import TIES, pseudo_observations
from bayesvine.margins.registry import MARGINS
from bayesvine.margins.resolve import resolve_margins
from bayesvine.margins.suitability import check_support
from bayesvine.margins.transform import MarginalTransform, margins_program

__all__ = [
    "MARGINS",
    "TIES",
    "EmpiricalMargin",
    "Margin",
    "MarginFamily",
    "MarginParameter",
    "MarginalTransform",
    "check_support",
    "choose_margin",
    "fit_margin",
    "in_units",
    "margins_program",
    "pseudo_observations",
    "resolve_margins",
    "stacy_jacobian",
    "to_stacy",
]
