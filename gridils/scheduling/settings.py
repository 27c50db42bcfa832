"""The options of `gridils.schedule` that name no file."""

from dataclasses import dataclass
from datetime import date

from gridils.errors import bad_input, listed
from gridils.io.limits import (
    MOST_BLOCK_HOURS,
    check_count,
)
from gridils.io.periods import PERIOD_MINUTES, Span
from gridils.market.contracts import MARGINAL_TYPE
from gridils.options.choices import CommitmentMethod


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
    ac_secure: bool = False
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    period_minutes: int | None = None
    day: str | date | None = None
    #: Whether interruption contracts are called, and their terms.
    contracts: bool = False
    k1: float | None = None
    k2: float | None = None
    marginal_type: float = MARGINAL_TYPE

    @property
    def span(self) -> Span:
        try:
            day = None if self.day is None else date.fromisoformat(str(self.day)[:10])
        except ValueError:
            raise bad_input("--day", f"'{self.day}' is not a date", "Write 2020-07-15") from None
        return Span(self.hours, self.period_minutes, day)

    def __post_init__(self) -> None:
        if self.period_minutes not in (None, *PERIOD_MINUTES):
            fault = f"{self.period_minutes} is not a length of period"
            raise bad_input("--period-minutes", fault, f"Give {listed(PERIOD_MINUTES[::-1], 8)}")
        what, mend = "blocks over all its hours", "Give fewer --blocks or --hours"
        check_count(self.hours * self.blocks, MOST_BLOCK_HOURS, what, "each cost curve", mend)
        for name in self.exclude:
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
        if self.tree is not None and self.tree % 2 == 0:
            fault = f"{self.tree} levels leave out the forecast"
            raise bad_input("--tree", fault, "Give an odd number, such as 5")


@dataclass(frozen=True)
class SolveSettings:
    gap: float | None = None
    time_limit: float | None = None
    method: CommitmentMethod = "auto"
    solver: str = "highs"

    def __post_init__(self) -> None:
        if self.method == "decomposition" and self.solver != "highs":
            fault = "the decomposition runs on HiGHS only"
            raise bad_input("--solver", fault, "Leave it out, or use --method extensive")
