"""Describes what users can depend on. It runs on the released tree and on this one."""

import dataclasses
import inspect
import typing
from importlib import import_module
from pkgutil import iter_modules

import typer

import gridils
from gridils import report
from gridils.cli.app import app
from gridils.errors import Problem


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for part in typing.get_args(annotation) for choice in choices(part)]


def parameters(function):
    found = {}
    for at, (name, each) in enumerate(inspect.signature(function).parameters.items()):
        found[name] = {"kind": each.kind.name}
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            found[name]["position"] = at
        if each.default is not each.empty:
            found[name]["default"] = repr(each.default)
        if options := choices(each.annotation):
            found[name]["choices"] = options
    return found


def members(kind):
    """Each public method with its parameters, each constant, and the names of the rest."""
    names = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    names |= {name for name in dir(kind) if not hasattr(ValueError, name)}
    found = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        value = getattr(kind, name, None)
        found[name] = {}
        if inspect.isfunction(value):
            found[name]["parameters"] = parameters(value)
        elif isinstance(value, bool):
            found[name]["default"] = value
    return found


def public_name(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    found = {
        "members": members(value),
        "abstract": sorted(getattr(value, "__abstractmethods__", ())),
    }
    if value is not gridils.Result:
        found["parameters"] = parameters(
            value if dataclasses.is_dataclass(value) else value.__init__
        )
    return found


def flags(command):
    found = {}
    hints = typing.get_type_hints(command.callback)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        entry = {"repeats": each.multiple, "is_switch": getattr(each, "is_flag", False)}
        if not each.required:
            entry["default"] = repr(each.default)
        if options := choices(hints[each.name]):
            entry["choices"] = options
        if each in arguments:
            found[f"argument {arguments.index(each) + 1}"] = entry
        else:
            found |= dict.fromkeys([*each.opts, *each.secondary_opts], entry)
    return found


def describe():
    for module in iter_modules(report.__path__):
        import_module(f"gridils.report.{module.name}")
    commands = typer.main.get_command(app).commands
    names = {name: getattr(gridils, name) for name in gridils.__all__} | {"Problem": Problem}
    return {
        "python": {name: public_name(value) for name, value in names.items()},
        "results": {
            kind: {"members": members(each)} for kind, each in gridils.Result.kinds.items()
        },
        "commands": {name: {"parameters": flags(each)} for name, each in commands.items()},
    }


def breaks(released, now, place=""):
    """What a user of `released` would miss. Additions are none, unless they must be given."""
    if place.endswith("/choices"):
        return [f"{place}: {choice!r} is gone" for choice in released if choice not in now]
    if place.endswith("/repeats") and now:
        return []
    if not isinstance(released, dict):
        return [] if released == now else [f"{place}: {released!r} has become {now!r}"]
    found = []
    for key, value in released.items():
        if key in now:
            found += breaks(value, now[key], f"{place}/{key}")
        # With no list of choices, any value is taken.
        elif key != "choices":
            found.append(f"{place}/{key} is gone")
    if place.endswith("/parameters"):
        found += [
            f"{place}/{name} is new and has no default"
            for name, entry in now.items()
            if name not in released
            and "default" not in entry
            and not entry.get("kind", "").startswith("VAR_")
        ]
    return found
