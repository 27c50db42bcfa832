"""Moves taps, phase shifters and switched shunts as remedies, and ends on real positions.

The devices are first let stand anywhere, at a small price for moving. That optimum is rounded, and
improved by branch and bound. Every candidate is solved and checked with the devices fixed.
"""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.powerflow.device_equations import Travel
from gridils.shedding.answer import Answer, first_answer, flat_start, search_budget, solve_fixed
from gridils.shedding.attempt import NEAR, Attempt, attempt, elastic, near
from gridils.shedding.formulation import price_scale
from gridils.shedding.study import Moves, SheddingCase

# What moving a device over its whole travel must save: a share of the cost, and at least this many
# per unit at a typical price.
_WORTH_SHARE, _WORTH_PU = 1e-4, 1e-5
# A loss by rounding that deserves a warning, in the same terms.
_MATERIAL_SHARE, _MATERIAL_PU = 5e-3, 1e-4
# In settings: the solver stops this near a position.
_AT_POSITION = 1e-4
# A continuous device goes this much further than it must, if that is free, to get off the limit.
_OVERSHOOT = 0.01


def movable(case: SheddingCase) -> Mask:
    if case.settings.model == "dc" or case.settings.devices == "locked" or case.holds_devices:
        return np.zeros(len(case.grid.devices), dtype=bool)
    return case.topology.device_on


def with_free_devices(case: SheddingCase) -> SheddingCase:
    """The case with its devices free between their positions too."""
    if not (free := movable(case)).any():
        return case
    devices = case.grid.devices
    moves = Moves(Travel.whole(devices, free), devices.position, _WORTH_PU * price_scale(case))
    return replace(case, moves=moves)


def solve_with_devices(case: SheddingCase, warm: Attempt | None) -> Answer:
    """Devices move from where the case has them, and only for a gain."""
    if not movable(case).any():
        return solve_fixed(case, warm)
    held = first_answer(case, warm)
    if held is not None and held.costs_least:
        return held
    return _PositionSearch(case, held, warm).run()


