"""Makes a public function of one whose arguments are declared options."""

import inspect
from collections.abc import Callable
from functools import wraps
from textwrap import fill
from typing import ParamSpec, TypeVar

from gridils.options.checks import checked
from gridils.options.declaration import Parameter, parameters

_P = ParamSpec("_P")
_R = TypeVar("_R")
_RAISES = "Raises:\n    InputError: An input or an option cannot be used."


def study_function(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Checks the values of each call, and adds the options' help to the docstring."""
    signature = inspect.signature(function)

    @wraps(function)
    def checking(*positional: _P.args, **named: _P.kwargs) -> _R:
        try:
            bound = signature.bind(*positional, **named)
        except TypeError as error:
            raise TypeError(f"{function.__name__}() {error}") from None
        bound.arguments.update(checked(function, bound.arguments))
        return function(*bound.args, **bound.kwargs)

    about, _, returns = (inspect.getdoc(function) or "").partition("\n\nReturns:")
    listed = "\n".join(["Args:", *map(_entry, parameters(function).values())])
    sections = [about, listed, f"Returns:{returns}" if returns else "", _RAISES]
    checking.__doc__ = "\n\n".join(filter(None, sections))
    return checking


def _entry(parameter: Parameter) -> str:
    option = parameter.option
    text = f"{parameter.name}: {option.help}"
    if option.otherwise:
        text += f" If not given: {option.otherwise}."
    return fill(text, 96, initial_indent=" " * 4, subsequent_indent=" " * 8)
