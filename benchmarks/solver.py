"""The bus-block solver against release 0.1.0, which has only Ipopt.

python benchmarks/solver.py [solves] [n-1] [large] [--cases NAME...] [--every K]

Load is at 115 % with the largest unit out, except for `large`, which is PGLib's own problem.
"""

import measure  # isort: skip

import argparse
from collections import Counter
from importlib.util import find_spec
from typing import Any

import numpy as np
import release
from baseline import baseline_objectives, printed_error, read_pglib
from pandapower import pandapowerNet

import gridils
from gridils.shedding.compile import compile_study
from gridils.shedding.solve import solve_case
from gridils.shedding.study import Settings
from gridils.solvers import derivatives

LOAD_SCALE = 1.15
CASES = ("case1354_pegase", "case2383wp_k", "case2869_pegase", "case9241_pegase")
LARGE = ("case13659_pegase", "case30000_goc")
IS_RELEASE = find_spec("gridils.solvers.interior") is None


def load_solvers() -> None:
    """Loading and compiling are not timed."""
    gridils.shed("bus9")
    if not IS_RELEASE:
        gridils.shed(read_pglib("case1354_pegase"))


def forget_structures() -> None:
    """So that a repeat builds its solver again, as a first run does."""
    derivatives._kept.clear()
    if not IS_RELEASE:
        from gridils.solvers import ordering
        from gridils.solvers.interior import layout

        ordering._ranks.cache_clear()
        layout._kept.clear()


def solve_seconds(net: pandapowerNet, trip: str, repeats: int) -> float:
    """From the compiled case to a checked optimum, with building the program and the solver."""
    study = compile_study(net, Settings(load_scale=LOAD_SCALE))
    if IS_RELEASE:
        from gridils.grid.outage import parse_outage
    else:
        from gridils.grid.outage_texts import parse_outage
        from gridils.shedding.solver_choice import with_solver

        study = with_solver(study, "auto")
    case = study.case(parse_outage(study.grid, [trip]))

    def solve() -> object:
        forget_structures()
        return solve_case(case)

    return measure.cpu_seconds(solve, repeats)[0]


def time_solve(name: str) -> dict[str, Any]:
    load_solvers()
    net = read_pglib(name)
    trip, repeats = f"gen:{net.gen.max_p_mw.idxmax()}", 5 if len(net.bus) < 5000 else 2

    def shed() -> gridils.Result:
        forget_structures()
        return gridils.shed(net, trip=trip, load_scale=LOAD_SCALE)

    shed_s, result = measure.cpu_seconds(shed, repeats)
    solve_s = solve_seconds(net, trip, repeats)
    return {
        "solve_s": solve_s,
        "shed_s": shed_s,
        "cost": result.cost_per_h,
        "gb": measure.peak_gb(),
    }


def solves(cases: list[str]) -> None:
    rows = []
    for name in cases:
        before, now = (release.run_on(copy, time_solve, name) for copy in _copies())
        times = [
            f"{before[key]:.2f} / {now[key]:.3f} = {before[key] / now[key]:.0f}"
            for key in ("solve_s", "shed_s")
        ]
        rows.append([name, *times, f"{now['cost'] / before['cost'] - 1:+.0e}", f"{now['gb']:.2f}"])
    header = ["Case", "Solve (s)", "Net to result (s)", "Cost against 0.1.0's", "Peak (GB)"]
    measure.print_table(header, rows)


def time_screen(every: int) -> dict[str, Any]:
    load_solvers()
    net = read_pglib("case1354_pegase")
    trip = f"gen:{net.gen.max_p_mw.idxmax()}"
    ids = [
        f"{table}:{at}"
        for table in ("line", "trafo", "impedance", "gen")
        for at in net[table].index
    ]
    outages = {name: [name] for name in ids[::every] if name != trip}
    seconds, result = measure.cpu_seconds(
        lambda: gridils.screen(net, contingencies=outages, trip=trip, load_scale=LOAD_SCALE, jobs=1)
    )
    table = result.contingencies.set_index("id").loc[list(outages)]
    solvers = Counter(table.get("solver", table["shed_status"]))
    return {"s": seconds, "costs": table["cost_per_h"].tolist(), "solvers": solvers}


def n_1(every: int) -> None:
    before, now = (release.run_on(copy, time_screen, every) for copy in _copies())
    old, new = np.array([before["costs"], now["costs"]])
    change = (new - old) / np.maximum(old, 1000)
    row = [
        len(old),
        f"{before['s']:.0f} / {now['s']:.1f} = {before['s'] / now['s']:.1f}",
        f"{np.nanmin(change):+.0e} to {np.nanmax(change):+.0e}",
        f"{np.isnan(old).sum()} / {np.isnan(new).sum()}",
        ", ".join(f"{count} {name or 'none'}" for name, count in now["solvers"].items()),
    ]
    header = ["Outages", "CPU (s)", "Cost against 0.1.0's", "With no answer", "Solver"]
    measure.print_table(header, [row])


def solve_with_costs(name: str) -> tuple[float, float, str]:
    load_solvers()
    net = read_pglib(name)
    seconds, result = measure.cpu_seconds(lambda: gridils.shed(net, costs=True, penalty=1e6))
    return seconds, result.cost_per_h, result.solver


def large() -> None:
    rows, published = [], baseline_objectives(30_000)
    for name in LARGE:
        (seconds, cost, solver), peak_gb = measure.with_peak_memory(solve_with_costs, name)
        digits = measure.verdict(printed_error(cost, published[name]) <= 0.5)
        rows.append([name, f"{seconds:.1f}", f"{peak_gb:.2f}", solver, f"{cost:.6e}", digits])
    measure.print_table(["Case", "CPU (s)", "Peak (GB)", "Solver", "Cost", "Printed digits"], rows)


def _copies() -> tuple[Any, ...]:
    return release.released_copy(), release.THIS_COPY


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["solves", "n-1", "large"])
    parser.add_argument("--cases", nargs="+", default=CASES, help="PGLib cases for `solves`")
    parser.add_argument("--every", type=int, default=1, help="take every so many outages in `n-1`")
    given = parser.parse_args()
    jobs = {"solves": lambda: solves(given.cases), "n-1": lambda: n_1(given.every), "large": large}
    for part in given.parts:
        jobs[part]()
