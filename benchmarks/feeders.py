"""500 whole feeders on PGLib's case118 with its largest unit out, against shedding in any amounts.

The last two columns are the same search with HiGHS in place of our branch and bound.

python benchmarks/feeders.py [LOAD_SCALE ...]
"""

import sys
from unittest import mock

import measure

# isort: split
import numpy as np
import pandas as pd
import peers
from baseline import read_pglib
from pandapower import pandapowerNet

import gridils
from gridils.grid.outage_texts import parse_outage
from gridils.shedding.answer import Answer
from gridils.shedding.compile import compile_study
from gridils.shedding.solve import solve_case
from gridils.shedding.solver_choice import with_solver
from gridils.shedding.study import Settings
from gridils.solvers import small_binary

FEEDERS, SEEDS = 500, 5
HEADER = (
    *("Load", "Penalties", "MW shed", "Above the bound, %", "Left open, %"),
    *("Call, ms", "Times a continuous call", "Solve, ms", "Times a continuous solve"),
    *("With HiGHS: solve, ms", "Above the bound, %"),
)


def random_feeders(net: pandapowerNet, seed: int, priced: bool) -> pd.DataFrame:
    """Every load has one, and larger loads have more. They differ threefold in size."""
    rng, demand_mw = np.random.default_rng(seed), net.load["p_mw"]
    more = rng.choice(demand_mw.index, FEEDERS - len(demand_mw), p=demand_mw / demand_mw.sum())
    load, weight = np.r_[demand_mw.index, more], pd.Series(rng.uniform(0.5, 1.5, FEEDERS))
    mw = weight / weight.groupby(load).transform("sum") * demand_mw[load].to_numpy()
    penalty = rng.uniform(500, 3000, FEEDERS).round() if priced else np.nan
    return pd.DataFrame({"index": load, "mw": mw, "penalty_per_mwh": penalty})


def timed(
    net: pandapowerNet, scale: float, feeders: pd.DataFrame | None, repeats: int
) -> tuple[float, float, Answer]:
    """The CPU seconds from net to result, and of the solve alone."""
    trip = f"gen:{peers.largest_unit(net)}"
    # So many solves choose the bus-block solver, even where it is yet to be compiled.
    study = with_solver(compile_study(net, Settings(1000, scale), feeders), "auto", solves=1000)
    case = study.case(parse_outage(study.grid, [trip]))
    solve_s, answer = measure.cpu_seconds(lambda: solve_case(case), repeats)
    call_s, _ = measure.cpu_seconds(
        lambda: gridils.shed(net, trip=trip, penalty=1000, load_scale=scale, feeders=feeders),
        repeats,
    )
    return call_s, solve_s, answer


def spread(values: np.ndarray, digits: int = 0) -> str:
    return f"{np.median(values):,.{digits}f} ({values.max():,.{digits}f})"


def main(scales: list[float]) -> None:
    net, rows = read_pglib("case118_ieee"), []
    # Loading and compiling the kernels are not timed.
    timed(net, 1.2, random_feeders(net, 0, priced=True), 1)
    for scale in scales:
        plain_call_s, plain_solve_s, plain = timed(net, scale, None, 40)
        load = f"{100 * scale:g} %"
        times = f"{1e3 * plain_call_s:.0f}", "", f"{1e3 * plain_solve_s:.0f}", ""
        rows.append(
            [load, "Continuous", f"{plain.dispatch.shed_mw.sum():.0f}", "", "", *times, "", ""]
        )
        for priced in (True, False):
            tables = [random_feeders(net, seed, priced) for seed in range(SEEDS)]
            runs = [timed(net, scale, table, 5) for table in tables]
            with mock.patch.object(small_binary, "search_small", return_value=None):
                peer = [timed(net, scale, table, 2) for table in tables]
            peer_s, peer_over = np.array(
                [(s, a.cost_per_h / a.bound_per_h - 1) for _, s, a in peer]
            ).T
            call_s, solve_s, mw, cost, bound, doubt = np.array(
                [
                    (*seconds, a.dispatch.shed_mw.sum(), a.cost_per_h, a.bound_per_h, a.doubt_per_h)
                    for *seconds, a in runs
                ]
            ).T
            rows.append(
                [
                    *(load, "By feeder" if priced else "All equal", spread(mw)),
                    *(spread(100 * (cost / bound - 1), 2), spread(100 * doubt / cost, 2)),
                    *(spread(1e3 * call_s), spread(call_s / plain_call_s, 1)),
                    *(spread(1e3 * solve_s), spread(solve_s / plain_solve_s)),
                    *(spread(1e3 * peer_s), spread(100 * peer_over, 2)),
                ]
            )
    measure.print_table(HEADER, rows)


if __name__ == "__main__":
    main(list(map(float, sys.argv[1:])) or [1.2, 1.3])
