"""A study file: a command and its options in TOML, checked against the command's signature."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from gridils.errors import InputError, Problem, bad_input, listed, nearest
from gridils.io.limits import MOST_RUNS
from gridils.io.toml_file import read_settings
from gridils.options.declaration import alternatives, parameters

_FILE_NAME = re.compile(r"[^@]*\.[A-Za-z][A-Za-z0-9]{0,4}")
_NOT_LOCAL = ("scheduler", "out")
_TYPE_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
}


@dataclass(frozen=True)
class StudyRun:
    #: The swept options, as the file gives them.
    swept: dict[str, Any]
    #: Every argument of the call, with paths resolved.
    arguments: dict[str, Any]


@dataclass(frozen=True)
class StudyFile:
    command: str
    runs: list[StudyRun]
    #: The options that the file gives and a local run leaves out.
    ignored: tuple[str, ...] = ()


def read_study(
    path: Path,
    commands: list[str],
    function_of: Callable[[str], Callable[..., Any]],
    local: bool = False,
) -> StudyFile:
    """The calls that the file asks for: one, or one for each combination of swept values."""
    entries = read_settings(path)
    command = entries.pop("command", None)
    if command not in commands:
        fault = "it names no command" if command is None else f"'{command}' is not a command"
        raise bad_input(f"{path}, command", fault, nearest(str(command or ""), commands))
    options = _OptionChecker(function_of(command), command, path)
    is_option = "sweep" in options.parameters and not isinstance(entries.get("sweep"), dict)
    sweep = {} if is_option else _sweep(entries.pop("sweep", {}), path)
    ignored = tuple(name for name in _NOT_LOCAL if local and name in entries | sweep)
    for name in ignored:
        entries.pop(name, None)
        sweep.pop(name, None)
    fixed = {name: options.checked(name, value, name) for name, value in entries.items()}
    choices = {
        name: [(value, options.checked(name, value, f"sweep.{name}")) for value in values]
        for name, values in sweep.items()
    }
    options.finish(fixed, choices)
    runs = [
        StudyRun(
            {name: given for name, (given, _) in zip(choices, chosen, strict=True)},
            fixed | {name: value for name, (_, value) in zip(choices, chosen, strict=True)},
        )
        for chosen in product(*choices.values())
    ]
    return StudyFile(command, runs, ignored)


def _sweep(sweep: object, path: Path) -> dict[str, list[Any]]:
    if not isinstance(sweep, dict):
        raise bad_input(f"{path}, sweep", "it is not a table", "Write [sweep] on a line of its own")
    for name, values in sweep.items():
        if not isinstance(values, list) or not values:
            raise bad_input(
                f"{path}, sweep.{name}",
                "it is not a list of one or more values",
                f"Write {name} = [first, second], or move the line above [sweep]",
            )
    if (count := math.prod(map(len, sweep.values()))) > MOST_RUNS:
        fault = f"it makes {count:,} runs, and the limit is {MOST_RUNS:,}"
        raise bad_input(f"{path}, sweep", fault, "Split it over several files")
    return sweep


class _OptionChecker:
    """Checks values against one function's parameters, and gathers every fault."""

    def __init__(self, function: Callable[..., Any], command: str, path: Path) -> None:
        self.command, self.path = command, path
        self.parameters = parameters(function)
        self.problems: list[Problem] = []

    def checked(self, name: str, value: object, key: str) -> object:
        place = f"{self.path}, {key}"
        if name not in self.parameters:
            mend = nearest(name.replace("-", "_").lower(), list(self.parameters))
            if name in ("out", "json"):
                mend = f"Give --{name} on the command line"
            self.problems.append(Problem(place, f"{self.command} has no such option", mend))
            return None
        hint = self.parameters[name].hint
        found = self._converted(value, hint)
        if name == "out" and isinstance(value, str):
            found = None if "\0" in value else os.fspath(self.path.parent / value)
        if found is None:
            words = [word for kind in alternatives(hint) for word in _type_words(kind)]
            mend = f"Give {' or '.join(dict.fromkeys(words))}" if words else "Set it from Python"
            self.problems.append(Problem(place, f"{str(value)[:60]!r} does not fit", mend))
        return found

    def finish(self, fixed: Mapping[str, Any], swept: Mapping[str, Any]) -> None:
        if twice := sorted(fixed.keys() & swept.keys()):
            fault = f"{listed(twice)} is both set and swept"
            self.problems.append(Problem(str(self.path), fault, "Keep one of the two"))
        if swept and fixed.get("out"):
            fault = "each run of the sweep would replace the one before"
            mend = "Give --out on the command line"
            self.problems.append(Problem(f"{self.path}, out", fault, mend))
        for name, parameter in self.parameters.items():
            if parameter.is_required and name not in fixed and name not in swept:
                fault = f"{self.command} needs {name}"
                self.problems.append(Problem(str(self.path), fault, f"Add a line {name} = ..."))
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))

    def _converted(self, value: object, hint: object) -> object:
        """The value as the function takes it, or None, which TOML cannot express."""
        kinds = alternatives(hint)
        origins = [get_origin(kind) or kind for kind in kinds]
        for kind in kinds:
            choices = get_args(kind) if get_origin(kind) is Literal else ()
            if any(type(value) is type(choice) and value == choice for choice in choices):
                return value
        if isinstance(value, str) and any(map(_is_path, origins)):
            return self._resolved_path(value)
        if type(value) in origins and type(value) in _TYPE_WORDS:
            return value
        if type(value) is int and float in origins and value.bit_length() < 64:
            return float(value)
        for kind, origin in zip(kinds, origins, strict=True):
            if (found := self._collection(value, origin, get_args(kind))) is not None:
                return found
        return None

    def _collection(self, value: object, origin: object, inner: tuple[Any, ...]) -> object:
        if not (inner and isinstance(origin, type) and issubclass(origin, Iterable)):
            return None
        if isinstance(value, dict) and issubclass(origin, Mapping):
            items = {key: self._converted(item, inner[-1]) for key, item in value.items()}
            return None if None in items.values() else items
        if isinstance(value, list) and not issubclass(origin, Mapping):
            each = inner if origin is tuple and ... not in inner else inner[:1] * len(value)
            found = [self._converted(*pair) for pair in zip(value, each, strict=False)]
            if len(each) == len(value) and None not in found:
                return tuple(found) if origin is tuple else found
        return None

    def _resolved_path(self, value: str) -> str:
        """The path of a file or a result, from the study file's folder. Other texts stay."""
        beside = os.path.join(self.path.parent, value.replace("\\", "/"))  # noqa: PTH118
        files = beside, os.path.join(beside, "result.json")  # noqa: PTH118
        is_file = _FILE_NAME.fullmatch(value) or any(map(os.path.isfile, files))
        return os.fspath(Path(beside)) if is_file else value


def _is_path(origin: object) -> bool:
    return origin in (os.PathLike, Path)


def _type_words(kind: object) -> list[str]:
    """How to write a value of this type. Types that only Python can give have no words."""
    origin = get_origin(kind) or kind
    if origin is Literal:
        return list(map(repr, get_args(kind)))
    if origin in _TYPE_WORDS:
        return [_TYPE_WORDS[origin]]
    if _is_path(origin):
        return [_TYPE_WORDS[str]]
    if not (get_args(kind) and isinstance(origin, type)):
        return []
    if issubclass(origin, Mapping):
        return ["a table"]
    inner = [word for part in alternatives(get_args(kind)[0]) for word in _type_words(part)]
    return [f"a list, each item {' or '.join(inner)}"] if inner else []
