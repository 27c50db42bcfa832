"""A case: the players, their hours and weather, and the settings of both models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from gridils.arrays import Floats, Ints, Mask
from gridils.equilibrium.model import Market, Periods
from gridils.equilibrium.player_tables import read_consumers, read_plants
from gridils.equilibrium.players import Demand, Names
from gridils.equilibrium.policy import Policy, read_policies
from gridils.equilibrium.weather.read import Weather, read_weather
from gridils.errors import Problem, bad_input, listed
from gridils.io.case_file import Section, read_case_file
from gridils.options.choices import Conjecture
from gridils.sources import CaseSource

NetPlayers = Mapping[str, Callable[[], tuple[pd.DataFrame, list[Problem]]]]
_TABLES = ("plants", "consumers", "hourly")
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


@dataclass(frozen=True)
class EquilibriumCase:
    name: str
    market: Market
    demand: Demand
    weather: Weather
    #: What demand is multiplied by in each hour of the year.
    season: Floats
    #: The hour of the tables, from 0, at which a study begins.
    first_hour: int
    #: A number is the price slope itself.
    conjecture: Conjecture | float
    policies: tuple[Policy, ...]
    settings: Section
    files: tuple[Path, ...]
    #: The tables that were made from the net, and what that left out.
    from_net: frozenset[str] = frozenset()
    cautions: tuple[Problem, ...] = ()

    def with_max_shed(self, limit_mw: float) -> "EquilibriumCase":
        """Every group that can shed at all has this limit."""
        limits_mw = np.where(self.demand.max_shed_mw > 0, limit_mw, 0.0)
        return replace(self, demand=replace(self.demand, max_shed_mw=limits_mw))

    def periods(
        self, policy: Policy, scenario: Ints, hour: Ints, weight: Floats, previous: Ints
    ) -> Periods:
        """These hours of these weather years, with stores empty and tanks full at each root."""
        plants, groups, demand = self.market.plants, self.market.consumers, self.demand
        at = hour + self.first_hour
        row = at % len(demand.demand_mw)
        demand_mw = demand.demand_mw[row] * self.season[at % len(self.season), None]
        limit_mw = np.minimum(demand.max_shed_mw[row], demand_mw)
        allowed = policy.may_shed(groups, hour)
        responds = (limit_mw > 0) & (allowed | (self.conjecture != "shedding-groups"))

        def shares(profiles: Names) -> Floats:
            return np.column_stack([self.weather.share(name, scenario, at) for name in profiles])

        return Periods(
            weight=weight,
            previous=previous,
            hour=hour,
            scenario=scenario,
            availability=shares(plants.profile),
            demand_mw=demand_mw,
            max_shed_mw=limit_mw * allowed,
            shed_cost_per_mwh=demand.shed_cost_per_mwh[row],
            shed_cost_slope=demand.shed_cost_slope[row],
            pv_mw=shares(groups.pv_profile) * groups.pv_mw,
            price_slope=self._price_slope(policy, hour, demand.shed_cost_slope[row], responds),
            start_stored_mwh=np.zeros_like(demand_mw),
            start_fuel_mwh=np.tile(groups.fuel_mwh, (len(hour), 1)),
        )

    def _price_slope(self, policy: Policy, hour: Ints, slope: Floats, responds: Mask) -> Floats:
        """A rise of one in price sheds 1 / (2 slope) MW more in each group that responds."""
        if not (policy.market_power and self.market.plants.price_maker.any()):
            return np.zeros(len(hour))
        if not isinstance(self.conjecture, str):
            return np.full(len(hour), self.conjecture)
        if not (elastic := responds.any(axis=1)).all():
            raise bad_input(
                f"policy '{policy.name}'",
                f"no group sheds in hour {listed(np.unique(hour[~elastic]) + 1)}, so a price maker "
                "has no demand curve to act on",
                "Let a group shed, or give conjecture as a number: the fall in price per MW",
            )
        with np.errstate(divide="ignore"):
            if self.conjecture != "printed":
                return 1 / np.where(responds, 1 / (2 * slope), 0).sum(axis=1)
            active = self.market.consumers.own_mw > 0
            if active.all() or not active.any():
                fault = "'printed' needs a group with its own generation and one without"
                raise bad_input("conjecture", fault, "Use 'all-groups'")
            return 0.5 / (1 / slope[:, active].sum(axis=1) + 1 / slope[:, ~active].sum(axis=1))


def read_case(
    source: CaseSource, conjecture: str | float | None = None, of_net: NetPlayers | None = None
) -> EquilibriumCase:
    """`conjecture` overrides the case's own. `of_net` makes the tables that the case leaves out."""
    top = read_case_file(source).allow(
        "name", *_TABLES, "monthly_demand", "conjecture", "weather", "policies",
        "rolling", "long_term",
    )  # fmt: skip
    cautions: list[Problem] = []
    if of_net is not None and all(key in top for key in of_net):
        fault = "the case has both plants and consumers, so nothing is taken from the net"
        raise bad_input("--from-net", fault, "Leave one of them, or the option, out")
    from_net = frozenset(key for key in of_net or () if key not in top)
    for key, make in (of_net or {}).items():
        if key in from_net:
            made, found = make()
            top, cautions = replace(top, values={**top.values, key: made}), cautions + found
    plants = read_plants(top.table("plants"))
    hourly = top.table("hourly") if "hourly" in top else None
    groups, demand = read_consumers(top.table("consumers"), hourly)
    profiles = sorted({*plants.profile.tolist(), *groups.pv_profile.tolist()} - {""})
    weather = read_weather(top.section("weather"), profiles)
    tables = [top.table(key) for key in _TABLES if key in top]
    if "table" in top.section("weather"):
        tables.append(top.section("weather").table("table"))
    chosen = top if conjecture is None else Section({"conjecture": conjecture}, "options", Path())
    return EquilibriumCase(
        name=top.text("name", Path(top.place).stem),
        market=Market(plants, groups),
        demand=demand,
        weather=weather,
        season=_season(top, leap=(weather.hour_count or len(demand.demand_mw)) == 8784),
        first_hour=0,
        conjecture=_conjecture(chosen),
        policies=read_policies(top.sections("policies"), groups),
        settings=top,
        files=tuple(table for table in tables if isinstance(table, Path)),
        from_net=from_net,
        cautions=tuple(cautions),
    )


def _season(top: Section, leap: bool) -> Floats:
    if "monthly_demand" not in top:
        return np.ones(1)
    if len(factors := top.numbers("monthly_demand")) != 12:
        raise top.refuse("monthly_demand", "Give twelve factors, from January to December")
    return np.repeat(factors, 24 * (np.array(_MONTH_DAYS) + leap * (np.arange(12) == 1)))


def _conjecture(section: Section) -> Conjecture | float:
    value = section.values.get("conjecture", "all-groups")
    if not isinstance(value, str):
        return section.number("conjecture")
    for choice in get_args(Conjecture):
        if value == choice:
            return choice
    mend = f"Use {listed(get_args(Conjecture))}, or a number: the fall in price per MW"
    raise section.refuse("conjecture", mend)
