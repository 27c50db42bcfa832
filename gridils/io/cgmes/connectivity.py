"""Where each piece of equipment is connected, and rows for what the converter lacks."""

from collections import defaultdict
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.io.cgmes.model import Model, Record, flag, number, records, solved
from gridils.io.frames import CONSTANT_POWER

_DEFAULTS: dict[str, dict[str, Any]] = {
    "load": CONSTANT_POWER | {"scaling": 1.0},
    "sgen": {"scaling": 1.0, "controllable": False, "reactive_capability_curve": False},
    "shunt": {"step": 1, "max_step": 1, "step_dependency_table": False},
    "switch": {"z_ohm": 0.0},
    "ward": {"pz_mw": 0.0, "qz_mvar": 0.0},
}


class Connectivity:
    def __init__(self, net: pandapowerNet, model: Model) -> None:
        self.terminals = records(model, "Terminal")
        self._of_equipment: dict[str, list[str]] = defaultdict(list)
        for terminal in sorted(self.terminals.values(), key=_sequence):
            self._of_equipment[terminal.get("ConductingEquipment", "")].append(terminal["rdfId"])
        self._bus_of_node = {
            node: int(bus)
            for column in ("cim_topnode", "origin_id")
            for bus, node in net.bus[column].iloc[::-1].dropna().items()
        }
        self._p_mw, self._q_mvar = (solved(model, "SvPowerFlow", "Terminal", part) for part in "pq")

    def terminals_of(self, equipment: str) -> list[str]:
        return self._of_equipment.get(equipment, [])

    def bus_at(self, node: str) -> int | None:
        return self._bus_of_node.get(node)

    def bus(self, terminal: str) -> int | None:
        nodes = map(self.terminals.get(terminal, {}).get, ("ConnectivityNode", "TopologicalNode"))
        return next((self._bus_of_node[node] for node in nodes if node in self._bus_of_node), None)

    def is_connected(self, terminal: str) -> bool:
        return flag(self.terminals.get(terminal, {}), "connected", True)

    def stored_mva(self, terminal: str) -> complex | None:
        """What flows into the terminal in SV."""
        if terminal not in self._p_mw or terminal not in self._q_mvar:
            return None
        return complex(self._p_mw[terminal], self._q_mvar[terminal])

    def drawn_mva(self, equipment: Record, p: str = "p", q: str = "q") -> complex:
        """By SV, or else by these fields of SSH."""
        stored_mva = self.stored_mva(self.terminals_of(equipment["rdfId"])[0])
        scheduled_mva = complex(number(equipment, p, 0), number(equipment, q, 0))
        return scheduled_mva if stored_mva is None else stored_mva

    def row(self, equipment: Record) -> dict[str, Any] | None:
        """The cells of any element with one terminal. None if that leads to no bus."""
        terminal = next(iter(self.terminals_of(equipment["rdfId"])), "")
        if (bus := self.bus(terminal)) is None:
            return None
        on = self.is_connected(terminal) and flag(equipment, "inService", True)
        return identity(equipment) | {"bus": bus, "terminal": terminal, "in_service": on}


def identity(equipment: Record) -> dict[str, Any]:
    return {
        "name": equipment.get("name"),
        "origin_id": equipment["rdfId"],
        "origin_class": equipment["class"],
    }


def append(net: pandapowerNet, table: str, rows: list[dict[str, Any]]) -> None:
    """After the converter's own rows, which keep their indices."""
    if not rows:
        return
    first = int(net[table].index.max()) + 1 if len(net[table]) else 0
    added = pd.DataFrame([_DEFAULTS.get(table, {}) | row for row in rows])
    added.index += first
    for name, dtype in net[table].dtypes.items():
        if pd.api.types.is_bool_dtype(dtype) and name not in added:
            added[name] = False
    if len(net[table]):
        net[table] = pd.concat([net[table], added])
    else:
        net[table] = added.reindex(columns=net[table].columns.union(added.columns, sort=False))


def _sequence(terminal: Record) -> float:
    return number(terminal, "sequenceNumber", 0)
