"""What an option is declared with, and how a signature is read."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin


@dataclass(frozen=True)
class Range:
    """The numbers that an option takes. They are whole if its type has no `float`."""

    least: float = 0
    most: float = math.inf
    #: Whether `least` itself is refused.
    above: bool = False
    takes_infinity: bool = False
    #: How to give a good value, where the bounds alone do not say.
    mend: str = "Give one"


@dataclass(frozen=True)
class Option:
    """The metadata of an `Annotated` type."""

    help: str
    range: Range | None = None
    #: The heading that it stands under in `--help`.
    topic: str | None = None
    metavar: str | None = None
    #: What happens where it is not given, if its default does not say.
    otherwise: str | None = None


SHARE = Range(0, 1, mend="Give one such as 0.4")
NOT_NEGATIVE = Range(0)
POSITIVE = Range(0, above=True)
COUNT = Range(1)


@dataclass(frozen=True)
class Parameter:
    """An option as one function takes it."""

    name: str
    option: Option
    hint: Any
    default: Any
    is_positional: bool

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def is_required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def takes_none(self) -> bool:
        return NoneType in get_args(self.hint)

    @property
    def takes_several(self) -> bool:
        return any(_is_list(kind) for kind in alternatives(self.hint))

    @property
    def kinds(self) -> list[Any]:
        """The types of a single value, be it alone or one of several."""
        found = []
        for kind in alternatives(self.hint):
            found += alternatives(get_args(kind)[0]) if _is_list(kind) else [kind]
        return list(dict.fromkeys(found))

    @property
    def choices(self) -> tuple[str, ...]:
        literals = [kind for kind in self.kinds if get_origin(kind) is Literal]
        return tuple(choice for kind in literals for choice in get_args(kind))


@cache
def parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Those of a function whose every argument is a declared option."""
    found = {}
    for name, each in inspect.signature(function).parameters.items():
        hint, option = get_args(each.annotation)
        found[name] = Parameter(name, option, hint, each.default, each.kind != each.KEYWORD_ONLY)
    return found


def alternatives(hint: object) -> list[Any]:
    """The members of a union, without None."""
    if get_origin(hint) in (Union, UnionType):
        return [kind for part in get_args(hint) for kind in alternatives(part)]
    return [] if hint is NoneType else [hint]


def _is_list(kind: object) -> bool:
    origin = get_origin(kind)
    return isinstance(origin, type) and issubclass(origin, Iterable) and origin is not Mapping
