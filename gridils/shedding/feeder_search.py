"""Sheds loads in whole feeders, by Benders' decomposition from the continuous optimum.

An integer program proposes a set. If the network cannot carry what is left, the distance to the
nearest shedding that it can carry gives a cut. If it can, the set is solved and checked as any
other case. The cuts, like the continuous bound, hold as far as the problem is convex.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridils.arrays import Floats, Mask
from gridils.shedding.answer import Answer
from gridils.shedding.attempt import Attempt
from gridils.shedding.feeder_cuts import NEAR_PU, LimitCuts
from gridils.shedding.feeder_master import FeederMaster
from gridils.shedding.feeder_near_sets import NearSets
from gridils.shedding.feeders import Feeders
from gridils.shedding.positions import movable, solve_with_devices
from gridils.shedding.pricing import optimum_of
from gridils.shedding.study import SheddingCase

# The search ends when no set can save this share of the penalties that are left to decide.
_GAP, _GAP_OF_FEW, _FEW = 1e-3, 1e-6, 30
# The sets that are tried, and the nodes of the search for each.
_ROUNDS, _NODES, _ROUNDS_OF_FEW, _NODES_OF_FEW = 16, 40, 300, 5000
# While this share of the penalties might be saved, so many times the rounds are taken.
_POOR, _MOST_TIMES = 0.03, 4
# A near set keeps clear of the cuts by these shares of what might be saved, and of the last miss.
_OF_GAIN, _OF_MISS = 0.1, 0.5
# Where there is no such set the margin is halved, down to this share and then to none.
_LEAST_SHARE = 1 / 4


def solve_in_feeders(
    case: SheddingCase,
    warm: Attempt | None,
    solve: Callable[[SheddingCase, Attempt | None], Answer],
) -> Answer:
    """`solve` finds the continuous optimum, whose stops of units are kept."""
    feeders, demand_mw, offers = case.study.feeders, case.grid.loads.p_mw, case.study.load_offers
    assert feeders is not None
    divisible = feeders.divisible(offers, demand_mw)
    in_feeders_mw = feeders.by_load(feeders.mw(demand_mw), len(demand_mw))
    is_listed = feeders.by_load(np.ones(len(feeders)), len(demand_mw)) > 0
    most_mw = np.where(is_listed, in_feeders_mw, np.inf)
    study = replace(
        case.study, load_offers=divisible, max_shed_mw=np.minimum(case.study.max_shed_mw, most_mw)
    )
    max_shed_mw = np.maximum(np.minimum(case.max_shed_mw, most_mw), case.min_shed_mw)
    same_shape = len(divisible.step_row) == len(offers.step_row)
    root = solve(replace(case, study=study, max_shed_mw=max_shed_mw), warm if same_shape else None)
    if root.optimum is None:
        return root
    return _FeederSearch(replace(root.case, study=case.study), feeders, is_listed, root).run()


class _FeederSearch:
    """Its masks are over the feeders that are still supplied."""

    def __init__(self, case: SheddingCase, feeders: Feeders, is_listed: Mask, root: Answer) -> None:
        assert root.optimum is not None
        assert root.dispatch is not None
        self._case, self._feeders, self._root = case, feeders, root
        self._demand_mw, self._offers = case.grid.loads.p_mw, case.study.load_offers
        served, all_mw = case.topology.load_on, feeders.mw(self._demand_mw)
        self._listed = is_listed & served
        self._cut_off = ~served[feeders.load] & (all_mw > 0)
        self._live = served[feeders.load] & (all_mw > 0)
        self._load, self._mw = feeders.load[self._live], all_mw[self._live]
        self._price = (self._offers.price_per_mwh[feeders.load] + feeders.premium_per_mwh)[
            self._live
        ]
        dear = self._price[self._price > 0]
        self._typical_per_mwh = float(np.median(dear)) if len(dear) else 1.0
        self._near_mw = NEAR_PU * case.grid.base_mva
        others = served & ~is_listed & (case.max_shed_mw > 0)
        self._has_rest = case.settings.costs or bool(others.any())
        self._best: Answer | None = None
        #: The least that a set can cost which the solvers neither solved nor ruled out.
        self._unsolved_per_h = np.inf
        self._tried: set[bytes] = set()
        self._warm_fixed: Attempt | None = None
        #: With their costs, sets that hold the limits and are yet to be solved in full.
        self._put_off: list[tuple[float, Mask]] = []
        self._puts_off = len(self._mw) > _FEW and not (self._has_rest or movable(case).any())
        self._limits = LimitCuts(case, self._listed, coarse=len(self._mw) > _FEW)

        # Loads that are cut off cost the same whatever is opened.
        lost_mw = np.where(served, 0, case.min_shed_mw)
        priced = feeders.priced(self._offers, self._demand_mw, self._cut_off, lost_mw)
        self._sunk_per_h = float(priced.cost_per_h(lost_mw).sum())
        root_per_h = root.case.study.load_offers.cost_per_h(root.dispatch.shed_mw)
        self._bound_per_h = root.cost_per_h - root_per_h[~served].sum() + self._sunk_per_h
        self._at_stake_per_h = float(root_per_h[served].sum())

    def run(self) -> Answer:
        assert self._root.optimum is not None
        assert self._root.dispatch is not None
        root_mw, offers = self._root.dispatch.shed_mw, self._offers
        root_per_h = self._root.cost_per_h
        if not root_mw[self._listed].any() and np.isclose(root_per_h, self._bound_per_h, 1e-12):
            self._best = replace(self._root, opened=np.zeros(len(self._feeders), dtype=bool))
            return self._answer(root_per_h)
        self._master = self._new_master()
        rest_per_h, slope = self._add_cost_cut(self._root.optimum)
        # What each feeder adds to the cost, less what it is worth at the continuous prices.
        rise = offers.marginal_per_mwh(root_mw) - offers.price_per_mwh
        self._net_price = self._price + (rise + slope)[self._load]
        curves_per_h = offers.cost_per_h(root_mw) - (offers.price_per_mwh + rise) * root_mw
        self._lagrangian_bound_per_h = float(
            self._sunk_per_h
            + rest_per_h
            + (curves_per_h - slope * root_mw)[self._listed].sum()
            + np.minimum(self._net_price, 0) @ self._mw
        )
        self._try(self._covering(np.zeros(len(self._mw), dtype=bool), root_mw), repairs=3)
        if not len(self._mw):
            return self._answer(self._best_per_h)
        if len(self._mw) <= _FEW:
            return self._answer(
                self._among_all_sets(self._bound_per_h, _ROUNDS_OF_FEW, _NODES_OF_FEW)
            )
        near, least_per_h = NearSets(self._master, root_mw, self._net_price), self._bound_per_h
        for times in range(_MOST_TIMES):
            # The larger the grid, the more a good proposal saves.
            nodes = max(_NODES, len(self._case.grid.nodes) // 3) * 2**times
            rounds = self._among_near_sets(near, least_per_h, nodes // 4)
            least_per_h = self._among_all_sets(least_per_h, rounds // 2, nodes)
            is_poor = self._best_per_h > least_per_h + _POOR * self._at_stake_per_h
            if (self._is_proved(least_per_h) or not is_poor) and self._solve_put_off():
                break
        self._solve_put_off()
        return self._answer(least_per_h)

    def _among_near_sets(self, near: NearSets, least_per_h: float, nodes: int) -> int:
        """Gives the rounds that are left once there is no near set to try."""
        rounds, miss_mw, share = _ROUNDS, 0.0, 1.0
        while rounds and not self._is_proved(least_per_h):
            ceiling_per_h = self._best_per_h - self._gap_per_h
            gain_per_h = min(self._best_per_h - least_per_h, self._at_stake_per_h / 2)
            found = near.propose(
                ceiling_per_h - self._sunk_per_h,
                ceiling_per_h - self._lagrangian_bound_per_h,
                max(self._gap_per_h, gain_per_h / 10),
                share * (_OF_GAIN * gain_per_h / self._typical_per_mwh + _OF_MISS * miss_mw),
                nodes,
            )
            if found is not None and found.tobytes() not in self._tried:
                miss_mw, rounds = self._try(found, repairs=0), rounds - 1
                share = min(1.0, max(2 * share, _LEAST_SHARE))
            elif share:
                share = share / 2 if share > _LEAST_SHARE else 0.0
            else:
                break
        return rounds

    def _among_all_sets(self, least_per_h: float, rounds: int, nodes: int) -> float:
        """Raises `least_per_h`, a cost that no set is below."""
        margin_mw = 0.0
        while not self._is_proved(least_per_h):
            ceiling_per_h = self._best_per_h - self._gap_per_h
            # A feeder is decided if the other choice alone would use up all that can be saved.
            decided = (
                np.abs(self._net_price) * self._mw > ceiling_per_h - self._lagrangian_bound_per_h
            )
            found, bound_per_h = self._master.propose(
                ceiling_per_h - self._sunk_per_h,
                self._gap_per_h,
                np.where(decided, self._net_price < 0, np.nan),
                margin_mw,
                nodes,
            )
            if not margin_mw:
                least_per_h = max(least_per_h, bound_per_h + self._sunk_per_h)
            if not rounds or (found is None and not margin_mw) or self._is_proved(least_per_h):
                break
            # The limits curve away from their cuts, so the next set keeps clear of those.
            margin_mw = 0.0 if found is None else _OF_MISS * self._try(found, repairs=0)
            rounds -= 1
        return least_per_h

    def _is_proved(self, least_per_h: float) -> bool:
        return self._best_per_h <= least_per_h + 2.001 * self._gap_per_h

    @property
    def _best_per_h(self) -> float:
        costs_per_h = [cost_per_h for cost_per_h, _ in self._put_off]
        return min([self._best.cost_per_h if self._best else np.inf, *costs_per_h])

    @property
    def _gap_per_h(self) -> float:
        share = _GAP if len(self._mw) > _FEW else _GAP_OF_FEW
        return share * self._at_stake_per_h + 1e-7 * (1 + abs(self._bound_per_h))

    def _new_master(self) -> FeederMaster:
        case, offers = self._case, self._offers
        curves = replace(offers, price_per_mwh=0 * offers.price_per_mwh)
        master = FeederMaster(
            self._load, self._mw, self._price * self._mw, curves, self._typical_per_mwh
        )
        master.compiled = case.study.by_blocks
        master.limit_shedding(case.min_shed_mw - 1e-9, case.max_shed_mw + 1e-9)
        if self._has_rest:
            master.let_rest_vary(-np.inf if case.settings.costs else 0.0)
        return master

    def _shed_mw(self, opened: Mask) -> Floats:
        return np.bincount(self._load, self._mw * opened, len(self._demand_mw)).astype(float)

    def _covering(self, opened: Mask, wanted_mw: Floats) -> Mask:
        """With more feeders open, cheapest first, until each load sheds `wanted_mw`."""
        opened, short_mw = opened.copy(), wanted_mw - self._shed_mw(opened)
        for load in np.flatnonzero(self._listed & (short_mw > self._near_mw)):
            while short_mw[load] > self._near_mw:
                if not len(left := np.flatnonzero((self._load == load) & ~opened)):
                    break
                mw = self._mw[left]
                chosen = left[np.argmin(self._price[left] * mw / np.minimum(mw, short_mw[load]))]
                opened[chosen] = True
                short_mw[load] -= self._mw[chosen]
        return opened

    def _try(self, opened: Mask, repairs: int) -> float:
        """By how many MW the set misses the limits. If it does, `repairs` larger ones are tried."""
        if opened.tobytes() in self._tried:
            self._master.exclude(opened)
            return 0.0
        self._tried.add(opened.tobytes())
        shed_mw = self._shed_mw(opened)
        # The network has no part in such a miss, so its cut would be only the solver's noise.
        if not self._is_in_range(shed_mw):
            return 0.0
        self._master.add_tangents(shed_mw)
        if (needed_mw := self._cut(shed_mw)) is not None:
            if repairs:
                self._try(self._covering(opened, needed_mw), repairs - 1)
            return float(np.abs(needed_mw - shed_mw)[self._listed].sum())
        self._master.exclude(opened)
        if self._puts_off:
            self._put_off.append((self._fixed(opened).least_penalty_per_h, opened))
        else:
            self._solve(opened)
        return 0.0

    def _is_in_range(self, shed_mw: Floats) -> bool:
        beyond_mw = np.maximum(self._case.min_shed_mw - shed_mw, shed_mw - self._case.max_shed_mw)
        return bool((beyond_mw[self._listed] <= 1e-6).all())

    def _solve(self, opened: Mask) -> None:
        fixed = self._fixed(opened)
        answer = solve_with_devices(fixed, self._warm_fixed)
        if answer.status == "failed":
            least_per_h = self._bound_per_h
            if not self._case.settings.costs:
                least_per_h = max(least_per_h, fixed.least_penalty_per_h)
            self._unsolved_per_h = min(self._unsolved_per_h, least_per_h)
        if answer.optimum is not None:
            self._warm_fixed = answer.optimum
            if self._has_rest:
                self._add_cost_cut(answer.optimum)
            if answer.cost_per_h < self._best_per_h:
                self._best = replace(answer, opened=self._among_all(opened))

    def _solve_put_off(self) -> bool:
        """Says whether the cheapest was solved. If not, the search relied on it in vain."""
        sets, self._put_off, self._puts_off = self._put_off, [], False
        for number, (_, opened) in enumerate(sorted(sets, key=lambda each: each[0])):
            self._solve(opened)
            if self._best is not None:
                return not number
        return not sets

    def _cut(self, shed_mw: Floats) -> Floats | None:
        """Where `shed_mw` breaks a limit: rules it out, and gives the nearest that breaks none."""
        if (cut := self._limits.find(shed_mw)) is None:
            return None
        self._master.add_limit_cut(shed_mw, cut.gap_mw, cut.slope)
        return cut.nearest_mw

    def _among_all(self, opened: Mask) -> Mask:
        marked = np.zeros(len(self._feeders), dtype=bool)
        marked[self._live] = opened
        return marked

    def _fixed(self, opened: Mask) -> SheddingCase:
        case, shed_mw = self._case, self._shed_mw(opened)
        low_mw, high_mw = np.where(self._listed, shed_mw, [case.min_shed_mw, case.max_shed_mw])
        lost = self._among_all(opened) | self._cut_off
        offers = self._feeders.priced(self._offers, self._demand_mw, lost, low_mw)
        study = replace(case.study, load_offers=offers)
        return replace(case, study=study, min_shed_mw=low_mw, max_shed_mw=high_mw)

    def _add_cost_cut(self, done: Attempt) -> tuple[float, Floats]:
        """What the listed loads' shedding is worth to the rest, from the prices of `done`."""
        assert done.dispatch is not None
        program, solution, shed_mw = done.program, done.solution, done.dispatch.shed_mw
        row_price = solution.row_price.copy()
        row_price[program.constraints["shed_step"]] = 0
        worth = optimum_of(program, solution).on_variables(row_price)[program.variables["shed"]]
        penalty_per_h = done.case.study.load_offers.cost_per_h(shed_mw)
        others = done.case.topology.load_on & ~self._listed
        rest_per_h = done.dispatch.generation_cost_per_h + float(penalty_per_h[others].sum())
        slope = -worth / self._case.grid.base_mva * self._listed
        self._master.add_cost_cut(shed_mw, rest_per_h, slope)
        return rest_per_h, slope

    def _close_needless(self) -> None:
        """A feeder with no penalty may have been opened for nothing."""
        if self._best is None or self._best.opened is None:
            return
        opened, ceiling_per_h = self._best.opened[self._live], self._best_per_h + self._gap_per_h
        free = np.flatnonzero(opened & (self._price == 0))
        for rows in [free, *free[np.argsort(-self._mw[free]), None]] if len(free) else ():
            fewer = opened & ~np.isin(np.arange(len(opened)), rows)
            shed_mw = self._shed_mw(fewer)
            is_candidate = opened[rows].any() and self._is_in_range(shed_mw)
            if not is_candidate or self._cut(shed_mw) is not None:
                continue
            answer = solve_with_devices(self._fixed(fewer), self._warm_fixed)
            if answer.optimum is not None and answer.cost_per_h <= ceiling_per_h:
                opened, self._best = fewer, replace(answer, opened=self._among_all(fewer))

    def _answer(self, least_per_h: float) -> Answer:
        self._close_needless()
        best, bound_per_h = self._best, float(self._bound_per_h)
        least_per_h = min(least_per_h, self._unsolved_per_h)
        if best is None:
            reason = (
                f"Shedding in any amounts would cost {bound_per_h:,.6g} per h, but no set of whole "
                "feeders holds every limit. Give smaller feeders, or more of them."
            )
            if np.isinf(least_per_h):
                return Answer(self._case, "infeasible", reason, bound_per_h=bound_per_h)
            reason = (
                "The search for whole feeders found no set, which does not show that there is none."
            )
            return Answer(self._case, "failed", reason, bound_per_h=bound_per_h)
        doubt_per_h = 0.0 if self._is_proved(least_per_h) else best.cost_per_h - least_per_h
        return replace(
            best, continuous=self._root, bound_per_h=bound_per_h, doubt_per_h=float(doubt_per_h)
        )
