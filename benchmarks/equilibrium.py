"""Speed and memory of the market equilibria. Run: python benchmarks/equilibrium.py"""

import tomllib
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from measure import cpu_seconds, print_table, verdict, with_peak_memory

# isort: split
import numpy as np

import gridils
from gridils.equilibrium.accounts import consumer_cost_per_h
from gridils.equilibrium.case import EquilibriumCase, read_case
from gridils.equilibrium.formulation import Formulation
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.rolling import Rolls, read_rolling, stock_after
from gridils.io.network import builtin_folder
from gridils.solvers import convex

IRELAND = builtin_folder() / "ireland"


def one_by_one(merged: bool) -> tuple[float, float]:
    """Every roll of every path in turn, with no proof: the expected cost, and the solver's time."""
    case, rolling = read_rolling(read_case(IRELAND / "rolling" / "case.toml"))
    rolls, cost, solver_s = Rolls(case, Policy("base"), rolling), 0.0, 0.0
    scenarios = rolling.capped(rolling.horizon_h if merged else len(rolling.probability))
    for outage_h, probability in enumerate(rolling.probability, 1):
        stock = rolls.first_stock
        for roll in range(rolling.roll_count):
            if roll < outage_h:
                periods = rolls.uncertain(roll, stock, *scenarios)
            else:
                periods = rolls.certain(roll, stock[None], np.array([0]))
            formulation = Formulation(rolls.market, periods)
            seconds, solution = cpu_seconds(partial(convex.solve_piqp, formulation.program))
            solver_s += seconds
            first = periods.take(slice(1)), formulation.read(solution)[0].take(slice(1))
            cost += probability * consumer_cost_per_h(rolls.market, *first)[0]
            stock = stock_after(*first, rolls.market.consumers.storage_mwh)[0]
    return cost, solver_s


def rolling_speed() -> None:
    rows = []
    for label, merged in (("48 scenarios, as the paper has", False), ("merged to 24", True)):
        own_s, result = cpu_seconds(lambda: gridils.equilibrium("rolling"), repeats=3)
        peer_s, (cost, solver_s) = cpu_seconds(lambda merged=merged: one_by_one(merged))
        ratio, error = peer_s / own_s, abs(cost / result.consumer_cost - 1)
        times = (f"{seconds:.2f}" for seconds in (peer_s, solver_s, own_s))
        rows.append([label, *times, f"{ratio:.1f}", verdict(ratio >= 20), f"{error:.0e}"])
    header = ["2304 rolls one by one", "CPU s", "of it in PIQP", "gridils, CPU s", "ratio"]
    print_table([*header, "target 20", "cost differs by"], rows)


def long_term(years: int, method: str, full_year: bool) -> dict[str, float]:
    """Run in a process of its own, since it puts clocks on the package's functions."""
    spent: Counter[str] = Counter()

    def clock(owner: object, name: str, account: str) -> None:
        work: Callable[..., Any] = getattr(owner, name)

        def timed(*arguments: object) -> object:
            seconds, answer = cpu_seconds(lambda: work(*arguments))
            spent[account] += seconds
            return answer

        setattr(owner, name, timed)

    clock(EquilibriumCase, "periods", "stating")
    clock(Formulation, "__init__", "stating")
    clock(convex, "magnified", "stating")
    clock(convex, "_solve", "wrapper and solver")
    clock(convex, "_run_piqp", "solver")
    clock(convex, "_run_clarabel", "solver")
    folder = IRELAND / "long-term"
    case = tomllib.loads((folder / "case.toml").read_text())
    case |= {name: folder / case[name] for name in ("plants", "consumers", "hourly")}
    if years != case["weather"]["synthetic_years"]:
        case["weather"] = {"synthetic_years": years}
    solve = gridils.equilibrium
    total_s, result = cpu_seconds(
        lambda: solve("long-term", case, method=method, full_year=full_year, jobs=1)
    )
    if result.status != "solved":
        raise RuntimeError(result.reason)
    return {
        "total_s": total_s,
        "building_s": spent["stating"] + spent["wrapper and solver"] - spent["solver"],
        "solver_s": spent["solver"],
        "residual": result.residuals["residual"].max(),
        "built_mw": result.built_mw,
        "cost": result.consumer_cost,
    }


def long_term_speed() -> None:
    rows = []
    for run in (
        (6, "whole", False),
        (6, "whole", True),
        (6, "benders", False),
        (60, "whole", False),
    ):
        found, peak_gb = with_peak_memory(long_term, *run)
        building, solver = (found[part] / found["total_s"] for part in ("building_s", "solver_s"))
        rows.append(
            [
                *(run[0], run[1], "and the year" if run[2] else "576 h", f"{found['total_s']:.1f}"),
                *(f"{building:.0%}", f"{solver:.0%}", f"{peak_gb:.2f}"),
                verdict(building < 0.2 and peak_gb < 2),
                *(
                    f"{found['residual']:.0e}",
                    f"{found['built_mw']:.2f}",
                    f"{found['cost'] / 1e6:.3f}",
                ),
            ]
        )
    header = ["scenarios", "method", "hours", "CPU s", "building", "solver", "peak GB"]
    print_table([*header, "20 % and 2 GB", "residual", "built MW", "consumer cost, M"], rows)


if __name__ == "__main__":
    rolling_speed()
    long_term_speed()
