"""The watched limits around one plan: their slopes, their curvature and their corners."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridils.arrays import Floats, Ints, Mask
from gridils.ilm.cuts import Tangents
from gridils.ilm.gradients import action_gradients
from gridils.ilm.kinked_rows import KinkedRows
from gridils.ilm.kinks import find_kinks
from gridils.ilm.leeway import Leeway
from gridils.ilm.limit import Reading
from gridils.ilm.network_limits import NetworkReading
from gridils.ilm.points import Actions, Key, Snapshot
from gridils.ilm.study import INTACT

#: The rows that the search looks after.
Watch = dict[Key, Ints]

# A limit is given up when relief costs this many times the dearest control, in the best place.
_BREACH_FACTOR = 3e3
# So that a conflict between states falls on the outage.
_INTACT_BREACH_FACTOR = 4.0
_LEAST_SLOPE_SHARE = 0.1
# Relief is valued by the actions that cost money, so the slope of a set-point counts for little.
_SET_POINT_SHARE = 0.1
# Each direction of curvature is a dense row, and the first few hold nearly all of it.
_MOST_HESSIAN_FACTORS = 12
# A row is without a price if its tolerance is worth less.
_LEAST_WORTH_PER_H = 1e-12
_MOST_CUT_LIMITS = 3


class SubproblemError(Exception):
    """The solver gave no answer, though every subproblem has one."""


def watched_excess(snapshot: Snapshot, watch: Watch, leeway: Leeway | None = None) -> Floats | None:
    """Of every watched row, beyond what is free; None if some state has no solution."""
    parts: list[Floats] = [np.zeros(0)]
    for key, rows in watch.items():
        reading = snapshot.reading(key)
        if reading is None:
            return None
        free = leeway.free(key, rows) if leeway else 0
        parts.append(snapshot.study.limits[key[1]].excess(reading)[rows] - free)
    excess = np.concatenate(parts)
    return None if np.isnan(excess).any() else excess


class Linearisation:
    """`prices` are the rows' last known shadow prices, which weigh their curvature.

    `steepest` is the largest slope that each row has shown so far. A state whose rows have room
    and no price stays *stale*: it keeps the slopes that are `known`, until a step comes up to it.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        watch: Watch,
        leeway: Leeway,
        prices: Floats,
        steepest: Floats,
        known: dict[Key, Floats],
        earlier: "Linearisation | None",
        holds_steps: bool = False,
        kinked: bool = False,
        keeps_scale: bool = False,
    ) -> None:
        study = snapshot.study
        self._study, self._snapshot, self._watch = study, snapshot, watch
        self._held = study.controls.is_stepped & holds_steps
        limits, counts = study.limits, [len(rows) for rows in watch.values()]
        self.spans = dict(
            zip(watch, np.split(np.arange(sum(counts)), np.cumsum(counts)), strict=False)
        )
        self.state = np.repeat([state for state, _ in watch], counts).astype(np.int64)
        self.tolerance = np.repeat([limits[limit].tolerance for _, limit in watch], counts)
        correctable = {key for key in watch if limits[key[1]].corrective}
        if study.settings.control == "preventive":
            correctable = set()
        #: The states that may act. Each has a block of columns.
        self.blocks = sorted({INTACT, *(state for state, _ in correctable)})
        block_of = {state: block for block, state in enumerate(self.blocks)}
        self._block_of = {key: block_of[key[0]] if key in correctable else 0 for key in watch}
        self.block = np.repeat(list(self._block_of.values()), counts).astype(np.int64)
        self._now_mw = np.array([snapshot.actions.own_mw(state) for state in self.blocks])

        #: `allowed` is the excess that a row may keep, at `relief_price` for each unit.
        self.excess, self.allowed, effort = np.zeros((3, sum(counts)))
        for key, span in self.spans.items():
            limit, rows = limits[key[1]], watch[key]
            excess = limit.excess(self._reading(key))[rows] - leeway.free(key, rows)
            # A bound that has become infinite leaves a row that is simply far from binding.
            self.excess[span] = np.maximum(excess, -1e9 * limit.tolerance)
            self.allowed[span], effort[span] = leeway.priced(key, rows), leeway.effort.get(key, 0)
        widths = np.cumsum([len(study.controls), len(study.grid.loads)] * 2)
        self.all_slopes = np.zeros((sum(counts), widths[-1]))
        #: Of each row's excess: by each control, and by curtailing each load. The first two are
        #: for an action in the row's own state, the others for one before the outage.
        self.slopes, self.load_slopes, self.preventive_slopes, self.preventive_load_slopes = (
            np.hsplit(self.all_slopes, widths[:-1])
        )
        active = (prices * self.tolerance > _LEAST_WORTH_PER_H) | (self.excess > -self.tolerance)
        for key, span in self.spans.items():
            if len(known.get(key, ())) == len(span):
                self.all_slopes[span] = known[key]
            else:
                active[span] = True
        self._stale = np.ones(len(active), dtype=bool)
        #: By state and block, the kinks that the last step met or ended near.
        self._met: dict[tuple[int, int], Ints] = earlier._met if earlier else {}
        self._has_kinks, self._kinked = kinked, list[KinkedRows]()
        self._refresh(active)
        self._scale = self._steepest_now()
        load_mw = max(np.abs(study.grid.loads.p_mw).sum(), study.grid.base_mva)
        self.steepest = np.maximum(steepest, self._scale)
        # Each row is measured in MW of its most effective action. One that has gone flat, like the
        # voltage of a unit that regulates again, would otherwise outweigh all the others.
        least_scales = (
            _LEAST_SLOPE_SHARE * self.steepest,
            self.excess / load_mw,
            self.tolerance / 1e3,
        )
        self._scale = np.max([self._scale, *least_scales], axis=0)
        if earlier is not None and keeps_scale:
            # Else what a breach is charged would jump at each corner, and no step could be judged.
            self._scale[self._rows_of(earlier)] = earlier._scale
        intact = np.where(self.state == INTACT, _INTACT_BREACH_FACTOR, 1.0)
        #: What a unit of excess costs at most, and what it costs to cure with the best control.
        self.typical_price = study.top_price_per_mwh / self._scale
        self.breach_price = _BREACH_FACTOR * intact * self.typical_price * study.weights.max()
        self.relief_price = effort * self.typical_price * study.weights.max()
        #: The controls that any step so far has used. Curvature is found for these only.
        self._used: Mask = self._now_mw != 0
        if earlier is not None:
            self._used[np.isin(self.blocks, earlier.blocks)] |= earlier._used
        self._prices, self._hessian_factors = prices, self._curvature(prices)
        self._cuts = self._tangents[:0]
        if earlier is not None and kinked:
            self._cuts = self._cuts_from(earlier)
        #: Those that held the last step back, or are newer.
        self._live_cuts = np.ones(len(self._cuts.row), dtype=bool)
        snapshot.free_factors()

    def beyond(self, excess: Floats) -> Floats:
        """What is more than each row is allowed; zero within its tolerance."""
        return np.where(excess > self.allowed + self.tolerance, excess - self.allowed, 0)

    def meets(self, conceded: Mask) -> bool:
        """Whether each row is met, or if it is `conceded`, within what it is allowed."""
        return bool((self.excess <= np.where(conceded, self.allowed, 0) + self.tolerance).all())

    def needed_mw(self, conceded: Mask) -> float:
        """To meet the row that is furthest out, with its most effective action."""
        return float(
            ((self.excess - np.where(conceded, self.allowed, 0)) / self._scale).max(initial=0)
        )

    def by_key(self, by_row: NDArray[Any]) -> dict[Key, NDArray[Any]]:
        return {key: by_row[span] for key, span in self.spans.items()}

    def add_cuts(self, trial: Snapshot, found: Floats, prices: Floats) -> None:
        """Take cuts from a refused step, in the few limits that went most wrong."""
        step_mw = self._step_mw(trial.actions)
        wrong = found > np.maximum(self._expected(step_mw), 0) + self.tolerance
        harms = self.by_key(np.where(wrong, prices * (found - self._expected(step_mw)), 0))
        for key in sorted(harms, key=lambda key: -harms[key].sum())[:_MOST_CUT_LIMITS]:
            if harms[key].any():
                span, count = self.spans[key], len(self._study.controls)
                own, before = np.hsplit(_slopes(trial, key, self._watch[key]), 2)
                there = Tangents(span, found[span], own[:, :count], before[:, :count])
                there = there[harms[key] > 0].moved(-step_mw, self.block)
                self._cuts += there.beside(self._tangents, self.tolerance)
        self._live_cuts = np.ones(len(self._cuts.row), dtype=bool)

    @property
    def _tangents(self) -> Tangents:
        rows = np.arange(len(self.excess))
        return Tangents(rows, self.excess, self.slopes, self.preventive_slopes)

    def _step_mw(self, actions: Actions) -> Floats:
        return np.array([actions.own_mw(state) for state in self.blocks]) - self._now_mw

    def _expected(self, step_mw: Floats) -> Floats:
        """Each row's excess after a step, by all that the model knows."""
        expected = self._tangents.after(step_mw, self.block)
        for part in self._kinked:
            expected[part.rows] += part.counted @ part.kinks.moves(part.overshoot(step_mw))
        np.maximum.at(expected, self._cuts.row, self._cuts.after(step_mw, self.block))
        return expected

    def _rows_of(self, earlier: "Linearisation") -> Ints:
        return np.concatenate([self.spans[key][: len(span)] for key, span in earlier.spans.items()])

    def _cuts_from(self, earlier: "Linearisation") -> Tangents:
        """Its live cuts, and its tangents of the priced rows that came out worse than it said."""
        step_mw = earlier._step_mw(self._snapshot.actions)
        here = self._rows_of(earlier)
        worse = (self.excess - self.tolerance)[here] > earlier._expected(step_mw)
        priced = (self._prices * self.tolerance > _LEAST_WORTH_PER_H)[here]
        cuts = earlier._cuts[earlier._live_cuts] + earlier._tangents[worse & priced]
        cuts = cuts.moved(step_mw, earlier.block)
        return replace(cuts, row=here[cuts.row]).beside(self._tangents, self.tolerance)

    def _reading(self, key: Key) -> Reading:
        reading = self._snapshot.reading(key)
        assert reading is not None
        return reading

    def _refresh(self, rows: Mask) -> bool:
        """Linearise the states of these rows, if any of them is stale."""
        states = set(self.state[rows & self._stale].tolist())
        keys = [key for key in self._watch if key[0] in states]
        for key in keys:
            self.all_slopes[self.spans[key]] = _slopes(self._snapshot, key, self._watch[key])
            self._stale[self.spans[key]] = False
        if self._has_kinks:
            self._kinked += self._find_kinks(keys)
        return bool(keys)

    def _steepest_now(self) -> Floats:
        counts = np.where(self._study.controls.is_set_point, _SET_POINT_SHARE, 1.0)
        counts = np.r_[counts, np.ones(len(self._study.grid.loads))]
        own, before = (
            (np.abs(half) * counts).max(axis=1, initial=0) for half in np.hsplit(self.all_slopes, 2)
        )
        found: Floats = np.maximum(own * (self.block > 0), before)
        return found

    def _curvature(self, prices: Floats) -> list[tuple[int, Ints, Floats]]:
        """For each block: the controls in use, and a root of the convex part of their Hessian."""
        study, controls, snapshot = self._study, self._study.controls, self._snapshot
        in_use = (self._used | self._used[0]) & ~controls.is_slack
        hessians: dict[int, Floats] = {}
        for key, span in self.spans.items():
            block, reading = self._block_of[key], self._reading(key)
            priced = prices[span] > 1e-8 * self.typical_price[span]
            point, used = snapshot.point_of(key), np.flatnonzero(in_use[block])
            if point is None or not priced.any() or not len(used):
                continue
            columns = np.zeros((len(controls), len(used)))
            columns[used, np.arange(len(used))] = 1
            rows = self._watch[key][priced]
            moves_mw: tuple[Floats, ...] = controls.spread(study.grid, columns)
            weights = prices[span][priced] * (-1 if study.limits[key[1]].floor else 1)
            if isinstance(reading, NetworkReading):
                if (set_points := controls.set_points) is not None:
                    moves_mw += (set_points.targets_pu(study.grid, columns[controls.is_set_point]),)
                hessian = reading.action_curvature(rows, weights, *moves_mw)
                if reading.origin and not block:
                    hessian = hessian - reading.origin.action_curvature(rows, weights, *moves_mw)
            elif reading.curvature:
                hessian = reading.curvature(rows, weights, point.injections_mva(*moves_mw))
            else:
                continue
            hessians[block] = hessians.get(block, 0) + hessian
        hessian_factors = []
        for block, hessian in hessians.items():
            values, vectors = np.linalg.eigh(hessian)
            kept = values > 1e-7 * np.abs(values).max()
            kept[:-_MOST_HESSIAN_FACTORS] = False
            hessian_factors.append(
                (block, np.flatnonzero(in_use[block]), (vectors[:, kept] * np.sqrt(values[kept])).T)
            )
        return hessian_factors

    def _find_kinks(self, keys: list[Key]) -> list[KinkedRows]:
        study, found = self._study, []
        together: dict[tuple[int, int], list[tuple[Key, NetworkReading]]] = {}
        for key in keys:
            if isinstance(reading := self._reading(key), NetworkReading):
                together.setdefault((key[0], self._block_of[key]), []).append((key, reading))
        for place, readings in together.items():
            point = self._snapshot.point_of(readings[0][0])
            if point is None or (own := find_kinks(point, study.controls)) is None:
                continue
            kinks, steps = own
            effect = [
                reading.along(self._watch[key], -steps if study.limits[key[1]].floor else steps)
                for key, reading in readings
            ]
            rows = np.concatenate([self.spans[key] for key, _ in readings])
            stated = np.isin(kinks.id, self._met.get(place, ()))
            found.append(KinkedRows(*place, kinks, rows, np.vstack(effect), stated, stated & False))
        return found


def _slopes(snapshot: Snapshot, key: Key, rows: Ints) -> Floats:
    """As `Linearisation.all_slopes`."""
    study, limit, reading = snapshot.study, snapshot.study.limits[key[1]], snapshot.reading(key)
    assert reading is not None
    gradients = action_gradients(reading, rows, snapshot.point_of(key))
    found = np.hstack(
        [np.c_[study.controls.slopes(each), each.by_curtailed_mw] for each in gradients]
    )
    if not np.isfinite(found).all():
        raise SubproblemError(f"the gradient of the {limit.name} limit is not finite")
    return -found if limit.floor else found
