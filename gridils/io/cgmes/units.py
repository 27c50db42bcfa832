"""What machines, external networks and static var compensators regulate."""

import math
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from gridils.errors import listed
from gridils.io.cgmes.connectivity import append
from gridils.io.cgmes.model import Model, Record, flag, number, records, solved
from gridils.io.cgmes.regulation import RegulatingControl, RegulatingControls
from gridils.io.frames import with_values
from gridils.io.row_keys import Element

_INVERTER = "PowerElectronicsConnection"
_UNITS = ("SynchronousMachine", "ExternalNetworkInjection", "AsynchronousMachine", _INVERTER)
# A stored voltage this near its target differs by the rounding in the file.
_ROUNDING_PU = 1e-5
_ROUNDING_MVAR = 0.1


def set_units(net: pandapowerNet, model: Model, regulations: RegulatingControls) -> None:
    # To the converter, controllable means that a machine holds a voltage.
    net.gen["controllable"] = True
    net.sgen["controllable"] = net.sgen["origin_class"] == "SynchronousMachine"
    _set_limits_from_curves(net)
    drawn_mvar = solved(model, "SvPowerFlow", "Terminal", "q")
    _check_reactive_limits(net, drawn_mvar, regulations)
    units = records(model, *_UNITS)
    for name in ("gen", "ext_grid", "sgen", "load"):
        rows = {}
        for label, row in net[name].to_dict("index").items():
            element, unit = Element(name, label), units.get(row["origin_id"], {})
            if unit.get("class") == _INVERTER:
                if regulation := regulations.of(element, unit, "voltage"):
                    rows[label] = {
                        "regulated_bus": regulation.bus,
                        "regulated_vm_pu": regulation.target,
                    }
            elif name in ("sgen", "load"):
                regulations.of(element, unit)
            elif regulation := regulations.of(element, unit, "voltage"):
                rows[label] = _regulating(net, row["bus"], regulation)
                if (share_percent := number(unit, "qPercent")) > 0:
                    rows[label]["q_share_percent"] = share_percent
            elif name == "gen" and not row["slack"]:
                q_mvar = 0 - drawn_mvar.get(row["terminal"], number(unit, "q", 0))
                rows[label] = dict.fromkeys(("min_q_mvar", "max_q_mvar"), q_mvar)
                rows[label]["reactive_capability_curve"] = False
            elif unit.get("class") == "SynchronousMachine":
                regulations.warn(
                    element, "it is the slack, so it holds its voltage with no control"
                )
        net[name] = with_values(net[name], rows)
    injections = records(model, "EquivalentInjection")
    for label, identifier in net.xward["origin_id"].items():
        if {"minQ", "maxQ", "ReactiveCapabilityCurve"} & injections[identifier].keys():
            fault = "this equivalent holds its voltage without its reactive limits"
            regulations.warn(Element("xward", label), fault)
    _add_compensators(net, model, regulations, drawn_mvar)


def _set_limits_from_curves(net: pandapowerNet) -> None:
    """At the stored output, for whatever reads no curves."""
    curves = net.get("q_capability_curve_table")
    for units in (net.gen, net.sgen):
        has_curve = units["reactive_capability_curve"].fillna(False).astype(bool)
        for label in units.index[has_curve]:
            own = units.at[label, "id_q_capability_characteristic"]
            points = curves[curves["id_q_capability_curve"] == own].sort_values("p_mw")
            for limit in ("min", "max"):
                at_points = points["p_mw"].astype(float), points[f"q_{limit}_mvar"].astype(float)
                units.at[label, f"{limit}_q_mvar"] = np.interp(units.at[label, "p_mw"], *at_points)
        units["reactive_capability_curve"] = has_curve


