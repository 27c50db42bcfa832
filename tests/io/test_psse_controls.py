"""The controls of a RAW file. A device that is moved must equal a file that stores it there."""

import copy

import numpy as np
import pandapower as pp
import pytest
from file_samples import admittances, branch, machine, raw_text

import gridils
from gridils.grid.compile import compile_grid
from gridils.io.network import read_network

BUSES = ["1,'A',230,3", "2,'B',230,2,1,1,1,0.97,-3", "3,'C',110,2,1,1,1,1.04", "4,'D',20,1"]
RATIO_TABLE = "7, 0.9,1.2, 1.0,1.0, 1.1,0.9"
ANGLE_TABLE = "7, -30,1.4, 0.5,1.0, 30,1.2"


def winding(windv=1, angle=0, cod=0, cont=0, ends="1.1,0.9", band="1.01,0.99", tail="33", nomv=0):
    return f"{windv},{nomv},{angle},100,110,120,{cod},{cont},{ends},{band},{tail}"


def two_windings(first, buses="2,3", cw=1, second="0.98", magnetising="0,0"):
    return [f"{buses},0,'1',{cw},1,1,{magnetising}", "0.004,0.1", first, second]


def three_windings(windings, status=1, on_pairs=0):
    return [
        f"2,3,4,'1',1,2,1,0,0,2,'T3',{status},1,1,0,1,0,1,0,1,'',{on_pairs}",
        "0.006,0.14,200, 0.0025,0.07,50, 0.0024,0.092,40",
        *windings,
    ]


def moved(net, table, position, column="tap_pos"):
    net = copy.copy(net)
    net[table] = net[table].copy()
    net[table].loc[0, column] = position
    return admittances(net)


def assert_ends_are_those_of_the_file(net, table, at_ends):
    for end, fixed in zip(("tap_min", "tap_max"), at_ends, strict=True):
        assert moved(net, table, net[table][end][0]) == pytest.approx(admittances(fixed), abs=1e-9)


@pytest.mark.parametrize(
    ("buses", "cw", "stored", "ends", "second", "table"),
    [
        ("2,3", 1, 1.0125, (0.9, 1.1), "0.98", 0),
        ("3,2", 1, 1.0311, (0.95, 1.15), "1.02", 0),
        ("2,3", 2, 225, (207, 253), "112", 0),
        ("3,2", 3, 1.025, (0.9, 1.1), "1,220", 7),
        ("2,3", 1, 0.9631, (0.9, 1.1), "0.98", 7),
        ("2,3", 1, 1.12, (0.9, 1.1), "0.98", 7),
    ],
)
def test_a_tap_changer_of_two_windings(read_raw, buses, cw, stored, ends, second, table):
    def read(windv, cod):
        first = winding(windv, 4, cod, -4, f"{ends[1]},{ends[0]}", tail=f"17,{table}", nomv=115)
        return read_raw(
            transformer=two_windings(first, buses, cw, second), correction=[RATIO_TABLE]
        )

    net = read(stored, 1)
    assert admittances(net) == pytest.approx(admittances(read(stored, 0)), abs=1e-12)
    assert_ends_are_those_of_the_file(net, "trafo", [read(end, 0) for end in ends])
    control = net.trafo.loc[0, ["tap_control", "tap_control_bus", "tap_min_vm_pu", "tap_max_vm_pu"]]
    assert control.tolist() == ["voltage", 3, 0.99, 1.01]
    assert ("outside their range" in " ".join(net.import_warnings)) == (stored == 1.12)


def test_positions_count_from_the_nominal_ratio_and_allow_for_rounding(read_raw):
    first = winding(1.03667, 0, 1, 3, "1.05,0.95", tail="31,0,0.01,0.03")
    row = read_raw(transformer=two_windings(first)).trafo.loc[0]
    assert row[["tap_min", "tap_pos", "tap_max"]].tolist() == [-15, 11, 15]
    assert not row.tap_continuous
    ohm = row[["tap_compensation_r_ohm", "tap_compensation_x_ohm"]].tolist()
    assert ohm == pytest.approx([0.01 * 121, 0.03 * 121])


@pytest.mark.parametrize("buses", ["2,3", "3,2"])
def test_the_magnetising_admittance_of_a_tap_changer_is_kept(read_raw, buses):
    fixed, free = (
        read_raw(transformer=two_windings(winding(1.05, 0, cod, 3), buses, 1, "0.97", "0.01,-0.2"))
        for cod in (-1, 1)
    )
    assert admittances(free) == pytest.approx(admittances(fixed), abs=1e-9)
    assert "tap_control" not in fixed.trafo and not fixed.import_warnings


