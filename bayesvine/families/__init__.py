"""Pair-copula families: one file each, with rotation written once."""

from bayesvine.families.family import CopulaParameter, Family, TailDependence
from bayesvine.families.pair import PairCopula
from bayesvine.families.registry import FAMILIES

__all__ = ["FAMILIES", "CopulaParameter", "Family", "PairCopula", "TailDependence"]
