"""The factors of the misfit tests: the rule that picks them, and that they are the ones in use."""

from dataclasses import replace

import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.estimators.checks import misfit
from bayesvine.studies.spec import load_study
from bayesvine.studies.thresholds import false_alarms, least_factor


def test_the_factor_is_the_least_that_is_not_too_liberal():
    table = pd.DataFrame({"factor": [0.1, 0.2, 0.3, 0.6, 1.0], "samples": 400})
    assert least_factor(table.assign(alarms=[90, 40, 22, 10, 3])) == 0.3
    with pytest.raises(ValueError, match="no factor"):
        least_factor(table.assign(alarms=60))


def test_a_small_factor_takes_the_bias_of_ranks_for_a_fault():
    spec = load_study("misfit-thresholds")
    case = replace(spec.cases[0], rows=1000, samples=30, tests=("ifm-sp",))
    alarms = false_alarms(replace(spec, cases=(case,)))["alarms"]
    assert alarms.iloc[0] > 5 > alarms.iloc[-1]  # a level of 5% gives 1.5


def test_the_models_that_check_the_level_share_no_first_family_with_those_that_set_it():
    setting, checking = (
        {case.truth().vine.edges[0].copula.base.name for case in load_study(name).cases}
        for name in ("misfit-thresholds", "misfit-level")
    )
    assert not setting & checking


@pytest.mark.slow
def test_the_factors_in_use_are_those_of_the_study():
    table = false_alarms(load_study("misfit-thresholds"))
    of_copulas = table["test"] == "ssp-sp"
    assert least_factor(table[of_copulas]) == misfit._COPULAS.noise
    assert least_factor(table[~of_copulas]) == misfit._MARGINS.noise


@pytest.mark.slow
def test_the_level_holds_in_other_models():
    table = bv.run_study("misfit-level", progress=False).table
    assert (table["rejected"] < 0.05 + 3 * (0.05 * 0.95 / table["samples"]) ** 0.5).all()
