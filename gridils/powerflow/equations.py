"""The network's part of an optimisation: voltages, balances and limits, in per unit.

It adds the variables `va` and `vm` and the constraints `p_balance`, `q_balance`, `flow_limit` and
`angle_limit`, and `interface_limit` if the grid has interfaces. A study then adds its own
injections to the balances. Branches and nodes that are out keep their places, with zeros, so that
all outages of a grid share one structure.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.topology import Topology
from gridils.options.choices import LimitKind, Model
from gridils.powerflow.dc import dc_susceptance_pu, shift_injections_pu
from gridils.powerflow.device_equations import Taps, Travel, add_devices, tapped
from gridils.powerflow.flows import limited_as, limits_mva
from gridils.powerflow.state import State
from gridils.powerflow.watched_limits import Watched
from gridils.solvers import branch_ends
from gridils.solvers.patch import Patch
from gridils.solvers.program import Formula, Program

# A point inside an element has no voltage limit; this only keeps it off the collapsed solution.
_LEAST_VM_PU = 0.1


def from_references_rad(topology: Topology, va_rad: Floats) -> Floats:
    """Each angle less that of its island's reference."""
    reference_rad = np.zeros(topology.island.max() + 1)
    reference_rad[topology.island[topology.reference]] = va_rad[topology.reference]
    return va_rad - reference_rad[topology.island]


def add_network(
    program: Program,
    topology: Topology,
    model: Model,
    limit: LimitKind,
    watched: Watched,
    start: State,
    travel: Travel | None = None,
) -> None:
    """State the network, starting at the voltages of `start`, with its loads as at 1 pu.

    With a `travel`, the devices of the AC model are variables.
    """
    _variable_angle(program, topology, start)
    if model == "ac":
        _variable_magnitude(program, topology, start)
        _ac_balances(program, topology)
        program.buses = np.array(
            [program.variables[name] for name in ("va", "vm")]
            + [program.constraints[name] for name in ("p_balance", "q_balance")]
        )
        taps = None if travel is None else add_devices(program, topology.grid, travel)
        _constraint_ac_balance(program, topology, taps)
        _constraint_shunts(program, topology)
        _constraint_ac_flow_limit(program, topology, limit, watched, taps)
        _constraint_ac_interface_limit(program, topology, taps)
    else:
        _constraint_dc_balance(program, topology)
        _constraint_dc_flow_limit(program, topology, limit, watched)
        _constraint_dc_interface_limit(program, topology)
    _constraint_angle_limit(program, topology, watched)


def patch_network(
    patch: Patch, before: Topology, after: Topology, watched: Watched, start: State
) -> None:
    """Turn the AC network of `before` into that of `after`, in which no circuit has closed."""
    has_same_nodes = np.array_equal(before.live, after.live)
    if not (has_same_nodes and np.array_equal(before.reference, after.reference)):
        _variable_angle(patch, after, start)
    has_same_units = np.array_equal(before.unit_on, after.unit_on)
    if not (has_same_nodes and has_same_units and np.array_equal(before.island, after.island)):
        _variable_magnitude(patch, after, start)
    if not has_same_nodes:
        _ac_balances(patch, after)
    if (before.shunt_pu != after.shunt_pu).any():
        _constraint_shunts(patch, after)
    if (changed := after.circuit_share != before.circuit_share).any():
        left = np.ones(len(changed))
        left[changed] = after.circuit_share[changed] / before.circuit_share[changed]
        _open_circuits(patch, watched, left)


def _open_circuits(patch: Patch, watched: Watched, left: Floats) -> None:
    """Leave each branch with this share of its admittance and its rating."""
    changed = left != 1
    for number, term in enumerate(patch.terms):
        if term.owner is not None and len(at := np.flatnonzero(changed[term.owner])):
            parameters, share = term.parameters.copy(), left[term.owner[at]]
            parameters[:4, at] *= share
            parameters[4:, at] = np.where(share > 0, parameters[4:, at] * share, 1.0)
            patch.terms[number] = replace(term, parameters=parameters)
    flow_left, angle_left = left[watched.ends.nonzero()[1]], np.sign(left[watched.angles])
    for name, share in (("flow_limit", flow_left), ("angle_limit", angle_left)):
        if len(at := np.flatnonzero(share != 1)):
            rows, is_on = patch.constraints[name][at], share[at] > 0
            for bound, none in ((patch.row_lower, -np.inf), (patch.row_upper, np.inf)):
                bound[rows] = np.where(is_on, bound[rows], none) * np.where(is_on, share[at], 1)


