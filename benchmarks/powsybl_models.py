"""CGMES and UCTE files as gridils and pypowsybl each read and solve them, with devices locked.

python benchmarks/powsybl_models.py FILE...

Each figure is the largest difference in voltage magnitude, in pu.
"""

import argparse
from pathlib import Path

import measure

# isort: split
import numpy as np
import pandas as pd
import pypowsybl
from pandapower import pandapowerNet
from public_cases import bus_voltages_pu

import gridils
from gridils.grid.compile import compile_grid
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solve import PowerFlow

HEADER = (
    "File",
    "gridils to stored",
    "pypowsybl to stored",
    "gridils to pypowsybl",
    "Reading, s: gridils",
    "pypowsybl",
)
_PARAMETERS = {
    "slackBusSelectionMode": "NAME",
    "useLoadModel": "true",
    "newtonRaphsonConvEpsPerEq": "1e-7",
    "maxOuterLoopIterations": "100",
}


def their_buses(net: pandapowerNet, network: pypowsybl.network.Network) -> pd.Series:
    """Their bus for each of ours that has the same identifier, or the same injection."""
    found = network.get_bus_breaker_view_buses()["bus_id"]
    codes = net.bus.get("origin_id", net.bus["name"])
    buses = codes.str.removeprefix("_").map(found.rename(str.strip))
    injections = network.get_injections()["bus_id"]
    for table in (net.load, net.gen, net.sgen, net.shunt):
        if "origin_id" in table:
            theirs = table["origin_id"].str.removeprefix("_").map(injections)
            buses = buses.fillna(theirs[theirs != ""].groupby(table["bus"]).first())
    return buses


def their_voltages_kv(
    network: pypowsybl.network.Network, buses: pd.Series, slack: str
) -> pd.Series | None:
    parameters = pypowsybl.loadflow.Parameters(
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        distributed_slack=False,
        read_slack_bus=False,
        provider_parameters=_PARAMETERS | {"slackBusesIds": slack},
    )
    if pypowsybl.loadflow.run_ac(network, parameters)[0].status.name != "CONVERGED":
        return None
    return buses.map(network.get_buses()["v_mag"])


def row(path: Path) -> list[str]:
    own_s, net = measure.cpu_seconds(lambda: gridils.read_network(path))
    solution = PowerFlow(compile_grid(net), FlowRules(devices="locked", balance="slack")).base
    own_pu = np.abs(bus_voltages_pu(solution)) if solution.converged else None
    stored_pu = net.bus.get("start_vm_pu")
    try:
        their_s, network = measure.cpu_seconds(lambda: pypowsybl.network.load(path))
    except pypowsybl.PyPowsyblError:
        return [path.name, _gap(own_pu, stored_pu), "not read", "", f"{own_s:.1f}", ""]
    network.apply_solved_tap_position_and_section_count_values()
    buses, grid = their_buses(net, network), solution.topology.grid
    slack = buses.iloc[grid.units.bus[solution.slack]].dropna()
    their_kv = their_voltages_kv(network, buses, ",".join(slack))
    their_pu = None if their_kv is None else their_kv / net.bus["vn_kv"]
    stored = [_gap(pu, stored_pu) if stored_pu is not None else "" for pu in (own_pu, their_pu)]
    return [path.name, *stored, _gap(own_pu, their_pu), f"{own_s:.1f}", f"{their_s:.1f}"]


def _gap(first_pu: object, second_pu: object) -> str:
    if first_pu is None or second_pu is None:
        return "no solution"
    return f"{np.nanmax(np.abs(np.asarray(first_pu, float) - np.asarray(second_pu, float))):.5f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    measure.print_table(HEADER, [row(path) for path in parser.parse_args().files])
