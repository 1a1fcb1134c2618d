import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesvine.support.parallel.flow import Links, map_columns
from bayesvine.support.parallel.threads import thread_count, threads

ROWS = 10_000


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sets(st.integers(0, 11)), max_size=12), st.integers(1, 5))
def test_each_task_runs_once_and_after_those_it_takes_from(takes, count):
    done = []

    def task(k):
        assert {j for j in takes[k] if j < k} <= set(done)
        threading.Event().wait(1e-4 * (k % 3))
        done.append(k)
        return -k

    with threads(count):
        results = map_columns(task, range(len(takes)), ROWS, lambda k: Links(takes[k], [k]))
    assert results == [-k for k in range(len(takes))]
    assert sorted(done) == list(range(len(takes)))


def test_a_follower_does_not_wait_for_other_tasks():
    followed, takes = threading.Event(), {"slow": [], "quick": [], "follower": ["quick"]}

    def task(name):
        if name == "follower":
            followed.set()
        return name != "slow" or followed.wait(120)

    with threads(2):
        assert all(map_columns(task, list(takes), ROWS, lambda name: Links(takes[name], [name])))


def test_tasks_that_run_together_divide_the_threads():
    together, takes = threading.Barrier(2, timeout=120), [[], [0], [0], [1, 2]]

    def task(k):
        count = thread_count()
        if k in (1, 2):
            together.wait()
        return count

    with threads(6):
        assert map_columns(task, range(4), ROWS, lambda k: Links(takes[k], [k])) == [6, 3, 3, 6]


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_frees_the_waiting_threads_and_starts_no_follower(error):
    before, started = set(threading.enumerate()), []

    def task(k):
        started.append(k)
        raise error

    with threads(3), pytest.raises(error):
        map_columns(task, range(4), ROWS, lambda k: Links([k - 1], [k]))
    assert started == [0]
    assert set(threading.enumerate()) <= before
