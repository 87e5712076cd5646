"""Many events: every way of running them gives one result, whatever happens to the workers."""

import ctypes
import faulthandler
import json
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import LocalCluster
from support import CHAIN, TOWN, UNDER_WINE, press_ctrl_c, read, run, run_json, skip_supply, start

import hydrocordon as hc
from hydrocordon.basics.progress import listening
from hydrocordon.replay.journal import FILE_NAME
from hydrocordon.workers import cluster
from hydrocordon.workers.ensemble import Crash, Ensemble

pytestmark = pytest.mark.usefixtures("without_supply")

OPTIONS = hc.ReplayOptions(starts=4)


@pytest.fixture(scope="module")
def town():
    network = hc.read_network(TOWN)
    design = hc.design(network, hc.Problem(start_window=86_400))
    with pytest.MonkeyPatch.context() as patch:
        skip_supply(patch)
        return network, design, hc.verify(network, design, OPTIONS, workers=1)


def local_cluster(workers):
    if UNDER_WINE:
        pytest.skip("Dask waits for the coarse ticks of Windows' clock, and Wine's has none")
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def killing_midway(find_worker):
    """Kills one worker when five events are done."""
    killed = []

    def listener(solver, done, total):
        if done == 5 and not killed:
            killed.append(find_worker())
            killed[0].kill()

    return listening(listener), killed


def pool_worker():
    running = (child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE)
    return next(child for child in running if "popen_loky" in " ".join(child.cmdline()))


def test_processes_and_any_executor_agree_with_serial(town):
    network, design, serial = town
    assert hc.verify(network, design, OPTIONS) == serial
    with ThreadPoolExecutor(2) as threads:
        assert hc.verify(network, design, OPTIONS, executor=threads) == serial
    assert hc.verify(network, design, OPTIONS, executor=threads).results == serial.results  # it is shut down


def test_a_killed_process_loses_nothing(town):
    network, design, serial = town
    watching, killed = killing_midway(pool_worker)
    with watching:
        assert hc.verify(network, design, OPTIONS, workers=2) == serial
    assert killed


def test_a_task_that_always_crashes_takes_no_other_with_it():
    def work(number):
        if number == 3:
            faulthandler.disable()
            ctypes.memset(0, 0, 1)  # a segmentation fault, as inside EPANET
        return number

    with Ensemble(workers=2) as ensemble:
        results = dict(ensemble.run(work, range(8)))
    assert isinstance(results.pop(3), Crash)
    assert results == {number: number for number in range(8) if number != 3}


def test_an_event_that_cannot_be_run_is_inconclusive(town):
    class Failing(ThreadPoolExecutor):
        def submit(self, work, task):
            return super().submit(lambda: 1 / 0)

    with Failing(1) as executor:
        replay = hc.verify(*town[:2], OPTIONS, executor=executor)
    assert replay.inconclusive == replay.events > 0 and not replay.holds


def test_dask_agrees_also_when_a_worker_is_killed(town, tmp_path):
    network, design, serial = town
    hc.save_design(design, tmp_path / "design.json")
    with local_cluster(2) as dask:
        printed = run_json(
            "verify", TOWN, tmp_path / "design.json", "--starts", 4, "--scheduler", dask.scheduler_address
        )
        assert [result["unserved_m3"] for result in printed["results"]] == [its.unserved_m3 for its in serial.results]
        watching, killed = killing_midway(lambda: psutil.Process(dask.workers[0].pid))
        with watching, cluster.dask_executor(dask.scheduler_address) as executor:
            assert hc.verify(network, design, OPTIONS, executor=executor) == serial
    assert killed


def test_the_scheduler_and_a_worker_that_joins_late_need_this_release(monkeypatch):
    with local_cluster(0) as dask:
        with (
            pytest.raises(hc.InputError, match=r"on tcp://"),
            cluster.dask_executor(dask.scheduler_address) as executor,
        ):
            monkeypatch.setattr(cluster, "__version__", "9.9")  # the worker, in its own process, keeps the real one
            dask.scale(1)
            with pytest.raises(RuntimeError, match=r"and not 9\.9"):
                executor.submit(abs, -1).result()
        with pytest.raises(hc.InputError, match="on the scheduler"), cluster.dask_executor(dask.scheduler_address):
            pass


def test_without_shared_memory_the_work_runs_in_this_process(town, monkeypatch):
    def read_only(*_, **__):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr("loky.ProcessPoolExecutor", read_only)  # it makes its locks there
    network, design, serial = town
    replay = hc.verify(network, design, OPTIONS, workers=2)
    assert replay.results == serial.results and "ran on one core" in replay.notices[-1]


def test_a_cluster_without_workers_does_not_hang(town, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    with (
        local_cluster(0) as dask,
        cluster.dask_executor(dask.scheduler_address) as executor,
        pytest.raises(hc.InputError, match="no worker"),
    ):
        hc.verify(*town[:2], OPTIONS, executor=executor)


@pytest.mark.parametrize("ending", [press_ctrl_c, subprocess.Popen.kill])
def test_an_interrupted_run_resumes(town, tmp_path, ending):
    hc.save_design(town[1], tmp_path / "design.json")
    saved, journal = (tmp_path / "design.json").read_bytes(), tmp_path / FILE_NAME
    words = ["verify", TOWN, tmp_path / "design.json", "--starts", 4, "-o", tmp_path]
    process = start(*words)
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 2000):
        time.sleep(0.01)
    ending(process)
    process.communicate(timeout=60)
    assert process.returncode in (130, 1 if os.name == "nt" else -9) and not (tmp_path / "verify.json").exists()
    with journal.open("a") as file:
        file.write('\n["cut sh')
    assert "Resumed" in run(*words, "--workers", 1).stderr
    whole = run_json(*words[:-2], "--workers", 1)
    assert json.loads((tmp_path / "verify.json").read_text())["results"] == whole["results"]
    assert (tmp_path / "design.json").read_bytes() == saved


def test_results_of_other_settings_are_not_resumed(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.design(network)
    outcomes = [
        hc.verify(network, design, hc.ReplayOptions(at=[0], delay=delay), workers=1, resume_in=tmp_path).holds
        for delay in (600, 7200)
    ]
    assert outcomes == [True, False]
