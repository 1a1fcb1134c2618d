"""The walk of stepwise estimation: a tree's arguments follow from the fitted tree below it."""

import threading
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from bayesvine.families import PairCopula
from bayesvine.families.cells.edge import LOWER, PLAIN, pair_formula
from bayesvine.families.fitting import middle_logit
from bayesvine.numerics.compiler.program import Program, single_step
from bayesvine.numerics.scales import LOGIT, Scale, rescale
from bayesvine.support.arrays import Floats
from bayesvine.vine.edge import HFUNC, Conditional, Edge, Variable
from bayesvine.vine.lags import earlier_copies
from bayesvine.vine.programs.layout import PLAIN_LAYOUT, Layout
from bayesvine.vine.programs.wiring import marginal

Held = dict[Conditional, tuple[Scale, Floats]]
_Passing = tuple[Program, list[int | slice]]
_known: dict[Hashable, _Passing] = {}


def _passing(copula: PairCopula, n_arguments: int, sides: Sequence[tuple[int, bool]]) -> _Passing:
    """The program of an edge's results on these sides, with cells or not, and their rows in it."""
    if (key := (copula.base, copula.rotation, n_arguments, sides)) not in _known:
        names, rows = list[str](), list[int | slice]()
        for side, has_cells in sides:
            rows.append(slice(len(names), len(names) + 2) if has_cells else len(names))
            names += [HFUNC[side], *[LOWER[side]] * has_cells]
        formula = pair_formula(copula, n_arguments, *names)
        _known[key] = single_step(formula, n_arguments, len(copula.values), len(names)), rows
    return _known[key]


