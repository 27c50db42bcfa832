"""Clearing times against the equal-area rule, ANDES, and a separate computation of Wu's case."""

import copy
import math
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from regulated_net import regulated_net

import gridils
from gridils.grid.compile import compile_grid
from gridils.stability.swing.clearing import check_clearing, find_clearing
from gridils.stability.swing.energy import Frame
from gridils.stability.swing.faults import parse_fault
from gridils.stability.swing.gradient import clearing_gradient
from gridils.stability.swing.machines import compile_machines
from gridils.stability.swing.simulation import Simulation
from gridils.stability.swing.system import SwingSystem, flow_before_fault

WU = {"fault": 16, "trip": "branch@16-17"}


@pytest.fixture(scope="module")
def bus39():
    return gridils.read_network("bus39")


def one_machine(p_mw=80.0, f_hz=50, sn_mva=100.0, rating_mva=100.0):
    """H = 4 s and x'd = 0.25 on 100 MVA, and two lines of 0.4 pu to an infinite bus."""
    net = nets.empty(2, sn_mva)
    net.f_hz = f_hz
    pp.create_ext_grid(net, 1)
    net.ext_grid["infinite_bus"] = True
    nets.add_unit(net, 0, 200, p_mw, sn_mva=rating_mva)
    net.gen[["inertia_s", "xd_transient_pu"]] = 400 / rating_mva, 0.25 * rating_mva / 100
    nets.add_line(net, 0, 1, 0.4)
    nets.add_line(net, 0, 1, 0.4)
    return net


def with_every_control(distributed_slack=False):
    """A second machine shares bus 7 with the unit on a capability curve."""
    net = regulated_net()
    nets.add_unit(net, 6, 30, p_mw=20, q_mvar=40, vm_pu=1.05)
    net.gen[["sn_mva", "inertia_s", "xd_transient_pu"]] = 200.0, 4.0, 0.3
    net.gen.loc[4, "inertia_s"] = np.nan
    pp.set_user_pf_options(net, distributed_slack=distributed_slack)
    return net


def equal_area_s(p_pu, f_hz, line_after_pu):
    terminal = np.exp(1j * math.asin(0.2 * p_pu))
    emf = terminal + 0.25j * (terminal - 1) / 0.2j
    start, most = np.angle(emf), abs(emf) / (0.25 + line_after_pu)
    last = math.pi - math.asin(p_pu / most)
    critical = math.acos(p_pu / most * (last - start) + math.cos(last))
    return math.sqrt(4 * 4 * (critical - start) / (2 * math.pi * f_hz * p_pu))


def simulation(net, grid, bus, trip):
    system = SwingSystem(flow_before_fault(grid), compile_machines(net, grid))
    return Simulation(system, parse_fault(system.topology, bus, trip), 3.0)


@pytest.mark.parametrize(
    ("f_hz", "sn_mva", "rating_mva", "trip", "after_pu"),
    [(50, 100, 100, (), 0.2), (60, 1, 250, "line:0", 0.4)],
)
def test_equal_area(f_hz, sn_mva, rating_mva, trip, after_pu):
    result = gridils.cct(one_machine(80, f_hz, sn_mva, rating_mva), fault="1", trip=trip)
    expected_s = equal_area_s(0.8, f_hz, after_pu)
    assert result.cct_s == pytest.approx(expected_s, abs=1e-5)
    assert result.estimate_s == pytest.approx(expected_s, abs=5e-3)
    assert result.critical_units == "gen:0 (bus 1)"
    slope = (equal_area_s(0.8001, f_hz, after_pu) - equal_area_s(0.7999, f_hz, after_pu)) / 0.02
    assert result.units["cct_s_per_mw"]["gen", 0] == pytest.approx(slope, rel=2e-3)


def test_two_half_machines_swing_as_one():
    net = one_machine(40, rating_mva=50)
    nets.add_unit(net, 0, 200, 40, sn_mva=50)
    net.gen[["inertia_s", "xd_transient_pu"]] = 4.0, 0.25
    assert gridils.cct(net, fault=1).cct_s == pytest.approx(equal_area_s(0.8, 50, 0.2), abs=1e-5)


