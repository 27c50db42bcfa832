"""The AC power flow of each state under a plan, and the limits read there."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats
from gridils.grid.model import Grid
from gridils.ilm.limit import OperatingPoint, Reading
from gridils.ilm.stability_limits import Solvability
from gridils.ilm.study import INTACT, IlmStudy
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow

#: A state and a limit, by their positions in the study.
Key = tuple[int, int]
# Summed over all states.
_MOST_KEPT_NODES = 100_000
_MOST_FACTORED_NODES = 500


@dataclass(frozen=True)
class Actions:
    """What is done before any outage, and what more is done after each of some."""

    preventive_mw: Floats
    corrective_mw: dict[int, Floats] = field(default_factory=dict)

    def own_mw(self, state: int) -> Floats:
        if state == INTACT:
            return self.preventive_mw
        return self.corrective_mw.get(state, 0 * self.preventive_mw)

    def by_state(self) -> dict[int, Floats]:
        return {INTACT: self.preventive_mw, **dict(sorted(self.corrective_mw.items()))}

    def total_mw(self, state: int) -> Floats:
        return self.preventive_mw + self.corrective_mw.get(state, 0)

    def distance_mw(self, other: "Actions") -> float:
        """The largest difference in any control of any state."""
        states = {INTACT, *self.corrective_mw, *other.corrective_mw}
        return max(np.abs(self.own_mw(at) - other.own_mw(at)).max(initial=0) for at in states)

    def only(self, states: Iterable[int]) -> "Actions":
        """Without the corrective actions of any other state."""
        kept = set(states) & self.corrective_mw.keys()
        return Actions(self.preventive_mw, {state: self.corrective_mw[state] for state in kept})

    def on_steps(self, study: IlmStudy, outwards: bool) -> "Actions":
        """With each stepped device on its nearest step in each state, or the next on its way."""
        set_points, own = study.controls.set_points, study.controls.is_set_point
        assert set_points is not None
        before_mw, later = self.preventive_mw.copy(), {}
        before_mw[own] = set_points.rounded_mw(before_mw[own], outwards)
        for state, action_mw in self.corrective_mw.items():
            total_mw = self.total_mw(state)
            total_mw[own] = set_points.rounded_mw(total_mw[own], outwards)
            moves = study.controls.is_stepped & (action_mw != 0)
            later[state] = np.where(moves, total_mw - before_mw, action_mw)
        return Actions(before_mw, later)

    def expected_mw(self, study: IlmStudy) -> Floats:
        return np.sum(
            [study.weights[at] * np.abs(mw) for at, mw in self.by_state().items()], axis=0
        )

    def cost_per_h(self, study: IlmStudy) -> float:
        """At the prices that the dispatch counts."""
        costs = (
            study.weights[s] * study.controls.cost_per_h(mw) for s, mw in self.by_state().items()
        )
        return float(sum(cost.sum() for cost in costs))


def acted_grid(study: IlmStudy, action_mw: Floats) -> Grid:
    grid = study.grid
    units, loads = grid.units, grid.loads
    unit_mw, curtailed_mw = study.controls.spread(grid, action_mw)
    q_mvar = loads.q_mvar - curtailed_mw * study.mvar_per_mw
    grid = replace(
        grid,
        units=replace(units, p_mw=units.p_mw + unit_mw),
        loads=replace(loads, p_mw=loads.p_mw - curtailed_mw, q_mvar=q_mvar),
    )
    controls = study.controls
    if controls.set_points is None:
        return grid
    return controls.set_points.applied(grid, action_mw[controls.is_set_point])


def operating_point(
    study: IlmStudy, solution: Solution, before: OperatingPoint | None = None
) -> OperatingPoint | None:
    """None if the power flow has no solution."""
    if not solution.converged:
        return None
    topology, state = solution.topology, solution.state
    found = solution.held, solution, before, study.controls.set_points
    return OperatingPoint(topology, state, study.mvar_per_mw, *found)


class Snapshot:
    """The grid under one set of actions. It solves a state when first asked.

    A state whose actions are those of the `earlier` snapshot takes its answers from there.
    """

    def __init__(
        self, study: IlmStudy, actions: Actions, earlier: "Snapshot | None" = None
    ) -> None:
        self.study, self.actions = study, actions
        self._points: dict[tuple[int, int], OperatingPoint | None] = {}
        self._readings: dict[Key, Reading | None] = {}
        if earlier and np.array_equal(actions.preventive_mw, earlier.actions.preventive_mw):
            self._inherit(earlier)

    @cached_property
    def flow(self) -> PowerFlow:
        """With the preventive actions. It starts from the schedule, whatever was tried before."""
        study, action_mw = self.study, self.actions.preventive_mw
        if not action_mw.any():
            return study.flow
        return study.flow.with_injections(acted_grid(study, action_mw))

    def acting(self, key: Key) -> int:
        """The state whose corrective action a limit sees; the intact one if it sees none."""
        state, limit = key
        return self._acting(state) if self.study.limits[limit].corrective else INTACT

    def point(self, state: int, acting: int) -> OperatingPoint | None:
        if (state, acting) not in self._points:
            self._points[state, acting] = self._solved(state, acting)
        return self._points[state, acting]

    def point_of(self, key: Key) -> OperatingPoint | None:
        return self.point(key[0], self.acting(key))

    def reading(self, key: Key) -> Reading | None:
        if key not in self._readings:
            study, limit = self.study, self.study.limits[key[1]]
            if isinstance(limit, Solvability):
                outage, corrected = study.states[key[0]].outage, self._corrected(self.acting(key))
                reading = limit.read_unsolved(self.flow, outage, corrected, study)
            else:
                point = self.point_of(key)
                reading = limit.read(point) if point else None
            self._readings[key] = reading
        return self._readings[key]

    def quick_reading(
        self, state: int, limits: list[int]
    ) -> tuple[OperatingPoint | None, dict[int, Reading | None]]:
        """A state's point and readings. A large study keeps only those that the search needs."""
        study, acting = self.study, self._acting(state)
        small = len(study.states) * len(study.grid.nodes) <= _MOST_KEPT_NODES
        if small or acting == state or (state, INTACT) in self._points:
            point = self.point(state, acting)
            return point, {limit: self.reading((state, limit)) for limit in limits}
        point = self._solved(state, INTACT)
        return point, {at: study.limits[at].read(point) if point else None for at in limits}

    def steps_from(self, other: "Snapshot", keys: Iterable[Key]) -> bool:
        """Whether a stepped device stands elsewhere in `other`, where those limits are read."""
        stepped = ~self.study.grid.devices.continuous
        for key in keys if stepped.any() and self.study.rules.moves_devices else ():
            here, there = self.point_of(key), other.point_of(key)
            if (
                here
                and there
                and (here.grid.devices.position != there.grid.devices.position)[stepped].any()
            ):
                return True
        return False

    def switches_from(self, other: "Snapshot", keys: Iterable[Key]) -> bool:
        """Whether a plant or a sliding device is at another limit in `other`, for those limits."""
        pairs = ((self.point_of(key), other.point_of(key)) for key in keys)
        slides = self.study.grid.devices.continuous
        return any(
            (a.solved.side != b.solved.side).any()
            or (a.solved.device_status != b.solved.device_status)[slides].any()
            for a, b in pairs
            if a and b
        )

    def free_factors(self) -> None:
        """On a large grid, the Jacobians kept from step to step would take most of the memory."""
        if len(self.study.grid.nodes) > _MOST_FACTORED_NODES:
            for point in filter(None, self._points.values()):
                for name in ("sensitivities", "sliding", "set_point_injections_mva"):
                    vars(point).pop(name, None)

    def _acting(self, state: int) -> int:
        own_mw = self.actions.corrective_mw.get(state)
        return state if own_mw is not None and own_mw.any() else INTACT

    def _corrected(self, acting: int) -> Grid | None:
        return None if acting == INTACT else acted_grid(self.study, self.actions.total_mw(acting))

    def _solved(self, state: int, acting: int) -> OperatingPoint | None:
        if state == INTACT:
            return operating_point(self.study, self.flow.base)
        solution = self.flow.solve(self.study.states[state].outage, self._corrected(acting))
        return operating_point(self.study, solution, self.point(INTACT, INTACT))

    def _inherit(self, earlier: "Snapshot") -> None:
        if "flow" in vars(earlier):
            self.flow = earlier.flow
        unchanged = {
            acting: np.array_equal(self.actions.own_mw(acting), earlier.actions.own_mw(acting))
            for acting in {
                INTACT,
                *earlier.actions.corrective_mw,
                *(by for _, by in earlier._points),
            }
        }
        self._points = {key: point for key, point in earlier._points.items() if unchanged[key[1]]}
        for key, reading in earlier._readings.items():
            if self.acting(key) == earlier.acting(key) and unchanged[earlier.acting(key)]:
                self._readings[key] = reading
