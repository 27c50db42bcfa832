"""What can fail: units, branches, shunts and common-mode events, each either up or down.

Identical units at one bus, and the circuits of one branch, are the *members* of one component. A
state is a sorted tuple that names a component once for each of its members that is down.
"""

import math
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import bad_input, listed
from gridils.grid.columns import Table
from gridils.grid.model import UNIT_TABLES, Grid
from gridils.grid.outage import Outage
from gridils.reliability.year import Year
from gridils.security.contingencies import (
    KINDS,
    ContingencyList,
    SubsystemSource,
    is_n_1_1,
    list_contingencies,
    single_outages,
)
from gridils.security.contingency import Contingency
from gridils.security.probabilities import HOURS_PER_YEAR, repairs_per_year, unavailabilities
from gridils.shedding.study import SheddingStudy
from gridils.sources import OutageSource

OutageState = tuple[int, ...]
_NAMES_AND_SET_POINTS = ("table", "index", "p_mw", "q_mvar", "is_slack", "va_rad", "slack_weight")


@dataclass(frozen=True)
class Component:
    #: `unit`, `branch`, `shunt` or `event`.
    kind: str
    members: tuple[Contingency, ...]
    #: That one member is down.
    probability: float
    #: Of a member that is down; NaN if not known.
    repairs_per_year: float
    #: What a member takes from the generation-only model.
    capacity_mw: float = 0.0


@dataclass(frozen=True)
class Components:
    grid: Grid
    each: tuple[Component, ...]
    #: What is out in every state.
    trip: Outage
    #: The elements that are taken never to fail, for want of data.
    without_data: tuple[str, ...]
    #: The list of common-mode events, with what it has to report.
    events: ContingencyList

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def count(self) -> Ints:
        return np.array([len(each.members) for each in self.each], dtype=np.int64)

    @cached_property
    def probability(self) -> Floats:
        return np.array([each.probability for each in self.each])

    @cached_property
    def capacity_mw(self) -> Floats:
        return np.array([each.capacity_mw for each in self.each])

    @cached_property
    def of_member(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.count)

    @cached_property
    def rates_per_year(self) -> tuple[Floats, Floats]:
        """Of failure and of repair. Zero where they are not known."""
        repairs = np.nan_to_num([each.repairs_per_year for each in self.each])
        return repairs * self.probability / (1 - self.probability), repairs

    @cached_property
    def _failures_per_year(self) -> float:
        return float(self.rates_per_year[0] @ self.count)

    def net_repairs_per_year(self, state: OutageState) -> float:
        """The rate at which the state is left by a repair, less that by a failure.

        Summed over the states that lose load, the moves among them cancel and the exits remain.
        """
        failures, repairs = self.rates_per_year
        return float(sum(failures[at] + repairs[at] for at in state) - self._failures_per_year)

    def members(self, state: OutageState) -> list[Contingency]:
        return [one for at, down in Counter(state).items() for one in self.each[at].members[:down]]

    def outage(self, state: OutageState) -> Outage:
        return _together(self.grid, [self.trip, *(one.outage for one in self.members(state))])


def _together(grid: Grid, outages: list[Outage]) -> Outage:
    """What two of them take out is out once."""
    whole, circuits = sum(outages, Outage()), grid.branches.circuits
    lost = sorted(Counter(whole.branches).items())
    return Outage(
        branches=tuple(row for row, count in lost for _ in range(min(count, circuits[row]))),
        units=tuple(sorted(set(whole.units))),
        shunts=tuple(sorted(set(whole.shunts))),
        buses=tuple(sorted(set(whole.buses))),
        events=tuple(dict.fromkeys(whole.events)),
    )


