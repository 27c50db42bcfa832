"""The state that a shedding answer ends in, written into its net."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from gridils.errors import bad_input
from gridils.grid.columns import Table
from gridils.grid.compile import compile_grid
from gridils.grid.events import after_events
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_outage
from gridils.grid.set_points import SetPoints, load_set_points, unit_set_points, with_set_points
from gridils.grid.tables import element_index
from gridils.grid.used_offers import Used
from gridils.security.holding_set_points import slack_set_points, with_bands_centred
from gridils.shedding.shed import ShedFindings


def after_shedding(net: pandapowerNet, found: ShedFindings) -> pandapowerNet:
    """With the trips out, the shed load off, and units and devices where the optimum has them."""
    options, is_ac = found.options, found.options["model"] == "ac"
    given, trips = compile_grid(net).with_load_scale(options["load_scale"]), options["trip"]
    if isinstance(trips, str) and trips.startswith("<"):
        fault = f"its trips were given as a {trips.strip('<>')}, which is not recorded"
        raise bad_input("--dispatch", fault, "Run shed again with trip as a list")
    outage = parse_outage(given, [trips] if isinstance(trips, str) else trips or ())
    p_before_mw = _in_order(found, given)["p_before_mw"]
    grid = after_events(given, outage.events, p_before_mw)
    net = with_set_points(net, _switched(given, grid, outage))
    state = _at_answer(grid, found)
    cells = load_set_points(state) | unit_set_points(net, state, voltages=is_ac)
    cells |= _shares(state) if is_ac else {}
    taken_mw = found.loads.loc[grid.loads.index, ["contract_mw", "bid_mw", "shed_mw"]].to_numpy()
    cells |= Used(*(taken_mw.T * state.loads.in_service)).set_points(Table(net, "load"))
    for (table, index), row in found.devices.iterrows() if is_ac else ():
        cells[f"{table}:{index}", row["column"]] = row["position"]
    net = with_set_points(net, cells)
    left = compile_grid(net)
    left = replace(left, units=replace(left.units, p_mw=state.units.p_mw))
    net = with_set_points(net, slack_set_points(left))
    moved = is_ac and len(found.devices) and options["devices"] == "regulate"
    return with_bands_centred(net) if moved else net


def _in_order(found: ShedFindings, grid: Grid) -> dict[str, np.ndarray]:
    """The columns of the units' table, in the order of the grid's rows."""
    table, order = found.units, np.empty(len(grid.units), dtype=np.int64)
    order[element_index(grid.units).argsort(kind="stable")] = table.index.argsort(kind="stable")
    return {name: table[name].to_numpy()[order] for name in table}


def _at_answer(grid: Grid, found: ShedFindings) -> Grid:
    units, loads, unit = grid.units, grid.loads, _in_order(found, grid)
    buses, load = found.buses.loc[grid.buses.index], found.loads.loc[loads.index]
    taken_mw = load[["shed_mw", "contract_mw", "bid_mw"]].to_numpy().sum(axis=1)
    remote_pu = buses["vm_pu"].to_numpy()[units.regulated_bus]
    is_ac = found.options["model"] == "ac"
    return replace(
        grid,
        units=replace(
            units,
            in_service=unit["state"] == "on",
            p_mw=unit["p_mw"],
            q_mvar=unit["q_mvar"] if is_ac else units.q_mvar,
            vm_pu=np.where(np.isfinite(units.vm_pu), unit["vm_pu"], np.nan),
            remote_vm_pu=np.where(remote_pu > 0, remote_pu, unit["vm_pu"]),
            va_rad=np.radians(buses["va_degree"].to_numpy()[units.bus]),
        ),
        loads=replace(
            loads,
            in_service=load["state"].isin(["served", "shed", "called"]).to_numpy(),
            p_mw=loads.p_mw - taken_mw,
            q_mvar=loads.q_mvar - taken_mw * loads.mvar_per_mw,
        ),
    )


def _shares(grid: Grid) -> SetPoints:
    """The optimum splits the Mvar freely among plants that hold one bus. They keep its split."""
    units, found = grid.units, SetPoints()
    held = units.regulated_node
    regulating = units.in_service & np.isfinite(units.vm_pu)
    for node in np.unique(held[regulating & (units.remote_node >= 0)]):
        rows = np.flatnonzero(regulating & (held == node))
        plant_mvar = grid.sum_at_nodes(units.node[rows], units.q_mvar[rows])[units.node[rows]]
        if not np.ptp(units.node[rows]):
            continue
        for row, mvar in zip(rows, plant_mvar, strict=True):
            name = units.id(row)
            if (plant_mvar * plant_mvar[0] > 0).all():
                together = np.count_nonzero(units.node[rows] == units.node[row])
                found[name, "q_share_percent"] = 100 * mvar / plant_mvar.sum() / together
            elif units.remote_node[row] >= 0:
                # No shares give Mvar of both signs, so each holds its own bus.
                found[name, "regulated_bus"] = float(grid.buses.index[units.bus[row]])
                found[name, "regulated_vm_pu"] = units.vm_pu[row]
    return found


def _switched(given: Grid, grid: Grid, outage: Outage) -> SetPoints:
    """Branches, shunts, switches and buses. `grid` is `given` after the outage's events."""
    found: SetPoints = {(grid.buses.id(row), "in_service"): 0.0 for row in outage.buses}
    for family in ("switches", "branches", "shunts"):
        was, now = getattr(given, family), getattr(grid, family)
        for row in np.flatnonzero(was.in_service != now.in_service).tolist():
            found[now.id(row), "in_service"] = float(now.in_service[row])
    found |= {(grid.shunts.id(row), "in_service"): 0.0 for row in outage.shunts}
    resized = given.shunts.in_service & (given.shunts.admittance_pu != grid.shunts.admittance_pu)
    for row in np.flatnonzero(resized).tolist():
        fault = f"its trips resize {grid.shunts.id(row)}, which is not carried over"
        raise bad_input("--dispatch", fault, "Set that shunt in the net, and run shed again")
    branches = grid.branches
    for row in set(outage.branches):
        name, left = branches.id(row), branches.circuits[row] - outage.branches.count(row)
        if any(at not in outage.branches for at in branches.with_id(name)):
            # Its other windings stay, and the faulted bus takes this one out.
            if not set(outage.buses) & set(branches.bus[:, row].tolist()):
                fault = f"its trips open one winding of {name}, which a net cannot hold"
                raise bad_input("--dispatch", fault, "Trip that winding's bus or switch instead")
        elif left > 0:
            found[name, "parallel"] = float(left)
        else:
            found[name, "in_service"] = 0.0
    for name, column in [key for key in found if key[0].startswith("switch:")]:
        found[name, "closed"] = found.pop((name, column))
    return found
