"""Cut and mutated files give a result or `InputError`, and limits refuse at once."""

import random
import re
import zipfile
from contextlib import suppress

import pytest
from file_samples import UCTE, packaged, raw_text, three_windings

import gridils
from gridils import InputError
from gridils.io import foreign, limits
from gridils.io.network import read_network
from gridils.io.periods import Span
from gridils.io.profiles import read_profiles
from gridils.io.study_columns import with_study_tables
from gridils.options.study_file import read_study

ODD = ["", "0", "-1", "2", "4", "1e300", "1e-300", "9" * 30, "NaN", "Inf", "x", "'", '"', "/", ",",
       "[", "]", "(", "=", ";", "\n", "\0", "é", "Q", "0.5", "true"]  # fmt: skip
STUDY = """format_version = 1
command = "shed"
net = "bus9"
trip = ["gen@2"]
costs = false
[sweep]
load_scale = [1, 1.5]
model = ["ac", "dc"]
"""
RAW_DEVICES = {
    "vsc": [
        "'LINK',1,1.0",
        "1,1,1,300,1.0,9,1,5,80,200,1,50,-50",
        "2,2,2,40,0.9,0,0,0,80,0,1,9,-9",
    ],
    "induction_machine": [
        "2,'M',1,1,2,1,1,1,1,2,8,230,1,5,1,1,1,1,1,0.01,0.1,3,0.03,0.1,0.2,0.1,0"
    ],
}
MATPOWER_DEVICES = """
mpc.gen = [10 60 0 90 -90 1 100 1 200 0 0 200 -90 90 -20 20;
30 -9 -3 0 -3 1 100 1 0 -9 0 0 0 0 0 0];
mpc.gencost = [2 5 5 3 0.1 20 0 0; 1 0 0 2 -9 -9000 0 0];
mpc.dcline = [10 30 1 20 19 0 0 1 1 -40 40 -9 9 -9 9 1 0.01];
mpc.genfuel = {'wind'; 'dl'};
"""


def damaged(text, seed):
    """The text cut, or with a line lost or repeated, or with up to three words replaced."""
    chance = random.Random(seed)
    if seed % 6 == 0:
        return text[: chance.randrange(len(text))]
    if seed % 6 == 1:
        lines = text.split("\n")
        row = chance.randrange(len(lines))
        return "\n".join(lines[:row] + [lines[row]] * chance.choice((0, 2)) + lines[row + 1 :])
    for _ in range(chance.randint(1, 3)):
        word = chance.choice(list(re.finditer(r"[-\w.]+", text)))
        text = text[: word.start()] + chance.choice(ODD) + text[word.end() :]
    return text


@pytest.fixture(scope="module")
def kundur():
    return read_network(packaged("andes", "kundur.raw"))


@pytest.fixture
def formats(small_case, kundur):
    """By name: a sample, how it is read, and how many damaged copies to try."""
    return {
        "small.m": (small_case + "mpc.bus(:, 3) = mpc.bus(:, 3) / 2;\n", gridils.check, 12),
        "devices.m": (small_case + MATPOWER_DEVICES, gridils.check, 8),
        "small.raw": (
            raw_text(35, transformer=three_windings(35), **RAW_DEVICES),
            gridils.check,
            24,
        ),
        "sample.raw": (packaged("matpower", "t_psse_case3.raw").read_text(), gridils.check, 8),
        "small.uct": (UCTE, gridils.check, 8),
        "machines.dyr": (
            packaged("andes", "kundur_full.dyr").read_text(),
            lambda path: with_study_tables(kundur, gens=path),
            100,
        ),
        "loads.csv": (
            'Title\nbus;penalty_per_mwh;firm;note\n7;1.000,5;yes;"a; b"\n8;20;no;\n',
            lambda path: with_study_tables(kundur, loads=path),
            200,
        ),
        "day.csv": (
            "date,time,load_mw\n2025-01-31,23:00+01:00,5\n1 Feb 2025,12:00 AM+01:00,6\n",
            lambda path: read_profiles(kundur, [path], Span(2)),
            200,
        ),
        "study.toml": (STUDY, lambda path: read_study(path, ["shed"], lambda _: gridils.shed), 200),
    }


