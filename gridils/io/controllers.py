"""pandapower's tap, shunt and station controllers, as control columns of the net's tables.

No controller is run. Only its stored attributes are read, since some of its methods write to it.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.control.controller.station_control import BinarySearchControl
from pandapower.control.controller.trafo.ContinuousTapControl import ContinuousTapControl
from pandapower.control.controller.trafo.DiscreteTapControl import DiscreteTapControl

from gridils.errors import Problem, listed
from gridils.io.frames import cell_flag, cell_number, sharing_tables, with_values
from gridils.io.row_keys import Element

_RUN_CONTROL_FIRST = "Run pandapower.runpp(net, run_control=True) first to settle it"
_SWITCH_OFF = "Correct it, or take the controller out of service"
#: A controller's attributes, by name.
_Attributes = dict[str, Any]


def with_controllers(net: pandapowerNet) -> tuple[pandapowerNet, list[Problem]]:
    """The net with its controllers in the control columns, and what of them is not followed.

    It shares every unchanged table with `net`. A column that is already filled keeps its value.
    """
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or table.empty:
        return net, []
    cells = table.reindex(columns=["object", "in_service"])
    running = cells["object"][[pd.isna(on) or bool(on) for on in cells["in_service"]]]
    found = _Translation(net, running)
    for label, controller in running.items():
        found.add(label, controller)
    changed = sharing_tables(net)
    for name in {element.table for element in found.cells}:
        rows = {element.label: row for element, row in found.cells.items() if element.table == name}
        changed[name] = with_values(net[name], rows)
    return changed, [
        Problem(listed(places), fault, mend, "control")
        for (fault, mend), places in found.remarks.items()
    ]


class _NotFollowedError(Exception):
    """Its arguments are the fault and the mend."""


class _Translation:
    """The cells that the controllers so far have filled, and the remarks on them."""

    def __init__(self, net: pandapowerNet, running: pd.Series) -> None:
        self.net = net
        self.cells: dict[Element, dict[str, Any]] = {}
        self.remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
        # A droop controller rewrites the set-point of the station controller that it names.
        self._with_droop = [
            getattr(controller, "__dict__", {}).get("controller_idx") for controller in running
        ]
        self._label: object = None

    def add(self, label: object, controller: object) -> None:
        self._label, kind = label, type(controller)
        # A subclass may do anything, so the class must match exactly.
        readers: dict[type, Callable[[_Attributes], None]] = {
            DiscreteTapControl: self._stepped_taps,
            ContinuousTapControl: self._continuous_taps,
            DiscreteShuntController: self._shunt,
            BinarySearchControl: self._station,
        }
        if kind not in readers:
            self._remark(
                f"a {kind.__name__} is not run, so what it sets stays as it is", _RUN_CONTROL_FIRST
            )
            return
        try:
            readers[kind](vars(controller))
        except _NotFollowedError as error:
            self._remark(*error.args)
        except (KeyError, TypeError, ValueError):
            fault = f"a setting of this {kind.__name__} is missing or unusable, so it is not run"
            self._remark(fault, "Create the controller again")

    def _remark(self, fault: str, mend: str, element: Element | None = None) -> None:
        place = f"controller:{self._label}"
        self.remarks[fault, mend].append(f"{place} on {element}" if element else place)

    def _elements(self, table: str, labels: object) -> list[Element]:
        elements = [Element(table, int(label)) for label in _items(labels)]
        if lost := [element for element in elements if element.label not in self.net[table].index]:
            raise _NotFollowedError(f"it is not run, as the net has no {listed(lost)}", _SWITCH_OFF)
        return elements

    def _is_free(self, element: Element, column: str | None = None) -> bool:
        """Whether neither an earlier controller nor this column already sets its control."""
        table = self.net[element.table]
        cell = table.at[element.label, column] if column in table else None
        if element in self.cells:
            self._remark("it is not run, as an earlier controller is", "Keep one", element)
        elif isinstance(cell, str) and cell.strip():
            self._remark(f"it is not run, as the column {column} is filled", "Keep one", element)
        else:
            return True
        return False

    def _stepped_taps(self, settings: _Attributes) -> None:
        self._taps(settings, settings["vm_lower_pu"], settings["vm_upper_pu"], continuous=False)

    def _continuous_taps(self, settings: _Attributes) -> None:
        # Its `tol` only ends pandapower's iteration: it aims at the set-point itself.
        self._taps(settings, settings["vm_set_pu"], settings["vm_set_pu"], continuous=True)
        if not settings.get("check_tap_bounds", True):
            fault = "check_tap_bounds is off, but the tap is kept within tap_min and tap_max"
            self._remark(fault, "Widen these if it may go further")

    def _taps(self, settings: _Attributes, lower: object, upper: object, continuous: bool) -> None:
        elements = self._elements(settings["element"], settings["element_index"])
        table, grids = self.net[settings["element"]], self.net["ext_grid"]
        lows, highs = (_voltages(end, len(elements)) for end in (lower, upper))
        for element, low_pu, high_pu in zip(elements, lows, highs, strict=True):
            row = table.loc[element.label]
            bus = int(row[f"{settings['side']}_bus"])
            if not self._is_free(element, "tap_control"):
                continue
            if low_pu > high_pu:
                fault = "it is not run, as vm_lower_pu is above vm_upper_pu"
                self._remark(fault, _SWITCH_OFF, element)
            elif not _changes_ratio(table, element.label):
                fault = "it is not run, as the tap has no range or does not change the ratio"
                mend = "Give tap_changer_type 'Ratio', tap_side, tap_step_percent and the range"
                self._remark(fault, mend, element)
            elif (grids["bus"][grids["in_service"].astype(bool)] == bus).any():
                fault = "as in pandapower it is not run, since an ext_grid holds its bus"
                self._remark(fault, "Check its side", element)
            else:
                self.cells[element] = {
                    "tap_control": "voltage",
                    "tap_control_bus": bus,
                    "tap_min_vm_pu": low_pu,
                    "tap_max_vm_pu": high_pu,
                    "tap_continuous": continuous,
                }
                if pd.isna(row["tap_pos"]):
                    self.cells[element]["tap_pos"] = float(row["tap_neutral"])

    def _shunt(self, settings: _Attributes) -> None:
        (element,) = self._elements("shunt", settings["shunt_index"])
        (bus,) = self._elements("bus", settings["controlled_bus"])
        (target_pu,), tolerance_pu = _voltages(settings["vm_set_pu"], 1), float(settings["tol"])
        cells = {
            "step_control": "voltage",
            "step_control_bus": bus.label,
            "step_min_vm_pu": target_pu - tolerance_pu,
            "step_max_vm_pu": target_pu + tolerance_pu,
            "step_continuous": False,
        }
        if not self._is_free(element, "step_control"):
            return
        if settings["check_step_bounds"]:
            cells |= {"min_step": int(settings["step_min"]), "max_step": int(settings["step_max"])}
        else:
            fault = "check_step_bounds is off, but the shunt is kept within 0 and max_step"
            self._remark(fault, "Raise max_step if it may go further")
        if settings.get("reset_at_init"):
            cells["step"] = 0.0
        if settings.get("increment", 1) != 1:
            fault = "its increment is not followed: the shunt may stop at any step"
            self._remark(fault, "Give the shunt fewer and larger steps")
        self.cells[element] = cells

    def _station(self, settings: _Attributes) -> None:
        bus = self._station_bus(settings)
        name = settings["output_element"]
        if name not in ("gen", "sgen"):
            raise _NotFollowedError(
                f"a station controller of a {name} is not run", _RUN_CONTROL_FIRST
            )
        elements = self._elements(name, settings["output_element_index"])
        (target_pu,) = _voltages(settings["set_point"], 1)
        shares = np.array(_items(settings["output_values_distribution"]), dtype=float)
        if shares.shape != (len(elements),) or not (shares >= 0).all():
            raise ValueError("one share for each unit")
        if name == "gen" and len(elements) > 1:
            fault = (
                "its distribution is taken as shares of the Mvar, "
                "where pandapower splits the sum of the gens' voltage set-points by it"
            )
            self._remark(fault, "Use sgens, or the gens' columns regulated_bus and q_share_percent")
        for element, share in zip(elements, shares.tolist(), strict=True):
            if not self._is_free(element):
                continue
            if share == 0:
                fault = "its share is 0, so the unit keeps its own set-point"
                mend = "pandapower also zeroes the share of a unit at its limit; give it again"
                self._remark(fault, mend, element)
                continue
            scaling = cell_number(self.net[name], element.label, "scaling")
            # pandapower shares out the sgens' q_mvar, and scales it afterwards.
            percent = 100 * share * (scaling if name == "sgen" and scaling > 0 else 1)
            cells = {"regulated_vm_pu": target_pu, "q_share_percent": percent}
            self.cells[element] = self._where_blank(element, {"regulated_bus": bus} | cells)

    def _station_bus(self, settings: _Attributes) -> int:
        mode = settings.get("control_modus", settings.get("voltage_ctrl"))
        # Older files have a flag, which is true for voltage control.
        if isinstance(mode, bool):
            mode = "V_ctrl" if mode else "Q_ctrl"
        mode = getattr(mode, "value", mode)
        if mode != "V_ctrl" or self._label in self._with_droop:
            what = "with droop" if mode == "V_ctrl" else f"in mode {mode}"
            fault = f"a station controller {what} is not run, so its units keep their set-points"
            raise _NotFollowedError(fault, _RUN_CONTROL_FIRST)
        bus = settings.get("bus_idx") if settings["input_element"] != "res_bus" else None
        bus = settings["input_element_index"] if bus is None else bus
        return self._elements("bus", _items(bus)[:1])[0].label

    def _where_blank(self, element: Element, cells: dict[str, float]) -> dict[str, float]:
        given = {name: cell_number(self.net[element.table], element.label, name) for name in cells}
        for name, value in given.items():
            if not math.isnan(value) and not math.isclose(value, cells[name]):
                fault = f"the unit's own {name} holds in place of the controller's"
                self._remark(fault, "Leave it blank to follow the controller", element)
        return {name: value for name, value in cells.items() if math.isnan(given[name])}


def _items(value: object) -> list[Any]:
    """A controller holds one value, or a list, array or index of them."""
    items = list(np.ravel(np.asarray(value, dtype=object)))
    if not items:
        raise ValueError("empty")
    return items


def _voltages(value: object, count: int) -> list[float]:
    values_pu = np.broadcast_to(np.array(_items(value), dtype=float), count)
    if not (np.isfinite(values_pu) & (values_pu > 0)).all():
        raise ValueError("no voltage")
    return [float(value_pu) for value_pu in values_pu]


def _changes_ratio(table: pd.DataFrame, label: int) -> bool:
    low, high, neutral, step_percent = (
        cell_number(table, label, f"tap_{name}")
        for name in ("min", "max", "neutral", "step_percent")
    )
    row = table.loc[label]
    if not low < high or str(row.get("tap_side")) not in ("hv", "mv", "lv"):
        return False
    if cell_flag(table, label, "tap_dependency_table"):
        return True
    has_steps = abs(step_percent) > 0 and math.isfinite(neutral)
    return has_steps and str(row.get("tap_changer_type")) in ("Ratio", "Symmetrical")
