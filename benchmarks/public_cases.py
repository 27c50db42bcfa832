"""Network files from other tools, a row for each: whether its stored state is found, and its N-1.

python benchmarks/public_cases.py FOLDER_OR_FILE... [--parts states oracle shed n-1] [--outages 25]

Exits with 1 if a reported state fails its check, or a sampled outage differs from pypowsybl's.
"""

import argparse
import copy
import sys
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import measure  # noqa: F401  (holds BLAS to one thread)

# isort: split
import numpy as np
from pandapower import pandapowerNet
from powsybl_raw import RawOracle

import gridils
from gridils.arrays import Complexes
from gridils.grid.compile import compile_grid
from gridils.grid.outage import Outage
from gridils.options.choices import DeviceRule
from gridils.powerflow.rules import FlowRules
from gridils.powerflow.solution import Solution
from gridils.powerflow.solve import PowerFlow
from gridils.powerflow.stored_state import stored_mismatch
from gridils.powerflow.verify import verify_flow

SUFFIXES = (".raw", ".zip", ".uct", ".m", ".json")
MOST_PU, MOST_DEGREES = 1e-3, 0.1
STATUSES = ("secure", "violated", "islanded", "diverged", "failed")
WRONG = "WRONG"


def bus_voltages_pu(solution: Solution) -> Complexes:
    """NaN at a bus that is dead or was not solved."""
    node = solution.topology.grid.buses.node
    return np.where(solution.solved[node], solution.voltage_pu[node], np.nan)


def gaps(solution: Solution, other_pu: Complexes) -> tuple[float, float]:
    """The largest difference in pu and in degrees. Each island's angles count from its slack."""
    grid, island = solution.topology.grid, solution.topology.island
    own_pu = bus_voltages_pu(solution)
    both = np.isfinite(own_pu) & (np.abs(other_pu) > 0)
    turn = np.exp(1j * np.angle(own_pu * other_pu.conj()))
    slack_bus = grid.units.bus[solution.slack]
    reference = np.ones(island.max() + 1, dtype=complex)
    reference[island[grid.buses.node[slack_bus]]] = np.nan_to_num(turn[slack_bus], nan=1)
    degrees = np.degrees(np.angle(turn / reference[island[grid.buses.node]]))
    return np.abs(np.abs(own_pu) - np.abs(other_pu))[both].max(), np.abs(degrees[both]).max()


def oracle_gap_pu(solution: Solution, other_pu: Complexes) -> float:
    """A bus that only one side supplies differs by its whole voltage."""
    own, other = (np.nan_to_num(np.abs(each)) for each in (bus_voltages_pu(solution), other_pu))
    return float(np.abs(own - other).max())


def without_stored_state(net: pandapowerNet) -> pandapowerNet:
    """Also forgets stored voltages that stand in for set-points. Devices stay where they are."""
    net = copy.deepcopy(net)
    net.bus["start_vm_pu"], net.bus["start_va_degree"] = 1.0, 0.0
    net.res_bus = net.res_bus.iloc[:0]
    gen = net.gen.reindex(columns=["regulated_vm_pu", "min_q_mvar", "max_q_mvar", "bus", "slack"])
    has_no_range = (gen["min_q_mvar"] == gen["max_q_mvar"]) & ~gen["slack"]
    target_pu = gen["regulated_vm_pu"].fillna(net.gen["vm_pu"])
    net.gen["vm_pu"] = target_pu.mask(has_no_range.groupby(gen["bus"]).transform("all"), 1.0)
    return net


