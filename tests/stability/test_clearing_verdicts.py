"""Who runs ahead, pass or fail at a clearing time, and the full models in ANDES."""

import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

import gridils
from gridils.stability.swing.detailed import bisect_clearing

KUNDUR = Path(find_spec("andes").origin).parent / "cases" / "kundur"
FAULT = {"fault": 5, "trip": "line:0", "jobs": 1}
needs_generated_code = pytest.mark.skipif(
    not (Path.home() / ".andes" / "pycode").is_dir(),
    reason="ANDES takes minutes to generate its code: run `andes prepare` once",
)


def kundur(dyr=KUNDUR / "kundur_full.dyr", **options):
    return gridils.cct(KUNDUR / "kundur.raw", gens=dyr, **options)


def test_the_machines_beside_the_fault_run_ahead_though_they_are_the_heavier():
    # As in ANDES, with the classical models and with the full ones.
    result = kundur(**FAULT)
    assert result.units["bus"][result.units["runs_ahead"]].tolist() == ["1", "2"]
    assert "(bus 1)" in result.critical_units and "(bus 3)" in result.lagging_units
    assert result.secure is None and "Classical times have been measured" in result.warnings[-1]


def test_each_fault_passes_or_fails():
    # ANDES's GENCLS holds step for 0.348 s at bus 5 and loses it at 0.350 s.
    faults = pd.DataFrame({"bus": [9, 5], "trip": ["line:9", "line:0"]})
    late, early = (kundur(faults=faults, clearing_time=s, jobs=1) for s in (0.35, 0.345))
    assert (late.secure, late.faults["verdict"].tolist()) == (False, ["fail", "pass"])
    assert "1 of 2 faults failed" in repr(late)
    assert early.secure and early.faults["spare_s"][0] == pytest.approx(0.003, abs=1e-3)
    assert "cannot assure: fault at bus 5" in early.warnings[-1]
    pyplot.close(late.plot())


@needs_generated_code
def test_full_models_overrule_a_classical_pass():
    # ANDES on its own reading of both files holds step at 0.332 s, and loses it at 0.338 s.
    result = kundur(**FAULT, clearing_time=0.34, confirm=1, horizon=2.5)
    assert result.cct_s > 0.34 and result.secure is False
    assert result.faults["detailed_cct_s"][0] == pytest.approx(0.334, abs=3e-3)
    assert "With the full models, the fault at bus 5" in result.warnings[-1]


@needs_generated_code
def test_andes_agrees_on_classical_machines_and_what_it_lacks_is_named(tmp_path):
    # A governor with no gain changes nothing.
    idle = "1 'TGOV1' 1 1e9 0.5 33 0 2 7 0 /\n2 'STAB9' 1 1 2 /\n"
    (dyr := tmp_path / "idle.dyr").write_text(idle + (KUNDUR / "kundur_gencls.dyr").read_text())
    result = kundur(dyr, fault=5, trip="line:0+gen@4", load_scale=0.98, horizon=1.5, confirm=1)
    assert result.outcome == "critical"
    assert result.faults["detailed_cct_s"][0] == pytest.approx(result.cct_s, abs=3e-3)
    assert "Of idle.dyr, the simulation in ANDES leaves out 1 STAB9." in result.warnings


@pytest.mark.parametrize(
    ("limit_s", "outcome", "cct_s"),
    [
        (0.1234, "critical", 0.1234),
        (0.9, "critical", 0.9),
        (-1, "never stable", 0),
        (2, "stable throughout", 1),
    ],
)
def test_the_search_finds_any_limit(limit_s, outcome, cct_s):
    found = bisect_clearing(lambda time_s: time_s <= limit_s, 0.3, 1.0)
    assert found[0] == outcome and 0 <= cct_s - found[1] <= 0.002


def test_without_andes_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "andes", None)
    with pytest.raises(gridils.InputError, match=r"not installed.*gridils\[andes\]"):
        kundur(**FAULT, confirm=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"confirm": 1}, "no DYR file"),
        ({"confirm": -1}, "--confirm: -1 is not a whole number"),
        ({"clearing_time": 100}, "in seconds"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(gridils.InputError, match=words):
        gridils.cct("bus39", fault=16, **options)


def test_a_verdict_on_all_faults_covers_the_step_up_transformers():
    result = kundur(clearing_time=0.34, horizon=2.5, jobs=1)
    # Both ends of 11 lines and 4 transformers.
    assert len(result.faults) == 30