@pytest.mark.parametrize(
    ("buses", "ratio", "table"), [("2,3", 0.98, 0), ("3,2", 0.98, 0), ("3,2", 1.03, 7)]
)
def test_a_phase_shifter(read_raw, buses, ratio, table):
    def read(angle, cod):
        first = winding(ratio, angle, cod, 0, "12.5,-20", "-80,-90", f"9999,{table}")
        return read_raw(transformer=two_windings(first, buses), correction=[ANGLE_TABLE])

    net = read(3.3, 3)
    assert admittances(net) == pytest.approx(admittances(read(3.3, -3)), abs=1e-12)
    assert_ends_are_those_of_the_file(net, "trafo", [read(-20, -3), read(12.5, -3)])
    names = ["tap_control", "tap_control_bus", "tap_min_p_mw", "tap_max_p_mw", "tap_continuous"]
    assert net.trafo.loc[0, names].tolist() == ["active_power", int(buses[0]) - 1, -90, -80, True]
    if table:
        assert np.isclose(net.trafo_characteristic_table.angle_deg + 3.3, 0.5).any()


@pytest.mark.parametrize(
    ("tapped", "cod", "table", "status", "on_pairs"),
    [
        (1, 2, 7, 1, 0),
        (2, 1, 7, 1, 1),
        (2, 3, 0, 1, 0),
        (0, 3, 7, 1, 0),
        (2, 1, 7, 2, 0),
    ],
)
def test_a_regulating_winding_of_three(read_raw, tapped, cod, table, status, on_pairs):
    stored, ends = (2.5, (-10, 15)) if cod == 3 else (1.013, (0.9, 1.1))

    def read(setting, sign):
        windings = [winding(1.04, 5), winding(0.98), winding(1.01, -30)]
        values = (1.02, setting) if cod == 3 else (setting, 7)
        limits = f"{ends[1]},{ends[0]}"
        windings[tapped] = winding(*values, sign * cod, 4, limits, tail=f"9,{table}")
        return read_raw(
            transformer=three_windings(windings, status, on_pairs),
            correction=[ANGLE_TABLE if cod == 3 else RATIO_TABLE],
        )

    net = read(stored, 1)
    assert admittances(net) == pytest.approx(admittances(read(stored, -1)), abs=1e-11)
    kind = "trafo3w" if status == 1 else "trafo"
    assert_ends_are_those_of_the_file(net, kind, [read(end, -1) for end in ends])
    assert net[kind].tap_control_bus[0] == (3 if cod == 1 else tapped + 1)


@pytest.mark.parametrize(
    ("record", "said", "followed"),
    [
        (two_windings(winding(cod=4)), "COD 4", 0),
        (two_windings(winding(cod=1, cont=0)), "CONT is not a bus", 0),
        (two_windings(winding(cod=1, cont="'TOWN 110'")), "CONT is not a bus", 0),
        (two_windings(winding(cod=1, cont=3, ends="0.9,1.1")), "no range", 0),
        (two_windings(winding(230, cod=1, cont=3), cw=2, second="110"), "no range", 0),
        (two_windings(winding(cod=1, cont=3, band="0.9,1.1")), "no band", 0),
        (two_windings(winding(cod=1, cont=3), magnetising="0,0.1"), "capacitive", 0),
        (two_windings(winding(1, 0, 5, 0, "9,-9", "9,5", "33,0,0,0,60")), "COD 5", 1),
        (three_windings([winding(), *[winding(cod=1, cont=3)] * 2]), "after the first", 1),
    ],
)
def test_a_winding_control_that_is_not_followed_is_named(read_raw, record, said, followed):
    net = read_raw(transformer=record)
    (warning,) = net.import_warnings
    assert said in warning and "(line " in warning
    assert sum("tap_control" in table for table in (net.trafo, net.trafo3w)) == followed


def shunt_steps_mvar(net):
    row, base = net.shunt.loc[0], admittances(net)[1, 1].imag - net.stored_mvar / 100
    steps = [row.min_step, *range(int(row.min_step) + 1, row.max_step + 1)]
    return sorted(100 * (moved(net, "shunt", step, "step")[1, 1].imag - base) for step in steps)


