"""The options of `gridils.schedule` that name no file."""

import math
from dataclasses import dataclass
from datetime import date
from numbers import Integral, Real
from typing import Literal, get_args

from gridils.errors import bad_input, listed, require_choice
from gridils.io.limits import (
    MOST_BLOCK_HOURS,
    MOST_BLOCKS,
    MOST_DRAWN_SCENARIOS,
    MOST_HOURS,
    check_count,
)
from gridils.io.periods import PERIOD_MINUTES, Span

Method = Literal["auto", "extensive", "decomposition"]
_HIGHEST_PRICE_PER_MWH = 1e7
_RESOURCES = ("wind", "pv", "storage")


@dataclass(frozen=True)
class ModelSettings:
    """What turns a net into a case."""

    hours: int = 24
    penalty: float | None = None
    participation: float | None = None
    reserve: str | float | None = None
    reserve_penalty: float | None = None
    blocks: int = 3
    n_minus_1: bool = False
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    period_minutes: int | None = None
    day: str | date | None = None

    @property
    def span(self) -> Span:
        try:
            day = None if self.day is None else date.fromisoformat(str(self.day)[:10])
        except ValueError:
            raise bad_input("--day", f"'{self.day}' is not a date", "Write 2020-07-15") from None
        return Span(self.hours, self.period_minutes, day)

    def __post_init__(self) -> None:
        require_count("hours", self.hours, most=MOST_HOURS)
        require_count("period-minutes", self.period_minutes)
        if self.period_minutes not in (None, *PERIOD_MINUTES):
            fault = f"{self.period_minutes} is not a length of period"
            raise bad_input("--period-minutes", fault, f"Give {listed(PERIOD_MINUTES[::-1], 8)}")
        require_count("blocks", self.blocks, most=MOST_BLOCKS)
        what, mend = "blocks over all its hours", "Give fewer --blocks or --hours"
        check_count(self.hours * self.blocks, MOST_BLOCK_HOURS, what, "each cost curve", mend)
        _require_price("penalty", self.penalty, "a price above zero", 1e-9)
        _require_price("reserve-penalty", self.reserve_penalty, "a price of zero or more", 0)
        require_number("participation", self.participation, "a share from 0 to 1", 0, 1)
        for name in self.include:
            require_choice("include", name, _RESOURCES)
        for name in self.exclude:
            require_choice("exclude", name, (*_RESOURCES, "outages"))
            if name in self.include:
                raise bad_input("--exclude", f"{name} is also included", "Choose one")


@dataclass(frozen=True)
class ScenarioSettings:
    count: int | None = None
    tree: int | None = None
    stage_hours: int = 6
    reduce_to: int | None = None
    seed: int = 0
    fresh: int = 0

    def __post_init__(self) -> None:
        require_count("scenarios", self.count)
        require_count("tree", self.tree)
        require_count("stage-hours", self.stage_hours)
        require_count("reduce-to", self.reduce_to)
        require_count("seed", self.seed, least=0)
        require_count("fresh", self.fresh, least=0)
        for option, count in (("--scenarios", self.count), ("--fresh", self.fresh)):
            check_count(count or 0, MOST_DRAWN_SCENARIOS, "scenarios", option, "Draw fewer")
        if self.tree is not None and self.tree % 2 == 0:
            fault = f"{self.tree} levels leave out the forecast"
            raise bad_input("--tree", fault, "Give an odd number, such as 5")


@dataclass(frozen=True)
class SolveSettings:
    gap: float | None = None
    time_limit: float | None = None
    method: Method = "auto"
    solver: str = "highs"

    def __post_init__(self) -> None:
        require_number("gap", self.gap, "a fraction below 1, such as 0.005", 0, 0.999)
        require_number("time-limit", self.time_limit, "a number of seconds above zero", 1e-9)
        require_choice("method", self.method, get_args(Method))
        if self.method == "decomposition" and self.solver != "highs":
            fault = "the decomposition runs on HiGHS only"
            raise bad_input("--solver", fault, "Leave it out, or use --method extensive")


def require_count(option: str, value: object, least: int = 1, most: float = math.inf) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and int(value) >= least):  # type: ignore[call-overload]
        fault = f"{value!r} is not a whole number of {least} or more"
        raise bad_input(f"--{option}", fault, "Give one")
    if isinstance(value, Integral) and int(value) > most:
        fault = f"{value:,} is above the limit of {most:,}"
        raise bad_input(f"--{option}", fault, f"Give {least} to {most:,}")


def _require_price(option: str, value: object, kind: str, least: float) -> None:
    if isinstance(value, Real) and float(value) > 0:
        if least <= float(value) <= _HIGHEST_PRICE_PER_MWH:
            return
        fault = f"{float(value):g} per MWh is too far from other costs for the solver's precision"
        raise bad_input(f"--{option}", fault, f"Give {least:g} to {_HIGHEST_PRICE_PER_MWH:,.0f}")
    require_number(option, value, kind, least)


def require_number(
    option: str, value: object, kind: str, least: float, most: float = math.inf
) -> None:
    if value is not None and not (isinstance(value, Real) and least <= float(value) <= most):
        raise bad_input(f"--{option}", f"{value!r} is not {kind}", "Give one")