def add_voltage_dependence(
    program: Program, topology: Topology, shed: Ints, of_load: Ints | None = None
) -> None:
    """Add what ZIP loads draw beyond their demand at 1 pu, less that of the `shed` part.

    With `of_load`, the columns are further parts of those loads, whose demand is already stated.
    """
    grid, loads = topology.grid, topology.grid.loads
    whole, load = (1.0, np.arange(len(loads))) if of_load is None else (0.0, of_load)
    varies = ((loads.current_share != 0).any(axis=0) | loads.impedance_share.any(axis=0))[load]
    rows = load[varies]
    node, on = loads.node[rows], topology.load_on[rows]
    program.add_nonlinear(
        _power_from_zip_load,
        [program.constraints[name][node] for name in ("p_balance", "q_balance")],
        [program.variables["vm"][node], shed[varies]],
        [
            whole * loads.p_mw[rows] / grid.base_mva,
            whole * loads.q_mvar[rows] / grid.base_mva,
            loads.mvar_per_mw[rows],
            *(loads.current_share[:, rows] * on),
            *(loads.impedance_share[:, rows] * on),
        ],
    )


def _variable_angle(program: Program, topology: Topology, start: State) -> None:
    reach = np.where(topology.live, np.inf, 0.0)
    reach[topology.reference] = 0
    program.add_variables("va", -reach, reach, from_references_rad(topology, start.va_rad))


def _variable_magnitude(program: Program, topology: Topology, start: State) -> None:
    nodes, units, live = topology.grid.nodes, topology.grid.units, topology.live
    regulating = topology.unit_on & np.isfinite(units.vm_pu)
    island = topology.island
    remote = (units.remote_node >= 0) & (island[units.remote_node] == island[units.node])
    held = np.where(remote, units.remote_node, units.node)[regulating]
    start_pu, weight = np.where(start.vm_pu > 0, start.vm_pu, 1.0), np.zeros(len(nodes))
    # A hundredth of a per unit off a set-point weighs like a tenth of a unit's range.
    weight[held] = 100.0
    lower = np.where(live, np.maximum(nodes.min_vm_pu, _LEAST_VM_PU), 1.0)
    vm = program.add_variables("vm", lower, np.where(live, nodes.max_vm_pu, 1.0), start_pu, weight)
    program.reference_value[vm[held]] = np.where(remote, units.remote_vm_pu, units.vm_pu)[
        regulating
    ]


def _balance(program: Program, name: str, topology: Topology, demand_pu: Floats) -> Ints:
    """Injections less what the network draws equal demand, so a row's price is the nodal price."""
    live = topology.live
    return program.add_constraints(
        name, np.where(live, demand_pu, -np.inf), np.where(live, demand_pu, np.inf)
    )


def _ac_balances(program: Program, topology: Topology) -> None:
    demand_pu = topology.demand_mva / topology.grid.base_mva
    _balance(program, "p_balance", topology, demand_pu.real)
    _balance(program, "q_balance", topology, demand_pu.imag)


def _power_from_zip_load(x: Sequence[Any], y: Sequence[Any]) -> Sequence[Any]:
    (vm, shed), (p, q, q_per_p, current_p, current_q, impedance_p, impedance_q) = x, y
    return (
        (shed - p) * (current_p * (vm - 1) + impedance_p * (vm**2 - 1)),
        (shed * q_per_p - q) * (current_q * (vm - 1) + impedance_q * (vm**2 - 1)),
    )


def _add_at_ends(
    program: Program,
    topology: Topology,
    taps: Taps | None,
    formula: Formula,
    ends: Mask,
    rows: Sequence[Ints],
    divisor: Floats | float = 1.0,
    more: Sequence[Floats] = (),
) -> None:
    """Add `formula` at the marked branch ends. Every array is of shape (2, branches).

    It takes the voltages at both ends, the admittances over `divisor`, and then `more`.
    """
    if not ends.any():
        return
    branches, vm, va = topology.grid.branches, program.variables["vm"], program.variables["va"]
    near, far = branches.node, branches.node[::-1]
    own, mutual = (y * topology.circuit_share for y in (branches.self_pu, branches.mutual_pu))
    admittances = [part / divisor for part in (own.real, own.imag, mutual.real, mutual.imag)]
    columns, parameters = [vm[near], vm[far], va[near], va[far]], [*admittances, *more]
    fixed = ends if taps is None else ends & (taps.columns[0] < 0)
    program.add_nonlinear(
        formula,
        [row[fixed] for row in rows],
        [column[fixed] for column in columns],
        [parameter[fixed] for parameter in parameters],
        np.broadcast_to(np.arange(len(branches)), ends.shape)[fixed],
    )
    if taps is not None:
        moving = ends & ~fixed
        end, branch = np.nonzero(moving)
        program.add_nonlinear(
            tapped(formula),
            [row[moving] for row in rows],
            [*(column[moving] for column in columns), *taps.columns[:, branch]],
            [*(own[moving] for own in parameters), 1.0 - end, *taps.parameters[:, branch]],
            branch,
        )


def _constraint_ac_balance(program: Program, topology: Topology, taps: Taps | None) -> None:
    grid, p, q = topology.grid, program.constraints["p_balance"], program.constraints["q_balance"]
    ends, near = np.tile(grid.branches.in_service, (2, 1)), grid.branches.node
    _add_at_ends(program, topology, taps, branch_ends.power_from_branch, ends, [p[near], q[near]])


