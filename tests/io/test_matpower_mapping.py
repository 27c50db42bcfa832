import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matpowercaseframes import CaseFrames
from scipy.io import savemat

from gridils.errors import InputError
from gridils.io.network import read_network


def notes(net):
    return " ".join(net["import_notes"])


def test_buses_loads_and_shunts(read_case):
    net = read_case("mpc.bus_name = {'North'; 'O''Hare 5% '; 'South'};")
    assert net.bus.name.tolist() == ["10", "20", "30"]
    assert net.bus.label.tolist() == ["North", "O'Hare 5%", "South"]
    assert net.bus.loc[2, ["area", "zone", "min_vm_pu", "max_vm_pu"]].tolist() == [2, 3, 0.95, 1.05]
    assert net.load[["bus", "p_mw", "q_mvar"]].to_numpy().tolist() == [[1, 50, 10], [2, 80, 20]]
    assert net.shunt.loc[0, ["bus", "p_mw", "q_mvar"]].tolist() == [2, 2, -15]
    assert (net.name, net.sn_mva) == ("small", 100)


def test_ratings_and_angle_limits(read_case):
    net = read_case()
    line, trafo, impedance = net.line.loc[0], net.trafo.loc[0], net.impedance.loc[0]
    assert [line.source_row, trafo.source_row, impedance.source_row] == [1, 2, 3]
    assert line.max_i_ka * 230 * 3**0.5 == pytest.approx(120)
    assert (line.short_term_rating_mva, line.emergency_rating_mva) == (130, 140)
    assert (trafo.hv_bus, trafo.sn_mva, trafo.max_loading_percent) == (1, 80, 100)
    assert (trafo.min_angle_degree, trafo.max_angle_degree) == (-20, 10)
    assert impedance.max_loading_percent == 0
    assert np.isnan([impedance.min_angle_degree, impedance.emergency_rating_mva]).all()
    assert impedance.dc_susceptance_pu == pytest.approx(1 / (0.15 * 1.04))
    assert impedance.dc_shift_degree == -3


def test_a_single_zero_is_an_angle_limit(read_case):
    line = read_case("mpc.branch(1, 12:13) = [0 360];").line.loc[0]
    assert line.min_angle_degree == 0
    assert np.isnan(line.max_angle_degree)


def test_an_isolated_bus_takes_its_elements_out(read_case):
    net = read_case("mpc.bus(2, 2) = 4;")
    assert net.bus.in_service.tolist() == [True, False, True]
    assert not (net.line.in_service[0] or net.trafo.in_service[0] or net.gen.in_service[1])
    assert "Demand at isolated bus 20" in notes(net)


def test_units_at_pq_buses_and_negative_loads_are_sgens(read_case):
    net = read_case("mpc.bus(2, 2) = 1; mpc.bus(3, 3) = -8; mpc.gen(2, 9) = Inf;")
    assert net.sgen.index.tolist() == [1, 2]
    assert net.sgen.controllable.tolist() == [True, False]
    assert net.sgen.loc[2, ["p_mw", "q_mvar"]].tolist() == [8, -20]
    assert net.sgen.max_p_mw[1] == np.inf


def test_the_last_unit_sets_the_voltage_and_the_first_is_the_slack(read_case):
    net = read_case("mpc.gen(2, 1) = 10;")
    assert net.gen.vm_pu.tolist() == [1.01, 1.01]
    assert net.gen.slack.tolist() == [True, False]
    assert "different voltage set-points" in notes(net)


def test_a_reference_bus_with_no_unit_on_hands_over(read_case):
    net = read_case("mpc.gen(1, 8) = 0;")
    assert net.gen.slack.tolist() == [False, True]
    assert "first PV bus, 20" in notes(net)


def test_costs(read_case):
    net = read_case(
        "mpc.gencost = [2 0 0 3 0.1 20 300 0 0 0; 1 0 0 3 10 500 40 1100 100 2900\n"
        "2 0 0 2 4 7 0 0 0 0; 2 0 0 4 1 0 0 0 0 0];"
    )
    first = net.poly_cost.loc[0]
    assert [first.cp2_eur_per_mw2, first.cp1_eur_per_mw, first.cp0_eur] == [0.1, 20, 300]
    assert [first.cq2_eur_per_mvar2, first.cq1_eur_per_mvar, first.cq0_eur] == [0, 4, 7]
    assert net.poly_cost.degree.tolist() == [2, 3]
    curve = net.pwl_cost.loc[0]
    assert (curve.et, curve.element, curve.power_type) == ("gen", 1, "p")
    assert curve.points == [[10, 40, 20], [40, 100, 30]]
    assert curve.offset_eur == 500 - 10 * 20


