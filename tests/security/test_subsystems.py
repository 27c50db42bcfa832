"""The words of PSS/E's description files, and the buses that a .sub file selects."""

import numpy as np
import pytest
from nets import empty

from gridils.errors import InputError
from gridils.grid.numbering import Numbering
from gridils.io.psse.statements import split_statements
from gridils.security.subsystems import Subsystems


@pytest.fixture(scope="module")
def numbering():
    net = empty(6)
    net.bus["name"] = [1, 2, 3, 10, 20, 30]
    net.bus["label"] = ["A", "B", "O'HARE", "CITY", "CITY", "F"]
    net.bus["vn_kv"] = [230, 230, 13.8, 230, 115, 115]
    net.bus["area"] = [1, 1, 1, 2, 2, 3]
    net.bus["zone"] = [7, 8, 7, 8, 7, 8]
    return Numbering(net)


@pytest.fixture
def select(tmp_path, numbering):
    def buses(text):
        (tmp_path / "a.sub").write_text(text)
        subsystems = Subsystems(numbering, tmp_path / "a.sub")
        found = subsystems.buses("s", "here")
        return numbering.bus_numbers[np.flatnonzero(found)].tolist(), subsystems.warnings

    return buses


def test_words_comments_and_synonyms():
    text = "COM x\n/ y\n\n trip\tline 'O'HARE 13.8' \"a/b\" ckt '2 ' / z\nCOMMON 'open"
    first, second = split_statements(text, "f")
    assert (first.line, first.words[2:]) == (4, ["O'HARE 13.8", "a/b", "ckt", "2"])
    assert first.keywords == ["OPEN", "BRANCH", "", "", "CIRCUIT", ""]
    assert second.word("one") == "COMMON"
    with pytest.raises(InputError, match="line 5: a quotation mark is not closed"):
        second.word("another")


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("AREA 1", [1, 2, 3]),
        ("AREAS 1 3", [1, 2, 3, 10, 20, 30]),
        ("BUSES 2 10", [2, 3, 10]),
        ("BUS 1 BUS 30", [1, 30]),
        ("KV 13.8", [3]),
        ("JOIN\nAREA 1\nAREA 2\nKVRANGE 200 300\nEND", [1, 2, 10]),
        ("JOIN 'G'\nAREA 1\nZONE 8\nEND\nJOIN\nAREA 2 ZONE 7\nEND", [2, 20]),
        ("AREA 1\nSKIP BUS 2", [1, 3]),
        ("AREA 3\nPARTICIPATE\nBUS 1 0.5\nEND", [30]),
        ("BUSNAMES\nBUS 'CITY 115'\nBUS 'O'HARE      13.800'", [3, 20]),
    ],
)
def test_selectors(select, body, expected):
    assert select(f"system 'S'\n{body}\nEND\nEND\nEND") == (expected, [])


def test_doubts_are_warnings(select):
    buses, (missing, united) = select("SUBSYSTEM S\nAREA 2\nKV 115\nBUS 99\nEND")
    assert buses == [10, 20, 30]
    assert "line 4" in missing
    assert "the 3 buses that meet any" in united


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SUBSYSTEM S\nAREA 1", "line 1: this subsystem has no END"),
        ("SUBSYSTEM S\nAREAS 3 1\nEND", "line 2: AREAS is a range"),
        ("SUBSYSTEM S\nAREAS 1 2 3\nEND", "line 2: .* not a statement"),
        ("SUBSYSTEM S\nOWNER 1\nEND", "no owner numbers"),
        ("SUBSYSTEM S\nEND\nAREA 1\nEND", "line 3: this stands in no subsystem"),
        ("SUBSYSTEM S\nEND\nSUBSYSTEM s\nEND", "used before"),
        ("SUBSYSTEM T\nAREA 1\nEND", "has no subsystem 's'"),
    ],
)
def test_refusals(select, text, message):
    with pytest.raises(InputError, match=message):
        select(text)


def test_a_faulty_subsystem_spoils_no_other(select):
    assert select("SUBSYSTEM T\nPLANET 3\nEND\nSUBSYSTEM S\nAREA 3\nEND")[0] == [30]
