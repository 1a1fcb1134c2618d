"""The warning on rows that are a series: when it comes, and what it advises."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import rankdata

import bayesvine as bv
from bayesvine.estimators.serial import autocorrelation, serial_dependence

PAIR = bv.Vine.d_vine(["a", "b"], "gaussian")


def series(memory, rows=600, seed=1):
    noise = np.random.default_rng(seed).normal(size=(2, rows))
    return lfilter([1], [1, -memory], noise)


def found_in(columns):
    return serial_dependence(rankdata(columns, axis=1, nan_policy="omit"))


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(w.message) for w in caught if "autocorrelation" in str(w.message)]


def test_the_autocorrelation_is_that_of_the_process():
    ranks = rankdata(series(0.6, 40_000), axis=1)
    for lag in (1, 2):
        spearman = 6 / np.pi * np.arcsin(0.6**lag / 2)
        np.testing.assert_allclose(autocorrelation(ranks, lag), spearman, atol=0.02)


@pytest.mark.parametrize(
    ("dim", "rows", "tied", "missing"),
    [
        (2, 8, 0, 0),
        (2, 30, 0, 0),
        (60, 50, 0, 0),
        (5, 500, 0.6, 0),
        (20, 300, 0.98, 0),
        (5, 200, 0, 0.5),
        (5, 30, 0.8, 0.7),
    ],
)
def test_independent_rows_almost_never_warn(dim, rows, tied, missing):
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(300):
        columns = np.maximum(rng.random((dim, rows)), tied)
        columns[rng.random((dim, rows)) < missing] = np.nan
        alarms += found_in(columns) is not None
    assert alarms <= 3  # a rate of 0.001 exceeds this once in 3700 seeds


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize(("memory", "wanders"), [(-0.5, False), (0.5, False), (1, True)])
def test_walks_are_told_from_stationary_series(memory, wanders, missing):
    for seed in range(20):
        columns = series(memory, seed=seed)
        columns[np.random.default_rng(seed).random(columns.shape) < missing] = np.nan
        assert found_in(columns).wanders == wanders


def test_spells_are_seen_among_many_zeros():
    found = found_in(np.maximum(series(0.6, 3000), 1.5))
    assert found.columns.all()
    assert not found.wanders


@pytest.mark.parametrize("rho", [0.5, 0.9, 0.999])
@pytest.mark.parametrize("digits", [1, 8])
def test_sorted_rows_are_no_series(rho, digits):
    for seed in range(20):
        table = PAIR.with_params([rho]).simulate(300, seed=seed).round({"a": digits})
        assert found_in(table.sort_values(["a", "b"], ascending=bool(seed % 2)).T) is None


def test_a_column_that_only_grows_does_not_hide_a_walk():
    assert found_in(np.array([np.arange(600), series(1)[0]])).wanders


@pytest.mark.parametrize("run", [bv.fit, bv.select, bv.find_map, bv.build_model])
def test_each_entry_point_warns_once_until_the_covariance_allows_for_it(run):
    table = pd.DataFrame(series(0.6).T, columns=["a", "b"])
    [message] = said(run, table, PAIR)
    assert "cov_type='hac'" in message
    assert not said(run, table, PAIR, cov_type="hac")
    [message] = said(run, table.cumsum(), PAIR, cov_type="hac")
    assert "changes or returns" in message


def test_the_advice_is_an_option_that_the_method_takes():
    table = pd.DataFrame(series(0.6).T, columns=["a", "b"])
    [message] = said(bv.sample, table, PAIR, posterior="ranks", sampler="laplace", seed=1)
    assert "posterior='calibrated'" in message
    [message] = said(bv.fit, table, PAIR, method="kernel-ssp")
    assert "bootstrap='block'" in message
    assert not said(bv.fit, table, PAIR, method="kernel-ssp", bootstrap="block")


def test_a_report_says_it_once():
    table = pd.DataFrame(series(1).T, columns=["a", "b"])
    [message] = said(bv.compare, table, PAIR, methods="ssp,sp")
    assert "changes or returns" in message


def test_real_prices_wander_and_sorted_claims_do_not(data_folder):
    prices = pd.read_csv(data_folder / "stock_prices.csv", index_col=0)
    assert found_in(prices.T).wanders
    claims = pd.read_csv(data_folder / "loss_alae.csv")[["loss", "alae"]]
    for ties in ("average", "random"):
        assert not said(bv.select, claims, families="gumbel", ties=ties, seed=1)
