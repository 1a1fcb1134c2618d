"""`VineCopula`: a vine as a PyMC distribution on the unit cube."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform, logodds
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.utils import normalize_size_param

from bayesvine.bayes.imputation import ByRow, with_observed
from bayesvine.bayes.ops import apply_program, body_inputs
from bayesvine.numerics.program import Program
from bayesvine.support.errors import unknown
from bayesvine.vine import Vine
from bayesvine.vine.tables import copula_columns
from bayesvine.vine.transforms import conditional_program

Tensor = Any


class VineCopulaRV(SymbolicRandomVariable):
    """Logistic noise sent through the inverse Rosenblatt transform of `vine`."""

    name = "vine_copula"
    extended_signature = "[rng],[size],(p)->[rng],(d)"
    _print_name = ("VineCopula", "\\operatorname{VineCopula}")
    vine: Vine

    @classmethod
    def rv_op(cls, theta: Tensor, *, vine: Vine, size: Any = None, rng: Any = None) -> Tensor:
        """Draws for a `theta` whose leading axes broadcast to `size`."""
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        batch = tuple(theta.shape)[:-1] if rv_size_is_none(size) else tuple(size)
        if len(batch) < theta.ndim - 1:
            raise ValueError("theta differs by row, so the shape must be (rows, variables)")
        next_rng, noise = pm.Logistic.dist(shape=(*batch, vine.dim), rng=rng).owner.outputs
        program = conditional_program(vine, vine.order, ())
        logits = apply_by_row(program, noise, _checked(theta, vine))[..., : vine.dim]
        draws = pt.specify_shape(pt.sigmoid(logits), noise.type.shape)
        op = cls(inputs=[rng, size, theta], outputs=[next_rng, draws])
        op.vine = vine
        return op(rng, size, theta)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Tensor:
        """The same vine for other inputs."""
        return self.rv_op(*args, vine=self.vine, **kwargs)


class VineCopula(Continuous):
    """A vine copula in a PyMC model, observed or latent. Its last axis follows ``vine.variables``.

    Parameters
    ----------
    name
        The variable's name in the model.
    vine
        The structure and the families.
    theta
        The parameters, in the order of ``vine.param_names``: an array or tensor of the shape
        (p,), or (n, p) if they differ by row. A list of tensors, or a mapping by label, may mix
        scalars and vectors of n rows. By default, ``vine.params``. Where a parameter is outside
        its range the log-density is -inf.
    observed
        Data strictly inside the unit cube. A DataFrame is matched by name, and NaN is imputed.
    **kwargs
        Those of any PyMC distribution, such as ``dims``, ``shape`` and ``initval``.

    See Also
    --------
    join_margins : The same for data on its own scale, with any PyMC margins.

    Examples
    --------
    >>> vine = Vine.d_vine(["a", "b"], "gumbel").with_params([2.0])
    >>> with pm.Model() as model:
    ...     tau = pm.Uniform("tau")
    ...     u = VineCopula("u", vine, [1 / (1 - tau)], observed=vine.simulate(50, seed=1))
    >>> u.type.shape
    (50, 2)
    """

    rv_type = VineCopulaRV
    rv_op = VineCopulaRV.rv_op

    def __new__(cls, name: str, vine: Vine, theta: Any = None, **kwargs: Any) -> Tensor:
        """Add the variable to the current model."""
        kwargs = with_observed(kwargs, check_vine(vine), logodds, copula_columns)
        return super().__new__(cls, name, vine, theta, **kwargs)

    @classmethod
    def dist(cls, vine: Vine, theta: Any = None, **kwargs: Any) -> Tensor:
        """The distribution outside a model, for ``pm.logp`` and ``pm.draw``."""
        theta = as_theta(theta, check_vine(vine))
        check_shape(kwargs.get("shape"), vine, theta)
        return super().dist([theta], vine=vine, **kwargs)


@_logprob.register(VineCopulaRV)
def _logp(op: VineCopulaRV, values: Any, rng: Any, size: Any, theta: Tensor, **_: Any) -> Tensor:
    value = pt.specify_shape(values[0], (None,) * (values[0].ndim - 1) + (op.vine.dim,))
    inside = (value > 0) & (value < 1)
    # The kernels never see a value outside the cube, so that no gradient turns into NaN.
    rows = pt.switch(inside, value, 0.5)
    logp = apply_by_row(op.vine.density.body, rows, theta, partial(body_inputs, op.vine))
    return pt.switch(inside.all(axis=-1), logp[..., 0], -np.inf)


@_support_point.register(VineCopulaRV)
def _centre(op: VineCopulaRV, rv: Tensor, *_: Any) -> Tensor:
    return pt.full_like(rv, 0.5)


@_default_transform.register(VineCopulaRV)
def _logits(op: VineCopulaRV, rv: Tensor) -> ByRow:
    return ByRow(logodds)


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


def check_vine(vine: Any) -> Vine:
    """Return the vine, or raise if the argument is something else."""
    if not isinstance(vine, Vine):
        raise ValueError(f"vine must be a Vine, not {type(vine).__name__}")
    return vine


def check_shape(shape: Any, vine: Vine, rows: Tensor, what: str = "theta") -> None:
    """Refuse a shape that does not fit the vine or the leading axes of `rows`, where known."""
    if shape is None or (isinstance(shape, Variable) and shape.ndim):
        return
    *batch, width = (_known(length) for length in (shape if np.iterable(shape) else [shape]))
    if width not in (None, vine.dim):
        raise ValueError(f"the last axis has the length {width}, not the vine's {vine.dim}")
    for length, given in zip(batch[::-1], rows.type.shape[-2::-1], strict=False):
        if length is not None and given not in (None, 1, length):
            raise ValueError(f"{what} has {given} rows, but the variable has {length}")


def _known(length: Any) -> int | None:
    """A number, a constant or the present length of a model's dimension."""
    if not isinstance(length, Variable):
        return int(length)
    value = length.get_value() if hasattr(length, "get_value") else getattr(length, "data", None)
    return None if value is None else int(value)