def test_a_transformer_phase_shift_changes_nothing():
    found = []
    for shift_degree in (0, 150):
        net = one_machine()
        low = pp.create_bus(net, 20, name="low")
        net.gen["bus"] = low
        pp.create_transformer_from_parameters(net, 0, low, 100, 100, 20, 0, 10, 0, 0, shift_degree)
        found.append(gridils.cct(net, fault=1).cct_s)
    assert found[0] == pytest.approx(found[1], abs=2e-6)


def test_damping_is_in_pu_of_power_for_one_pu_of_speed():
    net = one_machine()
    net.gen["damping_pu"] = 20.0
    leg = simulation(net, compile_grid(net), 1, []).fault_on(0.2)
    speed_pu = 0.8 / 20 * (1 - math.exp(-20 * 0.2 / (2 * 4)))
    assert leg.speed_rad_per_s[-1, 0] == pytest.approx(100 * math.pi * speed_pu, rel=1e-5)
    result = gridils.cct(net, fault=1)
    assert result.cct_s > equal_area_s(0.8, 50, 0.2) + 0.02
    assert result.checks["passed"].all()


def test_outcomes_without_a_critical_time():
    weak = gridils.cct(one_machine(190), fault=1, trip="line:0")
    assert (weak.status, weak.outcome, weak.cct_s) == ("solved", "never stable", 0)
    idle = gridils.cct(one_machine(2), fault=1)
    assert (idle.outcome, idle.cct_s) == ("stable throughout", 1)
    assert "lower bound" in " ".join(idle.warnings)
    alone = gridils.cct(one_machine(), fault=1, trip=["line:0", "line:1"])
    assert alone.status == "infeasible"
    assert "no two machines" in alone.reason
    assert gridils.cct(one_machine(900), fault=1).status == "infeasible"


@pytest.mark.parametrize(
    ("options", "cct_s"),
    [
        ({}, 0.1381),
        ({"horizon": 2}, 0.140),
        ({"horizon": 5}, 0.132),
        ({"horizon": 10}, 0.114),
        ({"frequency": 50}, 0.151),
    ],
)
def test_wu(bus39, options, cct_s):
    assert gridils.cct(bus39, **WU, **options).cct_s == pytest.approx(cct_s, abs=6e-4)


def test_wu_sensitivities_and_table_7_2(bus39):
    result = gridils.cct(bus39, **WU)
    units, loads = (
        1e5 * table.set_index("bus")["cct_s_per_mw"] for table in (result.units, result.loads)
    )
    assert units[["30", "32", "37"]].tolist() == pytest.approx([7.9, -0.1, 7.2], abs=0.3)
    assert loads[["39", "12", "31"]].tolist() == pytest.approx([9.2, 3.1, 2.5], abs=0.3)
    assert loads[["16", "20", "23"]].tolist() == pytest.approx([-3.8, -8.2, -7.1], abs=0.3)
    moved, curtailed = copy.deepcopy(bus39), copy.deepcopy(bus39)
    moved.gen.loc[[0, 2], "p_mw"] += 138, -138
    curtailed.load.loc[[4, 17, 18], "scaling"] = 1 - 1.5 / 88.5, 1 - 1.84 / 9.2, 1 - 154 / 1104
    gains_ms = [1e3 * (gridils.cct(net, **WU).cct_s - result.cct_s) for net in (moved, curtailed)]
    assert gains_ms == pytest.approx([9.4, 10.1], abs=0.2)


def test_wu_with_unit_taps_and_with_the_loads_of_case39(bus39):
    untapped, reloaded = copy.deepcopy(bus39), copy.deepcopy(bus39)
    untapped.trafo["tap_pos"] = 0.0
    reloaded.load = nets.bundled("case39").load
    found_s = [gridils.cct(net, **WU).cct_s for net in (untapped, reloaded)]
    assert found_s == pytest.approx([0.125, 0.131], abs=6e-4)


