"""What a file says of its units, loads and links decides the load that is shed."""

import numpy as np
import pytest
from file_samples import machine, raw_text
from nets import add_unit, two_bus

import gridils
from gridils.grid.compile import compile_grid

TWO_BUSES = ["1,'A',220,3", "2,'B',220,1"]


def two_bus_case(load, gen, cost, branch="0 0.05 0 0", kind=1):
    return f"""function mpc = small
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 {kind} {load} 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [{gen}];
mpc.branch = [1 2 {branch} 0 0 0 0 1 -360 360];
mpc.gencost = [{cost}];
"""


def unit(bus, p_mw, max_mw, name=1):
    return f"{bus},'{name}',{p_mw},0,500,-500,1.0,0,250,0,1,0,0,1,1,100,{max_mw},0"


@pytest.mark.parametrize(
    ("mode", "flag", "range_mw"),
    [(0, 0, [10, 200]), (1, 0, [10, 20]), (0, 1, [10, 20]), (0, 2, [20, 20]), (0, 3, [20, 200])],
)
def test_wind_modes_and_base_load_flags(read_raw, mode, flag, range_mw):
    second = machine(35, 1, "W", 20, tail=f",{mode},1.0").replace("200,10,0,", f"200,10,{flag},")
    units = compile_grid(read_raw(35, generator=[machine(35, 1, "G", 70), second])).units
    assert [units.min_p_mw[1], units.max_p_mw[1]] == range_mw


def test_wind_is_not_raised_to_its_nameplate(read_raw):
    wind = unit(1, 20, 200, "W") + ",1,1,0,1,0,1,0,1,1,1.0"
    units = [unit(1, 100, 120), unit(1, 130, 130, 2), wind]
    net = read_raw(bus=TWO_BUSES, load=["1,'1',1,1,1,250,0"], generator=units)
    shed_mw = gridils.shed(net, trip="gen:1", model="dc").shed_mw
    assert shed_mw == pytest.approx(250 - 120 - 20)


@pytest.mark.parametrize("label", ["genfuel = {'coal'; 'wind'}", "gentype = {'ST'; 'PV'}"])
def test_matpowers_wind_and_solar_can_only_fall(read_case, label):
    assert compile_grid(read_case(f"mpc.{label};")).units.max_p_mw.tolist() == [200, 70]


def test_a_net_whose_wind_may_rise_is_told_so():
    net = two_bus(supply_mw=60)
    add_unit(net, 1, 90, p_mw=10, type="WP")
    assert "gen:1: it is wind or solar, yet may be raised by 80 MW" in " ".join(
        gridils.shed(net, model="dc").warnings
    )
    net.gen["down_only"] = [False, True]
    result = gridils.shed(net, model="dc")
    assert result.shed_mw == pytest.approx(30) and "wind" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    "value", ["2 0 0 2 5000 0 0 0", "1 0 0 2 -100 -5e5 0 0"], ids=["linear", "piecewise"]
)
def test_a_dispatchable_load_is_shed_at_its_value(read_case, value):
    units = "1 50 0 100 -100 1 100 1 60 0;" * 2 + "2 -100 -20 0 -20 1 100 1 0 -100"
    net = read_case(text=two_bus_case("0 0", units, "2 0 0 2 20 0 0 0;" * 2 + value))
    result = gridils.shed(net, trip="gen:1", model="dc")
    assert (result.load_mw, result.shed_mw) == pytest.approx((100, 40))
    assert net.load[["q_mvar", "penalty_per_mwh"]].to_numpy().tolist() == [[20, 5000]]