def _check_reactive_limits(
    net: pandapowerNet, drawn_mvar: dict[str, float], regulations: RegulatingControls
) -> None:
    """Against the stored output, which a power flow within the limits may not find again."""
    for name, meaning in (("gen", "it regulates with no limit"), ("sgen", "it keeps those Mvar")):
        units = net[name]
        q_mvar = 0 - units["terminal"].map(drawn_mvar).astype(float)
        low_mvar, high_mvar = (units[f"{end}_q_mvar"].astype(float) for end in ("min", "max"))
        excess_mvar = np.fmax(low_mvar - q_mvar, q_mvar - high_mvar)
        is_beyond = (excess_mvar > _ROUNDING_MVAR) & units["controllable"] & units["in_service"]
        # Writers fill unknown limits with 0.
        is_zero = (low_mvar == 0) & (high_mvar == 0)
        is_filler = is_beyond & is_zero
        # An sgen would lose even the few Mvar that pass for rounding.
        unknown = is_zero & (excess_mvar > 0) if name == "sgen" else is_filler
        units.loc[unknown, ["min_q_mvar", "max_q_mvar"]] = np.nan
        is_beyond &= ~is_filler
        most_mvar = excess_mvar[is_beyond].max()
        for marked, fault in (
            (
                is_filler,
                f"minQ and maxQ are 0 though it is stored with reactive power, so {meaning}",
            ),
            (is_beyond, f"it is stored up to {most_mvar:.3g} Mvar beyond its reactive limits"),
        ):
            for label in units.index[marked]:
                regulations.warn(Element(name, label), fault)


def _regulating(net: pandapowerNet, bus: int, regulation: RegulatingControl) -> dict[str, Any]:
    """`vm_pu` is the stored voltage, so that pandapower finds the stored state."""
    stored_pu, nodes = net.bus.at[bus, "start_vm_pu"], net.bus["cim_topnode"]
    cells = {"vm_pu": regulation.target if math.isnan(stored_pu) else float(stored_pu)}
    same_node = isinstance(nodes[bus], str) and nodes[bus] == nodes[regulation.bus]
    if regulation.bus != bus and not same_node:
        cells |= {"regulated_bus": regulation.bus, "regulated_vm_pu": regulation.target}
    elif abs(cells["vm_pu"] - regulation.target) > _ROUNDING_PU:
        cells["regulated_vm_pu"] = regulation.target
    return cells


def _add_compensators(
    net: pandapowerNet, model: Model, regulations: RegulatingControls, drawn_mvar: dict[str, float]
) -> None:
    """The converter makes a shunt of each. One that regulates gives way to a gen."""
    compensators, gens = records(model, "StaticVarCompensator"), []
    moved: list[str] = []
    for label, row in net.shunt[net.shunt["origin_id"].isin(compensators)].iterrows():
        element, svc = Element("shunt", label), compensators[row["origin_id"]]
        kv, stored_pu = net.bus.loc[row["bus"], ["vn_kv", "start_vm_pu"]].fillna(1.0)
        q_mvar = drawn_mvar.get(row["terminal"], number(svc, "q", 0))
        net.shunt.loc[label, ["q_mvar", "vn_kv"]] = q_mvar / stored_pu**2, kv
        regulation = regulations.of(element, svc, "voltage")
        if regulation is None:
            if "RegulatingControl" not in svc and flag(svc, "controlEnabled", False):
                regulations.not_followed(element, "it has no RegulatingControl")
            continue
        # The ratings are reactances, and writers disagree on their signs.
        low_mvar, high_mvar = (
            kv**2 / x_ohm if (x_ohm := abs(number(svc, f"{kind}Rating", 0))) else 0.0
            for kind in ("inductive", "capacitive")
        )
        _warn_of_slope(regulations, element, svc, max(low_mvar, high_mvar))
        kept = ["name", "bus", "in_service", "origin_id", "origin_class", "terminal"]
        gens.append(
            row[kept].to_dict()
            | _regulating(net, row["bus"], regulation)
            | dict.fromkeys(("p_mw", "min_p_mw", "max_p_mw", "slack_weight"), 0.0)
            | {"min_q_mvar": 0 - low_mvar, "max_q_mvar": high_mvar, "q_limit_voltage_exponent": 2.0}
            | {"scaling": 1.0, "slack": False, "controllable": True}
            | {"reactive_capability_curve": False}
        )
        moved.append(f"{element} is gen:{len(net.gen) + len(moved)}")
        net.shunt.loc[label, "in_service"] = False
    if gens:
        append(net, "gen", gens)
        net["import_notes"].append(
            f"An SVC that regulates is a gen of 0 MW, and its shunt is off: {listed(moved, 4)}."
        )


def _warn_of_slope(
    regulations: RegulatingControls, element: Element, svc: Record, largest_mvar: float
) -> None:
    if (slope_kv_per_mvar := number(svc, "slope", 0)) > 0:
        off_kv = slope_kv_per_mvar * largest_mvar
        fault = f"the SVC's slope is left out, which moves its target by up to {off_kv:.3g} kV"
        regulations.warn(element, fault)
