"""Permanent and temporary limits of branches, and the voltage limits of buses."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted, listed
from gridils.io.cgmes.branches import ENDS
from gridils.io.cgmes.connectivity import Connectivity
from gridils.io.cgmes.model import Model, Record, number, records

_RATED_AS = {"CurrentLimit": "current", "ApparentPowerLimit": "mva", "ActivePowerLimit": "mw"}
_PERMANENT, _TEMPORARY = "patl", "tatl"


class _Limit(NamedTuple):
    #: In A, MVA, MW or kV.
    value: float
    cim_class: str
    kind: str
    direction: str


def set_limits(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    flows: dict[str, list[_Limit]] = defaultdict(list)
    for terminal, limit in _limits(model, connectivity, *_RATED_AS):
        flows[terminal].append(limit)
    _set_ratings(net, model, flows)
    _set_voltage_limits(net, model, connectivity)


def _limits(
    model: Model, connectivity: Connectivity, *classes: str
) -> Iterator[tuple[str, _Limit]]:
    """With its terminal. One that is given for a piece of equipment holds at the first."""
    sets, types = (records(model, f"OperationalLimit{name}") for name in ("Set", "Type"))
    for limit in records(model, *classes).values():
        owner = sets.get(limit.get("OperationalLimitSet", ""), {})
        own_type = types.get(limit.get("OperationalLimitType", ""), {})
        first = next(iter(connectivity.terminals_of(owner.get("Equipment", "none"))), "")
        value = number(limit, "value", number(limit, "normalValue"))
        if value > 0:
            direction = own_type.get("direction", "")
            yield (
                owner.get("Terminal", first),
                _Limit(value, limit["class"], _kind(own_type), direction),
            )


def _kind(limit_type: Record) -> str:
    if kind := limit_type.get("limitType") or limit_type.get("kind"):
        return str(kind)
    name = limit_type.get("name", "").lower()
    return name if name in (_PERMANENT, _TEMPORARY) else "blank"


def _set_ratings(net: pandapowerNet, model: Model, flows: dict[str, list[_Limit]]) -> None:
    """A branch has one rating, so its tightest end counts. Takes what it uses out of `flows`."""
    windings = records(model, "PowerTransformerEnd").values()
    nameplate_mva = {end.get("Terminal"): number(end, "ratedS", 0) for end in windings}
    bus_kv, unused, mixed = net.bus["vn_kv"].to_dict(), Counter[str](), 0
    for name, sides in ENDS.items():
        rows = []
        for row in net[name].to_dict("records"):
            permanent: list[tuple[float, str]] = []
            emergency_mva = math.inf
            for side in sides:
                terminal = row[f"terminal_{side}"]
                # A transformer's current counts at its rated voltage, as in pandapower.
                kv = row.get(f"vn_{side}_kv", bus_kv[row[f"{side}_bus"]])
                share = row["sn_hv_mva"] / row[f"sn_{side}_mva"] if name == "trafo3w" else 1.0
                by_kind = _in_mva(flows.pop(terminal, []), kv, share)
                patl, tatl = by_kind.pop(_PERMANENT, []), by_kind.pop(_TEMPORARY, [])
                unused.update({kind: len(limits) for kind, limits in by_kind.items()})
                if not patl and nameplate_mva.get(terminal, 0) > 0:
                    patl = [(nameplate_mva[terminal] * share, "mva")]
                permanent += patl or tatl
                emergency_mva = min(emergency_mva, _emergency_mva(patl, tatl))
            rating_mva, rated_as = min(permanent, default=(math.nan, None))
            if len({unit for _, unit in permanent}) > 1:
                mixed += 1
            rows.append(
                (rating_mva, emergency_mva if emergency_mva > rating_mva else math.nan, rated_as)
            )
        table = net[name]
        types = {"rating_mva": float, "emergency_rating_mva": float, "rated_as": object}
        for n, (column, dtype) in enumerate(types.items()):
            table[column] = np.array([row[n] for row in rows], dtype=dtype)
        table["max_loading_percent"] = np.where(table["rating_mva"] > 0, 100.0, 0.0)
    notes = net["import_notes"]
    if mixed:
        notes.append(
            f"Limits in more than one of A, MVA and MW are given for {counted(mixed, 'branch')}. "
            "The lowest at the nominal voltage and a power factor of 1 counts."
        )
    if unused:
        kinds = listed(f"{count} of kind {kind}" for kind, count in unused.items())
        notes.append(f"Limits other than PATL and TATL are left out: {kinds}.")
    if flows:
        net["import_warnings"].append(
            f"The flow limits of {counted(len(flows), 'terminal')} of switches or other equipment "
            "that is no branch are not checked."
        )


def _in_mva(limits: list[_Limit], kv: float, share: float) -> dict[str, list[tuple[float, str]]]:
    """By kind, each with what it was stated in."""
    by_kind = defaultdict(list)
    for limit in limits:
        rated_as = _RATED_AS[limit.cim_class]
        mva = limit.value * (math.sqrt(3) * kv / 1e3 if rated_as == "current" else 1)
        by_kind["low" if limit.direction == "low" else limit.kind].append((mva * share, rated_as))
    return by_kind


def _emergency_mva(patl: list[tuple[float, str]], tatl: list[tuple[float, str]]) -> float:
    """The lowest temporary limit lasts longest. A quantity without one keeps its permanent one."""
    relaxed = {unit for _, unit in tatl}
    kept = [mva for mva, unit in patl if unit not in relaxed]
    return min([*kept, *(mva for mva, _ in tatl)], default=math.inf)


def _set_voltage_limits(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    """A VoltageLimit at a terminal takes the place of its VoltageLevel's."""
    levels, bays = records(model, "VoltageLevel"), records(model, "Bay")
    containers = net.bus["ConnectivityNodeContainer_id"]
    own = [levels.get(bays.get(one, {}).get("VoltageLevel", one), {}) for one in containers]
    stated: dict[str, dict[int, list[float]]] = {end: defaultdict(list) for end in ("low", "high")}
    for terminal, limit in _limits(model, connectivity, "VoltageLimit"):
        end = {"lowVoltage": "low", "highVoltage": "high"}.get(limit.kind, limit.direction)
        if end in stated and (bus := connectivity.bus(terminal)) is not None:
            stated[end][bus].append(limit.value)
    limits_pu = []
    for end, tightest in (("low", max), ("high", min)):
        kv = np.array(
            [
                tightest(stated[end].get(bus) or [number(level, f"{end}VoltageLimit")])
                for bus, level in zip(net.bus.index, own, strict=True)
            ]
        )
        limits_pu.append(np.where(kv > 0, kv, np.nan) / net.bus["vn_kv"].to_numpy(dtype=float))
    low_pu, high_pu = limits_pu
    if (crossed := low_pu >= high_pu).any():
        low_pu[crossed] = high_pu[crossed] = np.nan
        net["import_warnings"].append(
            f"Node {listed(map(str, net.bus['name'][crossed]), 4)}: the low voltage limit is not "
            "below the high one, so both are left out."
        )
    if np.isfinite(limits_pu).any():
        net.bus["min_vm_pu"], net.bus["max_vm_pu"] = low_pu, high_pu
