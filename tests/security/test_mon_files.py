"""PSS/E's .mon file: what each statement selects, and that the studies hold it."""

import random

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import gridils
from gridils.grid.compile import compile_grid
from gridils.security.mon_file import with_monitoring

SUB = "SUBSYSTEM WEST\n AREA 1\nEND\nSUBSYSTEM 'EAST'\n AREA 2\nEND\nEND\n"
MON = """COM What is checked
MONITOR BRANCHES IN SUBSYSTEM EAST
monitor branches
  2 1 '2 '
END
MONITOR INTERFACE 'W TO E' RATING 90 MW
  2 3
  BRANCH FROM BUS 1 TO BUS 3 CKT 1
END
MONITOR VOLTAGE RANGE SUBSYSTEM 'EAST' 0.95 1.04
VOLTAGE RANGE BUS 4 0.97
MONITOR VOLTAGE LIMIT BUS 2
MONITOR VOLTAGE DEVIATION AREA 2 0.05 0.06
END
"""


def two_areas():
    """Buses 1 and 2 send 120 MW to buses 3 and 4. Each line takes 200."""
    net = pp.create_empty_network()
    for number, area in enumerate((1, 1, 2, 2), 1):
        pp.create_bus(net, 100, name=str(number), area=area, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500)
    for name in ("1_2_1", "1_2_2", "3_2_1", "1_3_1", "3_4_1"):
        one, other = (int(number) - 1 for number in name.split("_")[:2])
        pp.create_line_from_parameters(net, one, other, 1, 0, 2, 0, 2 / 3**0.5, name=name)
    pp.create_load(net, 3, 120, penalty_per_mwh=1000)
    return net


@pytest.fixture(scope="module")
def net():
    return two_areas()


@pytest.fixture
def files(tmp_path):
    def write(text=MON, encoding="utf-8"):
        (tmp_path / "a.sub").write_text(SUB)
        (tmp_path / "a.mon").write_bytes(text.encode(encoding))
        return {"monitor": tmp_path / "a.mon", "subsystems": tmp_path / "a.sub"}

    return write


@pytest.mark.parametrize(("ending", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16")])
def test_the_statements_become_columns(net, files, ending, encoding):
    found = with_monitoring(net, *files(MON.replace("\n", ending), encoding).values())
    assert found.line.monitored.tolist() == [False, True, False, False, True]
    assert found.bus.monitored.tolist() == [False, True, True, True]
    nodes = compile_grid(found).nodes
    assert nodes.min_vm_pu.tolist() == nodes.emergency_min_vm_pu.tolist() == [0.9, 0.9, 0.95, 0.97]
    assert nodes.max_vm_pu.tolist() == [1.1, 1.1, 1.04, 1.04]
    assert nodes.max_rise_pu.tolist() == [np.inf, np.inf, 0.06, 0.06]
    assert found.interface.to_numpy().tolist() == [["W TO E", -90, 90]]
    assert found.interface_branch.to_numpy().tolist() == [[0, "line", 2, 1], [0, "line", 3, 0]]
    assert "monitored" not in net.line


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("MONITOR ALL BRANCHES", [0, 1, 2, 3, 4]),
        ("MONITOR LINES IN AREA 1", [0, 1]),
        ("MONITOR TIES FROM SUBSYSTEM WEST", [2, 3]),
        ("MONITOR TIES FROM BUS 3 TO BUS 2", [2]),
        ("MONITOR BRANCHES IN BUSES 2 4 AREA 2", [4]),
        ("MONITOR BRANCH FROM BUS 2 TO BUS 1", [0]),
    ],
)
def test_what_is_selected(net, files, text, lines):
    found = with_monitoring(net, *files(text).values())
    assert np.flatnonzero(found.line.monitored).tolist() == lines


