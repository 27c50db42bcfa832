"""The ##R and ##TT records of a UCTE-DEF file: phase shifts, targets and impedances by tap.

Both regulations act on the winding at node 2, and both targets hold there.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats
from gridils.errors import counted, listed
from gridils.io.frames import with_values
from gridils.io.limits import PLAUSIBLE_TARGET_PU
from gridils.io.tap_tables import TapTables, symmetrical_shift_rad

KEY = ["node1", "node2", "order_code"]
_RATIO = ["phase_reg_delta_u", "phase_reg_n", "phase_reg_n2"]
_ANGLE = ["angle_reg_delta_u", "angle_reg_n", "angle_reg_n2"]
_TAP = ("side", "changer_type", "pos", "neutral", "min", "max", "step_percent", "step_degree")
# In percent or degrees.
_ROUNDING = 0.06


def take_regulation(data: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each transformer. The converter keeps what it reads rightly."""
    records = data["R"]
    is_symmetrical = records["angle_reg_type"] == "SYMM"
    records.loc[is_symmetrical, "angle_reg_theta"] = 90.0
    has_angle = records[[*_ANGLE, "angle_reg_theta"]].notna().all(axis=1)
    # It drops an angle regulation with no type, and the ratio of one that has only a type.
    records["angle_reg_type"] = np.select([~has_angle, is_symmetrical], ["", "SYMM"], "ASYM")
    taken = records.assign(has_ratio=records[_RATIO].notna().all(axis=1), has_angle=has_angle)
    # It would add a ratio to the angle of a symmetrical phase shifter.
    records.loc[is_symmetrical & has_angle, "angle_reg_n2"] = 0.0
    taken = data["T"][[*KEY, "voltage1"]].merge(taken, how="left", on=KEY)
    return taken.assign(**{name: taken[name].eq(True) for name in ("has_ratio", "has_angle")})


def set_regulation(net: pandapowerNet, regulation: pd.DataFrame, by_tap: pd.DataFrame) -> None:
    """A target has no band, so the tap ends on the position nearest to it."""
    tables, rows, unusable = TapTables(), {}, []
    points, faults = dict(iter(by_tap.groupby(KEY))), defaultdict(list)
    bus_of = dict(zip(net.bus["name"], net.bus.index.tolist(), strict=True))
    for (label, trafo), record in zip(
        net.trafo.to_dict("index").items(), regulation.to_dict("records"), strict=True
    ):
        bus = bus_of[record["node2"]]
        side = "hv" if trafo["hv_bus"] == bus else "lv"
        ratio_tap, angle_tap = "tap", "tap2" if record["has_ratio"] else "tap"
        target_pu = record["phase_reg_u"] / net.bus.at[bus, "vn_kv"]
        holds_pu = record["has_ratio"] and _can_move(record, _RATIO)
        holds_pu &= PLAUSIBLE_TARGET_PU[0] <= target_pu <= PLAUSIBLE_TARGET_PU[1]
        # The file counts the flow out of the transformer into node 2.
        target_mw = 0 - record["angle_reg_p"]
        holds_mw = record["has_angle"] and _can_move(record, _ANGLE) and not math.isnan(target_mw)
        holds_mw &= record["angle_reg_theta"] % 180 != 0
        cells: dict[str, Any] = {"shift_degree": 0.0}
        if record["angle_reg_type"] == "SYMM" and holds_mw:
            # Only the first tap changer can have a table.
            if record["has_ratio"]:
                cells |= {f"tap2_{name}": trafo[f"tap_{name}"] for name in _TAP}
            ratio_tap, angle_tap = "tap2", "tap"
            cells |= _symmetrical_table(trafo, record, tables)
        elif record["angle_reg_type"] == "SYMM":
            boost_pu = record["angle_reg_n2"] * record["angle_reg_delta_u"] / 100
            degree = float(np.degrees(symmetrical_shift_rad(boost_pu)))
            cells["shift_degree"] = degree if side == "hv" else 0 - degree
        if (own := points.get(tuple(record[name] for name in KEY))) is not None:
            tabulated, fault = _described_table(trafo, record, own, tables)
            cells |= tabulated
            if fault and trafo["in_service"]:
                faults[fault].append(f"trafo:{label} ({trafo['name']})")
        if holds_pu:
            cells |= _control(ratio_tap, "voltage", "vm_pu", bus, target_pu)
        if holds_mw:
            cells |= _control(angle_tap, "active_power", "p_mw", bus, target_mw)
        # Writers fill an unused target with 0.
        lost = (record["phase_reg_u"] > 0 and not holds_pu) or (abs(target_mw) > 0 and not holds_mw)
        if lost and trafo["in_service"]:
            unusable.append(f"trafo:{label} ({trafo['name']})")
        rows[label] = cells
    net["trafo"] = with_values(net.trafo, rows)
    tables.write(net)
    if count := sum("tap_control" in row or "tap2_control" in row for row in rows.values()):
        net["import_notes"].append(
            f"Targets in ##R move the taps of {counted(count, 'transformer')} to the nearest step."
        )
    net["import_warnings"] += [f"{listed(names, 4)}: {fault}." for fault, names in faults.items()]
    if unusable:
        low_pu, high_pu = PLAUSIBLE_TARGET_PU
        net["import_warnings"].append(
            f"{listed(unusable, 4)}: the target in ##R is not followed and the stored tap holds, "
            f"as it is outside {low_pu} to {high_pu} pu or the tap cannot act on it."
        )


