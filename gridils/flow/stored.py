"""Compares a power flow with the solved state that came with the net."""

from dataclasses import dataclass, replace

import numpy as np

from gridils.arrays import Complexes
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow, intact_flow
from gridils.powerflow.tables import moved_devices

_SAME_PU, _SAME_DEGREE = 1e-3, 0.1


@dataclass(frozen=True)
class Difference:
    """The largest differences, and the buses where they are. NaN if nothing was compared."""

    vm_pu: float = np.nan
    vm_bus: str = ""
    va_degree: float = np.nan
    va_bus: str = ""

    @property
    def is_small(self) -> bool:
        return self.vm_pu <= _SAME_PU and self.va_degree <= _SAME_DEGREE

    def __str__(self) -> str:
        return (
            f"{self.vm_pu:.2g} pu (bus {self.vm_bus}) and {self.va_degree:.3g} degrees "
            f"(bus {self.va_bus})"
        )


def difference(solution: Solution, stored_pu: Complexes | None) -> Difference:
    """`stored_pu` is by bus. Angles count from the reference of each island."""
    if stored_pu is None:
        return Difference()
    topology, buses = solution.topology, solution.topology.grid.buses
    rows = np.flatnonzero(solution.solved[buses.node] & buses.in_service & (np.abs(stored_pu) > 0))
    if not len(rows):
        return Difference()
    node, stored_pu = buses.node[rows], stored_pu[rows]
    apart_pu = np.abs(solution.state.vm_pu[node] - np.abs(stored_pu))
    turned, island = solution.voltage_pu[node] / stored_pu, topology.island[node]
    origin = np.ones(len(topology.island_has_source), dtype=complex)
    origin[island] = turned
    is_reference = np.isin(node, topology.reference)
    origin[island[is_reference]] = turned[is_reference]
    apart_degree = np.abs(np.degrees(np.angle(turned / origin[island])))
    return Difference(
        float(apart_pu.max()),
        buses.name[rows[apart_pu.argmax()]],
        float(apart_degree.max()),
        buses.name[rows[apart_degree.argmax()]],
    )


def remark(flow: PowerFlow, stored_pu: Complexes | None, found: Difference) -> str:
    """How far the intact grid is from its stored state, and under which option it is not."""
    if found.is_small:
        return f"The intact grid reproduces its stored state, within {found}."
    said = f"The intact grid differs from its stored state by up to {found}."
    rules, others = flow.rules, {}
    if moved_devices(flow.grid, flow.base.topology.grid):
        others["--devices locked"] = replace(rules, devices="locked")
    if rules.q_limits:
        others["--no-q-limits"] = replace(rules, q_limits=False)
    if len(others) == 2:
        others[" ".join(others)] = replace(rules, devices="locked", q_limits=False)
    for option, other in others.items():
        base = intact_flow(flow.grid, other)
        if base.converged and difference(base, stored_pu).is_small:
            return f"{said} It is reproduced with {option}."
    return said
