"""An event on the data's scale, and its probability under each of many similar distributions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesvine.model.copula_scale import atoms_of, given_cells
from bayesvine.model.distribution import VineDistribution
from bayesvine.support.arrays import Floats, Indices
from bayesvine.vine import Variable
from bayesvine.vine.programs.boxes import Box
from bayesvine.vine.programs.integration import Integrator
from bayesvine.vine.tables import labelled

Numbers = Mapping[Variable, ArrayLike]


@dataclass(frozen=True, eq=False)
class Event:
    """Being strictly `above` and `below` thresholds while `happens` holds, at `given` values.

    Each threshold and given value is one number, or one for each case. `happens` is a function
    from a table of rows to a truth value for each row.
    """

    above: Numbers = field(default_factory=dict)
    below: Numbers = field(default_factory=dict)
    given: Numbers = field(default_factory=dict)
    happens: Callable[[Any], Any] | None = None

    def box(self, model: VineDistribution) -> Box:
        """The thresholds and the given values as logits."""
        margins = model.margins
        above = {v: margins[v].to_logit(x) for v, x in self.above.items()}
        # A hair inward, so that an atom or tied data at the threshold counts as outside.
        below = {v: margins[v].to_logit(_just_below(x)) for v, x in self.below.items()}
        cells, vine = given_cells(self.given, margins, {}), model.vine
        return Box(vine.form, vine.params, above, below, *cells, atoms_of(margins, {}))


class EventIntegrator:
    """The probability of an event under distributions with the vine structure of `centre`.

    Examples
    --------
    >>> import bayesvine as bv
    >>> vine = bv.Vine.d_vine(["a", "b", "c"], "gaussian").with_params([0.6, 0.6, 0.0])
    >>> model = bv.VineDistribution(vine, "normal")
    >>> event = Event(above={"b": 0.0}, given={"a": [-1.0, 1.0], "c": 1.0})
    >>> integrate = EventIntegrator(event, model, 512, 4, np.random.default_rng(1))
    >>> integrate(model).mean(axis=1).round(2)
    array([0.5, 0.9])
    """

    def __init__(
        self,
        event: Event,
        centre: VineDistribution,
        points: int,
        blocks: int,
        rng: np.random.Generator,
    ) -> None:
        self._event, self._integrator = event, Integrator(event.box(centre), points, blocks, rng)

    def __call__(self, model: VineDistribution) -> Floats:
        """Independent estimates, with the shape (cases, blocks). Their mean is at most 1."""
        hits = None if self._event.happens is None else partial(_hits, self._event, model)
        estimates = self._integrator(self._event.box(model), hits)
        return estimates - np.maximum(estimates.mean(axis=1, keepdims=True) - 1, 0)


def _just_below(x: ArrayLike) -> Floats:
    return np.where(np.isfinite(x), np.nextafter(x, -np.inf), x)


def _hits(event: Event, model: VineDistribution, cases: Indices, logits: Floats) -> Floats:
    assert event.happens is not None
    columns = np.empty(logits.shape)
    for k, (variable, margin) in enumerate(model.margins.items()):
        if variable in event.given:
            x = np.asarray(event.given[variable])
            columns[k] = x[cases, None] if x.ndim else x
        else:
            columns[k] = margin.from_logit(logits[k])
    table = labelled(columns.reshape(len(columns), -1), model.vine.variables)
    result = np.asarray(event.happens(table))
    if result.dtype != bool or result.shape != (len(table),):
        raise ValueError(
            "event must return one truth value a row, as lambda x: (x > 40).all(axis=1) does; "
            f"it returned {result.dtype} of the shape {result.shape}"
        )
    return result.reshape(logits.shape[1:])
