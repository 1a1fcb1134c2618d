import pandas as pd
import pytest

import bayesvine as bv


@pytest.fixture
def rain_csv(tmp_path, monkeypatch):
    """The table in ./rain.csv, with dates, dry days and a missing-value code."""
    vine = bv.Vine.d_vine(["Ås", "Ski", "Moss, by"], ["gumbel"]).with_params([2.5, 2.0])
    table = vine.simulate(200, seed=1).apply(bv.Margin("lognormal", [1, 0.5]).ppf).round(3)
    table.index = pd.date_range("2020-01-01", periods=200, name="date")
    table.iloc[5::20, 0], table.iloc[7, 1] = 0.0, -999.0
    monkeypatch.chdir(tmp_path)
    table.to_csv("rain.csv")
    return table
