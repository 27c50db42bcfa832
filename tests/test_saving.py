"""`--out`, and what a study file may do beyond computing."""

import errno
import functools
import json
import os
from pathlib import Path

import pytest
from command import gridils_command
from lxml.etree import SerialisationError

import gridils
from gridils import InputError
from gridils.screening import checkpoint

LIST = ".gridils-files.json"
SCREEN = {"contingencies": "branches", "model": "dc", "no_shed": True, "jobs": 1}


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_charts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gridils.report.page.html.report_html", lambda view: view.title)


@pytest.fixture(scope="module")
def net():
    return gridils.read_network("bus4")


@pytest.fixture(scope="module")
def checked(net):
    return gridils.check(net)


@pytest.fixture(scope="module")
def shed(net):
    return gridils.shed(net, model="dc")


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def fail_for(monkeypatch, method, name):
    """The disk is full when the staged file of that name is opened, or renamed."""
    real = getattr(Path, method)

    def failing(path, *arguments, **options):
        if path.match(f"{name}.*.partial"):
            full_disk()
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, method, failing)


def study_file(text):
    Path("study.toml").write_text(f'format_version = 1\nnet = "bus4"\n{text}')


def stand_in(monkeypatch, command, function):
    monkeypatch.setattr(gridils, command, functools.wraps(getattr(gridils, command))(function))


@pytest.mark.parametrize(
    ("command", "line", "taken"),
    [
        ("shed", "shed bus4", "out/loads.csv"),
        ("shed", "shed bus4", "out"),
        ("flow", "flow bus4", "out/buses.csv"),
        ("shed", "run study.toml", "out/run-2/loads.csv"),
        ("shed", "run study.toml", "out/runs.csv"),
        ("equilibrium", "equilibrium rolling", "out/checks.csv"),
    ],
)
def test_the_folder_is_checked_before_the_study_runs(monkeypatch, command, line, taken):
    study_file('command = "shed"\n[sweep]\npenalty = [1, 2]')
    stand_in(monkeypatch, command, lambda **_: pytest.fail("the study ran"))
    Path(taken).parent.mkdir(parents=True, exist_ok=True)
    Path(taken).write_text("mine")
    before, ran = contents(), gridils_command(f"{line} --out out")
    assert (ran.code, contents()) == (2, before) and "--out out" in ran.err


def test_a_screening_checks_its_folder_before_it_reads_the_net():
    Path("contingencies.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already has contingencies\.csv"):
        gridils.screen("missing.raw", out=".")


@pytest.mark.parametrize("has_list", [True, False])
def test_only_files_that_are_as_we_wrote_them_are_replaced(checked, shed, has_list):
    def save(result):
        result.save(".")
        if not has_list:
            Path(LIST).unlink()

    save(checked)
    Path("loads.csv").write_text("bus,penalty_per_mwh\n2,5000\n")
    before = contents()
    with pytest.raises(InputError, match=r"already has loads\.csv, which may hold your edits"):
        save(shed)
    assert contents() == before
    Path("loads.csv").unlink()
    save(shed)
    save(shed)
    Path("loads.csv").write_text(Path("loads.csv").read_text().replace("0", "1", 1))
    with pytest.raises(InputError, match=r"already has loads\.csv,"):
        save(shed)


def test_an_edited_document_vouches_for_no_file(checked):
    checked.save(".")
    for path in map(Path, ("result.json", "report.html")):
        path.write_text(path.read_text() + " ")
    with pytest.raises(InputError, match=r"already has report\.html.* result\.json"):
        checked.save(".")


@pytest.mark.parametrize("method", ["open", "replace"])
@pytest.mark.parametrize("folder", ["earlier", "new/below"])
def test_a_failed_save_changes_nothing(checked, shed, monkeypatch, method, folder):
    checked.save("earlier")
    before = contents()
    fail_for(monkeypatch, method, ".result.json")
    with pytest.raises(InputError, match=r"the disk is full.*Free some space"):
        shed.save(folder)
    assert contents() == before


