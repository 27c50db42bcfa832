"""The largest transfer between two parts of a grid, intact and after each outage of a list."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.findings import check_table
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.options.choices import ShiftKind
from gridils.powerflow.remarks import flow_basis
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import intact_flow
from gridils.security.left_out import ListFindings
from gridils.security.rules import NETWORK_KINDS, Rules
from gridils.security.unmonitored import Unmonitored
from gridils.solvers.executor import Executor, Failure
from gridils.stability.remarks import grid_warnings, start_warnings
from gridils.stability.transfer import tables
from gridils.stability.transfer.search import StateLimit, Stop, Transfer
from gridils.stability.transfer.shift import Region, compile_shift, export_mw
from gridils.stability.tripped import flow_after, outages_after
from gridils.stability.voltage.growth import MarginRule


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransferFindings(ListFindings):
    source: str
    sink: str
    tripped: tuple[str, ...]
    #: How much more than now can be sent, with every outage of the list; and with none.
    transfer_mw: float = math.nan
    intact_transfer_mw: float = math.nan
    #: What stops it: `thermal`, `voltage`, `voltage deviation`, `interface`, `angle`, `collapse`
    #: or `generation`; where; and after which outage, if any.
    limit: str = ""
    element: str = ""
    outage: str = ""
    #: What leaves the source on AC branches, now and at the limit, before any outage.
    export_mw: float = math.nan
    export_at_limit_mw: float = math.nan
    #: The intact grid and each outage, the least transfer first.
    limits: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: pd.DataFrame = field(default_factory=pd.DataFrame)
    loads: pd.DataFrame = field(default_factory=pd.DataFrame)
    curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The rules of the power flow and of the verdict, in words.
    rules: str = ""


def study_transfer(
    grid: Grid,
    trip: Outage,
    rule: MarginRule,
    ends: tuple[Region, Region],
    kind: ShiftKind,
    outages: Sequence[tuple[str, Outage]],
    executor: Executor,
    tell: Callable[[str], None],
) -> TransferFindings:
    (source, sink), rules = ends, replace(rule.flow, checked=NETWORK_KINDS)
    flow_before, flow = flow_after(grid, rules, trip)
    start = flow.base
    outages, notes = outages_after(grid, trip, outages)
    blank = TransferFindings(
        status="infeasible",
        network=grid.name,
        source=source.name,
        sink=sink.name,
        tripped=tuple(trip.labels(grid)),
        warnings=(
            *grid_warnings(start.topology, ("rating", "voltage_limit", "output_limit")),
            *start_warnings(flow_before.base, start, grid),
        ),
        notes=(_shift_note(rule, kind), *notes),
        rules=f"{flow_basis(rules, grid)}; {rules.limits_basis}",
    )
    if not start.converged or start.under_the_nose:
        reason = start.reason or "the grid is past the point of collapse"
        if (
            rules.slack_q_limit
            and intact_flow(flow.grid, replace(rules, slack_q_limit=False)).converged
        ):
            reason += ". It has a solution with --no-slack-q-limit"
        return replace(blank, reason=f"With no transfer, {reason}.")
    transfer = Transfer(flow, rules, compile_shift(start, source, sink, kind, rule))
    intact = transfer.intact()
    if intact.stop.limit == "failed":
        return replace(blank, status="failed", reason=f"On the way, {intact.stop.reason}.")
    if not intact.stop.limit:
        reason = f"No limit was met up to {intact.stop.transfer_mw:,.0f} MW."
        return replace(blank, reason=reason)

    found = [intact] * (len(outages) + 1)
    context = transfer, intact.stop.transfer_mw
    answers = executor.run(_after, context, [outage for _, outage in outages])
    for done, (at, answer) in enumerate(answers, 1):
        tell(f"transfer limits: {done:,} of {len(outages):,} outages")
        if isinstance(answer, Failure):
            found[at + 1] = StateLimit(Stop(0.0, "failed", reason=answer.message))
        else:
            found[at + 1] = answer
    states = [("", Outage()), *outages]
    first = min(
        (at for at, one in enumerate(found) if one.stop.limit not in ("", "failed")),
        key=lambda at: found[at].stop.transfer_mw,
    )
    stop, outage = found[first].stop, states[first][1]
    before, after = (transfer.state(stop.transfer_mw, one)[0] for one in (Outage(), outage))
    limits = tables.limit_table(grid, states, found)
    warnings = [
        *blank.warnings,
        *_limit_warnings(start, before, after, rules, limits["outage"][first]),
        *_state_warnings(limits),
        *_shortfall_warnings(transfer, stop.transfer_mw, outages, found[1:]),
    ]
    return replace(
        blank,
        status="solved",
        warnings=tuple(dict.fromkeys(warnings)),
        checks=check_table(check for one in found for check in one.checks),
        transfer_mw=stop.transfer_mw,
        intact_transfer_mw=intact.stop.transfer_mw,
        limit=stop.limit,
        element=stop.element,
        outage=limits["outage"][first],
        export_mw=export_mw(start, source),
        export_at_limit_mw=export_mw(before, source),
        limits=limits.reset_index(drop=True),
        units=tables.unit_table(start, before, transfer.shift),
        loads=tables.load_table(start, before, transfer.shift),
        curve=tables.curve_table(transfer, stop, outage, limits["outage"][first]),
    )


def _after(context: tuple[Transfer, float], outage: Outage) -> StateLimit:
    transfer, up_to_mw = context
    return transfer.after(outage, up_to_mw)


def _shift_note(rule: MarginRule, kind: ShiftKind) -> str:
    share = "their pickup_share" if rule.pickup == "given" else "their room"
    sink = "those of the sink fall likewise"
    if kind == "load":
        sink = "the sink's loads grow by one factor"
    return (
        f"The units of the source rise in proportion to {share}, and {sink}. The slack's reactive "
        f"limits {'apply' if rule.flow.q_limits and rule.flow.slack_q_limit else 'do not apply'}. "
        "Nothing is redispatched after an outage, and no reliability margin is taken off."
    )


def _limit_warnings(
    start: Solution, before: Solution, after: Solution, rules: Rules, outage: str
) -> list[str]:
    """On the states at the limit, before and after the outage that sets it."""
    grid, units, warnings = before.topology.grid, before.topology.grid.units, []
    rated = grid.branches.in_service & np.isfinite(grid.branches.limit_mva).any(axis=0)
    if not rated.any():
        warnings.append("No branch has a rating that is checked, so no thermal limit can stop it.")
    p_mw = before.state.unit_p_mw
    beyond_mw = np.maximum(p_mw - units.max_p_mw, units.min_p_mw - p_mw) * before.slack
    row = int(beyond_mw.argmax())
    if min(beyond_mw[row], abs(p_mw[row] - start.state.unit_p_mw[row])) > 1e-3 * grid.base_mva:
        warnings.append(
            f"At the limit the slack {grid.unit_label(row)}, which takes the change in losses, is "
            f"{beyond_mw[row]:,.1f} MW beyond its range."
        )
    unmonitored = Unmonitored(grid, rules)
    unmonitored.see(before)
    if after.converged:
        unmonitored.see(after, outage)
    return [*warnings, *unmonitored.warnings()]


def _shortfall_warnings(
    transfer: Transfer,
    transfer_mw: float,
    outages: Sequence[tuple[str, Outage]],
    found: Sequence[StateLimit],
) -> list[str]:
    """The network's limits stop a transfer; a lack of generation after an outage does not."""
    unmet_mw = {
        name: transfer.state(transfer_mw, outage)[0].sharing.unmet_mw
        for (name, outage), one in zip(outages, found, strict=True)
        if one.stop.limit != "failed" and (outage.units or outage.events or one.splits)
    }
    short = sorted(((mw, name) for name, mw in unmet_mw.items() if mw > 1e-3), reverse=True)
    if not short:
        return []
    places = listed((f"{mw:,.1f} MW after {name}" for mw, name in short), 4)
    return [
        f"At the limit the units cannot make up what an outage takes: they lack {places}. The "
        "slack gives that beyond its maximum, so a secure transfer may be lower."
    ]


def _state_warnings(limits: pd.DataFrame) -> list[str]:
    warnings, outages = [], limits[limits["id"] != ""]
    if existing := limits["existing"][0]:
        warnings.append(f"With no transfer, the intact grid already has {existing}.")
    if len(broken := outages[outages["existing"] != ""]):
        warnings.append(
            f"With no transfer, limits are already broken after {counted(len(broken), 'outage')}: "
            f"{listed(broken['id'], 4)}. See the column existing of limits."
        )
    if warnings:
        warnings[-1] += " Such a limit stops the transfer only once the transfer has worsened it."
    for text, rows in (
        ("No answer was found, and the limit may be lower, after", outages["limit"] == "failed"),
        ("The grid splits, and only what stays energised is judged, after", outages["splits"]),
    ):
        if rows.any():
            warnings.append(f"{text} {listed(outages['id'][rows], 4)}.")
    return warnings