def _constraint_shunts(program: Program, topology: Topology) -> None:
    grid, p, q = topology.grid, program.constraints["p_balance"], program.constraints["q_balance"]
    has_shunt = grid.nodes.fixed_shunt_pu != 0
    has_shunt[grid.shunts.node] = True
    at = np.flatnonzero(has_shunt)
    # A shunt is a branch end with no mutual admittance.
    vm, va = (program.variables[name][at] for name in ("vm", "va"))
    shunt_pu, none = topology.shunt_pu[at], np.zeros(len(at))
    program.add_nonlinear(
        branch_ends.power_from_branch,
        [p[at], q[at]],
        [vm, vm, va, va],
        [shunt_pu.real, shunt_pu.imag, none, none],
    )


def _constraint_ac_flow_limit(
    program: Program, topology: Topology, limit: LimitKind, watched: Watched, taps: Taps | None
) -> None:
    branches, ends = topology.grid.branches, watched.ends
    limit_pu = limits_mva(topology, limit) / topology.grid.base_mva
    in_mw, as_current = (limited_as(branches, limit, kind) for kind in ("mw", "current"))
    rows = np.full(ends.shape, -1)
    rows[ends] = program.add_constraints(
        "flow_limit",
        np.where(in_mw, -limit_pu, -np.inf)[ends],
        np.where(in_mw, limit_pu, limit_pu / 2)[ends],
    )
    scale = [np.where(np.isfinite(limit_pu), limit_pu, 1.0)]
    add = partial(_add_at_ends, program, topology, taps)
    add(branch_ends.active_power, ends & in_mw, [rows])
    add(branch_ends.current, ends & as_current, [rows], branches.current_factor, scale)
    add(branch_ends.apparent_power, ends & ~in_mw & ~as_current, [rows], more=scale)


def _constraint_ac_interface_limit(program: Program, topology: Topology, taps: Taps | None) -> None:
    grid, interfaces = topology.grid, topology.grid.interfaces
    if not len(interfaces):
        return
    own = program.add_constraints("interface_limit", *interfaces.limits_mw / grid.base_mva)
    ends = interfaces.end * len(grid.branches) + interfaces.branch
    left = np.arange(len(ends))
    # A branch end may be in several interfaces, and takes one round for each.
    while len(left):
        first = np.unique(ends[left], return_index=True)[1]
        rows = np.full(grid.branches.node.shape, -1)
        rows.flat[ends[left[first]]] = own[interfaces.interface[left[first]]]
        _add_at_ends(program, topology, taps, branch_ends.active_power, rows >= 0, [rows])
        left = np.delete(left, first)


def _add_angle_difference(
    program: Program, rows: Ints, nodes: Ints, factor: Floats | float
) -> None:
    program.add_linear(rows, program.variables["va"][nodes[0]], factor)
    program.add_linear(rows, program.variables["va"][nodes[1]], -factor)


def _constraint_dc_balance(program: Program, topology: Topology) -> None:
    grid, node = topology.grid, topology.grid.branches.node
    susceptance_pu = dc_susceptance_pu(topology)
    demand_pu = (
        topology.demand_mva.real / grid.base_mva
        + topology.shunt_pu.real
        - shift_injections_pu(grid, susceptance_pu)
    )
    rows = _balance(program, "p_balance", topology, demand_pu)
    _add_angle_difference(program, rows[node[0]], node, -susceptance_pu)
    _add_angle_difference(program, rows[node[1]], node, susceptance_pu)


def _constraint_dc_flow_limit(
    program: Program, topology: Topology, limit: LimitKind, watched: Watched
) -> None:
    grid, branch = topology.grid, np.nonzero(watched.ends)[1]
    limit_pu = limits_mva(topology, limit)[watched.ends] / grid.base_mva
    susceptance_pu = dc_susceptance_pu(topology)[branch]
    shifted_pu = susceptance_pu * grid.branches.shift_rad[branch]
    rows = program.add_constraints("flow_limit", shifted_pu - limit_pu, shifted_pu + limit_pu)
    _add_angle_difference(program, rows, grid.branches.node[:, branch], susceptance_pu)


def _constraint_dc_interface_limit(program: Program, topology: Topology) -> None:
    grid, interfaces = topology.grid, topology.grid.interfaces
    if not len(interfaces):
        return
    branch, interface = interfaces.branch, interfaces.interface
    susceptance_pu = dc_susceptance_pu(topology)[branch] * (1 - 2 * interfaces.end)
    shifted_pu = np.bincount(interface, susceptance_pu * grid.branches.shift_rad[branch])
    bounds_pu = interfaces.limits_mw / grid.base_mva + shifted_pu
    rows = program.add_constraints("interface_limit", *bounds_pu)
    _add_angle_difference(program, rows[interface], grid.branches.node[:, branch], susceptance_pu)


def _constraint_angle_limit(program: Program, topology: Topology, watched: Watched) -> None:
    branches, on = topology.grid.branches, topology.circuit_share > 0
    rows = program.add_constraints(
        "angle_limit",
        np.where(on, branches.min_angle_rad, -np.inf)[watched.angles],
        np.where(on, branches.max_angle_rad, np.inf)[watched.angles],
    )
    _add_angle_difference(program, rows, branches.node[:, watched.angles], 1.0)
