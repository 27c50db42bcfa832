"""Plants that differ only in their owner are solved as one, and then share alike.

That makes the program smaller, and gives one fair answer where any split would do.
"""

from dataclasses import replace

import numpy as np

from gridils.arrays import Floats
from gridils.equilibrium.players import Plants


class Pool:
    def __init__(self, plants: Plants) -> None:
        traits = (
            np.where(plants.price_maker, plants.firm, ""),
            plants.bus,
            plants.profile,
            plants.unreliable,
            plants.cost_per_mwh - plants.premium_per_mwh,
            plants.cost_slope,
            # On a rising cost, only plants of one size run alike.
            np.where(plants.cost_slope > 0, plants.capacity_mw, 0),
            plants.investment_per_mw_year,
            plants.max_investment_mw,
            plants.maintenance_per_mw_year,
            plants.derating,
            plants.can_exit,
        )
        numbers: dict[tuple[object, ...], int] = {}
        keys = zip(*(trait.tolist() for trait in traits), strict=True)
        #: The pool of each plant, and the first plant of each pool.
        self.member = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        self.first = np.unique(self.member, return_index=True)[1]
        size, sample = np.bincount(self.member), plants.take(self.first)
        self.plants = replace(
            sample,
            capacity_mw=self.total(plants.capacity_mw),
            cost_slope=sample.cost_slope / size,
            max_investment_mw=sample.max_investment_mw * size,
        )

    def total(self, amounts: Floats) -> Floats:
        return np.bincount(self.member, amounts).astype(float)

    def split(self, pooled: Floats, in_proportion_to: Floats) -> Floats:
        """Each plant's part of `pooled`, whose last axis runs over the pools."""
        whole = self.total(in_proportion_to)[self.member]
        return pooled[..., self.member] * (in_proportion_to / np.where(whole > 0, whole, 1.0))