def _can_move(record: dict[str, Any], fields: list[str]) -> bool:
    step_percent, steps, position = (record[field] for field in fields)
    return bool(step_percent != 0 and steps > 0 and abs(position) <= steps)


def _control(prefix: str, control: str, quantity: str, bus: int, target: float) -> dict[str, Any]:
    return {
        f"{prefix}_control": control,
        f"{prefix}_control_bus": bus,
        f"{prefix}_min_{quantity}": target,
        f"{prefix}_max_{quantity}": target,
    }


def _described_table(
    trafo: dict[str, Any], record: dict[str, Any], points: pd.DataFrame, tables: TapTables
) -> tuple[dict[str, Any], str]:
    """The cells that give it the R and X of ##TT, and what is not followed. ##R gives the ratio."""
    points = points.dropna(subset=["tap_position", "r", "x"]).sort_values("tap_position")
    if record["has_ratio"] == record["has_angle"] or points.empty:
        return {}, "its ##TT records are left out, as they need R, X and one regulation in ##R"
    step_percent, steps, position = (record[n] for n in (_RATIO if record["has_ratio"] else _ANGLE))
    reach = int(max(steps, abs(position)))
    positions, stated = np.arange(-reach, reach + 1), points["tap_position"].to_numpy(dtype=float)

    def ratios(at: Floats) -> Complexes:
        if record["angle_reg_type"] == "SYMM":
            return np.exp(1j * symmetrical_shift_rad(at * step_percent / 100))
        degree = record["angle_reg_theta"] if record["has_angle"] else 0
        boosts: Complexes = at * step_percent / 100 * np.exp(1j * np.radians(degree))
        return 1 + boosts

    to_percent = 100 * trafo["sn_mva"] / record["voltage1"] ** 2
    r, x = (np.interp(positions, stated, points[n].to_numpy(float)) * to_percent for n in "rx")
    impedances = {"vk_percent": np.copysign(np.hypot(r, x), x), "vkr_percent": r}
    cells = tables.add(positions, ratios(positions.astype(float)), impedances) | {
        "shift_degree": 0.0,
        "tap_pos": position,
        "tap_step_percent": math.nan,
        "tap_step_degree": math.nan,
    }
    if record["has_ratio"]:
        gaps, unit = points["delta_u"] - stated * step_percent, "%"
    else:
        gaps, unit = points["alpha"].abs() - np.abs(np.angle(ratios(stated), deg=True)), "degrees"
    if (gap := gaps.abs().max()) > _ROUNDING:
        return cells, f"##TT differs from ##R by up to {gap:.3g} {unit}, and the taps of ##R hold"
    return cells, ""


def _symmetrical_table(
    trafo: dict[str, Any], record: dict[str, Any], tables: TapTables
) -> dict[str, Any]:
    steps = int(record["angle_reg_n"])
    positions = np.arange(-steps, steps + 1)
    ratios = np.exp(1j * symmetrical_shift_rad(positions * record["angle_reg_delta_u"] / 100))
    impedances = {name: trafo[name] for name in ("vk_percent", "vkr_percent")}
    return tables.add(positions, ratios, impedances) | {
        "tap_pos": record["angle_reg_n2"],
        "tap_min": -steps,
        "tap_max": steps,
        "tap_step_percent": math.nan,
        "tap_step_degree": math.nan,
    }
