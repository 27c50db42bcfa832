"""Whether reading stays linear: the time and memory of ten times the buses, rows or outages.

python benchmarks/reading_growth.py [BUSES] [WORD ...]

The words choose inputs by their names. The grid is made up, so that it grows by exactly ten.
pypowsybl writes the CGMES model.
"""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

from measure import cpu_seconds, print_table, verdict

# isort: split
import pandapower as pp
import pandas as pd

import gridils
from gridils.grid.compile import compile_grid
from gridils.io.profiles import read_profiles
from gridils.io.study_columns import with_study_tables
from gridils.security.contingencies import list_contingencies

MOST_GROWTH = 13
Reader = Callable[[], object]


def ladder(count: int) -> tuple[range, range, list[tuple[int, int]], list[tuple[int, int]]]:
    """The buses, each with a load; those with a unit; the lines; and the transformers."""
    buses = range(1, count + 1)
    rungs = [(bus, bus + 3) for bus in buses[:-3:5]]
    return buses, buses[::10], [(bus, bus + 1) for bus in buses[:-1]], rungs


def raw_text(count: int) -> str:
    """Its transformers and shunts regulate."""
    buses, plants, lines, transformers = ladder(count)
    kinds = dict.fromkeys(plants, 2) | {1: 3}
    sections = [
        [f"{bus},'BUS {bus}',230,{kinds.get(bus, 1)},{bus // 50 + 1},1,1,1.01,0" for bus in buses],
        [f"{bus},'1',1,1,1,10,2" for bus in buses],
        [],
        [f"{bus},'1',100,0,80,-40,1.02,0,250,0,0.3,0,0,1,1,100,200,10" for bus in plants],
        [f"{start},{end},'1',0.001,0.01,0.002,120,130,140,0,0,0,0,1" for start, end in lines],
        [
            f"{start},{end},0,'1',1,1,1,0,0,2,'T {start}',1\n0.001,0.05,100\n"
            f"1,0,0,100,110,120,1,{end},1.1,0.9,1.04,0.98,33,0\n1,0"
            for start, end in transformers
        ],
        *[[]] * 10,
        [f"{bus},1,0,1,1.05,0.95,0,100,'',0,2,10" for bus in buses[4::20]],
        [],
        [],
    ]
    records = [line for section in sections for line in (*section, "0")]
    return "\n".join(["0,100,33,0,0,50", "", "", *records, "Q", ""])


def matpower_text(count: int) -> str:
    buses, plants, lines, transformers = ladder(count)
    kinds = dict.fromkeys(plants, 2) | {1: 3}
    tables = {
        "bus": [f"{bus} {kinds.get(bus, 1)} 10 2 0 0 1 1.01 0 230 1 1.1 0.9" for bus in buses],
        "gen": [f"{bus} 100 0 80 -40 1.02 100 1 200 10" for bus in plants],
        "branch": [
            f"{start} {end} 0.001 0.01 0.002 120 130 140 {ratio} 0 1 -30 30"
            for ends, ratio in ((lines, 0), (transformers, 1.02))
            for start, end in ends
        ],
        "gencost": ["2 0 0 3 0.01 20 0"] * len(plants),
    }
    parts = [f"mpc.{name} = [\n" + ";\n".join(rows) + ";\n];" for name, rows in tables.items()]
    return "\n".join(["function mpc = ladder", "mpc.version = '2';", "mpc.baseMVA = 100;", *parts])


def ucte_text(count: int) -> str:
    buses, plants, lines, transformers = ladder(count)
    unit = " 400.0    10.0     2.0  -100.0     0.0   -10.0  -200.0    40.0   -80.0"
    kinds = dict.fromkeys(plants, f"2 {unit}") | {1: f"3 {unit}"}
    load = "0           10.0     2.0     0.0     0.0"
    pairs = [f"F{start:05}11 F{end:05}11 1" for start, end in transformers]
    return "\n".join(
        [
            "##N",
            *(f"F{bus:05}11              0 {kinds.get(bus, load)}" for bus in buses),
            "##L",
            *(f"F{i:05}11 F{j:05}11 1 0  1.000  10.00    30.00   2000" for i, j in lines),
            "##T",
            *(f"{pair} 0 400.0 400.0   900  0.200  15.00     0.00   0.00   1300" for pair in pairs),
            "##R",
            *(f"{pair}  1.25  9   3 399.0" for pair in pairs),
        ]
    )


