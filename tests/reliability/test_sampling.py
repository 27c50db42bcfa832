"""The intervals hold, and a run gives the result of its seed however it is carried out."""

import os
import pickle
import signal
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from failing_nets import built, hours_of, seeded

import gridils
from gridils.reliability import cache as record_cache
from gridils.reliability.cache import RecordCache
from gridils.reliability.cells import Cell, Cells
from gridils.reliability.enumeration import likeliest_states, state_count
from gridils.reliability.run import Effort, ReliabilityRun
from gridils.reliability.study import ReliabilityPlan, compile_cells
from gridils.reliability.tables import Tables
from gridils.report.reliability import ReliabilityResult
from gridils.shedding.compile import compile_study
from gridils.shedding.study import Settings
from gridils.solvers.executor import Executor, open_executor

SEEDS = 200
# Next to nothing is enumerated, so that the sample must find the risk.
SLIGHT = Effort(enumerated=3, first_round=150, draws_without_loss=600)


def rare_lines():
    """Generation is ample. Load is lost only with two lines out, each one hour in 5,000."""
    lines = [
        (0, 1, 70, 2e-4),
        (1, 2, 70, 2e-4),
        (2, 3, 70, 1e-4),
        (0, 3, 70, 3e-4),
        (0, 2, 45, 2e-4),
    ]
    return built(
        lines, [(0, 200, 0), (0, 100, 0.05)], [(1, 25, 1000), (2, 20, 2000), (3, 15, 3000)]
    )


def short_of_supply():
    """Generation makes most of the risk, so the control leaves little but the rare lines."""
    lines = [(0, 1, 70, 1e-3), (1, 2, 70, 1e-3), (0, 2, 70, 1e-3)]
    gens = [(0, 40, 0.04)] * 3 + [(1, 25, 0.08)]
    return built(lines, gens, [(1, 40, 1000), (2, 65, 2000)])


def cells_of(net, profiles=None):
    return compile_cells(
        net, compile_study(net, Settings(model="dc")), ReliabilityPlan(profiles=profiles)
    )[0]


@pytest.mark.parametrize(
    ("net", "profiles", "precision"),
    [
        (rare_lines, hours_of(load_factor=[0.5, 1.0, 0.7]), 0.25),
        (short_of_supply, hours_of(load__0=[40, 20, 30], load__1=[50, 65, 30]), 0.05),
    ],
)
def test_the_intervals_cover_the_exact_value(net, profiles, precision):
    """After a fixed number of draws there is no bias, and the rule for stopping adds little."""
    cells, cache = cells_of(net(), profiles), RecordCache()
    names = "lost", "hours", "entries", "cost"
    with open_executor(1) as executor:
        whole = ReliabilityRun(cells, executor, cache=cache)
        assert whole.until(0) == "enumerated"
        exact = [whole.tally.headline(name).value for name in names]
        exact.append(Tables(cells, whole.tally).total("lsmp"))
        found, fixed = [], []
        for seed in range(SEEDS):
            run = ReliabilityRun(cells, executor, seed, effort=SLIGHT, cache=cache)
            assert run.until(precision) == "precision"
            fixed.append(run.history[1][1])
            tables = Tables(cells, run.tally)
            price = tables.columns("lsmp", tables.block("lsmp").sum(axis=1, keepdims=True))
            found.append([*map(run.tally.headline, names), np.ravel(list(price.values()))])
    value, half_width = np.array(found).transpose(2, 0, 1)
    covered = (abs(value - exact) <= half_width).mean(axis=0)
    assert (covered >= 0.9).all(), covered
    assert abs(np.mean(fixed) - exact[0]) < 3 * np.std(fixed) / SEEDS**0.5
    assert (abs(value.mean(axis=0) - exact) < 0.2 * np.median(half_width, axis=0)).all()
    # Nor are the intervals so wide that they could not fail.
    assert np.median(half_width[:, 0]) < 6 * value[:, 0].std()


def test_states_come_once_each_and_the_likeliest_first():
    gens = [(0, 10, 0.3)] * 5 + [(0, 20, 0.6), (1, 5, 0.01)]
    components = cells_of(built([(0, 1, 50, 0.1)], gens, [(1, 9, 1000)])).components
    states, probability = zip(*likeliest_states(components), strict=True)
    assert len(set(states)) == len(states) == state_count(components) == 6 * 2**3
    assert sum(probability) == pytest.approx(1) and (np.diff(probability) < 1e-15).all()


def test_a_record_does_not_depend_on_what_was_solved_before():
    """The RTS has equal penalties and free units, and so many equal answers."""
    net = gridils.read_network("rts79")
    forward, backward = cells_of(net), cells_of(net)
    random = np.random.default_rng(0)
    states = [tuple(sorted(random.choice(52, 9, replace=False).tolist())) for _ in range(25)]
    states += [state for state, _ in islice(likeliest_states(forward.components), 200, 225)]
    first = [forward.record(Cell(state, 0)) for state in states]
    again = [backward.record(Cell(state, 0)) for state in states[::-1]][::-1]
    assert sum(len(record.place) > 0 for record in first) > 20
    assert all(np.array_equal(one, other) for one, other in zip(first, again, strict=True))


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setattr(Effort, "of", lambda _: SLIGHT)
    net, profiles = seeded(1), hours_of(load_factor=[0.5, 1.0, 0.7])

    def call(**options):
        return gridils.reliability(net, profiles=profiles, model="dc", **{"jobs": 1} | options)

    return call


