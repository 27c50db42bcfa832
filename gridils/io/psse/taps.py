"""Regulating windings as pandapower's tap changers, at the admittances that the file stores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.io.frames import with_values
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records
from gridils.io.psse.transformers import PHASE_CONTROLS, SIDES, Transformers, star_pairs_pu

_VOLTAGE, _ASYMMETRIC = 1, 5
# By COD: the control, and the unit of its band.
_CONTROLS = {
    _VOLTAGE: ("voltage", "vm_pu"),
    2: ("reactive_power", "q_mvar"),
    **dict.fromkeys(PHASE_CONTROLS, ("active_power", "p_mw")),
}
_USUAL_POSITIONS, _MOST_POSITIONS = 33, 500
# Some writers round a ratio to four decimals.
_ROUNDING = 5.1e-5
# A range this far from the stored ratio is in the wrong unit.
_FAR_PU = 0.1


@dataclass(frozen=True)
class _Tap:
    """One winding's control. A setting is its ratio, or for a shifter its angle in degrees."""

    row: int
    winding: int
    shifts: bool
    stored: float
    lowest: float
    highest: float
    positions: int
    continuous: bool


def add_tap_changers(net: pandapowerNet, raw: RawFile, transformers: Transformers) -> None:
    """For each transformer in `trafo` or `trafo3w`, its first winding that regulates."""
    lines = transformers.records.line_numbers()
    place = {
        line: (table, index)
        for table in ("trafo", "trafo3w")
        for index, line in enumerate(net[table]["source_line"].tolist())
    }
    is_placed, taken = np.isin(lines, list(place)), np.zeros(len(lines), dtype=bool)
    changes: dict[str, dict[int, dict[str, Any]]] = {"trafo": {}, "trafo3w": {}}
    tables: list[pd.DataFrame] = []
    for winding in range(3):
        for tap, control in _regulating(net, raw, transformers, winding, is_placed, taken):
            taken[tap.row] = True
            table, index = place[lines[tap.row]]
            as_read = net[table].iloc[index]
            form = (_TwoWindings if table == "trafo" else _ThreeWindings)(
                raw, transformers, tap, as_read
            )
            if _has_even_steps(transformers, tap, form):
                columns = _even_steps(tap, form)
            else:
                columns, characteristic = _tabulated_steps(transformers, tap, form, len(tables))
                tables.append(characteristic)
            changes[table][index] = form.columns | columns | control
    for table, rows in changes.items():
        net[table] = with_values(net[table], rows).astype(net[table].dtypes)
    if tables:
        net["trafo_characteristic_table"] = pd.concat(tables, ignore_index=True)


