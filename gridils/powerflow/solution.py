"""What a power flow finds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridils.arrays import Complexes, Floats, Mask
from gridils.grid.topology import Topology
from gridils.powerflow.controls.balance import Sharing
from gridils.powerflow.controls.voltage_regulation import Regulation, unit_q_mvar
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.state import State
from gridils.powerflow.workspace import Kinds


@dataclass(frozen=True)
class Solution:
    """The grid after one outage. Nodes that are dead, or were not solved, have zero voltage."""

    rules: FlowRules
    #: Its grid has the devices at their final positions.
    topology: Topology
    state: State
    voltage_pu: Complexes
    #: Whether the power flow of every live island converged, and if not, why.
    converged: bool
    reason: str
    #: The live nodes whose island converged.
    solved: Mask
    #: Whether buses that were joined and live are now apart.
    split: bool
    sharing: Sharing
    #: The units that fix an angle.
    slack: Mask
    regulation: Regulation
    #: By node: the reactive power of its plant, and 1 or -1 if that is at its upper or lower limit.
    plant_q_mvar: Floats
    side: Kinds
    #: Positions in `controls.devices.STATUSES`.
    device_status: Kinds
    #: Whether it lies on the lower half of the nose curve, and none was found above.
    under_the_nose: bool

    @cached_property
    def unit_q_mvar(self) -> Floats:
        if self.rules.model == "dc":
            return np.zeros(len(self.slack))
        return unit_q_mvar(self.topology, self.regulation, self.plant_q_mvar, self.state.vm_pu)

    @cached_property
    def held(self) -> Mask:
        """The nodes whose voltage is on the target of a plant."""
        regulated, held = self.regulation.regulated, np.zeros(len(self.solved), dtype=bool)
        held[regulated[(regulated >= 0) & (self.side == 0)]] = True
        return held & self.solved