def assert_same(one, other):
    for name in ("estimates", "buses", "hours", "elements", "limits", "convergence"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_workers_and_a_tiny_cache_change_nothing(sampled, monkeypatch):
    def as_workers_do(_, function, context, items):
        copies = [pickle.loads(pickle.dumps(context)) for _ in range(2)]
        return ((at, function(copies[at % 2], items[at])) for at in reversed(range(len(items))))

    alone = sampled(precision=0.05)
    assert alone.eens_mwh_per_year != sampled(precision=0.05, seed=1).eens_mwh_per_year
    monkeypatch.setattr(record_cache, "_CACHE_BYTES", 5000)
    monkeypatch.setattr(Executor, "run", as_workers_do)
    assert_same(sampled(precision=0.05), alone)


def test_a_checkpoint_of_hours_is_refused_for_half_hours(monkeypatch, tmp_path):
    """The levels and their hours are the same, and the load rises twice as often."""
    monkeypatch.setattr(Effort, "of", lambda _: SLIGHT)
    options = {"model": "dc", "jobs": 1, "time_limit": 1e-9, "out": tmp_path}
    hourly, halves = (
        pd.DataFrame({"time": ["2030-01-01 00:00", f"2030-01-01 {end}"], "load_factor": [0.5, 1]})
        for end in ("01:00", "00:30")
    )
    monkeypatch.setattr(ReliabilityResult, "save", lambda *_: None)
    gridils.reliability(seeded(1), profiles=hourly, **options)
    with pytest.raises(gridils.InputError, match="another network, outage list or options"):
        gridils.reliability(seeded(1), profiles=halves, **options)


def test_ctrl_c_gives_the_interval_reached_and_the_same_call_goes_on(
    sampled, tmp_path, monkeypatch
):
    whole, record, solved = sampled(precision=0.02), Cells.record, []

    def interrupting(cells, cell):
        solved.append(cell)
        if len(solved) == 80:
            os.kill(os.getpid(), signal.SIGINT)
        return record(cells, cell)

    monkeypatch.setattr(gridils.Result, "save", lambda *_: None)
    with monkeypatch.context() as patch:
        patch.setattr(Cells, "record", interrupting)
        patch.setattr(record_cache, "_CACHE_BYTES", 0)
        stopped = sampled(precision=0.02, out=tmp_path)
    assert stopped.ending == "interrupted" and 150 < stopped.draws < whole.draws
    assert stopped.precision > 0.02 and "stopped by Ctrl-C" in stopped.warnings[0]
    with pytest.raises(gridils.InputError, match="another network, outage list or options"):
        sampled(seed=1, out=tmp_path)
    resumed = sampled(precision=0.02, out=tmp_path)
    assert "went on from a checkpoint" in str(resumed.notes) and not list(tmp_path.iterdir())
    assert_same(resumed, whole)

    (tmp_path / "checkpoint.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(gridils.InputError, match="it is damaged"):
        sampled(out=tmp_path)


def test_a_run_that_is_stopped_among_the_likely_states_ends_as_an_unbroken_one(
    sampled, tmp_path, monkeypatch
):
    monkeypatch.setattr(Effort, "of", lambda _: Effort(10, 150, 600))
    monkeypatch.setattr(gridils.Result, "save", lambda *_: None)
    with monkeypatch.context() as patch:
        patch.setattr(ReliabilityRun, "_must_stop", lambda run: len(run._cache._records) >= 5)
        assert sampled(precision=0.1, out=tmp_path).enumerated_states == 5
    assert_same(sampled(precision=0.1, out=tmp_path), sampled(precision=0.1))


def test_a_time_limit_that_has_passed_still_gives_an_interval(sampled):
    exact, result = sampled(precision=0), sampled(time_limit=1e-9)
    assert result.ending == "time limit" and 100 <= result.draws <= 150
    assert abs(result.eens_mwh_per_year / exact.eens_mwh_per_year - 1) < result.precision


def test_a_sample_without_loss_gives_a_bound_and_not_a_zero(monkeypatch):
    monkeypatch.setattr(Effort, "of", lambda _: Effort(1, 100, 300))
    net = built(
        [(0, 1, 500, 0)], [(0, 100, 0)] + [(0, 10 + k, 0.1) for k in range(3)], [(1, 50, 9)]
    )
    result = gridils.reliability(net, model="dc", jobs=1)
    figures = result.estimates.set_index("name")
    assert result.ending == "negligible" and result.eens_mwh_per_year == 0
    assert figures.at["lole_h_per_year", "high"] > 0 and "never drawn" in result.warnings[0]
    assert result.buses["half_width_eens_mwh_per_year"].isna().all()
    assert "in no state that was solved" in repr(result)