@pytest.mark.parametrize(
    ("load", "first_mw", "second", "rating_mva", "kind", "matpower_per_h"),
    [
        ("150 200", 300, "Inf -Inf 1 100 1 10 0", 160, 1, 1501.87),
        ("150 0", 60, "50 -50 1 100 1 Inf 0", 0, 1, 2400.60),
        ("150 0", 300, "50 -50 1 100 1 100 -Inf", 0, 2, 15.08),
    ],
)
def test_an_infinite_limit_is_none(
    read_case, load, first_mw, second, rating_mva, kind, matpower_per_h
):
    units = f"1 50 0 200 -200 1 100 1 {first_mw} 0; 2 10 0 {second}"
    costs, line = "2 0 0 2 10 0; 2 0 0 2 20 0", f"0.001 0.1 0 {rating_mva}"
    net = read_case(text=two_bus_case(load, units, costs, line, kind))
    result = gridils.shed(net, costs=True, penalty=1000)
    assert result.cost_per_h == pytest.approx(matpower_per_h, abs=0.01)


def test_a_matpower_capability_curve_cuts_the_corners(read_case):
    net = read_case("mpc.gen = [10 60 0 55 -90 1 100 1 200 0 0 200 -90 90 -20 20];")
    units = compile_grid(net).units
    limits = [units.q_limits_mvar(np.array([mw])).ravel() for mw in (50.0, 150.0)]
    assert np.ravel(limits) == pytest.approx([-72.5, 55, -37.5, 37.5])


@pytest.mark.parametrize(("most_mw", "shed_mw"), [(200, 0), (30, 20)])
def test_a_lossy_link_reverses_and_still_loses(read_case, most_mw, shed_mw):
    units = "1 100 0 100 -100 1 100 1 100 0;" * 2 + "2 50 0 100 -100 1 100 1 400 0"
    code = f"""mpc.bus(1, 3) = 150; mpc.branch(1, 11) = 0;
    mpc.dcline = [1 2 1 50 49 0 0 1 1 {-most_mw} 200 -50 50 -50 50 0 0.02];"""
    net = read_case(code, two_bus_case("100 0", units, "2 0 0 2 20 0;" * 3, kind=3))
    result = gridils.shed(net, trip="gen:1", penalty=1000, costs=True)
    assert result.shed_mw == pytest.approx(shed_mw, abs=1e-3)
    assert result.units.p_mw.iloc[2] == pytest.approx(100 + (50 - shed_mw) / 0.98, abs=1e-3)
    assert result.checks["passed"].all()


def vsc(order_mw, rating_mva, held_pu=1.0):
    return [
        "'LINK',1,0.0",
        f"1,1,1,300,1.0,0,0,0,{rating_mva},0,1,9999,-9999",
        f"2,2,1,{order_mw},{held_pu},0,0,0,{rating_mva},0,1,9999,-9999",
    ]


@pytest.mark.parametrize(
    ("order_mw", "rating_mva", "shed_mw"), [(50, 300, 0), (-20, 300, 0), (50, 80, 50)]
)
def test_a_vsc_link_runs_up_to_its_rating(read_raw, order_mw, rating_mva, shed_mw):
    net = read_raw(
        bus=["1,'A',220,3", "2,'B',220,3"],
        load=["2,'1',1,1,1,200,0"],
        generator=[unit(1, 50, 500), unit(2, 50, 70)],
        branch=[],
        vsc=vsc(order_mw, rating_mva),
    )
    assert gridils.shed(net, penalty=1000).shed_mw == pytest.approx(shed_mw, abs=1e-2)


def test_a_converter_holds_its_voltage_within_its_mva(read_raw):
    sections = {
        "bus": TWO_BUSES,
        "generator": [unit(1, 150, 500)],
        "branch": ["1,2,'1',0,0.3,0"],
        "vsc": vsc(40, 50, held_pu=1.04),
    }
    light = gridils.flow(read_raw(load=["2,'1',1,1,1,50,0"], **sections))
    assert light.buses.vm_pu[1] == pytest.approx(1.04)
    result = gridils.shed(read_raw(load=["2,'1',1,1,1,150,200"], **sections), penalty=1000)
    # The line from 1.1 to 0.9 pu, and the converter at the best point of its circle.
    angle = np.linspace(0, 0.5, 2001)[:, None]
    line_mva = 100 * (0.99 * np.sin(angle) + 1j * (0.99 * np.cos(angle) - 0.81)) / 0.3
    served_mw = np.linspace(0, 150, 1501)
    fits = (np.abs(served_mw * (1 + 4j / 3) - line_mva) <= 50).any(axis=0)
    assert result.shed_mw == pytest.approx(150 - served_mw[fits].max(), abs=0.2)


