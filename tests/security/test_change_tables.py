"""MATPOWER's change tables, and the shares of a GO case."""

import re

import numpy as np
import pytest
from file_samples import packaged

import gridils
from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.events import after_events
from gridils.grid.outage_texts import parse_outage
from gridils.security.contingencies import list_contingencies


@pytest.fixture(scope="module")
def case9():
    net = gridils.read_network(packaged("matpower", "case9.m"))
    return net, compile_grid(net)


@pytest.fixture
def read(tmp_path, case9):
    def listing(*rows):
        text = "function chgtab = t\ndefine_constants;\nchgtab = [\n" + ";\n".join(rows) + "\n];"
        (tmp_path / "t.m").write_text(text)
        return list_contingencies(*case9, tmp_path / "t.m")

    return listing


def test_rows_with_one_label_are_one_case(read, case9):
    listing = read(
        "7 0.001 CT_TBRCH 2 BR_STATUS CT_REP 0",
        "8 0 CT_TBRCH 3 BR_STATUS CT_REP 0",
        "7 0.001 CT_TGEN 3 GEN_STATUS CT_REP 0",
        "8 0 CT_TBRCH 3 RATE_A CT_REL 0.5",
        "9 0 CT_TGEN 4 GEN_STATUS CT_REP 0",
    )
    (found,) = listing.contingencies
    assert (found.id, found.probability) == ("7", 0.001)
    assert found.outage == parse_outage(case9[1], ["branch@4-5", "gen@3"])
    assert [(left.case, left.place[-6:]) for left in listing.left_out] == [
        ("8", "line 7"),
        ("9", "line 8"),
    ]


def test_changes_of_load(read, case9):
    listing = read(
        "1 0 CT_TLOAD 5 CT_LOAD_ALL_PQ CT_REP 45",
        "2 0 CT_TLOAD 7 CT_LOAD_FIX_PQ CT_ADD -30",
        "3 0 CT_TAREALOAD 1 CT_LOAD_ALL_PQ CT_REL 1.5",
    )
    loads_mw = [
        after_events(case9[1], one.outage.events).loads.p_mw for one in listing.contingencies
    ]
    assert np.ravel(loads_mw) == pytest.approx([45, 100, 125, 90, 70, 125, 135, 150, 187.5])


def test_a_dispatchable_load_keeps_its_row_of_the_units(tmp_path):
    case = packaged("matpower", "case9.m").read_text()
    (tmp_path / "c.m").write_text(
        f"{case}\nmpc.gen(3, [1 2 4 5 9 10]) = [5 -20 0 0 0 -20]; mpc.gencost(3, 6) = 900;"
    )
    (tmp_path / "t.m").write_text(
        "define_constants; chgtab = [1 0 CT_TGEN 3 GEN_STATUS CT_REP 0;"
        "2 0 CT_TLOAD 5 CT_LOAD_FIX_PQ CT_REL 2];"
    )
    net = gridils.read_network(tmp_path / "c.m")
    listing = list_contingencies(net, grid := compile_grid(net), tmp_path / "t.m")
    assert listing.contingencies[0].outage == parse_outage(grid, ["load:dispatchable_3"])
    assert "dispatchable" in listing.left_out[0].reason


def test_a_published_table_trips_the_rows_of_its_case():
    case, table = (packaged("matpower", f"{kind}_ACTIVSg200.m") for kind in ("case", "contab"))
    rows = case.read_text().split("mpc.branch = [")[1].split("];")[0].strip().splitlines()
    expected = {
        label: sorted(rows[int(row) - 1].split()[:2])
        for label, row in re.findall(r"(\d+)\s+0\s+CT_TBRCH\s+(\d+)", table.read_text())
    }
    net = gridils.read_network(case)
    grid = compile_grid(net)
    found = {
        one.id: sorted(map(grid.bus_name, grid.branches.bus[:, one.outage.branches[0]]))
        for one in list_contingencies(net, grid, table).contingencies
    }
    assert found == expected and len(found) == 245


def test_a_table_needs_its_own_kind_of_case(raw_net, case9):
    with pytest.raises(InputError, match="not read from one"):
        gridils.screen(raw_net, contingencies=packaged("matpower", "contab_ACTIVSg200.m"))
    with pytest.raises(InputError, match="sets no change table"):
        list_contingencies(*case9, packaged("matpower", "case9.m"))


def test_units_share_a_loss_by_the_inl_file(raw_net, tmp_path):
    path = tmp_path / "case.inl"
    path.write_text("1, 'G1', 4, 0, 0, 300, 0\n5, '1 ', 4, 0, 0, 100, 0\n8,1,4,0,0,50,0\n0 / END\n")
    before, after = (gridils.flow(raw_net, gens=path, trip=trip) for trip in ((), "gen:5_2"))
    rise_mw = (after.units.p_mw - before.units.p_mw).to_numpy()
    assert rise_mw[0] / rise_mw[1] == pytest.approx(3, rel=1e-4)
    assert rise_mw[2] == pytest.approx(-30)
    assert any("8_1 of case.inl" in warning for warning in after.warnings)
    assert not raw_net.get("user_pf_options")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,G1,4,0,0,300,0\n", "cut off"),
        ("1,G1,4,0,0\n0", "line 1: it needs"),
        ("1,G1,4,0,0,3\n1,G1,4,0,0,3\n0", "line 2: gen:0 already"),
        ("7,1,4,0,0,3\n0", "no unit"),
    ],
)
def test_faulty_shares(raw_net, tmp_path, text, message):
    (tmp_path / "case.inl").write_text(text)
    with pytest.raises(InputError, match=message):
        gridils.flow(raw_net, gens=tmp_path / "case.inl")
