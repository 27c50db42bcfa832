"""The hours of a year, and the shedding study of each.

Hours with the same loads and unit limits are one *level*. A *step* is a level together with that
of the hour before, which decides whether a loss of load begins in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from gridils.arrays import Floats, Ints
from gridils.errors import Problem, bad_input, listed
from gridils.grid.model import Grid
from gridils.grid.profiles import (
    coverage_cautions,
    is_element,
    is_region,
    load_profiles_mw,
    own_profiles,
    region_nodes,
    unit_profiles,
)
from gridils.io.periods import Clock, Span
from gridils.io.profile_headings import TOTALS
from gridils.io.profiles import OWN_PROFILES, Profiles, read_profiles
from gridils.io.tables import table_list
from gridils.security.probabilities import HOURS_PER_YEAR
from gridils.shedding.study import SheddingStudy
from gridils.sources import TableSource

ProfileSource = TableSource | Sequence[TableSource] | None

_MOST_BANDS = 24
_TIE_SHARE = 0.01
# A profile of 52 weeks to a leap year is a year as it stands.
_YEAR_H = (8736, 8784)


@dataclass(frozen=True)
class Year:
    """Levels are in the order of their load less the output that follows a profile."""

    #: At the net's own load.
    study: SheddingStudy
    clock: Clock
    #: Of each period.
    level: Ints
    #: Shape (series, levels). A load has `p_share` and `q_share` of its `series`, or `fixed_mvar`.
    series_mw: Floats
    series: Ints
    p_share: Floats
    q_share: Floats
    fixed_mvar: Floats
    #: The units that follow a profile, and their limits, of shape (those units, levels).
    hourly_units: Ints
    hourly_min_mw: Floats
    hourly_max_mw: Floats
    has_profile: bool
    cautions: tuple[Problem, ...]

    @property
    def level_count(self) -> int:
        return self.series_mw.shape[1]

    @cached_property
    def length_h(self) -> float:
        """Any other profile is repeated, or averaged, to fill 8760 hours."""
        own_h = self.clock.length_h
        return own_h if _YEAR_H[0] <= own_h <= _YEAR_H[1] else HOURS_PER_YEAR

    @cached_property
    def repeats(self) -> float:
        return self.length_h / self.clock.length_h

    @cached_property
    def level_h(self) -> Floats:
        return np.bincount(self.level) * self.clock.period_h * self.repeats

    @cached_property
    def has_ties(self) -> bool:
        """Whether a level lasts so long that it matters if its load exactly meets a limit."""
        return bool(self.level_h.max() > _TIE_SHARE * self.length_h)

    @cached_property
    def load_mw(self) -> Floats:
        return np.bincount(self.series, self.p_share, len(self.series_mw)) @ self.series_mw

    @cached_property
    def steps(self) -> tuple[Ints, Ints, Floats]:
        """Each step's level, the level before, and its share of the periods. The year is a ring."""
        pairs = self.level * self.level_count + np.roll(self.level, 1)
        found, count = np.unique(pairs, return_counts=True)
        return found // self.level_count, found % self.level_count, count / len(pairs)

    @cached_property
    def periods_per_year(self) -> float:
        return self.clock.count * self.repeats

    @cached_property
    def band(self) -> Ints:
        """Of each level. Bands are narrowest at the top, where the risk lies."""
        if self.level_count <= _MOST_BANDS:
            return np.arange(self.level_count)
        above = self.level_h[::-1].cumsum()[::-1] / self.length_h
        edges = np.geomspace(1e-3, 1, _MOST_BANDS)[:-1]
        return np.unique(-np.searchsorted(edges, above), return_inverse=True)[1]

    @cached_property
    def scale(self) -> Floats | None:
        """Each level's load over the top level's, if levels differ in nothing else."""
        if len(self.hourly_units) or self.load_mw[-1] <= 0:
            return None
        scale = self.load_mw / self.load_mw[-1]
        alike = np.allclose(self.series_mw, self.series_mw[:, -1:] * scale, rtol=1e-11, atol=0)
        return scale if alike and scale[0] >= 0 else None

    def at(self, level: int) -> SheddingStudy:
        if not self.has_profile:
            return self.study
        hourly_min_mw, hourly_max_mw = self.hourly_min_mw[:, level], self.hourly_max_mw[:, level]
        return self._with(self.series_mw[:, level], hourly_min_mw, hourly_max_mw)

    @cached_property
    def widest(self) -> SheddingStudy:
        """With each load and each unit at its own most, which need not be in one hour."""
        if not self.has_profile:
            return self.study
        hourly_max_mw = self.hourly_max_mw.max(axis=1)
        return self._with(self.series_mw.max(axis=1), self.hourly_min_mw.min(axis=1), hourly_max_mw)

    def _with(
        self, series_mw: Floats, hourly_min_mw: Floats, hourly_max_mw: Floats
    ) -> SheddingStudy:
        study, grid, own_mw = self.study, self.study.grid, series_mw[self.series]
        p_mw, q_mvar = self.p_share * own_mw, self.q_share * own_mw + self.fixed_mvar
        units = grid.units
        if len(rows := self.hourly_units):
            low, high, output = units.min_p_mw.copy(), units.max_p_mw.copy(), units.p_mw.copy()
            low[rows], high[rows], output[rows] = hourly_min_mw, hourly_max_mw, hourly_max_mw
            output = np.where(np.isfinite(output), output, units.p_mw)
            units = replace(units, min_p_mw=low, max_p_mw=high, p_mw=output)
        most_mw = np.minimum(study.shed_cap_mw, np.maximum(p_mw, 0))
        return replace(
            study,
            grid=replace(grid, units=units, loads=replace(grid.loads, p_mw=p_mw, q_mvar=q_mvar)),
            min_p_mw=units.min_p_mw,
            max_p_mw=units.max_p_mw,
            min_shed_mw=np.minimum(study.min_shed_mw, most_mw),
            max_shed_mw=most_mw,
        )


