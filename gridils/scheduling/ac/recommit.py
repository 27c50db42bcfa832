"""Schedules the forecast day again, under what its hours have been found to need in AC."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.ac.cuts import CAPACITY
from gridils.scheduling.ac.hour_state import rows_of
from gridils.scheduling.ac.point import INTACT
from gridils.scheduling.ac.review import HourRecord
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.matrices.day import Day
from gridils.scheduling.matrices.simplex import SolverError
from gridils.scheduling.model import rules
from gridils.scheduling.model.ac_limits import AcLimits
from gridils.scheduling.model.case import DayDispatch, ScheduleCase, ScheduleSwitches
from gridils.scheduling.model.plan import NoCommitmentError, SchedulePlan
from gridils.scheduling.search import tasks
from gridils.scheduling.search.joint import Joint, can_search_switches
from gridils.solvers.deadline import Deadline

# A limit is worth this many times the dearest unit's price, per MW.
_LIMIT_PRICE_FACTOR = 1000
_NODES, _QUICK_SIZE = 20, 1500
_MET_MW = 1e-5
# Keeps the cap on shedding and slacks from binding where they cannot be less.
_HARM_ROOM_MW = 1e-2
# A state is given up when its limits cannot be met in so many rounds.
_MOST_FAILED_ROUNDS = 2


class Recommitter:
    """It takes from the records the limits that no schedule can meet."""

    def __init__(
        self, study: ScheduleStudy, first: SchedulePlan, names: dict[int, str], gap: float
    ) -> None:
        self._study, self._names, self._gap, self.plan = study, names, gap, first
        self._allowed_mw = _with_room(harm_mw(first.dispatches[0]))
        self._failed_rounds: Counter[tuple[int, int]] = Counter()
        self._searched_cost = -np.inf
        self._keys: list[tuple[int, int, int]] = []

    def solve(self, records: list[HourRecord], must: Mask, keeps: bool, deadline: Deadline) -> None:
        """If it `keeps`, units are only added, unless a limit needs one to stop."""
        on = self.plan.on
        while True:
            case = self._case(records, must)
            needed = case.ac.must_run  # type: ignore[union-attr]
            same = self._dispatched(case, on) if keeps and not (needed & ~on).any() else None
            same = same if same and self._is_clean(same) else None
            if same and same.objective <= self._searched_cost + self._gap * abs(same.objective):
                self.plan = same
                return
            if not same and not self._eased(records, *self._relaxed(case)):
                continue
            found = None
            if keeps:
                found = self._searched(self._case(records, must | on), deadline)
            if not same and not (found and self._is_clean(found)):
                found = self._searched(case, deadline)
            if same and not (found and found.objective < same.objective * (1 - self._gap / 2)):
                found = same
            if found is None:
                raise NoCommitmentError
            day = found.dispatches[0]
            if self._eased(records, day.ac_excess_mw, harm_mw(day)):
                self.plan, self._searched_cost = found, found.objective
                return

    def with_losses_alone(self, first: SchedulePlan, deadline: Deadline) -> SchedulePlan | None:
        """The first plan, with the present losses and any unit that they need."""
        limits, case = self.plan.case.ac, self.plan.case
        if limits is None:
            return first
        rows = ("hour", "by_node", "by_output", "by_on", "most_mw", "labels")
        bare = replace(limits, **{name: getattr(limits, name)[:0] for name in rows})
        bare = replace(bare, must_run=first.on, allowed_harm_mw=np.full(case.hours, np.inf))
        return self._searched(replace(case, ac=bare), deadline)

    def _is_clean(self, plan: SchedulePlan) -> bool:
        day = plan.dispatches[0]
        more_mw = harm_mw(day) - self._allowed_mw
        return bool(np.r_[day.ac_excess_mw, more_mw].max() <= _MET_MW)

    def _eased(self, records: list[HourRecord], excess_mw: Floats, harmed_mw: Floats) -> bool:
        """True if nothing had to give. Else the states that miss by most lose their limits."""
        if (more := harmed_mw > self._allowed_mw + _MET_MW).any():
            self._allowed_mw = np.where(more, _with_room(harmed_mw), self._allowed_mw)
        worst_mw = np.zeros(len(records))
        np.maximum.at(worst_mw, [hour for hour, _, _ in self._keys], excess_mw)
        failing = [
            key
            for key, mw in zip(self._keys, excess_mw, strict=True)
            if mw > max(_MET_MW, worst_mw[key[0]] / 2)
        ]
        self._failed_rounds.update({(hour, state) for hour, state, _ in failing})
        for hour, state, bound in failing:
            record, gives_up = (
                records[hour],
                self._failed_rounds[hour, state] >= _MOST_FAILED_ROUNDS,
            )
            record.settled = False
            if state != INTACT:
                record.cuts = {key: cut for key, cut in record.cuts.items() if key[0] != state}
                record.abandoned |= {state} if gives_up else set()
                continue
            # What fails in the intact grid is not asked for after an outage either.
            record.cuts = {key: cut for key, cut in record.cuts.items() if key[1] != bound}
            if gives_up and bound != CAPACITY:
                record.waived.setdefault(INTACT, set()).add(bound)
        return not (failing or more.any())

    def _case(self, records: list[HourRecord], must: Mask) -> ScheduleCase:
        case, grid = self._study.case, self._study.grid
        assert grid is not None
        units, links = grid.units, grid.links
        thermal, working = rows_of(units, case.units.id), units.in_service[links.sending]
        outputs = np.r_[
            thermal,
            rows_of(units, [*case.plants.id, *case.stores.id]),
            links.sending[working],
            links.receiving[working],
        ]
        self._keys = [(hour, *key) for hour, each in enumerate(records) for key in each.cuts]
        cuts = [cut for each in records for cut in each.cuts.values()]
        by_node = np.array([cut.by_node for cut in cuts]).reshape(-1, len(grid.nodes))
        by_output = np.array([cut.by_output for cut in cuts]).reshape(-1, len(units))
        by_on = np.array([cut.by_on for cut in cuts]).reshape(-1, len(units))
        fixed_mw, always_on = units.p_mw.copy(), units.in_service.copy()
        fixed_mw[outputs], always_on[thermal] = 0, False
        fixed_mw[links.receiving[working]] = -case.links.fixed_loss_mw
        needed = np.array([np.isin(thermal, list(each.needed)) for each in records]).T
        dearest = np.abs(case.units.block_per_mwh).max(initial=10.0)
        limits = AcLimits(
            loss_mw=np.array([each.loss_mw for each in records]).T,
            must_run=must | needed,
            hour=np.array([hour for hour, _, _ in self._keys], dtype=np.int64),
            by_node=by_node,
            by_output=by_output[:, outputs],
            by_on=by_on[:, thermal],
            most_mw=[cut.most_mw for cut in cuts] - by_output @ fixed_mw - by_on @ always_on,
            labels=[
                (cut.kind, cut.element, self._names.get(state, ""))
                for cut, (_, state, _) in zip(cuts, self._keys, strict=True)
            ],
            allowed_harm_mw=self._allowed_mw,
            price_per_mwh=_LIMIT_PRICE_FACTOR * float(dearest),
        )
        return replace(case, ac=limits)

    def _relaxed(self, case: ScheduleCase) -> tuple[Floats, Floats]:
        """What no commitment can meet, whole or not."""
        day = Day(case, case.forecast(), None)
        if not day.solve():
            raise NoCommitmentError
        return day.value("ac_excess"), self._allowed_mw + day.value("more_harm")

    def _searched(self, case: ScheduleCase, deadline: Deadline) -> SchedulePlan | None:
        switched = can_search_switches(case, 1)
        joint = Joint(case, [case.forecast()], switched=switched)
        found = None
        with suppress(NoCommitmentError):
            # A proof under limits that the next round restates is not worth its time.
            for each in joint.candidates(self._gap, deadline, _NODES):
                found = self._dispatched(case, each.on, each.switches[0] if each.switches else None)
                if found and self._is_clean(found) and case.size(1) > _QUICK_SIZE:
                    break
        return found

    def _dispatched(
        self, case: ScheduleCase, on: Mask, switches: ScheduleSwitches | None = None
    ) -> SchedulePlan | None:
        """Without `switches`, those of the last plan are tried first, so that little moves."""
        task = tasks.Task(case.forecast(), rules.with_transitions(case, on), switches=switches)
        found: list[DayDispatch] = []
        if switches is None and case.switch_count:
            try:
                kept = tasks.dispatch(
                    case, replace(task, switches=self.plan.dispatches[0].switches)
                )
            except SolverError:
                kept = None
            found += [kept.dispatch] if kept and kept.dispatch else []
        if not (found and self._is_clean(SchedulePlan(case, [task.scenario], on, found))):
            new = tasks.dispatch(case, task) if switches else tasks.dispatch_closely(case, task)
            found += [new.dispatch] if new and new.dispatch else []
        best = min(found, key=lambda day: day.cost, default=None)
        return SchedulePlan(case, [task.scenario], on, [best]) if best else None


def harm_mw(day: DayDispatch) -> Floats:
    """By hour: what is shed, spilled, lacking or short of reserve."""
    parts = day.shed_mw, np.abs(day.imbalance_mw), day.overgeneration_mw, day.reserve_shortfall_mw
    return np.vstack(parts).sum(axis=0)


def _with_room(harmed_mw: Floats) -> Floats:
    return np.where(harmed_mw > _MET_MW, harmed_mw + _HARM_ROOM_MW, 0.0)
