"""Times an N-1 with reactive limits and release against pypowsybl, and against one without limits.

One thread, CPU time and a tolerance of 1e-8 pu. Both sides solve the base case, and check every
flow and voltage after each outage; gridils also checks each power flow apart from its solver.
"""

import measure  # isort: skip

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandapower.networks as pn
import pypowsybl
from outage_flows import screener_of
from pandapower.converter.matpower import to_mpc
from pypowsybl.network import Network
from scipy.io import savemat

from gridils.grid.compile import compile_grid
from gridils.grid.islands import cut_labels
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.security.contingencies import list_contingencies
from gridils.security.contingency import Contingency

CASES = ("case1354pegase", "case2869pegase")
LEAST_SPEED_UP, MOST_COST_OF_LIMITS = 2, 2
COMPARED = 20
# pypowsybl stops at this mismatch for each equation. Its slack is that of the case.
PARAMETERS = pypowsybl.loadflow.Parameters(
    distributed_slack=False,
    use_reactive_limits=True,
    provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-8"},
)


def peer_network(net: object, grid: Grid) -> tuple[Network, list[str]]:
    """The same case, with a slack that has no reactive limit; and its id for each branch row."""
    case = to_mpc(net, init="flat")["mpc"]
    case = {name: case[name] for name in ("version", "baseMVA", "bus", "gen", "branch")}
    case["bus"], case["branch"] = case["bus"][:, :13], case["branch"][:, :13]
    case["gen"] = case["gen"][:, :21]
    case["gen"][:, 6] = case["baseMVA"]
    is_slack = np.isin(case["gen"][:, 0], case["bus"][case["bus"][:, 1] == 3, 0])
    case["gen"][is_slack, 3:5] = 1e5, -1e5
    # pypowsybl takes a unit with no output as stopped.
    case["gen"][is_slack, 1] = case["gen"][is_slack, 8] / 2
    case["bus"][:, 11:13] = np.c_[grid.nodes.max_vm_pu, grid.nodes.min_vm_pu]
    with tempfile.TemporaryDirectory() as folder:
        savemat(path := Path(folder) / "case.mat", {"mpc": case})
        network = pypowsybl.network.load(path, {"matpower.import.ignore-base-voltage": "false"})
    by_ends: dict[tuple[int, ...], list[str]] = {}
    for name in [*network.get_lines().index, *network.get_2_windings_transformers().index]:
        ends = tuple(map(int, name.partition("#")[0].split("-")[1:]))
        by_ends.setdefault(ends, []).append(name)
    return network, [by_ends[tuple(ends)].pop(0) for ends in (grid.branches.node.T + 1).tolist()]


def peer_n1(network: Network, ids: list[str]) -> int:
    """How many outages converge."""
    analysis = pypowsybl.security.create_analysis()
    analysis.add_single_element_contingencies(ids)
    results = analysis.run_ac(network, PARAMETERS).post_contingency_results
    return sum(result.status.name == "CONVERGED" for result in results.values())


def largest_gap_pu(grid: Grid, network: Network, ids: list[str], rows: list[int]) -> float:
    flow, gap_pu = screener_of(grid, q_limits=True).flow, 0.0
    for row in rows[:: len(rows) // COMPARED]:
        network.update_branches(id=ids[row], connected1=False, connected2=False)
        solved = pypowsybl.loadflow.run_ac(network, PARAMETERS)[0].status.name == "CONVERGED"
        buses = network.get_bus_breaker_view_buses()
        network.update_branches(id=ids[row], connected1=True, connected2=True)
        if solved:
            vm_pu = buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)
            ours_pu = flow.solve(Outage((row,))).state.vm_pu
            node = [int(name.split("-")[1]) - 1 for name in buses.index]
            gap_pu = max(gap_pu, np.abs(vm_pu.to_numpy() - ours_pu[node]).max())
    return gap_pu


def own_n1(grid: Grid, contingencies: list[Contingency], q_limits: bool) -> int:
    """How many outages converge."""
    return sum(found.converged for found in map(screener_of(grid, q_limits).screen, contingencies))


def compared(name: str) -> list[object]:
    net = getattr(pn, name)()
    grid = compile_grid(net)
    network, ids = peer_network(net, grid)
    rows = np.flatnonzero(cut_labels(grid)).tolist()
    meshed = [Contingency("", Outage((row,))) for row in rows]
    whole = list(list_contingencies(net, grid, "n-1").contingencies)
    own_n1(grid, whole[::100], True)
    peer_s, peer_solved = measure.cpu_seconds(partial(peer_n1, network, [ids[row] for row in rows]))
    seconds, solved = np.full((2, 2), np.inf), {}
    # The runs take turns, so that a busy spell on the machine does not fall on one alone.
    for at in [*np.ndindex(2, 2)] * 2:
        spent, solved[at] = measure.cpu_seconds(
            partial(own_n1, grid, (meshed, whole)[at[0]], bool(at[1]))
        )
        seconds[at] = min(seconds[at], spent)
    speed_up, costs = peer_s / seconds[0, 1], seconds[:, 1] / seconds[:, 0]
    return [
        *(name, f"{solved[0, 1]} and {peer_solved} of {len(rows)}"),
        *(f"{1e3 * seconds[0, 1] / len(rows):.2f}", f"{1e3 * peer_s / len(rows):.1f}"),
        *(f"{speed_up:.1f}", f"{largest_gap_pu(grid, network, ids, rows):.0e}"),
        *(f"{costs[0]:.2f}", f"{costs[1]:.2f} ({len(whole)} outages, {seconds[1, 1]:.1f} s)"),
        measure.verdict(speed_up >= LEAST_SPEED_UP and costs.max() <= MOST_COST_OF_LIMITS),
    ]


def main() -> None:
    header = ["Case", "Solved by each", "gridils, ms", "pypowsybl, ms", "Ratio", "Largest gap, pu"]
    header += ["Cost of limits", "In the whole N-1", "Targets"]
    measure.print_table(header, [*map(compared, sys.argv[1:] or CASES)])


if __name__ == "__main__":
    main()
