"""The threads that share long computations. Their number never changes a result."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bayesvine.support.errors import check_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_SETTINGS = ("BAYESVINE_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_local = threading.local()


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The limit set by `threads`, else by the environment, else the number of cores."""
    if limit := getattr(_local, "limit", None):
        return int(limit)
    settings = (os.environ.get(name, "") for name in _SETTINGS)
    return next((int(text) for text in settings if text.isdigit() and int(text)), available_cores())


@contextlib.contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit the threads that bayesvine uses inside a block.

    Parameters
    ----------
    count
        The most threads to use. Outside any block it is ``BAYESVINE_NUM_THREADS``,
        ``NUMBA_NUM_THREADS`` or ``OMP_NUM_THREADS`` if one is set, else the number of cores.

    Examples
    --------
    >>> import bayesvine as bv
    >>> with bv.threads(1):
    ...     draws = bv.Vine.d_vine(range(3), "gaussian").simulate(10, seed=1)
    """
    before = getattr(_local, "limit", None)
    _local.limit = check_count("the number of threads", count)
    try:
        yield
    finally:
        _local.limit = before


def map_threads(
    function: Callable[[Item], Result], items: Iterable[Item], *, worthwhile: bool = True
) -> list[Result]:
    """Apply a function that releases the GIL to every item, and keep the order.

    The threads end with the call, so a later fork finds none, and they start no threads of
    their own.
    """
    tasks = list(items)
    count = min(thread_count(), len(tasks)) if worthwhile and len(tasks) > 1 else 1
    if count == 1:
        return [function(task) for task in tasks]
    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_local, "limit", 1))
    try:
        return list(pool.map(function, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
