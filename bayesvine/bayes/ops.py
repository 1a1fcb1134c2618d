"""The vine's log-density as a PyTensor expression."""

from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable

from bayesvine.bayes.program_ops import apply_program
from bayesvine.numerics.program import Builder, Program
from bayesvine.numerics.scales import UNIFORM, Conversion, Scale
from bayesvine.vine import Vine
from bayesvine.vine.tables import copula_columns

__all__ = ["apply_program", "body_inputs", "vine_logpdf"]


def vine_logpdf(vine: Vine, u: Any, theta: Any = None) -> Any:
    """The log-density of each row, as a PyTensor vector that is differentiable in `theta` and `u`.

    A function that asks for both the value and the gradient computes them in one pass. Invalid
    parameters give -inf.

    Parameters
    ----------
    vine
        The structure and families.
    u
        Rows on the copula scale, with columns in the order of ``vine.variables``: an array, a
        tensor, or a DataFrame, which is matched by name. Values that are known now are checked.
    theta
        The parameters in the order of ``vine.param_names``, with the shape (p,) or (rows, p).
        The default is the vine's own.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pytensor.tensor as pt
    >>> theta = pt.dvector("theta")
    >>> total = bv.vine_logpdf(bv.Vine.d_vine([0, 1], "gumbel"), [[0.3, 0.2]], theta).sum()
    >>> pt.grad(total, theta).eval({theta: [1.0]}, mode="FAST_COMPILE").round(6)
    array([0.868945])
    """
    if not isinstance(vine, Vine):
        raise ValueError(f"the first argument must be a Vine, not {type(vine).__name__}")
    columns = _columns(vine, u)
    params = _params(vine, vine.params if theta is None else theta, columns.type.shape[1])
    return apply_program(vine.density.body, body_inputs(vine, columns), params)[0]


def body_inputs(vine: Vine, columns: Any) -> Any:
    """The inputs of ``vine.density.body``, from copula-scale columns of shape (variables, rows).

    As a step of its own, the conversion of constant data is done once, while compiling.
    """
    return apply_program(_conversions(vine.dim, vine.density.sources), columns)


@cache
def _conversions(dim: int, sources: tuple[tuple[int, Scale], ...]) -> Program:
    builder = Builder(dim, 0)
    return builder.build([builder.call(Conversion(UNIFORM, scale), [k])[0] for k, scale in sources])


def _columns(vine: Vine, u: Any) -> Any:
    if not isinstance(u, Variable):
        return pt.constant(np.array(copula_columns(u, vine.variables)))
    if isinstance(u, Constant | SharedVariable):
        copula_columns(u.data if isinstance(u, Constant) else u.get_value(), vine.variables)
    if u.ndim not in (1, 2) or u.type.shape[-1] not in (None, vine.dim):
        raise ValueError(f"u must have the shape (rows, {vine.dim}), not {u.type.shape}")
    return pt.atleast_2d(u).T


def _params(vine: Vine, theta: Any, n_rows: int | None) -> Any:
    if hasattr(theta, "to_numpy"):
        theta = _by_label(vine, theta)
    if isinstance(theta, list | tuple) and not any(isinstance(x, Variable) for x in theta):
        theta = np.array(theta, dtype=float)  # PyTensor would round some lists to float32
    params, count = pt.atleast_1d(pt.as_tensor_variable(theta)), len(vine.parameters)
    if params.ndim == 2 and params.type.shape[0] == 1:
        params = params[0]
    if params.ndim > 2 or params.type.shape[-1] not in (None, count):
        raise ValueError(
            f"this vine has {count} parameters, so theta must have the shape ({count},) or "
            f"(rows, {count}), not {params.type.shape}"
        )
    if params.ndim == 2 and len({params.type.shape[0], n_rows} - {None}) > 1:
        raise ValueError(f"theta has {params.type.shape[0]} rows, but u has {n_rows}")
    return params.T


def _by_label(vine: Vine, table: Any) -> Any:
    """The numbers of a Series or DataFrame, matched by label if it has the parameters' labels."""
    names = list(vine.param_names)
    matched = hasattr(table, "keys") and set(table.keys()) == set(names)
    return np.asarray(table[names] if matched else table, dtype=float)
