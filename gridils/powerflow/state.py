"""An operating point."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Complexes, Floats


@dataclass(frozen=True)
class State:
    """Dead nodes have zero voltage."""

    vm_pu: Floats
    va_rad: Floats
    unit_p_mw: Floats

    @property
    def voltage_pu(self) -> Complexes:
        return self.vm_pu * np.exp(1j * self.va_rad)