def test_the_curtailment_of_table_7_2_harms_if_unit_39_balances_it(bus39):
    net = copy.deepcopy(bus39)
    net.gen["slack"] = net.gen.index == 9
    before_s = gridils.cct(net, **WU).cct_s
    net.load.loc[[4, 17, 18], "scaling"] = 1 - 1.5 / 88.5, 1 - 1.84 / 9.2, 1 - 154 / 1104
    assert 1e3 * (gridils.cct(net, **WU).cct_s - before_s) == pytest.approx(-1.2, abs=0.1)


def test_eight_faults_are_worse_than_wus(bus39):
    result = gridils.cct(bus39, jobs=1)
    faults = result.faults
    assert len(faults) == 70
    assert faults["cct_s"].is_monotonic_increasing
    assert (result.fault_bus, result.tripped) == ("29", ("line:33 (28-29)",))
    assert result.cct_s == pytest.approx(0.053, abs=1e-3)
    assert faults.loc[8, ["bus", "trip"]].tolist() == ["16", "line:20 (16-17)"]
    assert (faults["estimate_s"] / faults["cct_s"] - 1).abs().median() < 0.05


def test_a_trajectory_of_andes(bus39):
    # GENCLS in ANDES 2.0, set up as in benchmarks/clearing_time.py, with a fault of 3e-6 pu.
    andes_degree = {
        1: [21.958, 26.376, 47.416, 57.224, 15.019, 60.646],
        4: [27.175, 35.117, 91.034, 99.841, -15.999, 99.436],
        8: [27.979, 33.830, 47.629, 28.205, 13.424, 45.036],
        9: [-9.520, -13.016, -29.464, -29.821, 2.858, -32.727],
    }
    legs = simulation(bus39, compile_grid(bus39), 16, ["branch@16-17"]).run(0.12, fineness=4)
    time_s = np.concatenate([leg.time_s for leg in legs])
    angle = Frame(legs[1].stage).relative(np.concatenate([leg.angle_rad for leg in legs]))
    for machine, expected in andes_degree.items():
        found = np.interp([0, 0.12, 0.5, 1, 2, 3], time_s, np.degrees(angle[:, machine]))
        assert found == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("case", "bus", "trip", "cct_s"),
    [("kundur", 9, "line:9", 0.834), ("wecc", 41, "line:40", 0.481)],
)
def test_raw_and_dyr_files(case, bus, trip, cct_s):
    # scipy's solve_ivp, on the data as ANDES reads them, holds step 1 ms sooner and loses it later.
    folder = Path(find_spec("andes").origin).parent / "cases" / case
    result = gridils.cct(
        folder / f"{case}.raw", gens=folder / f"{case}_gencls.dyr", fault=bus, trip=trip
    )
    assert result.cct_s == pytest.approx(cct_s, abs=1e-3)


def test_energy_is_conserved_after_clearing(bus39):
    result = gridils.cct(bus39, **WU)
    cleared_s = result.swing.groupby("run")["clearing_s"].first()["stable"]
    energy = result.energy[result.energy["run"] == "stable"].set_index("time_s")
    total = energy["kinetic_mw_rad"] + energy["potential_mw_rad"]
    after = total[total.index > cleared_s]
    assert np.ptp(after) < 1e-3 * np.ptp(energy["kinetic_mw_rad"])
    assert after.min() > 3 * abs(total.iloc[0])


def test_the_potential_of_a_lossless_grid_has_its_closed_form():
    result = gridils.cct(one_machine(), fault=1)
    swing = result.swing[
        (result.swing["run"] == "stable") & (result.swing["unit"] == "gen:0 (bus 1)")
    ]
    angle = np.radians(swing["angle_degree"].to_numpy())
    most_mw = 100 * result.units["emf_pu"]["gen", 0] / 0.45
    expected = -80 * (angle - angle[0]) - most_mw * (np.cos(angle) - np.cos(angle[0]))
    found = result.energy["potential_mw_rad"][result.energy["run"] == "stable"]
    np.testing.assert_allclose(found, expected, atol=2e-3 * expected.max())


