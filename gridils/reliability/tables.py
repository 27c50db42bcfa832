"""The tables of a reliability study. A column `half_width_X` is the 95 % interval of `X`."""

from typing import Any

import numpy as np
import pandas as pd

from gridils.arrays import Floats
from gridils.market.statement import Entry, Product, draw_up
from gridils.reliability.cells import HOUR_ROWS, Cells
from gridils.reliability.generation import Generation
from gridils.reliability.measures import PRICES, Rule
from gridils.reliability.tally import BATCHES, NO_ENTRIES, T_BATCHES, Estimate, Tally
from gridils.security.limits import limits_from
from gridils.shedding.limits import BindingLimit

RULES = {
    Rule.BELOW_MINIMUMS: "units run below their minimums",
    Rule.SPILLED: "negative loads are turned down",
    Rule.FIRM_LOAD: "firm load is shed too",
    Rule.DC: "the DC model's shedding counts",
    Rule.ALL_LOST: "all load counts as lost",
}
# For ranking, a hundredth of a per unit of voltage counts like one MW.
_RANKING_STEP = {"pu": 0.01}


class Tables:
    """Blocks of measures have a row for each batch, and a last one for the estimate."""

    def __init__(self, cells: Cells, tally: Tally) -> None:
        self._cells, self._tally, self._vectors = cells, tally, tally.vectors()
        self._grid, self._year, self._rare_draw_share = (
            cells.year.study.grid,
            cells.year,
            tally.rare_draw_share(),
        )

    def block(self, name: str) -> Floats:
        return self._vectors[:, self._cells.measures[name]]

    def total(self, name: str) -> float:
        return float(self.block(name)[-1].sum())

    def columns(self, name: str, values: Floats, signed: bool = False) -> dict[str, Floats]:
        value = values[-1] + 0.0 if signed else values[-1].clip(0)
        half_width = T_BATCHES * values[:-1].std(axis=0, ddof=1) / np.sqrt(BATCHES)
        # Sums of rare terms are skewed, so one more as large as the largest is allowed for.
        half_width += np.abs(values[:-1] - values[-1]).max(axis=0) / BATCHES
        half_width += self._rare_draw_share * np.abs(value)
        # Batches that all agree have seen nothing, which is no proof that there is nothing.
        unseen = (values[:-1] == values[0]).all(axis=0)
        half_width = 0 * value if self._tally.is_complete else np.where(unseen, np.nan, half_width)
        return {name: value, f"half_width_{name}": half_width}

    def _with_duration(
        self, owner: str, hours: str, entries: str, has_rates: bool
    ) -> dict[str, Any]:
        held_h, count = self.block(f"{owner}_hours"), self.block(f"{owner}_entries")
        count = count * (abs(count) >= NO_ENTRIES * held_h) * (1 if has_rates else np.nan)
        frequency = np.where(count[-1] > 0, count[-1], np.nan)
        duration_h = held_h[-1] / frequency
        by_batch_h = duration_h + (held_h - duration_h * count) / frequency
        found = self.columns(hours, held_h) | self.columns(entries, count)
        return found | self.columns("duration_h", by_batch_h)

    def buses(self, has_rates: bool) -> pd.DataFrame:
        grid, year = self._grid, self._year
        mean_mw = year.p_share * (year.series_mw @ year.level_h / year.length_h)[year.series]
        lost, cut_off = self.block("bus_lost"), self.block("bus_cut_off")
        columns = {
            "name": grid.buses.name,
            "mean_load_mw": np.bincount(grid.loads.bus, mean_mw, len(grid.buses)) * 1.0,
            **self.columns("eens_mwh_per_year", lost),
            **self.columns("consequential_mwh_per_year", cut_off),
            **self._with_duration("bus", "lole_h_per_year", "lolf_per_year", has_rates),
            **self.columns("penalty_per_year", self.block("bus_cost")),
        }
        off = np.where(grid.buses.in_service, 1, np.nan)
        for name in PRICES:
            columns |= self.columns(
                f"expected_{name}", self.block(name) * off / year.length_h, True
            )
        columns |= self.columns("worth_per_mw_year", self.block("worth") * off, True)
        if year.study.voluntary is not None:
            columns |= self.columns("avoided_mwh_per_year", self.block("bus_avoided"), True)
        return pd.DataFrame(columns, index=pd.Index(grid.buses.index, name="index"))

    def hours(self) -> pd.DataFrame:
        """The exact generation-only figure of each hour, plus what its bin adds."""
        cells, year, generation = self._cells, self._year, self._cells.generation
        changes = self.block("by_hour").reshape(BATCHES + 1, len(HOUR_ROWS), -1)
        rows = dict(
            zip(HOUR_ROWS, changes.cumsum(axis=2)[:, :, cells.bin].swapaxes(0, 1), strict=True)
        )
        factor = year.scale if cells.sweeps else 0.0
        short_mw, price = generation.edns_mw, cells.least_penalty_per_mwh
        by_level = {
            "load_mw": year.load_mw,
            **self.columns("lolp", (generation.lolp + rows["lolp"]).clip(max=1)),
            **self.columns("edns_mw", short_mw + rows["mw"] + factor * rows["mw_slope"]),
            **self.columns(
                "cost_per_h", short_mw * price + rows["cost"] + factor * rows["cost_slope"]
            ),
        }
        times = {"time": list(year.clock.times)} if year.clock.times else {}
        columns = times | {name: values[year.level] for name, values in by_level.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(1, year.clock.count + 1, name="period"))

    def elements(self) -> pd.DataFrame:
        """Shares overlap, since most losses need several elements to be out."""
        components, lost = self._cells.components, self.block("lost")
        p, when_out = components.probability, self.block("element_lost") / components.count
        rows = [
            (at, one)
            for at, each in enumerate(components.each)
            for one in dict.fromkeys(each.members)
        ]
        at = np.array([number for number, _ in rows], dtype=np.int64)
        avoidable = self.columns(
            "avoidable_mwh_per_year", ((when_out - p * lost) / (1 - p))[:, at], True
        )
        kinds = [components.each[number].kind for number in at]
        table = pd.DataFrame(
            {
                "element": [one.id for _, one in rows],
                "kind": kinds,
                "trips": [one.elements(self._grid) for _, one in rows],
                "probability": p[at],
                "share_percent": 100
                * avoidable["avoidable_mwh_per_year"]
                / (lost[-1, 0] or np.nan),
                **avoidable,
                **self.columns("when_out_mwh_per_year", when_out[:, at]),
                "unsolved_h_per_year": (self.block("element_unsolved")[-1] / components.count)[at],
            }
        )
        ranked = table.sort_values("avoidable_mwh_per_year", ascending=False, kind="stable")
        return ranked.reset_index(drop=True)

    def limits(self) -> pd.DataFrame:
        measures, study = self._cells.measures, self._year.study
        price, hours, shared = (
            self._among_twins(f"limit_{x}") for x in ("price", "hours", "shared")
        )
        stated, rows, at = limits_from(study.grid, study.settings.rules, None), [], []
        for kind, count in measures.limit_rows.items():
            places = measures.limit_at(kind, np.arange(count)[:, None], np.arange(2))
            for row, is_upper in np.argwhere(price[-1, places] > 0).tolist():
                # A condenser has no output to raise.
                if kind == "output" and is_upper and self._year.widest.max_p_mw[row] == 0:
                    continue
                if kind == "shedding":
                    element, unit = study.grid.load_label(row), "MW"
                else:
                    element, unit = stated[kind].element(row), stated[kind].unit
                name = BindingLimit(
                    kind, element, row, "max" if is_upper else "min", 0, 0, unit, 0, 0
                ).name
                rows.append((name, kind, element, unit))
                at.append(places[row, is_upper])
        table = pd.DataFrame(
            rows, columns=["limit", "kind", "element", "unit"], dtype=object
        ).assign(
            **self.columns("shadow_price_per_year", price[:, at]),
            binding_h_per_year=hours[-1, at].clip(0, self._year.length_h),
            not_unique_percent=(100 * shared[-1, at] / price[-1, at]).clip(0, 100),
        )
        worth = table["shadow_price_per_year"] * [
            _RANKING_STEP.get(unit, 1.0) for unit in table["unit"]
        ]
        return table.iloc[np.argsort(-worth.to_numpy(), kind="stable")].reset_index(drop=True)

    def _among_twins(self, name: str) -> Floats:
        """A state takes out the first of identical units, and stands for any of them."""
        values = self.block(name).copy()
        for each in self._cells.components.each:
            if each.kind == "unit" and len(each.members) > 1:
                rows = np.array([one.outage.units for one in each.members])
                for kind in ("output", "reactive output"):
                    at = self._cells.measures.limit_at(kind, rows, np.arange(2))
                    values[:, at] = values[:, at].mean(axis=1, keepdims=True)
        return values

    def contracts(self, has_rates: bool) -> pd.DataFrame:
        """A row for each load that offers a contract or a bid."""
        study, loads = self._year.widest, self._grid.loads
        offered = study.voluntary_blocks(loads.in_service)
        columns = {
            "load": [loads.id(row) for row in range(len(loads))],
            "bus": [self._grid.bus_name(bus) for bus in loads.bus],
            "offered_mw": offered.by_load(offered.size_mw),
            **self.columns("called_mwh_per_year", self.block("load_called")),
            **self._with_duration("load", "called_h_per_year", "calls_per_year", has_rates),
            **self.columns("cost_per_year", self.block("load_call_cost")),
        }
        table = pd.DataFrame(columns).query("offered_mw > 0")
        return table.sort_values("called_mwh_per_year", ascending=False).reset_index(drop=True)

    def statement(self) -> pd.DataFrame:
        """What the loads are paid in a year, at their penalties and at the cost of their calls."""
        loads, entries = self._grid.loads, []
        offered = self._year.widest.voluntary_blocks(loads.in_service)
        has_contract = offered.by_load(offered.is_contract * 1.0) > 0
        for amount, money in (("load_lost", "load_penalty"), ("load_called", "load_call_cost")):
            mwh, payment = self.block(amount)[-1], self.block(money)[-1]
            for row in np.flatnonzero(mwh > 0):
                called: Product = "interruption" if has_contract[row] else "demand bid"
                product: Product = "shedding" if amount == "load_lost" else called
                bus = self._grid.bus_name(loads.bus[row])
                entries.append(Entry(loads.id(row), bus, "load", product, mwh[row], payment[row]))
        relief = self.total("bus_cost") + self.total("call_cost")
        return draw_up(entries, {"purchases": -relief}).table

    def unsolved(self) -> pd.DataFrame:
        hours, at = self.block("rule_hours"), list(RULES)
        columns = {
            "rule": list(RULES.values()),
            "probability": (hours[-1, at] / self._year.length_h).clip(max=1),
            **self.columns("time_h_per_year", hours[:, at]),
            "eens_mwh_per_year": self.block("rule_lost")[-1, at],
            "load_mwh_per_year": self.block("rule_load")[-1, at],
        }
        return pd.DataFrame(columns).query("probability > 0").reset_index(drop=True)


def estimate_table(
    found: dict[str, Estimate], generation: Generation, has_rates: bool
) -> pd.DataFrame:
    names = ("eens_mwh_per_year", "lole_h_per_year", "lolf_per_year")
    alone = dict(zip(names, generation.indices * [1, 1, 1 if has_rates else np.nan], strict=True))
    table = pd.DataFrame(found.values(), columns=list(Estimate._fields))
    table.insert(0, "name", list(found))
    low = table["value"] - table["half_width"]
    return table.assign(
        low=low.where(table["value"] < 0, low.clip(lower=0)),
        high=table["value"] + table["half_width"],
        generation_only=[alone.get(name, np.nan) for name in found],
    )
