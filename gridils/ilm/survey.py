"""Every state under one set of actions: what is broken there, and how full each branch is."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridils.arrays import Floats, Ints
from gridils.ilm.limit import OperatingPoint, Reading
from gridils.ilm.network_limits import FlowLimit, short_term_mva
from gridils.ilm.other_limits import OtherLimits
from gridils.ilm.points import Key, Snapshot
from gridils.ilm.scope import whole_scope
from gridils.ilm.study import INTACT


@dataclass(frozen=True)
class WorstRow:
    """The one of a label's rows that is nearest its bound, or furthest past it."""

    row: int
    value: float
    bound: float
    broken: bool


@dataclass
class Survey:
    #: What the states that hold the limits asked for make of the others.
    others: OtherLimits
    #: By state and limit, then by label: what is broken, and what was asked for.
    noted: dict[Key, dict[str, WorstRow]] = field(default_factory=dict)
    #: The states with no power flow, and the limits that could not be read.
    diverged: set[int] = field(default_factory=set)
    unread: set[Key] = field(default_factory=set)
    #: The states that hold the limits asked for.
    secure: set[int] = field(default_factory=set)
    #: In percent of the limit in force: each state's fullest branch; each branch when intact;
    #: and each branch after the outage that is worst for it.
    state_loading: dict[int, float] = field(default_factory=dict)
    #: The same from an outage until its corrective action, and among the branches that have no
    #: short-term rating the fullest, with its name; infinite and blank if the grid collapses.
    interim_loading: dict[int, float] = field(default_factory=dict)
    unlimited_interim: dict[int, tuple[float, str]] = field(default_factory=dict)
    intact_loading: Floats = field(default_factory=lambda: np.zeros(0))
    worst_loading: Floats = field(default_factory=lambda: np.zeros(0))
    worst_state: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


def survey(
    snapshot: Snapshot,
    asked: Survey | None = None,
    inspect: Callable[[int, OperatingPoint], None] | None = None,
    record: Callable[[int, OperatingPoint], None] | None = None,
) -> Survey:
    """Rows that `asked` noted are noted again.

    `inspect` sees the intact and each secure state, and `record` each that has a power flow.
    """
    study, count = snapshot.study, len(snapshot.study.grid.branches)
    found, scope = Survey(OtherLimits(study)), whole_scope(study)
    found.intact_loading, found.worst_loading = np.full((2, count), np.nan)
    found.worst_state = np.zeros(count, dtype=np.int64)
    for state in scope.states:
        point, readings = snapshot.quick_reading(state, scope.limits(state))
        if point is None:
            found.diverged.add(state)
            continue
        if record:
            record(state, point)
        secure = True
        for at, reading in readings.items():
            key = state, at
            if reading is None or np.isnan(reading.value[np.isfinite(reading.bound)]).any():
                found.unread.add(key)
                secure = False
                continue
            earlier = asked.noted.get(key, {}) if asked else {}
            if noted := note(snapshot, key, reading, [entry.row for entry in earlier.values()]):
                found.noted[key] = noted
                secure &= not any(entry.broken for entry in noted.values())
            if isinstance(limit := study.limits[at], FlowLimit) and limit.name == FlowLimit.name:
                _record_loadings(found, state, reading)
                if snapshot.acting(key) != INTACT:
                    _record_interim(found, snapshot, state, limit)
        if secure:
            found.secure.add(state)
            found.others.see(state, point.solved)
        if inspect and (secure or state == INTACT):
            inspect(state, point)
    return found


def note(snapshot: Snapshot, key: Key, reading: Reading, asked: list[int]) -> dict[str, WorstRow]:
    limit = snapshot.study.limits[key[1]]
    excess = limit.excess(reading)
    rows = sorted({*np.flatnonzero(excess > limit.tolerance).tolist(), *asked}, key=excess.item)
    return {
        reading.label(row): WorstRow(
            row, reading.value.item(row), reading.bound.item(row), excess[row] > limit.tolerance
        )
        for row in rows
    }


def _record_interim(found: Survey, snapshot: Snapshot, state: int, limit: FlowLimit) -> None:
    if (point := snapshot.point(state, INTACT)) is None:
        found.unlimited_interim[state] = np.inf, ""
        return
    reading, study = limit.read(point), snapshot.study
    percent = 100 * reading.value / reading.bound
    found.interim_loading[state] = float(percent.max(initial=0))
    percent *= np.isinf(short_term_mva(study.grid, study.settings.short_term)).ravel()
    found.unlimited_interim[state] = float(percent.max()), reading.label(int(percent.argmax()))


def _record_loadings(found: Survey, state: int, reading: Reading) -> None:
    rated = np.isfinite(reading.bound)
    percent = np.fmax(*np.where(rated, 100 * reading.value / reading.bound, np.nan).reshape(2, -1))
    if rated.any():
        found.state_loading[state] = float(np.nanmax(percent))
    if state == INTACT:
        found.intact_loading = percent
    else:
        worse = percent > np.nan_to_num(found.worst_loading, nan=-1)
        found.worst_loading[worse], found.worst_state[worse] = percent[worse], state
