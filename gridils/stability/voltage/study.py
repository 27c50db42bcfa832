"""The voltage margin of a grid: how large it is, where it ends, and what would widen it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.findings import Status, check_table
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.remarks import flow_basis
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.security.left_out import ListFindings
from gridils.solvers.executor import Executor
from gridils.stability.remarks import grid_warnings, reactive_limits_note, start_warnings
from gridils.stability.tripped import outages_after
from gridils.stability.voltage import tables
from gridils.stability.voltage.continuation import NoMarginError
from gridils.stability.voltage.growth import MarginRule
from gridils.stability.voltage.margin import Margin, traced_margin
from gridils.stability.voltage.outages import rank_outages
from gridils.stability.voltage.tracer import Tracer

_DIRECTIONS = {
    "proportional": "Every load grows by the same factor",
    "closest": "Loads grow, at their power factors, in the direction that collapses soonest",
    "given": "Loads grow in proportion to their growth_mw",
}
_PICKUPS = {
    "slack": "the slack supplies the growth",
    "pro-rata": "every unit grows by the same factor as the total load",
    "given": "units supply it by their pickup_share",
}
# A load with more Mvar per MW than this is far outside what a distance in MW describes.
_MOST_MVAR_PER_MW = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarginFindings(ListFindings):
    tripped: tuple[str, ...]
    #: The load that has a supply.
    load_mw: float
    #: The summed growth of the loads at the collapse; negative if they are already beyond it.
    margin_mw: float
    margin_percent: float
    #: The Euclidean norm of that growth, which the closest direction makes least.
    distance_mw: float
    #: `saddle node` or `limit-induced`.
    collapse: str
    weakest_bus: str
    buses: pd.DataFrame
    loads: pd.DataFrame
    units: pd.DataFrame
    branches: pd.DataFrame
    curve: pd.DataFrame
    switches: pd.DataFrame
    starts: pd.DataFrame
    contingencies: pd.DataFrame
    devices: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The rules of the power flow, in words.
    rules: str = ""


def study_margin(
    grid: Grid,
    trip: Outage,
    rule: MarginRule,
    outages: Sequence[tuple[str, Outage]],
    executor: Executor,
    tell: Callable[[str], None],
    notes: Sequence[str] = (),
) -> MarginFindings:
    flow = PowerFlow(grid, rule.flow)
    tracer = Tracer(flow, trip, rule)
    start, topology = tracer.start, tracer.start.topology
    status: Status = "solved"
    margin, reason = None, ""
    try:
        margin = traced_margin(tracer)
        units = tables.unit_table(start, margin)
    except NoMarginError as error:
        status, reason = error.status, _sentence(str(error))
        margin, units = None, tables.unit_table(start, None)
    possible, overlap_notes = outages_after(grid, trip, outages)
    warnings = [*grid_warnings(topology), *start_warnings(flow.base, start, grid)]
    notes = [*_model_notes(flow.base, start, rule), *notes, *overlap_notes]
    if possible and trip != Outage():
        flow = PowerFlow(grid_after(start), rule.flow)
    contingencies, checks = rank_outages(grid, flow, rule, possible, executor, tell)
    loads = tables.load_table(topology, margin)
    warnings += _outage_warnings(contingencies)
    rules = flow_basis(rule.flow, grid)
    if possible:
        rules += f"; in the verdicts, {rule.flow.limits_basis}"
    if margin is not None:
        warnings += _margin_warnings(margin, units)
        notes += _collapse_notes(margin)
    return MarginFindings(
        status=status,
        reason=reason,
        network=grid.name,
        warnings=tuple(warnings),
        notes=tuple(notes),
        checks=check_table([*(margin.checks if margin else ()), *checks]),
        tripped=tuple(trip.labels(grid)),
        load_mw=float(grid.loads.p_mw[topology.load_on].sum()),
        margin_mw=margin.mw if margin else math.nan,
        margin_percent=margin.percent if margin else math.nan,
        distance_mw=float(np.linalg.norm(loads["growth_mw"])),
        collapse=margin.curve.kind if margin else "",
        weakest_bus=tables.weakest_bus(margin) if margin else "",
        buses=tables.bus_table(topology, margin),
        loads=loads,
        units=units,
        branches=tables.branch_table(topology, margin),
        curve=tables.curve_table(margin),
        switches=tables.switch_table(margin),
        starts=tables.start_table(margin),
        contingencies=contingencies,
        devices=tables.device_table(start, grid, margin),
        rules=rules,
    )


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def rule_note(rule: MarginRule) -> str:
    flow, pickup = rule.flow, _PICKUPS[rule.pickup]
    if flow.balance == "weights" and rule.pickup == "slack":
        pickup = "units supply it by their slack_weight; one of them takes the added losses"
    return (
        f"{_DIRECTIONS[rule.direction]}, and {pickup}. "
        f"{reactive_limits_note(flow)} "
        "No limit on flow, voltage or active output ends the growth."
    )


def _model_notes(intact: Solution, start: Solution, rule: MarginRule) -> list[str]:
    notes, topology = [rule_note(rule)], start.topology
    grid, units = topology.grid, topology.grid.units
    # A slack's set-point says nothing of what it gave.
    before_mw = intact.state.unit_p_mw if intact.converged else units.p_mw
    if (lost_mw := before_mw[intact.topology.unit_on & ~topology.unit_on].sum()) != 0:
        who = "The slack makes" if rule.flow.balance == "slack" else "The other units make"
        notes.append(f"{who} up the {lost_mw:,.1f} MW of the units that are lost.")
    if len(new := np.flatnonzero(start.slack & ~units.is_slack)):
        notes.append(
            f"With no slack in its island, {listed(map(grid.unit_label, new))} acts as one."
        )
    if len(topology.reference) > 1:
        notes.append(
            f"The grid has {len(topology.reference)} islands; the first to collapse counts."
        )
    return notes


def _collapse_notes(margin: Margin) -> list[str]:
    notes, grid = [], margin.topology.grid
    if margin.curve.kind == "limit-induced":
        last = margin.curve.switches[-1]
        who = (
            f"bus {grid.nodes.name[last.node]}"
            if last.device is None
            else grid.device_label(last.device)
        )
        notes.append(f"The voltage collapses at once when {who} {last.event}.")
    if margin.searches:
        found = {round(one.ray.curve.loading, 2) for one in margin.searches if one.ray}
        notes.append(
            f"The search is local: its {len(margin.searches)} starts led to "
            f"{counted(len(found), 'point')}. The closest has the least Euclidean distance; the "
            "margin is the sum of its growth, which another direction can undercut."
        )
    return notes


def _margin_warnings(margin: Margin, units: pd.DataFrame) -> list[str]:
    grid, found = margin.topology.grid, []
    if margin.mw < 0:
        found.append("The power flow has no solution at the present load: the margin is negative.")
    if margin.doubt:
        found.append(_sentence(margin.doubt))
    beyond = np.flatnonzero(units["collapse_p_mw"].to_numpy() > grid.units.max_p_mw + 1e-6)
    if len(beyond := beyond[grid.units.is_source[beyond]]):
        found.append(
            f"{listed(map(grid.unit_label, beyond), 4)}: output passes max_p_mw before the "
            "collapse, so this pickup could not use the whole margin."
        )
    if grid.loads.vary_with_voltage and (base := margin.tracer.base) is not None:
        now_mw, then_mw = (
            point.topology.demand_at(point.state.vm_pu).real.sum()
            for point in (base, margin.curve.collapse)
        )
        if abs(then_mw - now_mw - margin.mw) > 0.01 * abs(margin.mw):
            found.append(
                f"The margin counts demand at 1 pu. Since loads vary with the voltage, the power "
                f"drawn changes by {then_mw - now_mw:+,.1f} MW up to the collapse."
            )
    lead = int(margin.growth_mva.real.argmax())
    if margin.searches and abs(ratio := margin.growth.one_mw[lead].imag) > _MOST_MVAR_PER_MW:
        found.append(
            f"The closest direction is led by {grid.load_label(lead)}, which draws {ratio:,.0f} "
            "Mvar for each MW. Its reactive power makes the margin look small in MW."
        )
    return found


def _outage_warnings(table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    kinds = (
        ("No margin was found after", table["status"] != "solved"),
        ("The power flow has no solution at the present load after", table["margin_mw"] < 0),
        ("Load is left with no supply, and out of the margin, after", table["unsupplied_mw"] != 0),
    )
    return [f"{text} {listed(table['id'][rows])}." for text, rows in kinds if rows.any()]
