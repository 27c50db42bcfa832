"""The reactive margins of some buses, intact and after each outage of a list."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from gridils.arrays import Mask
from gridils.errors import bad_input, listed
from gridils.findings import Check, check_table
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.remarks import flow_basis
from gridils.security.left_out import ListFindings
from gridils.solvers.executor import Executor, Failure
from gridils.stability.remarks import grid_warnings, reactive_limits_note, start_warnings
from gridils.stability.tripped import flow_after, outages_after
from gridils.stability.voltage.growth import MarginRule
from gridils.stability.voltage.qv import NO_SUPPLY, QvCurve, QvTracer

_MOST_CURVES = 1_000_000
_HIGH_PU = 1.1
_SHOWN = list(QvCurve._fields[:6])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QvFindings(ListFindings):
    tripped: tuple[str, ...]
    #: The least reactive margin, at which bus, and after which outage of the list, if any.
    margin_mvar: float = math.nan
    weakest_bus: str = ""
    outage: str = ""
    buses: pd.DataFrame
    #: Each outage with each bus, the least margin first.
    contingencies: pd.DataFrame
    #: Of each bus, intact and after its worst outage.
    curve: pd.DataFrame
    #: The rules of the power flow, in words.
    rules: str


def study_qv(
    grid: Grid,
    trip: Outage,
    rule: MarginRule,
    chosen: Mask,
    outages: Sequence[tuple[str, Outage]],
    executor: Executor,
    tell: Callable[[str], None],
) -> QvFindings:
    intact_flow, flow = flow_after(grid, rule.flow, trip)
    start, buses = flow.base, np.flatnonzero(chosen & grid.buses.in_service)
    outages, notes = outages_after(grid, trip, outages)
    states = [("", Outage()), *outages]
    if not 0 < len(states) * len(buses) <= _MOST_CURVES:
        fault = f"it makes {len(states) * len(buses):,} curves"
        raise bad_input("--qv", fault, f"Name buses in service, for up to {_MOST_CURVES:,} curves")
    pairs = list(product(range(len(states)), range(len(buses))))
    context = QvTracer(flow.grid, rule, buses), [outage for _, outage in states]
    rows, checks = [tuple[object, ...]()] * len(pairs), dict[str, Check]()
    intact, worst = dict[int, QvCurve](), dict[int, tuple[float, int, QvCurve]]()
    for done, (at, answer) in enumerate(executor.run(_curve, context, pairs), 1):
        tell(f"QV curves: {done:,} of {len(pairs):,}")
        curve = QvCurve("failed", reason=answer.message) if isinstance(answer, Failure) else answer
        (state, bus), rows[at] = pairs[at], curve[: len(_SHOWN)]
        for check in curve.checks:
            checks[check.name] = max(checks.get(check.name, check), check, key=_error)
        if not state:
            intact[bus] = curve
        elif (curve.margin_mvar, state) < worst.get(bus, (math.inf, 0))[:2]:
            worst[bus] = curve.margin_mvar, state, curve

    labels = [", ".join(outage.labels(grid)) for _, outage in states]
    names = [grid.bus_name(bus) for bus in buses]
    every = pd.DataFrame(
        [
            (states[s][0], labels[s], names[b], *row)
            for (s, b), row in zip(pairs, rows, strict=True)
        ],
        columns=["id", "outage", "bus", *_SHOWN],
    )
    table = every[: len(buses)].drop(columns=["id", "outage"]).rename(columns={"bus": "name"})
    table.index = pd.Index(grid.buses.index[buses], name="index")
    if outages:
        table["worst_outage"] = [
            labels[worst[b][1]] if b in worst else "" for b in range(len(buses))
        ]
        table["worst_margin_mvar"] = [worst.get(b, (math.nan,))[0] for b in range(len(buses))]
    drawn = [(bus, "", curve) for bus, curve in sorted(intact.items())]
    drawn += [(bus, labels[state], curve) for bus, (_, state, curve) in sorted(worst.items())]
    ranked = every.sort_values("margin_mvar", kind="stable", na_position="first")
    findings = QvFindings(
        status="solved",
        network=grid.name,
        warnings=(
            *grid_warnings(start.topology),
            *start_warnings(intact_flow.base, start, grid),
            *_warnings(every),
        ),
        notes=(_note(rule), *notes),
        checks=check_table(checks.values()),
        tripped=tuple(trip.labels(grid)),
        buses=table,
        contingencies=ranked[ranked["id"] != ""].reset_index(drop=True),
        curve=pd.DataFrame(
            [(names[bus], label, *point) for bus, label, one in drawn for point in one.points.T],
            columns=["bus", "outage", "vm_pu", "q_mvar"],
        ),
        rules=flow_basis(rule.flow, grid),
    )
    if (solved := ranked[ranked["status"] == "solved"]).empty:
        return replace(
            findings, status=intact[0].status, reason=f"At bus {names[0]}, {intact[0].reason}."
        )
    least = solved.iloc[0]
    return replace(
        findings,
        margin_mvar=float(least["margin_mvar"]),
        weakest_bus=least["bus"],
        outage=least["outage"],
    )


def _curve(context: tuple[QvTracer, list[Outage]], pair: tuple[int, int]) -> QvCurve:
    tracer, outages = context
    return tracer.curve(outages[pair[0]], pair[1])


def _error(check: Check) -> float:
    return check.worst_error


def _note(rule: MarginRule) -> str:
    return (
        "Each margin is of reactive load at that bus alone, with all active power as it is. "
        f"{reactive_limits_note(rule.flow)} "
        "No limit on flow or voltage ends a curve."
    )


def _warnings(every: pd.DataFrame) -> list[str]:
    places = "bus " + every["bus"] + every["id"].map(lambda name: f" after {name}" if name else "")
    dead = every["reason"] == NO_SUPPLY
    kinds = (
        ("No margin was found, and it may be the least, at", (every["status"] != "solved") & ~dead),
        ("There is no supply, and so no margin, at", dead),
        ("The power flow has no solution unless Mvar are injected at", every["margin_mvar"] < 0),
        (
            f"The collapse lies elsewhere, and the support would take over {_HIGH_PU:g} pu, at",
            (every["margin_mvar"] < 0) & (every["collapse_vm_pu"] > _HIGH_PU),
        ),
    )
    return [f"{text} {listed(places[rows], 4)}." for text, rows in kinds if rows.any()]
