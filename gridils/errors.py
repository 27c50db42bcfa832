"""Bad input, described so that the user can mend it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import groupby
from numbers import Real
from typing import Literal, TypeGuard

#: What a problem is about, so that a study can leave out those that do not bear on it.
Topic = Literal[
    "other",
    # Limits on the flow of a branch.
    "rating",
    "voltage_limit",
    # Limits on the active power of a unit.
    "output_limit",
    # What wind and sun can give now, which a study with profiles takes from those.
    "weather",
    # What changes only who pays whom.
    "settlement",
    # Data that change an AC power flow, and no DC one.
    "admittance",
    # Regulators, taps and controllers, which concern every AC study.
    "control",
    # The price of shedding, and how much may be shed.
    "penalty",
]


@dataclass(frozen=True)
class Problem:
    """One fault in the input: where it is, what is wrong, and what to do about it."""

    place: str
    fault: str
    mend: str
    topic: Topic = "other"

    def __str__(self) -> str:
        return f"{self.place}: {self.fault}. {self.mend}."


class InputError(ValueError):
    """The input cannot be used. `problems` holds every fault found."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def bad_input(place: str, fault: str, mend: str) -> InputError:
    """An error of one problem. `fault` and `mend` carry no full stop."""
    return InputError(Problem(place, fault, mend))


def listed(items: Iterable[object], most: int = 8) -> str:
    """Items for a message, cut short with a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as `1 outage` or `1,200 buses`."""
    plural = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{plural if count != 1 else ''}"


def is_number(value: object) -> TypeGuard[float]:
    """True and False are not numbers here, though Python counts them so."""
    return isinstance(value, Real) and not isinstance(value, bool)


def nearest(given: str, choices: Sequence[str]) -> str:
    """A mend that offers the closest valid choice, or lists the choices."""
    close = get_close_matches(given, choices, n=1)
    if close:
        return f"The nearest valid choice is '{close[0]}'"
    return f"Use one of: {listed(choices, 12)}" if choices else "There is none to choose from"


def spans(numbers: Sequence[int]) -> str:
    """Rising whole numbers as runs, such as `1-3 and 7`."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    return listed((f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs), 6)
