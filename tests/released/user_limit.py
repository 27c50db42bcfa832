"""Security limits as a user of the release could write them, and the study that they are for."""

import dataclasses
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse

import gridils

GRID_PARTS = ("buses", "nodes", "branches", "units", "links", "loads", "shunts")


class Import(gridils.SecurityLimit):
    """At most 105 MW into bus 5, its load, from a gradient by node."""

    name, unit, tolerance, corrective = "import", "MW", 1e-4, False

    def __init__(self):
        #: The first point of the intact grid, and the first after an outage.
        self.points = {}

    def applies(self, outage):
        return not outage.units

    def read(self, point):
        self.points.setdefault("intact" if point.intact else "outage", point)
        grid, voltage_pu = point.grid, point.state.voltage_pu
        node = grid.buses.node[grid.buses.name.index("5")]
        current_pu = point.topology.admittance_matrix() @ voltage_pu
        by_node = np.zeros((1, len(grid.nodes)))
        by_node[0, node] = -1
        return gridils.Reading(
            value=-(voltage_pu * current_pu.conj()).real[[node]] * grid.base_mva,
            bound=np.array([105.0]),
            label=lambda row: "into bus 5",
            gradient=lambda rows: point.action_gradient(by_node[rows], 0 * by_node[rows]),
        )


def run_study():
    limit = Import()
    ratings = pd.DataFrame({"table": "line", "index": range(9), "rating_mva": 400.0})
    result = gridils.ilm(
        "bus9", limits=limit, contingencies={"east": "branch@6-7"}, load_scale=1.25, load_type=0.5,
        k1=0.5, k2=100, reschedule_price=15, branches=ratings, jobs=1,
    )  # fmt: skip
    return result, limit.points


def fields(point):
    """The dotted name of each field that the point has, down to the arrays."""
    parts = {"topology": point.topology, "state": point.state, "outage": point.outage}
    parts |= {f"grid.{name}": getattr(point.grid, name) for name in GRID_PARTS}
    names = [f"{part}.{f.name}" for part, value in parts.items() for f in dataclasses.fields(value)]
    return [name for name in names if name not in ("topology.grid", "topology.outage")]


def derived(point):
    """What the point's properties and methods give."""
    grid, topology = point.grid, point.topology
    unit_count, load_count, node_count = len(grid.units), len(grid.loads), len(grid.nodes)
    ramp = np.arange(node_count, dtype=float)[None]
    gradient = point.action_gradient(ramp, ramp**2)
    # The power at one node: its voltage times the conjugate of its current.
    near = sparse.csr_array(np.eye(node_count)[[0]])
    power = SimpleNamespace(near=near, far=point.admittance[[0]], factor=np.ones(1), kind="real")
    return {
        "intact": point.intact,
        "name": grid.name,
        "base_mva": grid.base_mva,
        "counts": [unit_count, load_count, node_count, len(grid.branches), len(grid.buses)],
        "held": point.held,
        "mvar_per_mw": [point.mvar_per_mw, grid.loads.mvar_per_mw],
        "voltage_pu": [point.voltage_pu, point.state.voltage_pu],
        "admittance": [point.admittance.toarray(), topology.admittance_matrix().toarray()],
        "demand_mva": topology.demand_mva,
        "by_unit_mw": gradient.by_unit_mw,
        "by_curtailed_mw": gradient.by_curtailed_mw,
        "injections_mva": point.injections_mva(np.ones((unit_count, 1)), np.ones((load_count, 1))),
        "slack_gradient": point.sensitivities.gradient(power),
        "labels": [
            grid.bus_name(1), grid.branch_label(2), grid.unit_label(1), grid.load_label(0),
            grid.branches.id(2), *point.outage.labels(grid),
        ],
        "circuit_share": point.outage.circuit_share(grid),
        "sum_at_nodes": grid.sum_at_nodes(grid.loads.node, grid.loads.p_mw),
        "scaled_mw": grid.with_load_scale(2).loads.p_mw,
        "emergency_mva": grid.with_emergency_limits().branches.limit_mva,
    }  # fmt: skip


def readings(point, names):
    """As JSON can hold them. A complex array becomes its two parts."""
    values = {name: attrgetter(name)(point) for name in names} | derived(point)
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return {
        name: (np.stack([a.real, a.imag]) if np.iscomplexobj(a) else a).tolist()
        for name, a in arrays.items()
    }
