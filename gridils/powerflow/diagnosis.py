"""Finds where a grid gives way, when its power flow has no solution."""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import listed
from gridils.grid.distances import path_impedances_pu
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.controls.balance import share_lost_power
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow, intact_flow
from gridils.powerflow.start import linear_start

# Tried from the top, since a lightly loaded grid can fail too, by its charging.
_LEVELS = (0.9, 0.7, 0.5, 0.35, 0.2, 0.1, 0.02)
_RESOLUTION = 0.002
# The area is what moves at least this share of the most, over the last percent of the level.
_AREA_SHARE, _LAST_STEP = 0.5, 0.01
_SAGGING_PU, _WIDE_DEGREE = 1e-3, 40.0
_MOST_NAMED = 5


@dataclass(frozen=True)
class Diagnosis:
    #: The most of its load and generation at which the grid was solved; NaN if at none.
    level: float
    #: The power flow at that level.
    nearest: Solution | None
    #: The nodes that give way, the worst first.
    area: Ints
    #: By node: how far the voltage falls over the last percent of that level.
    sag_pu: Floats
    sentences: tuple[str, ...]


def diagnose(flow: PowerFlow, failed: Solution) -> Diagnosis:
    """`failed` is an AC solution of `flow` that has not converged, in one island or more."""
    unsolved = failed.topology.live & ~failed.solved
    imbalance = _imbalance(flow, failed, unsolved)
    options = _options_that_solve(flow, failed.topology.outage, unsolved)
    level, nearest = _highest_level(flow, failed.topology.outage, unsolved)
    if nearest is None:
        area, sentence = _likely_data_fault(failed, unsolved)
        unknown_pu = np.full(len(unsolved), np.nan)
        return Diagnosis(np.nan, None, area, unknown_pu, (*imbalance, sentence, *options))

    grid, vm_pu = nearest.topology.grid, nearest.state.vm_pu
    shown = unsolved & grid.nodes.is_bus
    sag_pu = np.where(shown, _sag_pu(nearest), np.nan)
    area = _worst(sag_pu) if np.nanmax(sag_pu) > _SAGGING_PU else np.zeros(0, dtype=np.int64)
    across_degree = _angles_degree(nearest) * unsolved[grid.branches.node[0]]
    widest = _worst(across_degree)
    if len(area):
        widest = widest[across_degree[widest] > _WIDE_DEGREE]

    sentences = [f"It solves with load and generation scaled back to {100 * level:.1f} %."]
    if len(area):
        buses = (f"{grid.nodes.name[node]} ({vm_pu[node]:.3f} pu)" for node in area)
        sentences.append(f"There the voltage gives way at bus {listed(buses, _MOST_NAMED)}.")
    if len(widest):
        branches = (f"{grid.branch_label(row)} ({across_degree[row]:.0f}°)" for row in widest)
        sentences.append(f"The angle opens across {listed(branches, 3)}.")
    if not len(area):
        ends = grid.branches.node[:, widest].T.ravel()
        area = np.array(list(dict.fromkeys(ends[shown[ends]])), dtype=np.int64)
    if len(exhausted := _exhausted_units(nearest, area)):
        units = listed(map(grid.unit_label, exhausted), _MOST_NAMED)
        sentences.append(f"At full reactive output, the nearest first: {units}.")
    return Diagnosis(level, nearest, area, sag_pu, (*imbalance, *sentences, *options))


def _scaled(grid: Grid, level: float) -> Grid:
    units, nodes = grid.units, grid.nodes
    return replace(
        grid.with_load_scale(level),
        units=replace(units, p_mw=units.p_mw * level, q_mvar=units.q_mvar * level),
        nodes=replace(nodes, fixed_demand_mva=nodes.fixed_demand_mva * level),
    )


