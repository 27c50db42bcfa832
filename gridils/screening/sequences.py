"""N-1-1: a first outage, the optimal adjustment, and then a second outage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gridils.arrays import Floats
from gridils.errors import bad_input
from gridils.grid.model import Grid, Loads
from gridils.grid.outage import Outage
from gridils.io.limits import MOST_SEQUENCED_OUTAGES, check_count
from gridils.powerflow.rebase import grid_after
from gridils.powerflow.state import State
from gridils.screening.costing import NOT_NEEDED, Cost, Coster, cost_of
from gridils.screening.records import Outcome
from gridils.screening.screener import NoBaseCase, Screener, screener_for
from gridils.security.contingency import Contingency
from gridils.security.grid_at_state import grid_at, with_devices_at_rest, with_units_stopped
from gridils.security.limits import voltages_before_pu
from gridils.security.pairs import joint_probability
from gridils.shedding.feasibility_certificates import needs_no_shedding, serves_all_load
from gridils.shedding.solve import solve_case
from gridils.shedding.study import SheddingStudy


@dataclass(frozen=True, kw_only=True)
class Sequel(Contingency):
    """Its `outage` is both together."""

    #: The position of the first among the single outages, and that outage.
    first: int
    earlier: Outage
    second: Outage

    def elements(self, grid: Grid) -> str:
        return ", then ".join(", ".join(one.labels(grid)) for one in (self.earlier, self.second))


def sequels(grid: Grid, singles: Sequence[Contingency]) -> list[Contingency]:
    """Every ordered pair. The two orders share the probability of the pair equally."""
    mend = (
        "Use n-2, which filters its pairs, or screen with --trip for each first outage of interest"
    )
    check_count(len(singles), MOST_SEQUENCED_OUTAGES, "outages to pair", grid.name, mend)
    found: list[Contingency] = []
    for at, one in enumerate(singles):
        circuits = int(grid.branches.circuits[one.outage.branches[0]]) if one.outage.branches else 1
        found += [
            Sequel(
                f"{one.id} then {other.id}",
                one.outage + other.outage,
                joint_probability(one, other, circuits) / (1 if other is one else 2),
                first=at,
                earlier=one.outage,
                second=other.outage,
            )
            for other in singles
            if other is not one or circuits > 1
        ]
    if not found:
        raise bad_input("contingencies", "the net has no second outage", "Use n-1")
    return found


class Adjustment(NamedTuple):
    """What is done after a first outage. The state is empty unless `cost` is solved."""

    cost: Cost
    #: How far the units are moved from their outputs in the power flow, up and down together.
    moved_mw: float = math.nan
    #: Voltages, angles, outputs, reactive outputs and device positions.
    state: Sequence[Sequence[float]] = ()
    stops: Sequence[int] = ()

    def shed_mw(self, grid: Grid) -> Floats:
        """By load, with what is called of contracts and bids."""
        shed_mw = np.zeros(len(grid.loads))
        for row, mw, _ in self.cost.loads:
            shed_mw[row] = mw
        for row, mw in self.cost.calls:
            shed_mw[row] += mw
        return shed_mw

    def to_dict(self) -> dict[str, Any]:
        return self.cost.to_dict() | dict(zip(self._fields[1:], self[1:], strict=True))

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Adjustment":
        own = {name: values.pop(name) for name in cls._fields[1:]}
        return cls(Cost.from_dict(values), **own)


@dataclass(frozen=True)
class Adjuster:
    """There is time before the second outage, so units move freely and normal limits hold."""

    study: SheddingStudy
    trip: Outage
    screener: Screener

    @classmethod
    def of(cls, study: SheddingStudy, trip: Outage, screener: Screener) -> "Adjuster":
        free = replace(study.with_free_units(), vm_before_pu=None)
        return cls(free.after_events(trip), trip, screener)

    def adjust(self, first: Contingency) -> Adjustment:
        flow, study = self.screener.flow.solve(first.outage), self.study
        # Where the outage alone leaves all in order, any change would be arbitrary.
        is_whole = (self.screener.grid.loads.p_mw == study.grid.loads.p_mw).all()
        if is_whole and not study.settings.costs and serves_all_load(study, flow, emergency=False):
            return Adjustment(NOT_NEEDED, 0.0)
        answer = solve_case(study.case(self.trip + first.outage))
        if answer.optimum is None or (dispatch := answer.optimum.dispatch) is None:
            return Adjustment(cost_of(answer))
        case, state = answer.optimum.case, dispatch.state
        moves = (case.grid.units.table != "dcline") & (case.topology.unit_on | case.stopped)
        values = state.vm_pu, state.va_rad, state.unit_p_mw, dispatch.unit_q_mvar, case.position
        moved_mw = np.abs(state.unit_p_mw - flow.state.unit_p_mw)[moves].sum()
        return Adjustment(
            cost_of(answer)._replace(prices=None),
            float(moved_mw) if flow.converged else math.nan,
            [each.tolist() for each in values],
            case.stops,
        )


class _Adjusted(NamedTuple):
    first: int
    screener: Screener | NoBaseCase
    coster: Coster | None


@dataclass
class SecondOutages:
    """Screens and costs a `Sequel` from the state that its first outage was adjusted to."""

    screener: Screener
    #: Before any is shed.
    loads: Loads
    adjustments: Sequence[Adjustment]
    #: That of the intact grid; None if nothing is to be shed.
    coster: Coster | None = None
    # Sequels come grouped by their first outage.
    _last: _Adjusted | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": None}

    def screen(self, sequel: Sequel) -> Outcome:
        screener = self._adjusted(sequel).screener
        if isinstance(screener, NoBaseCase):
            return Outcome(sequel.id, "diverged", f"before the second outage, {screener.reason}")
        return screener.screen(Contingency(sequel.id, sequel.second))

    def loading_percent(self, sequel: Sequel) -> Floats:
        screener = self._adjusted(sequel).screener
        assert isinstance(screener, Screener)
        return screener.loading_percent(Contingency(sequel.id, sequel.second))

    def cost(self, sequel: Sequel) -> Cost:
        coster = self._adjusted(sequel).coster
        assert coster is not None
        return coster.cost(Contingency(sequel.id, sequel.second))

    def cost_of_secure(self, sequel: Sequel) -> Cost:
        coster, intact = self._adjusted(sequel).coster, self.coster
        assert coster is not None
        assert intact is not None
        # Where nothing ties the state to the adjusted one, any that serves all load will do.
        is_free = intact.study.settings.redispatch == "full" and intact.study.vm_before_pu is None
        others = intact.certifying_flows if is_free and coster.certifying_flows else []
        if needs_no_shedding(intact.study, others, sequel.outage):
            return NOT_NEEDED
        return coster.cost_of_secure(Contingency(sequel.id, sequel.second))

    def _adjusted(self, sequel: Sequel) -> _Adjusted:
        if (last := self._last) is None or last.first != sequel.first:
            adjustment, rules = self.adjustments[sequel.first], self.screener.rules
            grid = grid_after(self.screener.flow.solve(sequel.earlier))
            if adjustment.state:
                grid = with_devices_at_rest(self._at(grid, adjustment), rules)
            screener = screener_for(grid, rules)
            coster = self.coster and _coster(self.coster, sequel.earlier, adjustment, screener)
            self._last = last = _Adjusted(sequel.first, screener, coster)
        return last

    def _at(self, grid: Grid, adjustment: Adjustment) -> Grid:
        vm_pu, va_rad, p_mw, q_mvar, position = map(np.array, adjustment.state)
        grid = replace(grid, loads=self.loads)
        grid = grid_at(grid, State(vm_pu, va_rad, p_mw), q_mvar, adjustment.shed_mw(grid), position)
        return with_units_stopped(grid, np.isin(np.arange(len(p_mw)), adjustment.stops))


def _coster(
    intact: Coster, first: Outage, adjustment: Adjustment, screener: Screener | NoBaseCase
) -> Coster:
    """What was shed or stopped stays off, and the rule of redispatch counts from the new state."""
    study, flows = intact.study, []
    if isinstance(screener, Screener):
        base = screener.flow.base
        study = replace(study, grid=study.grid.at_positions(base.topology.grid.devices.position))
        study = study.starting_from(base.state.unit_p_mw)
        if study.vm_before_pu is not None:
            study = replace(study, vm_before_pu=voltages_before_pu(base))
        if adjustment.cost.serves_all_load and not (study.settings.costs or adjustment.stops):
            flows = [screener.flow]
    shed_mw = np.clip(adjustment.shed_mw(study.grid), study.min_shed_mw, study.max_shed_mw)
    trip = intact.trip + first + Outage(units=tuple(adjustment.stops))
    return Coster(replace(study, min_shed_mw=shed_mw), trip, intact.intact, flows)
