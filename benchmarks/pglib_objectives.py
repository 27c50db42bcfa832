"""With generation costs and shedding priced out, `shed` against PGLib-OPF's AC objectives.

python benchmarks/pglib_objectives.py [typical] [api] [sad]

Where a published objective is missed, Ipopt solves the case too.
"""

import measure  # isort: skip

import sys

from baseline import baseline_objectives, printed_error, read_pglib
from solver import load_solvers

import gridils
from gridils.shedding import solver_choice

SUFFIXES = {"typical": "", "api": "__api", "sad": "__sad"}


def main(conditions: str) -> None:
    rows = []
    for name, printed in baseline_objectives(3000, SUFFIXES[conditions]).items():
        net = read_pglib(name)
        seconds, result = measure.cpu_seconds(
            lambda n=net: gridils.shed(n, costs=True, penalty=1e6)
        )
        verdict = measure.verdict(
            result.shed_mw == 0 and printed_error(result.cost_per_h, printed) <= 0.5
        )
        if verdict != "met":
            ipopt = gridils.shed(net, costs=True, penalty=1e6, solver="ipopt")
            verdict += f": sheds {result.shed_mw:.3g} MW; Ipopt {ipopt.cost_per_h:.6e}"
        cost = f"{result.cost_per_h:.6e}"
        rows.append([name, f"{printed:.4e}", cost, f"{seconds:.2f}", result.solver, verdict])
    header = ["Case", "Published", "Computed", "CPU (s)", "Solver", "Printed digits"]
    measure.print_table(header, rows)
    met, fell_back = sum(row[5] == "met" for row in rows), sum(row[4] == "Ipopt" for row in rows)
    print(f"{conditions}: {met} of {len(rows)} met; {fell_back} fell back to Ipopt\n")


if __name__ == "__main__":
    # The smallest cases would go straight to Ipopt.
    solver_choice._WORTH_LOADING = 0
    load_solvers()
    for each in sys.argv[1:] or SUFFIXES:
        main(each)
