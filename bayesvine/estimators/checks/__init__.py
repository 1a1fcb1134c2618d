"""Tests of a fitted model: two for misfit, Vuong's between two vines, and goodness of fit."""

from bayesvine.estimators.checks.goodness import gof_test
from bayesvine.estimators.checks.misfit import copulas_test, margins_test
from bayesvine.estimators.checks.outcome import TestResult
from bayesvine.estimators.checks.vuong import vuong_test

__all__ = ["TestResult", "copulas_test", "gof_test", "margins_test", "vuong_test"]