class Case:
    def __init__(self, path: Path, outages: int) -> None:
        self.path, self.outages = path, outages
        self.net = gridils.read_network(path)

    @cached_property
    def stored_pu(self) -> Complexes:
        grid = compile_grid(self.net)
        return grid.nodes.stored_voltage_pu[grid.buses.node]

    def states(self) -> list[str]:
        stored = stored_mismatch(self.net)
        grids = compile_grid(self.net), compile_grid(without_stored_state(self.net))
        rules: tuple[DeviceRule, ...] = ("locked", "regulate")
        found = [PowerFlow(grid, FlowRules(devices=rule)).base for rule in rules for grid in grids]
        return [
            str(len(grids[0].devices)),
            f"{stored.largest_mva:.2f}" if stored else "none stored",
            *(self._state(solution, stored is not None) for solution in found),
        ]

    def _state(self, solution: Solution, is_stored: bool) -> str:
        if not solution.converged:
            return "no solution"
        if failed := [check.name for check in verify_flow(solution) if not check.passed]:
            return f"{WRONG}: {', '.join(failed)}"
        if not is_stored:
            return "solved"
        pu, degrees = gaps(solution, self.stored_pu)
        text = f"{pu:.5f}, {degrees:.3f}°"
        return text if pu <= MOST_PU and degrees <= MOST_DEGREES else f"**{text}**"

    def oracle(self) -> list[str]:
        """Devices are locked where they settle in our intact grid; the slack takes every loss."""
        if self.path.suffix.lower() != ".raw":
            return ["not RAW", ""]
        settled = PowerFlow(compile_grid(self.net), FlowRules(balance="slack")).base
        if not settled.converged:
            return ["no solution", ""]
        flow = PowerFlow(settled.topology.grid, FlowRules(devices="locked", balance="slack"))
        try:
            oracle = RawOracle(self.path, self.net, settled.topology.grid)
        except RawOracle.Refused:
            return ["not read", ""]
        base_pu = oracle.voltages_pu(Outage())
        if base_pu is None:
            return ["no solution", ""]
        base_gap = oracle_gap_pu(flow.base, base_pu)
        if base_gap > MOST_PU:
            return [f"**{base_gap:.0e}**", ""]
        found, only_ours, only_theirs, neither = [], 0, 0, 0
        for outage in self._sample(flow, oracle):
            ours, theirs = flow.solve(outage), oracle.voltages_pu(outage)
            if ours.converged and theirs is not None:
                found.append(oracle_gap_pu(ours, theirs))
            else:
                only_ours += ours.converged
                only_theirs += theirs is not None
                neither += not ours.converged and theirs is None
        agreeing = sum(gap <= MOST_PU for gap in found)
        said = [f"{agreeing} of {len(found)} ({max(found, default=0):.0e})"]
        for count, which in (
            (neither, "neither"),
            (only_ours, "only ours"),
            (only_theirs, "only theirs"),
        ):
            if count:
                said.append(f"{count} {which}")
        if agreeing < len(found) or only_theirs:
            said.append(WRONG)
        return [f"{base_gap:.0e}", ", ".join(said)]

    def _sample(self, flow: PowerFlow, oracle: RawOracle) -> list[Outage]:
        """Branches that split nothing and, one time in five, units that are no slack."""
        grid, random = flow.grid, np.random.default_rng(0)
        rows = np.flatnonzero(grid.branches.in_service & (flow.cut_labels != 0))
        branches = [Outage(branches=(int(row),)) for row in random.permutation(rows)]
        rows = np.flatnonzero(grid.units.in_service & ~grid.units.is_slack)
        units = [Outage(units=(int(row),)) for row in random.permutation(rows)]
        units = list(filter(oracle.has, units))[: self.outages // 5]
        return list(filter(oracle.has, branches))[: self.outages - len(units)] + units

    def shed(self) -> list[str]:
        result = gridils.shed(self.net)
        return [f"{result.shed_mw:.1f}" if result.status == "solved" else result.status]

    def n_1(self) -> list[str]:
        result = gridils.screen(self.net, no_shed=True, jobs=1)
        if result.status != "solved":
            return [result.status, ""]
        counts = result.contingencies["status"].value_counts()
        return [str(counts.sum()), " / ".join(str(counts.get(status, 0)) for status in STATUSES)]


PARTS: dict[str, tuple[Callable[[Case], list[str]], list[str]]] = {
    "states": (
        Case.states,
        ["Devices", "Mismatch, MVA", "Locked", "Locked, flat", "Regulating", "Regulating, flat"],
    ),
    "oracle": (Case.oracle, ["pypowsybl intact, pu", "Outages that agree (worst, pu)"]),
    "shed": (Case.shed, ["Intact shed, MW"]),
    "n-1": (Case.n_1, ["Outages", " / ".join(STATUSES).capitalize()]),
}


def row(path: Path, parts: list[str], outages: int) -> list[str]:
    cells = [path.name]
    try:
        case = Case(path, outages)
        cells.append(str(len(case.net.bus)))
        for part in parts:
            cells += PARTS[part][0](case)
    except gridils.InputError as error:
        cells.append(f"refused: {error.problems[0].fault}")
    return cells


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path, help="network files, or folders of them")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--outages", type=int, default=25, help="how many to give to pypowsybl")
    given = parser.parse_args()
    paths = [
        path
        for named in given.cases
        for path in (sorted(named.iterdir()) if named.is_dir() else [named])
        if path == named or path.suffix.lower() in SUFFIXES
    ]
    header = ["File", "Buses", *(name for part in given.parts for name in PARTS[part][1])]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    wrong = False
    for path in paths:
        cells = row(path, given.parts, given.outages)
        wrong |= any(WRONG in cell for cell in cells)
        print("| " + " | ".join(cells + [""] * (len(header) - len(cells))) + " |", flush=True)
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
