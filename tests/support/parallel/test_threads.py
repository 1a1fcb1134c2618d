import threading

import pytest

from bayesvine.support.parallel.threads import map_threads, team, threads


def on_three_threads(function=threading.current_thread):
    """One call on each of three threads: none may go on before all have started."""
    barrier = threading.Barrier(3, timeout=120)

    def task(_):
        barrier.wait()
        return function()

    with threads(3):
        return map_threads(task, range(3))


def test_a_teams_threads_start_late_and_end_with_the_outermost_block():
    before = set(threading.enumerate())
    with team() as outer:
        assert set(threading.enumerate()) <= before
        with team() as inner:
            helpers = set(on_three_threads()) - before
        assert inner is outer
        assert [helper.is_alive() for helper in helpers] == [True, True]
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_helpers_error_ends_the_team_and_the_next_one_works(error):
    before, caller = set(threading.enumerate()), threading.current_thread()

    def fail_in_helpers():
        if threading.current_thread() is not caller:
            raise error

    with pytest.raises(error), team():
        on_three_threads(fail_in_helpers)
    assert set(threading.enumerate()) <= before
    assert len(set(on_three_threads())) == 3
    assert set(threading.enumerate()) <= before


def test_an_error_on_any_thread_reaches_the_caller():
    with threads(3), pytest.raises(ZeroDivisionError):
        map_threads(lambda k: 1 / (k - 5), range(20))
