"""Compiles the tap changers and phase shifters that regulate."""

import copy
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.errors import Problem
from gridils.grid.columns import Table
from gridils.grid.device_model import Characteristic
from gridils.grid.devices import check_range, checked_band, device_fields, tabulated_positions
from gridils.grid.distances import path_impedances_pu
from gridils.grid.model import Branches, Buses
from gridils.grid.two_ports import two_ports

_QUANTITIES = {
    "voltage": "vm_pu",
    "active_power": "p_mw",
    "reactive_power": "q_mvar",
    "current": "current_mva",
}
_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def compile_taps(
    net: pandapowerNet, buses: Buses, branches: Branches, base_mva: float
) -> tuple[list[dict[str, Any]], list[Problem]]:
    """The fields of `Devices`, for each table and tap that has any."""
    parts, cautions = [], []
    for name, prefix in (("trafo", "tap_"), ("trafo", "tap2_"), ("trafo3w", "tap_")):
        table = Table(net, name)
        control = table.choices(f"{prefix}control", tuple(_QUANTITIES))
        if (control != "").any():
            part, ineffective = _taps(net, table, prefix, buses, branches, base_mva)
            parts.append(part)
            cautions += table.problems(
                ineffective,
                f"it is to regulate, but {prefix}pos does not change the ratio or angle that would",
                f"Check {prefix}changer_type, its steps and its range",
                "control",
            )
    return parts, cautions


def _taps(
    net: pandapowerNet, table: Table, prefix: str, buses: Buses, branches: Branches, base_mva: float
) -> tuple[dict[str, Any], Mask]:
    """Also gives the rows that are asked to regulate and cannot."""
    sides, every = _SIDES[table.name], np.arange(len(table))
    windings = np.flatnonzero(branches.table == table.name).reshape(-1, len(table))
    terminals = np.stack([table.bus_rows(f"{side}_bus") for side in sides])
    control = table.choices(f"{prefix}control", tuple(_QUANTITIES))
    asked = (control != "") & branches.in_service[windings].any(axis=0)
    present, least, most = (table.numbers(prefix + column) for column in ("pos", "min", "max"))
    check_range(table, asked, least, most, f"{prefix}min and {prefix}max")
    side_names = np.array([str(cell) for cell in table.frame.get(f"{prefix}side", every)])
    is_side = side_names == np.array(sides)[:, None]
    table.refuse(
        asked & ~(np.isfinite(present) & is_side.any(axis=0)),
        f"it regulates, but {prefix}pos or {prefix}side is blank",
        "Give both",
    )
    tapped = is_side.argmax(axis=0)
    by_voltage, shifts = control == "voltage", np.isin(control, ("active_power", "current"))
    bus = table.optional_bus_rows(
        f"{prefix}control_bus", np.where(by_voltage, terminals[-1], terminals[tapped, every])
    )
    at_terminal = buses.node[terminals] == buses.node[bus]
    table.refuse(
        asked & ~by_voltage & ~at_terminal.any(axis=0),
        f"it regulates a flow, but {prefix}control_bus is none of its terminals",
        "Give the terminal at which the flow is measured",
    )
    facing = at_terminal.argmax(axis=0)
    for row in np.flatnonzero(asked & ~at_terminal.any(axis=0)):
        ends = buses.node[terminals[:, row]]
        facing[row] = _nearest_terminal(branches, windings[:, row], buses.node[bus[row]], ends)

    band, bus_kv = np.zeros((2, len(table))), Table(net, "bus").numbers("vn_kv")[bus]
    for word, quantity in _QUANTITIES.items():
        chosen = asked & (control == word)
        if word == "current":
            own = _current_band_mva(table, chosen, prefix, bus_kv)
        else:
            own = checked_band(table, chosen, prefix, quantity)
        band = np.where(chosen, own, band)
    movable = np.flatnonzero(asked & (least < most))
    positions = [tabulated_positions(least[row], most[row], present[row]) for row in movable]
    # A terminal is the from end of the first winding, and the to end of the others.
    winding_of = np.arange(3) if table.name == "trafo3w" else np.zeros(2, dtype=np.int64)
    rise, found = np.zeros(len(table)), []
    tabulated = _tabulate(net, table, prefix, movable, positions)
    for row, steps, values in zip(movable, positions, tabulated, strict=True):
        settings = values[:, winding_of[tapped[row]], int(shifts[row])].real
        rise[row] = np.sign(np.round(settings[-1] - settings[0], 12))
        if rise[row]:
            found.append(Characteristic(steps, windings[:, row], values.copy(), settings.copy()))
    # More ratio raises the voltage on the from side, and more ratio or shift draws less from there.
    on_from_side = (facing == tapped) == (tapped == 0)
    direction = rise * np.where(on_from_side == by_voltage, 1, -1)
    works = direction != 0
    ohm = table.numbers(f"{prefix}compensation_r_ohm", 0)
    ohm = ohm + 1j * table.numbers(f"{prefix}compensation_x_ohm", 0)
    fields = device_fields(
        table,
        works,
        kind=np.where(shifts, "phase shifter", "tap changer"),
        column=[f"{prefix}pos"] * int(works.sum()),
        position=present,
        min_position=least,
        max_position=most,
        continuous=table.flags(f"{prefix}continuous", False),
        characteristic=found,
        row=windings[winding_of[tapped], every],
        quantity=np.array([_QUANTITIES.get(word, "") for word in control]),
        low=band[0],
        high=band[1],
        node=buses.node[bus],
        regulated_bus=bus,
        branch=windings[winding_of[facing], every],
        end=(facing > 0).astype(np.int64),
        compensation_pu=ohm * by_voltage * base_mva / bus_kv**2,
        direction=direction.astype(np.int64),
    )
    return fields, asked & ~works