def test_every_study_holds_the_interface(net, files, tmp_path):
    given = files()
    assert gridils.flow(net, **given).interfaces.p_mw.tolist() == approx([120])
    shed = gridils.shed(net, model="dc", **given)
    assert (shed.shed_mw, shed.limits.shadow_price_per_h.max()) == approx((30, 1000))
    assert "monitors 2 of 5 branches, 1 interface" in str(shed.notes)
    plan = gridils.ilm(net, contingencies="none", backstop=100, lerner=False, jobs=1, **given)
    assert plan.actions.mw.sum() == approx(30, abs=1e-3)
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text(
        'format_version = 1\ncommand = "screen"\nnet = "net.json"\nmonitor = "a.mon"\n'
        'subsystems = "a.sub"\nmodel = "dc"\njobs = 1\n'
    )
    assert gridils.run(tmp_path / "study.toml").base_shed_mw == approx(30)


def test_ties_count_out_of_their_subsystem(net, files):
    given = files("MONITOR INTERFACE OUT\nTIES FROM AREA 2\nEND\nMONITOR ALL BRANCHES")
    assert gridils.flow(net, **given).interfaces.p_mw.tolist() == approx([-120])


def test_what_is_not_monitored_is_warned_of(files):
    net = two_areas()
    net.line.loc[4, "max_i_ka"] = 1 / 3**0.5
    found = gridils.flow(net, **files("MONITOR BRANCHES IN AREA 1"))
    assert found.secure
    assert "Not monitored, and so in no verdict: line:4 (3-4) is at 120" in str(found.warnings)


def test_what_the_net_lacks_is_left_out_by_its_line(net, files):
    found = with_monitoring(net, *files(MON.replace("  2 3", "  2 9")).values())
    assert "interface" not in found
    assert "line 7: the whole of interface 'W TO E' was left out" in found.import_warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("MONITOR ALL BRANCHES\nMONITOR FLOWGATE 7", "line 2: 'MONITOR FLOWGATE 7' is not a"),
        ("MONITOR BRANCHES IN SUBSYSTEM NORTH", "has no subsystem 'NORTH'"),
        ("MONITOR INTERFACE A RATING 5 MW\n1 3", "has no END"),
        ("MONITOR INTERFACE A RATING 5 6 MW\n1 3\nEND", "'6' stands where the end"),
        ("MONITOR INTERFACE A\n1 3\n3 1\nEND", "from two of its buses"),
        ("MONITOR INTERFACE A\n1 3\n1 3\nEND", "counts line:3 2 times"),
        ("MONITOR BRANCHES\n1 3\nMONITOR VOLTAGE RANGE AREA 1 0.9\nEND", "line 3"),
        ("MONITOR VOLTAGE RANGE ALL BUSES 95 105", "in per unit"),
        ("MONITOR VOLTAGE DEVIATION ALL BUSES 5", "Give 0.05 for 5 %"),
        ("MONITOR BRANCHES IN AREA 7", "monitors nothing in this net.*selects no bus"),
    ],
)
def test_refusals(net, files, text, words):
    with pytest.raises(gridils.InputError, match=words):
        with_monitoring(net, *files(text).values())


def test_damaged_text_gives_limits_or_a_refusal(net, files):
    rng, read = random.Random(13), 0
    words = [*MON.replace("\n", " \n ").split(" "), "TIES", "ALL", "-1", "1e999", "'", "\0", "&1"]
    for _ in range(120):
        text = MON.replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 2)] = rng.choices(words, k=rng.randint(0, 1))
        cut = " ".join(text)[: rng.choice([None, rng.randrange(len(MON))])]
        try:
            found = with_monitoring(net, *files(cut).values())
            compile_grid(found)
        except gridils.InputError:
            continue
        read += 1
    assert 10 < read < 110


def test_selectors_of_one_kind_unite_and_others_narrow(net, files):
    text = "MONITOR VOLTAGE RANGE BUS 1 BUS 3 BUS 4 AREA 2 0.97 1.03\nEND\n"
    assert with_monitoring(net, *files(text).values()).bus.monitored.tolist() == [0, 0, 1, 1]