def compile_components(
    net: pandapowerNet,
    year: Year,
    trip: Outage,
    events: OutageSource | None = None,
    subsystems: SubsystemSource = None,
) -> Components:
    study = year.widest
    grid, listing = study.grid, _common_mode(net, year.study.grid, events, subsystems)
    found = [
        Component("event", (each,), each.probability, repairs)
        for each in listing.contingencies
        for repairs in [HOURS_PER_YEAR / each.repair_time_h if each.repair_time_h > 0 else math.nan]
    ]
    named = sum((each.outage for each in listing.contingencies), trip)
    # An event may tell units apart by other means than tripping them.
    apart = {*named.units, *year.hourly_units.tolist()}
    apart |= set(range(len(grid.units))) if named.events else set()
    data, without_data = _OutageData(net), []
    alike: dict[object, int] = {}
    shunts = [
        Contingency(grid.shunts.id(row), Outage(shunts=(row,)))
        for row in np.flatnonzero(grid.shunts.in_service).tolist()
    ]
    for single in (*single_outages(net, grid), *shunts):
        outage = single.outage
        if not (count := _members_left(grid, outage, trip)):
            continue
        probability, repairs, blank = data.of(grid, outage)
        without_data += [] if outage.shunts else blank
        is_unit = len(outage.units) == 1 and grid.units.table[outage.units[0]] in UNIT_TABLES
        kind = "unit" if is_unit else "shunt" if outage.shunts else "branch"
        component = Component(kind, (single,) * count, probability, repairs)
        if is_unit and (row := outage.units[0]) not in year.hourly_units:
            component = replace(component, capacity_mw=max(float(study.max_p_mw[row]), 0.0))
            key = row if row in apart else (*_unit_key(study, row), probability, repr(repairs))
            if (at := alike.setdefault(key, len(found))) < len(found):
                found[at] = replace(found[at], members=(*found[at].members, single))
                continue
        found.append(component)
    always = [one.outage for each in found if each.probability >= 1 for one in each.members]
    return Components(
        grid=grid,
        each=tuple(each for each in found if 0 < each.probability < 1),
        trip=_together(grid, [trip, *always]),
        without_data=tuple(without_data),
        events=listing,
    )


def _members_left(grid: Grid, outage: Outage, trip: Outage) -> int:
    if outage.branches:
        circuits = grid.branches.circuits
        return max(int(circuits[row]) - trip.branches.count(row) for row in outage.branches)
    return int(not ({*outage.units} & {*trip.units} or {*outage.shunts} & {*trip.shunts}))


def _unit_key(study: SheddingStudy, row: int) -> tuple[object, ...]:
    """Equal for units that no optimal shedding can tell apart."""
    units = study.grid.units
    if row in units.curves or study.settings.costs:
        return (row,)
    columns = [getattr(units, f.name) for f in fields(units) if f.name not in _NAMES_AND_SET_POINTS]
    columns += [study.min_p_mw, study.max_p_mw]
    return tuple(repr(column[row]) for column in columns if isinstance(column, np.ndarray))


class _OutageData:
    """The outage data of the net's tables, each read when it is first needed."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net, self._read = net, set[str]()
        self._by_id: dict[str, tuple[float, float]] = {}

    def of(self, grid: Grid, outage: Outage) -> tuple[float, float, list[str]]:
        """The probability and repair rate of its elements in series, and those with no data."""
        ids = [*map(grid.branches.id, outage.branches), *map(grid.units.id, outage.units)]
        ids = list(dict.fromkeys([*ids, *map(grid.shunts.id, outage.shunts)]))
        for name in {each.partition(":")[0] for each in ids} - self._read:
            table = Table(self._net, name)
            rows = zip(unavailabilities(table), repairs_per_year(table), strict=True)
            self._by_id |= zip((f"{name}:{at}" for at in table.frame.index), rows, strict=True)
            self._read.add(name)
        blank = [each for each in ids if math.isnan(self._by_id[each][0])]
        failing = [self._by_id[each] for each in ids if self._by_id[each][0] > 0]
        if len(failing) < 2 or max(failing)[0] == 1:
            return *max(failing, default=(0.0, 0.0)), blank
        up = math.prod(1 - probability for probability, _ in failing)
        failures = sum(repairs * p / (1 - p) for p, repairs in failing)
        return 1 - up, failures * up / (1 - up), blank


def _common_mode(
    net: pandapowerNet, grid: Grid, source: OutageSource | None, subsystems: SubsystemSource
) -> ContingencyList:
    if source is None:
        return ContingencyList([])
    mend = "List each in a table, with its probability, or its rate_per_year and repair_time_h"
    if is_n_1_1(source) or (isinstance(source, str) and source.strip().lower() in KINDS):
        fault = "every combination of elements is covered, so it takes only common-mode events"
        raise bad_input("--contingencies", fault, mend)
    listing = list_contingencies(net, grid, source, subsystems, inherit=False)
    if blank := [each.id for each in listing.contingencies if math.isnan(each.probability)]:
        raise bad_input(f"--contingencies, {listed(blank, 4)}", "it has no probability", mend)
    return listing
