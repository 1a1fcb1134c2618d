"""Recognising a PyMC margin in which some value has a probability of its own."""

import pymc as pm
import pytensor.scalar as ps
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.mixture import _BaseMixtureRV
from pytensor.graph.traversal import walk
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.random.op import RandomVariable

from bayesvine.bayes.pymc.tensors import Tensor

_STEPS = (ps.Ceil, ps.Floor, ps.Trunc, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero, ps.Sign)
_LIMITS = (ps.Clip, type(ps.maximum), type(ps.minimum))


def has_point_mass(x: Tensor) -> bool:
    """Whether a distribution, or an expression of some, is built with a point mass.

    A ``CustomDist`` that has only functions shows nothing of how it is built, and so passes.
    """
    if not x.dtype.startswith("float") or not _is_random(x):
        return True
    op, inputs = x.owner.op, x.owner.inputs
    if isinstance(op, pm.Censored | pm.DiracDelta):
        return True
    if isinstance(op, _BaseMixtureRV):  # hurdles too
        return any(map(has_point_mass, inputs[2:]))
    if isinstance(op, CustomSymbolicDistRV):
        return has_point_mass(op.inner_outputs[x.index])
    if isinstance(op, RandomVariable | SymbolicRandomVariable):
        return False
    scalar = getattr(op, "scalar_op", None)
    if isinstance(scalar, _STEPS):
        return True
    if isinstance(scalar, ps.Switch):
        return any(map(has_point_mass, inputs[1:]))
    if isinstance(op, Join):
        return any(has_point_mass(part) for part in inputs if part.ndim)  # not the axis
    if isinstance(scalar, _LIMITS) or isinstance(op, MakeVector):
        return any(map(has_point_mass, inputs))
    # A continuous term smooths a sum, and an index is no part of the value.
    return all(has_point_mass(each) for each in inputs)


def _is_random(x: Tensor) -> bool:
    """Whether it still varies once the variables of the current model are known."""
    model = pm.Model.get_context(error_if_none=False)
    known = set(model.named_vars.values() if model else ())

    def parents(variable: Tensor) -> list[Tensor]:
        return variable.owner.inputs if variable.owner and variable not in known else []

    return any(
        each.owner and isinstance(each.owner.op, RandomVariable | SymbolicRandomVariable)
        for each in walk([x], parents)
        if each not in known
    )
