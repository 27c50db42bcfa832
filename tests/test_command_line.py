import json
import os
import subprocess
import sys

import nets
import pandapower as pp
import pytest
from command import gridils_command

import gridils

CASE_B = "shed bus9 --trip gen@3 --redispatch none --limit mw"


def test_the_real_process_prints_one_json_object_and_nothing_else(tmp_path):
    command = [sys.executable, "-m", "gridils", *CASE_B.split(), "--json", "--out", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    answer = json.loads(done.stdout)
    assert answer == json.loads((tmp_path / "result.json").read_text())
    assert answer["status"] == "solved"
    assert answer["cost_per_h"] == pytest.approx(119742.6, abs=1)
    assert answer["shed_mw"] == pytest.approx(29.743 + 52.941, abs=0.01)
    assert {"name", "lsmp", "shed_mw", "vm_pu"} <= answer["buses"][0].keys()
    assert answer["timing_s"].keys() == {"read", "compute"}


def test_a_small_command_compiles_nothing_and_can_import_what_it_left_out(tmp_path):
    command = [sys.executable, "-m", "gridils", "shed", "pandapower:case9", "--trip", "gen:0"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    assert "315 MW" in done.stdout and not list(tmp_path.rglob("*.nbi"))


def test_matpower_ratings_are_in_mva():
    as_rated, mva = (gridils.shed("bus9", trip="gen@3", limit=kind) for kind in ("as-rated", "mva"))
    assert as_rated.shed_mw == mva.shed_mw and not mva.warnings


def test_help_imports_nothing_heavy():
    script = (
        "import sys, contextlib; from gridils.cli.app import main\n"
        "with contextlib.suppress(SystemExit): main(['shed', '--help'])\n"
        "sys.exit(str({'numpy', 'pandas', 'casadi'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "redispatch" in done.stdout
    assert done.stderr.strip() == "set()"


def test_the_summary():
    ran = gridils_command(CASE_B)
    assert (ran.code, ran.err) == (0, "")
    assert "shed 82.684 MW of 315 MW" in ran.out


@pytest.mark.parametrize(
    ("line", "table", "keys"),
    [
        ("curve bus4 --unit gen@4 --model dc", "points", "lost_mw lsmp cost_per_h"),
        ("curve bus4 --unit gen@4 --model dc", "breakpoints", "lost_mw enters"),
        (
            "screen bus9",
            "contingencies",
            "id status max_loading_percent min_vm_pu shed_mw cost_per_h",
        ),
        ("check pandapower:case14", "problems", "severity place fault mend"),
    ],
)
def test_the_fixed_json_keys(line, table, keys):
    ran = gridils_command(f"{line} --json")
    assert ran.code == 0
    assert set(keys.split()) <= ran.json[table][0].keys()


def test_no_solution_is_exit_code_1_with_the_reason():
    ran = gridils_command("shed bus9 --load-scale 0.02 --json")
    assert (ran.code, ran.json["status"], ran.json["cost_per_h"]) == (1, "infeasible", None)
    assert "Minimum generation exceeds demand by 23.7 MW" in ran.json["reason"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("shed bus10", "neither a built-in network nor a network file"),
        ("shed bus9 --trip gen@5", "bus 5 has no unit"),
        ("shed bus9 --penalty -3", "--penalty"),
        ("shed bus9 --load-scale nan", "--load-scale"),
        ("shed bus9 --model acdc", "--model"),
        ("shed bus9 --loads missing.csv", "missing.csv"),
        ("shed bus9 --trips line:1", "--trips"),
        ("curve bus9", "unit"),
        ("screen bus9 --contingencies n-3", "n-3"),
    ],
)
def test_bad_input_is_exit_code_2(line, words):
    plain, as_json = gridils_command(line), gridils_command(f"{line} --json")
    assert (plain.code, plain.out, as_json.code) == (2, "", 2)
    assert words in plain.err
    assert as_json.json["status"] == "bad_input"
    assert words in as_json.json["reason"]


def test_check_lists_every_error_of_a_file(tmp_path):
    net = nets.bundled("case9")
    assert (gridils.check(net).bus_count, gridils.check(net).load_mw) == (9, 315)
    net.load.loc[1, "p_mw"], net.line.loc[4, "length_km"] = float("nan"), -1.0
    pp.to_json(net, tmp_path / "net.json")
    ran = gridils_command("check --json", tmp_path / "net.json")
    assert (ran.code, ran.json["bus_count"]) == (2, 9)
    assert [problem["place"] for problem in ran.json["problems"]] == ["load:1", "line:4"]
