"""MATPOWER's change tables, and the shares of a GO case."""

import re

import pytest
from file_samples import packaged

import gridils
from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.outage import parse_outage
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
