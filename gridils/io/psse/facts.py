"""The series part of a FACTS device that schedules its flow, as a lossless link."""

from typing import Any, NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Complexes, Floats, Ints, Mask
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records

_SCHEDULED = 1


class SeriesParts(NamedTuple):
    """At the stored voltages. Arrays of shape (2, n) are sending end, terminal end."""

    records: Records
    bus: Ints
    #: What the device feeds into each bus, leaving out the Mvar of its shunt part.
    fed_mva: Complexes
    #: The MW between the shunt and the series part, as a current.
    bridge_mw_at_1_pu: Floats


def schedules_flow(net: pandapowerNet, raw: RawFile) -> Mask:
    facts = raw["FACTS"]
    bus = np.stack([raw.find_buses(facts.settings(end)) for end in "IJ"])
    has_ends = ((bus >= 0) & (net.bus["start_vm_pu"].to_numpy()[bus] > 0)).all(axis=0)
    has_order = np.isfinite(facts.settings("PDES") + facts.settings("QDES"))
    found: Mask = has_ends & has_order & (facts.numbers("MODE", 1) == _SCHEDULED)
    return found


def scheduled_series(net: pandapowerNet, raw: RawFile) -> SeriesParts:
    facts = raw["FACTS"].where(schedules_flow(net, raw))
    bus = np.stack([raw.bus_rows(facts, end) for end in "IJ"])
    vm_pu = net.bus["start_vm_pu"].to_numpy()[bus]
    voltage_pu = vm_pu * np.exp(1j * np.radians(net.bus["start_va_degree"].to_numpy()[bus]))
    arriving_mva = facts.numbers("PDES") + 1j * facts.numbers("QDES")
    # One current flows through both ends, and the shunt part makes up the difference in MW.
    leaving_mva = arriving_mva * voltage_pu[0] / voltage_pu[1]
    fed_mva = np.stack([-arriving_mva.real - 1j * leaving_mva.imag, arriving_mva])
    return SeriesParts(facts, bus, fed_mva, (leaving_mva - arriving_mva).real / vm_pu[0])


def series_links(net: pandapowerNet, raw: RawFile) -> dict[str, Any]:
    """Columns of `dcline`."""
    facts, bus, fed_mva, _ = scheduled_series(net, raw)
    raw.warnings.extend(
        facts.remark(
            np.ones(len(facts), dtype=bool),
            "Series FACTS devices are listed as DC lines. They keep their scheduled MW and Mvar "
            "after any outage, since their own limits (VSMX, IMX, VTMN, VTMX) are not followed",
        )
    )
    forward = fed_mva[1].real >= 0
    bus, fed_mva = np.where(forward, bus, bus[::-1]), np.where(forward, fed_mva, fed_mva[::-1])
    columns = {
        "name": np.array(facts.texts("NAME"), dtype=object),
        "in_service": np.ones(len(facts), dtype=bool),
        "p_mw": fed_mva[1].real,
        "received_mw": fed_mva[1].real,
    }
    for end, at, q_mvar in zip(("from", "to"), bus, fed_mva.imag, strict=True):
        columns |= {f"{end}_bus": at, f"min_q_{end}_mvar": q_mvar, f"max_q_{end}_mvar": q_mvar}
    return columns
