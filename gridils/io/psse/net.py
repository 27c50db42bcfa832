"""A RAW file as a pandapower net."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.create import create_empty_network

from gridils.errors import bad_input, listed
from gridils.io.foreign import checked_arithmetic
from gridils.io.frames import ASSUMED_KV, fill
from gridils.io.psse.branches import add_branches
from gridils.io.psse.dc_links import add_dc_links
from gridils.io.psse.facts import schedules_flow
from gridils.io.psse.loads import add_loads
from gridils.io.psse.machines import add_machines
from gridils.io.psse.raw_file import RawFile, split_raw
from gridils.io.psse.shunts import add_shunts
from gridils.io.psse.substations import bus_places, warn_of_split_buses
from gridils.io.text import decode

_ISOLATED = 4
_UNUSED = {"area": "area", "inter-area transfer": "inter-area transfer", "node": "node-breaker"}


def net_from_raw(content: bytes, file: str) -> pandapowerNet:
    raw = split_raw(decode(content, file), file)
    frequency_hz = raw.header.numbers("BASFRQ").item()
    net = create_empty_network(sn_mva=raw.base_mva, f_hz=frequency_hz if frequency_hz > 0 else 60)
    # Any value keeps the per-unit data, but a swing needs the true one.
    net["f_hz_is_assumed"] = frequency_hz <= 0
    net["import_notes"], net["import_warnings"] = raw.notes, raw.warnings
    with checked_arithmetic(file):
        _add_buses(net, raw)
        add_loads(net, raw)
        add_branches(net, raw)
        add_machines(net, raw)
        add_shunts(net, raw)
        add_dc_links(net, raw)
    _account_for_the_rest(net, raw)
    return net


def _add_buses(net: pandapowerNet, raw: RawFile) -> None:
    bus = raw["bus"]
    if not len(bus):
        raise bad_input(raw.file, "it has no buses", "Check that it is the right file")
    numbers = bus.positive("I", None)
    bus.refuse(numbers % 1 != 0, "I", "Use a whole number")
    repeated = pd.Index(numbers).duplicated()
    bus.refuse(repeated, "I", "Give each bus its own number", ", as in an earlier one")
    kv = bus.numbers("BASKV")
    bus.refuse(kv < 0, "BASKV", "Give the nominal voltage, or 0 if unknown")
    raw.notes.extend(
        bus.remark(kv == 0, f"Where base kV is 0, {ASSUMED_KV:g} kV was assumed for results in kA")
    )
    columns = {
        "name": [str(int(number)) for number in numbers],
        "label": [label or None for label in bus.texts("NAME")],
        "vn_kv": np.where(kv == 0, ASSUMED_KV, kv),
        "type": "b",
        "zone": bus.numbers("ZONE", 1).astype(np.int64).tolist(),
        "area": bus.numbers("AREA", 1).astype(np.int64),
        "owner": bus.settings("OWNER", 1),
        "in_service": bus.codes("IDE", range(1, 5)) != _ISOLATED,
        "min_vm_pu": bus.numbers("NVLO", np.nan),
        "max_vm_pu": bus.numbers("NVHI", np.nan),
        "emergency_min_vm_pu": bus.numbers("EVLO", np.nan),
        "emergency_max_vm_pu": bus.numbers("EVHI", np.nan),
        "start_vm_pu": bus.numbers("VM", 1),
        "start_va_degree": bus.numbers("VA"),
    }
    fill(net, "bus", np.arange(len(bus)), columns | bus_places(raw))


def _account_for_the_rest(net: pandapowerNet, raw: RawFile) -> None:
    facts = raw["FACTS"]
    in_series = (facts.numbers("MODE", 1) != 0) & (facts.numbers("J") != 0)
    unscheduled = in_series & ~schedules_flow(net, raw)
    for records, on, kind in (
        (facts, unscheduled, "Series FACTS devices that schedule no flow (MODE 2 to 8)"),
        (raw["GNE"], np.ones(len(raw["GNE"]), dtype=bool), "GNE devices"),
    ):
        sentence = f"{kind} were left out, so the power that they carry is missing from the study"
        raw.warnings.extend(records.remark(on, sentence))
    if unused := [words for name, words in _UNUSED.items() if len(raw[name])]:
        raw.notes.append(f"The {', '.join(unused)} data were left out.")
    _account_for_solver_options(net, raw)
    warn_of_split_buses(raw)
    units = {"NXFRAT": "line", "XFRRAT": "transformer"}
    if currents := [kind for name, kind in units.items() if raw.header.numbers(name).item() > 0]:
        raw.notes.append(
            f"The file gives {' and '.join(currents)} ratings as currents in MVA at 1 pu; "
            "--limit as-rated reads ratings so."
        )


def _account_for_solver_options(net: pandapowerNet, raw: RawFile) -> None:
    """From revision 34 a file may keep the options of its last solution."""
    options = {field.upper() for line in raw["system-wide"].lines for field in line.fields}
    if options & {"AREAIN=1", "AREAIN=2"} and len(raw["area"]):
        raw.warnings.append(
            "The file's solver options hold each area's interchange. Here it is not held: "
            "--balance says which units take up an imbalance."
        )
    taps = {
        control for table in (net.trafo, net.trafo3w) for control in table.get("tap_control", ())
    }
    kinds = (
        ("ACTAPS=0", "tap changers", bool(taps & {"voltage", "reactive_power"})),
        ("PHSHFT=0", "phase shifters", "active_power" in taps),
        ("SWSHNT=0", "switched shunts", "step_control" in net.shunt),
    )
    if locked := [kind for option, kind, regulates in kinds if regulates and option in options]:
        raw.notes.append(
            f"The file's solver options lock its {listed(locked)}. Here they regulate unless "
            "--devices is locked."
        )
