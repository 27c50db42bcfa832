"""A MATPOWER file as a pandapower net."""

import numpy as np
from pandapower.auxiliary import pandapowerNet
from pandapower.create import create_empty_network

from gridils.errors import bad_input
from gridils.io.foreign import checked_arithmetic
from gridils.io.frames import (
    ASSUMED_KV,
    blank_if_unlimited,
    fill,
    fill_loads,
    fill_shunts,
)
from gridils.io.matpower.branches import add_branches
from gridils.io.matpower.case import MatpowerCase, checked_case
from gridils.io.matpower.columns import ISOLATED
from gridils.io.matpower.costs import add_costs
from gridils.io.matpower.dispatchable_loads import add_dispatchable_loads
from gridils.io.matpower.matfile import mat_fields
from gridils.io.matpower.script import script_fields
from gridils.io.matpower.stated_units import unconverted_units
from gridils.io.matpower.units import add_units
from gridils.io.names import name_text
from gridils.io.text import decode


def net_from_m(content: bytes, file: str) -> pandapowerNet:
    text = decode(content, file)
    case = checked_case(script_fields(text, file), file)
    doubts = unconverted_units(text, file)
    net = _net(case)
    net["import_warnings"] += doubts
    return net


def net_from_mat(content: bytes, file: str) -> pandapowerNet:
    return _net(checked_case(mat_fields(content, file), file))


def _net(case: MatpowerCase) -> pandapowerNet:
    net = create_empty_network(sn_mva=case.base_mva)
    _set_frequency(net, case)
    net["import_notes"], net["import_warnings"] = case.notes, case.warnings
    with checked_arithmetic(case.file):
        _add_buses(net, case)
        _add_loads_and_shunts(net, case)
        add_branches(net, case)
        is_load = add_dispatchable_loads(net, case)
        add_costs(net, case, add_units(net, case, is_load))
    return net


def _set_frequency(net: pandapowerNet, case: MatpowerCase) -> None:
    """Few files state it. Any value keeps the per-unit data, but a swing needs the true one."""
    given = case.fields.get("freq")
    if given is None:
        net["f_hz_is_assumed"] = True
        return
    real = isinstance(given, np.ndarray) and given.size == 1 and given.dtype.kind in "if"
    if not (real and 1 <= given.item() <= 1000):
        raise bad_input(case.file, "mpc.freq is not a frequency in Hz", "Set it to 50 or 60")
    net["f_hz"] = float(given.item())


def _add_buses(net: pandapowerNet, case: MatpowerCase) -> None:
    bus = case.bus
    unknown = bus["BASE_KV"] == 0
    if unknown.any():
        which = "every bus" if unknown.all() else f"bus {case.bus_list(unknown)}"
        case.notes.append(
            f"Base kV is 0 at {which}, so {ASSUMED_KV:g} kV was assumed. Results in MW, Mvar "
            "and pu do not depend on it; those in kV, kA and ohms do."
        )
    columns = {
        "name": [name_text(number) for number in bus["BUS_I"].tolist()],
        "label": case.labels("bus_name", bus),
        "vn_kv": np.where(unknown, ASSUMED_KV, bus["BASE_KV"]),
        "type": "b",
        "zone": [int(zone) if zone.is_integer() else zone for zone in bus["ZONE"].tolist()],
        "area": [int(area) if area.is_integer() else area for area in bus["BUS_AREA"].tolist()],
        "in_service": bus["BUS_TYPE"] != ISOLATED,
        "min_vm_pu": blank_if_unlimited(bus["VMIN"]),
        "max_vm_pu": blank_if_unlimited(bus["VMAX"]),
        "start_vm_pu": bus["VM"],
        "start_va_degree": bus["VA"],
    }
    fill(net, "bus", np.arange(len(bus)), columns)


def _add_loads_and_shunts(net: pandapowerNet, case: MatpowerCase) -> None:
    bus = case.bus
    live = net.bus["in_service"].to_numpy()
    at = np.flatnonzero((bus["PD"] > 0) | ((bus["PD"] == 0) & (bus["QD"] != 0)))
    fill_loads(net, at, (bus["PD"] + 1j * bus["QD"])[at], live[at])
    if not live[at].all():
        case.notes.append(
            f"Demand at isolated bus {case.bus_list(at[~live[at]])} is out of service, "
            "and is not counted as load."
        )
    at = np.flatnonzero((bus["GS"] != 0) | (bus["BS"] != 0))
    fill_shunts(net, at, (bus["GS"] + 1j * bus["BS"])[at], live[at])
