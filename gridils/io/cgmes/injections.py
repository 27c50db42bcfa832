"""Motors, inverters and equivalent shunts, which the converter misreads or lacks."""

from typing import Any

from pandapower.auxiliary import pandapowerNet

from gridils.errors import counted
from gridils.io.cgmes.connectivity import Connectivity, append
from gridils.io.cgmes.model import Model, number, records, solved


def add_injections(net: pandapowerNet, model: Model, connectivity: Connectivity) -> None:
    loads, sgens, shunts = [], _energy_sources(net, model, connectivity), []
    kinds = ("AsynchronousMachine", "PowerElectronicsConnection", "EquivalentShunt")
    for equipment in records(model, *kinds).values():
        if (row := connectivity.row(equipment)) is None:
            continue
        drawn_mva = connectivity.drawn_mva(equipment)
        is_machine = equipment["class"] == "AsynchronousMachine"
        if equipment["class"] == "EquivalentShunt":
            kv = net.bus.at[row["bus"], "vn_kv"]
            drawn_mva = complex(number(equipment, "g", 0), -number(equipment, "b", 0)) * kv**2
            shunts.append(row | _powers(drawn_mva) | {"vn_kv": kv})
        elif is_machine and drawn_mva.real >= 0:
            loads.append(row | _powers(drawn_mva))
        else:
            limits = {f"{end}_q_mvar": number(equipment, f"{end}Q") for end in ("min", "max")}
            sgens.append(row | _powers(0 - drawn_mva) | limits)
    for table, rows in (("load", loads), ("sgen", sgens), ("shunt", shunts)):
        append(net, table, rows)
    if loads:
        net["import_notes"].append(f"The load table ends with {counted(len(loads), 'motor')}.")
    _warn_of_residuals(net, model)


def _powers(mva: complex) -> dict[str, float]:
    return {"p_mw": mva.real, "q_mvar": mva.imag}


def _energy_sources(
    net: pandapowerNet, model: Model, connectivity: Connectivity
) -> list[dict[str, Any]]:
    """The converter makes a slack of each that states a voltage. Only a lone one is that."""
    grids, sources = net.ext_grid, records(model, "EnergySource")
    is_source = grids["origin_id"].isin(sources)
    if not len(net.gen) and grids["in_service"].sum() <= 1:
        return []
    rows = []
    for source in map(sources.__getitem__, grids["origin_id"][is_source]):
        if row := connectivity.row(source):
            rows.append(
                row | _powers(0 - connectivity.drawn_mva(source, "activePower", "reactivePower"))
            )
    grids.loc[is_source, "in_service"] = False
    if rows:
        net["import_notes"].append(
            "An EnergySource that states a voltage is an sgen at its schedule, and its ext_grid "
            "is off."
        )
    return rows


def _warn_of_residuals(net: pandapowerNet, model: Model) -> None:
    p_mw, q_mvar = (
        solved(model, "SvInjection", "TopologicalNode", f"{part}Injection") for part in "pq"
    )
    sizes_mva = [abs(complex(mw, q_mvar.get(node, 0))) for node, mw in p_mw.items()]
    if max(sizes_mva, default=0) > 0.1:
        net["import_warnings"].append(
            f"SvInjection, which belongs to no equipment, is left out: {sum(sizes_mva):.4g} MVA at "
            f"{counted(len(sizes_mva), 'node')}."
        )
