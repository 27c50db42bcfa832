"""DC lines between voltage-source converters, which run either way up to their ratings."""

from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.arrays import Floats, Ints, Mask
from gridils.io.psse.converters import dc_current_ka
from gridils.io.psse.raw_file import RawFile

_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2
_HOLDS_POWER_FACTOR = 2
_ROUNDS = 30
_SAME_PU = 1e-3


def voltage_source_links(net: pandapowerNet, raw: RawFile, held_pu: Floats) -> dict[str, Any]:
    """Columns of `dcline`. `held_pu` is, by bus, a machine's set-point or the stored voltage."""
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
        current_ka = dc_current_ka(link, "RDC", np.maximum(dc_mw, 0), held_kv, sign * line_ohm)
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
    rating_mva = _rating_mva(net, raw, bus)
    raw.warnings.extend(
        link.remark(
            on & (np.hypot(fed_mw, q_mvar) > rating_mva * (1 + 1e-6)).any(axis=0),
            "A VSC link is scheduled beyond SMAX or IMAX. PSS/E would lower its order; here the "
            "power flow keeps it, and only an optimal dispatch holds the rating",
        )
    )
    unrated = np.isnan(rating_mva).all(axis=0)
    sentence = "VSC links with no SMAX or IMAX may carry up to their schedule, either way"
    raw.notes.extend(link.remark(on & unrated, sentence))
    most_mw = np.where(unrated, sent_mw, np.fmax(np.fmax(*rating_mva), sent_mw))
    by_converter = {
        "{}_bus": bus,
        "vm_{}_pu": _set_points_pu(net, raw, bus, on & ~fixed_factor, held_pu),
        "sn_{}_mva": rating_mva,
        "min_q_{}_mvar": np.where(fixed_factor, q_mvar, both("MINQ", np.nan)),
        "max_q_{}_mvar": np.where(fixed_factor, q_mvar, both("MAXQ", np.nan)),
    }
    columns = {
        "name": np.array(link.texts("NAME"), dtype=object),
        "in_service": on,
        "p_mw": sent_mw,
        "received_mw": sent_mw - lost_mw,
        "loss_mw": np.minimum(np.maximum(fixed_mw, least_mw).sum(axis=0), lost_mw),
        "min_p_mw": -most_mw,
        "max_p_mw": most_mw,
    }
    for name, values in by_converter.items():
        ordered = np.where(sends[0], values, values[::-1])
        columns |= {name.format("from"): ordered[0], name.format("to"): ordered[1]}
    return columns


def _rating_mva(net: pandapowerNet, raw: RawFile, bus: Ints) -> Floats:
    """Of each converter: the lesser of SMAX, and IMAX at the stored voltage. NaN if it has none."""
    kv = (raw["bus"].numbers("BASKV") * net.bus["start_vm_pu"].to_numpy())[bus]
    size_mva, amperes = (
        np.stack([raw[f"VSC {end}"].numbers(name) for end in (1, 2)]) for name in ("SMAX", "IMAX")
    )
    given_mva = np.stack([size_mva, np.sqrt(3) * kv * amperes / 1e3])
    lesser_mva: Floats = np.fmin(*np.where(given_mva > 0, given_mva, np.nan))
    return lesser_mva


def _set_points_pu(
    net: pandapowerNet, raw: RawFile, bus: Ints, regulates: Mask, held_pu: Floats
) -> Floats:
    """ACSET, unless it is for another bus or another unit holds the bus. Updates `held_pu`."""
    ends = raw["VSC 1"], raw["VSC 2"]
    wanted_pu = np.stack([end.settings("ACSET", 1) for end in ends])
    named = np.stack([raw.find_buses(end.settings("REMOT")) for end in ends])
    remote = (named >= 0) & (named != bus)
    free = regulates & ~remote & (wanted_pu > 0)
    free &= ~np.isin(bus, net.gen["bus"][net.gen["in_service"]])
    held_pu[bus[free]] = wanted_pu[free]
    raw.warnings.extend(
        raw["VSC DC"].remark(
            (regulates & (remote | ~(np.abs(wanted_pu - held_pu[bus]) <= _SAME_PU))).any(axis=0),
            "VSC converters that regulate another bus hold their own at its stored voltage, and "
            "those at a bus with another set-point hold that, in place of ACSET",
        )
    )
    return held_pu[bus]
