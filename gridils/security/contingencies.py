"""The lists of outages to screen."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Mask
from gridils.errors import InputError, Problem, bad_input, listed, nearest
from gridils.grid.columns import Table
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.outage import Outage
from gridils.io.limits import MOST_PAIRED_OUTAGES, check_count
from gridils.io.tables import MOST_PROBLEMS
from gridils.security.cases import Cases
from gridils.security.change_table import read_change_table
from gridils.security.con.read import read_con
from gridils.security.contingency import Contingency
from gridils.security.left_out import LeftOut, ListFindings, left_out_table
from gridils.security.n_1 import add_note, branch_outages, unit_outages
from gridils.security.named_outages import mapped_outages, read_outages
from gridils.security.outage_probabilities import with_probabilities
from gridils.security.pairs import Pairs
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
    add_note(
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
        found = [] if kind == "gens" else branch_outages(grid, notes)
        found += [] if kind == "branches" else unit_outages(net, grid, notes)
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
    found = with_probabilities(net, grid, found) if inherit else found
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
        found = with_probabilities(net, cases.grid, found, any_circuit=False)
    remarks = tuple(cases.notes()), tuple(cases.warnings), tuple(cases.left_out)
    return ContingencyList(found, *remarks)


def single_outages(net: pandapowerNet, grid: Grid) -> list[Contingency]:
    """Those of `n-1`, without their probabilities."""
    return [*branch_outages(grid, []), *unit_outages(net, grid, [])]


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
    singles = with_probabilities(net, grid, single_outages(net, grid))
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
