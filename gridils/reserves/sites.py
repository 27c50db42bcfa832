"""The units and loads behind each supplier, and how much reserve they can give."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import bad_input, listed, nearest
from gridils.grid.bus_lookup import energised_bus
from gridils.grid.model import UNIT_TABLES, Grid, Loads, Units
from gridils.grid.reserve_time import RESERVE_TIME_H
from gridils.grid.topology import Topology
from gridils.grid.unit_columns import unit_amounts
from gridils.market.book import Book
from gridils.reserves.auction import SiteLimits
from gridils.reserves.bids import FIRST_SLOW, PRODUCTS, Bids

# An optimum leaves a full unit a hair below its limit.
_FULL_PU = 1e-5


@dataclass(frozen=True)
class Sites:
    """A site is one element that a supplier names, or else the other units or loads of a bus."""

    #: The site of each supplier, of each unit and of each load; -1 for none.
    of_supplier: Ints
    of_unit: Ints
    of_load: Ints
    #: Of each site, a row of the grid's buses.
    bus: Ints
    #: The sites of generators that the net does not have, which nothing limits.
    unknown: Mask
    #: Shape (units, products): how far each can rise in the product's time.
    ramp_mw: Floats
    #: Of each unit; for one that is out of service, once it has started.
    max_p_mw: Floats
    sheddable_mw: Floats
    full_mw: float

    def __len__(self) -> int:
        return len(self.bus)

    def unit_reach_mw(self, output_mw: Floats) -> Floats:
        """Shape (units, products)."""
        return np.minimum(self.ramp_mw, (self.max_p_mw - output_mw).clip(0)[:, None])

    def limits(self, unit_reach_mw: Floats, shed_mw: Floats | float = 0.0) -> SiteLimits:
        # The last row takes the elements of no site.
        most_mw = np.zeros((len(self) + 1, len(PRODUCTS)))
        np.add.at(most_mw, self.of_unit, unit_reach_mw)
        np.add.at(most_mw, self.of_load, (self.sheddable_mw - shed_mw)[:, None])
        return SiteLimits(self.of_supplier, np.where(self.unknown[:, None], np.inf, most_mw[:-1]))

    def limits_at(self, output_mw: Floats) -> SiteLimits:
        """With the units held at these outputs."""
        reach_mw = self.unit_reach_mw(output_mw)
        return self.limits(reach_mw * (self.max_p_mw - output_mw > self.full_mw)[:, None])

    def elements(self, grid: Grid, site: int) -> list[str]:
        units, loads = (np.flatnonzero(of == site) for of in (self.of_unit, self.of_load))
        return [*map(grid.units.id, units), *map(grid.loads.id, loads)]


def find_sites(net: pandapowerNet, intact: Topology, bids: Bids) -> Sites:
    grid, suppliers = intact.grid, bids.suppliers
    units, loads = grid.units, grid.loads
    if blank := [
        name
        for name, bus, element in zip(suppliers.name, suppliers.bus, suppliers.element, strict=True)
        if not (bus or element)
    ]:
        fault = f"no bus is given for {listed(blank)}"
        mend = "Give each supplier its bus or its element, or leave out --net"
        raise bad_input(bids.place, fault, mend)
    keys = [_site_key(intact, bids, supplier) for supplier in range(len(suppliers.name))]
    # Named elements first, so that a whole bus takes only what they leave.
    site_of = {key: at for at, key in enumerate(sorted(set(keys), key=lambda k: (-k[2], *k)))}
    of_unit, of_load = np.full(len(units), -1), np.full(len(loads), -1)
    unknown, can_start = np.zeros(len(site_of), dtype=bool), units.standby["in_service"]
    generates = np.isin(units.table, UNIT_TABLES)
    for (is_load, bus, row), site in site_of.items():
        of, node = (of_load, loads.node) if is_load else (of_unit, units.node)
        members = node == grid.buses.node[bus] if row < 0 else np.arange(len(of)) == row
        if not is_load:
            members &= generates
            unknown[site] = not members.any()
            running = members & intact.unit_on
            members = running if running.any() else members & can_start
        of[members & (of < 0)] = site

    ramp_mw_per_h = unit_amounts(net, grid, "ramp_up_mw_per_h", np.nan)
    book = Book(net, grid)
    quick_mw = book.reserve_up.mw
    hour_mw = np.fmax(np.where(np.isnan(ramp_mw_per_h), quick_mw / RESERVE_TIME_H, 0), quick_mw)
    ramp_mw = np.column_stack([quick_mw, quick_mw, quick_mw, np.fmax(hour_mw, ramp_mw_per_h)])
    ramp_mw[np.isnan(ramp_mw)] = np.inf
    ramp_mw[~intact.unit_on, :FIRST_SLOW] = 0
    return Sites(
        of_supplier=np.array([site_of[key] for key in keys]),
        of_unit=of_unit,
        of_load=of_load,
        bus=np.array([bus for _, bus, _ in site_of]),
        unknown=unknown,
        ramp_mw=ramp_mw,
        max_p_mw=np.where(can_start, units.standby["max_p_mw"], units.max_p_mw),
        sheddable_mw=book.sheddable_mw[1] * intact.load_on,
        full_mw=_FULL_PU * grid.base_mva,
    )


def _site_key(intact: Topology, bids: Bids, supplier: int) -> tuple[bool, int, int]:
    """Whether it is a load, its bus, and the row of its element or -1."""
    grid, suppliers = intact.grid, bids.suppliers
    place = f"{bids.place}, supplier '{suppliers.name[supplier]}'"
    is_load, name = bool(suppliers.is_load[supplier]), suppliers.bus[supplier]
    bus = energised_bus(intact, name, place) if name else -1
    if not suppliers.element[supplier]:
        # Buses that closed switches join are one site.
        return is_load, int(np.argmax(grid.buses.node == grid.buses.node[bus])), -1
    elements = grid.loads if is_load else grid.units
    row = _element_row(elements, suppliers.element[supplier], place)
    at = grid.bus_name(elements.bus[row])
    if name and grid.buses.node[bus] != elements.node[row]:
        raise bad_input(place, f"{elements.id(row)} is at bus {at}, not {name}", "Correct one")
    if not intact.live[elements.node[row]]:
        raise bad_input(place, f"bus {at} is not energised", "Choose a bus that has a supply")
    return is_load, int(elements.bus[row]), row


def _element_row(elements: Units | Loads, text: str, place: str) -> int:
    kind = "load" if isinstance(elements, Loads) else "unit"
    known = np.flatnonzero(np.isin(elements.table, (*UNIT_TABLES, "load"))).tolist()
    found = elements.with_id(text.lower().replace(" ", "")) or elements.named(text)
    if not (rows := [row for row in found if row in known]):
        choices = [*map(elements.id, known), *filter(None, (elements.name[row] for row in known))]
        raise bad_input(place, f"there is no {kind} '{text}'", nearest(text, choices))
    if len(rows) > 1:
        mend = f"Give one of {listed(map(elements.id, rows))}"
        raise bad_input(place, f"{len(rows)} {kind}s are named '{text}'", mend)
    return rows[0]