def test_dc_line(read_case):
    net = read_case("mpc.dcline = [10 30 1 20 0 0 0 1.02 1 5 40 -9 9 -8 Inf 1 0.01];")
    assert net.dcline.loc[0, ["min_p_mw", "max_p_mw"]].tolist() == [5, 40]
    pp.runpp(net, numba=False)
    assert net.res_dcline.p_to_mw[0] == pytest.approx(-(20 - 1 - 0.2))


@pytest.mark.parametrize(
    ("code", "note"),
    [
        ("mpc.owner = 'us';", "mpc.owner was left out"),
        ("mpc.gen(2, [9 10]) = [0 -30]; mpc.gen(2, 4) = 0;", "Dispatchable loads"),
        ("mpc.gen_name = {'only one'};", "mpc.gen_name was left out"),
    ],
)
def test_what_is_left_out_is_noted(read_case, code, note):
    assert note in notes(read_case(code))


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("mpc.if.map = [1 2]; mpc.if.lims = [1 -5 5];", "interface flow limits"),
        ("mpc.reserves.req = 25;", "reserve requirements"),
        ("mpc.gen(2, [9 10]) = [0 -30];", "can only draw power, 30 MW in all"),
        ("mpc.gen = [10 60 0 90 -90 1 100 1 200 0 0 100 -90 90 -20 20];", "PQ capability"),
        ("mpc.bus(2, [2 9]) = [3 5];", "different angles"),
    ],
)
def test_what_can_change_an_answer_is_a_warning(read_case, code, said):
    assert said in " ".join(read_case(code).import_warnings)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.branch(2, 1) = 31;", "small.m, mpc.branch row 2: F_BUS is 31, which is not a bus"),
        ("mpc.gen(2, 1) = 5;", "mpc.gen row 2: GEN_BUS is 5"),
        ("mpc.bus(3, 1) = 10;", "mpc.bus row 3: BUS_I is 10, as in an earlier row"),
        ("mpc.branch(3, [3 4]) = 0;", "mpc.branch row 3: BR_X is 0 and so is BR_R"),
        ("mpc.bus(2, 3) = NaN;", "mpc.bus row 2: PD is nan"),
        ("mpc.gen(2, 9) = -Inf;", "mpc.gen row 2: PMAX is -inf"),
        ("mpc.branch(1, 6) = -1;", "RATE_A is -1"),
        ("mpc.gen(:, 8) = 0;", "no generator is in service"),
        ("mpc.gencost = [2 0 0 2 1 0];", "1 rows of 6 values for 2 generators"),
        ("mpc.gencost = [2 0 0 2 1 0; 2 0 0 3 1 0];", "gencost row 2: NCOST is 3"),
        ("mpc.A = [1 0 1];", "does not model user constraints"),
        ("mpc.baseMVA = 0;", "baseMVA"),
        ("mpc.gen = [10 60 0];", "needs at least 10"),
    ],
)
def test_invalid_data_is_refused_by_row(read_case, code, message):
    with pytest.raises(InputError, match=message):
        read_case(code)


def test_the_net_and_its_notes_survive_copying(read_case, tmp_path):
    net = read_case("mpc.gencost = [2 0 0 2 1 0 0 0; 1 0 0 2 0 0 9 90];")
    assert len(net["import_notes"]) == 1
    pp.to_json(net, tmp_path / "net.json")
    for other in copy.deepcopy(net), read_network(tmp_path / "net.json"):
        assert other["import_notes"] == net["import_notes"]
        for table in "gen", "line", "trafo", "impedance", "pwl_cost":
            pd.testing.assert_frame_equal(other[table], net[table])


def test_mat_file_equals_m_file(published_case, tmp_path):
    path = published_case("case14")
    case = CaseFrames(str(path))
    mpc = {name: getattr(case, name).to_numpy() for name in ("bus", "gen", "branch", "gencost")}
    mpc |= {"version": "2", "baseMVA": 100, "bus_name": np.array(case.bus_name, object)[:, None]}
    savemat(tmp_path / "case.MAT", {"mpc": mpc})
    from_mat, from_m = read_network(tmp_path / "case.MAT"), read_network(path)
    for table in "bus", "load", "gen", "line", "trafo", "poly_cost":
        pd.testing.assert_frame_equal(from_mat[table], from_m[table])
    content = (tmp_path / "case.MAT").read_bytes()
    for length in range(10, len(content) - 10, 401):
        (tmp_path / "cut.mat").write_bytes(content[:length])
        with pytest.raises(InputError):
            read_network(tmp_path / "cut.mat")


def test_a_unit_at_a_pq_bus_keeps_its_gentype(read_case):
    net = read_case("mpc.bus(2, 2) = 1; mpc.bus(3, 3) = -5; mpc.gentype = {'ST'; 'WT'};")
    assert net.sgen["type"].tolist() == ["WT", "negative load"]
