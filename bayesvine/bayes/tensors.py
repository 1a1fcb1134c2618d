"""Parameters and rows as PyTensor tensors, in the layouts that users give them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayesvine.bayes.program_ops import apply_program
from bayesvine.numerics.program import Program
from bayesvine.support.errors import unknown
from bayesvine.vine import Vine

Tensor = Any


def as_theta(theta: Any, vine: Vine) -> Tensor:
    """`parameter_tensor` with the length of its last axis declared, as PyMC needs it."""
    tensor = parameter_tensor(theta, vine)
    return pt.specify_shape(tensor, (None,) * (tensor.ndim - 1) + (len(vine.parameters),))


def parameter_tensor(theta: Any, vine: Vine) -> Tensor:
    """The parameters as one tensor, with ``vine.param_names`` along its last axis."""
    labels = list(vine.param_names)
    if isinstance(theta, pd.Series | pd.DataFrame) and set(theta.keys()) == set(labels):
        theta = theta[labels]
    if theta is None:
        theta = np.array(vine.params)
    elif isinstance(theta, Mapping):
        for label in theta.keys() - labels:
            raise unknown("parameter", label, labels)
        if lacking := [label for label in labels if label not in theta]:
            raise ValueError(f"theta lacks {', '.join(lacking)}")
        theta = side_by_side([theta[label] for label in labels])
    elif isinstance(theta, list | tuple) and any(isinstance(each, Variable) for each in theta):
        theta = side_by_side(theta)
    if not isinstance(theta, Variable):
        theta = np.array(theta, dtype=float)  # PyTensor would round some lists to float32
    theta = pt.atleast_1d(pt.as_tensor(theta)).astype("float64")
    if theta.type.shape[-1] not in (None, len(labels)):
        raise ValueError(
            f"this vine has {len(labels)} parameters, so theta must have the shape "
            f"({len(labels)},) or (rows, {len(labels)}), not {theta.type.shape}"
        )
    return theta


def side_by_side(columns: Any) -> Tensor:
    """Tensors broadcast against each other, and stacked along a new last axis."""
    tensors = [pt.as_tensor(column).astype("float64") for column in columns]
    if len({tensor.type.broadcastable for tensor in tensors}) > 1:
        zeros = pt.add(*map(pt.zeros_like, tensors))  # a far smaller graph than broadcast_arrays
        tensors = [tensor + zeros for tensor in tensors]
    return pt.stack(tensors, axis=-1) if tensors else pt.zeros(0)


def apply_by_row(
    program: Program, rows: Tensor, theta: Tensor, prepare: Callable[[Tensor], Tensor] | None = None
) -> Tensor:
    """A program's outputs for inputs and parameters along the last axis; other axes broadcast.

    `prepare` turns a matrix with one variable a row into the program's inputs.
    """
    if all(theta.type.broadcastable[:-1]):
        rows, params = pt.atleast_Nd(rows, n=theta.ndim), theta.flatten()
    else:
        padding = pt.zeros_like(rows[..., :1]) + pt.zeros_like(theta[..., :1])
        rows, params = rows + padding, _as_matrix(theta + padding).T
    columns = _as_matrix(rows).T
    outputs = apply_program(program, prepare(columns) if prepare else columns, params).T
    if rows.ndim == 2:
        return outputs
    return outputs.reshape((*tuple(rows.shape)[:-1], len(program.outputs)))


def _as_matrix(rows: Tensor) -> Tensor:
    return rows if rows.ndim == 2 else rows.reshape((-1, rows.shape[-1]))
