"""The feeders of each load, and what opening them costs."""

from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.errors import InputError, Problem, bad_input
from gridils.grid.columns import Table
from gridils.io.row_keys import ElementFinder
from gridils.io.tables import Column, Row, raise_problems, read_table
from gridils.market.offers import Offers
from gridils.sources import TableSource

_COLUMNS = (
    Column("bus", "text"),
    Column("index", "integer"),
    Column("name", "text"),
    Column("feeder", "text"),
    Column("mw", least=0, most=1e7),
    Column("penalty_per_mwh", least=0, most=1e9),
)
# A load's feeders may add up to this much more than the load, by rounding.
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Feeders:
    """Each is a share of its load, so that it follows when the load is scaled or changed."""

    name: list[str]
    #: Its row among the loads.
    load: Ints
    share: Floats
    #: What its own penalty adds to its load's `penalty_per_mwh`.
    premium_per_mwh: Floats
    has_penalty: Mask

    def __len__(self) -> int:
        return len(self.load)

    def mw(self, demand_mw: Floats) -> Floats:
        return self.share * np.maximum(demand_mw, 0)[self.load]

    def by_load(self, values: Floats | Mask, count: int) -> Floats:
        return np.bincount(self.load, values, minlength=count).astype(float)

    def price_wholly(self, count: int) -> Mask:
        """The loads of which every MW is on a feeder with a penalty of its own."""
        return self.by_load(self.share * self.has_penalty, count) > 1 - _ROUNDING

    def divisible(self, offers: Offers, demand_mw: Floats) -> Offers:
        """The loads' offers if feeders could be opened in part: the cheapest come first."""
        order = np.lexsort((self.premium_per_mwh, self.load))
        load, premium, mw = self.load[order], self.premium_per_mwh[order], self.mw(demand_mw)[order]
        is_first = np.r_[True, load[1:] != load[:-1]]
        before_mw = sums_before(load, mw)
        rise = np.diff(premium, prepend=0.0)
        price, step = offers.price_per_mwh.copy(), ~is_first & (rise > 0)
        price[load[is_first]] += premium[is_first]
        return replace(
            offers,
            price_per_mwh=price,
            step_row=np.r_[offers.step_row, load[step]],
            step_mw=np.r_[offers.step_mw, before_mw[step]],
            step_rise_per_mwh=np.r_[offers.step_rise_per_mwh, rise[step]],
        )

    def priced(self, offers: Offers, demand_mw: Floats, lost: Mask, shed_mw: Floats) -> Offers:
        """Offers that give the true cost of `shed_mw`, which includes the `lost` feeders."""
        added_per_h = self.by_load(lost * self.premium_per_mwh * self.mw(demand_mw), len(shed_mw))
        added = np.divide(added_per_h, shed_mw, out=np.zeros(len(shed_mw)), where=shed_mw > 0)
        price = offers.price_per_mwh + added
        # For feeders with no penalty the two cancel, but for rounding.
        price[np.abs(price) < 1e-12 * offers.price_per_mwh] = 0.0
        return replace(offers, price_per_mwh=price)


def sums_before(load: Ints, values: Floats) -> Floats:
    """For each feeder, the sum over the earlier ones of its load. `load` is sorted."""
    before = np.cumsum(values) - values
    return np.asarray(before - before[load.searchsorted(load)])


def read_feeders(net: pandapowerNet, source: TableSource, offers: Offers) -> Feeders:
    """`offers` are the loads' own. A feeder's `mw` is as at the net's load."""
    table, loads = read_table(source, _COLUMNS, "feeders"), Table(net, "load")
    demand_mw = loads.numbers("p_mw") * loads.numbers("scaling", 1)
    finder, problems, rows = ElementFinder(net, ("load",)), list[Problem](), []
    first_line: dict[tuple[int, object], int] = {}
    for row in table.rows:
        try:
            rows.append(_load_of(row, finder))
            if "feeder" in row.values:
                line = first_line.setdefault((rows[-1], row.values["feeder"]), row.line)
                if line != row.line:
                    fault = f"this load has feeder '{row.values['feeder']}' in row {line} already"
                    raise bad_input(row.place, fault, "Remove one of the two, or rename it")
        except InputError as error:
            problems += error.problems
    raise_problems(problems)
    if not rows:
        raise bad_input(table.place, "it has no feeders", "Add at least one")
    load = net.load.index.get_indexer(rows).astype(np.int64)
    mw, penalty = (
        np.array([row.values.get(name, np.nan) for row in table.rows], dtype=float)
        for name in ("mw", "penalty_per_mwh")
    )
    total_mw = np.bincount(load, mw, minlength=len(demand_mw))
    raise_problems(
        [
            Problem(
                f"{table.place}, load:{net.load.index[at]}",
                f"its feeders add up to {total_mw[at]:g} MW, and the load is {demand_mw[at]:g} MW",
                "Give each feeder's MW at the net's own load, before any --load-scale",
            )
            for at in np.flatnonzero((total_mw > 0) & (total_mw > demand_mw * (1 + _ROUNDING)))
        ]
    )
    whole_mw = np.maximum(demand_mw, total_mw)[load]
    return Feeders(
        name=[row.values.get("feeder", f"row {row.line}") for row in table.rows],
        load=load,
        share=np.divide(mw, whole_mw, out=np.zeros(len(mw)), where=mw > 0),
        premium_per_mwh=np.nan_to_num(penalty - offers.price_per_mwh[load]),
        has_penalty=~np.isnan(penalty),
    )


def _load_of(row: Row, finder: ElementFinder) -> int:
    if "mw" not in row.values:
        raise bad_input(row.place, "mw is blank", "Give the feeder's MW")
    found = finder.find(row)
    if len(found) > 1:
        fault = f"bus '{row.values['bus']}' has {len(found)} loads"
        raise bad_input(row.place, fault, "Key the row by the load's index or name")
    return found[0].label
