import errno
import os
from pathlib import Path

import pandas as pd
import pytest

import bayesvine as bv


@pytest.fixture
def deny_writing(monkeypatch):
    """Close a folder as Windows does: `os.access` approves, and `tempfile` would never give up."""

    def deny(folder):
        attempts = iter(range(20))

        def refusing(create):
            def refuse(path, *args, **options):
                here = isinstance(path, str | Path) and folder in (Path(path), Path(path).parent)
                if not here or os.path.exists(path):
                    return create(path, *args, **options)
                assert next(attempts, None) is not None, "it tries again and again"
                raise PermissionError(errno.EACCES, "Access is denied", str(path))

            return refuse

        def as_on_windows(*_args, dir=None, **_options):
            pytest.fail(f"tempfile would hang in {dir}")

        for name in ("open", "mkdir"):
            monkeypatch.setattr(os, name, refusing(getattr(os, name)))
        for name in ("TemporaryFile", "NamedTemporaryFile", "mkstemp"):
            monkeypatch.setattr(f"tempfile.{name}", as_on_windows)

    return deny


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
