"""The lists of outages to screen."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import InputError, Problem, bad_input, listed, nearest
from gridils.grid.columns import Table
from gridils.grid.elements import Elements
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.outage import Outage
from gridils.io.limits import MOST_PAIRED_OUTAGES, check_count
from gridils.io.names import name_text
from gridils.io.tables import MOST_PROBLEMS
from gridils.security.cases import Cases
from gridils.security.change_table import read_change_table
from gridils.security.con.read import read_con
from gridils.security.contingency import Contingency
from gridils.security.left_out import LeftOut, ListFindings, left_out_table
from gridils.security.named_outages import mapped_outages, read_outages
from gridils.security.pairs import Pairs
from gridils.security.probabilities import element_probabilities
from gridils.sources import OutageSource

KINDS = ("n-1", "n-2", "branches", "gens")
#: A .sub file.
SubsystemSource: TypeAlias = str | os.PathLike[str] | None
_Findings = TypeVar("_Findings", bound=ListFindings)
_MOST_WARNED = 5


@dataclass(frozen=True)
class ContingencyList:
    """For `n-2` the contingencies are `Pairs`, which hold no single outage."""

    contingencies: Sequence[Contingency]
    #: Sentences for the user on what was left out, or counts in a special way.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    left_out: tuple[LeftOut, ...] = ()

    def reported_in(self, findings: _Findings) -> _Findings:
        """The findings with the list's warnings, and the cases that it left out."""
        warnings = [*map(str, self.left_out[:_MOST_WARNED])]
        if rest := self.left_out[_MOST_WARNED:]:
            names = listed(f"'{each.case}'" for each in rest)
            warnings.append(f"So were {names}. The table left_out gives each line and reason.")
        return replace(
            findings,
            warnings=tuple(dict.fromkeys([*warnings, *self.warnings, *findings.warnings])),
            left_out=left_out_table(self.left_out),
        )


def list_contingencies(
    net: pandapowerNet,
    grid: Grid,
    which: OutageSource,
    subsystems: SubsystemSource = None,
    inherit: bool = True,
) -> ContingencyList:
    """The outages of one of `KINDS`, of a file, or of a mapping from names to elements.

    With `inherit`, one that has no probability of its own may take that of its element.
    """
    is_kind = isinstance(which, str) and which.strip().lower() in KINDS
    if is_kind or not (off := _decommitted(net, grid)).any():
        return _listed(net, grid, which, subsystems, inherit)
    # One list serves every hour of a schedule, whichever units run.
    whole = replace(grid, units=replace(grid.units, in_service=grid.units.in_service | off))
    found = _listed(net, whole, which, subsystems, inherit)
    named = {row for each in found.contingencies for row in each.outage.units if off[row]}
    notes = list(found.notes)
    _note(
        notes,
        "Units that cannot trip, as they are off in this hour",
        map(grid.units.id, sorted(named)),
    )
    running = [replace(each, outage=of_running(each.outage, ~off)) for each in found.contingencies]
    return replace(found, contingencies=running, notes=tuple(notes))


def of_running(outage: Outage, running: Mask) -> Outage:
    """Without the trips of the other units."""
    return replace(outage, units=tuple(row for row in outage.units if running[row]))


def _decommitted(net: pandapowerNet, grid: Grid) -> Mask:
    units, off = grid.units, np.zeros(len(grid.units), dtype=bool)
    for name in UNIT_TABLES:
        off[units.table == name] = Table(net, name).flags("decommitted", False)
    return off & ~units.in_service


