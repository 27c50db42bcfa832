"""The rolling horizon of Devine and Bertsch (2018): every hour the market clears a look-ahead.

Only a roll's first hour happens. While the unreliable plants are out, a roll has a scenario for
each further length of the outage. Path l has them out for l rolls, so all paths share their outage
rolls, and the later rolls differ only in what the consumers hold in store.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridils.arrays import Floats, Ints, Mask
from gridils.equilibrium.accounts import Accounts, account, consumer_cost_per_h, system_price
from gridils.equilibrium.case import EquilibriumCase
from gridils.equilibrium.model import Clearing, Periods, chained, joined
from gridils.equilibrium.policy import Policy
from gridils.equilibrium.proof import Residuals, worst_of
from gridils.equilibrium.solve import Equilibrium, NoEquilibriumError, clear, within
from gridils.errors import bad_input
from gridils.io.case_file import Section
from gridils.io.limits import MOST_HOURS, MOST_PERIODS, check_count

# A smaller residue in a tank or store stalls the solvers.
_EMPTY_MWH = 1e-5
# A look-ahead gives a possible outage at least this weight; less would drown in rounding.
LEAST_PROBABILITY = 1e-6


@dataclass(frozen=True)
class RollingSettings:
    roll_count: int
    horizon_h: int
    #: Of an outage that lasts 1, 2, 3, ... hours, counting the present one.
    probability: Floats

    @property
    def mean_outage_h(self) -> float:
        return float(self.probability @ np.arange(1, len(self.probability) + 1))

    def capped(self, longest_h: int) -> tuple[Ints, Floats]:
        """The possible lengths and their probabilities, with all from `longest_h` up as one."""
        lengths = np.minimum(np.arange(1, len(self.probability) + 1), longest_h)
        merged = np.bincount(lengths, self.probability).astype(float)
        possible = np.flatnonzero(merged)
        return possible, merged[possible]


def read_rolling(case: EquilibriumCase) -> tuple[EquilibriumCase, RollingSettings]:
    """The case moved to its first hour, and the settings of the rolls."""
    section = case.settings.section("rolling").allow(
        "hours", "horizon", "first_hour", "outage_probabilities", "outage_lognormal"
    )
    if len(case.weather.scenarios) > 1:
        mend = "Choose one with years = [...] under [weather]"
        raise bad_input(case.settings.place, "the rolling model takes one weather year", mend)
    given = [key for key in ("outage_probabilities", "outage_lognormal") if key in section]
    if len(given) != case.market.plants.unreliable.any():
        raise bad_input(
            section.place,
            "an outage needs both a plant that is marked unreliable and one law of its length",
            "Mark the plant, and give either outage_probabilities or outage_lognormal",
        )
    probability: Floats = np.ones(1)
    if "outage_probabilities" in section:
        probability = section.probabilities("outage_probabilities")
    elif given:
        probability = _lognormal(section.section("outage_lognormal"))
    hours = section.integer("hours", 48, most=MOST_HOURS)
    rolling = RollingSettings(hours, section.integer("horizon", 24, most=MOST_HOURS), probability)
    return replace(case, first_hour=section.integer("first_hour", 1) - 1), rolling


def _lognormal(law: Section) -> Floats:
    """The density at whole hours, scaled to sum to 1."""
    law.allow("location", "scale", "longest_h")
    log_h = np.log(np.arange(1, law.integer("longest_h", 48, most=MOST_HOURS) + 1))
    standard = (log_h - law.number("location", least=-np.inf)) / law.number("scale", least=1e-6)
    log_density = -(standard**2) / 2 - log_h
    density = np.exp(log_density - log_density.max())
    return density / density.sum()


class Rolls:
    """States the rolls of one policy. A stock is stored energy over fuel, by consumer group."""

    def __init__(self, case: EquilibriumCase, policy: Policy, rolling: RollingSettings) -> None:
        self.market, self.rolling = policy.applied_to(case.market), rolling
        count = len(rolling.capped(rolling.horizon_h)[0]) * rolling.horizon_h
        mend = "Shorten it, or give fewer lengths of the outage"
        check_count(count, MOST_PERIODS, "hours over all its scenarios", "the horizon", mend)
        hour = np.arange(rolling.roll_count + rolling.horizon_h - 1)
        self._hours = case.periods(policy, 0 * hour, hour, np.ones(len(hour)), chained(hour == 0))
        self.first_stock = np.stack(
            [self._hours.start_stored_mwh[0], self._hours.start_fuel_mwh[0]]
        )

    @cached_property
    def first_identical(self) -> list[int]:
        """For each roll, the first one that looks ahead at the same data."""
        data, first = self._hours.given(), dict[bytes, int]()
        return [
            first.setdefault(data[roll : roll + self.rolling.horizon_h].tobytes(), roll)
            for roll in range(self.rolling.roll_count)
        ]

    def uncertain(self, roll: int, stock: Floats, outage_h: Ints, probability: Floats) -> Periods:
        """The first hour, and from it a branch for each length of the outage."""
        later, probability = self.rolling.horizon_h - 1, np.maximum(probability, LEAST_PROBABILITY)
        step = np.r_[0, np.tile(np.arange(1, later + 1), len(outage_h))]
        return self._periods(
            roll + step,
            np.r_[1, outage_h.repeat(later)] - step,
            np.r_[1.0, probability.repeat(later) / probability.sum()],
            np.where(step == 1, 0, np.arange(len(step)) - 1),
            np.broadcast_to(stock, (len(step), *stock.shape)),
        )

    def certain(self, roll: int, stocks: Floats, outage_h: Ints, skipped_h: int = 0) -> Periods:
        """A separate look-ahead for each stock and its known length of the outage.

        It may begin `skipped_h` hours into the roll, with the stock as it is then.
        """
        horizon_h = self.rolling.horizon_h - skipped_h
        step = np.tile(skipped_h + np.arange(horizon_h), len(stocks))
        return self._periods(
            roll + step,
            outage_h.repeat(horizon_h) - step,
            np.ones(len(step)),
            chained(step == skipped_h),
            stocks.repeat(horizon_h, axis=0),
        )

    def _periods(
        self, hour: Ints, outage_left_h: Ints, weight: Floats, previous: Ints, stocks: Floats
    ) -> Periods:
        out = (outage_left_h > 0)[:, None] & self.market.plants.unreliable
        return self._hours.take(
            hour,
            weight=weight,
            previous=previous,
            availability=self._hours.availability[hour] * ~out,
            start_stored_mwh=stocks[:, 0],
            start_fuel_mwh=stocks[:, 1],
        )


@dataclass(frozen=True)
class RollingRun:
    """One policy along every path. Arrays by path and hour, then by group."""

    accounts: Accounts
    outage_h: Ints
    probability: Floats
    price_per_mwh: Floats
    consumer_cost: Floats
    shed_mw: Floats
    own_mw: Floats
    #: What is held at the start of each hour, and at the end of the last.
    stocks: Floats
    #: The expected price at each node in each hour.
    nodal_price: Floats
    open_price_h: float
    residuals: Residuals
    solved_roll_count: int


def run_rolling(rolls: Rolls) -> RollingRun:
    """Goes hour by hour along all paths at once, and solves each distinct roll once."""
    market, rolling = rolls.market, rolls.rolling
    outage_h, probability = rolling.capped(rolling.roll_count)
    firsts = _FirstHours(rolls)
    stocks = np.empty((len(outage_h), rolling.roll_count + 1, *rolls.first_stock.shape))
    stocks[:, 0] = rolls.first_stock
    taken = np.empty((len(outage_h), rolling.roll_count), dtype=np.int64)
    for roll in range(rolling.roll_count):
        try:
            taken[:, roll] = firsts.solve(roll, stocks[:, roll], outage_h > roll)
        except NoEquilibriumError as error:
            raise within(error, f"seen from hour {roll + 1}") from None
        stocks[:, roll + 1] = [firsts.stock_after[at] for at in taken[:, roll]]
    weight = np.bincount(taken.ravel(), probability.repeat(rolling.roll_count)).astype(float)
    periods, clearing = replace(joined(firsts.periods), weight=weight), joined(firsts.clearings)
    return RollingRun(
        accounts=account(market, periods, clearing),
        outage_h=outage_h,
        probability=probability,
        price_per_mwh=system_price(market, periods, clearing)[taken],
        consumer_cost=consumer_cost_per_h(market, periods, clearing)[taken],
        shed_mw=clearing.shed_mw[taken],
        own_mw=clearing.own_mw[taken],
        stocks=stocks,
        nodal_price=np.tensordot(probability, clearing.price[taken], 1),
        open_price_h=float(weight @ np.concatenate(firsts.is_open)),
        residuals=worst_of(firsts.residuals),
        solved_roll_count=len(weight),
    )


def stock_after(periods: Periods, clearing: Clearing, storage_mwh: Floats) -> Floats:
    """The update rule: what the groups hold after each of these first hours."""
    stored = periods.start_stored_mwh + clearing.charge_mw - clearing.discharge_mw
    after = np.stack([np.minimum(stored, storage_mwh), periods.start_fuel_mwh - clearing.own_mw], 1)
    return np.where(after < _EMPTY_MWH, 0.0, after)


class _FirstHours:
    """The first hour of every roll solved so far."""

    def __init__(self, rolls: Rolls) -> None:
        self._rolls, self._position = rolls, dict[tuple[int, bool, bytes], int]()
        self.periods, self.clearings = list[Periods](), list[Clearing]()
        self.stock_after, self.is_open = list[Floats](), list[Mask]()
        self.residuals = list[Residuals]()

    def solve(self, roll: int, stocks: Floats, is_out: Mask) -> list[int]:
        """The position of each path's roll."""
        rolls, rolling = self._rolls, self._rolls.rolling
        keys = [
            (rolls.first_identical[roll], out, stock.tobytes())
            for out, stock in zip(is_out.tolist(), stocks.round(5), strict=True)
        ]
        new = {key: path for path, key in enumerate(keys) if key not in self._position}
        for key in (key for key in new if key[1]):
            periods = rolls.uncertain(roll, stocks[new[key]], *rolling.capped(rolling.horizon_h))
            self._keep([key], periods, clear(rolls.market, periods))
        # The certain rolls are tiny, so all of an hour's go into one program.
        if certain := [key for key in new if not key[1]]:
            paths = np.array([new[key] for key in certain])
            periods = rolls.certain(roll, stocks[paths], 0 * paths)
            self._keep(certain, periods, clear(rolls.market, periods))
        return [self._position[key] for key in keys]

    def _keep(
        self, keys: list[tuple[int, bool, bytes]], whole: Periods, found: Equilibrium
    ) -> None:
        roots = np.flatnonzero(whole.previous < 0)
        periods, clearing = whole.take(roots), found.clearing.take(roots)
        self._position |= {key: len(self._position) + at for at, key in enumerate(keys)}
        self.periods.append(periods)
        self.clearings.append(clearing)
        self.stock_after.extend(
            stock_after(periods, clearing, self._rolls.market.consumers.storage_mwh)
        )
        self.is_open.append(found.is_open[roots])
        self.residuals.append(found.residuals)