def as_cgmes(raw: Path) -> Path:
    import pypowsybl

    path = raw.with_suffix(".zip")
    if not path.exists():
        path.write_bytes(pypowsybl.network.load(raw).save_to_binary_buffer("CGMES").getvalue())
    return path


def readers(count: int, folder: Path) -> dict[str, Reader]:
    def written(name: str, lines: Iterable[str]) -> Path:
        path = folder / f"{count}-{name}"
        path.write_text("\n".join([*lines, ""]))
        return path

    def outages(name: str, lines: Iterable[str]) -> Reader:
        path = written(name, lines)
        return lambda: list_contingencies(net, grid, path)

    buses, _, lines, _ = ladder(count)
    raw, case = written("net.raw", [raw_text(count)]), written("net.m", [matpower_text(count)])
    net = gridils.read_network(raw)
    grid, saved = compile_grid(net), folder / f"{count}-net.json"
    pp.to_json(net, str(saved))
    loads = written("loads.csv", ["bus,penalty_per_mwh", *(f"{bus},{bus}" for bus in buses)])
    pd.read_csv(loads).to_excel(book := loads.with_suffix(".xlsx"), index=False)
    ratings = written(
        "branches.csv", ["from_bus,to_bus,rating_mva", *(f"{i},{j},90" for i, j in lines)]
    )
    header = ",".join(["hour", *(f"load:{index}" for index in net.load.index)])
    profiles = written("profiles.csv", [header, *(f"{hour}" + ",9" * count for hour in (1, 2))])
    ucte = written("net.uct", [ucte_text(count)])
    cases = (f"CONTINGENCY L{i}\nOPEN LINE FROM BUS {i} TO BUS {j} CKT 1\nEND" for i, j in lines)
    return {
        "PSS/E RAW": lambda: gridils.read_network(raw),
        "MATPOWER `.m`": lambda: gridils.read_network(case),
        "UCTE": lambda: gridils.read_network(ucte),
        "CGMES": lambda: gridils.read_network(as_cgmes(raw)),
        "pandapower JSON": lambda: gridils.read_network(saved),
        "Loads by bus, CSV": lambda: with_study_tables(net, loads=loads),
        "Loads by bus, Excel": lambda: with_study_tables(net, loads=book),
        "Branches by their ends, CSV": lambda: with_study_tables(net, branches=ratings),
        "Profiles, a column for each load": lambda: read_profiles(net, profiles, 2),
        "Outages by index": outages(
            "index.csv", ["element", *(f"line:{index}" for index in net.line.index)]
        ),
        "Outages by their ends": outages(
            "ends.csv", ["element", *(f"branch@{i}-{j}" for i, j in lines)]
        ),
        "One outage of every line": outages(
            "one.csv", ["name,element", *(f"all,line:{index}" for index in net.line.index)]
        ),
        "Outages in a `.con` file": outages("list.con", [*cases, "END"]),
        "`n-1`": lambda: list_contingencies(net, grid, "n-1"),
    }


def peak_mb(work: Reader) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(count: int, words: list[str], folder: Path) -> None:
    small, large, rows = readers(count, folder), readers(10 * count, folder), []
    for name in small:
        if words and not any(word.lower() in name.lower() for word in words):
            continue
        pair = small[name], large[name]
        seconds, mb = [cpu_seconds(read, repeats=3)[0] for read in pair], list(map(peak_mb, pair))
        growth = seconds[1] / seconds[0], mb[1] / mb[0]
        cells = [f"{s:.2f} s, {m:.1f} MB" for s, m in zip(seconds, mb, strict=True)]
        rows.append(
            [name, *cells, *(f"{g:.1f}" for g in growth), verdict(max(growth) <= MOST_GROWTH)]
        )
    sizes = [f"{size:,} buses" for size in (count, 10 * count)]
    print_table(["Input", *sizes, "Times the time", "Times the memory", "Target"], rows)


if __name__ == "__main__":
    given = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        main(int(given.pop(0)) if given and given[0].isdigit() else 3000, given, Path(scratch))
