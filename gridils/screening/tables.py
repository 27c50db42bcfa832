"""The tables of a screening."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.grid.events import after_events
from gridils.grid.model import Grid, Loads
from gridils.grid.outage import Outage
from gridils.grid.tables import branch_columns, element_index
from gridils.grid.topology import apply_outage
from gridils.screening.categories import category_table
from gridils.screening.costing import NOT_NEEDED, Cost
from gridils.screening.load_loss import LoadLoss
from gridils.screening.records import Outcome
from gridils.screening.remedies import price_table, remedy_table
from gridils.screening.screener import Screener
from gridils.screening.sequences import SecondOutages
from gridils.security.contingency import Contingency
from gridils.security.probabilities import HOURS_PER_YEAR
from gridils.security.violations import VIOLATION_COLUMNS, Violation

# How many outages and branches each table of loadings holds.
_MOST_MAPPED = 25
_SEVERITY = {"failed": 0, "diverged": 1, "islanded": 2, "violated": 2, "secure": 3}
_CONTINGENCY_TYPES = {
    "id": object,
    "elements": object,
    "status": object,
    "reason": object,
    "shed_status": object,
    "shed_mw": float,
    "cost_per_h": float,
    "lsmp": float,
    "lsmp_bus": object,
    "binding_limit": object,
    "shed_reason": object,
    "unpriced_mw": float,
    "max_loading_percent": float,
    "max_loading_branch": object,
    "min_vm_pu": float,
    "min_vm_bus": object,
    "max_vm_pu": float,
    "max_vm_bus": object,
    "new_violations": int,
    "worsened_violations": int,
    "cut_off_load_mw": float,
    "cut_off_generation_mw": float,
    "unmet_mw": float,
    "surplus_mw": float,
    "probability": float,
    "devices_moved": int,
    "devices_hunting": int,
    "devices_out_of_band": int,
    "consequential_mw": float,
    "non_consequential_mw": float,
    "category": object,
    "solver": object,
    "converged": bool,
    "prices_kept": bool,
}
_ADJUSTMENT_COLUMNS = (
    *("id", "elements", "status", "reason", "moved_mw"),
    *("consequential_mw", "non_consequential_mw", "cost_per_h", "binding_limit"),
)

_Row = tuple[Contingency, Outcome, Cost]


@dataclass(frozen=True)
class Screened:
    """The three sequences run in step. `base` is the cost before any contingency."""

    grid: Grid
    screener: Screener | None
    contingencies: Sequence[Contingency]
    outcomes: Sequence[Outcome]
    costs: Sequence[Cost]
    base: Cost
    #: What demand with no penalty counts as in the ranking.
    unpriced_per_mwh: float = 0.0
    #: The loads before any is shed, if the grid has less.
    loads: Loads | None = None
    #: For N-1-1: the first outages, and what follows their adjustments.
    firsts: Sequence[Contingency] = ()
    seconds: SecondOutages | None = None
    #: Whether loads are shed in whole feeders.
    in_feeders: bool = False
    #: Whether contracts and bids are called.
    with_calls: bool = False

    def rows(self) -> Iterator[_Row]:
        return zip(self.contingencies, self.outcomes, self.costs, strict=True)


def screening_tables(screened: Screened) -> dict[str, Any]:
    """The tables and totals, by their names in the result."""
    grid, screener = screened.grid, screened.screener
    ranked = sorted(screened.rows(), key=lambda row: _rank(row, screened.unpriced_per_mwh))
    adjustments = screened.seconds.adjustments if screened.seconds else ()
    loss = LoadLoss(replace(grid, loads=screened.loads or grid.loads), adjustments)
    table = _contingency_table(grid, ranked, loss)
    if screened.in_feeders:
        bounds = [
            0.0 if cost.status == NOT_NEEDED.status else cost.bound_per_h for *_, cost in ranked
        ]
        table["bound_per_h"], table["feeders"] = bounds, [cost.feeders for *_, cost in ranked]
    if screened.with_calls:
        table["called_mw"] = [cost.called_mw for *_, cost in ranked]
    hours = table["probability"] * HOURS_PER_YEAR
    table["eens_mwh_per_year"] = hours * (table["shed_mw"] - np.nan_to_num(screened.base.shed_mw))
    base_per_h = np.nan_to_num(screened.base.cost_per_h)
    table["expected_cost_per_year"] = hours * (table["cost_per_h"] - base_per_h)
    violations, existing = [], []
    if screener is not None:
        describe = partial(_described, screener, _bus_ids(grid))
        violations = [
            (c.id, *describe(violation, changed))
            for c, found, _ in ranked
            for changed in [after_events(grid, c.outage.events) if c.outage.reshapes else None]
            for violation in found.violations
        ]
        existing = [describe(violation) for violation in screener.base.violations]
    loads = grid.loads
    shedding = [
        (c.id, loads.id(row), grid.bus_name(loads.bus[row]), mw, per_h)
        for c, _, cost in ranked
        for row, mw, per_h in cost.loads
    ]
    columns = [*VIOLATION_COLUMNS, "element_id"]
    costs = [(contingency.id, cost) for contingency, _, cost in ranked]
    return {
        "eens_mwh_per_year": float(table["eens_mwh_per_year"].sum(min_count=1)),
        "expected_cost_per_year": float(table["expected_cost_per_year"].sum(min_count=1)),
        "contingencies": table,
        "existing_violations": pd.DataFrame(existing, columns=columns).drop(
            columns=["before", "change"]
        ),
        "violations": pd.DataFrame(violations, columns=["contingency", *columns]),
        "shedding": pd.DataFrame(
            shedding, columns=["contingency", "load", "bus", "shed_mw", "penalty_per_h"]
        ),
        "buses": _bus_table(screened, ranked),
        "branches": _branch_table(screened, ranked),
        **_loading_tables(screened, ranked),
        "categories": category_table(table),
        "adjustments": _adjustment_table(screened, loss),
        "remedies": remedy_table(grid, costs),
        "prices": price_table(grid, costs),
    }


def _bus_ids(grid: Grid) -> dict[int, str]:
    """By node, the bus that gives it its name."""
    buses, names = grid.buses, grid.nodes.name
    nodes = reversed(list(enumerate(buses.node.tolist())))
    return {node: buses.id(row) for row, node in nodes if buses.name[row] == names[node]}


def _described(
    screener: Screener, bus_ids: dict[int, str], violation: Violation, grid: Grid | None = None
) -> tuple[Any, ...]:
    """With the id of its element; blank for an interface, or a node that is no bus."""
    kind, element, *rest = screener.judge.monitor.describe(violation, grid)
    if kind in ("voltage", "voltage deviation"):
        return kind, element, *rest, bus_ids.get(violation.row, "")
    return kind, element, *rest, "" if kind == "interface" else element.partition(" ")[0]


def _adjustment_table(screened: Screened, loss: LoadLoss) -> pd.DataFrame:
    adjustments = screened.seconds.adjustments if screened.seconds else ()
    rows = [
        (
            *(first.id, first.elements(screened.grid), cost.status, cost.reason, moved_mw),
            *(*loss.of_shedding(first.outage, cost), cost.cost_per_h, cost.binding_limit),
        )
        for first, (cost, moved_mw, *_) in zip(screened.firsts, adjustments, strict=True)
    ]
    return pd.DataFrame(rows, columns=list(_ADJUSTMENT_COLUMNS))


def _rank(row: _Row, unpriced_per_mwh: float) -> tuple[float, ...]:
    """Outages with no known cure first, then by cost, then by how badly the power flow ends."""
    _, found, cost = row
    sizes = cost.cost_per_h + cost.unpriced_mw * unpriced_per_mwh, cost.shed_mw
    known = [0.0 if math.isnan(size) else float(f"{size:.6g}") for size in sizes]
    return (
        cost.status not in ("infeasible", "failed"),
        -known[0],
        -known[1],
        _SEVERITY[found.status],
        -found.unsupplied_load_mw,
        -round(found.max_loading_percent or 0, 3),
    )


def _contingency_table(grid: Grid, ranked: list[_Row], loss: LoadLoss) -> pd.DataFrame:
    def node_name(node: int | None, outage: Outage) -> str:
        if node is None:
            return ""
        after = after_events(grid, outage.events) if node >= len(grid.nodes) else grid
        return after.nodes.name[node]

    rows = [
        (
            contingency.id,
            contingency.elements(grid),
            found.status,
            found.reason,
            cost.status,
            cost.shed_mw,
            cost.cost_per_h,
            cost.lsmp,
            node_name(cost.lsmp_node, contingency.outage),
            cost.binding_limit,
            cost.reason,
            cost.unpriced_mw,
            found.max_loading_percent,
            "" if found.max_loading_branch is None else grid.branch_label(found.max_loading_branch),
            found.min_vm_pu,
            node_name(found.min_vm_node, contingency.outage),
            found.max_vm_pu,
            node_name(found.max_vm_node, contingency.outage),
            sum(violation.change == "new" for violation in found.violations),
            sum(violation.change == "worsened" for violation in found.violations),
            found.cut_off_load_mw,
            found.cut_off_generation_mw,
            found.unmet_mw,
            found.surplus_mw,
            contingency.probability,
            found.devices_moved,
            found.devices_hunting,
            found.devices_out_of_band,
            *loss.of(contingency, found, cost),
            contingency.category,
            cost.solver,
            found.converged,
            cost.prices is not None,
        )
        for contingency, found, cost in ranked
    ]
    index = pd.RangeIndex(1, len(rows) + 1, name="rank")
    return pd.DataFrame(rows, index, list(_CONTINGENCY_TYPES)).astype(_CONTINGENCY_TYPES)


def _bus_table(screened: Screened, ranked: list[_Row]) -> pd.DataFrame:
    grid, buses = screened.grid, screened.grid.buses

    def by_bus(cost: Cost) -> Floats:
        """MW and penalties."""
        totals = np.zeros((2, len(buses)))
        for row, *amounts in cost.loads:
            totals[:, grid.loads.bus[row]] += amounts
        return totals

    base, costed = by_bus(screened.base), screened.base.status != "skipped"
    expected, risky = np.zeros_like(base), False
    worst_mw, worst = (
        np.full(len(buses), 0.0 if costed else np.nan),
        np.full(len(buses), "", object),
    )
    unit_rank = np.full(len(buses), np.nan)
    for rank, (contingency, _, cost) in enumerate(ranked, start=1):
        np.fmin.at(unit_rank, grid.units.bus[list(contingency.outage.units)], rank)
        counts = not math.isnan(contingency.probability * cost.shed_mw)
        risky |= counts
        if cost.status == "solved" and (cost.loads or screened.base.loads):
            totals = by_bus(cost)
            worse = totals[0] > worst_mw + 1e-6
            worst_mw[worse], worst[worse] = totals[0, worse], contingency.id
            if counts:
                expected += contingency.probability * HOURS_PER_YEAR * (totals - base)
    expected *= 1 if risky else np.nan
    screener, no_voltage = screened.screener, np.full(len(grid.nodes), np.nan)
    columns = {
        "name": buses.name,
        "vm_pu": (screener.flow.base.state.vm_pu if screener else no_voltage)[buses.node],
        "worst_shed_mw": worst_mw,
        "worst_contingency": worst,
        "eens_mwh_per_year": expected[0],
        "expected_penalty_per_year": expected[1],
        "unit_outage_rank": unit_rank,
        "x": buses.position[0],
        "y": buses.position[1],
    }
    return pd.DataFrame(columns, index=pd.Index(buses.index, name="index"))


def _branch_table(screened: Screened, ranked: list[_Row]) -> pd.DataFrame:
    grid, screener = screened.grid, screened.screener
    outage_rank = np.full(len(grid.branches), np.nan)
    for rank, (contingency, _, _) in reversed(list(enumerate(ranked, start=1))):
        outage_rank[list(contingency.outage.branches)] = rank
    rated = np.isfinite(grid.branches.rating_mva).any(axis=0)
    columns = {
        **branch_columns(apply_outage(grid, Outage())),
        "loading_percent": np.where(
            rated, screener.solve(Outage())[1] if screener else np.nan, np.nan
        ),
        "outage_rank": outage_rank,
    }
    return pd.DataFrame(columns, index=element_index(grid.branches))


def _loading_tables(screened: Screened, ranked: list[_Row]) -> dict[str, pd.DataFrame]:
    solved = [row for row in ranked if row[1].converged]
    heaviest = sorted(solved, key=lambda row: -round(row[1].max_loading_percent or 0, 3))
    solver: Any = screened.seconds or screened.screener
    outages = {one.id: one for rows in (solved, heaviest) for one, *_ in rows[:_MOST_MAPPED]}
    percent = {key: solver.loading_percent(one) for key, one in outages.items()}
    return {
        name: _loading_table(
            screened.grid, {one.id: percent[one.id] for one, *_ in rows[:_MOST_MAPPED]}
        )
        for name, rows in (("loadings", solved), ("heaviest_loadings", heaviest))
    }


def _loading_table(grid: Grid, by_outage: dict[str, Floats]) -> pd.DataFrame:
    rows = []
    if by_outage:
        peak = np.nan_to_num(np.array(list(by_outage.values()))).max(axis=0)
        shown = [row for row in np.argsort(-peak, kind="stable")[:_MOST_MAPPED] if peak[row] > 0]
        rows = [
            (outage, grid.branch_label(row), percent[row])
            for outage, percent in by_outage.items()
            for row in shown
        ]
    return pd.DataFrame(rows, columns=["contingency", "branch", "loading_percent"])
