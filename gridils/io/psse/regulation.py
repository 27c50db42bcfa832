"""Which bus each unit holds, at what voltage and with what share. PSS/E keeps these by plant."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import remark_on_lines


@dataclass(frozen=True)
class UnitControls:
    """Each unit's own record. The units at one bus are a plant."""

    bus: Ints
    in_service: Mask
    held_bus: Ints
    target_pu: Floats
    #: The whole plant's share of the Mvar that hold the bus.
    share_percent: Floats
    range_mvar: Floats
    line: Ints
    is_compensator: Mask


def regulation_columns(net: pandapowerNet, raw: RawFile, units: UnitControls) -> dict[str, Any]:
    """`vm_pu`, and the columns of remote and shared regulation if the file has any."""
    on, bus = units.in_service, units.bus
    first = _first_at(bus, on)
    held_bus, target_pu = units.held_bus[first], units.target_pu[first]
    if (on & (units.target_pu != target_pu)).any():
        raw.notes.append("Where units at one bus have different set-points, the first one's holds.")
    raw.warnings.extend(
        remark_on_lines(
            units.line[on & (units.held_bus != held_bus)],
            "Where units at one bus regulate different buses, all follow the first one",
        )
    )
    remote = held_bus != bus
    # Plain pandapower knows only `vm_pu`, and gives the stored state with the stored voltage.
    apart = remote | units.is_compensator[first]
    if not apart.any():
        return {"vm_pu": target_pu}

    regulates = on & np.isin(bus, bus[on & (units.range_mvar != 0)])
    shared = np.isin(held_bus, held_bus[regulates & (bus != bus[_first_at(held_bus, regulates)])])
    plant_percent = units.share_percent[first]
    faulty = shared & regulates & ~(plant_percent > 0)
    raw.warnings.extend(
        remark_on_lines(
            units.line[faulty],
            "RMPCT is not above zero, so the plants that hold that bus share by reactive range",
        )
    )
    shared &= ~np.isin(held_bus, held_bus[faulty]) & np.isin(bus, bus[regulates])
    return {
        "vm_pu": np.where(apart, net.bus["start_vm_pu"].to_numpy()[bus], target_pu),
        "regulated_bus": np.where(remote, held_bus, np.nan),
        "regulated_vm_pu": np.where(apart, target_pu, np.nan),
        "q_share_percent": np.where(shared, plant_percent * _part_of_plant(units), np.nan),
    }


def _first_at(bus: Ints, chosen: Mask) -> Ints:
    """For each unit, the first chosen one with the same bus, or itself if there is none."""
    rows = np.flatnonzero(chosen)[::-1]
    first = dict(zip(bus[rows].tolist(), rows.tolist(), strict=True))
    return np.array([first.get(at, row) for row, at in enumerate(bus.tolist())], dtype=np.int64)


def _part_of_plant(units: UnitControls) -> Floats:
    """By reactive range among the units in service; equal where one of them has no limit."""
    unlimited = np.isin(units.bus, units.bus[np.isnan(units.range_mvar)])
    weight = np.where(unlimited, 1.0, np.abs(units.range_mvar))
    total = np.bincount(units.bus, weight * units.in_service)[units.bus]
    return np.divide(weight, total, out=np.ones(len(weight)), where=total > 0)
