"""Stopping early, workers, the command and the saved result."""

import signal
import subprocess
import sys

import pytest
from command import gridils_command
from days import METHODS, market, solve
from pandas.testing import assert_frame_equal

import gridils
from gridils.scheduling.model.plan import Progress

STUDY = {"include": "wind", "scenarios": 2, "seed": 3, "gap": 1e-9}


@pytest.fixture(scope="module")
def bus6():
    return gridils.read_network("bus6")


@pytest.fixture(scope="module")
def best(bus6):
    return gridils.schedule(bus6, method="extensive", jobs=1, **STUDY)


@pytest.fixture
def five_are_many(monkeypatch):
    """So that five scenarios take the path of hundreds, which starts from a sample."""
    monkeypatch.setattr("gridils.scheduling.search.decomposition._SAMPLE", 2)
    monkeypatch.setattr("gridils.scheduling.search.decomposition._FEW", 2)


def brackets(result, best):
    assert result.status == "solved"
    assert result.checks["passed"].all()
    assert result.bound - 1e-4 <= best.objective <= result.objective + 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_gives_the_best_schedule_so_far(bus6, best, method):
    result = gridils.schedule(bus6, method=method, time_limit=1e-6, jobs=1, **STUDY)
    brackets(result, best)
    assert result.stopped_by == "time limit"
    assert any("time limit" in warning for warning in result.warnings)
    assert "The gap of 1e-07 % asked for was not reached" in " ".join(repr(result).split())


def test_a_gap_that_is_reached_is_not_called_missed(best):
    assert best.stopped_by == "gap"
    assert "not reached" not in " ".join(repr(best).split())


@pytest.mark.usefixtures("five_are_many")
def test_a_restart_from_reduced_scenarios_bounds_the_full_set(monkeypatch):
    net, steps = market(dear={"min_mw": 10.0}), []
    exact = solve(net, [96, 99], scenarios=5, method="extensive")
    begin = Progress.begin
    monkeypatch.setattr(Progress, "begin", lambda *given: (steps.append(given[1]), begin(*given)))
    monkeypatch.setattr("gridils.scheduling.search.decomposition._FAR_OFF", -1)
    result = solve(net, [96, 99], scenarios=5, method="decomposition", gap=1e-4)
    assert "committing for a sample" in steps
    brackets(result, exact)
    assert result.gap <= 1e-4


@pytest.mark.parametrize(
    ("method", "step"), [("extensive", "searching"), ("decomposition", "bounding")]
)
def test_ctrl_c_gives_the_best_schedule_so_far(bus6, best, method, step, monkeypatch):
    begin = Progress.begin

    def interrupted(self, name):
        if name == step:
            signal.raise_signal(signal.SIGINT)
        begin(self, name)

    monkeypatch.setattr(Progress, "begin", interrupted)
    outer = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = gridils.schedule(bus6, method=method, jobs=1, **STUDY)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, outer)
    brackets(result, best)
    assert result.stopped_by == "interrupt"


@pytest.mark.usefixtures("five_are_many")
def test_workers_give_the_same_schedule():
    net = market(dear={"min_mw": 10.0})
    options = {"scenarios": 5, "method": "decomposition", "gap": 1e-4}
    one, two = (solve(net, [96, 99], jobs=jobs, **options) for jobs in (1, 2))
    assert (one.method, one.stopped_by) == ("decomposition", "gap")
    assert (two.objective, two.bound) == (one.objective, one.bound)


def test_a_worker_needs_no_pandapower():
    code = "import sys, gridils.scheduling.search.tasks; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_dask_cluster_gives_the_same_schedule():
    distributed = pytest.importorskip("distributed")
    net = market(dear={"min_mw": 10.0})
    options = {"scenarios": 4, "fresh": 2, "method": "decomposition", "gap": 1e-4}
    serial = solve(net, [96, 99], **options)
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        spread = solve(net, [96, 99], jobs=None, scheduler=cluster.scheduler_address, **options)
    assert serial.stopped_by == "gap"
    assert (spread.objective, spread.bound) == (serial.objective, serial.bound)
    for table in ("commitment", "scenario_prices", "estimates"):
        assert_frame_equal(getattr(spread, table), getattr(serial, table), check_exact=True)


def test_the_command_prints_one_json_object_and_saves_a_report(tmp_path):
    options = "--include storage --include wind --exclude outages --scenarios 5 --gap 0.2 --jobs 1"
    ran = gridils_command(f"schedule bus6 {options} --json --out", tmp_path)
    document = ran.json
    assert ran.code == 0
    assert document["gap"] == pytest.approx(1 - document["bound"] / document["objective"])
    assert (document["stopped_by"] == "gap") == (document["gap"] <= 0.2)
    assert (len(document["commitment"]), len(document["prices"])) == (3 * 24, 6 * 24)
    assert (tmp_path / "report.html").read_text("utf-8").count("<figure><svg") == 7
    assert gridils.load_result(tmp_path).to_dict() == document


def test_the_command_exits_with_1_if_there_is_no_schedule(tmp_path):
    ran = gridils_command("schedule bus6 --reserve largest --out", tmp_path)
    assert ran.code == 1
    assert "reserve requirement" in ran.out
    assert gridils.load_result(tmp_path).status == "infeasible"
