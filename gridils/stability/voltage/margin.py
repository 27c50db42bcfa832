"""The voltage margin of one topology, and what would change it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridils.arrays import Complexes, Floats
from gridils.errors import listed
from gridils.findings import Check
from gridils.grid.topology import Topology
from gridils.stability.voltage.closest import ClosestSearch, Search
from gridils.stability.voltage.continuation import Curve, NoCollapseError, NoMarginError, Tracer
from gridils.stability.voltage.flow import Flow
from gridils.stability.voltage.growth import Growth, MarginRule
from gridils.stability.voltage.verify import check_collapse


@dataclass(frozen=True)
class Margin:
    """Negative where the power flow has no solution until that much load is taken off."""

    tracer: Tracer
    growth: Growth
    #: The MVA that each load gains for one unit of the curve's loading.
    growth_mva: Complexes
    curve: Curve
    #: For the closest direction, every start, nearest first.
    searches: tuple[Search, ...] = ()

    @property
    def topology(self) -> Topology:
        return self.tracer.flow.topology

    @property
    def doubt(self) -> str:
        """Why a closer point may have been missed; empty if every search ran to its end."""
        unfinished = [search.start for search in self.searches if not search.converged]
        if not unfinished:
            return ""
        return f"the search did not settle from {listed(unfinished)}, so a closer point may exist"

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
        injected_mva = self.growth.node_direction(self.growth_mva)
        return check_collapse(self.tracer.flow, self.curve, injected_mva)

    @cached_property
    def gradient_mw(self) -> tuple[Floats, Complexes]:
        """MW of margin per MW of each unit, and per MW (real) and Mvar (imaginary) of each load.

        The slacks balance each change.
        """
        growth, curve = self.growth, self.curve
        units = len(growth.grid.units)
        if self.searches and (ray := self.searches[0].ray):
            both = ClosestSearch(self.tracer, growth).margin_gradient(ray)
        else:
            by_loading = growth.loading_gradient(curve.normal, curve.loading, self.growth_mva)
            both = self.mw_per_loading * by_loading
            if growth.rule.direction == "proportional":
                both[units:] += curve.loading * self.topology.load_on
        return both[:units].real, both[units:]

    @property
    def gradient_percent(self) -> tuple[Floats, Complexes]:
        """The same in per cent of the total load, which itself follows each load."""
        by_unit, by_load = self.gradient_mw
        scale, on = 100 / self.growth.load_mw, self.topology.load_on
        return scale * by_unit, scale * (by_load - on * self.percent / 100)


def find_margin(topology: Topology, rule: MarginRule) -> Margin:
    """Raises `NoMarginError` rather than give a point that fails its checks."""
    growth = Growth(topology, rule)
    if not growth.load_mw > 0:
        raise NoMarginError("no load is left with a supply", "infeasible")
    with np.errstate(all="ignore"):
        tracer = Tracer(Flow(topology, rule.q_limits, rule.slack_q_limit))
        margin = _closest(tracer, growth) if rule.direction == "closest" else _along(tracer, growth)
    for check in margin.checks:
        if not check.passed:
            raise NoMarginError(f"the collapse point failed the check '{check.name}'")
    return margin


def _along(tracer: Tracer, growth: Growth) -> Margin:
    growth_mva = growth.fixed_direction()
    if not (total_mw := growth_mva.real.sum()) > 0:
        raise NoCollapseError("the loads that grow have no supply")
    curve = tracer.trace(growth.node_direction(growth_mva), growth.load_mw / total_mw)
    return Margin(tracer, growth, growth_mva, curve)


def _closest(tracer: Tracer, growth: Growth) -> Margin:
    searches = ClosestSearch(tracer, growth).from_every_start()
    nearest = searches[0]
    if nearest.ray is None:
        if all(search.converged for search in searches):
            raise NoCollapseError(nearest.reason)
        raise NoMarginError(nearest.reason, "infeasible" if tracer.base is None else "failed")
    growth_mva = nearest.ray.direction * growth.one_mw
    return Margin(tracer, growth, growth_mva, nearest.ray.curve, tuple(searches))
