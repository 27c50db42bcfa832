"""The voltage margin and the critical clearing time, as limits for `ilm`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from gridils.arrays import Complexes, Floats, Ints
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.ilm.limit import BalancedGradient, Gradient, OperatingPoint, Reading, SecurityLimit
from gridils.ilm.set_points import MovableSetPoints
from gridils.ilm.study import IlmStudy
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow
from gridils.security.rules import Rules
from gridils.stability.swing.clearing import find_clearing
from gridils.stability.swing.faults import Fault
from gridils.stability.swing.gradient import clearing_gradient, spread_gradient
from gridils.stability.swing.machines import Machines
from gridils.stability.swing.simulation import Simulation
from gridils.stability.swing.system import NoSwingError, SwingSystem, flow_before_fault
from gridils.stability.voltage.continuation import NoMarginError
from gridils.stability.voltage.growth import MarginRule
from gridils.stability.voltage.margin import margin_after

# A clearing time this far above its requirement is not sought further.
_AMPLE_S = 0.05
# Turns how soon step is lost with no fault at all into a negative clearing time. The inverse
# square of that time goes with the surplus power, and this gives it a clearing time's usual slope.
_SHORTFALL_S3 = 0.2
_NOISE_SHARE = 0.01


@dataclass
class MarginLimit(SecurityLimit):
    """Wu's eq. 6.2 and 6.3. Each reading is the whole search that `gridils.margin` makes."""

    required: float
    rule: MarginRule
    name, unit, tolerance, floor = "voltage margin", "%", 1e-4, True

    def read(self, point: OperatingPoint) -> Reading | None:
        return _margin_at(self, point)


class Solvability(SecurityLimit):
    """Gives a slope to act on after an outage whose power flow has no solution.

    It applies to no outage of itself: the search watches it where a flow has diverged. Loads and
    outputs are scaled together, since taking off load alone cannot relieve an export.
    """

    name, unit, tolerance, floor = "margin to collapse", "%", 1e-4, True
    #: Nearer the nose than this, Newton's method may not find the solution.
    required = 1.0

    def __init__(self, rules: Rules, corrective: bool = True) -> None:
        self.corrective = corrective
        self.rule = MarginRule(pickup="pro-rata", flow=rules)

    def applies(self, outage: Outage) -> bool:
        return False

    def read(self, point: OperatingPoint) -> Reading | None:
        return _margin_at(self, point)

    def read_unsolved(
        self, flow: PowerFlow, outage: Outage, corrected: Grid | None, study: IlmStudy
    ) -> Reading | None:
        """Of the state `flow.solve(outage, corrected)`, which need not exist."""
        moves = study.mvar_per_mw, study.controls.set_points
        return _margin_reading(self, flow, outage, corrected, *moves)


@dataclass
class ClearingLimit(SecurityLimit):
    """Wu's eq. 7.13 for one fault. It is over too soon for any action after it."""

    required: float
    fault: Fault
    machines: Machines
    horizon_s: float
    name, unit, tolerance, floor = "clearing time", "s", 1e-6, True
    corrective, optional = False, True

    def applies(self, outage: Outage) -> bool:
        return outage == Outage()

    def read(self, point: OperatingPoint) -> Reading | None:
        if (system := _swing_system(point, self.machines)) is None:
            return None
        try:
            simulation = Simulation(system, self.fault, self.horizon_s)
        except NoSwingError:
            return None
        grid, precision_s = point.grid, _NOISE_SHARE * self.tolerance / 5
        clearing = find_clearing(simulation, self.required + _AMPLE_S, precision_s)
        value_s, lost_s = clearing.cct_s, math.inf
        if clearing.outcome == "never stable":
            # Zero would give the search no slope to climb.
            lost_s = simulation.loss_time_s(0.0)
            value_s = _SHORTFALL_S3 * (self.horizon_s**-2 - lost_s**-2)

        def slopes() -> tuple[Floats, Complexes]:
            if clearing.outcome == "critical":
                return clearing_gradient(simulation, clearing)
            if clearing.outcome == "stable throughout":
                return np.zeros(len(grid.units)), np.zeros(len(grid.loads), dtype=complex)
            spread = spread_gradient(simulation, 0.0)
            scale = -2 * _SHORTFALL_S3 / lost_s**3 / spread.by_time_s
            return scale * spread.by_unit_mw, scale * spread.by_load_mva

        return _reading(self, value_s, self.fault.label(grid), slopes, point.mvar_per_mw)


@lru_cache(maxsize=1)
def _swing_system(point: OperatingPoint, machines: Machines) -> SwingSystem | None:
    """The faults are read one after another, from the power flow of `gridils.cct`."""
    rules = point.solved.rules
    grid = point.grid
    if rules.shares_intact:
        grid = replace(grid, units=replace(grid.units, p_mw=point.state.unit_p_mw))
    solution = flow_before_fault(grid, rules.devices, rules.balance)
    return SwingSystem(solution, machines) if solution.converged else None


@lru_cache(maxsize=1)
def _margin_flow(intact: OperatingPoint, rules: FlowRules) -> PowerFlow:
    """A margin has reactive limits whether or not the plan's power flows do."""
    return PowerFlow(intact.grid, rules)


def _margin_at(limit: MarginLimit | Solvability, point: OperatingPoint) -> Reading | None:
    before = point.before or point
    corrected = None if point.grid.loads is before.grid.loads else point.grid
    flow = _margin_flow(before, limit.rule.flow)
    return _margin_reading(
        limit, flow, point.outage, corrected, point.mvar_per_mw, point.set_points
    )


def _margin_reading(
    limit: MarginLimit | Solvability,
    flow: PowerFlow,
    outage: Outage,
    corrected: Grid | None,
    mvar_per_mw: Floats,
    set_points: MovableSetPoints | None,
) -> Reading | None:
    try:
        margin = margin_after(flow, outage, limit.rule, corrected)
    except NoMarginError:
        return None
    found = _reading(
        limit, margin.percent, "all loads", lambda: margin.gradient_percent, mvar_per_mw
    )
    if set_points is None:
        return found

    def gradient(rows: Ints) -> Gradient:
        collapse = margin.curve.collapse
        admittance, held = collapse.topology.admittance_matrix(), set_points.holding(collapse)
        gained = margin.curve.normal.node.conj() @ set_points.injections_mva(
            collapse, admittance, held
        )
        gained[set_points.links] = margin.curve.normal.unit @ set_points.link_mw
        percent = 100 * margin.mw_per_loading / margin.growth.load_mw * gained.real
        return replace(found.gradient(rows), by_set_point=np.tile(percent, (len(rows), 1)))

    return replace(found, gradient=gradient)


def _reading(
    limit: MarginLimit | Solvability | ClearingLimit,
    value: float,
    label: str,
    slopes: Callable[[], tuple[Floats, Complexes]],
    mvar_per_mw: Floats,
) -> Reading:
    slopes_once = cache(slopes)

    def gradient(rows: Ints) -> Gradient:
        by_unit, by_load = slopes_once()
        by_curtailed = -(by_load.real + by_load.imag * mvar_per_mw)
        return BalancedGradient(
            np.tile(by_unit, (len(rows), 1)), np.tile(by_curtailed, (len(rows), 1))
        )

    # Tightened, so that a value within the tolerance still meets the requirement itself.
    bound = limit.required + 2 * limit.tolerance
    if abs(value - bound) < _NOISE_SHARE * limit.tolerance:
        # Else the search would chase the last digits with tiny actions at every control.
        value = bound
    return Reading(np.array([value]), np.array([bound]), lambda _: label, gradient)