@pytest.mark.parametrize(
    ("revision", "mode", "stored", "blocks", "expected"),
    [
        (33, "1,0", 50, "3,25", [0, 25, 50, 75]),
        (33, "1,0", -10, "2,-10, 0,0, 1,99", [-20, -10, 0]),
        (33, "1,0", 0, "1,-10, 2,-5, 1,15", [-20, -15, -10, 0, 15]),
        (33, "1,1", 5, "1,-10, 1,15, 1,4", [-10, -6, 0, 4, 5, 9, 15, 19]),
        (33, "1,0", 12, "2,10", [0, 10, 12, 20]),
        (33, "2,0", -3.07, "1,-10, 2,20", [-10, 40]),
        (35, "1,0", 5, "1,1,5, 0,1,50, 1,1,7", [0, 5, 12]),
    ],
)
def test_the_steps_of_a_switched_shunt(read_raw, revision, mode, stored, blocks, expected):
    name, node = ("'1',", "0,") if revision == 35 else ("", "")
    record = f"2,{name}{mode},1,1.02,0.98,3,{node}100,'',{stored},{blocks}"
    net = read_raw(revision, switched_shunt=[record])
    net.stored_mvar = stored
    assert admittances(net)[1, 1] == pytest.approx(1 / (0.01 + 0.1j) + 0.02j + stored * 0.01j)
    assert shunt_steps_mvar(net) == pytest.approx(expected, abs=1e-9)
    names = ["step_control_bus", "step_min_vm_pu", "step_max_vm_pu", "step_continuous"]
    assert net.shunt.loc[0, names].tolist() == [2, 0.98, 1.02, mode == "2,0"]
    assert not net.import_warnings


@pytest.mark.parametrize(
    ("record", "said"),
    [
        ("0,0,1,1.02,0.98,0,100,'',10,2,10", ""),
        ("3,0,1,0.8,0.2,1,100,'',10,2,10", "MODSW 3"),
        ("1,0,1,0.98,1.02,0,100,'',10,2,10", "no voltage band"),
        ("1,0,1,1.02,0.98,0,100,'',10", "no valid blocks"),
    ],
)
def test_a_switched_shunt_that_is_held(read_raw, record, said):
    net = read_raw(switched_shunt=[f"2,{record}"])
    assert net.shunt.loc[0, ["q_mvar", "step"]].tolist() == [-10, 1]
    assert "step_control" not in net.shunt
    assert [said in warning for warning in net.import_warnings] == ([True] if said else [])


def test_plants_share_a_remote_bus(read_raw):
    units = [
        machine(33, 1, "1", 20, regulated=4),
        machine(33, 2, "1", 10, regulated=4).replace(",1,100,200", ",1,70,200"),
        machine(33, 2, "2", 10, regulated=4).replace("80,-40", "20,-20"),
        machine(33, 3, "1", 10, regulated=4).replace(",1,100,200", ",1,30,200"),
    ]
    net = read_raw(bus=BUSES, generator=units)
    assert net.gen.vm_pu.tolist() == [1, 0.97, 0.97, 1.04]
    remote = net.gen[["regulated_bus", "regulated_vm_pu", "q_share_percent"]]
    assert remote.loc[0].isna().all()
    assert remote[1:].to_numpy().tolist() == [[3, 1.02, 52.5], [3, 1.02, 17.5], [3, 1.02, 30]]
    assert ["swing machine cannot" in warning for warning in net.import_warnings] == [True]


@pytest.mark.parametrize("regulated", [1, 99])
def test_a_machine_that_names_a_swing_bus_or_none_holds_its_own(read_raw, regulated):
    units = [machine(33, 1, "1", 20), machine(33, 2, "1", 10, regulated=regulated)]
    net = read_raw(bus=BUSES, generator=units)
    assert net.gen.vm_pu[1] == 1.02 and "regulated_bus" not in net.gen
    assert "IREG names a swing bus" in net.import_warnings[0]


@pytest.mark.parametrize(("remote", "held"), [(0, np.nan), (3, 2)])
def test_a_shunt_facts_device_is_a_statcom(read_raw, remote, held):
    record = f"'ST',2,0,1,0,0,1.015,50,100,0.9,1.1,1,0,0.05,100,1,0,0,0,{remote}"
    net = read_raw(bus=BUSES, facts=[record])
    names = ["regulated_bus", "regulated_vm_pu", "vm_pu", "min_q_mvar", "q_limit_voltage_exponent"]
    assert net.gen.loc[1, names].tolist() == pytest.approx([held, 1.015, 0.97, -50, 1], nan_ok=True)


@pytest.mark.parametrize(("mode", "limits"), [("2,0.8", [-75, 75]), ("3,-0.8", [-75, -75])])
def test_the_reactive_limits_of_wind_follow_its_output(read_raw, mode, limits):
    units = [machine(33, 1, "1", 20), machine(33, 2, "W", 40, tail=f",{mode}")]
    net = read_raw(bus=BUSES, generator=units)
    at_100_mw = compile_grid(net).units.q_limits_mvar(np.array([20.0, 100.0]))
    assert at_100_mw[:, 1].tolist() == pytest.approx(limits)