def _listed(
    net: pandapowerNet, grid: Grid, which: OutageSource, subsystems: SubsystemSource, inherit: bool
) -> ContingencyList:
    suffix = Path(which).suffix.lower() if isinstance(which, str | os.PathLike) else ""
    if isinstance(which, str | os.PathLike) and suffix in (".con", ".m"):
        path = Path(which)
        if suffix == ".m":
            return _of_cases(net, read_change_table(net, grid, path), path, inherit)
        return _of_cases(net, read_con(net, grid, path, subsystems), path, inherit)
    kind = which.strip().lower() if isinstance(which, str) else None
    notes: list[str] = []
    if kind in KINDS:
        found = [] if kind == "gens" else _branch_outages(grid, notes)
        found += [] if kind == "branches" else _unit_outages(net, grid, notes)
    elif is_n_1_1(which):
        fault = "only screen takes n-1-1"
        raise bad_input("contingencies", fault, "Use n-2 for pairs that trip together")
    elif isinstance(which, Mapping):
        found = mapped_outages(grid, which)
    elif isinstance(which, str) and not Path(which).suffix and not Path(which).exists():
        fault = f"'{which}' is neither a kind of list nor a file"
        raise bad_input("contingencies", fault, nearest(which.lower(), KINDS))
    else:
        found = read_outages(grid, which)
    if kind == "n-2":
        mend = "List the pairs of interest in a file"
        check_count(len(found), MOST_PAIRED_OUTAGES, "outages to pair", grid.name, mend)
    found = _with_probabilities(net, grid, found) if inherit else found
    contingencies = Pairs(grid, found) if kind == "n-2" else found
    if not len(contingencies):
        raise bad_input("contingencies", "the list holds no outage", "Choose or give another list")
    return ContingencyList(contingencies, tuple(notes))


def _of_cases(net: pandapowerNet, cases: Cases, path: Path, inherit: bool) -> ContingencyList:
    if not cases.found:
        why = " ".join([*cases.warnings, *cases.notes(), "Check that it belongs to this net"])
        raise InputError(
            Problem(str(path), "it holds no case that can be run", why),
            *(Problem(*each[1:]) for each in cases.left_out[:MOST_PROBLEMS]),
        )
    found = cases.found
    if inherit:
        found = _with_probabilities(net, cases.grid, found, any_circuit=False)
    remarks = tuple(cases.notes()), tuple(cases.warnings), tuple(cases.left_out)
    return ContingencyList(found, *remarks)


def single_outages(net: pandapowerNet, grid: Grid) -> list[Contingency]:
    """Those of `n-1`, without their probabilities."""
    return [*_branch_outages(grid, []), *_unit_outages(net, grid, [])]


def covered_probability(
    net: pandapowerNet, grid: Grid, contingencies: Sequence[Contingency]
) -> float:
    """That nothing is out, or else just one entry of the list; NaN if none has a probability.

    An entry that is not one element at that element's own probability is a further way to fail.
    """
    listed_ones = contingencies.singles if isinstance(contingencies, Pairs) else contingencies
    given = [each for each in listed_ones if not math.isnan(each.probability)]
    if not given:
        return math.nan
    singles = _with_probabilities(net, grid, single_outages(net, grid))
    own = {each.outage: each.probability for each in singles if each.probability > 0}
    entries = {
        each.outage if own.get(each.outage) == each.probability else each.id: each.probability
        for each in given
    }
    # What is always out is part of every state.
    down, in_list = (np.array([p for p in x.values() if p < 1]) for x in (own | entries, entries))
    odds = in_list / (1 - in_list)
    beyond = odds.sum()
    if isinstance(contingencies, Pairs):
        beyond = (beyond**2 - odds @ odds) / 2
    return float(np.prod(1 - down) * (1 + beyond))


def is_n_1_1(which: OutageSource) -> bool:
    return isinstance(which, str) and which.strip().lower() == "n-1-1"


def _rows_by_id(elements: Elements, chosen: Mask) -> dict[str, tuple[int, ...]]:
    found: dict[str, tuple[int, ...]] = {}
    for row in np.flatnonzero(chosen).tolist():
        found[elements.id(row)] = (*found.get(elements.id(row), ()), row)
    return found


def _note(notes: list[str], text: str, ids: Iterable[str]) -> None:
    if names := list(ids):
        notes.append(f"{text}: {listed(names)}.")


