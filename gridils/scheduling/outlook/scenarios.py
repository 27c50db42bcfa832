"""Scenarios: sampled, from a staged tree, or from the user's table."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import optimize, special

from gridils.arrays import Floats, Ints
from gridils.errors import InputError, bad_input
from gridils.grid.cells import Cells
from gridils.grid.outage_texts import parse_trips
from gridils.grid.profiles import load_profiles_mw
from gridils.io.limits import MOST_SCENARIO_HOURS, check_count
from gridils.io.profile_headings import TOTALS
from gridils.io.profiles import GivenScenario
from gridils.scheduling.inputs.compile import ScheduleStudy
from gridils.scheduling.model.case import Scenario, ScheduleCase
from gridils.security.probabilities import unavailabilities

_MOST_TREE_SCENARIOS = 20_000
# The outer levels of a tree lie this many standard deviations from the forecast.
_TREE_REACH = 2.0


@dataclass(frozen=True)
class OutageChains:
    """A two-state chain for each unit or circuit."""

    unavailability: Floats
    #: The chance that its state in the next hour is drawn anew.
    renewal: Floats

    def sample_up(self, random: np.random.Generator, hours: int) -> np.ndarray:
        """From the steady state on, so that every hour has the same unavailability."""
        renewed, failed = random.random((2, hours, len(self.renewal)))
        renewed[0] = -1
        last = np.maximum.accumulate((renewed < self.renewal) * np.arange(hours)[:, None])
        return (np.take_along_axis(failed, last, axis=0) >= self.unavailability).T


def outage_chains(cells: Cells, period_h: float = 1.0) -> OutageChains:
    """An `outage_probability` with no repair time means an outage that lasts the whole day."""
    down, repair_h = unavailabilities(cells), cells.numbers("repair_time_h")
    # The failure rate plus the repair rate is the repair rate over the availability.
    renewal = -np.expm1(-period_h / np.maximum(repair_h * (1 - down), 1e-9))
    return OutageChains(np.nan_to_num(down), np.nan_to_num(renewal))


def sample(
    study: ScheduleStudy, count: int, seed: int, stage_hours: int, fresh: bool
) -> list[Scenario]:
    """Equally likely days. Each has its own stream, so a longer sample extends a shorter one."""
    case, network = study.case, study.case.network
    units, plants, circuits, circuit_of = _chains_of_study(study)
    what, mend = "hours over all its scenarios", "Draw fewer, or give fewer --hours"
    option = "--fresh" if fresh else "--scenarios"
    check_count(count * case.hours, MOST_SCENARIO_HOURS, what, option, mend)
    stage = np.arange(case.hours) // stage_hours
    base_mw = case.loads.forecast_mw - case.loads.responsive_mw
    scenarios = []
    for number in range(count):
        for_load, for_plants, for_units, for_circuits, for_plant_outages = (
            np.random.default_rng([seed, fresh, number, part]) for part in range(5)
        )
        error = case.loads.error[:, None] * for_load.standard_normal(stage[-1] + 1)[stage]
        quantile = for_plants.random((len(case.plants), stage[-1] + 1))[:, stage]
        plants_up = plants.sample_up(for_plant_outages, case.hours)
        circuits_up = np.zeros((len(network.id), case.hours), dtype=np.int16)
        np.add.at(
            circuits_up, circuit_of[0], circuits.sample_up(for_circuits, case.hours)[circuit_of[1]]
        )
        scenarios.append(
            Scenario(
                name=str(number + 1),
                probability=1 / count,
                load_mw=case.loads.forecast_mw + base_mw * np.maximum(error, -1),
                available_mw=_available_mw(case, quantile) * plants_up,
                unit_up=units.sample_up(for_units, case.hours),
                circuits_up=circuits_up,  # type: ignore[arg-type]
            )
        )
    return scenarios


def _chains_of_study(study: ScheduleStudy) -> tuple[OutageChains, OutageChains, OutageChains, Ints]:
    """The chains of units, plants and circuits; and for every circuit its branch and its chain."""
    case, network, grid = study.case, study.case.network, study.grid
    assert grid is not None
    assert study.net is not None
    row_of = {grid.units.id(row): row for row in range(len(grid.units))}
    unit_rows, plant_rows = (
        np.array([row_of[key] for key in kind.id], dtype=np.int64)
        for kind in (case.units, case.plants)
    )
    branch = np.repeat(np.arange(len(network.id)), network.circuits)
    # The windings of a transformer share a chain.
    keys = [
        f"{key}/{n}" for key, c in zip(network.id, network.circuits, strict=True) for n in range(c)
    ]
    _, first, chain = np.unique(keys, return_index=True, return_inverse=True)
    chains = [
        outage_chains(Cells(study.net, grid.units, unit_rows), case.period_h),
        outage_chains(Cells(study.net, grid.units, plant_rows), case.period_h),
        outage_chains(Cells(study.net, grid.branches, network.row[branch[first]]), case.period_h),
    ]
    if "outages" in study.settings.exclude:
        chains = [replace(each, unavailability=0 * each.unavailability) for each in chains]
    return chains[0], chains[1], chains[2], np.stack([branch, chain])


@cache
def weibull(error: float) -> tuple[float, float]:
    """The shape and scale that give a mean of 1 and a standard deviation of `error`."""

    def excess(shape: float) -> float:
        moments = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return float(moments - np.log1p(error**2))

    shape = optimize.brentq(excess, 0.5, 1e7)
    return shape, 1 / special.gamma(1 + 1 / shape)


def _beta(mean: Floats, error: float) -> tuple[Floats, Floats]:
    """The parameters for a share of capacity. Near capacity, the spread narrows to what fits."""
    mean = np.clip(mean, 1e-9, 1 - 1e-9)
    size = np.maximum((1 - mean) / (mean * error**2) - 1, 2)
    return mean * size, (1 - mean) * size


def _pv_capacity_mw(case: ScheduleCase, plant: int) -> float:
    capacity_mw = case.plants.capacity_mw[plant]
    if np.isinf(capacity_mw):
        fault = "the Beta distribution of PV needs its capacity"
        raise bad_input(case.plants.id[plant], fault, "Give max_p_mw")
    return float(capacity_mw)


def _uncertain(case: ScheduleCase) -> Ints:
    return np.flatnonzero((case.plants.error > 1e-6) & case.plants.forecast_mw.any(axis=1))


def _available_mw(case: ScheduleCase, quantile: Floats) -> Floats:
    plants = case.plants
    available_mw = plants.forecast_mw.copy()
    for plant in _uncertain(case):
        forecast_mw, error = plants.forecast_mw[plant], plants.error[plant]
        if plants.kind[plant] == "wind":
            shape, scale = weibull(error)
            available_mw[plant] *= scale * (-np.log1p(-quantile[plant])) ** (1 / shape)
        else:
            capacity_mw = _pv_capacity_mw(case, plant)
            share = special.betaincinv(*_beta(forecast_mw / capacity_mw, error), quantile[plant])
            available_mw[plant] = capacity_mw * share * (forecast_mw > 0)
    return np.minimum(available_mw, plants.capacity_mw[:, None])


def tree(case: ScheduleCase, levels: int, stage_hours: int) -> list[Scenario]:
    """Every path through `levels` levels of wind and PV in each stage, all plants moving together.

    A level has the probability of the outputs nearest to it, at the plant with the most energy.
    """
    plants, uncertain = case.plants, _uncertain(case)
    stage = np.arange(case.hours) // stage_hours
    if not len(uncertain):
        fault = "no wind or PV in service has a forecast error"
        raise bad_input("--tree", fault, "Set a unit's resource with --gens, or use --include wind")
    if levels ** int(stage[-1] + 1) > _MOST_TREE_SCENARIOS:
        fault = (
            f"{levels} levels in {stage[-1] + 1} stages make over {_MOST_TREE_SCENARIOS:,} paths"
        )
        raise bad_input("--tree", fault, "Use fewer levels or longer stages, or sample --scenarios")
    steps = np.linspace(-_TREE_REACH, _TREE_REACH, levels) * (levels > 1)
    leader = uncertain[plants.forecast_mw[uncertain].sum(axis=1).argmax()]
    error, forecast_mw = plants.error[leader], plants.forecast_mw[leader]
    edges = np.maximum(1 + error * (steps[1:] + steps[:-1]) / 2, 0)
    if plants.kind[leader] == "wind":
        shape, scale = weibull(error)
        below = -np.expm1(-((edges / scale) ** shape))
    else:
        mean = forecast_mw[forecast_mw > 0].mean() / _pv_capacity_mw(case, leader)
        below = special.betainc(*_beta(mean, error), np.minimum(edges * mean, 1))
    weight, forecast = np.diff(np.r_[0, below, 1]), case.forecast()
    scenarios = []
    for path in map(np.array, product(np.flatnonzero(weight > 0), repeat=stage[-1] + 1)):
        wanted_mw = plants.forecast_mw * (1 + plants.error[:, None] * steps[path][stage])
        scenarios.append(
            replace(
                forecast,
                name="-".join(map(str, path + 1)),
                probability=float(weight[path].prod()),
                available_mw=np.clip(wanted_mw, 0, plants.capacity_mw[:, None]),
            )
        )
    return scenarios


def from_table(study: ScheduleStudy, given: list[GivenScenario]) -> list[Scenario]:
    """The user's scenarios, with the forecast wherever they are silent."""
    case, total = study.case, sum(each.probability for each in given)
    scenarios = []
    for each in given:
        place, day = f"scenario '{each.name}'", case.forecast()
        available_mw = day.available_mw.copy()
        for key, values in each.profiles.items():
            if key in case.plants.id:
                plant = case.plants.id.index(key)
                available_mw[plant] = np.where(np.isnan(values), available_mw[plant], values)
            elif key not in (*case.loads.id, *TOTALS, *study.regions):
                fault = f"{key} is neither a load in service nor a plant that follows a profile"
                mend = (
                    "A scenario varies loads, and units that have a resource; 'out' takes the rest"
                )
                raise bad_input(place, fault, mend)
        for plant, hour in np.argwhere(available_mw > case.plants.capacity_mw[:, None] + 1e-6):
            fault = f"in hour {hour + 1}, {case.plants.id[plant]} is above its max_p_mw"
            raise bad_input(place, fault, "Lower it, or raise max_p_mw")
        for hour, row, elements in () if "outages" in study.settings.exclude else each.outages:
            _take_out(study, day, available_mw, hour, row, elements)
        load_mw = load_profiles_mw(case.loads.id, day.load_mw, each.profiles, place, study.regions)
        scenarios.append(
            Scenario(
                each.name,
                each.probability / total,
                load_mw,
                available_mw,
                day.unit_up,
                day.circuits_up,
            )
        )
    return scenarios


def _take_out(
    study: ScheduleStudy,
    day: Scenario,
    available_mw: Floats,
    hour: int,
    place: str,
    elements: list[str],
) -> None:
    case, grid = study.case, study.grid
    assert grid is not None
    try:
        outage = parse_trips(grid, elements, "a scenario")
    except InputError as error:
        problems = (replace(p, place=f"{place}, {p.place}") for p in error.problems)
        raise InputError(*problems) from None
    for row in outage.branches:
        day.circuits_up[case.network.row == row, hour] -= 1
    for key in (*map(grid.units.id, outage.units), *map(grid.shunts.id, outage.shunts)):
        if key in case.units.id:
            day.unit_up[case.units.id.index(key), hour] = False
        elif key in case.plants.id:
            available_mw[case.plants.id.index(key), hour] = 0
        else:
            fault = f"{key} cannot be out in a scenario"
            raise bad_input(place, fault, "Name only branches, committed units, wind and PV")
