"""DC links at their schedule, with their losses and the Mvar of their converters."""

import math
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.errors import listed
from gridils.io.cgmes.connectivity import Connectivity, append, identity
from gridils.io.cgmes.dc_grid import CONVERTERS, Circuit, circuits
from gridils.io.cgmes.model import Model, Record, grouped, number, records

# The DC voltage of a six-pulse bridge with no delay, for each kV between its phases.
_BRIDGE_RATIO = 3 * math.sqrt(2) / math.pi
_USUAL_MVAR_PER_MW = 0.5
_ROUNDS = 30
_SAME_PU = 1e-3


def add_dc_links(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    """A row for each DCLineSegment of a link, in the order of their identifiers."""
    links, segments = _Links(net, model, connectivity), records(model, "DCLineSegment")
    by_segment, back_to_back, linked = {}, [], set()
    for circuit in circuits(model):
        if (row := links.row(circuit)) is None:
            continue
        linked |= {converter["rdfId"] for converter in circuit.converters}
        if not circuit.segments:
            back_to_back.append(identity(circuit.converters[0]) | row)
        for n, key in enumerate(sorted(circuit.segments)):
            idle = {"in_service": False, "p_mw": 0.0} if n else {}
            by_segment[key] = identity(segments[key]) | row | idle
        if len(circuit.segments) > 1:
            net["import_notes"].append(
                f"The dcline {segments[min(circuit.segments)].get('name')} stands for all "
                f"{len(circuit.segments)} segments of its link, and the others are off."
            )
    append(net, "dcline", [*(by_segment[key] for key in sorted(by_segment)), *back_to_back])
    others = [one for key, one in records(model, *CONVERTERS).items() if key not in linked]
    append(net, "ward", [row for row in map(links.fixed_row, others) if row])
    net["import_warnings"] += [
        f"Converter {listed(names, 4)}: {fault}." for fault, names in links.faults.items()
    ]


class _Links:
    """Powers count into a converter from the AC side."""

    def __init__(self, net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
        self.bus, self.connectivity = net.bus, connectivity
        self.curves = grouped(model, "CurveData", "Curve")
        self.faults: dict[str, list[str]] = {}

    def row(self, circuit: Circuit) -> dict[str, Any] | None:
        """From the sending end. None if a converter has no bus."""
        rows = [row for row in map(self.connectivity.row, circuit.converters) if row]
        if len(rows) < 2:
            return None
        on = circuit.is_closed and all(row["in_service"] for row in rows)
        stored = [self.connectivity.stored_mva(row["terminal"]) for row in rows]
        drawn_mw = [mva.real for mva in stored if mva is not None]
        if len(drawn_mw) < 2:
            drawn_mw = self._scheduled_mw(circuit, on)
        ends = sorted(zip(drawn_mw, circuit.converters, rows, strict=True), key=lambda end: -end[0])
        sent_mw, lost_mw = max(ends[0][0], 0.0), max(sum(drawn_mw), 0.0)
        ratings_mw = [mw for mw in map(_rating_mw, circuit.converters) if mw > 0]
        most_mw = max(sent_mw, min(ratings_mw, default=0))
        can_reverse = all(one["class"] == "VsConverter" for one in circuit.converters)
        cells = {
            "in_service": on,
            "p_mw": sent_mw,
            "loss_mw": 0.0,
            "loss_percent": 100 * lost_mw / sent_mw if sent_mw > lost_mw else 0.0,
            "min_p_mw": 0 - most_mw if can_reverse else 0.0,
            "max_p_mw": most_mw,
            "constant_power_factor": all(one["class"] == "CsConverter" for _, one, _ in ends),
        }
        for side, (mw, converter, row) in zip(("from", "to"), ends, strict=True):
            vm_pu, low_mvar, high_mvar = self._reactive(converter, row | {"in_service": on}, mw)
            cells |= {
                f"{side}_bus": row["bus"],
                f"terminal_{side}": row["terminal"],
                f"vm_{side}_pu": vm_pu,
                f"min_q_{side}_mvar": low_mvar,
                f"max_q_{side}_mvar": high_mvar,
            }
        return cells

    def fixed_row(self, converter: Record) -> dict[str, Any] | None:
        if (row := self.connectivity.row(converter)) is None:
            return None
        drawn_mva = self.connectivity.drawn_mva(converter)
        drawn_mw = drawn_mva.real or _ordered_mw(converter) or 0.0
        fault = "it is no end of a link of two converters, so it is a ward"
        self._warn(converter, row, f"{fault} that draws {drawn_mw:.4g} MW, whatever trips")
        return row | {"ps_mw": drawn_mw, "qs_mvar": drawn_mva.imag}

    def _scheduled_mw(self, circuit: Circuit, on: bool) -> list[float]:
        """One converter orders a power or a current, and the other holds the DC voltage."""
        orders = [_ordered_mw(one) for one in circuit.converters]
        currents_ka = [_ordered_ka(one) for one in circuit.converters]
        if not any(orders) and not any(currents_ka):
            orders = [number(one, "p", 0) for one in circuit.converters]
        at = 0 if orders[0] or currents_ka[0] else 1
        ordering_mw, holding_mw = self._ordered_flow_mw(
            circuit, at, orders[at], currents_ka[at], on
        )
        return [ordering_mw, holding_mw] if at == 0 else [holding_mw, ordering_mw]

    def _ordered_flow_mw(
        self, circuit: Circuit, at: int, order_mw: float, ka: float, on: bool
    ) -> tuple[float, float]:
        """What the ordering converter, number `at`, draws; and what the other does."""
        ordering, holding = circuit.converters[at], circuit.converters[1 - at]
        kvs = (number(holding, name, 0) for name in ("targetUdc", "udc", "ratedUdc"))
        held_kv = next(filter(None, kvs), 0)
        if held_kv <= 0:
            self._warn(holding, {"in_service": on}, "it has no DC voltage, so its link is lossless")
            return order_mw, -order_mw
        if order_mw:
            for _ in range(_ROUNDS):
                ka = (order_mw - _loss_mw(ordering, ka)) / (held_kv + circuit.resistance_ohm * ka)
        if not ka:
            return 0.0, 0.0
        ordering_mw = (held_kv + circuit.resistance_ohm * ka) * ka + _loss_mw(ordering, ka)
        return ordering_mw, _loss_mw(holding, ka) - held_kv * ka

    def _reactive(self, converter: Record, row: Record, drawn_mw: float) -> tuple[float, ...]:
        """The voltage of its bus, and the least and most Mvar that it gives."""
        stored_pu = self.bus.at[row["bus"], "start_vm_pu"]
        mode, pcc = (
            converter.get("qPccControl"),
            self.connectivity.bus(converter.get("PccTerminal", "")),
        )
        target_kv = number(converter, "targetUpcc", 0)
        if mode == "voltagePcc" and target_kv > 0:
            target_pu = target_kv / self.bus.at[row["bus"] if pcc is None else pcc, "vn_kv"]
            vm_pu = target_pu if math.isnan(stored_pu) else stored_pu
            if pcc not in (None, row["bus"]) or abs(vm_pu - target_pu) > _SAME_PU:
                fault = f"it holds its own bus at {vm_pu:.4f} pu, in place of {target_kv:g} kV"
                self._warn(converter, row, f"{fault} at its point of common coupling")
            return vm_pu, *self._range_mvar(converter, row, drawn_mw)
        drawn_mvar = self.connectivity.drawn_mva(converter).imag
        if self.connectivity.stored_mva(row["terminal"]) is None:
            if mode == "reactivePcc":
                drawn_mvar = number(converter, "targetQpcc", drawn_mvar)
            elif converter["class"] == "CsConverter" and not drawn_mvar:
                drawn_mvar = abs(drawn_mw) * self._mvar_per_mw(converter, row)
        return 1.0 if math.isnan(stored_pu) else stored_pu, 0 - drawn_mvar, 0 - drawn_mvar

    def _range_mvar(self, converter: Record, row: Record, drawn_mw: float) -> tuple[float, float]:
        if points := self.curves.get(converter.get("CapabilityCurve", "")):
            columns = ("xvalue", "y1value", "y2value")
            mw, low, high = np.array(sorted([number(p, c) for c in columns] for p in points)).T
            return float(np.interp(-drawn_mw, mw, low)), float(np.interp(-drawn_mw, mw, high))
        # baseS is no rating: ENTSO-E's SmallGrid stores converters beyond it.
        self._warn(converter, row, "it has no capability curve, so its Mvar have no limit")
        return math.nan, math.nan

    def _mvar_per_mw(self, converter: Record, row: Record) -> float:
        """A bridge's power factor is its DC voltage over that with no delay and no overlap."""
        bridge_kv, dc_kv = (
            _BRIDGE_RATIO * number(converter, "uc", 0),
            abs(number(converter, "udc", 0)),
        )
        if bridge_kv > 0 and dc_kv > 0:
            return math.tan(math.acos(dc_kv / bridge_kv / math.ceil(dc_kv / bridge_kv)))
        fault = f"its Mvar are not given, and are taken as {_USUAL_MVAR_PER_MW} times its MW"
        self._warn(converter, row, fault)
        return _USUAL_MVAR_PER_MW

    def _warn(self, converter: Record, row: Record, fault: str) -> None:
        if row["in_service"]:
            self.faults.setdefault(fault, []).append(converter.get("name") or converter["rdfId"])


def _signed_order(converter: Record, stated: float) -> float:
    """Writers disagree on the sign of an inverter's order."""
    sign = {"rectifier": 1, "inverter": -1}.get(converter.get("operatingMode", ""))
    return sign * abs(stated) if sign else stated


def _ordered_mw(converter: Record) -> float:
    mode = converter.get("pPccControl", "")
    orders_power = mode == "activePower" or mode.startswith("pPcc")
    return _signed_order(converter, number(converter, "targetPpcc", 0)) if orders_power else 0.0


def _ordered_ka(converter: Record) -> float:
    if converter.get("pPccControl") != "dcCurrent":
        return 0.0
    return _signed_order(converter, number(converter, "targetIdc", 0) / 1e3)


def _loss_mw(converter: Record, ka: float) -> float:
    idle_mw, mw_per_a, ohm = (
        number(converter, f"{k}Loss", 0) for k in ("idle", "switching", "resistive")
    )
    return number(converter, "poleLossP", idle_mw + mw_per_a * 1e3 * abs(ka) + ohm * ka**2)


def _rating_mw(converter: Record) -> float:
    """0 if it states none."""
    amperes = number(converter, "ratedIdc", 0) or number(converter, "maxValveCurrent", 0)
    return number(converter, "maxP", 0) or number(converter, "ratedUdc", 0) * amperes / 1e3
