"""The executors give the serial result, whatever happens to their workers."""

import operator
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import nullcontext

import nets
import psutil
import pytest
from pandas.testing import assert_frame_equal

import gridils
from gridils.errors import InputError
from gridils.solvers import code_hash
from gridils.solvers import executor as module
from gridils.solvers.executor import Failure, open_executor


def troubled():
    """Local functions travel by value, as those of a notebook do."""

    def work(folder, item):
        if item == "raise":
            raise ValueError("no good")
        if item == "poison" or (item == "once" and not (folder / "died").exists()):
            (folder / "died").touch()
            os._exit(1)
        return item * 2

    return work


def assert_survives(executor, folder):
    items = [*range(20), "raise", "once", "poison", *range(20)]
    found = list(executor.run(troubled(), folder, items))
    assert sorted(position for position, _ in found) == list(range(len(items)))
    results = dict(found)
    assert results.pop(20) == Failure("ValueError: no good")
    assert isinstance(results.pop(22), Failure)
    assert results == {at: items[at] * 2 for at in results}


def test_local_workers_survive_errors_and_deaths(tmp_path):
    with open_executor(2) as executor:
        assert_survives(executor, tmp_path)


def test_each_worker_prepares_once_and_has_one_thread():
    def prepare(_):
        return os.getpid(), time.time_ns(), os.environ["OPENBLAS_NUM_THREADS"]

    with open_executor(2) as executor:
        states = {state for _, state in executor.run(lambda s, _: s, None, range(99), prepare)}
        with pytest.raises(ZeroDivisionError):
            list(executor.run(max, 0, range(9), prepare=lambda zero: 1 / zero))
        assert dict(executor.run(pow, 2, [3, 4])) == {0: 8, 1: 16}
    assert len(states) == len({pid for pid, _, _ in states} - {os.getpid()}) == 2
    assert {threads for _, _, threads in states} == {"1"}
    assert not any(psutil.pid_exists(pid) for pid, _, _ in states)


def test_by_default_only_long_jobs_start_workers(monkeypatch):
    monkeypatch.setattr(module.loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(module, "_TRIAL_S", 0.02)
    monkeypatch.setattr(module, "_WORTH_WORKERS_S", 0.2)

    def here(parent, seconds):
        time.sleep(seconds)
        return os.getpid() == parent

    with open_executor() as executor:
        assert all(dict(executor.run(here, os.getpid(), [0] * 50)).values())
        found = dict(executor.run(here, os.getpid(), [0.02] * 30))
    assert (len(found), found[0], found[29]) == (30, True, False)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_unguarded_script_leaves_no_workers(tmp_path, name):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, signal, time\n"
        "from gridils.solvers.executor import open_executor\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def work(_, seconds):\n"
        "    time.sleep(seconds)\n"
        "    return os.getpid()\n"
        "with open_executor(2) as executor:\n"
        "    for _, pid in executor.run(work, None, [0, 0, 600, 600]):\n"
        "        print(pid, flush=True)\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE) as process:
        workers = [psutil.Process(int(process.stdout.readline())) for _ in range(2)]
        process.send_signal(getattr(signal, name))
        process.wait(10)

    def alive(worker):
        try:
            return worker.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 10
    while any(map(alive, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as running,
    ):
        yield running


def test_dask_gives_the_serial_result_when_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    net, killed = nets.bundled("case30"), []

    def kill_one(stage, done, total):
        if stage == "shedding" and done == 5:
            killed.append(psutil.Process(cluster.workers[0].pid).kill())

    serial = gridils.screen(net, load_scale=1.2, jobs=1)
    monkeypatch.setattr("gridils.report.progress.progress_bars", lambda: nullcontext(kill_one))
    spread = gridils.screen(net, load_scale=1.2, scheduler=cluster.scheduler_address)
    assert len(killed) == 1
    assert serial.contingencies.shed_mw.max() > 1
    assert_frame_equal(spread.contingencies, serial.contingencies, check_exact=True)
    assert_frame_equal(spread.shedding, serial.shedding, check_exact=True)
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        assert_survives(executor, tmp_path)


def test_a_worker_with_other_code_is_refused(monkeypatch):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster,
        open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        results = executor.run(operator.add, 1, range(1000))
        at, first = next(results)
        assert first == at + 1
        # As if it had joined during the run.
        monkeypatch.setattr(code_hash, "CODE_HASH", "other")
        with pytest.raises(InputError, match=r"gridils of worker tcp://127.* is not this one"):
            list(results)
        monkeypatch.delattr(distributed.Client, "register_plugin")
        with pytest.raises(InputError, match="is not this one"):
            next(executor.run(operator.add, 1, [1]))


def test_the_hash_follows_the_code_and_not_its_place_or_line_ends(tmp_path):
    hashes = []
    for copy, source in enumerate([b"a = 1\n", b"a = 1\r\n", b"a = 2\n"]):
        (tmp_path / str(copy) / "part").mkdir(parents=True)
        (tmp_path / str(copy) / "part" / "module.py").write_bytes(source)
        hashes.append(code_hash.hash_of_sources(tmp_path / str(copy)))
    assert hashes[0] == hashes[1] != hashes[2]


def test_a_scheduler_that_cannot_be_used(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("gridils.solvers.dask_pool._CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot be reached"), open_executor(None, address):
            pass
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"gridils\[dask\]"), open_executor(None, address):
            pass


@pytest.mark.parametrize("jobs", [0, -1, 1.5, "2", 10**12])
def test_bad_job_counts(jobs):
    with pytest.raises(InputError, match="jobs"):
        gridils.screen("bus9", jobs=jobs)
