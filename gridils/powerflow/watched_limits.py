"""Which of the network's flow and angle limits a program states."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Mask
from gridils.grid.model import Grid
from gridils.grid.topology import Topology
from gridils.options.choices import LimitKind, Model
from gridils.powerflow.flows import branch_flows, limits_mva
from gridils.powerflow.state import State


@dataclass(frozen=True)
class Watched:
    """The limits that a program states. The others are left out until they come near binding."""

    #: Shape (2, branches).
    ends: Mask
    angles: Mask

    def __or__(self, other: "Watched") -> "Watched":
        return Watched(self.ends | other.ends, self.angles | other.angles)

    def covers(self, other: "Watched") -> bool:
        return not ((other.ends & ~self.ends).any() or (other.angles & ~self.angles).any())


def limits_near(
    topology: Topology, state: State, model: Model, limit: LimitKind, fraction: float
) -> Watched:
    """The limits that `state` uses beyond `fraction`. A negative fraction gives all of them."""
    branches, limit_mva = topology.grid.branches, limits_mva(topology, limit)
    used = branch_flows(topology, state, model, limit).measure_mva / limit_mva
    ends = (used > fraction) & np.isfinite(limit_mva)
    if model == "dc":
        # Both ends carry the same flow, so only the tighter limit counts.
        ends &= np.arange(2)[:, None] == limit_mva.argmin(axis=0)
    low, high = branches.min_angle_rad, branches.max_angle_rad
    angle = state.va_rad[branches.node[0]] - state.va_rad[branches.node[1]]
    margin = (1 - fraction) * np.minimum(high - low, np.pi) / 2
    near = (angle > high - margin) | (angle < low + margin) | (fraction < 0)
    return Watched(
        ends, near & (np.isfinite(low) | np.isfinite(high)) & (topology.circuit_share > 0)
    )


def every_limit(topology: Topology, limit: LimitKind) -> Watched:
    branches, on = topology.grid.branches, topology.circuit_share > 0
    bounded = np.isfinite(branches.min_angle_rad) | np.isfinite(branches.max_angle_rad)
    return Watched(np.isfinite(limits_mva(topology, limit)), bounded & on)


def without_implied_angles(watched: Watched, grid: Grid, limit: LimitKind) -> Watched:
    """Less the angle limits that a branch could reach only far beyond its rating in MVA."""
    if limit != "mva" or len(grid.devices):
        return watched
    branches = grid.branches
    own, mutual = branches.self_pu[0], branches.mutual_pu[0]
    # The current is least at this angle, and grows at least with the sine of what is beyond it.
    least_current_rad = np.abs(np.angle(-own * mutual.conj()))
    room_rad = np.minimum(branches.max_angle_rad, -branches.min_angle_rad) - least_current_rad
    least_pu = np.abs(mutual) * grid.nodes.min_vm_pu[branches.node].prod(axis=0)
    least_mva = least_pu * np.sin(room_rad.clip(0, np.pi / 2)) * grid.base_mva
    implied = least_mva > 1.1 * branches.limit_mva[0]
    return Watched(watched.ends, watched.angles & ~implied)