def test_load_parts_with_no_percentage_are_held_and_named(read_raw):
    net = read_raw(bus=BUSES, load=["2,'1',1,1,1,50,10,0,0,0,10", "2,'2',1,1,1,0,0,-20"])
    assert net.load.q_mvar[0] == pytest.approx(10 - 10 * 0.97**2)
    assert net.sgen.p_mw[0] == pytest.approx(20 * 0.97)
    assert "30 MVA, are held" in net.import_warnings[0]


def test_solver_options_that_lock_devices_are_named(read_raw):
    shunt = "2,1,0,1,1.02,0.98,0,100,'',0,3,25"
    text = raw_text(34, switched_shunt=[shunt]).replace("THRSHZ", "ACTAPS=0, SWSHNT=0, THRSHZ")
    assert "options lock its switched shunts." in read_raw(text=text).import_notes[0]


def test_ratings_say_what_they_are_stated_in(read_raw):
    text = raw_text(transformer=two_windings(winding())).replace("33, 0, 0,", "33, 0, 1,")
    net = read_raw(text=text)
    assert (net.line.rated_as[0], net.trafo.rated_as[0]) == ("current", "mva")


def test_seven_buses_with_one_of_each_control(read_raw):
    """The voltages are OpenLoadFlow's with the tap at 0.94375, the shifter at -2° and 75 Mvar."""
    levels_kv = (230, 20, 20, 230, 230, 69, 230)
    plants = ((1, 150, 0, 100), (2, 120, 4, 70), (3, 100, 4, 30))
    lines = ((1, 4, 1, 1), (1, 5, 2, 1), (4, 5, 1, 1), (4, 5, 1, 2), (7, 5, 1, 1))
    transformers = (
        ("2,4", 0.05, winding()),
        ("3,4", 0.05, winding()),
        ("5,6", 0.08, winding(1, 0, 1, 6)),
        ("1,7", 0.05, winding(1, 0, 3, 0, "20,-20", "105,95")),
    )
    net = read_raw(
        bus=[
            f"{at},'',{kv},{ {1: 3, 2: 2, 3: 2}.get(at, 1) }" for at, kv in enumerate(levels_kv, 1)
        ],
        load=["5,'1',1,1,1,250,80", "6,'1',1,1,1,60,20,30,10,30,-10"],
        generator=[
            f"{at},'1',{p_mw},0,100,-50,1.02,{held},200,0,0.2,0,0,1,1,{share}"
            for at, p_mw, held, share in plants
        ],
        branch=[branch(33, a, b, 0.01 * k, 0.1 * k, 0, circuit=name) for a, b, k, name in lines],
        transformer=[
            line for at, x, first in transformers for line in (f"{at},0", f"0,{x}", first, "1")
        ],
        switched_shunt=["5,1,0,1,1.02,0.98,0,100,'',0,6,25"],
    )
    vm_pu = gridils.flow(net).buses.vm_pu.tolist()
    assert vm_pu[3] == pytest.approx(1.02) and 0.98 <= vm_pu[4] <= 1.02 and 0.99 <= vm_pu[5] <= 1.01
    net.trafo.loc[[2, 3], "tap_pos"] = -9, -2
    net.shunt["step"] = 3
    vm_pu = gridils.flow(net, devices="locked").buses.vm_pu.tolist()
    assert vm_pu[4:6] == pytest.approx([0.98283, 1.00503], abs=5e-6)


def test_controls_survive_json_and_pandapower_solves_the_same_state(read_raw, tmp_path):
    def read(cod):
        windings = [winding(), winding(1.013, 0, cod, 3, tail="9,7"), winding()]
        return read_raw(
            bus=BUSES,
            load=["3,'1',1,1,1,10,2,5,1,5,-1"],
            generator=[machine(33, 1, "1", 20), machine(33, 2, "W", 40, 1, 4, ",2,0.8")],
            transformer=[
                *three_windings(windings),
                *two_windings(winding(1.02, 2, 3 * cod, 0, "9,-9", "9,5")),
            ],
            correction=[RATIO_TABLE],
            switched_shunt=[
                f"3,{cod},0,1,1.02,0.98,0,100,'',5,1,-10,1,5,1,7",
                f"2,{2 * cod},0,1,1.02,0.98,0,100,'',3.3,1,-10,1,15",
            ],
        )

    fixed, net = read(0), read(1)
    pp.to_json(net, str(tmp_path / "net.json"))
    saved = read_network(tmp_path / "net.json")
    before, after = compile_grid(net).devices, compile_grid(saved).devices
    assert len(after) == 4
    for field in ("position", "min_position", "max_position", "low", "high", "node", "continuous"):
        assert getattr(after, field) == pytest.approx(getattr(before, field))
    for each in (fixed, saved):
        pp.runpp(each, numba=False)
    assert saved.res_bus.to_numpy() == pytest.approx(fixed.res_bus.to_numpy(), abs=1e-6)
