"""Vines: structure, density and gradient, simulation, saving and loading."""

from bayesvine.vine.edge import Edge, Variable
from bayesvine.vine.vine import Vine

__all__ = ["Edge", "Variable", "Vine"]
