"""What an outage may do beyond tripping branches, units and shunts.

An event turns a `Grid` into another with the same rows, so it needs no net and no compiling.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.grid.switching import with_points, with_switches
from gridils.grid.weights import finite_weights

#: A field of `Grid`.
Family = Literal["branches", "units", "loads", "shunts"]


@dataclass(frozen=True)
class Event(ABC):
    #: How results name it; blank for a part of something that has a label of its own.
    label: str
    rows: tuple[int, ...]
    #: Whether it may add nodes, or join some that were apart.
    reshapes: ClassVar[bool] = True

    @abstractmethod
    def apply(self, grid: Grid) -> Grid: ...


@dataclass(frozen=True)
class Switching(Event):
    closed: bool

    def apply(self, grid: Grid) -> Grid:
        return with_switches(grid, self.rows, self.closed)


@dataclass(frozen=True)
class LoadTrip(Event):
    """Each load goes to a dead node of its own, so that every study counts it as cut off."""

    def apply(self, grid: Grid) -> Grid:
        loads, rows, node = grid.loads, list(self.rows), grid.loads.node.copy()
        nodes = with_points(grid.nodes, node[rows], [f"inside {loads.id(row)}" for row in rows])
        node[rows] = np.arange(len(grid.nodes), len(nodes))
        return replace(grid, nodes=nodes, loads=replace(loads, node=node))


@dataclass(frozen=True)
class Closing(Event):
    """Puts rows in service, as the net describes them."""

    family: Family

    def apply(self, grid: Grid) -> Grid:
        elements, rows = getattr(grid, self.family), list(self.rows)
        values = {name: getattr(elements, name).copy() for name in elements.standby}
        for name, value in values.items():
            value[..., rows] = elements.standby[name][..., rows]
        # A star point is out of service with its transformer.
        in_service = grid.nodes.in_service.copy()
        in_service[elements.node[..., rows]] = True
        nodes = replace(grid.nodes, in_service=in_service)
        return replace(grid, nodes=nodes, **{self.family: replace(elements, **values)})


class Share(NamedTuple):
    """Units or loads that together make up a part of a change."""

    family: Family
    rows: tuple[int, ...]
    weight: float


@dataclass(frozen=True)
class Change(Event):
    """Of the total of some loads, units or shunts. Each takes a part in proportion to its size."""

    reshapes: ClassVar[bool] = False
    family: Family
    amount: float
    measure: Literal["MW", "Mvar", "%"]
    #: Whether the amount is added to the present value, or takes its place.
    adds: bool
    made_up_by: tuple[Share, ...] = ()
    #: Whether the rows trip besides, so that only those who make up for them are to move.
    trips: bool = False

    def apply(self, grid: Grid) -> Grid:
        rows, before = list(self.rows), self.values(grid)
        after, changed = self.changed(before), grid
        if self.family == "shunts":
            admittance_pu = grid.shunts.admittance_pu.copy()
            admittance_pu.imag[rows] = after / grid.base_mva
            return replace(grid, shunts=replace(grid.shunts, admittance_pu=admittance_pu))
        if self.measure == "Mvar":
            return _with_loads(grid, rows, grid.loads.p_mw[rows], after)
        if not self.trips and self.family == "units":
            changed = _with_outputs_held(grid, rows, _within_room(grid, rows, after))
        elif not self.trips:
            # A percentage also scales a load that is purely reactive.
            q_mvar = self.changed(grid.loads.q_mvar[rows]) if self.measure == "%" else None
            changed = _with_loads(grid, rows, after, q_mvar)
        deficit_mw, moved_mvar = float((before - after).sum()), None
        if self.family == "loads":
            deficit_mw = -deficit_mw
            left_mvar = 0 if self.trips else changed.loads.q_mvar[rows]
            moved_mvar = float((grid.loads.q_mvar[rows] - left_mvar).sum())
        for share in self.made_up_by:
            part = share.weight / sum(each.weight for each in self.made_up_by)
            q_part = None if moved_mvar is None else part * moved_mvar
            changed = _made_up(changed, share, part * deficit_mw, q_part)
        return changed

    def values(self, grid: Grid) -> Floats:
        """What the rows have of the quantity that changes."""
        rows = list(self.rows)
        if self.family == "shunts":
            return grid.shunts.admittance_pu.imag[rows] * grid.base_mva
        if self.family == "units":
            return grid.units.p_mw[rows]
        return (grid.loads.q_mvar if self.measure == "Mvar" else grid.loads.p_mw)[rows]

    def changed(self, values: Floats) -> Floats:
        if self.measure == "%":
            return values * (1 + self.amount / 100 if self.adds else self.amount / 100)
        return _spread(values, self.amount if self.adds else self.amount - values.sum())


def after_events(grid: Grid, events: tuple[Event, ...], unit_p_mw: Floats | None = None) -> Grid:
    """The grid after those of `events` that it has not been through already.

    A unit's change counts from `unit_p_mw`, the outputs before any event, or else its set-point.
    """
    done = len(grid.events) if events[: len(grid.events)] == grid.events else 0
    if done == len(events):
        return grid
    if unit_p_mw is not None and not done:
        grid = replace(grid, units=replace(grid.units, p_mw=unit_p_mw))
    for event in events[done:]:
        grid = event.apply(grid)
    return replace(grid, events=events)


def _spread(values: Floats, added: float) -> Floats:
    sizes = np.abs(values) if values.any() else np.ones(len(values))
    spread: Floats = values + added * sizes / sizes.sum()
    return spread


def _made_up(grid: Grid, share: Share, deficit_mw: float, moved_mvar: float | None) -> Grid:
    """No unit passes a limit and no load goes below zero: the rest falls to the rule of balance."""
    rows, units, loads = list(share.rows), grid.units, grid.loads
    if share.family == "loads":
        before_mw = loads.p_mw[rows]
        p_mw = np.maximum(_spread(before_mw, -deficit_mw), np.minimum(before_mw, 0))
        q_mvar = None if moved_mvar is None else _spread(loads.q_mvar[rows], moved_mvar)
        return _with_loads(grid, rows, p_mw, q_mvar)
    p_mw = units.p_mw.copy()
    least_mw, most_mw = np.minimum(units.min_p_mw, p_mw), np.maximum(units.max_p_mw, p_mw)
    p_mw[rows] = np.clip(_spread(p_mw[rows], deficit_mw), least_mw[rows], most_mw[rows])
    return replace(grid, units=replace(units, p_mw=p_mw))


def _with_loads(grid: Grid, rows: list[int], p_mw: Floats, q_mvar: Floats | None) -> Grid:
    """Without `q_mvar` they keep their power factor."""
    loads = grid.loads
    active, reactive = loads.p_mw.copy(), loads.q_mvar.copy()
    grown = np.divide(p_mw, active[rows], out=np.ones(len(rows)), where=active[rows] != 0)
    active[rows], reactive[rows] = p_mw, reactive[rows] * grown if q_mvar is None else q_mvar
    return replace(grid, loads=replace(loads, p_mw=active, q_mvar=reactive))


def most_after_change_mw(grid: Grid, rows: list[int]) -> Floats:
    """A unit with no range has no stated maximum, so a change may give it any output."""
    units = grid.units
    most_mw = np.where(units.min_p_mw == units.max_p_mw, np.inf, units.max_p_mw)
    return np.maximum(most_mw, units.p_mw)[rows]


def _within_room(grid: Grid, rows: list[int], after_mw: Floats) -> Floats:
    """What would take one of the units past its maximum goes to the others, by their room."""
    room_mw = most_after_change_mw(grid, rows) - after_mw
    excess_mw, weight = -room_mw.clip(max=0).sum(), room_mw.clip(min=0)
    if not 0 < excess_mw <= weight.sum() + 1e-9 or not weight.any():
        return after_mw
    weight = finite_weights(weight)
    moved: Floats = after_mw + room_mw.clip(max=0) + excess_mw * weight / weight.sum()
    return moved


def _with_outputs_held(grid: Grid, rows: list[int], after_mw: Floats) -> Grid:
    """Their limits move too, so that neither the balance nor a redispatch undoes the change."""
    units = grid.units
    p_mw, least_mw, most_mw = units.p_mw.copy(), units.min_p_mw.copy(), units.max_p_mw.copy()
    for row, mw in zip(rows, after_mw.tolist(), strict=True):
        if least_mw[row] == most_mw[row]:
            least_mw[row] = most_mw[row] = mw
        elif mw <= p_mw[row]:
            least_mw[row], most_mw[row] = min(least_mw[row], mw), min(most_mw[row], mw)
        else:
            least_mw[row], most_mw[row] = mw, max(most_mw[row], mw)
        p_mw[row] = mw
    return replace(grid, units=replace(units, p_mw=p_mw, min_p_mw=least_mw, max_p_mw=most_mw))
