"""`join_margins`: a vine and a user's own PyMC margins as one distribution on the data's scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import (
    Continuous,
    SymbolicRandomVariable,
    _support_point,
    support_point,
)
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.util import check_dist_not_registered
from pytensor.graph.basic import Variable

from bayesvine.bayes.pymc.imputation import ByRow, with_observed
from bayesvine.bayes.pymc.model_labels import following_keywords
from bayesvine.bayes.pymc.point_masses import has_point_mass
from bayesvine.bayes.pymc.tensors import Tensor, apply_by_row, as_theta, side_by_side
from bayesvine.bayes.pymc.user_margins import log_density, logit_cdf, quantile, without_own_draws
from bayesvine.bayes.pymc.vine_copula import VineCopula, check_shape
from bayesvine.margins.resolve import margins_in_order
from bayesvine.numerics.scales import LOGIT
from bayesvine.support.labels import by_name, labelled_items
from bayesvine.vine import Vine
from bayesvine.vine.tables import as_columns
from bayesvine.vine.vine import check_vine


def join_margins(name: str, vine: Vine, theta: Any, margins: Any, **kwargs: Any) -> Tensor:
    """Add to the current PyMC model a variable with these margins and a vine as its copula.

    Parameters
    ----------
    name
        The variable's name. Its last axis is ordered as that of `VineCopula`.
    vine, theta
        As in `VineCopula`; `theta` may differ by row.
    margins
        A continuous distribution from ``.dist()`` for each variable, as a mapping by variable
        or a list. Each needs ``logp`` and ``logcdf``, and its parameters may differ by row.
    **kwargs
        Those of any PyMC distribution. A table in ``observed`` is matched by name. Its
        missing values are imputed: they become the model's variable ``name_unobserved``.

    Examples
    --------
    >>> vine = Vine.d_vine(["a", "b"], "gaussian")
    >>> with pm.Model() as model:
    ...     rho, mu = pm.Uniform("rho", -1, 1), pm.Normal("mu")
    ...     margins = {"a": pm.Normal.dist(mu, 1), "b": pm.Exponential.dist(1)}
    ...     x = join_margins("x", vine, [rho], margins, observed=[[0.3, 1.2], [-1.0, 0.4]])
    >>> model.observed_RVs
    [x]
    """
    by_variable = dict(zip(check_vine(vine).variables, _by_position(margins, vine), strict=True))
    vine = following_keywords(vine, kwargs)
    margins = [by_variable[variable] for variable in vine.variables]
    kwargs = with_observed(kwargs, vine, MarginTransforms.of(margins), as_columns)
    return JoinedMargins(name, vine, theta, margins, **kwargs)


class JoinedMarginsRV(SymbolicRandomVariable):
    """Passes on its first input, the draws. The copula and margins come along for the density."""

    name = "joined_margins"
    _print_name = ("JoinedMargins", "\\operatorname{JoinedMargins}")

    @classmethod
    def rv_op(cls, copula: Tensor, *margins: Tensor) -> Tensor:
        """The quantiles of the margins at the copula's draws."""
        u = copula.astype("float64")
        columns = [quantile(margin, u[..., at]) for at, margin in enumerate(margins)]
        table = side_by_side(columns).astype(copula.dtype)
        # The reshaping lets PyTensor find the shape without computing any quantile.
        draws = pt.specify_shape(table.reshape(copula.shape), copula.type.shape)
        inputs = [variable.type() for variable in (draws, copula, *margins)]
        return cls(inputs=inputs, outputs=[inputs[0].copy()], ndim_supp=1)(draws, copula, *margins)


class JoinedMargins(Continuous):
    """The distribution behind `join_margins`."""

    rv_type = JoinedMarginsRV
    rv_op = JoinedMarginsRV.rv_op

    @classmethod
    def dist(cls, vine: Vine, theta: Any, margins: Any, **kwargs: Any) -> Tensor:
        """The distribution outside a model, for ``pm.logp`` and ``pm.draw``."""
        margins, theta = _by_position(margins, check_vine(vine)), as_theta(theta, vine)
        if kwargs.get("shape") is None and kwargs.get("size") is None:
            kwargs["size"] = pt.broadcast_shape(theta.sum(axis=-1), *margins)
        for variable, margin in zip(vine.variables, margins, strict=True):
            check_shape(kwargs.get("shape"), vine, margin[..., None], f"the margin of {variable!r}")
        return cls.rv_op(VineCopula.dist(vine, theta, **kwargs), *map(without_own_draws, margins))


