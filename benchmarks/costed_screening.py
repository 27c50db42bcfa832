"""A costed N-1 of PGLib case118 against a `runopp` loop, and two workers against one."""

import measure  # isort: skip

import time

import numpy as np
import peers
from baseline import read_pglib

import gridils


def against_runopp() -> list[str]:
    net = read_pglib("case118_ieee")
    ours_s, result = measure.cpu_seconds(lambda: gridils.screen(net, jobs=1), 2)
    peer_net = peers.sheddable(net, 1.0)
    peers.runopp_shed_mw(peer_net)
    peer_s, failures = 0.0, 0
    for element in result.contingencies.id:
        table, index = element.split(":")
        peer_net[table].loc[int(index), "in_service"] = False
        seconds, shed_mw = measure.cpu_seconds(lambda: peers.runopp_shed_mw(peer_net))
        peer_net[table].loc[int(index), "in_service"] = True
        peer_s, failures = peer_s + seconds, failures + np.isnan(shed_mw)
    costed = (result.contingencies.shed_status == "solved").sum()
    return [
        f"{len(result.contingencies)} outages of PGLib case118, CPU time",
        f"{ours_s:.1f} s, {costed} optimised",
        f"runopp: {peer_s:.0f} s, {failures} failed",
        f"{peer_s / ours_s:.1f}",
        f"20: {measure.verdict(peer_s / ours_s >= 20)}",
    ]


def two_workers() -> list[str]:
    """Elapsed time, starting the workers included, so it needs two idle cores."""
    net, elapsed_s = read_pglib("case500_goc"), {}
    for jobs in (1, 2):
        started = time.perf_counter()
        result = gridils.screen(net, load_scale=1.1, jobs=jobs)
        elapsed_s[jobs] = time.perf_counter() - started
    ratio = elapsed_s[1] / elapsed_s[2]
    return [
        f"{len(result.contingencies)} outages of PGLib case500 at 110 % load, elapsed",
        f"two workers: {elapsed_s[2]:.0f} s",
        f"one: {elapsed_s[1]:.0f} s",
        f"{ratio:.2f}",
        f"1.7: {measure.verdict(ratio >= 1.7)}",
    ]


if __name__ == "__main__":
    header = ["Costed N-1", "gridils", "Against", "Ratio", "Target"]
    measure.print_table(header, [against_runopp(), two_workers()])
