import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesvine.data import read_table
from bayesvine.support.errors import BayesvineWarning


@pytest.fixture
def clean():
    """Forty days at three stations, with values on both sides of 0 and of 1000."""
    values = np.random.default_rng(0).gamma(1, 900, (40, 3)) - 100
    dates = pd.date_range("2020-01-01", periods=40, name="date", unit="us")
    return pd.DataFrame(
        values.round(2), pd.DatetimeIndex(dates, freq=None), ["Ås", "Løren", "Ski V"]
    )


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read text or bytes from a file; any warning is an error unless `quiet` is set."""

    def read(content, *, quiet=False, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            if quiet:
                warnings.simplefilter("ignore", BayesvineWarning)
            return read_table(write(content), **options)

    return read


@pytest.fixture
def tables():
    """Made-up tables in the layouts of real files."""
    return Path(__file__).parent / "reader" / "tables"