def compile_year(net: pandapowerNet, study: SheddingStudy, source: ProfileSource) -> Year:
    """`none` for a `source` leaves out the net's own profiles too."""
    profiles, clock = _read(net, source)
    grid, cautions = study.grid, list(clock.cautions)
    if profiles:
        study = _for_any_hour(study, cautions)
    for key in profiles:
        if key == "load_mw" or key.startswith("load:") or is_region(key):
            profiles[key] = profiles[key] * study.settings.load_scale
    regions = {key: at[grid.loads.node] for key, at in region_nodes(net, grid).items()}
    series, series_mw, total_mw = _load_series(grid, profiles, regions, clock.count)
    rows, hourly_min_mw, hourly_max_mw = _unit_limits(grid, profiles, clock.count)
    cautions += _unused(grid, profiles, regions)

    conditions = np.vstack([series_mw, hourly_min_mw, hourly_max_mw])
    net_load_mw = series_mw.sum(axis=0) - np.nan_to_num(hourly_max_mw, posinf=0).sum(axis=0)
    keys = np.vstack([net_load_mw, conditions]).round(9)
    _, first, level = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    loads, sized = grid.loads, total_mw[series] != 0
    divisor = np.where(sized, total_mw[series], 1)
    has_column = np.isin([loads.id(row) for row in range(len(loads))], list(profiles))
    return Year(
        study=study,
        clock=clock,
        level=level.ravel(),
        series_mw=series_mw[:, first],
        series=series,
        p_share=np.where(sized, loads.p_mw / divisor, has_column & loads.in_service),
        q_share=sized * loads.q_mvar / divisor,
        fixed_mvar=~sized * loads.q_mvar,
        hourly_units=rows,
        hourly_min_mw=hourly_min_mw[:, first],
        hourly_max_mw=hourly_max_mw[:, first],
        has_profile=bool(profiles),
        cautions=tuple(cautions),
    )


