"""`shed` and `curve` against pandapower and MATPOWER, with the largest unit out and 115 % load."""

import measure  # isort: skip

import math
import sys

import pandapower.networks as pn
import peers
from baseline import PGLIB, read_pglib
from solver import forget_structures, load_solvers, solve_seconds

import gridils

LOAD_SCALE = 1.15


def against_runopp() -> None:
    load_solvers()
    rows = []
    cases = {"pandapower case118": pn.case118(), "PGLib case118": read_pglib("case118_ieee")}
    for name, net in cases.items():
        rows += _runopp_rows(name, net)
    header = ["Case", "Job", "gridils (ms)", "runopp (ms)", "Ratio", "Target", "MW shed, each"]
    measure.print_table(header, rows)


def _runopp_rows(name: str, net: object) -> list[list[str]]:
    unit = peers.largest_unit(net)
    peer_net = peers.sheddable(net, LOAD_SCALE)
    peer_net.gen.loc[unit, "in_service"] = False

    def from_scratch() -> gridils.Result:
        forget_structures()
        return gridils.shed(net, trip=f"gen:{unit}", load_scale=LOAD_SCALE)

    def curve(points: int) -> gridils.Result:
        return gridils.curve(net, unit=f"gen:{unit}", points=points, load_scale=LOAD_SCALE)

    # In turns of about equal length, so that both meet the same load on the machine.
    peer_s = solve_s = math.inf
    for _ in range(5):
        seconds, peer_mw = measure.cpu_seconds(lambda: peers.runopp_shed_mw(peer_net))
        peer_s = min(peer_s, seconds)
        seconds, result = measure.cpu_seconds(from_scratch, 30)
        solve_s = min(solve_s, seconds)
    alone_s = solve_seconds(net, f"gen:{unit}", 10)
    (short_s, _), (long_s, _) = (measure.cpu_seconds(lambda n=n: curve(n), 3) for n in (11, 51))
    point_s = (long_s - short_s) / 40
    return [
        [
            name,
            job,
            f"{1e3 * ours_s:.1f}",
            f"{1e3 * peer_s:.0f}",
            f"{peer_s / ours_s:.1f}",
            f"{target}: {measure.verdict(peer_s / ours_s >= target)}",
            shed,
        ]
        for job, ours_s, target, shed in (
            ("the solve alone", alone_s, 30, ""),
            ("one solve, net to result", solve_s, 30, f"{result.shed_mw:.2f}, {abs(peer_mw):.2f}"),
            ("each further curve point", point_s, 20, ""),
        )
    ]


def shed_pglib(name: str) -> tuple[float, float, str, int]:
    load_solvers()
    net = read_pglib(name)
    unit = int(net.gen.max_p_mw.idxmax())
    seconds, result = measure.cpu_seconds(
        lambda: gridils.shed(net, trip=f"gen:{unit}", load_scale=LOAD_SCALE)
    )
    return seconds, result.shed_mw, result.status, unit


def against_matpower() -> None:
    rows = []
    for name, most_gb in (("case1354_pegase", 1), ("case2869_pegase", 1), ("case9241_pegase", 4)):
        (ours_s, shed_mw, status, unit), peak_gb = measure.with_peak_memory(shed_pglib, name)
        met, peer = status == "solved" and peak_gb < most_gb, ["not run", ""]
        if most_gb == 1:
            peer_s, peer_mw, solved = peers.matpower_shed(
                PGLIB / f"pglib_opf_{name}.m", unit, LOAD_SCALE
            )
            met &= ours_s <= peer_s
            ending = f"{peer_mw:.2f} MW" if solved else "does not converge"
            peer = [f"{peer_s:.1f} s, {ending}", f"{peer_s / ours_s:.1f}"]
        ours = f"{ours_s:.1f} s, {shed_mw:.2f} MW"
        rows.append([name, ours, *peer, f"{peak_gb:.2f}", measure.verdict(met)])
    measure.print_table(["Case", "gridils", "MATPOWER", "Ratio", "Peak (GB)", "Target"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("runopp", "matpower"):
        {"runopp": against_runopp, "matpower": against_matpower}[part]()
