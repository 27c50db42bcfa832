"""DC lines, and the series parts of FACTS devices, at their scheduled operating point."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats
from gridils.io.frames import fill
from gridils.io.psse.converters import converter_power
from gridils.io.psse.facts import series_links
from gridils.io.psse.multi_terminal import multi_terminal_links
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records

_POWER, _CURRENT = 1, 2
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2
_HOLDS_POWER_FACTOR = 2
_ROUNDS = 30
_SAME_PU = 1e-3


def add_dc_links(net: pandapowerNet, raw: RawFile) -> None:
    """Each link may be turned down from its schedule, but not up: the file gives no rating."""
    kinds = [
        _line_commutated(net, raw),
        _voltage_source(net, raw),
        *multi_terminal_links(net, raw),
        series_links(net, raw),
    ]
    columns = {name: np.concatenate([kind[name] for kind in kinds]) for name in kinds[0]}
    sent_mw, received_mw = columns["p_mw"], columns.pop("received_mw")
    if not len(sent_mw):
        return
    held_pu = _held_pu(net)
    for end in ("from", "to"):
        columns["in_service"] &= net.bus["in_service"].to_numpy()[columns[f"{end}_bus"]]
        columns[f"vm_{end}_pu"] = held_pu[columns[f"{end}_bus"]]
    kept = np.divide(received_mw, sent_mw, out=np.ones(len(sent_mw)), where=sent_mw > 0)
    limits = {"loss_percent": 100 * (1 - kept), "loss_mw": 0.0, "max_p_mw": sent_mw}
    fill(net, "dcline", np.arange(len(sent_mw)), columns | limits)
    raw.notes.append(
        "DC lines may carry from zero up to their scheduled power. Line-commutated converters "
        "draw the reactive power of that schedule."
    )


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
    for_power_ka = _current_ka(link, "SETVL", np.abs(order) * (mode == _POWER), held_kv, ohm)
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
    raw.notes.extend(
        link.remark(
            on & np.any([end.numbers("XCAP") != 0 for end in ends], axis=0),
            "Converters with commutating capacitors draw the Mvar that their stored tap gives, "
            "as if the capacitors did not shorten the overlap",
        )
    )
    return columns


def _current_ka(link: Records, name: str, power_mw: Floats, kv: Floats, ohm: Floats) -> Floats:
    """The current at which (kv + ohm * I) * I is the power."""
    square = kv**2 + 4 * ohm * power_mw
    link.refuse(square < 0, name, "Check the schedule", ", so the line cannot carry its power")
    return 2 * power_mw / (kv + np.sqrt(square))


def _voltage_source(net: pandapowerNet, raw: RawFile) -> dict[str, Any]:
    link, ends = raw["VSC DC"], (raw["VSC 1"], raw["VSC 2"])

    def both(name: str, default: float = 0.0) -> Floats:
        return np.stack([end.numbers(name, default) for end in ends])

    kind, setting = both("TYPE"), both("DCSET")
    on = link.flags("MDC") & (kind != 0).all(axis=0)
    holds_power = kind == _HOLDS_POWER
    held_kv = np.where(kind == _HOLDS_DC_VOLTAGE, setting, 0).sum(axis=0)
    mend = "Let one converter hold a DC voltage above zero and the other the power"
    ends[0].refuse(on & ((holds_power.sum(axis=0) != 1) | (held_kv <= 0)), "TYPE", mend)
    held_kv = np.where(on, held_kv, 1)
    # The order is what that converter feeds into its AC bus.
    order_mw = np.where(holds_power & on, setting, 0).sum(axis=0)
    sign = np.where(order_mw > 0, -1, 1)
    line_ohm = link.numbers("RDC")
    current_ka: Floats = np.zeros(len(link))
    fixed_mw, per_ka_mw, least_mw = both("ALOSS") / 1e3, both("BLOSS"), both("MINLOSS") / 1e3
    for _ in range(_ROUNDS):
        loss_mw = np.maximum(fixed_mw + per_ka_mw * current_ka, least_mw) * (order_mw != 0)
        dc_mw = np.abs(order_mw) - sign * (loss_mw * holds_power).sum(axis=0)
        current_ka = _current_ka(link, "RDC", np.maximum(dc_mw, 0), held_kv, sign * line_ohm)
    lost_mw = loss_mw.sum(axis=0) + line_ohm * current_ka**2
    sent_mw = np.abs(order_mw) + lost_mw * (order_mw > 0)
    sends = holds_power == (order_mw <= 0)
    fed_mw = np.where(sends, -sent_mw, sent_mw - lost_mw)

    fixed_factor = (both("MODE", 1) == _HOLDS_POWER_FACTOR) & on
    factor = np.where(fixed_factor, both("ACSET", 1), 1)
    faulty = ((factor == 0) | (np.abs(factor) > 1)).any(axis=0)
    link.refuse(faulty, "NAME", "Give a power factor", ", and a converter's ACSET is out of range")
    q_mvar = fed_mw * np.sqrt(1 - factor**2) / factor
    bus = np.stack([raw.bus_rows(end, "IBUS") for end in ends])
    named = raw.find_buses(np.concatenate([end.settings("REMOT") for end in ends]))
    remote = (named >= 0) & (named != bus.ravel())
    off_pu = np.abs(np.stack([end.settings("ACSET", 1) for end in ends]) - _held_pu(net)[bus])
    raw.warnings.extend(
        link.remark(
            on & (~fixed_factor & (remote.reshape(2, -1) | (off_pu > _SAME_PU))).any(axis=0),
            "VSC converters hold their own bus at its stored voltage, which is not ACSET at the "
            "bus that they regulate",
        )
    )
    by_converter = {
        "{}_bus": bus,
        "min_q_{}_mvar": np.where(fixed_factor, q_mvar, both("MINQ", np.nan)),
        "max_q_{}_mvar": np.where(fixed_factor, q_mvar, both("MAXQ", np.nan)),
    }
    columns = {
        "name": np.array(link.texts("NAME"), dtype=object),
        "in_service": on,
        "p_mw": sent_mw,
        "received_mw": sent_mw - lost_mw,
    }
    for name, values in by_converter.items():
        ordered = np.where(sends[0], values, values[::-1])
        columns |= {name.format("from"): ordered[0], name.format("to"): ordered[1]}
    return columns
