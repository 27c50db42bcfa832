"""A net's own units and loads as plants and consumer groups, at the offers that `shed` reads."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridils.errors import Problem, listed
from gridils.grid.columns import Table
from gridils.grid.model import Grid
from gridils.market.book import Book
from gridils.market.offers import Offers
from gridils.market.penalties import penalty_cautions
from gridils.market.remarks import voluntary_loads
from gridils.market.unit_costs import cost_cautions

_Row = dict[str, Any]


def net_plants(book: Book) -> tuple[pd.DataFrame, list[Problem]]:
    """A plant for each step of each unit's cost. Fixed infeed is a plant that costs nothing."""
    net, grid, units, offers = book.net, book.grid, book.grid.units, book.energy
    tables = {name: Table(net, name) for name in ("gen", "sgen", "ext_grid")}
    firms = {name: table.texts("firm") for name, table in tables.items()}
    makers = {name: table.flags("price_maker", False) for name, table in tables.items()}
    listed_here = units.in_service & np.isin(units.table, list(tables))
    fixed_mw = grid.lossless_fixed_mw()
    # More than could be sold, in place of no limit.
    most_mw = 10 * (np.abs(grid.loads.p_mw).sum() + np.abs(fixed_mw).sum())
    rows: list[_Row] = []
    for row in np.flatnonzero(listed_here & (units.max_p_mw > 0)).tolist():
        table, key = units.table[row], units.id(row)
        at = net[table].index.get_loc(units.index[row])
        own = {
            "firm": firms[table][at] or key,
            "technology": key,
            "bus": grid.bus_name(units.bus[row]),
        }
        own["price_maker"] = makers[table][at] or None
        size_mw = units.max_p_mw[row] if np.isfinite(units.max_p_mw[row]) else most_mw
        rows += [
            own
            | {"name": key + step, "capacity_mw": mw, "cost_per_mwh": price, "cost_slope": slope}
            for step, mw, price, slope in _steps(offers, row, size_mw)
        ]
    rows += [
        {"name": f"infeed at {bus}", "bus": bus, "capacity_mw": -mw, "cost_per_mwh": 0.0}
        for bus, mw in _at_buses(grid, fixed_mw)
        if mw < 0
    ]
    rows += [
        {"name": grid.loads.id(row), "bus": grid.bus_name(grid.loads.bus[row])}
        | {"capacity_mw": -grid.loads.p_mw[row], "cost_per_mwh": 0.0}
        for row in np.flatnonzero(grid.loads.in_service & (grid.loads.p_mw < 0))
    ]
    rows += [
        {"name": name, "bus": bus, "capacity_mw": mw, "cost_per_mwh": 0.0}
        for name, bus, mw in _link_ends(grid)
        if mw > 0
    ]
    cautions = cost_cautions(net, units)
    for marked, fault in (
        (
            listed_here & (units.min_p_mw != 0),
            "its output runs from zero here, not from its minimum",
        ),
        (listed_here & (offers.fixed_per_h != 0), "its fixed cost is left out of profits"),
        (units.in_service & (units.table == "storage"), "storage is left out"),
        (
            units.in_service & np.isin(np.arange(len(units)), grid.links.sending),
            "it is held at its set-point, so it does not draw prices together",
        ),
    ):
        if marked.any():
            place = listed(map(units.id, np.flatnonzero(marked)))
            cautions.append(Problem(place, fault, "`gridils schedule` models it"))
    return pd.DataFrame(rows), cautions


