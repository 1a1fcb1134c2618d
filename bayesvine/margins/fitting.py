"""Maximum likelihood for one margin, and the choice between margins."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from bayesvine.margins.family import MarginFamily
from bayesvine.margins.margin import Margin
from bayesvine.margins.registry import MARGINS
from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.interval import POSITIVE
from bayesvine.numerics.optimise import Optimum, maximise
from bayesvine.support.arrays import Floats

_MOST_STARTS, _MOST_ITERATIONS = 3, 200
# A search stops at a fraction of a standard error, so a magnified likelihood gives 2 more digits.
_MAGNIFICATION, _POLISHING_ITERATIONS = 1e4, 20


def check_support(
    margin: Margin, x: Floats, variable: Hashable, rows: Sequence[object] | None = None
) -> None:
    """Raise, naming the column and row, if no fit could give a value a positive density.

    `rows` holds the rows' labels, where they have any.
    """
    support = margin.family.support
    inside, which = support.contains(x), f"the support {support} of the {margin.name} margin"
    if inside.all() and margin.fixed and not margin.free:
        inside, which = margin.logpdf(x) > -np.inf, f"the support of {margin}"
    if inside.all():
        return
    first, count = int(inside.argmin()), int((~inside).sum())
    label = f" ({rows[first]})" if rows is not None and rows[first] != first else ""
    others = f", as are {count - 1} more" if count > 1 else ""
    if margin.name == "uniform":
        advice = "that margin is for data on the copula scale: leave out margins= to use ranks"
    elif support == POSITIVE:
        advice = "keep the positive rows (read_table(..., positive=True)) or choose another margin"
    else:
        advice = "free a parameter or choose another margin"
    place = f"column {variable!r}, row {first}{label}"
    raise ValueError(f"{place}: {x[first]:g} is outside {which}{others}; {advice}")


def fit_margin(margin: Margin, x: Floats) -> tuple[Margin, Optimum]:
    """Estimate the free parameters from values that are in the support.

    The optimum holds all the parameters' values, the fixed ones too.
    """
    if not margin.free:
        return margin, Optimum(margin.values, float(margin.logpdf(x).sum()), True)
    _check_enough(margin, x)
    # The search sees standardised data, so that its path does not depend on the units.
    family, (origin, unit) = margin.family, _standard_units(margin.family, x)
    standard = (x - origin) / unit
    current = in_units(family, margin.values, -origin / unit, 1 / unit)
    likelihood = _Likelihood(margin, standard, current)
    found = likelihood.climb_from(_starts(margin, standard, current))
    values = margin.values
    values[margin.free] = in_units(family, likelihood.full(found.values), origin, unit)[margin.free]
    maximum = found.maximum - x.size * math.log(unit)
    return margin.with_values(values), Optimum(values, maximum, found.converged)


def choose_margin(x: Floats) -> Margin:
    """The fitted margin with the least AIC, among those whose support holds the data.

    A fit that does not converge, or that ends on a bound, has no regular maximum and no valid
    AIC, so it takes no part. Nor does the uniform margin.
    """
    scores = {}
    for family in MARGINS.values():
        if 0 < len(family.parameters) < x.size and family.support.contains(x).all():
            try:
                fitted, optimum = fit_margin(Margin(family.name), x)
            except ValueError:  # no start of this family has a likelihood that a float can hold
                continue
            pairs = zip(family.parameters, optimum.values, strict=True)
            if optimum.converged and not any(value in p.search for p, value in pairs):
                scores[fitted] = 2 * len(family.parameters) - 2 * optimum.maximum
    if not scores:
        _check_enough(Margin("normal"), x)
        raise ValueError("no margin could be fitted")
    return min(scores, key=scores.__getitem__)


def in_units(family: MarginFamily, values: Floats, origin: float, unit: float) -> Floats:
    """The parameters of origin + unit x, from those of x."""
    shifts = {"location": origin, "log_location": math.log(unit)}
    return np.array(
        [
            shifts.get(role, 0.0) + (unit * value if role in ("location", "scale") else value)
            for role, value in zip(family.roles, values, strict=True)
        ]
    )


def _check_enough(margin: Margin, x: Floats) -> None:
    if x.size <= len(margin.free):
        raise ValueError(
            f"too few rows: the {margin.name} margin has {len(margin.free)} parameters to "
            f"estimate, so it needs at least {len(margin.free) + 1} rows, not {x.size}"
        )
    if x.min() == x.max():
        raise ValueError(f"the {margin.name} margin cannot be fitted to a constant column")


def _standard_units(family: MarginFamily, x: Floats) -> tuple[float, float]:
    median = float(np.median(x))
    if "location" not in family.roles:
        return 0.0, median
    distances = np.abs(x - median)
    return median, float(np.median(distances) or distances.mean())


def _starts(margin: Margin, x: Floats, current: Floats) -> list[Floats]:
    """Guesses at the free parameters: the family's, and the margin's own values if it has any."""
    names = margin.family.param_names
    known = {name: current[names.index(name)] for name in margin.fixed}
    with np.errstate(all="ignore"):  # a guess that overflows has no likelihood, and is passed over
        guesses = [np.array(guess) for guess in margin.family.starts(x, known)]
    if not set(margin.given) <= set(margin.fixed):
        guesses.append(current)
    return [guess[margin.free] for guess in guesses]


class _Likelihood:
    """A margin's log-likelihood in its free parameters, evaluated on the distinct values."""

    def __init__(self, margin: Margin, x: Floats, values: Floats) -> None:
        distinct, counts = np.unique(x, return_counts=True)
        self._inputs, self._counts = distinct[None], counts[None].astype(float)
        self._margin, self._values, self._free = margin, values, np.array(margin.free)
        self._program = single_step(margin.family.density_formula, 1, len(values))

    def full(self, free: Floats) -> Floats:
        values = self._values.copy()
        values[self._free] = free
        return values

    def value_and_gradient(self, free: Floats) -> tuple[float, Floats]:
        run = self._program.pullback(self._inputs, self.full(free), self._counts, keep_outputs=True)
        return float(run.outputs[0] @ self._counts[0]), run.params[self._free]

    def outer_product(self, free: Floats) -> Floats:
        run = self._program.pullback(self._inputs, self.full(free), by_row=True)
        scores = run.params[self._free]
        # Far from the maximum the mean score would swamp the rest, and make the steps tiny.
        scores -= scores @ self._counts.T / (self._counts.sum() + 1)
        return (scores * self._counts) @ scores.T

    def climb_from(self, starts: Sequence[Floats]) -> Optimum:
        """Search from the likeliest start, and from the next ones until a search converges."""
        heights = np.array([self.value_and_gradient(start)[0] for start in starts])
        best = [k for k in np.argsort(-heights)[:_MOST_STARTS] if np.isfinite(heights[k])]
        if not best:
            raise ValueError(f"the data has no positive density under {self._margin}")
        failures = []
        for k in best:
            found = self._climb(starts[k], 1.0, _MOST_ITERATIONS)
            if found.converged:
                polished = self._climb(found.values, _MAGNIFICATION, _POLISHING_ITERATIONS)
                return polished if polished.converged else found
            failures.append(found)
        return max(failures, key=lambda found: found.maximum)

    def _climb(self, start: Floats, weight: float, iterations: int) -> Optimum:
        def objective(free: Floats) -> tuple[float, Floats]:
            value, gradient = self.value_and_gradient(free)
            return weight * value, weight * gradient

        def outer_product(free: Floats) -> Floats:
            return weight * self.outer_product(free)

        parameters = [self._margin.parameters[k] for k in self._free]
        found = maximise(objective, outer_product, parameters, start, max_iterations=iterations)
        return found._replace(maximum=found.maximum / weight)
