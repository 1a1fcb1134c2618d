"""The quick changes of scale against mpmath, on both sides of where they end."""

import mpmath as mp
import numpy as np
import pytest

from bayesvine.numerics.compiler.program import single_step
from bayesvine.numerics.scales import CLOGLOG, LOGIT, LOGLOG, NORMAL, Conversion, rescale

PROBABILITY = {
    LOGIT: mp.sigmoid,
    NORMAL: mp.ncdf,
    LOGLOG: lambda t: mp.exp(-mp.exp(t)),
    CLOGLOG: lambda t: -mp.expm1(-mp.exp(t)),
}
VALUE = {
    LOGIT: lambda p: mp.log(p / (1 - p)),
    NORMAL: lambda p: mp.sqrt(2) * mp.erfinv(2 * p - 1),
}
PAIRS = [(LOGIT, NORMAL), (NORMAL, LOGIT), (LOGLOG, NORMAL), (CLOGLOG, NORMAL)]


def with_slopes(x, source, target):
    program = single_step(Conversion(source, target), 1)
    pulled = program.pullback(np.array([x]), (), keep_outputs=True, in_inputs=True)
    return pulled.outputs[0], pulled.inputs[0]


@pytest.mark.parametrize(("source", "target"), PAIRS, ids=repr)
def test_values_and_slopes(source, target):
    x = rescale(np.linspace(-24, 24, 161), LOGIT, source)
    with mp.workdps(60):
        step = mp.mpf(10) ** -20
        here, there = (
            np.array([VALUE[target](PROBABILITY[source](mp.mpf(at) + move)) for at in x])
            for move in (0, step)
        )
        slopes = ((there - here) / step).astype(float)
    found = with_slopes(x, source, target)
    assert found[0] == pytest.approx(here.astype(float), rel=4e-15, abs=4e-16)
    assert found[1] == pytest.approx(slopes, rel=1e-12)


@pytest.mark.parametrize(("source", "target"), PAIRS, ids=repr)
def test_the_ends_stay_ends_and_nan_stays_nan(source, target):
    values, slopes = with_slopes([-np.inf, np.inf, np.nan], source, target)
    sign = -1 if source.falls else 1
    np.testing.assert_array_equal(values, [-sign * np.inf, sign * np.inf, np.nan])
    assert slopes[:2].tolist() == [0, 0]
