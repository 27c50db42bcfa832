"""How far each unit's MW may move, its share of lost generation, and the slack."""

from collections import Counter
from typing import Any

from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted
from gridils.io.cgmes.connectivity import Connectivity
from gridils.io.cgmes.model import Model, Record, number, records, stated
from gridils.io.frames import with_values
from gridils.io.renewables import cap_at_output

_BY_WEATHER = ("WindGeneratingUnit", "SolarGeneratingUnit")
PLANTS = (*_BY_WEATHER, *(f"{kind}GeneratingUnit" for kind in ("", "Thermal", "Hydro", "Nuclear")))


def set_outputs(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    plants, machines = records(model, *PLANTS), records(model, "SynchronousMachine")
    sizes, pumps = Counter[str](), 0
    by_weather: dict[str, list[bool]] = {}
    for machine in machines.values():
        sizes[machine.get("GeneratingUnit", "")] += _size(machine)  # type: ignore[assignment]
    for name in ("gen", "sgen"):
        rows: dict[int, dict[str, Any]] = {}
        by_weather[name] = []
        for label, row in net[name].to_dict("index").items():
            machine = machines.get(row["origin_id"], {})
            plant = plants.get(machine.get("GeneratingUnit", ""), {})
            share = _size(machine) / sizes[plant["rdfId"]] if plant else 0.0
            # The converter puts referencePriority here, which is a rank.
            rows[label] = (
                {"slack_weight": share * number(plant, "normalPF", 0)} if name == "gen" else {}
            )
            is_pump = machine.get("operatingMode") == "motor" and row["p_mw"] < 0
            is_condenser = "condenser" in (machine.get("operatingMode"), machine.get("type"))
            if is_pump or is_condenser:
                rows[label] |= dict.fromkeys(("min_p_mw", "max_p_mw"), row["p_mw"])
                if is_pump and row["in_service"]:
                    pumps += 1
            elif 0 < share < 1:
                rows[label] |= {limit: share * row[limit] for limit in ("min_p_mw", "max_p_mw")}
            by_weather[name].append(plant.get("class") in _BY_WEATHER)
        net[name] = with_values(net[name], rows)
    net.ext_grid["slack_weight"] = 0.0 if (net.gen["slack_weight"] > 0).any() else 1.0
    cap_at_output(net, by_weather)
    if pumps:
        net["import_notes"].append(
            f"The demand of {counted(pumps, 'synchronous machine')} in motor mode is fixed."
        )
    _choose_slack(net, model, connectivity)


def _size(machine: Record) -> float:
    """The machines of one GeneratingUnit share its limits by this."""
    return number(machine, "ratedS", 0) or 1.0


def _choose_slack(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    """Where no referencePriority names one, a unit at the stored angle reference is the slack."""
    gens = net.gen[net.gen["in_service"]]
    if gens["slack"].any() or net.ext_grid["in_service"].any():
        return
    for island in stated(model, "sv", "TopologicalIsland"):
        node = island.get("AngleRefTopologicalNode", "")
        there = gens["bus"].map(net.bus["cim_topnode"]).eq(node) | gens["bus"].eq(
            connectivity.bus_at(node)
        )
        net.gen.loc[gens.index[there][:1], "slack"] = True
