"""What follows from an option's declaration."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, get_type_hints

import numpy as np
import pytest
import typer
from command import gridils_command
from typer.testing import CliRunner

import gridils
from gridils import InputError
from gridils.api import COMMANDS
from gridils.api.call import Call
from gridils.api.schedule_inputs import normalised, read_criteria, read_day
from gridils.cli import output
from gridils.cli.commands import command
from gridils.options.declaration import COUNT, SHARE, Option, parameters
from gridils.options.study_file import read_study
from gridils.options.study_function import study_function


@study_function
def dig(
    site: Annotated[str, Option("Where to dig.")],
    *,
    hole_count: Annotated[int, Option("How many holes.", COUNT, topic="Holes")] = 1,
    depth: Annotated[float | Literal["bedrock"], Option("How deep.", SHARE)] = 0.5,
    tool: Annotated[Literal["spade", "drill"], Option("With what.")] = "spade",
    days: Annotated[Iterable[int], Option("When.", COUNT)] = (),
    refill: Annotated[bool, Option("Fill them again.")] = True,
):
    """Digs."""
    return locals()


def typed(line, monkeypatch):
    """What the command prints, and the arguments that it passes on."""
    app, calls = typer.Typer(), []
    app.command()(command(dig))
    monkeypatch.setattr(output, "run", lambda function, given, *_: calls.append(function(**given)))
    return CliRunner().invoke(app, line.split()).output, calls


def test_a_declaration_gives_the_flag_and_its_help(monkeypatch):
    _, calls = typed("x --hole-count 3 --depth 0.25 --days 1,2 --days 5 --no-refill", monkeypatch)
    given = {"hole_count": 3, "depth": 0.25, "days": [1, 2, 5], "refill": False}
    assert calls == [{"site": "x", "tool": "spade", **given}]
    assert typed("x --depth bedrock", monkeypatch)[1][0]["depth"] == "bedrock"
    text, _ = typed("--help", monkeypatch)
    assert text.index("Holes") < text.index("--hole-count") < text.index("How many holes.")
    assert "    hole_count: How many holes." in dig.__doc__


def test_a_declaration_gives_the_key_of_a_study_file(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('format_version = 1\ncommand = "dig"\nsite = "x"\ndays = [1, 2]\ndepth = 1')
    (run,) = read_study(path, ["dig"], lambda _: dig).runs
    assert run.arguments == {"site": "x", "days": [1, 2], "depth": 1.0}


def test_every_bad_value_is_named_at_once():
    with pytest.raises(InputError) as caught:
        dig("x", hole_count=2.5, depth="deep", tool="spad", days=[1, 0], refill="no")
    assert str(caught.value).splitlines() == [
        "--hole-count: 2.5 is not a whole number of 1 or more. Give one.",
        "--depth: 'deep' is not a number from 0 to 1 or bedrock. Give one such as 0.4.",
        "--tool: 'spad' is not known. The nearest valid choice is 'spade'.",
        "--days: 0 is not a whole number of 1 or more. Give one.",
        "--refill: 'no' is neither True nor False. Give one of those.",
    ]


def test_numpy_values_and_whole_floats_are_taken():
    found = dig("x", hole_count=2.0, depth=np.float32(1), days=np.arange(1, 3), refill=np.False_)
    assert repr(found["hole_count"]) == "2"
    assert (found["depth"], found["days"], found["refill"]) == (1, [1, 2], False)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_number_of_each_function_has_a_range(name):
    function = getattr(gridils, name)
    needed = {key: "x" for key, each in parameters(function).items() if each.is_required}
    for key, each in parameters(function).items():
        if {int, float} & set(each.kinds) and key not in ("fault", "qv", "reserve"):
            for value in (math.nan, -1, True):
                with pytest.raises(InputError, match=f"{each.flag}: {value} is not a"):
                    function(**needed, **{key: value})
    assert get_type_hints(function).keys() == {*parameters(function), "return"}


def test_long_help_is_grouped_by_topic():
    text = gridils_command("ilm --help").out
    assert text.index("Contracts") < text.index("--marginal-type") < text.index("Running and")


def test_each_file_of_a_tuple_is_recorded(tmp_path):
    files = tuple(tmp_path / name for name in ("load.csv", "wind.csv"))
    for file in files:
        file.write_text("hour\n1\n")
    defaults = {name: each.default for name, each in parameters(gridils.reliability).items()}
    call = Call(gridils.reliability, defaults | {"net": "rbts", "profiles": files})
    assert list(call.inputs) == list(map(str, files))


def test_a_secure_day_warns_of_its_outage_list(tmp_path):
    (tmp_path / "list.con").write_text(
        "DEFAULT DISPATCH\nEND\nCONTINGENCY a\nOPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1\nEND\nEND\n"
    )
    defaults = {name: each.default for name, each in parameters(gridils.schedule).items()}
    given = {"net": "bus6", "ac_secure": True, "contingencies": tmp_path / "list.con"}
    call = Call(gridils.schedule, normalised(defaults | given))
    read_criteria(call, read_day(call)[0])
    assert "DEFAULT DISPATCH is not followed" in " ".join(call.warnings)
