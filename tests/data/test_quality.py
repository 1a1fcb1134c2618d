import numpy as np
import pandas as pd

from bayesvine.data import read_table, tie_warnings


def test_zeros_and_ties_are_told_apart():
    rain = np.random.default_rng(1).gamma(1, 8, 1000)
    frame = pd.DataFrame(
        {"fine": rain.round(1), "dry": rain * (np.arange(1000) >= 400), "coarse": rain // 10 + 1}
    )
    zeros, ties = tie_warnings(frame)
    assert "(40% of dry)" in zeros
    assert "positive" in zeros
    assert "(coarse has" in ties
    assert "fine" not in zeros + ties


def test_real_rain_is_warned_of_only_with_its_dry_days(data_folder):
    path = data_folder / "norway_5_stations.csv"
    assert tie_warnings(read_table(path))[0].startswith("Many values are zero")
    assert tie_warnings(read_table(path, positive=True)) == []