def test_a_sweep_is_saved_with_all_its_runs_or_not_at_all(checked, monkeypatch):
    study_file('command = "check"\n[sweep]\nloads = ["a", "b"]')
    stand_in(monkeypatch, "check", lambda **_: checked)
    fail_for(monkeypatch, "open", "run-2/.result.json")
    ran = gridils_command("run study.toml --out out")
    assert ran.code == 2 and "Sweep" in ran.out and not Path("out").exists()


def test_a_full_temporary_folder_is_a_clear_error(checked, monkeypatch):
    def write(view):
        raise SerialisationError("IO_ENOSPC")

    monkeypatch.setattr("gridils.report.workbook.workbook", write)
    with pytest.raises(InputError, match=r"the disk is full: .* in the temporary folder"):
        checked.save("out")


def test_a_screening_resumes_after_the_disk_was_full(net, monkeypatch):
    real = Path.open

    def filling(path, mode="r", **options):
        file = real(path, mode, **options)
        if mode == "a":
            flush, turns = file.flush, iter(range(3))
            file.flush = lambda: flush() if next(turns, None) is not None else full_disk()
        return file

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", filling)
        with pytest.raises(InputError, match="the disk is full"):
            gridils.screen(net, out="out", **SCREEN)
    with monkeypatch.context() as patch:
        fail_for(patch, "open", ".result.json")
        with pytest.raises(InputError, match="the disk is full"):
            gridils.screen(net, out="out", **SCREEN)
    assert [path.name for path in contents("out")] == ["checkpoint.jsonl"]
    monkeypatch.setattr(checkpoint.Checkpoint, "add", lambda *_: pytest.fail("solved again"))
    assert len(gridils.screen(net, out="out", **SCREEN).contingencies) == len(net.line)
    assert not Path("out/checkpoint.jsonl").exists()


def test_a_file_that_only_has_the_name_of_a_checkpoint_is_kept():
    Path("checkpoint.jsonl").write_text("mine")
    with (
        pytest.raises(InputError, match="not a checkpoint"),
        checkpoint.open_checkpoint(Path(), str),
    ):
        pass
    assert Path("checkpoint.jsonl").read_text() == "mine"


@pytest.mark.parametrize(
    ("error", "message"),
    [(MemoryError(), "more memory than"), (OSError(errno.ENOSPC, "full"), "the disk is full")],
)
def test_running_out_of_room_gives_no_traceback(monkeypatch, error, message):
    def check_network(_):
        raise error

    monkeypatch.setattr("gridils.shedding.network_check.check_network", check_network)
    ran = gridils_command("check bus4")
    assert ran.code == 2 and message in ran.err


def test_a_study_files_scheduler_and_folder_are_announced_first(checked, monkeypatch, capsys):
    calls = []

    def screen(**given):
        calls.append((given, capsys.readouterr().err))
        return checked

    stand_in(monkeypatch, "screen", screen)
    study_file('command = "screen"\nscheduler = "tcp://127.0.0.1:1"\nout = "../elsewhere"')
    gridils.run("study.toml")
    given, said = calls.pop()
    assert given["scheduler"] in said and f"into {Path.cwd().parent / 'elsewhere'}." in said

    study_file('command = "screen"\nout = "o"\n[sweep]\nscheduler = ["tcp://127.0.0.1:1"]')
    ran = gridils_command("run study.toml --local --json")
    assert [given for given, _ in calls] == [{"net": "bus4"}]
    assert "Ignoring the scheduler" in ran.err and json.loads(ran.out)["kind"] == "check"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--hours 1000000000000", "--hours: 1000000000000 is not a whole number from 1 to 8,784"),
        ("--blocks 1000000000000", "--blocks: 1000000000000 is not a whole number from 1 to"),
        ("--hours 8784 --blocks 1000", "8,784,000 blocks over all its hours"),
        ("--penalty 1e9", "near enough to other costs"),
        ("--reserve-penalty 1e9", "from 0 to 10,000,000"),
        ("--penalty 0", "--penalty: 0.0 is not a number from"),
    ],
)
def test_huge_options_are_refused_for_what_they_are(options, message):
    ran = gridils_command(f"schedule bus6 {options}")
    assert ran.code == 2 and message in ran.err
