"""The grid after `--trip`, and the outages that can still follow."""

from collections.abc import Sequence

from gridils.errors import listed
from gridils.grid.events import after_events
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow


def flow_after(grid: Grid, rules: FlowRules, trip: Outage) -> tuple[PowerFlow, PowerFlow]:
    """That of the grid as given, and one whose intact state is the state after `trip`."""
    flow = PowerFlow(grid, rules)
    return flow, flow if trip == Outage() else PowerFlow(grid_after(flow.solve(trip)), rules)


def outages_after(
    grid: Grid, trip: Outage, outages: Sequence[tuple[str, Outage]]
) -> tuple[list[tuple[str, Outage]], list[str]]:
    """Those that do not overlap `trip`, and a note on the others."""
    grid, kept, overlapping = after_events(grid, trip.events), [], []
    for name, outage in outages:
        if _can_follow(grid, trip, outage):
            kept.append((name, outage))
        else:
            overlapping.append(name)
    note = f"Outages left out, as they are tripped already: {listed(overlapping)}."
    return kept, [note] if overlapping else []


def _can_follow(grid: Grid, first: Outage, outage: Outage) -> bool:
    if set(first.units) & set(outage.units) or set(first.shunts) & set(outage.shunts):
        return False
    return not first.branches or bool(((first + outage).circuit_share(grid) >= 0).all())
