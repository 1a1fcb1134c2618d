"""Whatever carries names is matched by them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesvine as bv
from bayesvine import PairCopula, Vine
from bayesvine.bayes.sampling.draws import stored_vine
from bayesvine.report.folder import results_json as records

VINE = Vine.d_vine(list("abc"), ["gumbel", "gaussian"]).with_params([1.3, 4, 0.3])
U = VINE.simulate(120, seed=1)
EXPECTED = VINE.logpdf(U.to_numpy())


def data_array(table):
    return xr.DataArray(table, dims=("row", "variable"))


KINDS = {
    "DataArray": data_array,
    "transposed": lambda table: data_array(table).T,
    "Dataset": lambda table: table.to_xarray(),
    "mapping": lambda table: table.to_dict("list"),
    "records": lambda table: table.to_dict("records"),
    "structured": lambda table: table.to_records(index=False),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "polars": lambda table: pytest.importorskip("polars").DataFrame(table.to_dict("list")),
}
LABELS = {
    "two levels": pd.MultiIndex.from_product([["Close"], ["YEW", "ASH", "OAK"]]),
    "from one": [1, 2, 3],
    "unsorted": [30, 10, 20],
    "floats": [0.5, 0.1, 2.0],
    "mixed": ["x", 7, -1],
    "dates": pd.to_datetime(["2003", "2001", "2002"]),
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_kind_of_table_is_matched_by_name(kind):
    table = kind(U[list("cab")])
    assert (VINE.logpdf(table) == EXPECTED).all()
    assert VINE.logpdf(VINE.inverse_rosenblatt(VINE.rosenblatt(table))) == pytest.approx(EXPECTED)
    ranks = bv.pseudo_observations(table)
    assert (VINE.logpdf(ranks) == VINE.logpdf(bv.pseudo_observations(U.to_numpy()))).all()
    assert bv.fit(table, VINE).params.equals(bv.fit(U, VINE).params)
    assert bv.select(table, families="gumbel0").vine.variables == tuple("cab")
    with pytest.raises(ValueError, match="lacks a column"):
        VINE.logpdf(kind(U.set_axis(list("abx"), axis=1)))


def test_single_rows_are_matched_by_name():
    table = U[list("cab")]
    rows = table.iloc[0], data_array(table)[0], next(table.itertuples()), table.to_records()[0]
    for row in (*rows, table.to_xarray().isel(index=0)):
        assert VINE.logpdf(row) == pytest.approx(EXPECTED[:1])
    with pytest.raises(ValueError, match="lacks a column"):
        VINE.logpdf(pd.Series(0.5, index=list("xbc")))


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_selection_keeps_any_labels(labels, tmp_path):
    table = U.set_axis(labels, axis=1)
    fit, plain = (bv.select(data, families="gumbel0") for data in (table, U))
    assert fit.vine.params == pytest.approx(plain.vine.params)
    texts = [" ".join(x) if isinstance(x, tuple) else str(x) for x in labels]
    assert list(map(str, fit.vine.variables)) == texts
    fit.save(tmp_path / "fit.json")
    expected = plain.vine.logpdf(U)
    for vine in (
        fit.vine,
        bv.Fit.load(tmp_path / "fit.json").vine,
        pickle.loads(pickle.dumps(fit.vine)),
    ):
        for data in (table, table.iloc[:, ::-1], table.to_numpy()):
            assert vine.logpdf(data) == pytest.approx(expected)
    drawn = fit.vine.simulate(2, given={labels[0]: 0.9}, seed=1)
    assert np.asarray(drawn)[:, 0].tolist() == [0.9, 0.9]
    assert bv.pseudo_observations(table).columns.equals(table.columns)


@pytest.mark.parametrize("kind", ["two levels", "unsorted"])
def test_names_survive_in_draws_and_reports(kind, tmp_path):
    table = U.set_axis(LABELS[kind], axis=1)
    vine = bv.select(table, families="gumbel0", trees=1).vine
    draws = bv.sample(table.iloc[:, ::-1], vine, sampler="laplace", draws=20, seed=1)
    draws.to_netcdf(tmp_path / "draws.nc")
    with xr.open_datatree(tmp_path / "draws.nc") as read:
        assert stored_vine(read).variables == vine.variables
        assert (read["constant_data"]["data"] == table.to_numpy()).all()
    comparison = bv.compare(table.iloc[:, ::-1], vine, methods="ssp", progress=False)
    data = comparison.data
    read = records.from_dict(
        json.loads(json.dumps(records.to_dict(comparison))), data.rename(columns=str)
    )
    assert read["fits"]["ssp"].vine.variables == vine.variables
    assert (read["data"].to_numpy() == table.to_numpy()).all()


def test_version_2_keeps_the_order_of_numbered_variables():
    vine = Vine.load(Path(__file__).parents[1] / "samples" / "vine-v2.json")
    assert vine.variables == (30, 10, 20)
    assert vine.logpdf(U.to_numpy()) == pytest.approx(EXPECTED)


def test_positions_and_default_numbers_still_work():
    on_positions = Vine.d_vine(range(3), ["gumbel", "gaussian"]).with_params(VINE.params)
    from_one = Vine.d_vine([1, 2, 3], ["gumbel", "gaussian"]).with_params(VINE.params)
    for vine in (on_positions, from_one):
        for table in (U, pd.DataFrame(U.to_numpy()), data_array(U), U.to_dict("list")):
            assert (vine.logpdf(table) == EXPECTED).all()
        assert vine.logpdf(data_array(U[::-1])) == pytest.approx(EXPECTED[::-1])
    assert (VINE.logpdf(xr.DataArray(U.to_numpy())) == EXPECTED).all()
    named_rows = xr.DataArray(U.to_numpy()[:2], {"row": ["x", "y"]}, ("row", "variable"))
    assert VINE.logpdf(named_rows) == pytest.approx(EXPECTED[:2])
    assert VINE.logpdf(pd.Series(U.to_numpy()[0])) == pytest.approx(EXPECTED[:1])
    assert VINE.with_params(pd.Series(VINE.params)) == VINE
    assert VINE.with_params(pd.Series(VINE.params, [1, 3, 5])) == VINE
    with pytest.warns(bv.BayesvineWarning, match="taken as column positions"):
        assert (on_positions.logpdf(U.set_axis([1, 2, 3], axis=1)) == EXPECTED).all()
    with pytest.raises(ValueError, match="unknown column 3"):
        from_one.logpdf(U.set_axis([1, 2, 4], axis=1))


@given(st.permutations(range(3)))
def test_parameters_are_matched_by_label(order):
    series = pd.Series(VINE.params, VINE.param_names).iloc[order]
    blank = VINE.with_params([2, 2, 0])
    for params in (series, series.to_dict(), xr.DataArray(series), series.to_frame().T):
        assert blank.with_params(params) == VINE


def test_a_label_may_be_turned_round_where_that_is_the_same_copula():
    turned = {"c,b:theta": 4, "b,a:theta": 1.3, "c,a|b:rho": 0.3}
    assert VINE.with_params(pd.Series(turned)) == VINE
    for family in ("gumbel90", "tawn"):
        vine, other = Vine.d_vine(["a", "b"], family), Vine.d_vine(["b", "a"], family)
        with pytest.raises(ValueError, match="unknown parameter 'b,a"):
            vine.with_params(pd.Series(other.params, other.param_names))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["a,b:theta", "b,c:theta", "a,c:rho"], "unknown parameter 'a,c:rho'"),
        (["a,b:theta", "b,a:theta", "a,c|b:rho"], "more than once"),
        (["a,b:theta", "b,c:theta"], r"lacks a,c\|b:rho"),
        ([2, 1, 0], "unknown parameter 2"),
    ],
)
def test_labels_that_do_not_fit_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        VINE.with_params(pd.Series(1.0, labels))


def test_a_pair_copula_takes_its_parameters_by_name():
    series = pd.Series({"nu": 4.0, "rho": 0.5})
    for params in (series, series.to_dict(), xr.DataArray(series), series.add_prefix("a,b:")):
        assert PairCopula("student", params).values == (0.5, 4.0)
    with pytest.raises(ValueError, match="unknown bb1 parameter 'nu'"):
        PairCopula("bb1", series)


def test_given_values_are_matched_by_name():
    series = pd.Series({"c": 0.2, "b": 0.7})
    expected = VINE.simulate(3, given=series.to_dict(), seed=1)
    for held in (series, xr.DataArray(series), xr.Dataset(series.to_dict())):
        assert VINE.simulate(3, given=held, seed=1).equals(expected)
