import sys

import pytest

from bayesvine.support.workers import open_executor


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 0}, "jobs must be a whole number"),
        ({"jobs": 2, "scheduler": "unused"}, "not both"),
        ({"scheduler": ""}, "must be an address"),
    ],
)
def test_bad_workers_are_refused(options, message):
    with pytest.raises(ValueError, match=message), open_executor(**options):
        pass


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"bayesvine\[dask\]"), open_executor(scheduler="unused"):
        pass
