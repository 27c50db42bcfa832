"""QV curves: the reactive load that a bus can take, by the continuation power flow."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.findings import Check, Status
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.powerflow.solve import PowerFlow
from gridils.stability.voltage.continuation import NoCollapseError, NoMarginError
from gridils.stability.voltage.growth import MarginRule
from gridils.stability.voltage.tracer import Tracer
from gridils.stability.voltage.verify import check_collapse

NO_SUPPLY = "the bus has no supply"


class QvCurve(NamedTuple):
    status: Status
    #: Negative where that much must be injected for the power flow to have a solution.
    margin_mvar: float = math.nan
    #: With nothing injected, and at the bottom of the curve.
    vm_pu: float = math.nan
    collapse_vm_pu: float = math.nan
    collapse: str = ""
    reason: str = ""
    #: Shape (2, points): the voltage, and the Mvar injected.
    points: Floats = np.zeros((2, 0))
    checks: tuple[Check, ...] = ()


class QvTracer:
    """Gives each of `buses` a load of nothing, whose reactive power can then grow. It pickles."""

    def __init__(self, grid: Grid, rule: MarginRule, buses: Ints) -> None:
        self._rule, self._first_row = rule, len(grid.loads)
        self._flow = PowerFlow(_with_idle_loads(grid, buses), rule.flow)
        self._last: tuple[Outage, Tracer] | None = None

    def curve(self, outage: Outage, at: int) -> QvCurve:
        """For the bus at that position of `buses`. Calls for one outage share its power flow."""
        if self._last is None or self._last[0] != outage or not self._last[1].start.converged:
            self._last = outage, Tracer(self._flow, outage, self._rule)
        tracer, row = self._last[1], self._first_row + at
        start, loads = tracer.start, tracer.start.topology.grid.loads
        if not start.topology.load_on[row]:
            return QvCurve("infeasible", reason=NO_SUPPLY)
        node, growth_mva = loads.node[row], 1j * (np.arange(len(loads)) == row)
        try:
            with np.errstate(all="ignore"):
                curve = tracer.trace(growth_mva)
        except NoMarginError as error:
            if isinstance(error, NoCollapseError) and start.held[node]:
                reason = "a unit with no reactive limit holds its voltage"
                return QvCurve("solved", math.inf, float(start.state.vm_pu[node]), reason=reason)
            return QvCurve(error.status, reason=str(error))
        checks = tuple(check_collapse(curve.collapse, curve.normal.node, curve.bound_devices))
        if failed := [check.name for check in checks if not check.passed]:
            return QvCurve("failed", reason=f"the collapse point failed the check '{failed[0]}'")
        points = np.array(
            [(one.point.vm[tracer.row_of[node]], 0.0 - one.loading) for one in curve.points]
        ).T
        vm_pu = tracer.base.state.vm_pu[node] if tracer.base else math.nan
        return QvCurve(
            "solved", curve.loading, vm_pu, points[0, -1], curve.kind, "", points, checks
        )


def _with_idle_loads(grid: Grid, buses: Ints) -> Grid:
    loads, count = grid.loads, len(buses)
    given = {
        "table": np.full(count, "load"),
        "index": loads.index.max(initial=-1) + 1 + np.arange(count),
        "in_service": np.ones(count, dtype=bool),
        "node": grid.buses.node[buses],
        "bus": buses,
    }

    def longer(name: str, values: Any) -> Any:  # noqa: ANN401
        more = given.get(name, np.zeros((*values.shape[:-1], count), dtype=values.dtype))
        return np.concatenate([values, more], axis=-1)

    names = (*given, "p_mw", "q_mvar", "current_share", "impedance_share")
    loads = replace(
        loads,
        name=[*loads.name, *[""] * count],
        standby={name: longer(name, values) for name, values in loads.standby.items()},
        **{name: longer(name, getattr(loads, name)) for name in names},
    )
    return replace(grid, loads=loads)
