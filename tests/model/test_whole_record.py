"""Three real records against a separate, plain implementation of the same recursion."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesvine as bv

REFERENCE = json.loads(Path(__file__).with_name("whole_record.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:successive rows")


def assert_close(found, expected):
    assert (np.abs(np.subtract(found, expected)) <= 1e-3 * np.maximum(1, np.abs(expected))).all()


def rain_fit(path, columns):
    record = bv.Observations(pd.read_csv(path, usecols=columns, na_values=[-999]), atoms=0)
    return bv.fit(record, bv.Vine.d_vine(columns, ["gumbel", *["gaussian"] * 3]))


def test_all_norwegian_days(data_folder):
    expected = REFERENCE["norway_all_days"]
    fit = rain_fit(data_folder / "norway_5_stations.csv", expected["columns"])
    assert_close(fit.params, expected["ssp"])
    assert fit.loglik == pytest.approx(expected["loglik"], abs=0.1)
    assert fit.row_loglik().sum() == pytest.approx(fit.loglik)
    p, n = expected["all_dry"], 200_000
    all_dry = (fit.simulate(n, seed=1) == 0).all(axis=1).mean()
    assert all_dry == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / n))


def test_german_stations_with_gaps(data_folder):
    expected = REFERENCE["germany_with_gaps"]
    fit = rain_fit(data_folder / "germany_273_stations.csv", expected["columns"])
    assert_close(fit.params, expected["ssp"])
    assert fit.edge_rows.iloc[-1] == 31


def test_censored_losses(data_folder):
    claims, expected = pd.read_csv(data_folder / "loss_alae.csv"), REFERENCE["loss_alae"]
    record = bv.Observations(claims[["loss", "alae"]], censored={"loss": claims["censored"]})
    vine = bv.Vine.d_vine(["loss", "alae"], "gumbel")
    fit = bv.fit(record, vine, method="ml", margins="lomax", cov_type="information")
    assert_close(fit.params, [expected["theta"]])
    assert_close([m.params["scale"] for m in fit.margins.values()], expected["scales"])
    assert_close([m.params["shape"] for m in fit.margins.values()], expected["shapes"])
    assert fit.loglik == pytest.approx(expected["loglik"], abs=0.1)
    assert fit.se.iloc[0] == pytest.approx(0.034, abs=5e-4)
    with pytest.raises(ValueError, match=r"'loss' has no ranks.*use margins"):
        bv.fit(record, vine)