def _read(net: pandapowerNet, source: ProfileSource) -> tuple[Profiles, Clock]:
    sources = table_list(source)
    if any(isinstance(each, str) and each == "none" for each in sources):
        if len(sources) > 1:
            raise bad_input("--profiles", "'none' is given together with a table", "Keep one")
        return {}, Clock(1)
    given, clock = read_profiles(net, sources, Span(None))
    own, own_clock = own_profiles(net, given)
    own = {key: values for key, values in own.items() if _bears_on_shedding(key)}
    if not own:
        return given, clock
    if not given:
        return own, own_clock
    if own_clock.length_h != clock.length_h:
        raise bad_input(
            f"net.{OWN_PROFILES}",
            f"it has {own_clock.length_h:g} hours and --profiles has {clock.length_h:g}",
            f"Give the same hours, or give {listed(own)} in --profiles too",
        )
    return {key: values.repeat(60 // clock.minutes) for key, values in own.items()} | given, clock


def _bears_on_shedding(key: str) -> bool:
    return key in TOTALS or is_region(key) or (is_element(key) and "cost" not in key)


def _for_any_hour(study: SheddingStudy, cautions: list[Problem]) -> SheddingStudy:
    """Without what is counted from the net's set-points, which hold at its own load only."""
    if (rule := study.settings.redispatch) != "full":
        fault = "it starts from the net's set-points, which do not follow the hourly load"
        raise bad_input(f"--redispatch {rule}", fault, "Leave it out, or give --profiles none")
    if study.feeders is not None:
        fault = "the feeders' MW are those of the net's own load, and do not follow the hourly load"
        raise bad_input("--feeders", fault, "Leave it out, or give --profiles none")
    if study.vm_before_pu is not None:
        fault = "they count from a state before the outage, which no hour has, so none is held"
        cautions.append(Problem("voltage deviation limits", fault, "Give --profiles none for them"))
    return replace(study, vm_before_pu=None)


def _load_series(
    grid: Grid, profiles: Profiles, regions: dict[str, np.ndarray], periods: int
) -> tuple[Ints, Floats, Floats]:
    """Loads that rise and fall together share a series: its number, its MW and its usual total."""
    loads, given = grid.loads, [key for key in regions if key in profiles]
    kinds: dict[tuple[object, ...], int] = {}
    series, first = np.zeros(len(loads), dtype=np.int64), []
    ids: list[str] = []
    for row in range(len(loads)):
        own = loads.id(row) if loads.id(row) in profiles and loads.in_service[row] else ""
        kind = (own, loads.p_mw[row] < 0, *(regions[key][row] for key in given))
        if kind not in kinds:
            kinds[kind] = len(ids)
            ids.append(own)
            first.append(row)
        series[row] = kinds[kind]
    total_mw = np.bincount(series, loads.p_mw, len(ids)).astype(float)
    usual_mw, inside = np.tile(total_mw[:, None], periods), {k: regions[k][first] for k in given}
    return series, load_profiles_mw(ids, usual_mw, profiles, "--profiles", inside), total_mw


def _unit_limits(grid: Grid, profiles: Profiles, periods: int) -> tuple[Ints, Floats, Floats]:
    """A profile is what a unit has available. One that is otherwise fixed may be turned down."""
    units, named = grid.units, {key.split()[0] for key in profiles if _bears_on_shedding(key)}
    rows = np.array([r for r in np.flatnonzero(units.in_service) if units.id(r) in named], int)
    ids, low, high = list(map(units.id, rows)), units.min_p_mw[rows], units.max_p_mw[rows]
    hourly_max_mw = unit_profiles(ids, profiles, ("", "max_mw"), periods)
    hourly_max_mw = np.where(np.isnan(hourly_max_mw), high[:, None], hourly_max_mw)
    hourly_min_mw = unit_profiles(ids, profiles, ("min_mw",), periods)
    usual_mw = np.where(low == high, np.minimum(low, 0), low)
    hourly_min_mw = np.where(np.isnan(hourly_min_mw), usual_mw[:, None], hourly_min_mw)
    return rows, np.minimum(hourly_min_mw, hourly_max_mw), hourly_max_mw


def _unused(grid: Grid, profiles: Profiles, regions: dict[str, np.ndarray]) -> list[Problem]:
    loads, on = grid.loads, grid.loads.in_service
    running = {each.id(r) for each in (loads, grid.units) for r in np.flatnonzero(each.in_service)}
    ids = [loads.id(row) for row in np.flatnonzero(on)]
    cautions = coverage_cautions(ids, profiles, {key: at[on] for key, at in regions.items()})
    bearing = list(filter(_bears_on_shedding, profiles))
    if off := [key for key in bearing if is_element(key) and key.split()[0] not in running]:
        most_mw = np.abs([profiles[key] for key in off]).sum(axis=0).max()
        fault = f"it is out of service, so its profile of up to {most_mw:,.6g} MW is not used"
        cautions.append(Problem(listed(off), fault, "Set its in_service to True"))
    if other := [key for key in profiles if key not in bearing]:
        fault = "this study takes no reserve and no hourly cost, so the column is not used"
        cautions.append(Problem(listed(other), fault, "Leave it out of --profiles"))
    return cautions