def _highest_level(
    flow: PowerFlow, outage: Outage, unsolved: Mask
) -> tuple[float, Solution | None]:
    """Down until it solves, and then up from each solution, which reaches further than a start."""
    grid = flow.grid
    for level in _LEVELS:
        flow = flow.with_injections(_scaled(grid, level))
        if (nearest := flow.solve(outage)).solved[unsolved].all():
            break
    else:
        return np.nan, None
    step = (1 - level) / 2
    while 2 * step > _RESOLUTION:
        tried = flow.with_injections(_scaled(grid, level + step))
        if (found := tried.solve(outage)).solved[unsolved].all():
            level, nearest, flow = level + step, found, tried
        step /= 2
    return level, nearest


def _sag_pu(nearest: Solution) -> Floats:
    """Near the nose of the PV curve this is the mode of the collapse. Devices would blur it."""
    lighter = _scaled(grid_after(nearest), 1 - _LAST_STEP)
    eased = intact_flow(lighter, replace(nearest.rules, devices="locked"))
    return np.where(eased.solved, eased.state.vm_pu, 1.0) - nearest.state.vm_pu


def _angles_degree(solution: Solution) -> Floats:
    """Across each series impedance, so without a transformer's own shift."""
    branches = solution.topology.grid.branches
    one, other = solution.voltage_pu[branches.node]
    across_rad = np.abs(np.angle(one / branches.turns * other.conj()))
    return np.degrees(across_rad) * (solution.topology.circuit_share > 0)


def _worst(values: Floats) -> Ints:
    """The rows near the largest value, from the top. NaN does not count."""
    values = np.nan_to_num(values)
    order = np.argsort(-values, kind="stable")
    return order[values[order] > _AREA_SHARE * values.max(initial=0)]


def _exhausted_units(solution: Solution, area: Ints) -> Ints:
    """Those in the area's island at their upper limit, by the impedance of the path to it."""
    topology, grid, size = solution.topology, solution.topology.grid, len(solution.solved)
    if not len(area):
        return area
    on = topology.circuit_share > 0
    ends, impedance_pu = grid.branches.node[:, on], 1 / np.abs(grid.branches.mutual_pu[0, on])
    distance_pu = path_impedances_pu(ends, impedance_pu, area[0], size)[grid.units.node]
    exhausted = solution.regulation.regulating & (solution.side[grid.units.node] > 0)
    rows = np.flatnonzero(exhausted & np.isfinite(distance_pu))
    return rows[np.argsort(distance_pu[rows], kind="stable")]


def _imbalance(flow: PowerFlow, failed: Solution, unsolved: Mask) -> list[str]:
    """Set-points that leave a slack far more or less than it can make are the likeliest cause."""
    topology, grid, slack = failed.topology, failed.topology.grid, failed.slack
    units, sentences = grid.units, []
    deficit_mw = np.bincount(topology.island, -_injected_pu(failed) * grid.base_mva)
    for island in np.unique(topology.island[unsolved]):
        own = slack & (topology.island[units.node] == island)
        left_mw = deficit_mw[island] + failed.sharing.unit_p_mw[own].sum()
        least_mw, most_mw = units.min_p_mw[own].sum(), units.max_p_mw[own].sum()
        # What is left leaves out the losses, which may be a tenth of the load.
        losses_mw = 0.1 * topology.demand_mva.real[topology.island == island].sum()
        if not least_mw - losses_mw <= left_mw <= most_mw:
            sentences.append(
                f"The set-points leave {left_mw:,.0f} MW and the losses to the slack "
                f"{listed(map(grid.unit_label, np.flatnonzero(own)), 2)}, whose range is "
                f"{least_mw:,.0f} to {most_mw:,.0f} MW."
            )
    if sentences and _rebalanced(flow).solve(topology.outage).solved[unsolved].all():
        sentences.append("It solves if all units share that by their headroom: mend their p_mw.")
    return sentences


