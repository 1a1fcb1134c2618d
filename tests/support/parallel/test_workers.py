import contextlib
import operator
import queue
import sys
import types
from concurrent.futures import Future

import pytest

import bayesvine
from bayesvine.support.parallel import workers
from bayesvine.support.parallel.workers import completed, open_executor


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


@pytest.mark.parametrize(("system", "expected"), [("win32", 61), ("linux", 128)])
def test_windows_gets_no_more_processes_than_it_allows(monkeypatch, system, expected):
    def pool(count, **_):
        return types.SimpleNamespace(count=count, shutdown=lambda **_: None)

    monkeypatch.setattr(workers, "sys", types.SimpleNamespace(platform=system))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    with open_executor(jobs=128) as executor:
        assert executor.count == expected


def test_ctrl_c_does_not_wait_for_a_batch(monkeypatch):
    class AsOnWindows(queue.SimpleQueue):
        def get(self, timeout=None):
            assert timeout is not None, "Ctrl-C is seen only when the wait has ended"
            assert timeout < 1
            raise KeyboardInterrupt

    monkeypatch.setattr(queue, "SimpleQueue", AsOnWindows)
    never = Future()
    with pytest.raises(KeyboardInterrupt):
        next(completed(types.SimpleNamespace(submit=lambda *_: never), pow, 2, [1]))
    assert never.cancelled()


@contextlib.contextmanager
def local_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(1, 1, processes=False, protocol="tcp", **options) as cluster,
        open_executor(scheduler=cluster.scheduler_address) as client,
    ):
        yield cluster, client


def test_a_worker_with_another_release_is_refused(monkeypatch):
    with local_cluster() as (_, client):
        assert sorted(completed(client, operator.pow, 2, [1, 2, 3])) == [2, 4, 8]
        # The worker shares this process, so the release is another only while the task is made.
        with monkeypatch.context() as patch:
            patch.setattr(workers, "bayesvine", types.SimpleNamespace(__version__="9.9"))
            with pytest.raises(ValueError, match=rf"has bayesvine {bayesvine.__version__}.* 9\.9"):
                list(completed(client, operator.pow, 2, [1]))


@pytest.mark.parametrize("closed", ["client", "cluster", "cluster, during the work"])
def test_a_closed_cluster_is_named(closed):
    with local_cluster() as (cluster, client):
        if closed.endswith("work"):
            client.retire_workers(list(client.nthreads()), close_workers=True)
            cluster.loop.add_callback(cluster.loop.call_later, 0.5, cluster.scheduler.close)
        else:
            (client if closed == "client" else cluster).close()
        with pytest.raises(ValueError, match="cluster was closed"):
            list(completed(client, operator.pow, 2, range(5)))