def net_consumers(book: Book) -> tuple[pd.DataFrame, list[Problem]]:
    """A group for each step of each load's bid and penalty. Wards and shunts are firm."""
    grid, loads, table = book.grid, book.grid.loads, book.loads
    offers, (least_mw, most_mw) = book.penalties, book.sheddable_mw
    bids = book.bids
    bid_mw, worth = bids.hour_steps(np.maximum(loads.p_mw, 0))
    rest_mw = loads.p_mw - bid_mw.sum(axis=1)
    most_mw = np.minimum(most_mw, rest_mw)
    rows: list[_Row] = []
    for row in np.flatnonzero(loads.in_service & (loads.p_mw > 0)).tolist():
        key, bus = loads.id(row), grid.bus_name(loads.bus[row])
        groups: list[_Row] = [
            {"name": key + step, "bus": bus, "demand_mw": mw}
            | {"shed_cost_per_mwh": price, "shed_cost_slope": slope}
            for step, mw, price, slope in _steps(offers, row, most_mw[row])
        ]
        groups += [
            {"name": f"{key} bid" + (f" {step + 1}" if bid_mw.shape[1] > 1 else ""), "bus": bus}
            | {"demand_mw": bid_mw[row, step], "shed_cost_per_mwh": worth[row, step]}
            for step in np.flatnonzero(bid_mw[row]).tolist()
        ]
        if most_mw[row] < rest_mw[row]:
            name = f"{key} firm" if groups else key
            groups.append({"name": name, "bus": bus, "demand_mw": rest_mw[row] - most_mw[row]})
        rows += groups
    rows += [
        {"name": f"fixed at {bus}", "bus": bus, "demand_mw": mw}
        for bus, mw in _at_buses(grid, grid.lossless_fixed_mw())
        if mw > 0
    ]
    rows += [
        {"name": name, "bus": bus, "demand_mw": -mw} for name, bus, mw in _link_ends(grid) if mw < 0
    ]
    cautions = [
        Problem(each.place, each.fault, each.mend.replace("--penalty, or ", ""))
        for each in penalty_cautions(table, loads.p_mw, None)
    ]
    cautions += table.problems(least_mw > 0, "min_shed_mw is left out", "Lower its p_mw instead")
    contracted, bidding = voluntary_loads(table)
    cautions += table.problems(
        contracted,
        "its contract is left out, as no operator calls one here",
        "State it as a bid, or use `gridils schedule --contracts`",
    )
    cautions += table.problems(
        bidding & ~bids.is_priced,
        "it only shifts its demand and names no price, so its bid is left out",
        "Give its bid_per_mwh",
    )
    cautions += table.problems(
        bidding & bids.is_priced,
        "its bid is open anew in each hour, with no least size or time, and counts as shedding",
        "`gridils schedule` holds its limits over a day",
    )
    return pd.DataFrame(rows), cautions


def _steps(offers: Offers, row: int, size_mw: float) -> Iterator[tuple[str, float, float, float]]:
    """The ending of each step's name, its size, the price of its first MW, and its slope."""
    own, slope = offers.step_row == row, offers.quadratic_per_mw2h[row]
    edges_mw = np.unique(np.r_[0, size_mw, offers.step_mw[own].clip(0, size_mw)])
    for number, (low_mw, high_mw) in enumerate(pairwise(edges_mw), 1):
        rise = offers.step_rise_per_mwh[own] @ (offers.step_mw[own] <= low_mw)
        price = offers.price_per_mwh[row] + rise + 2 * slope * low_mw
        yield (f" step {number}" if len(edges_mw) > 2 else ""), high_mw - low_mw, price, slope


def _link_ends(grid: Grid) -> list[tuple[str, str, float]]:
    """The name, bus and infeed of each end of a DC link, at its set-point."""
    units, links = grid.units, grid.links
    return [
        (f"{units.id(row)} {end}", grid.bus_name(units.bus[row]), units.p_mw[row])
        for end, rows in (("sending", links.sending), ("receiving", links.receiving))
        for row in rows[units.in_service[rows]].tolist()
    ]


def _at_buses(grid: Grid, node_mw: np.ndarray) -> list[tuple[str, float]]:
    """Each node's power at the first of its buses."""
    nodes, first = np.unique(grid.buses.node, return_index=True)
    return [(grid.bus_name(bus), node_mw[node]) for node, bus in zip(nodes, first, strict=True)]
