"""Draws stay usable after ArviZ or xarray has selected from them."""

from pathlib import Path

import arviz_base
import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesvine as bv

VINE = bv.Vine.d_vine(list("cba"), ["gumbel", "gaussian"]).with_params([2.0, 1.5, 0.3])
DATA = -np.log1p(-VINE.simulate(150, seed=1))
FIFTH = slice(None, None, 5)


@pytest.fixture(scope="module", params=[None, "gamma"])
def draws(request):
    options = {"sampler": "laplace", "draws": 20, "chains": 2, "seed": 1}
    return bv.sample(DATA, VINE, margins=request.param, **options)


def answers(draws):
    return [
        bv.posterior_dependence(draws),
        bv.posterior_predictive(draws, 10, seed=1),
        bv.predictive_check(draws, replicates=3, seed=1),
        pd.DataFrame([repr(bv.event_probability(draws, above=0.5, points=64, seed=1))]),
    ]


def assert_same_answers(found, expected):
    for first, second in zip(answers(found), answers(expected), strict=True):
        pd.testing.assert_frame_equal(first, second)


def as_release_020(draws):
    old = draws.copy(deep=True)
    old["posterior"]["theta"].attrs.clear()
    return old


def reversed_labels(draws):
    dims = [dim for dim in ("param", "margin_param") if dim in draws["posterior"].dims]
    return draws.isel(dict.fromkeys([*dims, "variable"], slice(None, None, -1)))


SELECTIONS = {
    "thin": lambda draws: arviz_stats.thin(draws, sample_dims="draw", factor=5),
    "extract": lambda draws: arviz_base.extract(draws.isel(draw=FIFTH)),
    "group": lambda draws: draws["posterior"].isel(draw=FIFTH),
    "dataset": lambda draws: draws["posterior"].to_dataset().thin(draw=5),
    "rebuilt": lambda draws: xr.DataTree.from_dict(
        {"posterior": draws["posterior"].to_dataset().isel(draw=FIFTH)}
    ),
    "reordered": lambda draws: reversed_labels(draws).isel(draw=FIFTH),
    "reordered, of 0.2.0": lambda draws: reversed_labels(as_release_020(draws)).isel(draw=FIFTH),
    "group, of 0.2.0": lambda draws: as_release_020(draws).isel(draw=FIFTH)["posterior"],
}


@pytest.mark.parametrize("how", SELECTIONS)
def test_thinned_draws_give_the_answers_of_those_draws(draws, how):
    assert_same_answers(SELECTIONS[how](draws), as_release_020(draws).isel(draw=FIFTH))


def test_one_chain_will_do(draws):
    assert_same_answers(draws.sel(chain=1), draws.sel(chain=[1]))


def test_thinned_draws_of_many_rows_survive_netcdf(tmp_path):
    data = VINE.simulate(4000, seed=1)  # beyond the 64 kB of a plain HDF5 attribute
    draws = bv.sample(data, VINE, posterior="ranks", sampler="laplace", draws=10, seed=1)
    SELECTIONS["rebuilt"](draws).to_netcdf(tmp_path / "thin.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "thin.nc", engine="h5netcdf") as loaded:
        assert_same_answers(loaded, draws.isel(draw=FIFTH))


def test_the_draws_that_release_020_stored_give_answers():
    path = Path(__file__).parents[2] / "samples" / "report-v1" / "posterior-joint.nc"
    with xr.open_datatree(path, engine="h5netcdf") as draws:
        rho = draws["posterior"]["theta"].to_numpy()[:, FIFTH]
        tau = answers(draws.isel(draw=FIFTH))[0].loc[("a,b", "tau"), "estimate"]
        assert tau == pytest.approx(np.mean(2 / np.pi * np.arcsin(rho)))


def test_a_selection_that_lacks_something_says_what(draws):
    for selection, message in [
        (SELECTIONS["thin"](as_release_020(draws)), r"draws\.isel"),
        (draws.isel(draw=slice(0)), "no draws"),
        (draws.isel(param=[0]), "has the shape"),
        (draws["posterior"].to_dataset().shift(draw=1), "are missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            bv.posterior_predictive(selection)
    if "margins" in draws["posterior"]:
        with pytest.raises(ValueError, match="lost its variable margins"):
            bv.posterior_predictive(draws["posterior"]["theta"])
