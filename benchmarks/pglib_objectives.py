"""With generation costs and shedding priced out, `shed` against PGLib-OPF's AC objectives."""

import measure  # isort: skip

from baseline import baseline_objectives, printed_error, read_pglib

import gridils


def main() -> None:
    rows = []
    for name, printed in baseline_objectives(3000).items():
        net = read_pglib(name)
        seconds, result = measure.cpu_seconds(
            lambda n=net: gridils.shed(n, costs=True, penalty=1e6)
        )
        met = result.shed_mw == 0 and printed_error(result.cost_per_h, printed) <= 0.5
        rows.append(
            [
                name,
                f"{printed:.4e}",
                f"{result.cost_per_h:.6e}",
                f"{seconds:.1f}",
                measure.verdict(met),
            ]
        )
    measure.print_table(["Case", "Published", "Computed", "CPU (s)", "Printed digits"], rows)
    print(f"{sum(row[-1] == 'met' for row in rows)} of {len(rows)} met")


if __name__ == "__main__":
    main()