@pytest.mark.parametrize(
    "name",
    [
        *("small.m", "devices.m", "small.raw", "sample.raw", "small.uct", "machines.dyr"),
        *("loads.csv", "day.csv", "study.toml"),
    ],
)
def test_damage_gives_a_result_or_bad_input(formats, tmp_path, name):
    text, read, count = formats[name]
    path, accepted = tmp_path / name, 0
    path.write_text(text)
    read(path)
    for seed in range(count):
        path.write_text(damaged(text, seed))
        with suppress(InputError):
            read(path)
            accepted += 1
    assert accepted < count


def test_a_case_cut_before_its_unit_conversion_is_refused(published_case, tmp_path):
    text = published_case("case33bw").read_text()
    for end in ("%% convert branch imp", "%% convert loads"):
        (tmp_path / "cut.m").write_text(text[: text.rindex(end)])
        with pytest.raises(InputError, match="in kW, but no code converts it"):
            read_network(tmp_path / "cut.m")


def test_units_stated_and_never_converted_give_a_warning(read_case, small_case):
    net = read_case(text=small_case.replace("mpc.branch = [", "% r and x in Ohms\nmpc.branch = ["))
    assert "mpc.branch in ohms, but no code converts it to pu" in net.import_warnings[0]
    assert not read_case().import_warnings


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.raw").open("wb") as file:
        file.truncate(limits.MOST_FILE_BYTES + 1)
    with pytest.raises(InputError, match="500,000,001 bytes, and the limit is 500,000,000"):
        read_network(tmp_path / "huge.raw")


def test_limits_on_counts(monkeypatch, tmp_path, read_case, kundur):
    monkeypatch.setattr(limits, "MOST_BUSES", 2)
    with pytest.raises(InputError, match="3 buses, and the limit is 2"):
        read_case()
    monkeypatch.setattr(limits, "MOST_ROWS", 2)
    (tmp_path / "loads.csv").write_text("bus,firm\n7,yes\n8,no\n")
    with pytest.raises(InputError, match="3 rows, and the limit is 2"):
        with_study_tables(kundur, loads=tmp_path / "loads.csv")


def test_limits_on_outages_and_scenarios(monkeypatch):
    with pytest.raises(InputError, match="1000000000 is not a whole number from 1 to 100,000"):
        gridils.schedule("bus6", scenarios=10**9)
    monkeypatch.setattr("gridils.security.contingencies.MOST_PAIRED_OUTAGES", 11)
    with pytest.raises(InputError, match="12 outages to pair, and the limit is 11"):
        gridils.screen("bus9", contingencies="n-2")


def test_limits_on_archives(monkeypatch, tmp_path):
    path = tmp_path / "model.zip"
    path.write_bytes(b"x" * 200)
    for _ in range(limits.MOST_ARCHIVE_DEPTH + 1):
        inner = path.read_bytes()
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("inner.zip", inner)
    with pytest.raises(InputError, match="nested more than 3 deep"):
        read_network(path)
    monkeypatch.setattr(foreign, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="bytes unpacked, and the limit is 100"):
        read_network(path)


@pytest.mark.parametrize(
    ("name", "start"), [("deep.json", ""), ("deep.m", "mpc.bus = "), ("deep.toml", "net = ")]
)
def test_deep_nesting_is_refused(tmp_path, name, start):
    (tmp_path / name).write_text(start + "[" * 100_000 + "]" * 100_000)
    with pytest.raises(InputError, match="nested too deeply"):
        (gridils.run if name.endswith("toml") else read_network)(tmp_path / name)
