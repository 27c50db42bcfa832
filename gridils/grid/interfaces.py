"""Interfaces: limits on the active power of several branches together."""

from dataclasses import dataclass

from gridils.arrays import Floats, Ints


@dataclass(frozen=True)
class Interfaces:
    """Each one's flow is the sum of what enters its members, which are branch ends."""

    index: Ints
    name: list[str]
    #: Shape (2, interfaces), lower then upper; infinite where there is none.
    limits_mw: Floats
    emergency_limits_mw: Floats
    #: By member: its interface, its row of the branches, and its end there.
    interface: Ints
    branch: Ints
    end: Ints

    def __len__(self) -> int:
        return len(self.name)
