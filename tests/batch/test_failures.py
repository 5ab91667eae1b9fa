"""Odd options, stale rows and failing executors. A stand-in for `detect` keeps these quick."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import cpzoo as cz
from cpzoo.batch import cluster, workers
from cpzoo.data import machine
from cpzoo.data.series import one_column

Y = np.arange(8.0)


def quick(y, log=None, deadly=None, seconds=0, **_):
    y = one_column(y, "y")
    if log:
        with open(log, "a") as stream:
            print(y.name, file=stream)
    if deadly and y.name == deadly:
        os._exit(1)
    time.sleep(seconds)
    changes = pd.DataFrame({"m": [], "first_after": []})
    return cz.Summary(0.0, pd.Series([1.0]), y, changes, changes, changes, y, 0.95)


def named(*names):
    return {name: pd.Series(Y, name=name) for name in names}


def test_odd_options_and_one_odd_series_do_not_stop_the_run():
    series = {"good": Y, "cube": np.zeros((2, 2, 2)), "nothing": None, "no y": {}}
    options = {"min_effect": np.float64(0.1), "size": np.array(3), "random_seed": np.int64(1)}
    table = cz.detect_many(series, analyse=partial(quick, seconds=0), workers=np.int8(1), **options)
    assert table["error"].notna().tolist() == [False, True, True, True]
    assert "3 dimensions" in table.loc["cube", "error"]


def test_a_row_is_worked_out_again_if_anything_it_depends_on_changed(tmp_path, monkeypatch):
    def calls(order="abc", seconds=0):
        (log := tmp_path / "log").write_text("")
        y = pd.Series(pd.Categorical(list("abcabc"), list(order), ordered=True), name="y")
        with ThreadPoolExecutor(1) as pool:
            cz.detect_many(
                {"y": y},
                pool,
                output=tmp_path / "out.csv",
                analyse=partial(quick, log=str(log), seconds=seconds),
            )
        return len(log.read_text().split())

    assert [calls(), calls(), calls("cab"), calls("cab"), calls("cab", 0.001)] == [1, 0, 1, 0, 1]
    monkeypatch.setattr(cz, "__version__", "99")
    assert calls("cab", 0.001) == 1


def test_a_broken_executor_is_replaced_with_a_warning():
    with ProcessPoolExecutor(1) as pool, pytest.warns(cz.CpzooWarning, match="has broken"):
        table = cz.detect_many(named("a", "b"), pool, analyse=quick, deadly="a", workers=1)
    assert table["error"].notna().tolist() == [True, False]


def test_the_default_number_of_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(100)), raising=False)
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert workers.pool_size(None) == 100
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        assert workers.pool_size(None) == 61
    (tmp_path / "cpu.max").write_text("250000 100000\n")
    assert workers.pool_size(None) == 3


@pytest.fixture
def client():
    # Otherwise Dask retires a worker that happens to be restarting 15 s after its first death.
    patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "10m"})
    with patient, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
        options = {
            "n_workers": 1,
            "threads_per_worker": 1,
            "host": "127.0.0.1",
            "dashboard_address": None,
        }
        with LocalCluster(**options, silence_logs=60) as local, Client(local) as client:
            client.submit(quick, Y).result(120)  # the worker has done its imports
            yield client


@pytest.mark.filterwarnings("ignore:The Dask cluster has no workers")
@pytest.mark.thorough
def test_on_dask_a_deadly_series_is_tried_three_times(client, tmp_path):
    log = tmp_path / "log"
    table = cz.detect_many(
        named("a", "b", "c"), client.get_executor(), analyse=quick, log=str(log), deadly="b"
    )
    assert table["error"].notna().tolist() == [False, True, False]
    assert log.read_text().split().count("b") == 3


class DiesInTransit:
    def __reduce__(self):
        os._exit(1)


@pytest.mark.thorough
def test_on_dask_a_finished_job_whose_answer_dies_with_its_worker_fails(client):
    future = cluster.Cluster(client.get_executor()).submit(DiesInTransit)
    assert isinstance(future.exception(timeout=60), cluster.WorkerDied)


@pytest.mark.filterwarnings("ignore:The Dask cluster has no workers")
@pytest.mark.thorough
def test_on_dask_a_restart_loses_nothing(client):
    (timer := threading.Timer(1, client.restart)).start()
    table = cz.detect_many(named("a", "b", "c"), client.get_executor(), analyse=quick, seconds=0.7)
    timer.join()
    assert table["p_change"].notna().all()


@pytest.mark.thorough
def test_a_dask_cluster_that_loses_its_workers_ends_the_run_with_what_was_done(client, monkeypatch):
    monkeypatch.setattr(cluster, "NOTICE", 0.0)
    monkeypatch.setattr(cluster, "PATIENCE", 1.0)
    threading.Timer(1.5, client.cluster.scale, [0]).start()
    with pytest.warns(cz.CpzooWarning, match="Dask cluster"):
        table = cz.detect_many(named(*"abcdefgh"), client.get_executor(), analyse=quick, seconds=1)
    assert table["p_change"].notna().any()
    assert "lost all its workers" in table["error"].dropna().iloc[-1]


def test_the_number_of_changes_stays_whole_beside_a_failure():
    table = cz.detect_many(
        named("a") | {"bad": [[1, 2], [3, 4]]}, ThreadPoolExecutor(1), analyse=quick
    )
    assert table["n_changes"].tolist() == [0, pd.NA]
    assert pd.api.types.is_integer_dtype(table["n_changes"])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_loses_no_row():
    with pytest.raises(OSError, match="Cannot write /dev/full: no space") as error:
        cz.detect_many(named("a", "b"), ThreadPoolExecutor(1), output="/dev/full", analyse=quick)
    assert error.value.table["p_change"].tolist() == [0, 0]


PARENT = """
import multiprocessing, os, sys, time
from cpzoo.batch.workers import Job, Runner

def linger(folder, **_):
    open(os.path.join(folder, str(os.getpid())), "w").close()
    time.sleep(100)

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[2])
    list(Runner(linger, None, 2).run(iter([Job(k, "", {"folder": sys.argv[1]}) for k in "ab"])))
"""


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="not all platforms have every start method")
@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_workers_end_with_a_parent_that_is_killed(tmp_path, method):
    (script := tmp_path / "parent.py").write_text(PARENT)
    (folder := tmp_path / "workers").mkdir()
    parent = subprocess.Popen([sys.executable, script, folder, method])
    while len(pids := [int(path.name) for path in folder.iterdir()]) < 2:
        assert parent.poll() is None
        time.sleep(0.1)
    running = [psutil.Process(pid) for pid in pids]
    parent.kill()
    parent.wait()
    for _ in range(200):
        with suppress(psutil.NoSuchProcess):
            running = [p for p in running if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
        time.sleep(0.1 * bool(running))
    assert not running