def _rebalanced(flow: PowerFlow) -> PowerFlow:
    base, grid = flow.base, flow.grid
    given_mw = grid.units.p_mw * base.topology.unit_on
    deficit_mw = np.bincount(
        base.topology.island,
        base.topology.demand_mva.real - grid.sum_at_nodes(grid.units.node, given_mw),
    ).astype(float)
    p_mw = share_lost_power(base.topology, "headroom", base.slack, given_mw, deficit_mw).unit_p_mw
    return flow.with_injections(replace(grid, units=replace(grid.units, p_mw=p_mw)))


def _options_that_solve(flow: PowerFlow, outage: Outage, unsolved: Mask) -> list[str]:
    """The options under which the same grid has a solution."""
    rules, grid, sentences = flow.rules, flow.grid, []
    others = {}
    if rules.q_limits:
        others["--no-q-limits"] = replace(rules, q_limits=False)
    if rules.moves_devices and len(grid.devices):
        others["--devices locked"] = replace(rules, devices="locked")
    if rules.balance == "slack" and outage != Outage():
        others["--balance headroom"] = replace(rules, balance="headroom")
    for option, other in others.items():
        if (found := PowerFlow(grid, other).solve(outage)).solved[unsolved].all():
            beyond = _beyond_limits(found, unsolved) if other.q_limits != rules.q_limits else ""
            sentences.append(f"At full load it solves with {option}{beyond}.")
    return sentences


def _beyond_limits(solution: Solution, unsolved: Mask) -> str:
    grid, state, q_mvar = solution.topology.grid, solution.state, solution.unit_q_mvar
    least, most = grid.units.q_limits_mvar(state.unit_p_mw, state.vm_pu)
    bound = solution.regulation.regulating & ~solution.slack & unsolved[grid.units.node]
    beyond_mvar = np.where(bound, np.maximum(q_mvar - most, least - q_mvar), 0).clip(min=0)
    units = [
        f"{grid.unit_label(row)} by {beyond_mvar[row]:,.1f} Mvar" for row in _worst(beyond_mvar)
    ]
    return f", where limits are passed most at {listed(units, 3)}" if units else ""


def _likely_data_fault(failed: Solution, unsolved: Mask) -> tuple[Ints, str]:
    """With no load, a sound grid nearly balances at the voltages of a linear flow."""
    topology, grid = failed.topology, failed.topology.grid
    set_points_pu = failed.regulation.own_target_pu
    vm_pu, va_rad = linear_start(topology, np.zeros(len(unsolved)), failed.slack, set_points_pu)
    voltage_pu = vm_pu * np.exp(1j * va_rad)
    taken_mva = np.abs(voltage_pu * (topology.admittance_matrix() @ voltage_pu)) * grid.base_mva
    area = _worst(taken_mva * (unsolved & grid.nodes.is_bus))
    sentence = f"It solves at no level of load and generation, down to {100 * _LEVELS[-1]:g} %."
    if len(area) and taken_mva[area[0]] > 0.01 * grid.base_mva:
        buses = (f"{grid.nodes.name[node]} ({taken_mva[node]:,.0f} MVA)" for node in area)
        return area, (
            f"{sentence} With no load at all the mismatch is worst at bus "
            f"{listed(buses, _MOST_NAMED)}: check the ratios, phase shifts, shunts and voltage "
            "set-points there."
        )
    angle_rad = np.abs(linear_start(topology, _injected_pu(failed), failed.slack, set_points_pu)[1])
    area = _worst(angle_rad * (unsolved & grid.nodes.is_bus))
    buses = (grid.nodes.name[node] for node in area)
    return area, (
        f"{sentence} In a linear flow the angle is widest at bus {listed(buses, _MOST_NAMED)}: "
        "check the impedances and the units of the powers there."
    )


def _injected_pu(solution: Solution) -> Floats:
    grid = solution.topology.grid
    made_mw = grid.sum_at_nodes(grid.units.node, solution.sharing.unit_p_mw)
    return (made_mw - solution.topology.demand_mva.real) / grid.base_mva
