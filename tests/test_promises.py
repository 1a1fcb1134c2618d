"""What was written against, or stored by, a release keeps working. The samples are 0.2.0's own."""

import functools
import importlib
import inspect
import json
import pickle
from pathlib import Path

import pytest

import bayesvine as bv

SAMPLES = Path(__file__).parent / "samples"
INTERFACE = json.loads((SAMPLES / "interface-0.2.0.json").read_text())
FIGURES = json.loads((SAMPLES / "pickles-0.2.0.json").read_text())
SHOWN_IN_THE_MANUAL = """
    data.spec_template data.tie_warnings families.family.CopulaParameter families.family.Family
    numerics.elementary.log numerics.elementary.log1p numerics.formula.where numerics.formula.Expr
    numerics.interval.Interval numerics.program.elementwise numerics.scales.LOGIT
"""


@pytest.mark.parametrize("name", INTERFACE)
def test_released_calls_keep_their_arguments_and_defaults(name):
    found = functools.reduce(getattr, name.split("."), bv)
    if INTERFACE[name] is None:
        return
    parameters = inspect.signature(found).parameters
    for position, (argument, kind, default) in enumerate(INTERFACE[name]):
        now = parameters[argument]
        assert now.kind.name == kind
        # No cov_type is the sandwich for every vine that a release knows, and hac with lags.
        same = "'sandwich'" if argument == "cov_type" and now.default is None else repr(now.default)
        assert default in (None, same)
        assert kind != "POSITIONAL_OR_KEYWORD" or list(parameters)[position] == argument
    released = {argument for argument, *_ in INTERFACE[name]}
    assert all(p.default is not p.empty for key, p in parameters.items() if key not in released)


@pytest.mark.parametrize("name", SHOWN_IN_THE_MANUAL.split())
def test_dotted_names_of_the_manual_still_import(name):
    module, _, attribute = f"bayesvine.{name}".rpartition(".")
    assert getattr(importlib.import_module(module), attribute) is not None


def figures(stored):
    if isinstance(stored, bv.Fit):
        errors = [] if stored.method == "map" else stored.se  # 0.2.0 left the prior out of those
        first_row = stored.row_loglik()[0]
        return [*stored.full_params, stored.loglik, stored.n_params, first_row, *errors]
    if isinstance(stored, bv.Vine):
        return stored.logpdf([[0.2, 0.4, 0.7]]).tolist()
    return [stored.logpdf(0.2, 0.4) if isinstance(stored, bv.PairCopula) else stored.cdf(1.3)]


@pytest.mark.parametrize("name", FIGURES)
def test_released_pickles_open_whole(name, tmp_path):
    stored = pickle.loads((SAMPLES / "pickles-0.2.0.pkl").read_bytes())[name]
    assert figures(stored) == pytest.approx(FIGURES[name], rel=1e-6)
    if isinstance(stored, bv.Fit):
        assert "a,b:theta" in stored.summary()
        assert stored.simulate(3, seed=1).shape == (3, 3)
        stored.save(tmp_path / "fit.json")
        assert figures(bv.Fit.load(tmp_path / "fit.json")) == pytest.approx(FIGURES[name], rel=1e-6)