def as_theta(theta: Any, vine: Vine) -> Tensor:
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
        theta = np.array(theta, dtype=float)
    theta = pt.atleast_1d(pt.as_tensor(theta)).astype("float64")
    if theta.type.shape[-1] not in (None, len(labels)):
        raise ValueError(
            f"theta must have the shape ({len(labels)},) or (rows, {len(labels)}), in the order "
            f"of vine.param_names, not {theta.type.shape}"
        )
    return pt.specify_shape(theta, (None,) * (theta.ndim - 1) + (len(labels),))


def side_by_side(columns: Any) -> Tensor:
    """Tensors broadcast against each other, and stacked along a new last axis."""
    tensors = [pt.as_tensor(column).astype("float64") for column in columns]
    if len({tensor.type.broadcastable for tensor in tensors}) > 1:
        zeros = pt.add(*map(pt.zeros_like, tensors))  # a far smaller graph than broadcast_arrays
        tensors = [tensor + zeros for tensor in tensors]
    return pt.stack(tensors, axis=-1) if tensors else pt.zeros(0)


def _checked(theta: Tensor, vine: Vine) -> Tensor:
    """Raise when a draw is asked for at invalid parameters, as NumPy's generators do."""
    intervals = [parameter.interval for parameter in vine.parameters]
    below = [np.nextafter(i.lower, -np.inf) if i.includes_lower else i.lower for i in intervals]
    above = [np.nextafter(i.upper, np.inf) if i.includes_upper else i.upper for i in intervals]
    valid = ((theta > np.array(below)) & (theta < np.array(above))).all()
    message = "cannot draw from the vine: a value of theta is outside its range"
    return CheckAndRaise(ValueError, message)(theta, valid)
