"""Puts a shedding answer back into pandapower's own power flow."""

import copy

import numpy as np
import pandapower as pp


def replayed(net, result):
    """The net with the answer's outage, outputs, voltages, positions and shedding, by `runpp`."""
    net = copy.deepcopy(net)
    scale = result.options["load_scale"]
    served = 1 - (result.loads.shed_mw / result.loads.load_mw).fillna(0)
    net.load["scaling"] *= scale * served
    for (table, index), state in result.branches.state.items():
        if state == "tripped":
            net[table].loc[index, "in_service"] = False
        if state == "partly tripped":
            net[table].loc[index, "parallel"] -= 1
    for (table, index), device in result.devices.iterrows():
        net[table][device.column] = net[table][device.column].astype(float)
        net[table].loc[index, device.column] = device.position
    for table in set(result.units.index.get_level_values(0)) - {"xward", "dcline"}:
        units, sign = result.units.loc[table], -1 if table == "storage" else 1
        net[table]["in_service"] = units.state == "on"
        if table in ("gen", "ext_grid"):
            net[table]["vm_pu"] = units.vm_pu.where(units.state == "on", 1.0)
        if table != "ext_grid":
            net[table]["p_mw"], net[table]["scaling"] = sign * units.p_mw, 1.0
        if table in ("sgen", "storage"):
            net[table]["q_mvar"] = sign * units.q_mvar
    net.ext_grid["va_degree"] = result.buses.va_degree[net.ext_grid.bus].to_numpy()
    for index in net.dcline.index:
        ends = result.units.loc["dcline"].loc[index]
        # At exactly zero pandapower turns the link round.
        net.dcline.loc[index, "p_mw"] = max(-ends.p_mw.iloc[0], 1e-9)
        net.dcline.loc[index, ["vm_from_pu", "vm_to_pu"]] = ends.vm_pu.to_numpy()
    _give_each_island_a_slack(net, result.buses.island)
    pp.runpp(net, numba=False, tolerance_mva=1e-8, max_iteration=30)
    return net


def _give_each_island_a_slack(net, island):
    net.gen["slack"] = False
    with_grid = set(island[net.ext_grid.bus[net.ext_grid.in_service]])
    on = net.gen[net.gen.in_service]
    for number, units in on.groupby(island[on.bus].to_numpy()):
        if number not in with_grid:
            net.gen.loc[units.p_mw.idxmax(), "slack"] = True


def assert_replays(net, result):
    """Voltages agree to 1e-6 pu, up to each island's angle reference, and so do the slacks."""
    solved = replayed(net, result)
    live = result.buses[result.buses.state == "energised"]
    np.testing.assert_allclose(solved.res_bus.vm_pu[live.index], live.vm_pu, atol=1e-6)
    turn = np.radians(solved.res_bus.va_degree[live.index] - live.va_degree)
    turn -= turn.groupby(live.island).transform("first")
    assert np.abs(np.exp(1j * turn) - 1).max() < 1e-6
    for table in {"gen", "ext_grid"} & set(result.units.index.get_level_values(0)):
        theirs = solved[f"res_{table}"].p_mw.fillna(0)
        np.testing.assert_allclose(theirs, result.units.loc[table].p_mw, atol=1e-3)
    return solved
