"""Margins with regulators and devices: against closed forms, PowSyBl and plain power flows."""

import math
from dataclasses import replace

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pypowsybl
import pytest
from controlled_grids import (
    add_shifter,
    add_trafo,
    controlled_grid,
    hold_flow,
    hold_voltage,
    ratio_tap,
    set_cells,
    set_zip,
    seven_buses,
)

import gridils
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.powerflow.solve import PowerFlow
from gridils.stability.voltage.growth import compile_rule
from gridils.stability.voltage.margin import margin_after
from gridils.stability.voltage.tracer import Tracer

# A machine behind its step-up transformer holds bus 2, and two ties join the load to the swing.
REMOTE_RAW = """0,100,33,0,0,60


1,'B1',230,3,1,1,1,1,0
2,'B2',230,1,1,1,1,1,0
3,'B3',20,2,1,1,1,1,0
4,'B4',230,1,1,1,1,1,0
0
4,'1',1,1,1,260,70
0
0
1,'1',160,0,900,-900,1.03,0,250,0,1,0,0,1,1,100,900,0
3,'1',100,0,250,-100,1.03,2,250,0,1,0,0,1,1,100,200,0
0
1,4,'1',0.016,0.16,0,0,0,0,0,0,0,0,1
1,4,'2',0.016,0.16,0,0,0,0,0,0,0,0,1
2,4,'1',0.006,0.06,0,0,0,0,0,0,0,0,1
0
2,3,0,'1',1,1,1,0,0,2,'GSU',1,1,1
0.002,0.1,100
1.0,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1.0,0
"""


def feeder(buses=2, load_at=1):
    """An ideal source at 1 pu, a line of 0.1 pu to bus 2, and 100 MW at unity power factor."""
    net = nets.empty(buses)
    pp.create_ext_grid(net, 0)
    nets.add_line(net, 0, 1, 0.1)
    pp.create_load(net, load_at, 100)
    return net


def sent_mw(vm_pu, susceptance_pu=0.0):
    """What that line delivers at this voltage, with a capacitor beside the load."""
    return 1000 * vm_pu * math.sqrt(1 - (vm_pu * (1 - 0.1 * susceptance_pu)) ** 2)


def nose_mw(susceptance_pu):
    return 500 / (1 - 0.1 * susceptance_pu)


def test_a_remote_regulator_against_powsybl(tmp_path):
    (file := tmp_path / "remote.raw").write_text(REMOTE_RAW + "0\n" * 14 + "Q\n")
    result, peer = gridils.margin(file), pypowsybl.network.load(str(file))
    settings = {"newtonRaphsonConvEpsPerEq": "1e-8", "maxNewtonRaphsonIterations": "40"}
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False, provider_parameters=settings
    )

    def solves(growth_mw):
        p_mw = 260 + growth_mw
        peer.update_loads(id=peer.get_loads().index[0], p0=p_mw, q0=p_mw * 70 / 260)
        return pypowsybl.loadflow.run_ac(peer, parameters)[0].status.name == "CONVERGED"

    assert result.margin_mw == pytest.approx(405.6, abs=0.2)
    assert solves(result.margin_mw - 0.02)
    assert not solves(result.margin_mw + 0.02)


def test_a_group_holds_its_bus_until_the_last_plant_is_spent():
    net = feeder(4)
    for bus, share, q_mvar in ((2, 75.0, 30), (3, 25.0, 50)):
        nets.add_line(net, 1, bus, 0.05)
        unit = nets.add_unit(net, bus, 0, q_mvar=q_mvar)
        set_cells(net, "gen", unit, regulated_bus=1, q_share_percent=share)

    def growth_mw(*given_pu):
        # A plant at v gives v (v - 1) / x, of which (v - 1) / x arrives.
        arriving_pu = sum((math.sqrt(0.25 + 0.05 * q) - 0.5) / 0.05 for q in given_pu)
        return sent_mw(1.0, arriving_pu) - 100

    switches = gridils.margin(net).switches
    assert switches["bus"].tolist() == ["3", "4"]
    assert switches["growth_mw"].tolist() == pytest.approx(
        [growth_mw(0.3, 0.1), growth_mw(0.3, 0.5)]
    )

    # From their lower limits, the one with the most to give for its share comes off first.
    net.gen[["min_q_mvar", "vm_pu"]] = -9.0, 0.96
    switches = gridils.margin(net).switches
    assert (switches["bus"] + " " + switches["event"].str.split().str[0]).tolist() == [
        *("4 leaves", "3 leaves", "3 reaches", "4 reaches")
    ]


