"""Nodal prices of a program that holds a network (`powerflow.equations`), and their parts."""

from dataclasses import dataclass

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.grid.topology import Topology
from gridils.market.price_parts import PriceParts, load_weighted_mean
from gridils.solvers.optimum import Optimum

_CONGESTING = ("flow_limit", "angle_limit", "interface_limit")


@dataclass(frozen=True)
class NodalPrices:
    """Per MWh at each node; zero at dead ones. `low` and `high` differ where it is not unique."""

    price: Floats
    low: Floats
    high: Floats
    #: Prices of all rows that fit the optimum; where there is a choice, those of the dearest node.
    row_price: Floats
    #: The columns of `row_prices`, weighted by a node's row of `weights`, give that node's price.
    row_prices: Floats
    weights: Floats

    @property
    def unique(self) -> Mask:
        return self.low == self.high


def nodal_prices(topology: Topology, optimum: Optimum) -> NodalPrices:
    """The rise in cost per MW lost at each node: where a range of multipliers fits, its top."""
    rows, base_mva = optimum.program.constraints["p_balance"], topology.grid.base_mva
    ranges = optimum.price_ranges(rows)
    row_prices = np.column_stack([optimum.row_price, ranges.directions])
    weights = np.column_stack([np.ones(len(rows)), ranges.steps])
    price = (row_prices[rows] * weights).sum(axis=1)
    price[np.abs(price) < optimum.price_noise] = 0
    unique = ranges.low == ranges.high
    dearest = np.argmax(np.where(unique, -np.inf, price))
    return NodalPrices(
        price=price / base_mva,
        low=np.where(unique, price, ranges.low) / base_mva,
        high=np.where(unique, price, ranges.high) / base_mva,
        row_price=row_prices @ weights[dearest],
        row_prices=row_prices,
        weights=weights,
    )


def split_prices(topology: Topology, optimum: Optimum, prices: NodalPrices) -> PriceParts | None:
    """The parts, against a reference spread over each island's loads.

    Energy is the load-weighted mean price. Loss is energy times the marginal losses, with units
    holding their voltages. Congestion is what flow, interface and angle limits add, and voltage is
    the rest: the cost of voltage, deviation and reactive limits. None if the power-flow Jacobian is
    singular.
    """
    if not prices.row_prices.any():
        return PriceParts(*np.zeros((4, len(prices.price))))
    program, base_mva = optimum.program, topology.grid.base_mva
    p_rows = program.constraints["p_balance"]
    angles = np.setdiff1d(np.flatnonzero(topology.live), topology.reference)
    rows, columns = p_rows[angles], program.variables["va"][angles]
    if "vm" in program.variables:
        floating = _unregulated_nodes(topology)
        rows = np.r_[rows, program.constraints["q_balance"][floating]]
        columns = np.r_[columns, program.variables["vm"][floating]]
    limits = np.concatenate([program.constraints.get(name, p_rows[:0]) for name in _CONGESTING])
    slopes = optimum.jacobian[:, columns]
    pushes = np.column_stack(
        [
            slopes[p_rows[topology.reference]].sum(axis=0),
            slopes[limits].T @ prices.row_prices[limits] / base_mva,
        ]
    )
    effects = np.zeros((len(p_rows), pushes.shape[1]))
    effects[topology.reference, 0] = 1
    if (balancing := optimum.balancing_prices(rows, columns, pushes)) is None:
        return None
    effects[angles] = -balancing[: len(angles)]

    delivery = effects[:, :1] / np.where(
        topology.live[:, None], island_mean(topology, effects[:, :1]), 1
    )
    congestion = effects[:, 1:] - delivery * island_mean(topology, effects[:, 1:])
    congestion = (congestion * prices.weights).sum(axis=1)
    energy = (island_mean(topology, prices.row_prices[p_rows] / base_mva) * prices.weights).sum(
        axis=1
    )
    if "vm" not in program.variables:
        return PriceParts(energy, 0 * energy, prices.price - energy, 0 * energy)
    loss = energy * (delivery[:, 0] - 1) * topology.live
    return PriceParts(energy, loss, congestion, prices.price - energy - loss - congestion)


def _unregulated_nodes(topology: Topology) -> Ints:
    units = topology.grid.units
    regulating = units.node[topology.unit_on & np.isfinite(units.vm_pu)]
    return np.setdiff1d(np.flatnonzero(topology.live), np.r_[regulating, topology.reference])


def island_mean(topology: Topology, values: Floats) -> Floats:
    """At each live node, the load-weighted mean of each column over the node's island."""
    means = load_weighted_mean(values, topology.island, topology.demand_mva.real)
    return means * topology.live[:, None]
