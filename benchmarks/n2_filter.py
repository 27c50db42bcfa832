"""Measures the N-2 filter against an AC power flow of every pair of branches and units.

A miss is a pair that is not secure but was filtered out. Pairs with a member that is insecure by
itself are always kept, so the others are counted apart.
"""

import measure  # isort: skip

from collections.abc import Sequence

import pandapower as pp
import pandapower.networks as pn
from baseline import read_pglib

from gridils.grid.compile import compile_grid
from gridils.screening.pair_filter import filter_pairs
from gridils.screening.screener import Screener, prepare_screener
from gridils.security.contingencies import list_contingencies
from gridils.security.contingency import Contingency
from gridils.security.pairs import Pairs


def pglib(name: str) -> pp.pandapowerNet:
    """Its set-points are only mid-range, so the units are scaled to meet the load."""
    net = read_pglib(name)
    net.gen["p_mw"] = net.gen.max_p_mw * net.load.p_mw.sum() / net.gen.max_p_mw.sum()
    return net


def filtered(label: str, net: pp.pandapowerNet) -> list[object]:
    grid = compile_grid(net)
    screener, pairs = prepare_screener(grid), list_contingencies(net, grid, "n-2").contingencies
    assert isinstance(screener, Screener)
    assert isinstance(pairs, Pairs)

    def insecure_of(outages: Sequence[Contingency]) -> set[str]:
        return {outage.id for outage in outages if screener.screen(outage).status != "secure"}

    filter_pairs(screener, Pairs(grid, pairs.singles[:20]))
    filter_s, kept = measure.cpu_seconds(lambda: filter_pairs(screener, pairs))
    all_s, insecure = measure.cpu_seconds(lambda: insecure_of(pairs))
    missed, alone = len(insecure - {pair.id for pair in kept}), insecure_of(pairs.singles)
    subtle = sum(not alone & set(name.split("+")) for name in insecure)
    counts = len(pairs), kept.filtered_out, len(insecure), subtle, missed
    return [label, *(f"{count:,}" for count in counts), f"{filter_s:.2f}", f"{all_s:.1f}"]


def main() -> None:
    rows = [filtered(f"pandapower {name}", getattr(pn, name)()) for name in ("case39", "case118")]
    rows += [filtered(f"PGLib {name}", pglib(name)) for name in ("case39_epri", "case118_ieee")]
    header = ["Case", "Pairs", "Filtered out", "Insecure", "With both secure alone", "Missed"]
    measure.print_table([*header, "Filter, s", "All pairs, s"], rows)


if __name__ == "__main__":
    main()
