"""How quantities of the network answer to each action that is taken in their own state."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.limit import BalancedGradient, Gradient, OperatingPoint
from gridils.powerflow.flows import branch_flows
from gridils.powerflow.sensitivities import Quantities, Uptakes
from gridils.powerflow.solution import Solution
from gridils.security.quantities import Groups, sent_power, taken_mvar


def network_gradient(
    point: OperatingPoint,
    groups: Groups,
    count: int,
    values: Callable[[Solution], Floats],
    branches: Ints,
) -> Gradient:
    """Of `count` rows, which `values` computes from the voltages and these `branches`."""
    by_p: Floats = np.zeros((count, len(point.grid.nodes)))
    by_q: Floats = by_p.copy()
    for at, quantities in groups:
        of_p, of_q = point.sensitivities.gradient(quantities)
        by_p[at] += of_p
        by_q[at] += of_q
    if point.sliding is not None:
        by_p, by_q = point.sliding.gradient(by_p, by_q, values)
    found = _by_actions(point, by_p / point.grid.base_mva, by_q / point.grid.base_mva)
    if (set_points := point.set_points) is None:
        return found

    # A set-point also changes the rows at once: by the voltage that it holds, or by an admittance.
    direct = np.zeros((count, len(set_points)))
    for at, quantities in groups:
        by_vm = point.sensitivities.by_magnitude(quantities) * point.held
        direct[at, set_points.nodes] += by_vm[:, set_points.node]
    solution, devices, asked = point.solved, point.grid.devices, set(branches.tolist())
    for place, row in enumerate(set_points.device.tolist() if asked else ()):
        if not devices.is_shunt[row] and asked.intersection(
            devices.characteristic[row].rows.tolist()
        ):
            position, probe = devices.position.copy(), set_points.probes(point.grid)[place]
            position[row] += probe
            perturbed = replace(solution, topology=point.topology.at_positions(position))
            direct[:, len(set_points.node) + place] = (values(perturbed) - values(solution)) / probe
    assert found.by_set_point is not None
    return replace(found, by_set_point=found.by_set_point + direct * set_points.per_mw)


def plant_gradient(point: OperatingPoint, sent: Quantities | Uptakes, nodes: Ints) -> Gradient:
    """Of the reactive power of the plants at `nodes`: what is `sent` from there, less the rest."""
    by_p, by_q = (part / point.grid.base_mva for part in point.sensitivities.gradient(sent))
    by_q[np.arange(len(nodes)), nodes] -= 1
    return _by_actions(point, by_p, by_q)


def by_injections(point: OperatingPoint, by_node_mw: Floats, by_node_mvar: Floats) -> Gradient:
    """Of rows that actions change only through the power that they inject."""
    found, injected_mva = (
        point.action_gradient(by_node_mw, by_node_mvar),
        point.set_point_injections_mva,
    )
    by_set_point = by_node_mw @ injected_mva.real + by_node_mvar @ injected_mva.imag
    return replace(found, by_set_point=by_set_point)


def _by_actions(point: OperatingPoint, by_node_mw: Floats, by_node_mvar: Floats) -> Gradient:
    found = by_injections(point, by_node_mw, by_node_mvar)
    by_unit_mw = found.by_unit_mw * point.sensitivities.balance.kept
    return BalancedGradient(by_unit_mw, found.by_curtailed_mw, found.by_set_point)


def sent_gradient(point: OperatingPoint, end: Ints, branch: Ints) -> Gradient:
    """Of the active power into these ends of branches."""

    def sent_mw(solution: Solution) -> Floats:
        return branch_flows(solution.topology, solution.state, "ac", "mw").power_mva.real[
            end, branch
        ]

    groups: Groups = [(np.arange(len(end)), sent_power(point, end, branch))]
    return network_gradient(point, groups, len(end), sent_mw, branch)


def sent_mvar(point: OperatingPoint, nodes: Ints) -> Quantities:
    return taken_mvar(point, point.admittance, nodes)