class _PositionSearch:
    def __init__(self, case: SheddingCase, held: Answer | None, warm: Attempt | None) -> None:
        self._case, self._devices, self._best = case, case.grid.devices, held
        self._warm = warm if held is None else held.optimum
        moves = with_free_devices(case).moves
        assert moves is not None
        self._moves, self._travel, self._origin = moves, moves.travel, moves.origin
        self._least_price = moves.price_per_h
        self._origin_setting = self._setting(self._origin)
        self._continuous = self._devices.continuous & movable(case)
        self._tried = {self._origin.tobytes()}
        self._budget = search_budget(case)

    def run(self) -> Answer:
        root = self._relaxed_optimum()
        if root is None:
            return self._without_relaxation()
        bound_per_h = _cost_per_h(root)
        avoidable_per_h = abs(bound_per_h - self._case.least_penalty_per_h)
        if (price := _WORTH_SHARE * avoidable_per_h) > self._least_price:
            self._moves = replace(self._moves, price_per_h=price)
            if self._can_gain(root):
                root = self._relax(self._travel, root) or root
        finished = True
        if self._can_gain(root):
            self._round(root)
            finished = self._branch_and_bound(root)
            self._undo_needless_moves()
        best = self._no_worse_than_given(self._best)
        if best is None:
            return self._without_real_positions(root)
        loss_per_h = best.cost_per_h - bound_per_h
        material = _MATERIAL_PU * price_scale(self._case)
        if loss_per_h <= max(_MATERIAL_SHARE * avoidable_per_h, material):
            return best
        assert root.dispatch is not None
        warning = (
            f"Devices that could stand between their positions would save {loss_per_h:,.6g} per h, "
            f"and shed {root.dispatch.shed_mw.sum():,.6g} MW. "
        )
        if finished:
            warning += "The search found no real positions that do better than these."
        else:
            warning += "The search was cut short, so other real positions might save part of that."
        return replace(best, warnings=(warning,))

    def _relaxed_optimum(self) -> Attempt | None:
        if self._warm is not None and (root := self._relax(self._travel, self._warm, self._origin)):
            return root
        free = replace(self._case, moves=self._moves)
        watched = near(free, free.study.before, NEAR)
        rough = attempt(free, watched, flat_start(free), "rough")
        return self._relax(self._travel, rough) if rough.dispatch else None

    def _relax(self, travel: Travel, start: Attempt, at: Floats | None = None) -> Attempt | None:
        """The optimum within `travel`. The model is exact `at`, or else where `start` ended."""
        position = np.clip(start.case.position if at is None else at, travel.low, travel.high)
        case = replace(self._case.at_positions(position), moves=replace(self._moves, travel=travel))
        done = attempt(case, start.watched, start, "finish")
        return done if done.dispatch else None

    def _can_gain(self, relaxed: Attempt) -> bool:
        if self._best is None:
            return True
        return self._best.cost_per_h - _cost_per_h(relaxed) > self._moves.price_per_h and (
            self._score(self._best) > self._bound(relaxed)
        )

    def _round(self, root: Attempt) -> None:
        """To the nearest positions; then onwards, since the least move ends right on a limit."""
        below, above, nearest = self._neighbours(root.case.position)
        self._consider(nearest, root)
        if self._can_gain(root):
            self._consider(np.where(above > self._origin, above, below), root)

    def _branch_and_bound(self, root: Attempt) -> bool:
        """Depth first. Says whether it left nothing out."""
        pending, whole = [root], True
        budget = self._budget if self._best is not None else max(self._budget, 30)
        while pending and self._can_gain(root):
            node = pending.pop()
            if not self._can_gain(node):
                continue
            assert node.case.moves is not None
            position, travel = node.case.position, node.case.moves.travel
            below, above, nearest = self._neighbours(position)
            between = np.flatnonzero(below < above)
            if len(between) and budget <= 0:
                self._consider(nearest, node)
                return False
            if not len(between):
                self._consider(nearest, node)
                budget -= 1
                continue
            off = np.abs(self._setting(nearest) - self._setting(position))
            *others, chosen = between[np.argsort(off[between], kind="stable")]
            # Where the budget will not reach a leaf, the devices nearest a position settle there.
            settled = others[: len(between) * 2 // budget if 2 * len(between) > budget else 0]
            whole &= not settled
            children = []
            for side in (0, 1):
                low, high = travel.low.copy(), travel.high.copy()
                low[settled] = high[settled] = nearest[settled]
                (high, low)[side][chosen] = (below, above)[side][chosen]
                if child := self._relax(replace(travel, low=low, high=high), node):
                    children.append(child)
            budget -= 2
            pending += sorted(children, key=self._bound, reverse=True)
        return whole

    def _undo_needless_moves(self) -> None:
        """The smallest first."""
        if self._best is None:
            return
        size = np.abs(self._setting(self._best.case.position) - self._origin_setting)
        moved = np.flatnonzero(self._best.case.position != self._origin)
        for row in moved[np.argsort(size[moved], kind="stable")][: self._budget // 2]:
            position = self._best.case.position.copy()
            position[row] = self._origin[row]
            self._try(position, self._best.optimum)

    def _consider(self, position: Floats, start: Attempt) -> None:
        """With the stepped devices here, and the continuous ones at their best."""
        if not self._continuous.any():
            self._try(position, start)
            return
        low, high = np.where(self._continuous, [self._travel.low, self._travel.high], position)
        relaxed = self._relax(replace(self._travel, low=low, high=high), start, position)
        if relaxed is None or not self._can_gain(relaxed):
            return
        exact = self._neighbours(relaxed.case.position)[2]
        setting = self._setting(exact) + _OVERSHOOT * np.sign(exact - self._origin)
        further = np.clip(
            self._travel.position(self._devices, setting),
            self._devices.min_position,
            self._devices.max_position,
        )
        further = np.where(self._continuous & (exact != self._origin), further, exact)
        self._try(further, relaxed)
        if self._can_gain(relaxed):
            self._try(exact, relaxed)

    def _try(self, position: Floats, start: Attempt | None) -> None:
        if (key := position.tobytes()) in self._tried:
            return
        self._tried.add(key)
        found = first_answer(self._case.at_positions(position), start, "finish", again=False)
        if found and (self._best is None or self._score(found) < self._score(self._best)):
            self._best = found

    def _no_worse_than_given(self, best: Answer | None) -> Answer | None:
        """The power flow before the trip may have moved devices from where the net has them."""
        given = np.where(movable(self._case), self._case.study.given_position, self._origin)
        if (given == self._origin).all() or (best is not None and best.costs_least):
            return best
        found = first_answer(self._case.at_positions(given), best.optimum if best else self._warm)
        if found and (best is None or found.cost_per_h < best.cost_per_h - self._least_price / 100):
            return found
        return best

    def _without_relaxation(self) -> Answer:
        """No optimum was found with the devices free, so seek the least breach with them free."""
        if best := self._no_worse_than_given(self._best):
            warning = (
                "The solver found no optimum with the devices free, so moving them was not tried. "
                "It might lower the cost."
            )
            return replace(best, warnings=(warning,))
        free = replace(self._case, moves=self._moves)
        watched = near(free, free.study.before, NEAR)
        least = attempt(free, watched, flat_start(free), "cold", elastic)
        if least.dispatch is None:
            return self._explained(self._origin, "The devices could not be tried elsewhere.")
        position = self._neighbours(least.case.position)[2]
        return self._explained(position, "That is with the devices where they help most.")

    def _without_real_positions(self, root: Attempt) -> Answer:
        remark = "There is one with devices between their positions, but none was found on them."
        answer = self._explained(self._neighbours(root.case.position)[2], remark)
        if answer.status != "solved" and (held := solve_fixed(self._case)).status == "solved":
            return held
        return answer

    def _explained(self, position: Floats, remark: str) -> Answer:
        answer = solve_fixed(self._case.at_positions(position))
        if answer.status != "solved":
            return replace(answer, reason=f"{answer.reason} {remark}")
        warning = "The search for device positions failed in part, so others might cost less."
        return answer if answer.costs_least else replace(answer, warnings=(warning,))

    def _neighbours(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        """The real positions below and above, and the nearer of them. On one, all are the same.

        Where a device stood counts as real, though it be off a step or out of range.
        """
        devices, origin, stepped = self._devices, self._origin, ~self._devices.continuous
        least = np.where(stepped, np.ceil(devices.min_position), devices.min_position)
        most = np.where(stepped, np.floor(devices.max_position), devices.max_position)
        ends = np.where(stepped, [np.floor(position), np.ceil(position)], position)
        real = np.vstack([np.where(least <= most, np.clip(ends, least, most), origin), origin])
        below = np.where(real <= position, real, -np.inf).max(axis=0)
        above = np.where(real >= position, real, np.inf).min(axis=0)
        below, above = np.where(np.isinf([below, above]), [above, below], [below, above])
        setting = self._setting(position)
        down, up = setting - self._setting(below), self._setting(above) - setting
        nearest = np.where(down <= up, below, above)
        on = np.minimum(down, up) < _AT_POSITION
        for end in (least, most, origin):
            at_end = ~stepped & (np.abs(self._setting(end) - setting) < _AT_POSITION)
            nearest = np.where(at_end, end, nearest)
        nearest = np.where(movable(self._case), nearest, origin) + 0.0
        return np.where(on, nearest, below) + 0.0, np.where(on, nearest, above) + 0.0, nearest

    def _setting(self, position: Floats) -> Floats:
        return self._travel.setting(self._devices, position)

    def _travelled(self, position: Floats) -> float:
        return float(np.abs(self._setting(position) - self._origin_setting).sum())

    def _bound(self, relaxed: Attempt) -> float:
        return _cost_per_h(relaxed) + self._moves.price_per_h * self._travelled(
            relaxed.case.position
        )

    def _score(self, answer: Answer) -> float:
        """The cost, with a charge for each move and for its size."""
        position = answer.case.position
        moves = np.count_nonzero(position != self._origin) + self._travelled(position)
        return answer.cost_per_h + self._moves.price_per_h * moves


def _cost_per_h(done: Attempt) -> float:
    assert done.dispatch is not None
    return done.dispatch.cost_per_h