@pytest.mark.parametrize("exponent", [1, 2])
def test_the_limit_of_a_compensator_falls_with_the_voltage(exponent):
    vm_pu = np.linspace(0.6, 0.9, 20001)
    most_mw = (1000 * vm_pu * np.sqrt(1 - (vm_pu - 0.1 * vm_pu ** (exponent - 1)) ** 2)).max()
    net = feeder()
    set_cells(net, "gen", nets.add_unit(net, 1, 0, q_mvar=100), q_limit_voltage_exponent=exponent)
    assert gridils.margin(net).margin_mw == pytest.approx(most_mw - 100)


def test_the_growth_of_a_zip_load_gives_way_too():
    net, vm_pu = feeder(), np.linspace(0.3, 0.9, 60001)
    set_zip(net, 0, 20, 30)
    drawn_mw = 1000 * vm_pu * np.sqrt(1 - vm_pu**2)
    result = gridils.margin(net)
    most_mw = (drawn_mw / (0.5 + 0.2 * vm_pu + 0.3 * vm_pu**2)).max()
    assert result.margin_mw == pytest.approx(most_mw - 100)
    assert "counts demand at 1 pu" in " ".join(result.warnings)
    set_zip(net, 0, 0, 100)
    result = gridils.margin(net)
    assert (result.status, result.reason[:17]) == ("infeasible", "Nothing collapses")


def test_a_unit_loses_reactive_power_along_its_curve():
    net = feeder()
    nets.add_unit(
        net, 1, 900, reactive_capability_curve=True, id_q_capability_characteristic=0,
        curve_style="straightLineYValues",
    )  # fmt: skip
    curve = {"p_mw": [0, 100, 900], "q_min_mvar": -50, "q_max_mvar": [200, 190, 30]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **curve})
    net.gen["pickup_share"] = net.ext_grid["pickup_share"] = 1.0
    # The line carries 1 + g / 2 at its nose, where p^2 = 25 + 10 q and q = 2.1 - 0.2 g / 2.
    half = max(np.roots([1, 4, -45]))
    result = gridils.margin(net, pickup="given")
    assert result.margin_mw == pytest.approx(200 * half)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_bank_switches_in_as_the_voltage_leaves_its_band(continuous):
    net = feeder()
    bank = pp.create_shunt(net, 1, -50, step=0, max_step=2)
    hold_voltage(net, "shunt", bank, 1, 0.95, 1.05, continuous)
    result = gridils.margin(net)
    expected = [sent_mw(0.95), sent_mw(0.95, 1.0 if continuous else 0.5)]
    assert (result.switches["growth_mw"] + 100).tolist() == pytest.approx(expected, abs=0.3)
    assert result.devices[["position", "collapse_position"]].to_numpy().tolist() == [[0, 2]]
    assert result.margin_mw == pytest.approx(nose_mw(1.0) - 100)
    assert gridils.margin(net, devices="locked").margin_mw == pytest.approx(400)


def test_a_locked_device_has_no_part_in_the_length_of_a_step():
    net = feeder()
    hold_voltage(net, "shunt", pp.create_shunt(net, 1, -50, step=0, max_step=2), 1, 0.95, 1.05)
    rule = compile_rule(net, grid := compile_grid(net))
    tracer = Tracer(PowerFlow(grid, rule.flow), Outage(), rule)
    path = tracer.path(tracer.growth.load_mva)
    with path.devices_locked(until=1.0):
        start = path.snapshot()
        # NumPy gives the memory of this array to the next one of its size.
        path.change_since(start).fill(np.nan)
        assert not path.change_since(start).any()


def test_the_note_on_a_lost_slack_gives_what_it_supplied():
    net = feeder()
    nets.add_unit(net, 0, 400, p_mw=30)
    notes = " ".join(gridils.margin(net, trip="ext_grid:0").notes)
    assert "the 70.0 MW of the units that are lost" in notes


def test_a_continuous_bank_holds_the_voltage_past_the_nose_of_a_fixed_one():
    net = feeder()
    hold_voltage(net, "shunt", pp.create_shunt(net, 1, -700, step=0), 1, 0.95, 1.05, True)
    result = gridils.margin(net)
    assert result.collapse == "limit-induced"
    assert result.margin_mw == pytest.approx(sent_mw(0.95, 7.0) - 100)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_tap_changer_that_restores_the_load_hastens_the_collapse(continuous):
    net = feeder(3, load_at=2)
    tap = add_trafo(net, 1, 2, 1e-4, **ratio_tap(steps=40, step_percent=1))
    hold_voltage(net, "trafo", tap, 2, 0.99, 1.01, continuous)
    set_zip(net, 0, 0, 40)
    result = gridils.margin(net)
    if continuous:
        # Held at 0.99 pu, the load is one of constant power.
        assert result.margin_mw == pytest.approx(
            500 / 1.001 / (0.6 + 0.4 * 0.99**2) - 100, rel=2e-3
        )
    assert 400 < result.margin_mw < gridils.margin(net, devices="locked").margin_mw


