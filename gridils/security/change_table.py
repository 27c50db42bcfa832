"""The cases of a MATPOWER change table: trips, closings and changes of load."""

import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Ints
from gridils.errors import InputError, bad_input
from gridils.grid.columns import Table
from gridils.grid.model import Grid
from gridils.io.matpower.changes import ChangeRow, read_changes
from gridils.io.matpower.columns import INDEX_FUNCTIONS
from gridils.io.names import name_text
from gridils.security.cases import Cases, ListedEvent

_CODE = {name: code for codes in INDEX_FUNCTIONS.values() for name, code in codes.items()}
_STATUSES: dict[tuple[float, float], str] = {
    (_CODE["CT_TBRCH"], _CODE["BR_STATUS"]): "branch",
    (_CODE["CT_TGEN"], _CODE["GEN_STATUS"]): "gen",
}
_LOADS = {
    (_CODE[table], _CODE[column])
    for table in ("CT_TLOAD", "CT_TAREALOAD")
    for column in ("CT_LOAD_ALL_PQ", "CT_LOAD_FIX_PQ")
}


def read_change_table(net: pandapowerNet, grid: Grid, path: Path) -> Cases:
    """Rows with one label are one case. As in MATPOWER, its first row gives its probability."""
    by_label: dict[float, list[ChangeRow]] = defaultdict(list)
    for change in read_changes(path):
        by_label[change.label].append(change)
    rows, cases = _Rows(net, grid, str(path)), Cases(grid)
    for label, changes in by_label.items():
        name, first = name_text(label), changes[0]
        try:
            if not 0 <= first.probability <= 1:
                raise bad_input(first.place, "its probability is out of range", "Give 0 to 1")
            events = [event for change in changes for event in rows.events(change)]
            cases.add(name, first.place, events, first.probability or math.nan)
        except InputError as error:
            cases.leave_out(name, error)
    return cases


class _Rows:
    """The net's elements by their rows in the case file, which count from 1."""

    def __init__(self, net: pandapowerNet, grid: Grid, file: str) -> None:
        self.grid = grid
        branches = {
            row: f"{table}:{index}"
            for table in ("line", "trafo", "impedance")
            for index, row in zip(
                net[table].index, Table(net, table).numbers("source_row").tolist(), strict=True
            )
            if row > 0
        }
        if not branches:
            fault = "it counts the rows of a MATPOWER case, and this net was not read from one"
            raise bad_input(file, fault, "Give the .m or .mat case that it was made for")
        negative = np.array(Table(net, "sgen").texts("type")) == "negative load"
        units = {index + 1.0: f"gen:{index}" for index in net.gen.index}
        units |= {index + 1.0: f"sgen:{index}" for index in net.sgen.index[~negative]}
        gen_row = Table(net, "load").numbers("gen_row")
        dispatchable = net.load[gen_row > 0]
        units |= {row: f"load:{index}" for index, row in dispatchable.get("gen_row", {}).items()}
        self.elements = {"branch": branches, "gen": units}
        self.area = Table(net, "bus").numbers("area")
        buses = grid.buses.index
        self.has_load = np.isin(np.arange(len(buses)), grid.loads.bus[grid.loads.in_service])
        self.has_negative = np.isin(buses, net.sgen["bus"][negative])
        draws = (Table(net, "gen").numbers("min_p_mw") < 0) & (
            Table(net, "gen").numbers("max_p_mw") == 0
        )
        self.has_pump = np.isin(buses, net.gen["bus"][draws])
        self.has_dispatchable = np.isin(buses, dispatchable["bus"])

    def events(self, change: ChangeRow) -> list[ListedEvent]:
        key = change.table, change.column
        if key in _STATUSES and change.kind == _CODE["CT_REP"]:
            return self._status(change, _STATUSES[key])
        if key in _LOADS and change.kind in (_CODE["CT_REP"], _CODE["CT_REL"], _CODE["CT_ADD"]):
            return self._load(change)
        fault = "it neither replaces a status nor changes a load's P and Q together"
        raise bad_input(change.place, fault, "Make that change in the case itself")

    def _status(self, change: ChangeRow, table: str) -> list[ListedEvent]:
        elements = self.elements[table]
        if change.row and change.row not in elements:
            raise bad_input(change.place, f"mpc.{table} has no row {change.row:g}", "Correct it")
        chosen = [elements[change.row]] if change.row else elements.values()
        return [ListedEvent(element, "close" if change.value > 0 else "open") for element in chosen]

    def _load(self, change: ChangeRow) -> list[ListedEvent]:
        buses, value = self._buses(change), change.value
        # MATPOWER counts a pump among all loads, and a dispatchable load not among the fixed.
        differs = (
            self.has_pump if change.column == _CODE["CT_LOAD_ALL_PQ"] else self.has_dispatchable
        )
        if (self.has_negative | differs)[buses].any():
            fault = "it changes a bus with a negative or dispatchable load"
            raise bad_input(change.place, fault, "Name the other buses one by one")
        if not len(buses := buses[self.has_load[buses]]):
            raise bad_input(change.place, "there is no load where it points", "Correct its row")
        if change.kind == _CODE["CT_REL"]:
            amount = f"={100 * value!r}%"
        elif len(buses) > 1:
            fault = "it gives the total load of several buses"
            raise bad_input(change.place, fault, "Give a factor, with CT_REL")
        elif change.kind == _CODE["CT_REP"]:
            amount = f"={value!r}MW"
        else:
            amount = f"{'-' if value < 0 else '+'}={abs(value)!r}MW"
        return [ListedEvent(f"load@{self.grid.buses.id(bus)}{amount}", "change") for bus in buses]

    def _buses(self, change: ChangeRow) -> Ints:
        if change.table == _CODE["CT_TAREALOAD"]:
            return np.flatnonzero(self.area == change.row)
        if change.row == 0:
            return np.arange(len(self.area))
        return np.array(self.grid.buses.with_id(f"bus:{name_text(change.row - 1)}"), dtype=np.int64)
