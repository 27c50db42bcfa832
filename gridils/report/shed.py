"""How a shedding answer is shown."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridils.errors import counted, listed
from gridils.report.loadings import loading_charts
from gridils.report.scenes import Mark, NetworkMap, Scene, amounts, by_id, ids_of, tripped_in
from gridils.report.state import StateResult
from gridils.report.statement import statement_highlight
from gridils.report.text import heading, number, printable
from gridils.report.view import Chart, Highlight
from gridils.security.rules import NETWORK_KINDS, RATING_WORDS
from gridils.shedding.apply import after_shedding
from gridils.shedding.shed import ShedFindings

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase
    from pandapower import pandapowerNet

_PARTS = ["lsmp_energy", "lsmp_loss", "lsmp_congestion", "lsmp_voltage"]
_MOST_BUSES = 30
_MOST_MOVES, _LEAST_MOVE_MW = 10, 0.05
_REDISPATCH = {
    "full": "units move between their limits",
    "reserve": "units rise by at most their reserve",
    "down": "units only fall",
    "none": "units hold their output",
}
_FLAG_WORDS = {
    "stop_units": "units may stop",
    "emergency": "emergency limits apply",
    "costs": "generation costs count",
    "contracts": "contracts and bids are called",
}


class ShedResult(StateResult, ShedFindings, kind="shed"):
    """What to shed after an outage, the price at each bus, and who pays whom."""

    _title = "Load shedding"

    def apply(self, net: "pandapowerNet", *, hour: None = None) -> "pandapowerNet":
        """A copy of the studied net after the trips and the shedding.

        Units and regulating devices have the optimum's outputs, voltages and positions.
        """
        return self._state(net, hour)

    def _state(self, net: "pandapowerNet", hour: int | None) -> "pandapowerNet":
        self._refuse_hour(hour)
        return after_shedding(self._studied(net), self)

    def _headline(self) -> str:
        after = f"After tripping {listed(self.tripped)}" if self.tripped else "With nothing tripped"
        if self.status != "solved":
            return f"{after}: no answer."
        action = f"all {number(self.load_mw)} MW of load is served"
        if self.shed_mw > 0:
            action = (
                f"shed {number(self.shed_mw)} MW of {number(self.load_mw)} MW, "
                f"for penalties of {number(self.penalty_per_h)} per h"
            )
        if self.called_mw > 0:
            calls = (
                f"call {number(self.called_mw)} MW of contracts and bids, "
                f"for fees of {number(self.fee_per_h)} per h"
            )
            action = f"{calls}, and {action if self.shed_mw > 0 else 'shed nothing'}"
        cost = ""
        if remedies := self._remedies():
            action += f", with {' and '.join(remedies)}"
        if self.options.get("costs"):
            cost = f" The total cost is {number(self.cost_per_h)} per h."
        if len(self._opened_feeders()):
            cost += f" Shedding in any amounts would cost {number(self.bound_per_h)} per h."
        prices = self._priced_buses()["lsmp"].round(2)
        if prices.empty:
            return f"{after}, {action}.{cost}"
        low, high = number(prices.min()), number(prices.max())
        price = (
            f"is {low} per MWh everywhere" if low == high else f"runs from {low} to {high} per MWh"
        )
        return f"{after}, {action}.{cost} LSMP {price}."

    def _remedies(self) -> list[str]:
        counts = (
            (len(self._opened_feeders()), "feeder", "opened"),
            (len(device_moves(self.devices)), "device", "moved"),
            (int((self.units["state"] == "stopped").sum()), "unit", "stopped"),
        )
        return [f"{counted(count, noun)} {verb}" for count, noun, verb in counts if count]

    def _calls(self) -> pd.DataFrame:
        if not self.called_mw > 0:
            return pd.DataFrame()
        loads = self.loads[self.loads["contract_mw"] + self.loads["bid_mw"] > 0]
        loads = loads.sort_values("fee_per_h", ascending=False)
        loads = loads.assign(load=[f"load:{index}" for index in loads.index])
        return loads[["load", "bus", "load_mw", "contract_mw", "bid_mw", "fee_per_h"]]

    def _opened_feeders(self) -> pd.DataFrame:
        if self.feeders.empty:
            return self.feeders
        return self.feeders[self.feeders["state"] == "opened"].drop(columns="state")

    def _basis(self) -> str:
        return shedding_basis(self.options, len(self.devices) > 0)

    def _highlights(self) -> list[Highlight]:
        if self.status != "solved":
            return [Highlight("Limits that block a solution", self.blocking)]
        loads = self.loads[self.loads["shed_mw"] > 0].sort_values("shed_mw", ascending=False)
        loads = loads.assign(load=[f"load:{index}" for index in loads.index])
        buses = self._priced_buses().sort_values("lsmp", ascending=False)
        prices = buses[["name", "lsmp", *_PARTS]].round(2)
        if not buses["lsmp"].any():
            prices = prices.head(0)
        prices.columns = ["bus", "lsmp", *(f"{name[5:]}_per_mwh" for name in _PARTS)]
        limits = self.limits[self.limits["kind"].isin(NETWORK_KINDS)]
        order = {kind: at for at, kind in enumerate(NETWORK_KINDS)}
        limits = limits.sort_values("shadow_price_per_h", ascending=False)
        limits = limits.sort_values("kind", key=lambda kind: kind.map(order), kind="stable")
        named = ["name"] if loads["name"].any() else []
        shedding = ["load", *named, "bus", "load_mw", "shed_mw", "penalty_per_mwh", "next_mw_share"]
        binding = ["kind", "element", "limit", "unit", "shadow_price_per_h"]
        return [
            Highlight("Shedding", loads[shedding]),
            Highlight("Contracts and bids called", self._calls()),
            Highlight("Feeders to open", self._opened_feeders()),
            Highlight("Devices moved", device_moves(self.devices)),
            Highlight("Prices and their parts, highest first", prices),
            Highlight("Binding network limits, priced per unit of the limit", limits[binding]),
            Highlight("Interfaces", self.interfaces),
            statement_highlight(self.statement),
        ]

    def _charts(self) -> list[Chart]:
        if self.status != "solved":
            return []
        charts = loading_charts(self.branches, self._names)
        if self._priced_buses()["lsmp"].any():
            charts.append(Chart("What makes up the price", self._draw_parts))
        return charts

    def _map(self) -> NetworkMap | None:
        if self.status != "solved":
            return None
        on = self.units[self.units["state"].isin(["on", "stopped"])]
        moves = on["p_mw"] - on["p_before_mw"]
        moves = moves[moves.abs().nlargest(_MOST_MOVES).index]
        marks = move_marks(dict(zip(ids_of(moves), moves, strict=True)))
        if len(calls := self._calls()):
            called = amounts(calls["load"], calls["contract_mw"] + calls["bid_mw"])
            marks.append(Mark("load called", called, "pentagon"))
        out = tripped_in(self.branches, self.units)
        return price_map("LSMP on the network", self.buses, self.branches, out, marks)

    def _priced_buses(self) -> pd.DataFrame:
        return self.buses[(self.buses["state"] == "energised") | (self.buses["shed_mw"] > 0)]

    def _draw_parts(self, figure: "FigureBase") -> None:
        buses = self._priced_buses().sort_values("lsmp", ascending=False)
        label = "bus"
        if len(buses) > _MOST_BUSES:
            half = _MOST_BUSES // 2
            buses = pd.concat([buses.head(half), buses.tail(half)])
            label = f"the {half} dearest and the {half} cheapest buses"
        axes, at = figure.subplots(), np.arange(len(buses))
        axes.use_sticky_edges = False
        above, below = np.zeros((2, len(buses)))
        for name in _PARTS:
            part = buses[name].fillna(0).to_numpy()
            bottom = np.where(part > 0, above, below)
            axes.bar(at, part, bottom=bottom, label=name.removeprefix("lsmp_"), width=0.7)
            above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
        axes.plot(at, buses["lsmp"], "D", color="black", markersize=4, label="LSMP")
        names = [printable(name)[:16] for name in buses["name"]]
        axes.set_xticks(at, names, rotation=90 if sum(map(len, names)) > 80 else 0)
        axes.set(xlabel=label, ylabel="price (per MWh)")
        axes.grid(False, axis="x")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def device_moves(devices: pd.DataFrame) -> pd.DataFrame:
    if devices.empty:
        return devices
    columns = ["position_before", "position", "ratio", "shift_degree", "capacitive_mvar"]
    moves = devices.loc[devices["moved"], ["device", "kind", *columns]]
    return moves.dropna(axis="columns", how="all").round(4)


def shedding_basis(options: Mapping[str, Any], has_devices: bool = False) -> str:
    """The options that `shed`, `curve` and `screen` share, in words."""
    model, limit = options["model"], options["limit"]
    parts = [
        f"{model.upper()} model",
        f"load at {100 * options['load_scale']:g} %",
        _REDISPATCH[options["redispatch"]],
        RATING_WORDS["mw" if model == "dc" and limit != "none" else limit],
    ]
    if has_devices:
        free = model == "ac" and options.get("devices") == "regulate"
        parts.append("devices move as remedies" if free else "devices stay as given")
    parts += [words for option, words in _FLAG_WORDS.items() if options.get(option)]
    return (
        f"{'; '.join(parts)}. LSMP, the load shedding marginal price, is the cost of one more MW "
        "lost at a bus."
    )


def price_map(
    title: str,
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    out: Sequence[str],
    marks: Sequence[Mark] = (),
) -> NetworkMap:
    """Of the tables of a shedding answer."""
    shed_mw = by_id(buses["shed_mw"][buses["shed_mw"] > 0])
    colours = {heading(name): by_id(buses[name]) for name in ("lsmp", "vm_pu", *_PARTS[2:])}
    marks = [Mark("load shed", amounts(shed_mw, shed_mw.values())), *marks]
    scene = Scene("", colours, by_id(branches["loading_percent"]), out, marks=marks)
    return NetworkMap(title, [scene])


def move_marks(change_mw: Mapping[str, float]) -> list[Mark]:
    """Of the units that move, by id."""
    up = {key: mw for key, mw in change_mw.items() if mw >= _LEAST_MOVE_MW}
    down = {key: mw for key, mw in change_mw.items() if mw <= -_LEAST_MOVE_MW}
    return [
        Mark("unit raised", amounts(up, up.values()), "triangle-up"),
        Mark("unit lowered", amounts(down, down.values()), "triangle-down"),
    ]
