"""The one split of a nodal price, against a reference spread over each island's loads."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints


@dataclass(frozen=True)
class PriceParts:
    """Four parts that sum to the price."""

    energy: Floats
    loss: Floats
    congestion: Floats
    voltage: Floats

    def columns(self, price: str) -> dict[str, Floats]:
        """Named after the price's own column: `lmp_energy`, `lmp_loss` and so on."""
        return {f"{price}_{name}": part + 0.0 for name, part in vars(self).items()}


def lossless_parts(price: Floats, island: Ints, load_mw: Floats) -> PriceParts:
    """In the DC model, all that parts a price from its island's mean is congestion."""
    energy = load_weighted_mean(price[:, None], island, load_mw)[:, 0]
    return PriceParts(energy, 0 * energy, price - energy, 0 * energy)


def load_weighted_mean(values: Floats, island: Ints, load_mw: Floats) -> Floats:
    """At each node, the load-weighted mean of each column over the node's island."""
    # The small term weighs nodes equally in an island with no load.
    weight = np.maximum(load_mw, 0) + 1e-30
    totals = np.zeros((island.max() + 1, values.shape[1]))
    np.add.at(totals, island, values * weight[:, None])
    return np.asarray(totals[island] / np.bincount(island, weight)[island, None])
