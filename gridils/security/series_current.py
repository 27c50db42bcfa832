"""Ratings that limit a line's series current, as in Wu's thesis."""

import numpy as np

from gridils.arrays import Complexes
from gridils.grid.model import Branches
from gridils.security.limits import FlowLimit


class SeriesCurrentLimit(FlowLimit):
    """It leaves a line's charging current out. Its rules must limit `current`."""

    def admittances_pu(self, branches: Branches) -> tuple[Complexes, Complexes]:
        own_pu = np.where(branches.table == "line", -branches.mutual_pu, branches.self_pu)
        return own_pu, branches.mutual_pu