def _regulating(
    net: pandapowerNet,
    raw: RawFile,
    transformers: Transformers,
    winding: int,
    is_placed: Mask,
    taken: Mask,
) -> list[tuple[_Tap, dict[str, Any]]]:
    """The controls of one winding number that can be followed. A warning names the others."""
    records = raw[f"winding {winding + 1}"]
    code = records.numbers("COD")
    shifts = np.isin(code, PHASE_CONTROLS)
    # Only a ratio in pu has a default range, and only a voltage a default band.
    in_pu = ~shifts & (transformers.records.numbers("CW", 1) != 2)
    scale = np.where(shifts, 1, transformers.ratio_per_unit[winding])
    lowest, highest = (end * scale for end in _range(records, "RMI", "RMA", in_pu))
    low, high = _range(records, "VMI", "VMA", code == _VOLTAGE)
    stored = np.where(shifts, transformers.angle_degree[winding], transformers.ratio[winding])
    beyond = np.maximum(lowest - stored, stored - highest)
    count = records.settings("NTP", _USUAL_POSITIONS)
    held_bus = np.where(
        code == _VOLTAGE, raw.find_buses(records.settings("CONT")), transformers.bus[winding]
    )
    compensation_pu = (records.settings("CR") + 1j * records.settings("CX")) * (code == _VOLTAGE)
    has_range = (lowest < highest) & np.where(
        shifts, highest - lowest <= 360, (lowest > 0) & (beyond < _FAR_PU) & (count >= 2)
    )
    has_band = (low <= high) & ((code != _VOLTAGE) | (low > 0)) & np.isfinite(compensation_pu)
    bus_is_live = (held_bus >= 0) & net.bus["in_service"].to_numpy()[held_bus]

    live_windings = transformers.winding_on.sum(axis=0)
    on = transformers.winding_on[winding] & (live_windings >= 2)
    is_left_out = transformers.has_third & (live_windings == 2) & ~on
    followed = (code > 0) & (transformers.has_third | (winding == 0)) & ~is_left_out
    for faulty, which in (
        (~np.isin(code, list(_CONTROLS)), "that follow a DC line (COD 4) or have an unknown COD"),
        (~bus_is_live, "whose CONT is not a bus in service"),
        (~has_range, "whose RMI, RMA and NTP are no range of taps near the stored one"),
        (~has_band, "whose VMI, VMA, CR and CX are no band"),
        (
            ~is_placed,
            "of transformers with a capacitive or negative magnetising admittance, or with "
            "hardly any reactance,",
        ),
        (taken, "after the first regulating one of a transformer"),
    ):
        sentence = f"Windings {which} do not regulate: they stay at their stored setting"
        raw.warnings.extend(records.remark(on & followed & faulty, sentence))
        followed &= ~faulty
    too_fine = ~shifts & (count > _MOST_POSITIONS)
    for remarks, rows, sentence in (
        (
            raw.warnings,
            beyond > _ROUNDING,
            "Taps are stored outside their range, RMI to RMA",
        ),
        (
            raw.warnings,
            (code == _ASYMMETRIC) & (records.settings("CNXA") != 0),
            "Asymmetric phase shifters (COD 5) keep their stored ratio as their angle moves",
        ),
        (raw.notes, too_fine, f"Tap changers with over {_MOST_POSITIONS} positions are continuous"),
    ):
        remarks.extend(records.remark(on & followed & rows, sentence))

    # A shifter's positions are a degree apart, or as nearly as its range allows.
    count = np.select([shifts, too_fine], [np.ceil(highest - lowest) + 1, _USUAL_POSITIONS], count)
    compensation_ohm = compensation_pu * net.bus["vn_kv"].to_numpy()[held_bus] ** 2 / raw.base_mva
    found = []
    for row in np.flatnonzero(followed).tolist():
        settings = stored[row], lowest[row], highest[row], int(count[row])
        tap = _Tap(row, winding, shifts[row], *settings, continuous=shifts[row] or too_fine[row])
        control, unit = _CONTROLS[int(code[row])]
        columns = {
            "tap_control": control,
            "tap_control_bus": held_bus[row],
            f"tap_min_{unit}": low[row],
            f"tap_max_{unit}": high[row],
            "tap_continuous": bool(tap.continuous),
        }
        if ohm := compensation_ohm[row]:
            columns |= {"tap_compensation_r_ohm": ohm.real, "tap_compensation_x_ohm": ohm.imag}
        found.append((tap, columns))
    return found


def _range(records: Records, low: str, high: str, has_default: Mask) -> tuple[Floats, Floats]:
    usual = np.where(has_default, 1, np.nan)
    return records.settings(low, 0.9 * usual), records.settings(high, 1.1 * usual)


class _TwoWindings:
    """A `trafo`, with its tap moved to the regulating winding so that the impedance is constant."""

    def __init__(
        self, raw: RawFile, transformers: Transformers, tap: _Tap, as_read: pd.Series
    ) -> None:
        self.winding = tap.winding
        row, bus = tap.row, transformers.bus[:, tap.row].tolist()
        side, other_side = ("hv", "lv") if bus[tap.winding] == as_read["hv_bus"] else ("lv", "hv")
        self.other = bus.index(as_read[f"{other_side}_bus"])
        #: The winding's ratio at which the tap adds nothing.
        self.neutral_ratio = transformers.ratio[self.other, row]
        self.to_percent = self.neutral_ratio**2 * 100 * as_read["sn_mva"] / raw.base_mva
        impedance = self.impedances(transformers.legs_pu(np.array([row])))
        self.columns = {"tap_side": side} | {name: vk.item() for name, vk in impedance.items()}
        if as_read["i0_percent"]:
            # pandapower has it behind the tap.
            mva = (
                transformers.magnetising_pu[row]
                * (transformers.ratio[0, row] / self.neutral_ratio) ** 2
            )
            mva *= raw.base_mva
            self.columns["pfe_kw"] = mva.real * 1e3
            self.columns["i0_percent"] = abs(mva) / as_read["sn_mva"] * 100

    def impedances(self, leg_pu: Complexes) -> dict[str, Floats]:
        percent = (leg_pu[self.winding] + leg_pu[self.other]) * self.to_percent
        return {"vk_percent": np.sign(percent.imag) * np.abs(percent), "vkr_percent": percent.real}


