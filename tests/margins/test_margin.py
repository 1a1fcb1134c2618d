"""Making margins, and the ``margins=`` argument."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesvine.margins import Margin, resolve_margins, stacy_jacobian, to_stacy
from bayesvine.model.data import Data
from bayesvine.model.margin_choice import margins_for

STACY = {"gamma": 1.2, "beta": 4.0, "p": 0.75}


def test_values_by_name_or_in_order():
    margin = Margin("gamma", [2, 3])
    assert margin == Margin("gamma", {"scale": 3, "shape": 2})
    assert margin == Margin("gamma", pd.Series({"scale": 3.0, "shape": 2.0}))
    assert margin.params == {"shape": 2.0, "scale": 3.0}
    assert Margin("exponential", 2) == Margin("exponential", np.array([2], dtype=np.float32))


def test_a_location_and_scale_default_to_unit_values():
    margin = Margin("student", {"nu": 6}, fixed=("scale", "loc"))
    assert margin.params == {"loc": 0, "scale": 1, "nu": 6}
    assert (margin.fixed, margin.free, margin.unset_shapes) == (("loc", "scale"), [2], ())
    assert Margin("normal", fixed=True).free == []


def test_a_shape_has_no_default():
    with pytest.raises(ValueError, match="no value for shape"):
        Margin("gamma").cdf(1.0)


def test_stacy_form_is_stored_as_prentice_and_comes_back():
    margin = Margin("gengamma", STACY)
    assert list(margin.params) == ["mu", "sigma", "Q"]
    assert margin.stacy == pytest.approx(STACY, rel=1e-14)
    assert Margin("gengamma", STACY, fixed="p").stacy == STACY


@pytest.mark.parametrize("q", [-0.5, 0.0, 1e-4])
def test_stacy_form_is_absent_where_a_float_cannot_hold_it(q):
    assert Margin("gengamma", [0, 1, q]).stacy is None


@pytest.mark.parametrize("fixed", [(), "p0", "p", True])
def test_stacy_form_takes_a_mass_at_zero(fixed):
    margin = Margin("gengamma", STACY | {"p0": 0.4}, fixed)
    assert margin.stacy == pytest.approx(STACY, rel=1e-14)
    assert margin.sf(3.0) == pytest.approx(0.6 * Margin("gengamma", STACY).sf(3.0))
    assert margin.with_mass_at_zero() == margin == margin.with_values(margin.values)


def test_stacy_jacobian_agrees_with_differences():
    values, steps = np.array([1.0, 0.8, 0.6, 0.4]), 1e-6 * np.eye(4)
    differences = (to_stacy(values + steps) - to_stacy(values - steps)) / 2e-6
    assert_allclose(stacy_jacobian(values), differences.T, rtol=1e-8)


@pytest.mark.parametrize(
    "margin",
    [
        Margin("uniform"),
        Margin("gev"),
        Margin("gamma", [2, 1, 0.4]),
        Margin("egpd").with_mass_at_zero(),
        Margin("gengamma", {"p": 1}, fixed="p").with_mass_at_zero(),
        Margin("negbinomial", [3, 0], fixed="dispersion"),
        Margin("gengamma", STACY),
        Margin("gengamma", {"p": 1}, fixed="p"),
        Margin("student", {"nu": 4}, fixed=["nu", "loc"]),
    ],
    ids=repr,
)
def test_survives_pickle_json_and_repr(margin):
    copies = [
        pickle.loads(pickle.dumps(margin)),
        copy.deepcopy(margin),
        Margin(**json.loads(json.dumps(margin.to_dict()))),
        eval(repr(margin)),
    ]
    assert set(copies) == {margin}


def test_is_immutable():
    margin = Margin("normal", [1, 2])
    margin.values[0] = margin.params["loc"] = 9
    assert margin.params == {"loc": 1, "scale": 2}
    with pytest.raises(AttributeError):
        margin.fixed = ("loc",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gama",), "did you mean 'gamma'"),
        (("gamma", [1, 2, 3, 4]), r"has the parameters \(shape, scale\)"),
        (("gamma", {"rate": 2}), "'rate'.*shape, scale"),
        (("gamma", [-1, 2]), r"shape of the gamma margin must be a number in \(0, inf\)"),
        (("normal", [np.nan, 2]), "loc of the normal margin"),
        (("normal", ["1", 2]), "must be a number"),
        (("student", None, "nu"), "fixed but has no value"),
        (("student", None, "df"), "'df'"),
        (("student", None, {"nu": 4}), "values go in params"),
        (("uniform", {"loc": 0}), "no parameters"),
        (("gengamma", {"mu": 0, "p": 1}), "not a mix"),
        (("normal", {"p0": 0.5}), "cannot take p0"),
        (("gamma", [1, 2, 1]), r"p0 of the gamma margin must be a number in \[0, 1\)"),
        (("gamma", None, "p0"), "fixed but has no value.*0.5"),
        (("gengamma", {"p": 1}), "both gamma and p"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Margin(*arguments)


def test_functions_keep_the_shape_and_refuse_bad_values():
    margin = Margin("normal")
    assert isinstance(margin.cdf(0), float)
    assert margin.ppf(np.full((2, 3), 0.5)).shape == (2, 3)
    assert margin.logpdf([]).shape == (0,)
    with pytest.raises(ValueError, match="position 1 is NaN"):
        margin.cdf([0, np.nan])
    with pytest.raises(ValueError, match="from 0 to 1, not 2"):
        margin.ppf([0.5, 2])


COLUMNS = np.array([[0.5, 0.2, 0.9, 0.4], [1.0, 2.0, 0.0, -3.0]])
DATA = Data(("a", "b"), COLUMNS, index=pd.Index(["Mon", "Tue", "Wed", "Thu"]))


def test_margins_for_all_by_variable_or_in_order():
    mixed = (Margin("uniform"), Margin("student", {"nu": 4}, fixed="nu"))
    assert margins_for(DATA, "normal")[1] == (Margin("normal"),) * 2
    assert margins_for(DATA, {"b": mixed[1], "a": "uniform"})[1] == mixed
    assert resolve_margins(["uniform", mixed[1]], "ab") == mixed


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ("gamma", r"column 'b', row 2 \(Wed\): 0 is outside the support \(0, inf\).*1 more"),
        ("uniform", r"column 'b', row 0 \(Mon\): 1 is outside.*ranks"),
        (Margin("gev", [0, 1, 0.5], fixed=True), "column 'b', row 3"),
        ("atuo", "did you mean 'auto'"),
        ({"a": "normal"}, "no entry for 'b'"),
        ({"a": "normal", "b": "normal", "c": "normal"}, "unknown variable in margins: 'c'"),
        ({"a": "normal", "b": 3}, "column 'b': a margin is a name or a Margin"),
        (["normal"], "2 variables but 1 margins"),
    ],
)
def test_bad_margins(margins, message):
    with pytest.raises(ValueError, match=message):
        margins_for(DATA, margins)