@_logprob.register(JoinedMarginsRV)
def _logp(
    op: Any, values: Any, draws: Tensor, copula: Tensor, *margins: Tensor, **_: Any
) -> Tensor:
    [value] = values
    columns = [(margin, value[..., at].astype("float64")) for at, margin in enumerate(margins)]
    marginal = pt.add(*(log_density(margin, x) for margin, x in columns))
    logits = side_by_side([logit_cdf(margin, x) for margin, x in columns])
    inside = pt.abs(logits) < np.inf
    program, theta = copula.owner.op.vine.density.entry(LOGIT), copula.owner.inputs[-1]
    dependence = apply_by_row(program, pt.switch(inside, logits, 0.0), theta)[..., 0]
    return pt.switch(inside.all(axis=-1), marginal + dependence, -np.inf)


@_support_point.register(JoinedMarginsRV)
def _centre(op: Any, rv: Tensor, draws: Tensor, copula: Tensor, *margins: Tensor) -> Tensor:
    centres = [_margin_centre(margin) for margin in margins]
    return pt.broadcast_to(side_by_side(centres).astype(rv.dtype), copula.shape)


def _margin_centre(margin: Tensor) -> Tensor:
    try:
        return support_point(margin)
    except NotImplementedError:
        return quantile(margin, pt.full_like(margin, 0.5))


@_change_dist_size.register(JoinedMarginsRV)
def _resized(op: JoinedMarginsRV, rv: Tensor, new_size: Any, expand: bool) -> Tensor:
    _, copula, *margins = rv.owner.inputs
    return op.rv_op(change_dist_size(copula, new_size, expand), *margins)


@_default_transform.register(JoinedMarginsRV)
def _transform(op: JoinedMarginsRV, rv: Tensor) -> ByRow:
    return ByRow(MarginTransforms.of(rv.owner.inputs[2:]))


@dataclass(frozen=True)
class MarginTransforms(Transform):
    """Each margin's own default transform, on its column."""

    transforms: tuple[Transform | None, ...]
    name = "margins"

    @classmethod
    def of(cls, margins: Sequence[Tensor]) -> "MarginTransforms":
        """The transforms that PyMC would give these margins."""
        return cls(tuple(_default_transform(margin.owner.op, margin) for margin in margins))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """To the real line."""
        return self._by_column("forward", value, value, inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """Back to the support."""
        return self._by_column("backward", value, value, inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """The logarithm of each cell's derivative in `backward`."""
        return self._by_column("log_jac_det", value, pt.zeros_like(value), inputs)

    def _by_column(self, method: str, value: Tensor, default: Tensor, inputs: Any) -> Tensor:
        return side_by_side(
            default[..., at]
            if transform is None
            else getattr(transform, method)(value[..., at], *margin.owner.inputs)
            for at, (transform, margin) in enumerate(zip(self.transforms, inputs[2:], strict=True))
        ).astype(value.dtype)


def _by_position(margins: Any, vine: Vine) -> list[Tensor]:
    variables = list(vine.variables)
    if (items := labelled_items(margins)) is not None:
        margins = margins_in_order(by_name(items, variables, "variable in margins:"), variables)
    if not isinstance(margins, list | tuple) or len(margins) != len(variables):
        raise ValueError(
            f"margins must be a mapping or a list with a distribution for each of the vine's "
            f"{len(variables)} variables"
        )
    for variable, margin in zip(variables, margins, strict=True):
        _check_margin(margin, f"the margin of {variable!r}")
    return list(margins)


def _check_margin(margin: Any, what: str) -> None:
    if not isinstance(margin, Variable) or margin.owner is None:
        raise ValueError(f"{what} must be a PyMC distribution such as pm.Normal.dist(0, 1)")
    check_dist_not_registered(margin)
    if has_point_mass(margin):
        raise ValueError(
            f"{what} must be continuous: a copula's density allows no point mass, such as a "
            "discrete, censored, hurdle or zero-inflated distribution has, or a mixture with one"
        )
    if getattr(margin.owner.op, "ndim_supp", 0):
        raise ValueError(f"{what} must be univariate")
    try:
        logit_cdf(margin, margin.type())
    except NotImplementedError:
        raise ValueError(f"{what} has no logcdf in PyMC; pm.CustomDist can give it one") from None
