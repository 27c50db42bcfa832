"""Fields that could change an answer and that no study uses, named where a model fills them."""

import math

from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted, listed
from gridils.io.cgmes import tap_changers
from gridils.io.cgmes.connectivity import Connectivity
from gridils.io.cgmes.model import Model, Record, flag, grouped, number, records, stated
from gridils.io.cgmes.outputs import PLANTS
from gridils.io.cgmes.switches import SWITCHES


def name_unread_fields(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    for fault, found in (_of_plants(net, model) | _of_network(net, model, connectivity)).items():
        if found:
            names = listed((one.get("name", one["rdfId"]) for one in found), 4)
            net["import_warnings"].append(f"{names}: {fault}.")
    switches = records(model, *SWITCHES).values()
    if rated := sum(number(switch, "ratedCurrent") > 0 for switch in switches):
        net["import_notes"].append(
            f"The ratedCurrent of {counted(rated, 'switch')} is not checked."
        )
    if any(number(plant, "variableCost") > 0 for plant in records(model, *PLANTS).values()):
        net["import_notes"].append("variableCost is not read. Give costs with --gens.")
    if any("netInterchange" in area for area in records(model, "ControlArea").values()):
        net["import_notes"].append("The net interchange of control areas is not held.")
    if "dy" in model:
        net["import_notes"].append("The dynamics file is not read. Give machine data with --gens.")


def _of_plants(net: pandapowerNet, model: Model) -> dict[str, list[Record]]:
    output_mw = {
        row["origin_id"]: row["p_mw"]
        for units in (net.gen, net.sgen)
        for row in units[units["in_service"].astype(bool)].to_dict("records")
    }
    machines = grouped(model, "SynchronousMachine", "GeneratingUnit")
    unavailable, capped, most_mw = [], [], 0.0
    for key, plant in records(model, *PLANTS).items():
        running = [output_mw[one["rdfId"]] for one in machines[key] if one["rdfId"] in output_mw]
        if not running:
            continue
        if plant.get("genControlSource") == "unavailable":
            unavailable.append(plant)
        reserve_mw = number(plant, "maximumAllowableSpinningReserve")
        beyond_mw = number(plant, "maxOperatingP") - sum(running) - reserve_mw
        # Writers fill an unknown reserve with 0.
        if reserve_mw > 0 and beyond_mw > 0:
            capped.append(plant)
            most_mw += beyond_mw
    return {
        "genControlSource is unavailable, but the unit may be redispatched": unavailable,
        f"maximumAllowableSpinningReserve is not held, which frees {most_mw:.4g} MW in all. "
        "Give it as reserve_mw with --gens": capped,
    }


def _of_network(
    net: pandapowerNet, model: Model, connectivity: Connectivity
) -> dict[str, list[Record]]:
    ends, switches = records(model, "PowerTransformerEnd"), records(model, *SWITCHES)
    curves = records(model, "ReactiveCapabilityCurve", "VsCapabilityCurve").values()
    closed = dict(zip(net.switch["origin_id"], net.switch["closed"], strict=True))
    return {
        "the terminal has fewer than three phases, but is taken as balanced": [
            terminal
            for terminal in connectivity.terminals.values()
            if terminal.get("phases", "ABC") not in ("ABC", "ABCN", "N")
        ],
        "the curve is in steps, but its points are joined by straight lines": [
            curve for curve in curves if curve.get("curveStyle") == "constantYValue"
        ],
        "neutralU differs by over 1 % from the ratedU of its winding, which holds": [
            changer
            for changer in records(model, *tap_changers.KINDS).values()
            if (neutral_kv := number(changer, "neutralU")) > 0
            and not math.isclose(
                neutral_kv,
                number(ends.get(changer["TransformerEnd"], {}), "ratedU", neutral_kv),
                rel_tol=0.01,
            )
        ],
        "SV has the switch in the other position, and that of SSH holds": [
            switches[key]
            for state in stated(model, "sv", "SvSwitch")
            if (key := state.get("Switch", "")) in closed
            and flag(state, "open", False) != flag(switches[key], "open", not closed[key])
        ],
    }