def _branch_outages(grid: Grid, notes: list[str]) -> list[Contingency]:
    branches, units = grid.branches, grid.units
    real, link = branches.table != "xward", units.table == "dcline"
    lines = _rows_by_id(branches, real & branches.in_service)
    links = _rows_by_id(units, link & units.in_service)
    every = _rows_by_id(branches, real) | _rows_by_id(units, link)
    off = [name for name in every if name not in lines and name not in links]
    _note(notes, "Branches left out, as they are out of service", off)
    parallel = _rows_by_id(branches, branches.in_service & (branches.circuits > 1))
    _note(notes, "One circuit trips at a time, and one outage stands for any of them", parallel)
    whole: dict[str, tuple[int, ...]] = {}
    for name, rows in lines.items():
        line = f"line:{group}" if (group := branches.group[rows[0]]) else name
        if group and branches.with_id(line):
            fault = f"its outage_group, {group}, is the index of a line"
            raise bad_input(name, fault, "Give the group a name with a letter in it")
        whole[line] = whole.get(line, ()) + rows
    _note(notes, "Lines whose sections trip together", (n for n in whole if n not in lines))
    return [
        *(Contingency(name, Outage(branches=rows)) for name, rows in whole.items()),
        *(Contingency(name, Outage(units=rows)) for name, rows in links.items()),
    ]


def _unit_outages(net: pandapowerNet, grid: Grid, notes: list[str]) -> list[Contingency]:
    units = grid.units
    chosen = np.isin(units.table, UNIT_TABLES)
    negative_load = np.zeros(len(units), dtype=bool)
    negative_load[units.table == "sgen"] = _negative_loads(Table(net, "sgen"))
    for why, left_out in (
        ("they are out of service", ~units.in_service),
        ("they are fixed at no output", ~units.is_source & (units.p_mw == 0) & (units.q_mvar == 0)),
        ("they stand for negative loads (give one a name to have it trip)", negative_load),
    ):
        _note(notes, f"Units left out, as {why}", _rows_by_id(units, chosen & left_out))
        chosen &= ~left_out
    return [
        Contingency(name, Outage(units=rows)) for name, rows in _rows_by_id(units, chosen).items()
    ]


def _negative_loads(sgens: Table) -> Mask:
    """Fixed, bare and of type 'negative load', or '' as pandapower's MATPOWER converter writes."""
    if "type" not in sgens:
        return np.zeros(len(sgens), dtype=bool)
    blank = sgens.frame["type"].isin(["negative load", ""]).to_numpy(dtype=bool, copy=True)
    blank &= ~sgens.flags("controllable", False)
    for column in ("name", "max_p_mw", "outage_probability", "outage_rate_per_year"):
        if column in sgens:
            blank &= np.array([not name_text(cell) for cell in sgens.frame[column]], dtype=bool)
    return blank


def _is_one_line(grid: Grid, outage: Outage) -> bool:
    branches = grid.branches
    group = branches.group[outage.branches[0]] if outage.branches else ""
    live = {row for row in branches.groups.exact.get(group, ()) if branches.in_service[row]}
    return bool(live) and set(outage.branches) == live and outage == Outage(outage.branches)


def _with_probabilities(
    net: pandapowerNet, grid: Grid, contingencies: list[Contingency], any_circuit: bool = True
) -> list[Contingency]:
    """An outage of one element takes that element's probability, unless it has its own.

    Elements that are named together usually fail together, so their product would mislead.
    A line of several sections is out when any of them is. With `any_circuit`, the outage of one of
    a row's parallel circuits stands for that of each.
    """
    tables: dict[str, dict[str, float]] = {}
    found = []
    for contingency in contingencies:
        outage, probability = contingency.outage, contingency.probability
        ids = {
            *map(grid.branches.id, outage.branches),
            *map(grid.units.id, outage.units),
            *map(grid.shunts.id, outage.shunts),
        }
        once = outage.is_plain and len(set(outage.branches)) == len(outage.branches)
        if math.isnan(probability) and once and (len(ids) == 1 or _is_one_line(grid, outage)):
            probability = 0.0
            for name in sorted(ids):
                table = name.partition(":")[0]
                if table not in tables:
                    tables[table] = element_probabilities(net, table)
                rows = grid.branches.with_id(name)
                circuits = int(grid.branches.circuits[rows[0]]) if rows and any_circuit else 1
                own = float(np.minimum(tables[table][name] * circuits, 1))
                probability += own * (1 - probability)
        found.append(replace(contingency, probability=probability))
    return found
