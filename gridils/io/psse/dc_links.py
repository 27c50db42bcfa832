"""DC lines, and the series parts of FACTS devices, at their scheduled operating point."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.frames import fill
from gridils.io.psse.converters import converter_power, dc_current_ka
from gridils.io.psse.facts import series_links
from gridils.io.psse.multi_terminal import multi_terminal_links
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.vsc import voltage_source_links

_POWER, _CURRENT = 1, 2


def add_dc_links(net: pandapowerNet, raw: RawFile) -> None:
    """Only a VSC link has a rating. Any other may be turned down from its schedule, but not up."""
    held_pu = _held_pu(net)
    # First, as it adds its set-points to held_pu.
    voltage_source = voltage_source_links(net, raw, held_pu)
    parts = [
        ("two-terminal DC", _up_to_schedule(_line_commutated(net, raw), held_pu)),
        ("VSC DC", voltage_source),
        *(
            ("multi-terminal DC", _up_to_schedule(each, held_pu))
            for each in multi_terminal_links(net, raw)
        ),
        ("FACTS", _up_to_schedule(series_links(net, raw), held_pu)),
    ]
    columns = {name: np.concatenate([part[name] for _, part in parts]) for name in parts[0][1]}
    columns["type"] = np.array([kind for kind, part in parts for _ in part["name"]], dtype=object)
    sent_mw, received_mw = columns["p_mw"], columns.pop("received_mw")
    if not len(sent_mw):
        return
    for end in ("from", "to"):
        columns["in_service"] &= net.bus["in_service"].to_numpy()[columns[f"{end}_bus"]]
    varying_mw = sent_mw - received_mw - columns["loss_mw"]
    share = np.divide(varying_mw, sent_mw, out=np.zeros(len(sent_mw)), where=sent_mw > 0)
    # Series FACTS devices schedule their Mvar apart from their MW.
    columns["constant_power_factor"] = columns["type"] != "FACTS"
    fill(net, "dcline", np.arange(len(sent_mw)), columns | {"loss_percent": 100 * share})
    if len(sent_mw) > len(raw["VSC DC"]):
        raw.notes.append(
            "DC lines with no rating may carry from zero up to their scheduled power. "
            "Line-commutated converters keep the power factor of that schedule."
        )


def _up_to_schedule(links: dict[str, Any], held_pu: Floats) -> dict[str, Any]:
    blank = np.full(len(links["p_mw"]), np.nan)
    links |= {"min_p_mw": blank, "max_p_mw": links["p_mw"], "loss_mw": np.zeros(len(blank))}
    for end in ("from", "to"):
        links |= {f"vm_{end}_pu": held_pu[links[f"{end}_bus"]], f"sn_{end}_mva": blank}
    return links


def _held_pu(net: pandapowerNet) -> Floats:
    held_pu: Floats = net.bus["start_vm_pu"].to_numpy(copy=True)
    units = net.gen[net.gen["in_service"]]
    held_pu[units["bus"]] = units["vm_pu"]
    return held_pu


def _line_commutated(net: pandapowerNet, raw: RawFile) -> dict[str, Any]:
    link, ends = raw["two-terminal DC"], (raw["converter 1"], raw["converter 2"])
    mode, order = link.codes("MDC", range(3), 0), link.numbers("SETVL")
    on = mode != 0
    line_ohm, compound_ohm = link.numbers("RDC"), link.numbers("RCOMP")
    held_kv = link.numbers("VSCHD")
    link.refuse(on & (held_kv <= 0), "VSCHD", "Give the DC voltage in kV")
    held_kv, order = np.where(on, held_kv, 1), np.where(on, order, 0)
    # The inverter holds V + I * RCOMP. A negative order is for the power at the inverter.
    ohm = np.where(order < 0, 0, line_ohm) - compound_ohm
    for_power_ka = dc_current_ka(link, "SETVL", np.abs(order) * (mode == _POWER), held_kv, ohm)
    current_ka = np.where(mode == _CURRENT, np.abs(order) / 1e3, for_power_ka)
    inverter_kv = held_kv - compound_ohm * current_ka
    dc_kv = inverter_kv + line_ohm * current_ka, inverter_kv
    columns = {"name": np.array(link.texts("NAME"), dtype=object), "in_service": on}
    for end, sign, converter, kv in zip(("from", "to"), (1, -1), ends, dc_kv, strict=True):
        bus = raw.bus_rows(converter, "IP")
        vm_pu = net.bus["start_vm_pu"].to_numpy()[bus]
        p_mw, q_mvar = converter_power(converter, on, vm_pu, kv, current_ka, sign)
        columns |= {
            f"{end}_bus": bus,
            "p_mw" if end == "from" else "received_mw": p_mw,
            f"min_q_{end}_mvar": -q_mvar,
            f"max_q_{end}_mvar": -q_mvar,
        }
    raw.warnings.extend(
        link.remark(
            on,
            "Line-commutated DC links keep their MW and Mvar at any voltage: their taps, angle "
            "limits and change of mode (VCMOD) are not followed",
        )
    )
    raw.notes.extend(
        link.remark(
            on & np.any([end.numbers("XCAP") != 0 for end in ends], axis=0),
            "Converters with commutating capacitors draw the Mvar that their stored tap gives, "
            "as if the capacitors did not shorten the overlap",
        )
    )
    return columns
