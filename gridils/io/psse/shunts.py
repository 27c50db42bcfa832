"""Fixed shunts, and switched ones with their steps and their voltage control."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.io.frames import fill_shunts, with_values
from gridils.io.psse.layouts import SHUNT_BLOCKS
from gridils.io.psse.names import equipment_names
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records

_LOCKED, _STEPPED, _CONTINUOUS = 0, 1, 2
_ANY_COMBINATION = 1
_MOST_STEPS = 500
# Files round each block and BINIT to two decimals.
_ROUNDING_MVAR = 0.0051
_HELD = "stay at their stored setting"


def add_shunts(net: pandapowerNet, raw: RawFile) -> None:
    fixed, switched, bus = raw["fixed shunt"], raw["switched shunt"], raw["bus"]
    # Up to revision 30 a fixed shunt is part of its bus's record.
    own = bus.where((bus.numbers("GL") != 0) | (bus.numbers("BL") != 0))
    parts = (own, fixed, switched)
    at = np.concatenate([raw.bus_rows(part) for part in parts])
    admittance_mva = np.concatenate(
        [part.numbers("GL") + 1j * (part.numbers("BL") + part.numbers("BINIT")) for part in parts]
    )
    names = [equipment_names(raw, part, "I", "ID") for part in parts]
    names[-1] += "_switched"
    on = np.concatenate([part.flags("STATUS") for part in parts])
    on &= net.bus["in_service"].to_numpy()[at]
    fill_shunts(net, at, admittance_mva, on, np.concatenate(names))
    rows = np.arange(len(own) + len(fixed), len(at))
    _add_controls(net, raw, rows, on[rows])


def _add_controls(net: pandapowerNet, raw: RawFile, rows: Ints, on: Mask) -> None:
    switched = raw["switched shunt"]
    mode = switched.numbers("MODSW", _STEPPED)
    low_pu, high_pu = switched.settings("VSWLO", 1), switched.settings("VSWHI", 1)
    counts, blocks_mvar = _blocks(switched)
    by_voltage = np.isin(mode, (_STEPPED, _CONTINUOUS))
    followed = mode != _LOCKED
    for faulty, which in (
        (~by_voltage, "that follow another device (MODSW 3 to 6)"),
        (~((low_pu > 0) & (low_pu <= high_pu)), "whose VSWLO and VSWHI are no voltage band"),
        (~(counts.sum(axis=0) > 0), "with no valid blocks"),
    ):
        raw.warnings.extend(
            switched.remark(on & followed & faulty, f"Switched shunts {which} {_HELD}")
        )
        followed &= ~faulty
    if not followed.any():
        return

    held_bus = raw.regulated_rows(switched, "SWREM", on & followed)
    continuous = mode == _CONTINUOUS
    stored_mvar, any_order = (
        switched.numbers("BINIT"),
        switched.settings("ADJM") == _ANY_COMBINATION,
    )
    changes, tables, added = {}, [], np.zeros(len(rows), dtype=bool)
    for row in np.flatnonzero(followed):
        blocks = counts[:, row], blocks_mvar[:, row]
        totals = None if continuous[row] else _totals_mvar(*blocks, any_order[row])
        if totals is None:
            continuous[row] = True
            changes[rows[row]] = _continuous_range(blocks[0] * blocks[1], stored_mvar[row])
            continue
        nearest = np.abs(totals - stored_mvar[row]).argmin()
        if totals[nearest] != 0 and abs(totals[nearest] - stored_mvar[row]) <= _ROUNDING_MVAR:
            totals[nearest] = stored_mvar[row]
        added[row] = stored_mvar[row] not in totals
        changes[rows[row]], table = _steps(totals, stored_mvar[row], rows[row])
        tables += table
    net.shunt["min_step"] = 0.0
    if tables:
        net["shunt_characteristic_table"] = pd.concat(tables, ignore_index=True)
    controls = {
        "step_control": np.full(len(rows), "voltage"),
        "step_control_bus": held_bus,
        "step_min_vm_pu": low_pu,
        "step_max_vm_pu": high_pu,
        "step_continuous": continuous,
    }
    for row in np.flatnonzero(followed):
        changes[rows[row]] |= {name: values[row].item() for name, values in controls.items()}
    net["shunt"] = with_values(net.shunt, changes).astype(net.shunt.dtypes)
    for concerned, sentence in (
        (added, "Where the blocks of a switched shunt cannot give BINIT, it is one more step"),
        (
            continuous & (mode == _STEPPED),
            f"Switched shunts with over {_MOST_STEPS} steps are continuous",
        ),
    ):
        raw.notes.extend(switched.remark(on & concerned, sentence))
    _warn_of_shares(net, raw, held_bus, on & followed & (mode == _CONTINUOUS))


def _blocks(switched: Records) -> tuple[Floats, Floats]:
    """The steps of each block in service, and the Mvar of one. NaN steps where one is invalid."""
    counts, mvar, status = (
        np.stack([switched.settings(f"{field}{number}", default) for number in SHUNT_BLOCKS])
        for field, default in (("N", 0), ("B", 0), ("S", 1))
    )
    # The first block with no steps or no Mvar ends the list.
    listed = np.logical_and.accumulate((counts != 0) & (mvar != 0)) & (status != 0)
    valid = (counts > 0) & (counts == np.round(counts)) & (np.abs(mvar) > 1e-6)
    return np.where(listed, np.where(valid, counts, np.nan), 0), np.where(listed, mvar, 0)


def _totals_mvar(counts: Floats, blocks_mvar: Floats, any_order: bool) -> Floats | None:
    """Every setting in rising order, or None if there are too many to list."""
    if counts.sum() > _MOST_STEPS:
        return None
    if not any_order:
        # Reactors and capacitors each come on in the file's order, and never together.
        steps = np.repeat(blocks_mvar, counts.astype(np.int64))
        return np.unique(np.r_[steps[steps < 0].cumsum(), 0, steps[steps > 0].cumsum()])
    totals = np.zeros(1)
    for count, mvar in zip(counts, blocks_mvar, strict=True):
        totals = np.unique(np.add.outer(totals, np.arange(count + 1) * mvar).round(9))
        if len(totals) > _MOST_STEPS + 1:
            return None
    return totals


def _continuous_range(blocks_mvar: Floats, stored_mvar: float) -> dict[str, Any]:
    """Step 1 is all the capacitors, or if there are none all the reactors."""
    reactors_mvar = blocks_mvar[blocks_mvar < 0].sum()
    full_mvar = blocks_mvar[blocks_mvar > 0].sum() or reactors_mvar
    least = min(reactors_mvar / full_mvar, 0.0)
    return {"q_mvar": -full_mvar, "step": stored_mvar / full_mvar, "min_step": least}


def _steps(
    totals_mvar: Floats, stored_mvar: float, number: int
) -> tuple[dict[str, Any], list[pd.DataFrame]]:
    """The columns, and the rows of `shunt_characteristic_table` if the steps are unequal.

    Step 0 is off. Steps count up, but for the reactors of a shunt that also has capacitors.
    """
    rising = np.union1d(totals_mvar, stored_mvar)
    q_mvar = 0.0 - (rising if rising[-1] > 0 else rising[::-1])
    step = np.arange(len(q_mvar)) - np.flatnonzero(q_mvar == 0)[0]
    columns = {"step": step[q_mvar == -stored_mvar][0], "min_step": step[0], "max_step": step[-1]}
    if np.allclose(q_mvar, step * q_mvar[-1] / step[-1], rtol=1e-13, atol=0):
        return columns | {"q_mvar": q_mvar[-1] / step[-1]}, []
    table = {"id_characteristic": number, "step": step, "q_mvar": q_mvar, "p_mw": 0.0}
    columns |= {"step_dependency_table": True, "id_characteristic_table": number}
    return columns, [pd.DataFrame(table)]


def _warn_of_shares(net: pandapowerNet, raw: RawFile, held_bus: Ints, continuous: Mask) -> None:
    units = net.gen[net.gen["in_service"] & (net.gen["min_q_mvar"] != net.gen["max_q_mvar"])]
    by_units = units.get("regulated_bus", units["bus"]).fillna(units["bus"])
    holders = np.bincount(np.r_[by_units, held_bus[continuous]].astype(int), minlength=len(net.bus))
    raw.warnings.extend(
        raw["switched shunt"].remark(
            continuous & (holders[held_bus] > 1),
            "Continuous switched shunts that hold a bus with other devices do not share its Mvar "
            "by RMPCT; they move only while the bus is outside their band",
        )
    )
