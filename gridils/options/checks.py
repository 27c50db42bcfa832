"""Holds the values of a call to the choices and ranges of its options."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any, Literal, get_origin

from gridils.errors import InputError, Problem, bad_input, is_number, nearest
from gridils.options.declaration import Parameter, Range, parameters


def checked(function: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, with whole numbers as `int`. Every bad value is reported at once."""
    found, problems = {}, list[Problem]()
    for name, value in arguments.items():
        try:
            found[name] = _checked(parameters(function)[name], value)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return found


def _checked(parameter: Parameter, value: object) -> object:
    if value is None and (parameter.takes_none or parameter.takes_several):
        return value
    if parameter.kinds == [bool]:
        if not (isinstance(value, Hashable) and value in (True, False, None)):
            raise _refusal(parameter, f"{value!r} is neither True nor False", "Give one of those")
        return value
    if not (parameter.choices or parameter.option.range):
        return value
    if parameter.takes_several and isinstance(value, Iterable) and not isinstance(value, str):
        return [_checked_one(parameter, item) for item in value]
    return _checked_one(parameter, value)


def _checked_one(parameter: Parameter, value: object) -> object:
    kinds, span = parameter.kinds, parameter.option.range
    if isinstance(value, str) and value in parameter.choices:
        return value
    if span is None:
        raise _refusal(parameter, f"'{value}' is not known", nearest(str(value), parameter.choices))
    takes_others = any(
        kind not in (int, float) and get_origin(kind) is not Literal for kind in kinds
    )
    if takes_others and not (is_number(value) or isinstance(value, bool)):
        return value
    whole = float not in kinds
    if is_number(value) and _is_within(value, span) and not (whole and value % 1):
        return int(value) if whole and not isinstance(value, Integral) else value
    wanted = " or ".join([_described(span, whole), *parameter.choices])
    shown = str(value) if is_number(value) else repr(value)
    raise _refusal(parameter, f"{shown:.60} is not {wanted}", span.mend)


def _is_within(value: float, span: Range) -> bool:
    if value == math.inf:
        return span.takes_infinity
    return span.least <= value <= span.most and not (span.above and value == span.least)


def _described(span: Range, whole: bool) -> str:
    kind, least, most = "a whole number" if whole else "a number", span.least, span.most
    low, high = f"{least:,.10g}", f"{most:,.10g}"
    if most == math.inf:
        return f"{kind} above {low}" if span.above else f"{kind} of {low} or more"
    return f"{kind} above {low} and up to {high}" if span.above else f"{kind} from {low} to {high}"


def _refusal(parameter: Parameter, fault: str, mend: str) -> InputError:
    return bad_input(parameter.name if parameter.is_positional else parameter.flag, fault, mend)