def test_a_phase_shifter_leaves_the_growth_to_the_other_path():
    net = feeder(3)
    nets.add_unit(net, 1, 0, q_mvar=1e4)
    nets.add_line(net, 2, 1, 0.1)
    shifter = add_shifter(net, 0, 2, 0.1)
    net.trafo.loc[shifter, "tap_step_degree"] = 5.0
    hold_flow(net, shifter, 0, 120, continuous=True)
    assert gridils.margin(net).margin_mw == pytest.approx(1000 + 120 - 100)
    assert gridils.margin(net, devices="locked").margin_mw == pytest.approx(1000 + 500 - 100)


def test_a_step_that_leaves_no_solution_is_the_collapse():
    net = feeder(3)
    nets.add_unit(net, 1, 100, q_mvar=1e4)
    nets.add_line(net, 2, 1, 0.1)
    shifter = add_shifter(net, 0, 2, 0.1)
    net.trafo.loc[shifter, ["tap_step_degree", "tap_min", "tap_max"]] = 85.0, -1, 1
    hold_flow(net, shifter, -2000, 400)
    # It steps at a load of 1,200 MW, and the two paths can then carry 1,156 MW.
    result = gridils.margin(net)
    assert result.margin_mw == pytest.approx(1200 - 100, abs=0.05)
    assert result.units["margin_mw_per_mw"]["gen", 0] == pytest.approx(1)
    assert "The voltage collapses at once when trafo:0 (1-3) moves." in result.notes


def test_a_distributed_slack_supplies_the_growth():
    net = feeder()
    nets.add_unit(net, 1, 5000, slack_weight=3.0, q_mvar=1e4)
    net.ext_grid["slack_weight"] = 1.0
    assert gridils.margin(net).margin_mw == pytest.approx(1000 - 100)
    assert gridils.margin(net, balance="weights").margin_mw == pytest.approx(4000 - 100)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert gridils.margin(net).margin_mw == pytest.approx(4000 - 100)


@pytest.mark.parametrize("seed", [7, 11])
def test_power_flows_follow_the_load_up_to_the_collapse_and_no_further(seed):
    net = controlled_grid(seed)
    grid = compile_grid(net)
    rule = compile_rule(net, grid, slack_q_limit=False)
    flow = PowerFlow(grid, rule.flow)
    most, scale = margin_after(flow, Outage(), rule).curve.loading, 1.0
    for share in [*np.linspace(0.05, 0.95, 19), 0.98, 0.995, 1.005]:
        flow = flow.with_injections(
            flow.base.topology.grid.with_load_scale((1 + share * most) / scale)
        )
        scale = 1 + share * most
        assert flow.base.converged == (share < 1)


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (11, {"pickup": "pro-rata"}),
        (6, {"devices": "locked"}),
        (5, {"pickup": "pro-rata", "devices": "locked", "balance": "weights"}),
        (1, {"direction": "closest", "devices": "locked", "starts": 1}),
    ],
)
def test_sensitivities_equal_finite_differences(seed, options):
    net, rng = controlled_grid(seed), np.random.default_rng(seed)
    grid = compile_grid(net)
    rule, units, loads = compile_rule(net, grid, **options), grid.units, grid.loads
    unit_mw = rng.uniform(0, 0.01, len(units)) * (units.max_p_mw > 0)
    load_mw, load_mvar = rng.uniform(-0.01, 0.01, (2, len(loads)))

    def margin(sign):
        moved = replace(
            grid,
            units=replace(units, p_mw=units.p_mw + sign * unit_mw),
            loads=replace(
                loads, p_mw=loads.p_mw + sign * load_mw, q_mvar=loads.q_mvar + sign * load_mvar
            ),
        )
        return margin_after(PowerFlow(moved, rule.flow), Outage(), rule)

    by_unit, by_load = margin(0).gradient_mw
    predicted = by_unit @ unit_mw + by_load.real @ load_mw + by_load.imag @ load_mvar
    assert predicted == pytest.approx((margin(1).mw - margin(-1).mw) / 2, rel=2e-3)


@pytest.mark.parametrize("trip", [(), "line:2"])
def test_an_outage_has_the_state_and_the_verdict_of_screen(trip):
    net = seven_buses("zip", "tap", "shunt", "shifter")
    outages = {name: name for name in ("line:3", "gen:2", "trafo:0")}
    options = {"contingencies": outages, "trip": trip, "balance": "capacity", "jobs": 1}
    ours = gridils.margin(net, no_slack_q_limit=True, **options).contingencies.set_index("id")
    screened = gridils.screen(net, no_shed=True, **options).contingencies.set_index("id")
    assert ours["verdict"].to_dict() == screened["status"].to_dict()
    assert ours["verdict"].nunique() > 1
    np.testing.assert_allclose(ours["min_vm_pu"], screened["min_vm_pu"][ours.index], atol=1e-9)
