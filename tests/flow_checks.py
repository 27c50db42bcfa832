"""Holds a power flow against PowSyBl, and against the rules that its controls are to follow."""

import copy

import numpy as np
import pandas as pd
from powsybl_oracle import powsybl_flow

from gridils.grid.compile import compile_grid
from gridils.grid.islands import find_islands
from gridils.grid.outage_texts import parse_outage
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.verify import verify_flow


def solved(net, *trip, **rules):
    grid = compile_grid(net)
    return PowerFlow(grid, FlowRules(**rules)).solve(parse_outage(grid, trip))


def bus_vm_pu(solution):
    return solution.state.vm_pu[solution.topology.grid.buses.node]


def gen_outputs(solution):
    units = solution.topology.grid.units
    outputs = {"p_mw": solution.state.unit_p_mw, "q_mvar": solution.unit_q_mvar}
    return pd.DataFrame(outputs, index=units.index)[units.table == "gen"]


def positions(solution):
    devices = solution.topology.grid.devices
    return {devices.id(row): float(position) for row, position in enumerate(devices.position)}


def frozen(net, solution, trip):
    """The net with the outage, and with its devices and outputs where the solution has them."""
    net, devices = copy.copy(net), solution.topology.grid.devices
    for table in ("gen", "line", "trafo", "trafo3w", "shunt"):
        net[table] = net[table].copy()
    net.shunt["step"] = net.shunt["step"].astype(float)
    for table, index, column, position in zip(
        devices.table, devices.index, devices.column, devices.position, strict=True
    ):
        net[table].loc[index, column] = position
    for element in trip:
        table, index = element.split(":")
        net[table].loc[int(index), "in_service"] = False
    net.gen["p_mw"] = gen_outputs(solution)["p_mw"]
    return net


def slack_gen(solution):
    return int(solution.topology.grid.units.index[solution.slack][0])


def _lift_idle_limits(net, solution):
    """PowSyBl never releases a plant while another of its group keeps the bus on target.

    So sharing plants lose the limits that they are well within, which then change no solution.
    """
    gen, q_mvar = net.gen, gen_outputs(solution)["q_mvar"]
    shares = gen["regulated_bus"].notna() & gen["regulated_bus"].duplicated(keep=False)
    gen.loc[shares & (q_mvar > gen["min_q_mvar"] + 1e-3), "min_q_mvar"] = -999.0
    gen.loc[shares & (q_mvar < gen["max_q_mvar"] - 1e-3), "max_q_mvar"] = 999.0


def assert_same_as_powsybl(net, solution, trip=(), shared_from_mw=None):
    """With `shared_from_mw`, PowSyBl starts from these outputs and shares the imbalance itself."""
    locked, slack, balance = frozen(net, solution, trip), slack_gen(solution), None
    if shared_from_mw is not None:
        locked.gen["p_mw"], balance = shared_from_mw, solution.rules.balance
    _lift_idle_limits(locked, solution)
    found = powsybl_flow(locked, slack, balance)
    assert found is not None, "PowSyBl finds no solution"
    (buses, gens), node = found, solution.topology.grid.buses.node
    live, va_degree = solution.solved[node], np.degrees(solution.state.va_rad[node])
    va_degree -= va_degree[net.gen["bus"][slack]]
    assert (live == buses["vm_pu"].notna()).all()
    np.testing.assert_allclose(bus_vm_pu(solution)[live], buses["vm_pu"][live], atol=1e-5, rtol=0)
    np.testing.assert_allclose(va_degree[live], buses["va_degree"][live], atol=1e-3, rtol=0)
    np.testing.assert_allclose(gen_outputs(solution), gens, atol=1e-2, rtol=0)


def assert_verified(solution):
    assert solution.converged, solution.reason
    assert not [check for check in verify_flow(solution) if not check.passed]


def assert_regulators_proper(net, solution):
    """Each is on its target or at the limit on the way to it, so none is at full output above."""
    vm_pu, outputs = bus_vm_pu(solution), gen_outputs(solution)
    units = solution.topology.grid.units
    on = units.index[(units.table == "gen") & solution.topology.unit_on & ~solution.slack]
    for index, gen in net.gen.loc[on].iterrows():
        gen = gen.dropna()
        p_mw, q_mvar = outputs.loc[index]
        limits = gen[["min_q_mvar", "max_q_mvar"]].to_numpy(float)
        if gen["reactive_capability_curve"]:
            curve = net["q_capability_curve_table"]
            limits = [np.interp(p_mw, curve["p_mw"], curve[f"q_{e}_mvar"]) for e in ("min", "max")]
        growth = vm_pu[gen["bus"]] ** gen.get("q_limit_voltage_exponent", 0)
        least, most = np.multiply(limits, growth)
        held = int(gen.get("regulated_bus", gen["bus"]))
        above_pu = vm_pu[held] - gen.get("regulated_vm_pu", gen["vm_pu"])
        assert least - 1e-4 <= q_mvar <= most + 1e-4, f"gen {index} is beyond a limit"
        assert above_pu < 1e-6 or q_mvar < least + 1e-4, f"gen {index} is above its target"
        assert above_pu > -1e-6 or q_mvar > most - 1e-4, f"gen {index} is below its target"


def assert_devices_proper(net, solution):
    """Each is on a real position, and in its band or at the end stop on the way to it."""
    topology, vm_pu = solution.topology, bus_vm_pu(solution)
    devices, branches = topology.grid.devices, topology.grid.branches
    into_mw = branch_flows(topology, solution.state, "ac", "mva").power_mva[0].real
    for row in np.flatnonzero(topology.device_on):
        table, index, position = devices.table[row], devices.index[row], devices.position[row]
        prefix = "step_" if table == "shunt" else "tap_"
        cells = net[table].loc[index].rename(lambda name, cut=prefix: name.removeprefix(cut))
        stops = (0, cells["max_step"]) if table == "shunt" else (cells["min"], cells["max"])
        raising, lowering = stops if cells.get("side") == "hv" else stops[::-1]
        if cells["control"] == "voltage":
            value = vm_pu[int(cells["control_bus"])]
            low, high = cells["min_vm_pu"] - 1e-4, cells["max_vm_pu"] + 1e-4
        elif _is_only_path(topology, devices.row[row]):
            continue
        else:
            value = into_mw[(branches.table == table) & (branches.index == index)].item()
            low, high = cells["min_p_mw"] - 0.02, cells["max_p_mw"] + 0.02
        where = f"{table} {index} at {position} has {value} for {low} to {high}"
        assert stops[0] <= position <= stops[1], where
        assert cells["continuous"] or position == round(position), where
        assert value >= low or position == raising, where
        assert value <= high or position == lowering, where


def _is_only_path(topology, branch):
    """Then no phase shift changes its flow."""
    share = np.where(np.arange(len(topology.circuit_share)) == branch, 0, topology.circuit_share)
    one, other = find_islands(topology.grid, share)[topology.grid.branches.node[:, branch]]
    return one != other
