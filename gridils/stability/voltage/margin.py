"""The voltage margin of one topology, and what would change it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridils.arrays import Complexes, Floats
from gridils.errors import listed
from gridils.findings import Check
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.topology import Topology
from gridils.powerflow.sensitivities import Sensitivities, Uptakes
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.stability.voltage.closest import ClosestSearch, StartOutcome
from gridils.stability.voltage.continuation import Curve, NoCollapseError, NoMarginError
from gridils.stability.voltage.growth import Growth, MarginRule
from gridils.stability.voltage.tracer import Tracer
from gridils.stability.voltage.verify import check_collapse


@dataclass(frozen=True)
class Margin:
    """Negative where the power flow has no solution until that much load is taken off."""

    tracer: Tracer
    #: The MVA that each load gains for one unit of the curve's loading.
    growth_mva: Complexes
    curve: Curve
    #: For the closest direction, every start, nearest first.
    searches: tuple[StartOutcome, ...] = ()

    @property
    def topology(self) -> Topology:
        return self.tracer.start.topology

    @property
    def growth(self) -> Growth:
        return self.tracer.growth

    @property
    def doubt(self) -> str:
        """Why it may mislead; empty if the power flow converged and every search ran to its end."""
        doubts, start = [], self.tracer.start
        if self.mw > 0 and not start.converged:
            doubts.append(f"{start.reason}, but a solution was reached from a lower load")
        if self.mw > 0 and (base := self.tracer.base) and base.under_the_nose:
            doubts.append("the curve starts under the nose, where no grid can be run")
        if unfinished := [search.start for search in self.searches if not search.converged]:
            doubts.append(
                f"the search did not settle from {listed(unfinished)}, so a closer point may exist"
            )
        return "; ".join(doubts)

    @property
    def mw_per_loading(self) -> float:
        return float(self.growth_mva.real.sum())

    @property
    def mw(self) -> float:
        return self.curve.loading * self.mw_per_loading

    @property
    def percent(self) -> float:
        return 100 * self.mw / self.growth.load_mw

    @cached_property
    def checks(self) -> list[Check]:
        curve = self.curve
        return check_collapse(curve.collapse, curve.normal.node, curve.bound_devices)

    @cached_property
    def gradient_mw(self) -> tuple[Floats, Complexes]:
        """MW of margin per MW of each unit, and per MW (real) and Mvar (imaginary) of each load.

        Those balance each change who would take the next MW in the power flow: mostly the slacks.
        """
        growth, curve = self.growth, self.curve
        units = len(growth.grid.units)
        if self.searches and (ray := self.searches[0].ray):
            both = ClosestSearch(self.tracer).margin_gradient(ray)
        else:
            by_loading = growth.loading_gradient(curve.normal, curve.loading, self.growth_mva)
            both = self.mw_per_loading * by_loading
            if growth.rule.direction == "proportional":
                both[units:] += curve.loading * self.topology.load_on
        by_unit, by_load, start = both[:units].real, both[units:], self.tracer.start
        if start.converged and start.sharing.passed_mw is not None:
            return _with_shared_balance(start, by_unit, by_load)
        return by_unit, by_load

    @property
    def gradient_percent(self) -> tuple[Floats, Complexes]:
        """The same in per cent of the total load, which itself follows each load."""
        by_unit, by_load = self.gradient_mw
        scale, on = 100 / self.growth.load_mw, self.topology.load_on
        return scale * by_unit, scale * (by_load - on * self.percent / 100)


def _with_shared_balance(
    start: Solution, by_unit: Floats, by_load: Complexes
) -> tuple[Floats, Complexes]:
    """Adds what follows from the other units' taking up the imbalance."""
    grid, flow = start.topology.grid, Sensitivities(start)
    rows = np.flatnonzero(flow.balance.parts.any(axis=1) & (by_unit != 0))
    by_p, by_q = (part.sum(axis=0) for part in flow.gradient(Uptakes(rows, by_unit[rows])))
    injected = (flow.unit_injection.conj() * (by_p + 1j * by_q)[grid.units.node]).real
    p_factor, q_factor = flow.load_factors
    drawn = by_p[grid.loads.node] * p_factor + 1j * by_q[grid.loads.node] * q_factor
    return flow.balance.kept * by_unit + injected, by_load - drawn


def margin_after(
    flow: PowerFlow, outage: Outage, rule: MarginRule, corrected: Grid | None = None
) -> Margin:
    """From the state `flow.solve(outage, corrected)`."""
    return traced_margin(Tracer(flow, outage, rule, corrected))


def traced_margin(tracer: Tracer) -> Margin:
    """Raises `NoMarginError` rather than give a point that fails its checks."""
    if not tracer.growth.load_mw > 0:
        raise NoMarginError("no load is left with a supply", "infeasible")
    with np.errstate(all="ignore"):
        margin = _closest(tracer) if tracer.growth.rule.direction == "closest" else _along(tracer)
    for check in margin.checks:
        if not check.passed:
            raise NoMarginError(f"the collapse point failed the check '{check.name}'")
    return margin


def _along(tracer: Tracer) -> Margin:
    growth_mva = tracer.growth.fixed_direction()
    if not growth_mva.real.sum() > 0:
        raise NoCollapseError("the loads that grow have no supply")
    return Margin(tracer, growth_mva, tracer.trace(growth_mva))


def _closest(tracer: Tracer) -> Margin:
    searches = ClosestSearch(tracer).from_every_start()
    nearest = searches[0]
    if nearest.ray is None:
        if all(search.converged for search in searches):
            raise NoCollapseError(nearest.reason)
        raise NoMarginError(nearest.reason, "infeasible" if tracer.base is None else "failed")
    growth_mva = nearest.ray.direction * tracer.growth.one_mw
    return Margin(tracer, growth_mva, nearest.ray.curve, tuple(searches))
