"""Mends an hour's voltages: by its targets, by more units, by MW, or else not at all."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.scheduling.ac.cuts import Cut, linear_cuts, unloading_cut
from gridils.scheduling.ac.point import INTACT, HourFlows, HourPoint
from gridils.scheduling.ac.stress import MARGIN
from gridils.scheduling.ac.tuning import StepProgram, tuned, worst_of

STEPS = 6
# Voltages wait while a state's flows are further out than this, since MW will move them too.
_FAR_FLOW = 0.05
# A state that is further out would draw the targets from the rest, so it must promise a cure:
# that share of its shortfall, with targets moving so far.
_FAR_VOLTAGE, _CURE, _WHOLE_RANGE_PU = 0.15, 0.8, 0.1
_NEAR_RANGE_PU = 0.005
_MOST_PASSES, _MOST_STARTED, _MOST_TRIES = 6, 3, 2
# Units stay if they take this share off the shortfall.
_WORTH_UNITS = 0.15
# MW are moved for a voltage only if this share of the units' reach is enough.
_SHARE_OF_REACH = 0.3


@dataclass
class VoltageMender:
    #: By row of the grid's units: roughly what an hour's run costs; infinite if it cannot start.
    start_cost: Floats
    #: By state: how often MW were moved for its voltages. None if the schedule is final.
    tries: Counter[int] | None
    #: The states whose voltages are left to the next schedule.
    left_to_mw: set[int] = field(default_factory=set)
    put_off: set[int] = field(default_factory=set)
    #: For those that have no solution.
    unloading: dict[int, Cut] = field(default_factory=dict)

    @property
    def waits(self) -> bool:
        """Whether the intact grid is left to the next schedule, and so all else too."""
        return INTACT in self.left_to_mw | self.put_off

    def troubled(self, point: HourPoint) -> list[int]:
        return [at for at in self._mended(point) if point.lacks_mvar(at)]

    def _mended(self, point: HourPoint) -> list[int]:
        waiting = self.tries is not None
        return [
            at
            for at in point.in_scope
            if at not in self.left_to_mw | self.put_off
            and not (waiting and _waits_for_mw(point, at))
        ]

    def mend(self, point: HourPoint) -> HourPoint:
        for state in self.troubled(point):
            if state not in point.states:
                continue
            if point.states[state] is None:
                point = self._solvable(point, state)
            elif state != INTACT and _is_far(point, state) and not self._is_curable(point, state):
                self._give_way(point, state)
        for _ in range(_MOST_PASSES):
            point = tuned(point, set(self._mended(point)), STEPS)
            while self.troubled(point) and (found := self._with_units(point)):
                point = found
            if not (troubled := self.troubled(point)):
                break
            most = max(map(point.shortfall, troubled))
            worst = [at for at in troubled if point.shortfall(at) >= most / 2]
            for state in [INTACT] if INTACT in troubled else worst:
                self._give_way(point, state)
            if self.waits:
                break
        return point

    def _is_curable(self, point: HourPoint, state: int) -> bool:
        program = StepProgram(point, [INTACT, state], self.start_cost)
        return bool(program.step(_WHOLE_RANGE_PU).promised >= _CURE * program.shortfall)

    def _with_units(self, point: HourPoint) -> HourPoint | None:
        states = set(self._mended(point))
        watched = sorted(worst_of(point, states) | {INTACT})
        idle = ~point.grid.units.in_service & np.isfinite(self.start_cost)
        if point.intact is None or not idle.any():
            return None
        program = StepProgram(point, watched, self.start_cost)
        step = program.step(_NEAR_RANGE_PU)
        if not step.started.any() or step.promised < _WORTH_UNITS * program.shortfall:
            return None
        chosen = np.zeros(len(idle), dtype=bool)
        chosen[np.argsort(-step.started, kind="stable")[:_MOST_STARTED]] = True
        flows = _started(point.flows, chosen & (step.started > 0.6 * step.started.max()))
        trial = tuned(HourPoint(flows, point.scope, watched), set(watched), STEPS)
        if trial.shortfall_of(watched) > (1 - _WORTH_UNITS) * point.shortfall_of(watched):
            return None
        trial.add(point.states)
        return trial

    def _solvable(self, point: HourPoint, state: int) -> HourPoint:
        """With the cheapest unit that gives the state a solution, if only without Mvar limits."""
        rows = np.flatnonzero(~point.grid.units.in_service & np.isfinite(self.start_cost))
        rows = rows[np.argsort(self.start_cost[rows], kind="stable")]
        if not self._is_left_to_mw(point, state):
            _, first = np.unique(point.grid.units.node[rows], return_index=True)
            for row in rows[np.sort(first)]:
                flows = _started(point.flows, np.arange(len(point.grid.units)) == row)
                if (trial := HourPoint(flows, point.scope, [state])).states.get(state):
                    trial.add(point.states)
                    return trial
            point.scope.give_up(state, None, ())
        return point

    def _give_way(self, point: HourPoint, state: int) -> None:
        if self._is_left_to_mw(point, state):
            return
        if self.tries is not None and not self.tries[state] and not _is_far(point, state):
            # The next schedule may bring it within reach.
            self.tries[state] += 1
            self.put_off.add(state)
        else:
            point.scope.give_up(state, point.states[state], point.reactive_faults(state).tolist())

    def _is_left_to_mw(self, point: HourPoint, state: int) -> bool:
        if self.tries is None or self.tries[state] >= _MOST_TRIES:
            return False
        if point.states[state] is None:
            if (cut := unloading_cut(point, state)) is None:
                return False
            self.unloading[state] = cut
        else:
            bounds = point.reactive_faults(state)
            cuts = linear_cuts(point, state, bounds, MARGIN) if len(bounds) else []
            if not cuts or any(each.lacking_mw > _SHARE_OF_REACH * each.reach_mw for each in cuts):
                return False
        self.tries[state] += 1
        self.left_to_mw.add(state)
        return True


def _waits_for_mw(point: HourPoint, state: int) -> bool:
    if (stress := point.states[state]) is None or state == INTACT:
        return False
    if stress.solution.sharing.unmet_mw > _FAR_FLOW * point.grid.base_mva:
        return not stress.solution.split
    return bool((point.broken(state) & ~stress.is_reactive & (stress.excess > _FAR_FLOW)).any())


def _is_far(point: HourPoint, state: int) -> bool:
    stress = point.states[state]
    far = stress is None or (stress.excess[point.reactive_faults(state)] > _FAR_VOLTAGE).any()
    return bool(far) or point.collapses(state)


def _started(flows: HourFlows, chosen: Mask) -> HourFlows:
    units = flows.grid.units
    p_mw = np.where(chosen, np.maximum(units.min_p_mw, 0), units.p_mw)
    return flows.after(in_service=units.in_service | chosen, p_mw=p_mw).balanced()
