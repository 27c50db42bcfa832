"""What release 0.1.0 offered and wrote still works. `record.py` made `saved/` with that release.

The numbers here are the release's own, so they show a change, not that a result is right. Where a
result is corrected, give the right value its own test, and list the number in `CORRECTED`.
"""

import dataclasses
import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import gridils_command
from days import market, solve
from released import surface, user_limit

import gridils
from gridils.report.files import check_folder

HERE = Path(__file__).parent
STUDIES = sorted(path.stem for path in (HERE / "studies").glob("*.toml"))
RESULTS = [*STUDIES, "template", "user-limit"]

#: Beside every single number: a table, the column that names its rows, and the columns compared.
HEADLINE_TABLES = {
    "shed": ("buses", "name", ["shed_mw", "lsmp"]),
    "curve": ("breakpoints", None, ["lost_mw"]),
    "screen": ("contingencies", "id", ["status", "shed_status", "shed_mw", "cost_per_h"]),
    "margin": ("contingencies", "id", ["margin_mw"]),
    "sweep": ("runs", "run", ["status", "shed_mw", "cost_per_h"]),
}
#: By study, the numbers that the release had wrong.
CORRECTED = {}
#: Without reactive limits, `ilm` called states secure that no regulator would hold.
CORRECTED_DEFAULTS = {"q_limits", "--q-limits"}


def saved(name):
    return json.loads(gzip.decompress((HERE / "saved" / f"{name}.json.gz").read_bytes()))


def tables(document):
    return {name: layout for name, layout in document["layout"].items() if "types" in layout}


def assert_same_form(released, now):
    assert now["kind"] == released["kind"]
    assert not released.keys() - now.keys()
    for key in ("options", "inputs", "timing_s"):
        assert not released[key].keys() - now[key].keys()
    for name, layout in tables(released).items():
        assert now["layout"][name]["index"] == layout["index"], name
        assert not layout["types"].keys() - now["layout"][name]["types"].keys(), name


def assert_same_headline(name, released, now):
    for key in released.keys() - {"reason", "format_version", *CORRECTED.get(name, ())}:
        if isinstance(value := released[key], float):
            assert now[key] == pytest.approx(value, rel=1e-4, abs=1e-4), key
        elif not isinstance(value, list | dict):
            assert now[key] == value, key
    if name in HEADLINE_TABLES:
        table, key, columns = HEADLINE_TABLES[name]
        before, after = (pd.DataFrame(each[table]) for each in (released, now))
        if key:
            before, after = (each.set_index(key).sort_index() for each in (before, after))
        pd.testing.assert_frame_equal(after[columns], before[columns], rtol=1e-3, atol=1e-3)


@pytest.fixture(scope="module")
def limit_study():
    return user_limit.run_study()


def test_signatures_members_and_flags():
    found = surface.breaks(saved("surface"), surface.describe())
    corrected = tuple(f"/{name}/default:" for name in CORRECTED_DEFAULTS)
    assert [text for text in found if not text.split()[0].endswith(corrected)] == []


def test_what_counts_as_a_break():
    released = {"f": {"parameters": {"a": {"default": "1", "choices": ["x"]}}}}

    def breaks(**parameters):
        return surface.breaks(released, {"f": {"parameters": parameters}})

    assert not breaks(a={"default": "1", "choices": ["y", "x"]}, b={"default": "2"})
    assert breaks() == ["/f/parameters/a is gone"]
    assert breaks(a={"default": "2"}) == ["/f/parameters/a/default: '1' has become '2'"]
    assert breaks(a={"default": "1", "choices": []}) == ["/f/parameters/a/choices: 'x' is gone"]
    assert breaks(a={"default": "1"}, b={}) == ["/f/parameters/b is new and has no default"]


def test_every_kind_of_result_is_pinned():
    assert {saved(name)["kind"] for name in RESULTS} == set(saved("surface")["results"])


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_file_gives_the_released_keys_columns_and_numbers(name, monkeypatch):
    monkeypatch.chdir(HERE / "studies")
    released, ran = saved(name), gridils_command(f"run {name}.toml --json")
    assert ran.code == {"solved": 0, "infeasible": 1, "bad_input": 2}[released["status"]]
    assert_same_form(released, ran.json)
    assert_same_headline(name, released, ran.json)


def test_a_template_has_the_released_columns():
    assert_same_form(saved("template"), gridils.template("bus9").to_dict())


def test_bad_input_has_the_released_keys():
    released, now = saved("refusal"), gridils_command("shed bus9 --trip gen@5 --json").json
    assert released.keys() <= now.keys()
    assert released["problems"][0].keys() <= now["problems"][0].keys()
    assert now["status"] == released["status"]


def assert_holds(now, released, place="result"):
    """Every key and value of the released document is there. More keys may be."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in now, f"{place}/{key}"
            assert_holds(now[key], value, f"{place}/{key}")
    elif isinstance(released, list):
        for one, other in zip(now, released, strict=True):
            assert_holds(one, other, place)
    else:
        assert now == released, place


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_opens_whole_and_is_shown_and_saved_again(name, tmp_path):
    released, again = saved(name), tmp_path / "again"
    (tmp_path / "result.json").write_text(json.dumps(released))
    result = gridils.load_result(tmp_path)
    assert released["network"] in repr(result)
    result.save(again)
    assert all((again / file).is_file() for file in saved("files")[name])
    if name != "template":
        # As the release left it: with no list of its files.
        (again / ".gridils-files.json").unlink()
        check_folder(again, tables(released), [])
    del released["format_version"]
    assert_holds(gridils.load_result(again).to_dict(), released)


def test_a_saved_result_opens_after_its_class_has_gained_fields(tmp_path, monkeypatch):
    (tmp_path / "result.json").write_text(json.dumps(saved("shed")))

    @dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
    class Grown(type(gridils.load_result(tmp_path))):
        move_count: int = 0
        moves: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)

    monkeypatch.setitem(gridils.Result.kinds, "shed", Grown)
    result = gridils.load_result(tmp_path)
    assert (result.move_count, result.moves.empty) == (0, True)
    assert result.shed_mw == saved("shed")["shed_mw"]


def test_a_users_limit_gives_the_released_plan(limit_study):
    released, now = saved("user-limit"), limit_study[0].to_dict()
    assert_same_form(released, now)
    assert_same_headline("user-limit", released, now)
    # Bus 5 draws 1.25 times 90 MW, and the limit lets 105 MW in.
    assert now["curtailed_mw"] == pytest.approx(7.5, abs=1e-3)


@pytest.mark.parametrize("state", ["intact", "outage"])
def test_a_users_limit_reads_the_released_point(state, limit_study):
    released = saved("points")
    now = user_limit.readings(limit_study[1][state], released["fields"])
    for name, value in released["readings"][state].items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(now[name], value, rtol=1e-5, atol=1e-5, err_msg=name)
        else:
            assert now[name] == value, name


def test_schedule_still_takes_none_for_what_it_does_not_sample():
    options = dict.fromkeys(("seed", "fresh", "stage_hours"))
    assert solve(market(), [50], **options).objective == pytest.approx(500)