def test_a_table_of_angles_is_read_by_angle_whatever_the_control_code(read_raw):
    shifter = ["1,2,0,'2'", "0,0.1,100", "1.0,0,10,300,300,300,0,0,30,0,1.1,0.9,33,1", "1.0,0"]
    net = read_raw(
        bus=TWO_BUSES,
        load=["2,'1',1,1,1,200,0"],
        generator=[unit(1, 200, 500)],
        branch=["1,2,'1',0,0.2,0,100,100,100"],
        transformer=shifter,
        correction=["1, 0,1.0, 10,1.5, 20,2.0"],
    )
    shifter_mw = 100 * (0.2 - np.radians(10)) / 0.15
    assert gridils.shed(net, model="dc").shed_mw == pytest.approx(100 - shifter_mw)
    assert "COD does not mark" in " ".join(net.import_warnings)


@pytest.mark.parametrize(("slip", "code"), [(0.02, 1), (0.02, 2), (-0.015, 2)])
def test_an_induction_machine_draws_what_its_circuit_does(read_raw, slip, code):
    rotor, stator = 0.03 / slip + 0.12j, 0.01 + 0.1j
    current = 0.95 / (stator + 3j * rotor / (3j + rotor))
    drawn_mva = 8 * 0.95 * np.conj(current)
    shaft_mw = 8 * abs(current * 3j / (3j + rotor)) ** 2 * 0.03 * (1 - slip) / slip
    set_mw = shaft_mw if code == 1 else drawn_mva.real
    record = f"2,'M',1,1,2,1,1,1,1,2,8,220,{code},{set_mw},1,1,1,1,1,0.01,0.1,3,0.03,0.12,999,999,0"
    net = read_raw(
        bus=[TWO_BUSES[0], "2,'B',220,1,1,1,1,0.95"], load=[], induction_machine=[record]
    )
    table, sign = (net.load, 1) if slip > 0 else (net.sgen, -1)
    assert sign * (table.p_mw + 1j * table.q_mvar).item() == pytest.approx(drawn_mva)
    assert table.name.item() == "2_M_induction"


def test_induction_machines_that_are_guessed_or_stall_are_warnings(read_raw):
    head = "2,'{}',1,1,2,1,1,1,1,2,8,230,2,{}"
    said = read_raw(induction_machine=[head.format(1, 5), head.format(2, 90)]).import_warnings
    assert "those of a typical motor" in said[0] and "would stall" in said[1]


@pytest.mark.parametrize(("status", "is_split"), [(1, False), (0, True)])
def test_a_bus_that_open_switches_split_is_a_warning(read_raw, status, is_split):
    station = f"1,'S',0,0,0\n1,'N1',2,1\n2,'N2',2,1\n0\n1,2,'1','B',2,{status}\n0\n"
    station += "2,1,'L','1'\n2,2,'B',1,'1'\n0\n0\n"
    net = read_raw(text=raw_text(35).replace("\nQ\n", f"\n{station}Q\n"))
    assert ("switches split bus 2" in " ".join(net.import_warnings)) == is_split


def test_a_gne_record_with_wrong_counts_is_blamed_itself(read_raw):
    lines = ["'G','M',1,2,0,1,1,1,1,1,2", "9.5", "7", "'A','B','C'"]
    with pytest.raises(gridils.InputError, match=r"line \d+: this GNE record's counts"):
        read_raw(gne=lines)


def test_loads_marked_fixed_or_interruptible_are_warnings(read_raw):
    net = read_raw(load=["2,'1',1,1,1,50,10,0,0,0,0,1,0,1"])
    assert "SCALE 0" in net.import_warnings[0] and "INTRPT 1" in net.import_warnings[1]