def _current_band_mva(table: Table, chosen: Mask, prefix: str, bus_kv: Floats) -> Floats:
    """A current counts as MVA at nominal voltage, with the sign of the active power."""
    most_mva = np.sqrt(3) * bus_kv * table.numbers(f"{prefix}max_i_ka")
    fault = f"it limits a current, but {prefix}max_i_ka is not above zero"
    table.refuse(chosen & ~(most_mva > 0), fault, "Give the current above which it acts")
    return np.stack([-most_mva, most_mva])


def _nearest_terminal(branches: Branches, own: Ints, node: int, terminals: Ints) -> int:
    """The terminal with the least impedance to `node`, leaving out the transformer itself."""
    on = branches.in_service.copy()
    on[own] = False
    size = max(branches.node.max(), node, terminals.max()) + 1
    impedance_pu = 1 / np.abs(branches.series_pu[0, on])
    distance = path_impedances_pu(branches.node[:, on], impedance_pu, node, size)[terminals]
    return len(terminals) - 1 - int(distance[::-1].argmin())


def _tabulate(
    net: pandapowerNet, table: Table, prefix: str, rows: Ints, positions: list[Floats]
) -> list[Complexes]:
    """From pandapower's own model, on a net that holds each transformer once for each position."""
    if not len(rows):
        return []
    counts = [len(own) for own in positions]
    source, position = np.repeat(rows, counts), np.concatenate(positions)
    if prefix == "tap_":
        _require_steps(net, table, source, position)
    copies = copy.copy(net)
    for name in ("line", "trafo", "trafo3w", "impedance", "xward", "switch"):
        copies[name] = net[name].iloc[:0]
    frame = table.frame.iloc[source].reset_index(drop=True)
    copies[table.name] = frame.assign(**{f"{prefix}pos": position})
    ports = two_ports(copies)
    with np.errstate(all="ignore"):
        columns = ports.ratio, ports.shift_rad, 1 / ports.series_pu[0], *ports.charging_pu
    values = np.stack(columns).reshape(5, -1, len(source)).T
    table.refuse(
        np.isin(np.arange(len(table)), source[~np.isfinite(values).all(axis=(1, 2))]),
        "its impedance is zero or undefined at some tap position",
        "Check its steps and its range",
    )
    return np.split(values, np.cumsum(counts)[:-1])


def _require_steps(net: pandapowerNet, table: Table, source: Ints, position: Floats) -> None:
    """pandapower would give a missing step a ratio of 1 and a shift of 1 degree."""
    tabulated = table.flags("tap_dependency_table", False)[source]
    if not tabulated.any():
        return
    steps = Table(net, "trafo_characteristic_table")
    known = steps.numbers("id_characteristic") + 1j * steps.numbers("step")
    wanted = table.numbers("id_characteristic_table")[source] + 1j * position
    table.refuse(
        np.isin(np.arange(len(table)), source[tabulated & ~np.isin(wanted, known)]),
        "it regulates, but trafo_characteristic_table lacks a step from tap_min to tap_max",
        "Add the steps, or narrow the range",
    )
