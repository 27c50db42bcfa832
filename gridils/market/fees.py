"""The information rent that makes a contract's fee truthful, for any study that can re-dispatch."""

from collections.abc import Callable

import numpy as np

from gridils.arrays import Floats
from gridils.market.demand import Contracts

_SAME_MWH = 1e-4


def information_rent(
    contracts: Contracts,
    load: int,
    called_mwh: float,
    called_at: Callable[[float], float],
    room_per_mwh: float = 0.0,
) -> float:
    """One customer's rent on a discrete menu; NaN if a re-dispatch has no answer.

    `called_at` re-dispatches with the customer reporting a lower type, and gives the MWh called.
    That never rises as the report falls, so it is constant between two reports that agree.
    `room_per_mwh` is how far the contract's price is known to be able to rise with no change.
    """
    menu, signed = contracts.menu, contracts.signed_type[load]
    offered = menu.offered(contracts.marginal_type[load])
    types = np.r_[offered[offered < signed - 1e-9], signed]
    found_mwh: Floats = np.full(len(types), np.nan)
    rise_per_mwh = menu.k2_per_mwh * (signed - types)
    found_mwh[rise_per_mwh <= max(room_per_mwh, 0)] = called_mwh
    if np.isnan(found_mwh[0]):
        found_mwh[0] = called_at(types[0])
    spans = [(0, int((rise_per_mwh > max(room_per_mwh, 0)).sum()))]
    while spans:
        low, high = spans.pop()
        if np.isnan(found_mwh[[low, high]]).any():
            return np.nan
        if abs(found_mwh[high] - found_mwh[low]) <= _SAME_MWH:
            found_mwh[low:high] = found_mwh[low]
        elif high - low > 1:
            middle = (low + high) // 2
            found_mwh[middle] = called_at(types[middle])
            spans += [(low, middle), (middle, high)]
    return float(menu.discrete_rents_per_h(types, found_mwh)[-1])
