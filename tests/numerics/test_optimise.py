import numpy as np
import pytest

from bayesvine.numerics.formula_fit import FormulaFit
from bayesvine.numerics.interval import POSITIVE, Interval, Parameter
from bayesvine.numerics.optimise import maximise
from bayesvine.numerics.special.elementary import log


def normal_log_density(x, mean, spread):
    return -log(spread) - 0.5 * ((x - mean) / spread) * ((x - mean) / spread)


@pytest.mark.parametrize("centre", [3.0, 0.2])
def test_the_compiled_optimiser_inside_and_on_a_bound(centre):
    x = np.random.default_rng(1).normal(centre, 0.5, (1, 500))
    mean = Parameter("mean", Interval.parse("[1, inf)"), (1, 1e4))
    found = FormulaFit(normal_log_density, 1, [mean, Parameter("sd", POSITIVE)]).maximise(x, [9, 4])
    expected = max(x.mean(), 1)
    assert found.converged
    assert found.values == pytest.approx([expected, np.sqrt(np.mean((x - expected) ** 2))])


def test_a_search_that_cannot_end_says_so():
    parameters = [Parameter("x", Interval())]
    found = maximise(
        lambda x: (x[0], np.ones(1)),
        lambda x: np.eye(1),
        parameters,
        np.zeros(1),
        max_iterations=20,
    )
    assert not found.converged
