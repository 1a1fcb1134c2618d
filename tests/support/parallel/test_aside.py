import gc
import multiprocessing
import os
import sys
import time

import pytest

import bayesvine as bv
from bayesvine.support.parallel.aside import aside

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks only on Linux")


@pytest.fixture(autouse=True)
def two_cores():
    with bv.threads(2):
        yield


def test_the_work_runs_in_a_copy_unless_that_is_ruled_out():
    with aside(os.getpid) as result:
        assert result() != os.getpid()
    with aside(os.getpid, may_fork=False) as result:
        assert result() == os.getpid()
    with bv.threads(1), aside(os.getpid) as result:
        assert result() == os.getpid()


def test_a_copy_that_dies_costs_only_time():
    parent = os.getpid()
    with aside(lambda: "done" if os.getpid() == parent else os._exit(1)) as result:
        assert result() == "done"


def test_an_error_is_raised_once_and_in_the_caller(capfd):
    with aside(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()
    assert capfd.readouterr().err == ""


def test_leaving_ends_the_copy():
    before = multiprocessing.active_children()
    with aside(lambda: time.sleep(600)):
        assert len(multiprocessing.active_children()) == len(before) + 1
    assert multiprocessing.active_children() == before


def test_a_copy_that_hangs_costs_only_time(monkeypatch):
    monkeypatch.setattr("bayesvine.support.parallel.aside._PATIENCE", 0.05)
    parent = os.getpid()
    with aside(lambda: "done" if os.getpid() == parent else time.sleep(600)) as result:
        assert result() == "done"


def test_a_copy_finalises_nothing_of_its_parents():
    finalised = []

    class Cycle:
        def __del__(self):
            finalised.append(os.getpid())

    garbage = Cycle()
    garbage.itself = garbage
    del garbage
    with aside(lambda: (gc.collect(), os.getpid() in finalised)) as result:
        assert not result()[1]
    gc.collect()
    assert finalised == [os.getpid()]
