"""Real Dask: local workers, and a scheduler and a worker started as a user would."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from distributed import LocalCluster

from lfpcore.batch.runners import cluster as dask_cluster
from lfpcore.batch.runners import workers
from lfpcore.errors import LfpcoreError
from tests.batch.processes import Family, free_port
from tests.batch.site import DAYS, assert_same_tables

# The worker kills itself on reaching pack-02 for as long as a file exists, and removes that file if it says "once".
PRELOAD = """
import os, pathlib, signal
from lfpcore.batch.calculation import task
from lfpcore.batch.calculation.calculate import calculate
order = pathlib.Path(os.environ["KILL_ORDER"])

def deadly(log, *others):
    if log.pack_id == "pack-02" and order.exists():
        if order.read_text() == "once":
            order.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return calculate(log, *others)

task.calculate = deadly
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    (folder / "preload.py").write_text(PRELOAD)
    address, order = f"tcp://127.0.0.1:{port}", folder / "order"
    environment = os.environ | {"KILL_ORDER": str(order), "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *words, *loopback], env=environment, cwd=folder)
        for words in (
            ["scheduler", "--port", str(port)],
            ["worker", address, "--nthreads", "1", "--preload", "preload.py"],
        )
    ]
    yield address, order
    for process in reversed(processes):
        family = Family(process).look()
        process.terminate()
        process.wait()
        family.wait_until_gone()


def test_two_local_workers_give_the_same_tables(site, clean):
    assert site.deliver(*DAYS).run("--workers", 2) == 0
    assert_same_tables(site.tables(), clean)


def test_a_killed_worker_costs_nothing(site, clean, cluster):
    address, order = cluster
    order.write_text("once")
    assert site.deliver(*DAYS).run("--scheduler", address) == 0
    assert not order.exists()
    assert_same_tables(site.tables(), clean)


def test_a_pack_that_kills_every_worker_is_set_aside(site, cluster):
    address, order = cluster
    order.write_text("always")
    assert site.deliver(1).run("--scheduler", address) == 3
    assert site.query("SELECT pack_id, status FROM stored.pack_days ORDER BY ALL") == [
        ("pack-01", "done"),
        ("pack-02", "failed"),
    ]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(("lost", "error"), [("workers", LfpcoreError), ("scheduler", ConnectionError)])
def test_a_run_ends_when_its_cluster_is_lost(tmp_path, monkeypatch, lost, error):
    monkeypatch.setattr(dask_cluster, "_WATCH_EVERY_S", 0.1)
    monkeypatch.setattr(dask_cluster, "_WORKER_TIMEOUT_S", 0.5)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        pool = workers.Workers(None, cluster.scheduler_address, tmp_path)
        assert pool.count_for(0.0) >= 1
        [worker] = cluster.workers.values()
        losing = threading.Timer(0.5, cluster.sync, [cluster.scheduler.close if lost == "scheduler" else worker.close])
        losing.start()
        with pytest.raises(error, match="scheduler"):
            list(pool.map(time.sleep, [0.5] * 100, cost_s=50.0))
        losing.join()
        pool.close()


def test_a_scheduler_that_is_not_there_is_named(site, capsys, monkeypatch):
    monkeypatch.setattr(dask_cluster, "_CONNECT_TIMEOUT_S", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    assert site.deliver(1).run("--scheduler", address) == 2
    assert address in capsys.readouterr().err


def test_a_small_job_starts_no_cluster_unless_workers_are_asked_for(tmp_path):
    assert list(workers.Workers(None, None, tmp_path).map(lambda _: os.getpid(), [0], cost_s=1.0)) == [(0, os.getpid())]
    assert workers.Workers(3, None, tmp_path).count_for(cost_s=1.0) == 3


def test_ctrl_c_while_a_worker_starts_ends_quietly(site):
    process = site.deliver(*DAYS).start("--direct", "--workers", 1)
    family = Family(process)
    while process.poll() is None and not family.has_worker():
        pass  # a pause would miss the moment
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate()[0].splitlines()[-1] == "lfpcore: interrupted."
    family.wait_until_gone()
