import numpy as np
import pytest

from bayesvine.numerics import formula_fit
from bayesvine.numerics.compiler.native import Compiled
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


@pytest.mark.parametrize("n_rows", [3, 16, 37, 500])
def test_the_interpreter_finds_the_compiled_estimate_to_the_last_bit(n_rows, monkeypatch):
    x = np.random.default_rng(1).normal(3, 0.5, (1, n_rows))
    fitter = FormulaFit(
        normal_log_density, 1, [Parameter("mean", Interval()), Parameter("sd", POSITIVE)]
    )
    monkeypatch.setattr(Compiled, "is_at_hand", True)
    compiled = fitter.maximise(x, [9, 4])
    monkeypatch.setattr(Compiled, "is_at_hand", False)
    monkeypatch.setattr(formula_fit, "_WORTH_COMPILING", np.inf)
    interpreted = fitter.maximise(x, [9, 4])
    assert compiled.values == pytest.approx([x.mean(), x.std()])
    assert compiled.values.tolist() == interpreted.values.tolist()
    assert compiled.maximum == interpreted.maximum
