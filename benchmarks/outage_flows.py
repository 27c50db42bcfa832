"""Times the power-flow stage of screening against pandapower and lightsim2grid.

One thread, CPU time, the same non-islanding branch outages, a tolerance of 1e-8 pu and no reactive
limits. The time of gridils includes its base case, its factorisation and the check of all limits.
Run: python benchmarks/outage_flows.py   (needs lightsim2grid; exits with 1 if a target is missed)
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import logging
import resource
import subprocess
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from pandapower.contingency import run_contingency

from gridils.grid.compile import compile_grid
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.grid.outage_flow.cuts import cut_labels
from gridils.screening.contingencies import list_contingencies
from gridils.screening.records import Contingency
from gridils.screening.screener import Screener, prepare_screener

TOLERANCE_PU = 1e-8
PANDAPOWER_SAMPLE = 60
TURNS = 4
# The least speed-up over pandapower and over lightsim2grid.
TARGETS = {"case118": (50, 0), "case1354pegase": (50, 1.5), "case2869pegase": (0, 1.5)}
MOST_MEMORY_GB = 2
# With the most iterations for each. The fastest that solves the outages counts.
LIGHTSIM_SOLVERS = {"NR_KLU": 10, "NRSing_KLU": 10, "FDPF_XB_KLU": 50, "FDPF_BX_KLU": 50}


def cpu_s(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def screener_of(grid: Grid, q_limits: bool = False) -> Screener:
    screener = prepare_screener(grid, q_limits=q_limits)
    assert isinstance(screener, Screener)
    return screener


def screen(grid: Grid, rows: list[int]) -> None:
    screener = screener_of(grid)
    for row in rows:
        assert screener.screen(Contingency("", Outage((row,)))).status != "failed"


def pandapower_s(net: pp.pandapowerNet, grid: Grid, rows: list[int]) -> float:
    """Seconds for each outage, on an even sample of them."""
    sample = rows[:: max(len(rows) // PANDAPOWER_SAMPLE, 1)]
    tables, indices = grid.branches.table[sample], grid.branches.index[sample]
    cases = {str(table): {"index": indices[tables == table]} for table in set(tables)}
    # Despite its name, pandapower compares this tolerance with mismatches in per unit.
    options = {"tolerance_mva": TOLERANCE_PU, "lightsim2grid": False}
    work = partial(run_contingency, net, cases, pf_options=options, pf_options_nminus1=options)
    return cpu_s(work) / (len(sample) + 1)


def lightsim_s(net: pp.pandapowerNet, grid: Grid, rows: list[int]) -> tuple[float, str, float]:
    """Seconds for each outage with its fastest solver, that solver, and the gap in voltage."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    model = init_from_pandapower(net)
    start = net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
    screener, found = screener_of(grid), []
    solved = sum(screener.flow.solve(Outage((row,))).converged for row in rows)
    for name, iterations in LIGHTSIM_SOLVERS.items():
        analysis = ContingencyAnalysisCPP(model)

        def work(
            analysis: ContingencyAnalysisCPP = analysis, name: str = name, most: int = iterations
        ) -> None:
            analysis.clear()
            analysis.change_algorithm(getattr(AlgorithmType, name))
            analysis.init_from_n_powerflow = True
            analysis.add_multiple_n1(rows)
            analysis.compute(start, most, TOLERANCE_PU)

        try:
            seconds = cpu_s(work) / len(rows)
        except RuntimeError:
            continue
        if analysis.nb_converged() < 0.99 * solved:
            continue
        gap_pu = 0.0
        for row, voltage in list(zip(rows, analysis.get_voltages(), strict=True))[::20]:
            ours = screener.flow.solve(Outage((row,))).voltage_pu[grid.buses.node]
            gap_pu = max(gap_pu, np.abs(np.abs(ours) - np.abs(voltage[: len(ours)])).max())
        found.append((seconds, name, gap_pu))
    return min(found)


def full_n1(name: str) -> None:
    """Every branch and unit, with reactive limits, in a process of its own."""
    net = getattr(pn, name)()
    grid = compile_grid(net)
    contingencies = list_contingencies(net, grid, "n-1").contingencies
    started = time.process_time()
    screener = screener_of(grid, q_limits=True)
    outcomes = [screener.screen(contingency) for contingency in contingencies]
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    counts = ", ".join(f"{n} {s}" for s, n in Counter(o.status for o in outcomes).most_common())
    print(f"\nFull N-1 of {name} with reactive limits: {len(outcomes)} outages ({counts})")
    print(f"in {seconds:.0f} s, with a peak of {peak_gb:.2f} GB (target: under {MOST_MEMORY_GB}).")
    sys.exit(peak_gb >= MOST_MEMORY_GB)


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    if sys.argv[1:2] == ["--full"]:
        full_n1(sys.argv[2])
    print("| Case | Outages | gridils, ms | pandapower, ms | Ratio | lightsim2grid, ms | Ratio |"
          " Largest gap, pu |\n|---|---|---|---|---|---|---|---|")  # fmt: skip
    met = True
    for name, (over_pandapower, over_lightsim) in TARGETS.items():
        net = getattr(pn, name)()
        grid = compile_grid(net)
        pp.runpp(net, lightsim2grid=False)
        rows = np.flatnonzero(cut_labels(grid)).tolist()
        screen(grid, rows[:1])
        # The two take turns, so that a busy spell on the machine does not fall on one alone.
        turns = [
            (cpu_s(partial(screen, grid, rows)) / len(rows), lightsim_s(net, grid, rows))
            for _ in range(TURNS if len(rows) < 2000 else 2)
        ]
        ours = min(seconds for seconds, _ in turns)
        light, solver, gap_pu = min(peer for _, peer in turns)
        panda = pandapower_s(net, grid, rows)
        met &= panda / ours >= over_pandapower and light / ours >= over_lightsim
        print(
            f"| {name} | {len(rows)} | {1e3 * ours:.3f} | {1e3 * panda:.1f} | {panda / ours:.0f} "
            f"| {1e3 * light:.3f} ({solver}) | {light / ours:.2f} | {gap_pu:.0e} |",
            flush=True,
        )
    if "--quick" not in sys.argv:
        command = [sys.executable, __file__, "--full", "case9241pegase"]
        met &= subprocess.run(command, check=False).returncode == 0
    sys.exit(not met)


if __name__ == "__main__":
    main()
