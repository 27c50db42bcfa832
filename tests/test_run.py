"""Study files, templates and workbooks."""

import hashlib
import inspect
import io
import json
import re
from dataclasses import fields
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from file_samples import raw_text, three_windings
from openpyxl import load_workbook

import gridils
from gridils import InputError
from gridils.api import STUDIES
from gridils.cli.app import main
from gridils.io.study_columns import with_study_tables
from gridils.io.study_schema import STUDY_TABLES
from gridils.options.study_file import read_study


@pytest.fixture
def study(tmp_path):
    """A unit of 90 MW and a load of 100 MW in `data`, with the study file one folder up."""
    net = pp.create_empty_network()
    first, second = (pp.create_bus(net, 110, name=name) for name in ("=1+1", "B\x07"))
    pp.create_gen(net, first, 90, slack=True, min_p_mw=0, max_p_mw=90)
    pp.create_load(net, second, 100)
    pp.create_line_from_parameters(net, first, second, 1, 0, 1, 0, 10)
    (tmp_path / "data").mkdir()
    pp.to_json(net, str(tmp_path / "data" / "net.json"))
    (tmp_path / "data" / "loads.csv").write_text("index,penalty_per_mwh\n0,2000\n")

    def write(text, head='format_version = 1\ncommand = "shed"\nnet = "data/net.json"\n'):
        (tmp_path / "study.toml").write_text(head + text)
        return tmp_path / "study.toml"

    return write


def assert_same(found, expected):
    assert type(found) is type(expected)
    for field in fields(expected):
        first, second = getattr(found, field.name), getattr(expected, field.name)
        if isinstance(second, pd.DataFrame):
            pd.testing.assert_frame_equal(first.fillna(np.nan), second.fillna(np.nan))
        elif field.name == "results":
            for pair in zip(first, second, strict=True):
                assert_same(*pair) if any(pair) else None
        else:
            assert first == second or (first != first and second != second), field.name


def test_paths_are_relative_to_the_file_and_every_input_is_hashed(study, tmp_path):
    result = gridils.run(study('loads = "data/loads.csv"\nmodel = "dc"\n'))
    assert (result.shed_mw, result.cost_per_h) == pytest.approx((10, 20_000))
    files = [tmp_path / name for name in ("study.toml", "data/net.json", "data/loads.csv")]
    assert result.inputs == {str(f): hashlib.sha256(f.read_bytes()).hexdigest() for f in files}


def test_a_sweep_runs_every_combination_and_loads_back(study, tmp_path):
    path = study('model = "dc"\n[sweep]\nload_scale = [0.5, 1.2, -1]\npenalty = [100, 300]\n')
    result = gridils.run(path)
    assert result.runs["cost_per_h"][:4].tolist() == pytest.approx([0, 0, 3000, 9000])
    assert result.runs["status"].tolist() == ["solved"] * 4 + ["bad_input"] * 2
    assert (result.status, result.results[4]) == ("bad_input", None)
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict(), allow_nan=False))
    assert_same(gridils.load_result(tmp_path), result)


def test_the_command_saves_each_run(study, tmp_path, capsys):
    path = study("[sweep]\ntrip = [[], ['line:0']]\n")
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(path), "--json", "--out", str(tmp_path / "out")])
    runs = json.loads(capsys.readouterr().out)["runs"]
    assert [run["trip"] for run in runs] == ["none", "line:0"]
    assert gridils.load_result(tmp_path / "out" / "run-2").shed_mw == pytest.approx(100)
    assert "<figure><svg" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "load-scale = 2",
            "load-scale: shed has no such option. The nearest valid choice is 'load_s",
        ),
        ('model = "AC"', "'AC' does not fit. Give 'ac' or 'dc'"),
        ("penalty = true", "Give a number"),
        ('costs = "no"', "Give true or false"),
        ("trip = [1]", "a list, each item text in quotes"),
        ("[sweep]\npenalty = 5", "sweep.penalty: it is not a list"),
        ("[sweep]\npenalty = [1, 'high']", "sweep.penalty: 'high' does not fit"),
        ("penalty = 1\n[sweep]\npenalty = [2]", "both set and swept"),
        (f"[sweep]\npenalty = {[1] * 40}\nload_scale = {[1] * 40}", "1,600 runs, and the limit"),
        ('loads = "data/lods.csv"', "no such file. The nearest valid choice is 'loads.csv'"),
        ("penalty = ", r"not valid TOML .*line 4"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_options(study, text, message):
    with pytest.raises(InputError, match=message):
        gridils.run(study(text + "\n"))


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ('command = "shed"', "no format_version"),
        ("format_version = 2", "newer than this gridils"),
        ('format_version = 1\ncommand = "shedd"', "nearest valid choice is 'shed'"),
        ('format_version = 1\ncommand = "run"', "'run' is not a command"),
        ('format_version = 1\ncommand = "curve"\nnet = "bus9"', "curve needs unit"),
    ],
)
def test_bad_heads(study, head, message):
    with pytest.raises(InputError, match=message):
        gridils.run(study("", head))