class _ThreeWindings:
    """A `trafo3w`, whose rated voltages carry the stored ratios."""

    def __init__(
        self, raw: RawFile, transformers: Transformers, tap: _Tap, as_read: pd.Series
    ) -> None:
        self.neutral_ratio = transformers.ratio[tap.winding, tap.row]
        sn_mva = np.array([as_read[f"sn_{side}_mva"] for side in SIDES])
        self.to_percent = 100 * np.minimum(sn_mva, np.roll(sn_mva, -1)) / raw.base_mva
        self.columns: dict[str, Any] = {"tap_side": SIDES[tap.winding]}

    def impedances(self, leg_pu: Complexes) -> dict[str, Floats]:
        percent = star_pairs_pu(leg_pu)[0] * self.to_percent[:, None]
        found: dict[str, Floats] = {}
        for side, pair in zip(SIDES, percent, strict=True):
            found |= {f"vk_{side}_percent": np.abs(pair), f"vkr_{side}_percent": pair.real}
        return found


_Form = _TwoWindings | _ThreeWindings


def _has_even_steps(transformers: Transformers, tap: _Tap, form: _Form) -> bool:
    """Whether pandapower's plain tap changer, with no table, gives every position."""
    correction = transformers.corrections.get((tap.winding, tap.row))
    return (correction is None or correction.by_angle != tap.shifts) and (
        not tap.shifts or transformers.ratio[tap.winding, tap.row] == form.neutral_ratio
    )


def _even_steps(tap: _Tap, form: _Form) -> dict[str, Any]:
    step = (tap.highest - tap.lowest) / (tap.positions - 1)
    lowest = _lowest_position(tap, np.linspace(tap.lowest, tap.highest, tap.positions))
    position = lowest + (tap.stored - tap.lowest) / step
    if abs(position - round(position)) * step <= _ROUNDING:
        position = round(position)
    # The shift columns keep the stored angle.
    neutral = tap.stored if tap.shifts else form.neutral_ratio
    return {
        "tap_changer_type": "Ideal" if tap.shifts else "Ratio",
        "tap_min": lowest,
        "tap_max": lowest + tap.positions - 1,
        "tap_pos": position,
        "tap_neutral": round(position - (tap.stored - neutral) / step, 12),
        "tap_step_percent": 0.0 if tap.shifts else 100 * step / neutral,
        "tap_step_degree": step if tap.shifts else 0.0,
    }


def _tabulated_steps(
    transformers: Transformers, tap: _Tap, form: _Form, number: int
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The columns, and the rows of `trafo_characteristic_table`. The stored setting is a step."""
    correction = transformers.corrections.get((tap.winding, tap.row))
    settings = np.linspace(tap.lowest, tap.highest, tap.positions)
    if tap.continuous and correction:
        corners = correction.points[correction.points > tap.lowest]
        settings = np.union1d(settings.round(9), corners[corners < tap.highest])
    settings = np.union1d(settings[np.abs(settings - tap.stored) > _ROUNDING], tap.stored)
    at, same = (tap.winding, tap.row), np.ones(len(settings))
    ratio = transformers.ratio[at] * same if tap.shifts else settings
    angle_degree = settings if tap.shifts else transformers.angle_degree[at] * same
    rows: Ints = np.full(len(settings), tap.row)
    factor = transformers.factor[:, rows]
    if correction:
        factor[tap.winding] = correction.factor(ratio, angle_degree)
    step = np.arange(len(settings)) + _lowest_position(tap, settings)
    within = (settings >= tap.lowest - _ROUNDING) & (settings <= tap.highest + _ROUNDING)
    characteristic = {
        "id_characteristic": number,
        "step": step,
        "voltage_ratio": ratio / form.neutral_ratio,
        "angle_deg": angle_degree - transformers.angle_degree[at],
    } | form.impedances(transformers.legs_pu(rows, factor))
    columns = {
        "tap_changer_type": "Tabular",
        "tap_dependency_table": True,
        "id_characteristic_table": number,
        "tap_min": step[within][0],
        "tap_max": step[within][-1],
        "tap_pos": step[settings == tap.stored][0],
        "tap_neutral": 0.0,
        "tap_step_percent": 0.0,
    }
    return columns, pd.DataFrame(characteristic)


def _lowest_position(tap: _Tap, settings: Floats) -> int:
    """Position 0 is the one nearest to a ratio of 1, or to no shift."""
    return -int(np.abs(settings - (0 if tap.shifts else 1)).argmin())
