"""The program that draws a vine's variables in order, each inside its bounds, and weighs them.

The weight collects the probabilities of those bounds, each given the variables before (Genz's
separation of variables). A variable with atoms is drawn as a point, and goes on as the cell around
that point: cutting the finished draws into cells would be another model from the second tree on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from bayesvine.families.cells.conditional import conditional_formula
from bayesvine.numerics.compiler.formula import Expr, maximum, minimum, where
from bayesvine.numerics.compiler.stages import Pause, Stages
from bayesvine.numerics.scales import LOGIT, UNIFORM, Conversion, Scale, Tails
from bayesvine.numerics.special.elementary import expm1, log, logaddexp
from bayesvine.vine.edge import HFUNC, HINV, Variable
from bayesvine.vine.form import Form
from bayesvine.vine.programs.layout import Layout
from bayesvine.vine.programs.transforms import innovation, logit_between
from bayesvine.vine.programs.wiring import Wiring, marginal
from bayesvine.vine.structure import drawing_edges

Variables = tuple[Variable, ...]
Edges = Sequence[tuple[int, int]]
_FAR = 1e5  # a logit past which nothing has any weight, and at which later steps stay finite


class Roles(NamedTuple):
    """The variables that have each kind of input, in the order of the inputs."""

    above: Variables
    below: Variables
    given: Variables
    given_lower: Variables


@lru_cache(maxsize=64)
def integrand(
    form: Form, order: Variables, roles: Roles, with_atoms: Variables, scale: Scale, whole: bool
) -> Stages:
    """From noise on `scale` for each variable not given, and the logits of `roles`, to weights.

    The outputs are the log-probability of the bounds, the log-density of the given values, and if
    `whole`, every variable's logit. Each pause asks for the lower and upper ends around a logit.
    """
    vine, drawn = form.vine, [variable for variable in order if variable not in roles.given]
    slots = iter(range(n_inputs := len(drawn) + sum(map(len, roles))))
    noise, above, below, given, lower = ({v: next(slots) for v in part} for part in (drawn, *roles))
    steps = _Steps(form, n_inputs, with_atoms)
    wiring, builder = steps.wiring, steps.wiring.builder
    mass, density = builder.new_slot(), builder.new_slot()
    waiting, points = set(order) if whole else {*above, *below, *given}, dict(given)
    for variable, edges in drawing_edges(vine, order).items():
        waiting.discard(variable)
        if variable in given:
            steps.hold(variable, lower.get(variable), given[variable])
            for k, _ in edges:
                wiring.add_density(k, density)
            continue
        level = noise[variable], scale
        if bounds := [part[variable] for part in (above, below) if variable in part]:
            inputs = [slot for bound in bounds for slot in (steps.limit(bound, edges), bound)]
            squeeze = _Squeeze(scale, variable in above, variable in below)
            level = builder.call(squeeze, [level[0], *inputs], total=mass)[0], LOGIT
        if not (waiting or whole):
            break
        if variable in with_atoms:
            points[variable] = point = steps.draw_with_atoms(edges, *level)
            if waiting:
                steps.hold(variable, *builder.call(Pause(variable), [point], results=2))
        else:
            steps.draw(variable, edges, *level)
    kept = vine.variables if whole else ()
    outputs = [points[v] if v in points else wiring.get(marginal(v), LOGIT) for v in kept]
    return Stages(builder.build([mass, density, *outputs]))


class _Steps:
    """Carries one value up or down the edges that tie its variable to those before it."""

    def __init__(self, form: Form, n_inputs: int, with_atoms: Variables) -> None:
        cells = tuple(k for k, v in enumerate(form.vine.variables) if v in with_atoms)
        self._form, self._with_atoms = form, with_atoms
        self.wiring = Wiring(form.vine, n_inputs, Layout(cells))

    def hold(self, variable: Variable, lower: int | None, upper: int) -> None:
        self.wiring.put(marginal(variable), LOGIT, upper)
        if lower is not None:
            self.wiring.put(marginal(variable), LOGIT, lower, lower=True)

    def limit(self, bound: int, edges: Edges) -> int:
        """The logit that a variable is below a bound, given those before it."""
        (slot,), scale = self.wiring.builder.call(_finite, [bound]), LOGIT
        for k, side in edges:
            slot, scale = self._cross(k, side, slot, scale, inverse=False)
        return self._on(LOGIT, slot, scale)

    def draw(self, variable: Variable, edges: Edges, slot: int, scale: Scale) -> None:
        """Invert a conditional probability, and keep all that it passes through."""
        vine = self._form.vine
        self.wiring.put(innovation(vine, variable, list(edges)), scale, slot)
        for k, side in reversed(edges):
            slot, scale = self._cross(k, side, slot, scale, inverse=True)
            self.wiring.put(vine.edges[k].arguments[side], scale, slot)

    def draw_with_atoms(self, edges: Edges, slot: int, scale: Scale) -> int:
        """The same, but only the last logit is of use, since later edges take its cell."""
        for k, side in reversed(edges):
            slot, scale = self._cross(k, side, slot, scale, inverse=True)
        return self._on(LOGIT, slot, scale)

    def _cross(
        self, k: int, side: int, slot: int, scale: Scale, *, inverse: bool
    ) -> tuple[int, Scale]:
        edge, wiring = self._form.vine.edges[k], self.wiring
        params = range(len(self._form.parameters))[self._form.param_slices[k]]
        if not params:
            return slot, scale
        other, scales = edge.arguments[1 - side], edge.copula.scales
        if other[0] in self._with_atoms:
            cell = wiring.get(other, LOGIT), wiring.get(other, LOGIT, lower=True)
            inputs = [self._on(LOGIT, slot, scale), *cell]
            formula = conditional_formula(edge.copula, side, inverse)
            return wiring.builder.call(formula, inputs, params)[0], LOGIT
        inputs = [self._on(scales[side], slot, scale), wiring.get(other, scales[1 - side])]
        plain = edge.copula.formula((HINV if inverse else HFUNC)[side])
        return wiring.builder.call(plain, inputs[::-1] if side else inputs, params)[0], scales[side]

    def _on(self, target: Scale, slot: int, scale: Scale) -> int:
        if scale is target:
            return slot
        return self.wiring.builder.call(Conversion(scale, target), [slot])[0]


def _finite(bound: Expr) -> Expr:
    """An infinite bound gets a stand-in, whose limit `_Squeeze` ignores."""
    return where(abs(bound) < math.inf, bound, 0.0)


@dataclass(frozen=True)
class _Squeeze:
    """The log-probability of being inside some limits, and a logit drawn from there.

    It takes the noise, and then each limit with the bound that it came from.
    """

    scale: Scale
    above: bool
    below: bool
    description = "the probability of a box"

    def __call__(self, noise: Expr, *inputs: Expr) -> tuple[Expr, Expr]:
        share, pairs = self.scale.tails(noise), zip(inputs[::2], inputs[1::2], strict=True)
        ends = [where(abs(bound) < math.inf, limit, bound) for limit, bound in pairs]
        if not self.above:
            return self._below(ends[0], share)
        if not self.below:
            log_mass, drawn = self._below(-ends[0], share.reflected())
            return log_mass, -drawn
        low, high = minimum(ends[0], _FAR), maximum(ends[1], -_FAR)
        start, stop = LOGIT.tails(low), LOGIT.tails(high)
        log_mass = stop.log_p + start.log_q + log(-expm1(minimum(low - high, 0.0)))
        return log_mass, logit_between(start, stop, share)

    def _below(self, high: Expr, share: Tails) -> tuple[Expr, Expr]:
        end = LOGIT.tails(maximum(high, -_FAR))
        if self.scale is UNIFORM:  # quicker, and such noise is never near enough 1 to underflow
            return end.log_p, end.log_p + share.log_p - log(end.q + end.p * share.q)
        return end.log_p, end.log_p + share.log_p - logaddexp(end.log_q, end.log_p + share.log_q)
