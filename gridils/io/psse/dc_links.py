"""Two-terminal DC lines, line-commutated and voltage-source, at their scheduled operating point."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Mask
from gridils.io.frames import fill
from gridils.io.psse.raw_file import RawFile
from gridils.io.psse.records import Records

_POWER, _CURRENT = 1, 2
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2
_HOLDS_POWER_FACTOR = 2
_ROUNDS = 30


def add_dc_links(net: pandapowerNet, raw: RawFile) -> None:
    """Each link may be turned down from its schedule, but not up: the file gives no rating."""
    kinds = _line_commutated(net, raw), _voltage_source(raw)
    columns = {name: np.concatenate([kind[name] for kind in kinds]) for name in kinds[0]}
    sent_mw, received_mw = columns["p_mw"], columns.pop("received_mw")
    if not len(sent_mw):
        return
    held_pu = net.bus["start_vm_pu"].to_numpy(copy=True)
    units = net.gen[net.gen["in_service"]]
    held_pu[units["bus"]] = units["vm_pu"]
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
        p_mw, q_mvar = _converter_power(converter, on, vm_pu, kv, current_ka, sign)
        columns |= {
            f"{end}_bus": bus,
            "p_mw" if end == "from" else "received_mw": p_mw,
            f"min_q_{end}_mvar": -q_mvar,
            f"max_q_{end}_mvar": -q_mvar,
        }
    raw.warnings.extend(
        link.remark(
            on & np.any([end.numbers("XCAP") != 0 for end in ends], axis=0),
            "Commutating capacitors were left out, which changes the Mvar that converters draw",
        )
    )
    return columns


def _current_ka(link: Records, name: str, power_mw: Floats, kv: Floats, ohm: Floats) -> Floats:
    """The current at which (kv + ohm * I) * I is the power."""
    square = kv**2 + 4 * ohm * power_mw
    link.refuse(square < 0, name, "Check the schedule", ", so the line cannot carry its power")
    return 2 * power_mw / (kv + np.sqrt(square))


def _converter_power(
    converter: Records, on: Mask, vm_pu: Floats, dc_kv: Floats, current_ka: Floats, sign: int
) -> tuple[Floats, Floats]:
    """The MW through a converter and the Mvar that it draws, by Kimbark's bridge equations."""
    bridges = converter.numbers("NB", 1)
    valve_kv = vm_pu * converter.numbers("EBAS") * converter.numbers("TR", 1)
    ideal_kv = 3 * np.sqrt(2) / np.pi * bridges * valve_kv / converter.positive("TAP", 1)
    converter.refuse(on & (ideal_kv <= 0), "EBAS", "Give it, NB and TR above zero")
    ideal_kv = np.where(on, ideal_kv, 1)
    behind_resistance_kv = dc_kv + sign * 2 * bridges * converter.numbers("RC") * current_ka
    overlap_kv = 3 / np.pi * bridges * converter.numbers("XC") * current_ka
    # A stored tap may not suit the schedule; the angle is then at its limit.
    least, most = (np.radians(converter.numbers(name)) for name in ("ANMN", "ANMX"))
    needed = np.arccos(np.clip((behind_resistance_kv + overlap_kv) / ideal_kv, 0, 1))
    start = np.clip(needed, least, np.maximum(most, least))
    end = np.arccos(np.clip(np.cos(start) - 2 * overlap_kv / ideal_kv, 0, 1))
    end = np.maximum(end, start + 1e-6)
    tan_phi = (2 * (end - start) + np.sin(2 * start) - np.sin(2 * end)) / (
        np.cos(2 * start) - np.cos(2 * end)
    )
    p_mw = behind_resistance_kv * current_ka
    return p_mw, p_mw * tan_phi


def _voltage_source(raw: RawFile) -> dict[str, Any]:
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
    by_converter = {
        "{}_bus": np.stack([raw.bus_rows(end, "IBUS") for end in ends]),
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
