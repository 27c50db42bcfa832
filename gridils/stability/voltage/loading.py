"""What the power flow has to meet at each loading: straight pieces, between corners."""

import math
from dataclasses import replace

import numpy as np

from gridils.arrays import Complexes, Floats
from gridils.powerflow.controls.voltage_regulation import Regulation
from gridils.powerflow.controls.zip_loads import demand_polynomial_mva
from gridils.powerflow.layout import Layout
from gridils.powerflow.setting import build_setting
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import saved_from
from gridils.stability.voltage.capability import Capability
from gridils.stability.voltage.growth import Normal
from gridils.stability.voltage.kernels import Ramp

# Corners that are closer than this count as one.
_SAME_LOADING = 1e-9


class Origin:
    """A solved power flow at some loading, from which the load can grow in any direction."""

    def __init__(self, layout: Layout, solution: Solution, loading: float = 0.0) -> None:
        self.layout, self.solution, self.loading = layout, solution, loading
        self.setting = build_setting(
            layout,
            solution.topology,
            solution.sharing.unit_p_mw,
            solution.slack,
            solution.regulation,
        )
        self.admittance_pu = layout.matrix_pu(solution.topology)
        self.point = saved_from(layout, solution)
        self.capability = Capability(solution)


class Loading:
    """One direction from an origin. `growth_mva` is by load, and `supply_mva` by unit.

    A piece ends at a corner of a capability curve. One also ends at zero, if the origin is below.
    """

    def __init__(self, origin: Origin, growth_mva: Complexes, supply_mva: Complexes) -> None:
        self.origin, self.growth_mva, self.supply_mva = origin, growth_mva, supply_mva
        topology, capability = origin.solution.topology, origin.capability
        grid, loads = topology.grid, topology.grid.loads
        growing = replace(loads, p_mw=growth_mva.real, q_mvar=growth_mva.imag)
        rate_mva = -demand_polynomial_mva(replace(topology, grid=replace(grid, loads=growing)))
        rate_mva[0] += grid.nodes.fixed_demand_mva * topology.live
        rate_mva[0] += grid.sum_at_nodes(grid.units.node, supply_mva)
        #: Shape (3, rows): what one unit of loading injects, as a polynomial in the voltage.
        self.rate_pu = rate_mva.take(origin.layout.node, axis=1) / grid.base_mva
        self._start_mw = origin.solution.sharing.unit_p_mw[capability.rows]
        self._rate_mw = supply_mva.real[capability.rows]
        ends = np.array([0.0, math.inf] if origin.loading < 0 else [math.inf])
        if len(capability.rows):
            corners = origin.loading + capability.corners(self._start_mw, self._rate_mw)
            corners = np.sort(corners[np.abs(corners) > _SAME_LOADING])
            apart = np.diff(corners, prepend=origin.loading) > _SAME_LOADING
            ends = np.union1d(ends, corners[apart])
        #: The loading at which each piece ends.
        self.ends: Floats = ends

    def ramp(self, piece: int) -> Ramp:
        setting, start = self.origin.setting, self.origin.loading
        ramp = Ramp(
            setting.schedule_pu - start * self.rate_pu,
            self.rate_pu.copy(),
            setting.q_limit_pu.copy(),
            np.zeros_like(setting.q_limit_pu),
        )
        if len(rows := self.origin.capability.rows):
            grid = self.origin.solution.topology.grid
            row, power = (
                self.origin.layout.row_of[grid.units.node[rows]],
                grid.units.q_exponent[rows],
            )
            change_mvar, slope = self._curves(piece, 0.0)
            for schedule_pu, limit_pu, mvar in (
                (ramp.schedule_pu, ramp.q_limit_pu, change_mvar),
                (ramp.schedule_rate_pu, ramp.q_limit_rate_pu, slope * self._rate_mw),
            ):
                for end in range(2):
                    np.add.at(limit_pu[:, end], (row, power), mvar[end] / grid.base_mva)
                np.add.at(schedule_pu.imag, (power, row), mvar[2] / grid.base_mva)
        return ramp

    def regulation(self, piece: int, loading: float) -> Regulation:
        """That of the origin, with the limits and the fixed reactive power at this loading."""
        origin, rows = self.origin, self.origin.capability.rows
        start = origin.solution.regulation
        limits_mvar = start.q_limits_mvar.copy()
        fixed_mvar = start.fixed_q_mvar + (loading - origin.loading) * self.supply_mva.imag
        if len(rows):
            change_mvar = self._curves(piece, loading)[0]
            limits_mvar[:, rows] += change_mvar[:2]
            fixed_mvar[rows] += change_mvar[2]
        return replace(start, q_limits_mvar=limits_mvar, fixed_q_mvar=fixed_mvar)

    def normal(self, piece: int, at: Solution, by_node: Complexes, by_limit: Floats) -> Normal:
        """From the worth of an injection at each node, and of one Mvar on its plant's limit."""
        grid, vm_pu, rows = at.topology.grid, at.state.vm_pu, self.origin.capability.rows
        p_factor, q_factor = grid.loads.voltage_factors(vm_pu)
        by_load, by_unit = by_node[grid.loads.node], by_node[grid.units.node]
        if len(rows):
            node, (low, high, fixed) = grid.units.node[rows], self._curves(piece, 0.0)[1]
            limit = np.where(at.side[node] > 0, high, low) * by_limit[node]
            factor = vm_pu[node] ** grid.units.q_exponent[rows]
            by_unit[rows] += factor * (limit + fixed * by_node.imag[node])
        return Normal(by_node, by_unit, by_load.real * p_factor + 1j * by_load.imag * q_factor)

    def _curves(self, piece: int, loading: float) -> tuple[Floats, Floats]:
        """On the line of one piece: the change of Mvar since the origin, and the Mvar per MW."""
        capability, start = self.origin.capability, self.origin.loading
        begins = self.ends[piece - 1] if piece else start
        inside = (begins + min(self.ends[piece], begins + 2)) / 2
        q_mvar, slope = capability.line(self._start_mw + (inside - start) * self._rate_mw)
        q_mvar += slope * self._rate_mw * (loading - inside)
        return q_mvar - capability.line(self._start_mw)[0], slope