@pytest.mark.parametrize("command", STUDIES)
def test_a_file_can_give_each_default_of_each_study(study, command):
    function = getattr(gridils, command)
    assert "Result" in str(get_type_hints(function)["return"])
    given = {
        name: {"model": "rolling"}.get(name, "x") if p.default is p.empty else p.default
        for name, p in inspect.signature(function).parameters.items()
        if p.default is not None
    }
    lines = "".join(f"{name} = {json.dumps(value)}\n" for name, value in given.items())
    path = study(lines, f'format_version = 1\ncommand = "{command}"\n')
    (run,) = read_study(path, [command], lambda _: function).runs
    assert json.loads(json.dumps(run.arguments)) == json.loads(json.dumps(given))


@pytest.mark.parametrize("source", ["bus39", "case.raw", "pandapower:example_multivoltage"])
def test_templates_read_back_unchanged(tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.raw").write_text(raw_text(transformer=three_windings(33)))
    net = gridils.read_network(source)
    gridils.template(net).save("tables")
    for file in ("{}.csv", "result.xlsx"):
        found = with_study_tables(
            net, **{what: f"tables/{file.format(what)}" for what in STUDY_TABLES}
        )
        tables = [table for kind in STUDY_TABLES.values() for table in kind.tables]
        for table in (*tables, "poly_cost", "pwl_cost"):
            pd.testing.assert_frame_equal(found[table], net[table], check_dtype=False, rtol=1e-14)
    with pytest.raises(InputError, match="may hold your edits"):
        gridils.template(net).save("tables")


def test_a_filled_template_sets_the_study(study, tmp_path):
    tables = gridils.template(tmp_path / "data" / "net.json")
    assert tables.gens.loc[0, ["note", "max_p_mw"]].tolist() == ["bus =1+1, 90 MW", 90]
    loads, gens = tables.loads.assign(penalty_per_mwh=50), tables.gens.assign(max_p_mw=70)
    result = gridils.shed(tmp_path / "data" / "net.json", loads=loads, gens=gens, model="dc")
    assert result.cost_per_h == pytest.approx(30 * 50)


def test_the_workbook_holds_numbers_as_numbers_and_names_as_text(study, tmp_path):
    result = gridils.run(study('model = "dc"\npenalty = 500\n'))
    result.save(tmp_path / "out")
    book = load_workbook(tmp_path / "out" / "result.xlsx")
    summary = dict(row for row in book["Summary"].values if row)
    assert book.sheetnames[0] == "Summary" and "shed 10 MW of 100 MW" in summary["Answer"]
    assert summary["cost_per_h"] == pytest.approx(5000)
    buses = {column[0].value: column[1:] for column in book["buses"].columns}
    assert [(c.value, c.data_type) for c in buses["name"]] == [("=1+1", "s"), ("B ", "s")]
    assert [c.value for c in buses["lsmp"]] == pytest.approx([500, 500])


def test_output_never_replaces_an_input(study, tmp_path):
    result = gridils.run(study('loads = "data/loads.csv"\nmodel = "dc"\n'))
    with pytest.raises(InputError, match="would replace the input"):
        result.save(tmp_path / "data")
    assert sorted(path.name for path in (tmp_path / "data").iterdir()) == ["loads.csv", "net.json"]


def test_the_documented_study_files_are_valid(study):
    page = (Path(__file__).parents[1] / "docs" / "study-files.md").read_text()
    single, swept = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert gridils.run(study(single, "")).status == "solved"
    assert len(read_study(study(swept, ""), STUDIES, lambda _: gridils.shed).runs) == 9


def test_output_replaces_only_an_earlier_result(tmp_path):
    result = gridils.check("bus4")
    for _ in range(2):
        result.save(tmp_path / "result")
    gridils.template("bus4").save(tmp_path / "tables")
    (tmp_path / "problems.csv").write_text("my own")
    for folder, name in ((tmp_path / "tables", "result.xlsx"), (tmp_path, "problems.csv")):
        with pytest.raises(InputError, match=f"already has .*{name}"):
            result.save(folder)
    assert (tmp_path / "problems.csv").read_text() == "my own"


def test_the_runs_of_a_sweep_cannot_share_a_folder(tmp_path):
    (tmp_path / "a.toml").write_text(
        'format_version = 1\ncommand = "screen"\nnet = "bus9"\nout = "o"\n[sweep]\npenalty = [1, 2]'
    )
    with pytest.raises(InputError, match="would replace the one before"):
        gridils.run(tmp_path / "a.toml")


def test_a_name_that_the_output_cannot_encode_does_not_stop_the_command(tmp_path, monkeypatch):
    (tmp_path / "Сеть.raw").write_text(raw_text())
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with pytest.raises(SystemExit, match="0"):
        main(["check", str(tmp_path / "Сеть.raw")])
    assert b"Check: ????" in out.buffer.getvalue()
