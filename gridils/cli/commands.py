"""Builds a command from the signature of its function."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, get_origin

import typer

from gridils.cli import output
from gridils.options import running
from gridils.options.declaration import Parameter, parameters

_JSON_HELP = "Print one JSON object instead of the summary."
_OUT_HELP = "Write result.json, CSV tables, result.xlsx and report.html."
# Without its files, this result is of no use.
_DEFAULT_FOLDERS = {"template": Path("tables")}


def command(function: Callable[..., Any]) -> Callable[..., None]:
    """A callback for Typer, with the function's options and `--json` and `--out`."""
    declared = dict(parameters(function))
    out = declared.pop("out", None)
    typed = {name: each for name, each in declared.items() if _can_be_typed(each)}

    def callback(as_json: bool, out: Path | None, **given: Any) -> None:  # noqa: ANN401
        arguments = {name: _value(typed[name], value) for name, value in given.items()}
        output.run(function, arguments, as_json, out)

    topic = running.TOPIC
    as_json = typer.Option("--json", help=_JSON_HELP, rich_help_panel=topic)
    out_help = _OUT_HELP if out is None else out.option.help
    folder = typer.Option(metavar="FOLDER", help=out_help, rich_help_panel=topic)
    listed = [
        *map(_declared, typed.values()),
        _keyword("as_json", Annotated[bool, as_json], False),
        _keyword("out", Annotated[Path | None, folder], _DEFAULT_FOLDERS.get(function.__name__)),
    ]
    callback.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    callback.__annotations__ = {each.name: each.annotation for each in listed}
    callback.__name__ = function.__name__
    callback.__doc__ = (function.__doc__ or "").partition("\n\nArgs:")[0].replace("`", "")
    return callback


def _can_be_typed(parameter: Parameter) -> bool:
    return bool(parameter.choices) or any(k in (str, bool, int, float) for k in parameter.kinds)


def _keyword(name: str, annotation: object, default: object) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def _declared(parameter: Parameter) -> inspect.Parameter:
    option, kind, default, text = parameter.option, _type(parameter), parameter.default, ""
    metavar = option.metavar
    if parameter.takes_several:
        default, text = None, " Repeat it for several."
        metavar = metavar or "|".join(parameter.choices) or None
    elif kind is str and isinstance(default, int | float):
        default = str(default)
    if metavar is None and any(getattr(k, "__name__", "") == "PathLike" for k in parameter.kinds):
        metavar = parameter.name.upper() if parameter.is_positional else "FILE"
    shown: dict[str, Any] = {
        "help": option.help + text,
        "metavar": metavar,
        "show_default": option.otherwise or True,
    }
    if parameter.is_positional:
        declaration = typer.Argument(**shown)
    else:
        # A switch that is on by default gets its `--no-` form from Typer.
        flags = [] if default is True else [parameter.flag]
        declaration = typer.Option(*flags, rich_help_panel=option.topic, **shown)
    hint = kind | None if default is None else kind
    return _keyword(parameter.name, Annotated[hint, declaration], default)


def _type(parameter: Parameter) -> Any:  # noqa: ANN401
    """What Typer reads. Whatever may be a word or a number is read as text."""
    kinds = parameter.kinds
    if parameter.takes_several:
        return list[str]
    if len(kinds) == 1 and (kinds[0] in (bool, int, float) or get_origin(kinds[0]) is Literal):
        return kinds[0]
    return str


def _value(parameter: Parameter, given: object) -> object:
    if str in parameter.kinds or not {int, float} & set(parameter.kinds):
        return given
    if isinstance(given, list):
        return [_number(part) for each in given for part in each.split(",")]
    return _number(given) if isinstance(given, str) else given


def _number(text: str) -> float | str:
    """The text itself if it is no number, for the function to judge."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text