def with_machines(net):
    net.gen[["sn_mva", "inertia_s", "xd_transient_pu", "damping_pu"]] = 30.0, 2.0, 0.3, 1.5
    net.ext_grid[["sn_mva", "inertia_s", "xd_transient_pu"]] = 150.0, 4.0, 0.25
    return net


@pytest.mark.parametrize(
    ("build", "bus", "trip"),
    [
        (lambda: gridils.read_network("bus39"), 16, ["branch@16-17"]),
        (lambda: gridils.read_network("bus39"), 22, ["gen@35"]),
        (lambda: with_machines(nets.every_element()), "B31", ["line:11", "sgen:17", "shunt:6"]),
        (with_every_control, 7, ["line:1"]),
        (lambda: with_every_control(distributed_slack=True), 4, ["line:1"]),
    ],
)
def test_sensitivities_equal_finite_differences(build, bus, trip):
    net, rng = build(), np.random.default_rng(0)
    grid = compile_grid(net)
    units, loads = grid.units, grid.loads
    base = simulation(net, grid, bus, trip)
    by_unit, by_load = clearing_gradient(base, find_clearing(base, precision_s=1e-9))
    for part in np.eye(3):
        unit_mw = part[0] * rng.uniform(0, 0.05, len(units)) * units.in_service
        load_mw, load_mvar = (
            part[1:, None] * rng.uniform(0, 0.05, (2, len(loads))) * loads.in_service
        )
        found_s = []
        for sign in (1, -1):
            moved = replace(
                grid,
                units=replace(units, p_mw=units.p_mw + sign * unit_mw),
                loads=replace(
                    loads, p_mw=loads.p_mw + sign * load_mw, q_mvar=loads.q_mvar + sign * load_mvar
                ),
            )
            found_s.append(find_clearing(simulation(net, moved, bus, trip), precision_s=1e-9).cct_s)
        predicted_s = by_unit @ unit_mw + by_load.real @ load_mw + by_load.imag @ load_mvar
        assert predicted_s == pytest.approx((found_s[0] - found_s[1]) / 2, rel=0.01)


def test_the_swing_starts_at_rest_from_the_power_flow_with_every_control():
    net = with_every_control()
    result, flow = gridils.cct(net, fault=7), gridils.flow(net, balance="slack")
    for column in ("p_mw", "q_mvar"):
        np.testing.assert_allclose(result.units[column], flow.units[column], atol=1e-5)
    assert result.devices["position"].tolist() == flow.devices["position"].tolist() != [0, 0]
    assert result.units["emf_pu"].isna().tolist() == [False] * 4 + [True, False]
    assert "gen:4 (bus 5): an SVC or STATCOM is held" in " ".join(result.warnings)
    legs = simulation(net, compile_grid(net), 7, []).run(0.0)
    assert max(np.ptp(leg.angle_rad, axis=0).max() for leg in legs) < 1e-6
    locked = gridils.cct(net, fault=7, devices="locked")
    assert locked.devices["position"].tolist() == [0, 0]
    assert locked.cct_s != pytest.approx(result.cct_s, abs=1e-4)


def test_the_checks_refuse_a_wrong_time_and_a_wrong_start():
    net = one_machine()
    run = simulation(net, compile_grid(net), 1, [])
    right = find_clearing(run)

    def failed(clearing):
        return {check.name for check in check_clearing(run, clearing) if not check.passed}

    assert failed(right) == set()
    assert failed(replace(right, cct_s=right.cct_s - 0.005)) == {"same at half the time step"}
    run.system.angle_rad[0] += 0.01
    assert "at rest before the fault" in failed(right)


def test_a_table_of_faults(bus39):
    faults = pd.DataFrame(
        {"bus": ["16.0", 3, 22], "trip": ["branch@16-17", None, "gen@35 + line:27"]}
    )
    result = gridils.cct(bus39, faults=faults, jobs=1)
    assert set(result.faults["trip"]) == {"line:20 (16-17)", "", "line:27 (22-23), gen:5 (bus 35)"}
    assert "parts gen:5 (bus 35) from" in " ".join(
        gridils.cct(bus39, fault=22, trip="gen@35").warnings
    )
