"""The voltage set-points of units, as study tables show and set them.

A unit's target is its `regulated_vm_pu` where that is filled, and `vm_pu` is then only a start.
"""

import math
from functools import cached_property
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.errors import bad_input
from gridils.io.controllers import with_controllers
from gridils.io.frames import cell_number
from gridils.io.names import bus_names
from gridils.io.row_keys import Element
from gridils.io.tables import Column

VOLTAGE_COLUMNS = (
    Column("vm_pu", least=0.5, most=1.5),
    Column("regulated_vm_pu", least=0.5, most=1.5),
    Column("q_share_percent", least=0),
)


class VoltageTargets:
    """Reads them as the power flow will, so with the net's station controllers."""

    def __init__(self, net: pandapowerNet) -> None:
        self._given = net

    @cached_property
    def _net(self) -> pandapowerNet:
        return with_controllers(self._given)[0]

    def _cell(self, element: Element, column: str) -> float:
        return cell_number(self._net[element.table], element.label, column)

    @cached_property
    def _bus_names(self) -> dict[float, str]:
        return dict(zip(self._net.bus.index, bus_names(self._net.bus), strict=True))

    def remote_bus(self, element: Element) -> str | None:
        """The name of the bus that it regulates, if that is not its own."""
        bus = self._cell(element, "regulated_bus")
        if math.isnan(bus) or bus == self._cell(element, "bus"):
            return None
        return self._bus_names.get(bus, "?")

    def regulates(self, element: Element) -> bool:
        if element.table == "sgen":
            return not math.isnan(self._cell(element, "regulated_vm_pu"))
        return element.table in ("gen", "ext_grid")

    def shown(self, element: Element) -> dict[str, float]:
        """The target is under `vm_pu` for its own bus, and `regulated_vm_pu` for another."""
        cells = {column.name: math.nan for column in VOLTAGE_COLUMNS}
        if self.regulates(element):
            target_pu = self._cell(element, "regulated_vm_pu")
            if math.isnan(target_pu):
                target_pu = self._cell(element, "vm_pu")
            cells["regulated_vm_pu" if self.remote_bus(element) else "vm_pu"] = target_pu
            cells["q_share_percent"] = self._cell(element, "q_share_percent")
        return cells

    def shown_table(self, table: str, labels: pd.Index) -> pd.DataFrame:
        rows = [self.shown(Element(table, label)) for label in labels]
        return pd.DataFrame(rows, index=labels, columns=[c.name for c in VOLTAGE_COLUMNS])

    def in_their_columns(
        self, element: Element, place: str, values: dict[str, Any]
    ) -> dict[str, Any]:
        """A row's values, put in the columns in which they take effect."""
        given = [column.name for column in VOLTAGE_COLUMNS if column.name in values]
        if not given:
            return values
        shown, values = self.shown(element), dict(values)
        starts_regulating = element.table == "sgen" and "regulated_vm_pu" in values
        if not (self.regulates(element) or starts_regulating):
            mend = f"Leave its {given[0]} blank"
            if element.table == "sgen":
                mend += ", or give regulated_vm_pu to make it regulate"
            raise bad_input(place, f"{element} regulates no voltage", mend)
        if "vm_pu" in values:
            self._place_vm_pu(element, place, values)
        # What only repeats the net, as a template does, is not written.
        return {
            name: value
            for name, value in values.items()
            if not (name in given and name != "vm_pu" and _is_same(value, shown[name]))
        }

    def _place_vm_pu(self, element: Element, place: str, values: dict[str, Any]) -> None:
        vm_pu, target_pu = values["vm_pu"], self._cell(element, "regulated_vm_pu")
        if bus := self.remote_bus(element):
            # An edited template repeats the target, so only a new one shows what is meant.
            old_pu = self.shown(element)["regulated_vm_pu"]
            if element.table == "sgen" or _is_same(values.get("regulated_vm_pu", old_pu), old_pu):
                raise bad_input(
                    place,
                    f"{element} regulates bus '{bus}', so vm_pu could be meant there or at its own",
                    f"Give the target at bus '{bus}' as regulated_vm_pu, and leave vm_pu blank",
                )
        elif not _is_same(vm_pu, values.get("regulated_vm_pu", vm_pu)):
            fault = f"{element} regulates its own bus, but vm_pu and regulated_vm_pu differ"
            raise bad_input(place, fault, "Keep one of them")
        elif _is_same(vm_pu, target_pu):
            del values["vm_pu"]
        elif element.table == "sgen":
            values["regulated_vm_pu"] = values.pop("vm_pu")
        elif not math.isnan(target_pu):
            values["regulated_vm_pu"] = vm_pu


def _is_same(first: float, second: float) -> bool:
    """To the digits that a spreadsheet keeps."""
    return math.isclose(first, second, rel_tol=1e-12)
