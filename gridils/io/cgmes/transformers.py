"""Puts tap changers, with their controls, on the converter's transformers.

The converter's own reading drops a second changer at one end, a table with no r and the change of
x with the angle, and gives a symmetrical phase shifter a ratio in place of its angle.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.io.cgmes.branches import ENDS
from gridils.io.cgmes.model import Model, Record, records
from gridils.io.cgmes.regulation import RegulatingControl, RegulatingControls
from gridils.io.cgmes.tap_changers import RATIO, TapChanger, tap_changers
from gridils.io.cgmes.windings import leg_pu, short_circuit_percent
from gridils.io.frames import with_values
from gridils.io.row_keys import Element
from gridils.io.tap_tables import TapTables

_CONTROLS = {
    "voltage": ("voltage", "vm_pu"),
    "activePower": ("active_power", "p_mw"),
    "reactivePower": ("reactive_power", "q_mvar"),
    "currentFlow": ("current", "i_ka"),
}


def set_taps(net: pandapowerNet, model: Model, regulations: RegulatingControls) -> None:
    at_end = defaultdict(list)
    for changer in tap_changers(model):
        at_end[changer.record["TransformerEnd"]].append(changer)
    ends, tables = records(model, "PowerTransformerEnd"), TapTables()
    for name in ("trafo", "trafo3w"):
        sides, rows = ENDS[name], {}
        for label, row in net[name].to_dict("index").items():
            own = {side: ends[row[f"PowerTransformerEnd_id_{side}"]] for side in sides}
            changers = [(side, one) for side in sides for one in at_end[own[side]["rdfId"]]]
            if changers:
                transformer = _Transformer(Element(name, label), row, own, regulations)
                rows[label] = transformer.cells(changers, tables)
        net[name] = with_values(net[name], rows)
    tables.write(net)


class _Transformer:
    """pandapower holds one tap changer, and on two windings a second one with no table."""

    def __init__(
        self,
        element: Element,
        row: Record,
        ends: dict[str, Record],
        regulations: RegulatingControls,
    ) -> None:
        self.element, self.row, self.regulations = element, row, regulations
        self.sides = tuple(ends)
        #: On 1 MVA.
        self.legs_pu = np.array(list(map(leg_pu, ends.values())))

    def cells(self, changers: list[tuple[str, TapChanger]], tables: TapTables) -> dict[str, Any]:
        controls = [self._regulation(changer) for _, changer in changers]
        # Those that regulate get a place first.
        placed: list[int] = []
        for n in sorted(range(len(changers)), key=lambda n: controls[n] is None):
            tabulated = sum(changers[other][1].formula is None for other in (*placed, n))
            if len(placed) < (2 if self.element.table == "trafo" else 1) and tabulated < 2:
                placed.append(n)
        placed.sort(key=lambda n: (changers[n][1].formula is not None, n))
        cells: dict[str, Any] = {}
        for n, (side, changer) in enumerate(changers):
            if n not in placed:
                cells |= self._fixed_tap(side, changer)
                if controls[n]:
                    self.regulations.not_followed(
                        self.element, "pandapower has no room for a further tap"
                    )
        for prefix, n in zip(("tap", "tap2"), placed, strict=False):
            cells |= self._tap(prefix, *changers[n], tables)
            if control := controls[n]:
                cells |= self._control(prefix, control)
        for _, changer in changers:
            for fault in changer.faults:
                self.regulations.warn(self.element, fault)
        return cells

    def _regulation(self, changer: TapChanger) -> RegulatingControl | None:
        is_ratio = changer.record["class"] == RATIO
        modes = ("voltage", "reactivePower") if is_ratio else ("activePower", "currentFlow")
        found = self.regulations.of(self.element, changer.record, *modes)
        if found is None:
            return None
        if found.mode != "voltage" and self._side_of(found.terminal) is None:
            self.regulations.not_followed(self.element, "it regulates the flow of another branch")
        elif (changer.ratios == changer.ratios[0]).all():
            self.regulations.not_followed(self.element, "all its positions are alike")
        else:
            return found
        return None

    def _side_of(self, terminal: str) -> str | None:
        return next((s for s in self.sides if self.row[f"terminal_{s}"] == terminal), None)

    def _control(self, prefix: str, regulation: RegulatingControl) -> dict[str, Any]:
        control, quantity = _CONTROLS[regulation.mode]
        side = self._side_of(regulation.terminal)
        band = dict(zip(("min", "max"), regulation.band, strict=True))
        # A current's target is a limit.
        if control == "current":
            band = {"max": abs(regulation.target)}
        return {
            f"{prefix}_control": control,
            f"{prefix}_control_bus": self.row[f"{side}_bus"] if side else regulation.bus,
            **{f"{prefix}_{end}_{quantity}": value for end, value in band.items()},
            f"{prefix}_continuous": regulation.is_continuous,
        }

    def _tap(
        self, prefix: str, side: str, changer: TapChanger, tables: TapTables
    ) -> dict[str, Any]:
        cells: dict[str, Any] = {}
        if changer.formula:
            names = (f"{prefix}_{name}" for name in ("changer_type", "step_percent", "step_degree"))
            cells |= dict(zip(names, changer.formula, strict=True))
        else:
            changer.make_position_whole()
            legs_pu = self._legs_with(side, changer.r_factors, changer.x_factors)
            cells |= tables.add(changer.positions, changer.ratios, self._impedances(legs_pu))
        origin = prefix.replace("tap", "tapchanger")
        return cells | {
            f"{prefix}_side": side,
            f"{prefix}_pos": changer.position,
            f"{prefix}_neutral": changer.neutral,
            f"{prefix}_min": int(changer.positions[0]),
            f"{prefix}_max": int(changer.positions[-1]),
            f"{origin}_class": changer.record["class"],
            f"{origin}_id": changer.record["rdfId"],
        }

    def _fixed_tap(self, side: str, changer: TapChanger) -> dict[str, Any]:
        """Builds its stored position into the rated voltage, the shift and the impedance."""
        ratio, r_factor, x_factor = changer.at_position()
        legs_pu = self._legs_with(side, np.array([r_factor]), np.array([x_factor]))
        self.legs_pu = legs_pu[:, 0]
        cells = {name: float(values[0]) for name, values in self._impedances(legs_pu).items()}
        cells[f"vn_{side}_kv"] = self.row[f"vn_{side}_kv"] * abs(ratio)
        for other in self.sides[1:]:
            name = "shift_degree" if self.element.table == "trafo" else f"shift_{other}_degree"
            direction = (side == "hv") - (side == other)
            cells[name] = self.row[name] + direction * float(np.degrees(np.angle(ratio)))
        self.row = self.row | cells
        return cells

    def _legs_with(self, side: str, r_factors: Floats, x_factors: Floats) -> Complexes:
        """By leg and position. Two windings have one impedance, whichever end states it."""
        legs_pu = np.repeat(self.legs_pu[:, None], len(r_factors), axis=1)
        rows = slice(None) if self.element.table == "trafo" else self.sides.index(side)
        legs_pu[rows] = legs_pu[rows].real * r_factors + 1j * legs_pu[rows].imag * x_factors
        return legs_pu

    def _impedances(self, legs_pu: Complexes) -> dict[str, Floats]:
        ratings = ["sn_mva"] if len(self.sides) == 2 else [f"sn_{side}_mva" for side in self.sides]
        return short_circuit_percent(legs_pu, np.array([self.row[name] for name in ratings]))
