"""LSMP, cost and shedding against the MW lost at a unit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import pairwise

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints
from gridils.errors import bad_input, listed
from gridils.findings import Check, Findings, Status, check_table
from gridils.grid.outage import Outage
from gridils.grid.outage_texts import parse_trips
from gridils.options.choices import Solver
from gridils.shedding import remarks, tables
from gridils.shedding.attempt import Attempt
from gridils.shedding.curve_positions import PositionPlan
from gridils.shedding.pricing import Pricing
from gridils.shedding.solver_choice import with_solver
from gridils.shedding.study import SheddingCase, SheddingStudy

# Breakpoints are bracketed to this fraction of the unit's output.
_RESOLUTION = 1e-4
_MOST_PROBES = 400
# Voltage and reactive limits come and go often; they count where the price moves this much.
_MATERIAL_PRICE_CHANGE = 0.01
# What each solver may leave above a bound that is about to be left.
_IPOPT_RESIDUE_PU, _BLOCK_RESIDUE_PU = 1e-5, 1e-3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CurveFindings(Findings):
    unit: str
    bus: str
    tripped: tuple[str, ...]
    #: The unit's output before any loss, which is where the curve ends.
    output_mw: float
    points: pd.DataFrame
    breakpoints: pd.DataFrame
    #: The MW shed at each load that is ever shed, at each point.
    shedding: pd.DataFrame
    #: The grid at the largest loss that has a solution, as `shed` gives it.
    buses: pd.DataFrame
    branches: pd.DataFrame
    devices: pd.DataFrame = field(default_factory=pd.DataFrame)


@dataclass(frozen=True)
class _Point:
    lost_mw: float
    status: Status
    reason: str
    checks: list[Check]
    shed_mw: Floats
    cost_per_h: float = np.nan
    lsmp: float = np.nan
    lsmp_is_unique: bool = True
    #: What shapes the curve here: binding limits and loads being shed.
    major: frozenset[str] = frozenset()
    minor: frozenset[str] = frozenset()
    solver: str = ""


class _Sweep:
    """Solves points of the curve, each warm-started from the one before."""

    def __init__(
        self, study: SheddingStudy, outage: Outage, rows: Ints, output_mw: Floats, steps_mw: Floats
    ) -> None:
        self._study, self._outage, self._rows, self._output_mw = study, outage, rows, output_mw
        self._last: Attempt | None = None
        #: The largest loss solved so far, with its prices.
        self.furthest: tuple[float, Attempt, Pricing] | None = None
        self.plan = PositionPlan(self._case, steps_mw)

    def _case(self, lost_mw: float) -> SheddingCase:
        ceiling_mw = np.full(len(self._study.grid.units), np.inf)
        ceiling_mw[self._rows] = self._output_mw * (1 - lost_mw / self._output_mw.sum())
        return self._study.case(self._outage, ceiling_mw)

    def point(self, lost_mw: float) -> _Point:
        grid, rows = self._study.grid, self._rows
        answer = self.plan.solve(lost_mw, self._last)
        case, done = answer.case, answer.optimum
        if done is None or done.dispatch is None:
            broken = frozenset(f"no solution: {lim.name}" for lim in answer.blocking if lim.excess)
            unknown_mw = np.full(len(grid.loads), np.nan)
            return _Point(lost_mw, answer.status, answer.reason, [], unknown_mw, minor=broken)
        self._last, pricing, node = done, Pricing(done), grid.units.node[rows[0]]
        if self.furthest is None or lost_mw > self.furthest[0]:
            self.furthest = lost_mw, done, pricing
        shed_mw, offers = done.dispatch.shed_mw, self._study.load_offers
        limits = [
            limit
            for limit in pricing.binding
            if limit.side != "held" and not (limit.kind == "output" and limit.row in rows)
        ]
        minor = {lim.name for lim in limits if "voltage" in lim.kind or "output" in lim.kind}
        major = {lim.name for lim in limits} - minor
        # However little is shed, it counts once it sets the price.
        residue_pu = _BLOCK_RESIDUE_PU if done.solution.waypoints else _IPOPT_RESIDUE_PU
        off_zero = done.solution.x - done.program.lower > residue_pu
        off_zero |= ~pricing.optimum.bound_side[0]
        columns = done.program.variables
        shedding = np.flatnonzero(off_zero[columns["shed"]])
        passed = off_zero[columns["shed_past_step"]]
        major |= {f"shedding of {grid.load_label(row)}" for row in shedding}
        major |= {
            f"penalty step at {mw:g} MW of {grid.load_label(row)}"
            for row, mw in zip(offers.step_row[passed], offers.step_mw[passed], strict=True)
        }
        major |= {f"stop of {grid.unit_label(row)}" for row in case.stops}
        major |= {
            f"{grid.device_label(row)} at {case.position[row]:.4g}"
            for row in np.flatnonzero(self.plan.changing)
        }
        return _Point(
            lost_mw=lost_mw,
            status="solved",
            reason="",
            checks=answer.checks,
            shed_mw=shed_mw,
            cost_per_h=done.dispatch.cost_per_h,
            lsmp=float(pricing.lsmp[node]),
            lsmp_is_unique=bool(pricing.nodal.unique[node] and case.topology.live[node]),
            major=frozenset(major),
            minor=frozenset(minor),
            solver=answer.solver,
        )


def find_curve(
    study: SheddingStudy, outage: Outage, unit: str, point_count: int, solver: Solver = "auto"
) -> CurveFindings:
    """The unit stays connected, with its reactive range, while its output is taken away."""
    study = study.after_events(outage)
    study = with_solver(study, solver, point_count)
    grid, start = study.grid, study.case(outage)
    lost = parse_trips(grid, [unit], "--unit")
    rows = np.array(lost.units, dtype=np.int64)
    place = f"--unit '{unit}'"
    if not len(rows) or (grid.units.table[rows] == "dcline").any():
        raise bad_input(place, "this is not a generating unit", "Write gen:INDEX or gen@BUS")
    if not start.topology.unit_on[rows].all():
        raise bad_input(
            place, "it is tripped or reaches no load", "Pick another unit, or change --trip"
        )
    given_mw = grid.units.p_mw if outage.events else study.before.unit_p_mw
    output_mw = np.maximum(np.minimum(given_mw, study.max_p_mw)[rows], 0)
    total_mw = float(output_mw.sum())
    if total_mw <= 0:
        raise bad_input(place, "it has no output to lose", "Give it a p_mw, or pick another unit")

    steps_mw = np.linspace(0, total_mw, point_count)
    sweep = _Sweep(study, outage, rows, output_mw, steps_mw)
    points = [sweep.point(float(mw)) for mw in steps_mw]
    # A point that sits on a breakpoint belongs to neither side; stepping off it settles that.
    width_mw = _RESOLUTION * total_mw
    ends = [
        point if point.lsmp_is_unique else sweep.point(point.lost_mw + side * 2 * width_mw)
        for point, side in ((points[0], 1), (points[-1], -1))
    ]
    brackets = _brackets([ends[0], *points[1:-1], ends[1]], sweep.point, width_mw)
    solved = [point for point in points if point.status == "solved"]
    doubts = [*sweep.plan.warnings, *_curve_warnings(points, brackets, width_mw)]
    shown = {point.lost_mw: point for pair in brackets for point in pair}
    shown |= {point.lost_mw: point for point in points}
    points = [shown[lost_mw] for lost_mw in sorted(shown)]
    case, dispatch, pricing = start, tables.no_dispatch(start), None
    warnings, notes = remarks.study_remarks(study)
    if sweep.furthest is not None:
        _, done, pricing = sweep.furthest
        case, dispatch = done.case, done.dispatch or dispatch
        doubts += remarks.limit_warnings(done, pricing)
        notes += [*sweep.plan.notes, *remarks.load_notes(done)]
    warnings += [*remarks.stop_warnings(case), *remarks.island_warnings(case), *doubts]
    return CurveFindings(
        status="solved" if solved else points[0].status,
        reason="" if solved else f"No point has a solution. With nothing lost: {points[0].reason}",
        network=grid.name,
        warnings=tuple(warnings),
        notes=(
            *remarks.island_notes(case),
            *notes,
            "The unit keeps its reactive range along the curve; a trip removes that too.",
        ),
        checks=check_table(check for point in points for check in point.checks),
        unit=listed(lost.labels(grid)),
        bus=grid.bus_name(grid.units.bus[rows[0]]),
        tripped=tuple(outage.labels(grid)),
        output_mw=total_mw,
        points=_point_table(points),
        breakpoints=_breakpoint_table(brackets),
        shedding=_shedding_table(study, points),
        buses=tables.bus_table(case, dispatch, pricing),
        branches=tables.branch_table(case, dispatch),
        devices=tables.device_table(case, dispatch),
    )


def _differ(left: _Point, right: _Point) -> bool:
    if left.status != "solved" or right.status != "solved":
        return left.status != right.status
    jump = abs(right.lsmp - left.lsmp) > _MATERIAL_PRICE_CHANGE * max(
        abs(left.lsmp), abs(right.lsmp)
    )
    on_a_kink = not (left.lsmp_is_unique and right.lsmp_is_unique)
    return left.major != right.major or (jump and (on_a_kink or left.minor != right.minor))


def _brackets(
    points: list[_Point], solve: Callable[[float], _Point], width_mw: float
) -> list[tuple[_Point, _Point]]:
    """Bisect wherever two neighbours differ, the largest change of price first."""
    queue: list[tuple[float, float, _Point, _Point]] = []

    def consider(left: _Point, right: _Point) -> None:
        if _differ(left, right):
            change = np.nan_to_num(abs(right.lsmp - left.lsmp), nan=np.inf)
            heappush(queue, (-float(change), left.lost_mw, left, right))

    for pair in pairwise(points):
        consider(*pair)
    found, probes = [], 0
    while queue:
        *_, left, right = heappop(queue)
        if right.lost_mw - left.lost_mw <= width_mw or probes == _MOST_PROBES:
            found.append((left, right))
            continue
        middle, probes = solve((left.lost_mw + right.lost_mw) / 2), probes + 1
        consider(left, middle)
        consider(middle, right)

    # A probe that lands on a breakpoint splits it in two.
    merged: list[tuple[_Point, _Point]] = []
    for left, right in sorted(found, key=lambda pair: pair[0].lost_mw):
        if merged and right.lost_mw - merged[-1][1].lost_mw <= 3 * width_mw:
            left = merged.pop()[0]
        merged.append((left, right))
    return [pair for pair in merged if _differ(*pair)]


def _located_mw(left: _Point, right: _Point) -> float:
    """Where the two tangents of the cost meet, which is exact for the DC model."""
    rise = right.lsmp - left.lsmp
    if abs(rise) > _MATERIAL_PRICE_CHANGE * max(abs(left.lsmp), abs(right.lsmp)):
        width_mw = right.lost_mw - left.lost_mw
        along_mw = (right.lsmp * width_mw - (right.cost_per_h - left.cost_per_h)) / rise
        return left.lost_mw + float(np.clip(along_mw, 0, width_mw))
    return (left.lost_mw + right.lost_mw) / 2


def _curve_warnings(
    points: list[_Point], brackets: list[tuple[_Point, _Point]], width_mw: float
) -> list[str]:
    warnings = []
    for status, words in (("infeasible", "have no solution"), ("failed", "defeated the solver")):
        if bad := [point for point in points if point.status == status]:
            warnings.append(
                f"{len(bad)} of the {len(points)} even steps {words}. "
                f"At {bad[0].lost_mw:,.6g} MW lost: {bad[0].reason}"
            )
    if wide := sum(right.lost_mw - left.lost_mw > 10 * width_mw for left, right in brackets):
        warnings.append(
            f"{wide} breakpoints with small changes of price are located only roughly; "
            "within_mw gives the margin of each."
        )
    return warnings


def _point_table(points: list[_Point]) -> pd.DataFrame:
    return pd.DataFrame(
        [
            (p.lost_mw, p.lsmp, p.cost_per_h, p.shed_mw.sum(), p.status, p.lsmp_is_unique, p.solver)
            for p in points
        ],
        columns=["lost_mw", "lsmp", "cost_per_h", "shed_mw", "status", "lsmp_is_unique", "solver"],
    )


def _breakpoint_table(brackets: list[tuple[_Point, _Point]]) -> pd.DataFrame:
    def only_in(one: _Point, other: _Point) -> str:
        if one.status == "failed":
            return "solver failure"
        if one.status == "solved" != other.status:
            return ""
        return listed(sorted(one.major - other.major) + sorted(one.minor - other.minor), 4)

    rows = [
        (
            _located_mw(left, right),
            right.lost_mw - left.lost_mw,
            left.lsmp,
            right.lsmp,
            only_in(right, left),
            only_in(left, right),
        )
        for left, right in brackets
    ]
    columns = ["lost_mw", "within_mw", "lsmp_before", "lsmp_after", "enters", "leaves"]
    return pd.DataFrame(rows, columns=columns)


def _shedding_table(study: SheddingStudy, points: list[_Point]) -> pd.DataFrame:
    grid, loads = study.grid, study.grid.loads
    shed = np.flatnonzero((np.array([point.shed_mw for point in points]) > 0).any(axis=0))
    rows = [
        (point.lost_mw, loads.id(row), grid.bus_name(loads.bus[row]), point.shed_mw[row])
        for point in points
        for row in shed
    ]
    return pd.DataFrame(rows, columns=["lost_mw", "load", "bus", "shed_mw"]).astype(
        {"lost_mw": float, "shed_mw": float}
    )
