"""A summary of a net and everything wrong with it, without solving."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from gridils.errors import InputError, Problem, listed
from gridils.findings import Findings
from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import apply_outage
from gridils.market.book import Book
from gridils.market.contracts import Menu
from gridils.market.penalties import penalty_cautions

_T = TypeVar("_T")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckFindings(Findings):
    bus_count: int
    #: This and the rest count what is in service. They are NaN or None if the net has errors.
    load_mw: float = np.nan
    capacity_mw: float = np.nan
    branch_count: int | None = None
    unit_count: int | None = None
    island_count: int | None = None
    #: An `error` stops a study; a `warning` does not.
    problems: pd.DataFrame


def check_network(net: pandapowerNet) -> CheckFindings:
    errors: list[Problem] = []
    cautions: list[Problem] = []

    def tried(step: Callable[[], _T], faults: list[Problem]) -> _T | None:
        try:
            return step()
        except InputError as error:
            faults += error.problems
            return None

    if not isinstance(net, pandapowerNet):
        compile_grid(net)
    totals = {}
    if (grid := tried(lambda: compile_grid(net), errors)) is not None:
        book, units, branches = Book(net, grid), grid.units, grid.branches
        tried(lambda: book.penalties, errors)
        tried(lambda: book.sheddable_mw, errors)
        cautions += [*grid.cautions, *_grid_cautions(grid)]
        if not errors:
            cautions += penalty_cautions(book.loads, grid.loads.p_mw, None)
        # Bad costs, contracts and bids stop only the studies that use them.
        tried(lambda: book.energy, cautions)
        if not errors:
            tried(lambda: book.contracts(Menu.of(None, None)), cautions)
        tried(lambda: book.bids, cautions)
        topology = apply_outage(grid, Outage())
        generating = units.in_service & ~np.isin(units.table, ("xward", "dcline"))
        wired = np.flatnonzero(branches.in_service & (branches.table != "xward"))
        totals = {
            "load_mw": float(grid.loads.p_mw.sum()),
            "capacity_mw": float(np.maximum(units.max_p_mw[generating], 0).sum()),
            "branch_count": len(set(map(branches.id, wired))),
            "unit_count": int(generating.sum()),
            "island_count": len(set(topology.island[grid.buses.node[grid.buses.in_service]])),
        }
    rows = [
        (severity, problem.place, problem.fault, problem.mend)
        for severity, problems in (("error", errors), ("warning", cautions))
        for problem in problems
    ]
    return CheckFindings(
        status="bad_input" if errors else "solved",
        reason=" ".join(map(str, errors)),
        network=str(net.get("name") or "network"),
        bus_count=len(net["bus"]),
        problems=pd.DataFrame(rows, columns=["severity", "place", "fault", "mend"]),
        **totals,  # type: ignore[arg-type]
    )


def _grid_cautions(grid: Grid) -> list[Problem]:
    topology, buses, units, nodes = apply_outage(grid, Outage()), grid.buses, grid.units, grid.nodes
    unsupplied = buses.in_service & ~topology.island_has_source[topology.island[buses.node]]
    outside = (units.vm_pu > nodes.max_vm_pu[units.node]) | (
        units.vm_pu < nodes.min_vm_pu[units.node]
    )
    unrated = grid.branches.in_service & np.isinf(grid.branches.limit_mva).all(axis=0)
    unrated &= grid.branches.monitored
    found = [
        (
            [f"bus {buses.name[row]}" for row in np.flatnonzero(unsupplied)],
            "no source reaches it, so any load there is shed whole",
            "Connect it, or take it out of service",
        ),
        (
            list(map(grid.unit_label, np.flatnonzero(outside & units.in_service))),
            "its voltage set-point is outside the limits of its bus",
            "Correct vm_pu or the limits",
        ),
        (
            list(
                map(grid.branch_label, np.flatnonzero(unrated & (grid.branches.table != "xward")))
            ),
            "it has no rating, so its flow is not limited",
            "Give rating_mva with --branches if it has one",
        ),
    ]
    cautions = [Problem(listed(places), fault, mend) for places, fault, mend in found if places]
    short_mw = topology.demand_mva.real.sum() - units.max_p_mw[topology.unit_on].sum()
    if short_mw > 0:
        fault = f"demand exceeds all generation by {short_mw:,.6g} MW before any outage"
        cautions.append(Problem("network", fault, "Check max_p_mw and the loads"))
    return cautions
