"""The optimal shedding of one state in one hour, by the first rule that gives one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats
from gridils.grid.outage import Outage
from gridils.market.offers import Offers
from gridils.reliability.cheap_test import CheapTest
from gridils.reliability.linear import LinearShedding, is_linear
from gridils.reliability.measures import Measures, Rule
from gridils.reliability.rates import answer_rates, blackout_rates, mark_rule
from gridils.reliability.relaxations import below_minimums, in_dc, relaxations
from gridils.reliability.year import Year
from gridils.shedding.answer import Answer
from gridils.shedding.diagnosis import island_totals_mw
from gridils.shedding.solve import solve_case
from gridils.shedding.stops import islanded_plants
from gridils.shedding.study import SheddingCase, SheddingStudy

# No loss in a grid takes up a surplus of this share of its demand.
_BEYOND_LOSSES = 0.5


class HourSolver:
    def __init__(self, year: Year, measures: Measures) -> None:
        self._year, self._measures = year, measures
        self._test = CheapTest(year)
        self.is_linear = is_linear(year.widest)
        self._is_ac = year.study.settings.model == "ac"

    @cached_property
    def linear(self) -> LinearShedding:
        """For a study that is not linear, it can still show that nothing need be shed."""
        study = in_dc(self._year.widest)
        if not self.is_linear:
            offers = Offers.free(len(study.grid.loads))
            offers = replace(offers, price_per_mwh=offers.price_per_mwh + 1)
            study = replace(study, load_offers=offers, voluntary=None)
        return LinearShedding(study, self._measures)

    def rates(self, outage: Outage, level: int, is_short: bool, audit: bool) -> Floats | None:
        """None if nothing is lost and nothing has a price.

        `is_short` says that generation alone falls short. With `audit`, a state that the cheap
        test clears is solved even so.
        """
        study, measures = self._year.at(level), self._measures
        cleared = self._is_ac and not is_short and self._test.clears(study, outage, level)
        if cleared and not audit:
            rates = measures.zeros()
        elif (found := self._by_rules(study, outage)) is None:
            return None
        else:
            rates = found
        if cleared:
            rates[measures["cleared"]], rates[measures["audited"]] = 1, audit
            rates[measures["missed"]] = (
                rates[measures.at("cost")] > 0 or rates[measures["unsolved"]].any()
            )
            rates[measures["missed_lost"]] = rates[measures["lost"]]
        held = measures.limit_at("output", np.flatnonzero(study.min_p_mw > 0), False)
        if (lost_mw := rates[measures.at("lost")]) and rates[measures["limit_price"]][held].any():
            eased = self._by_rules(below_minimums(study), outage)
            left_mw = 0.0 if eased is None else eased[measures.at("lost")]
            rates[measures["at_minimums"]] = lost_mw - left_mw
        if rates[measures.at("called")] > 0:
            without = self._by_rules(replace(study, voluntary=None), outage)
            for name, lost in (("avoided", "lost"), ("bus_avoided", "bus_lost")):
                otherwise_mw = 0.0 if without is None else without[measures[lost]]
                rates[measures[name]] = otherwise_mw - rates[measures[lost]]
        return rates

    def _by_rules(self, study: SheddingStudy, outage: Outage) -> Floats | None:
        measures, load_mw = self._measures, float(np.maximum(study.grid.loads.p_mw, 0).sum())
        for rule, eased in relaxations(study, outage):
            solved, rates = self._solve(eased.case(outage))
            if solved and rule == Rule.AS_SHED:
                return rates
            if solved:
                break
        else:
            rule, rates = Rule.ALL_LOST, blackout_rates(measures, study.case(outage))
        rates = measures.zeros() if rates is None else rates
        mark_rule(measures, rates, rule, load_mw)
        return rates

    def _solve(self, case: SheddingCase) -> tuple[bool, Floats | None]:
        settings, outage = case.settings, case.topology.outage
        if _has_hopeless_surplus(case):
            return False, None
        if settings.model == "ac":
            # These states are too far from the intact optimum for it to be a good start.
            return self._measured(solve_case(case))
        if outage.events or settings.costs:
            return self._measured(solve_case(case))
        vertex = self.linear.solve(case)
        if vertex is None:
            if not (_may_stop(case) or case.study.voluntary):
                return False, None
        elif not vertex.reverses:
            fixed_mva = case.grid.nodes.fixed_demand_mva[~case.topology.live]
            if not (vertex.price.any() or vertex.shed_mw.any() or fixed_mva.any()):
                return True, None
            if self.is_linear:
                if self._year.has_ties:
                    vertex = self.linear.with_savings(case, vertex)
                return True, self.linear.rates(case, vertex)
        return self._measured(solve_case(case))

    def _measured(self, answer: Answer) -> tuple[bool, Floats | None]:
        solved = answer.status == "solved"
        return solved, answer_rates(self._measures, answer) if solved else None


def _may_stop(case: SheddingCase) -> bool:
    """Whether `shed` might find a solution by stopping units."""
    return case.settings.stop_units or bool(islanded_plants(case)[0].any())


def _has_hopeless_surplus(case: SheddingCase) -> bool:
    """Spares the solvers their long search for what cannot be."""
    if not (case.min_p_mw > 0).any() or _may_stop(case):
        return False
    demand_mw, surplus_mw, _ = island_totals_mw(case)
    share = _BEYOND_LOSSES if case.settings.model == "ac" else 1e-6
    return bool((surplus_mw > share * np.maximum(demand_mw, 0) + 1e-6).any())
