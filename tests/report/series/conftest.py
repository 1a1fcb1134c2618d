import warnings

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv
from bayesvine.cli import main

NAMES = ["=Ås, <b>$x_1$", "Ski[x]"]


@pytest.fixture(scope="session")
def rain():
    """Six years at two stations, with dry days, one lag and a wet July."""
    vine = bv.Vine.stationary(bv.Vine.d_vine(NAMES, "gaussian"), 1, "gaussian")
    margin = bv.Margin("gamma", {"shape": 0.9, "scale": 5, "p0": 0.4})
    dates = pd.date_range("2001", "2006-12-31", name="date")
    process = bv.Process(vine.with_params([0.6, 0.5, 0.1, 0.1, 0.3]), margin)
    season = np.exp(-np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 15) / 365))
    return process.simulate(len(dates), seed=1).set_axis(dates).mul(season, axis=0)


@pytest.fixture(scope="session")
def generator(rain, tmp_path_factory):
    """The folder of a report with lags and a season."""
    folder = tmp_path_factory.mktemp("generator")
    rain.to_csv(folder / "rain.csv")
    options = "--lags 1 --margins gamma --candidates gaussian --methods ssp,stepwise-ifm -q"
    arguments = [str(folder / "rain.csv"), "--vary", "margins=season(1)", *options.split()]
    assert main(["report", *arguments, "-o", str(folder / "report")]) == 0
    return folder / "report"


@pytest.fixture
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bv.BayesvineWarning)
        yield
