"""Times the power-flow stage of screening against pandapower and lightsim2grid.

One thread, CPU time, the same non-islanding branch outages, a tolerance of 1e-8 pu and no reactive
limits. The time of gridils includes its base case, its factorisation and the check of all limits.
It needs lightsim2grid.
"""

import measure  # isort: skip

from collections import Counter
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
from pandapower.contingency import run_contingency

from gridils.grid.compile import compile_grid
from gridils.grid.islands import cut_labels
from gridils.grid.model import Grid
from gridils.grid.outage import Outage
from gridils.screening.screener import Screener, prepare_screener
from gridils.security.contingencies import list_contingencies
from gridils.security.contingency import Contingency

TOLERANCE_PU = 1e-8
PANDAPOWER_SAMPLE = 60
TURNS = 4
# The least speed-up over pandapower and over lightsim2grid.
TARGETS = {"case118": (50, 0), "case1354pegase": (50, 1.5), "case2869pegase": (0, 2)}
MOST_MEMORY_GB = 1
# With the most iterations for each. The fastest that solves the outages counts.
LIGHTSIM_SOLVERS = {"NR_KLU": 10, "NRSing_KLU": 10, "FDPF_XB_KLU": 50, "FDPF_BX_KLU": 50}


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
    return measure.cpu_seconds(work)[0] / (len(sample) + 1)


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
            seconds = measure.cpu_seconds(work)[0] / len(rows)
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


def compared(name: str) -> list[object]:
    net = getattr(pn, name)()
    # Four in case118 are negative. pandapower drops the sign and lightsim2grid keeps it.
    net.trafo["i0_percent"] = net.trafo["i0_percent"].abs()
    grid = compile_grid(net)
    pp.runpp(net, lightsim2grid=False)
    rows = np.flatnonzero(cut_labels(grid)).tolist()
    screen(grid, rows[:1])
    # The two take turns, so that a busy spell on the machine does not fall on one alone.
    turns = [
        (measure.cpu_seconds(partial(screen, grid, rows))[0], lightsim_s(net, grid, rows))
        for _ in range(TURNS if len(rows) < 2000 else 2)
    ]
    ours_s = min(seconds for seconds, _ in turns) / len(rows)
    light_s, solver, gap_pu = min(peer for _, peer in turns)
    panda_s, (over_pandapower, over_lightsim) = pandapower_s(net, grid, rows), TARGETS[name]
    met = panda_s / ours_s >= over_pandapower and light_s / ours_s >= over_lightsim
    return [
        *(name, len(rows), f"{1e3 * ours_s:.3f}"),
        *(f"{1e3 * panda_s:.1f}", f"{panda_s / ours_s:.0f}"),
        *(f"{1e3 * light_s:.3f} ({solver})", f"{light_s / ours_s:.2f}"),
        *(f"{gap_pu:.0e}", measure.verdict(met)),
    ]


def full_n1(name: str) -> tuple[float, Counter[str]]:
    """The CPU seconds of every branch and unit outage with reactive limits, and how they end."""
    net = getattr(pn, name)()
    grid = compile_grid(net)
    contingencies = list_contingencies(net, grid, "n-1").contingencies
    seconds, outcomes = measure.cpu_seconds(
        lambda: list(map(screener_of(grid, q_limits=True).screen, contingencies))
    )
    return seconds, Counter(outcome.status for outcome in outcomes)


def main() -> None:
    header = ["Case", "Outages", "gridils, ms", "pandapower, ms", "Ratio", "lightsim2grid, ms"]
    measure.print_table([*header, "Ratio", "Largest gap, pu", "Targets"], [*map(compared, TARGETS)])
    (seconds, counts), peak_gb = measure.with_peak_memory(full_n1, "case9241pegase")
    endings = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    target = f"{MOST_MEMORY_GB} GB: {measure.verdict(peak_gb < MOST_MEMORY_GB)}"
    measure.print_table(
        ["Full N-1 with reactive limits", "Outages", "CPU s", "Peak GB", "Target"],
        [["case9241pegase", endings, f"{seconds:.0f}", f"{peak_gb:.2f}", target]],
    )


if __name__ == "__main__":
    main()