class TreeWalk:
    """The conditional probabilities of every row, from one tree to the next."""

    def __init__(
        self,
        table: Floats,
        variables: Sequence[Variable],
        scale: Scale,
        layout: Layout = PLAIN_LAYOUT,
    ) -> None:
        dim = len(variables)
        layout.check(dim, len(table))
        self._n_rows, self._table, self._layout = table.shape[1], table, layout
        self._positions = {variable: k for k, variable in enumerate(variables)}
        self._with_cells = {variables[k] for k in layout.cells}
        # A variable with cells has two rows, its upper and its lower ends; any other is a vector.
        self._held: Held = {
            marginal(v): (
                scale,
                table[[k, layout.lower_row(dim, k)] if v in self._with_cells else k],
            )
            for v, k in self._positions.items()
        }
        self._is_plain = not (layout.cells or layout.gaps or layout.weighted)
        self._converted: dict[Conditional, dict[Scale, Floats]] = {}
        # Counted by hash, since a large vine's sets of variables would outweigh its data. A clash
        # only keeps an array longer.
        self._users, self._counting = Counter[int](), threading.Lock()

    @property
    def available(self) -> list[Conditional]:
        """The conditional probabilities that the present tree can take."""
        return list(self._held)

    def value(self, variable: Variable, given: Iterable[Variable], scale: Scale) -> Floats:
        """F(variable | given) on this scale; of a cell, the upper end."""
        ends = self._ends((variable, frozenset(given)), scale)
        return ends[0] if variable in self._with_cells else ends

    def lower(self, variable: Variable, given: Iterable[Variable], scale: Scale) -> Floats:
        """The lower end of that cell, which for a point is its `value`."""
        ends = self._ends((variable, frozenset(given)), scale)
        return ends[1] if variable in self._with_cells else ends

    def middle(self, variable: Variable, given: Iterable[Variable]) -> Floats:
        """The logit of a point, or of the middle of a cell, by which rows are put in order."""
        ends = self._ends((variable, frozenset(given)), LOGIT)
        return middle_logit(ends, LOGIT) if variable in self._with_cells else ends

    def weights(self, variables: Iterable[Variable]) -> Floats | None:
        """The rows' weights, with 0 where one of these is absent; None if nothing bears on them."""
        positions = (self._positions[variable] for variable in variables)
        rows = self._layout.weight_rows(len(self._positions), positions)
        return self._table[list(rows)].prod(axis=0) if rows else None

    def arguments(self, edge: Edge) -> Floats:
        """An edge's arguments on its copula's scales, one per row of the result.

        They are (a, b), or (a, b, weight), or with cells (a, b, a_lower, b_lower, weight).
        The terms of a varying copula come first.
        """
        (first, second), (left, right) = edge.arguments, edge.copula.scales
        rows = [self._ends(first, left), self._ends(second, right)]
        if self._is_plain and not edge.copula.terms:
            return np.array(rows)
        weights = self.weights(edge.variables)
        if self._with_cells & {edge.first, edge.second}:
            a, b = map(np.atleast_2d, rows)
            rows = [a[0], b[0], a[-1], b[-1]]
            weights = np.ones(self._n_rows) if weights is None else weights
        positions = (self._positions[variable] for variable in edge.variables)
        terms = self._layout.term_rows(len(self._positions), positions, edge.copula.terms)
        rows = [self._table[k] for k in terms] + rows
        return np.array(rows if weights is None else [*rows, weights])

    def with_copies(self, edge: Edge) -> list[Edge]:
        """The edge and, with lags, its earlier copies in the window."""
        if not (lags := self._layout.lags):
            return [edge]
        variables = list(self._positions)
        return [edge, *earlier_copies(edge, variables, len(variables) // (lags + 1))]

    def expect(self, edges: Iterable[Edge]) -> None:
        """Promise that these are all the edges, and that each passes on once as its last act.

        Then only what they take is computed, its memory is reused, and no `advance` is needed.
        """
        copies = (copy for edge in edges for copy in self.with_copies(edge))
        self._users.update(hash(argument) for copy in copies for argument in copy.arguments)

    def pass_on(self, edge: Edge, arguments: Floats) -> None:
        """Compute the results of a fitted edge and of its copies. Threads may share it."""
        for copy in self.with_copies(edge):
            results = copy.results.items()
            wanted = {r: side for r, side in results if not self._users or hash(r) in self._users}
            if wanted:
                own = self.arguments(copy) if copy is not edge and copy.copula.values else arguments
                self._held.update(self._results(copy, own, wanted))
            for argument in copy.arguments if self._users else ():
                self._release(argument)

    def advance(self, tree: Sequence[Edge]) -> None:
        """Move up, to what the edges of this tree have passed on."""
        passed = {key: held for key, held in self._held.items() if len(key[1]) == tree[0].tree}
        # In no thread's order, where the next tree is chosen from them.
        self._held = {result: passed[result] for edge in tree for result in edge.results} | passed
        self._converted = {}

    def _release(self, conditional: Conditional) -> None:
        with self._counting:
            self._users[key := hash(conditional)] -= 1
            if not self._users[key]:
                self._held.pop(conditional, None)
                self._converted.pop(conditional, None)

    def _results(self, edge: Edge, arguments: Floats, wanted: Mapping[Conditional, int]) -> Held:
        if not (copula := edge.copula).values:
            return {result: self._held[edge.arguments[side]] for result, side in wanted.items()}
        sides = tuple((side, result[0] in self._with_cells) for result, side in wanted.items())
        program, rows = _passing(copula, len(arguments), sides)
        # Fresh memory costs as much as the formula, and a second thread does little for that.
        out = arguments[: len(program.outputs)] if self._users and len(arguments) == PLAIN else None
        values, scales = program.evaluate(arguments, copula.values, out), copula.scales
        parts = zip(wanted.items(), rows, strict=True)
        return {result: (scales[side], values[own]) for (result, side), own in parts}

    def _ends(self, conditional: Conditional, scale: Scale) -> Floats:
        if scale not in (converted := self._converted.setdefault(conditional, {})):
            source, held = self._held[conditional]
            ends = rescale(held, source, scale)
            if ends.ndim == 2 and source is not scale:  # rounding must not cross the ends
                ends[1] = (np.maximum if scale.falls else np.minimum)(*ends)
            converted[scale] = ends
        return converted[scale]
