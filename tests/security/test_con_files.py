"""What a .con file is taken to mean, and what becomes of the cases that are not understood."""

import math
import random
import re

import pytest
from command import gridils_command
from file_samples import raw_text
from nets import add_line, two_bus

import gridils
from gridils.errors import InputError
from gridils.grid.compile import compile_grid
from gridils.grid.events import after_events
from gridils.grid.outage_texts import parse_outage
from gridils.security.contingencies import list_contingencies

SUB = "SUBSYSTEM 'WEST'\nJOIN\nAREA 1\nKVRANGE 200 300\nEND\nEND\nSYSTEM EAST\nAREA 2\nEND\nEND\n"
GOOD = "CONTINGENCY GOOD\nOPEN BRANCH FROM BUS 5 TO BUS 6\nEND\n"


@pytest.fixture(scope="module")
def grid(raw_net):
    return compile_grid(raw_net)


@pytest.fixture
def read(tmp_path, raw_net, grid):
    def listing(text, subsystems=SUB):
        (tmp_path / "a.con").write_text(text)
        (tmp_path / "a.sub").write_text(subsystems)
        return list_contingencies(raw_net, grid, tmp_path / "a.con", tmp_path / "a.sub")

    return listing


@pytest.mark.parametrize(
    ("statements", "elements"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 2", ["line:1_2_1"]),
        ("trip line from bus 2 to bus 1 ckt 'b ' / either order", ["line:1_2_B"]),
        ("BUSNAMES\nOPEN LINE FROM BUS 'B1  230.00' TO BUS 'B6 230'", ["line:6_1_1"]),
        ("OPEN LINE FROM BUS 5 TO BUS 1 CKT &1", ["line:1_9_1", "line:9_5_1"]),
        ("DISCONNECT BRANCH FROM BUS 4 TO BUS 2 TO BUS 3 CIRCUIT 1", ["trafo3w:2_3_4_1"]),
        ("REMOVE UNIT 2 FROM BUS 5\nREMOVE MACHINE G1 FROM BUS 1", ["gen:5_2", "gen:1_G1"]),
        ("REMOVE SHUNT 1 FROM BUS 6\nREMOVE SWSHUNT FROM BUS 3", ["shunt:0", "shunt:1"]),
        ("BLOCK FACTS 'stat'", ["gen:STAT"]),
        ("DISCONNECT BUS 6", ["bus@6"]),
        ("REMOVE LOAD FROM BUS 2", ["load:2_1", "load:2_2"]),
        ("OPEN THREEWINDING AT BUS 4 TO BUS 2 TO BUS 3", ["trafo3w:0/lv"]),
        (
            "CLOSE LINE FROM BUS 6 TO BUS 2\nADD UNIT 3 TO BUS 5",
            ["close:line:2_6_1", "close:gen:5_3"],
        ),
        ("SET BUS 6 SHUNT TO 4 MVAR", ["shunt:0=4Mvar"]),
        ("REMOVE UNIT 2 FROM BUS 5 DISPATCH\nBUS 1 1\nEND", ["gen:5_2 by gen:1_G1"]),
        ("OPEN LINE FROM BUS 2 TO BUS 5\nOPEN LINE FROM BUS 5 TO BUS 2", ["line:2_5_1"]),
        ("OPEN LINE FROM BUS 2 TO BUS 6\nOPEN LINE FROM BUS 5 TO BUS 2", ["line:2_5_1"]),
    ],
)
def test_trips(read, grid, statements, elements):
    listing = read(f"CONTINGENCY 'A B'\n{statements}\nEND\nEND\n")
    assert [(one.id, one.outage) for one in listing.contingencies] == [
        ("A B", parse_outage(grid, elements))
    ]
    assert listing.left_out == listing.warnings == ()


@pytest.mark.parametrize(
    ("statement", "loads_mw", "units_mw"),
    [
        ("INCREASE BUS 2 LOAD BY 10 PERCENT", [55, 22, 30, 60], [40, 30]),
        ("CHANGE BUS 5 GENERATION BY -14 MW", [50, 20, 30, 60], [32, 24]),
        ("MOVE 50% LOAD FROM BUS 6 TO BUS 3", [50, 20, 60, 30], [40, 30]),
        ("SET LOAD 2 AT BUS 2 TO 6 MW DISPATCH\nBUS 5 1\nEND", [50, 6, 30, 60], [32, 24]),
    ],
)
def test_changes(read, grid, statement, loads_mw, units_mw):
    (found,) = read(f"CONTINGENCY A\n{statement}\nEND").contingencies
    after = after_events(grid, found.outage.events)
    assert after.loads.p_mw == pytest.approx(loads_mw)
    assert after.units.p_mw[1:3] == pytest.approx(units_mw)


@pytest.mark.parametrize(
    ("statement", "names"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'west'", "1_2_1 1_2_B"),
        ("SINGLE LINE IN AREA 1", "1_2_1 1_2_B 2_3_4_1"),
        ("SINGLE TIE FROM SUBSYSTEM EAST", "2_5_1 6_1_1 1_5_&1"),
        ("SINGLE TIE FROM KV 230 TO KV 20", "2_3_4_1"),
        ("SINGLE BRANCH FROM BUS 6", "5_6_1 6_1_1"),
        ("SINGLE MACHINE IN KV 230", "1_G1 5_1 5_2"),
        ("DOUBLE TIE FROM AREA 2", "2_5_1+6_1_1 2_5_1+1_5_&1 6_1_1+1_5_&1"),
        ("BUSDOUBLE TIE FROM AREA 2", "2_5_1+1_5_&1 6_1_1+1_5_&1"),
        ("PARALLEL BRANCH IN KV 230", "1_2_1+1_2_B"),
        ("SKIP\n2 TO 1 CKT B\nEND\nSINGLE BRANCH IN AREA 1", "1_2_1 2_3_4_1"),
        ("SINGLE BRANCH IN SUBSYSTEM WEST\nSINGLE BRANCH IN AREA 1", "1_2_1 1_2_B 2_3_4_1"),
    ],
)
def test_automatic_cases(read, grid, statement, names):
    listing = read(statement)
    found = {re.sub("BRANCH |MACHINE ", "", one.id): one.outage for one in listing.contingencies}
    assert sorted(found) == sorted(names.split()) and len(found) == len(listing.contingencies)
    for name, outage in found.items():
        table = {1: "gen", 3: "trafo3w"}.get(name.count("_"), "line")
        assert outage == parse_outage(grid, [f"{table}:{part}" for part in name.split("+")])
    assert listing.left_out == listing.warnings == ()


@pytest.mark.parametrize(
    ("statement", "line", "reason"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 77", 3, "no bus 77"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 7", 3, "no circuit '7'"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1 AT NOON", 3, "'AT' stands where the end"),
        ("REMOVE MACHINE 1 FROM BUS 2", 3, "no machine at bus 2"),
        ("REMOVE MACHINE FROM BUS 5", 3, "identifier"),
        ("ISOLATE BUS 5", 3, "breakers"),
        ("BLOCK TWOTERMDC STAT", 3, "no two-terminal DC"),
        ("MELT BUS 5", 3, "not a statement"),
        ("SET BUS 3 SHUNT TO 0 MVAR", 3, "switched shunt"),
        ("SET BUS 4 LOAD TO 9 MW", 3, "no load in service"),
        ("SET BUS 2 LOAD TO 9 AMPS", 3, "AMPS"),
        ("SET BUS 2 LOAD TO 9 MW DISPATCH\nBUS 6 1\nEND", 4, "no generation"),
        ("SET BUS 2 LOAD TO 9 MW DISPATCH\nBUS 5 1", 1, "no END"),
        ("CLOSE BRANCH FROM BUS 2 TO BUS 5", 1, "twice"),
    ],
)
def test_a_case_with_one_bad_statement_is_left_out_whole(read, statement, line, reason):
    listing = read(f"CONTINGENCY BAD\nOPEN LINE FROM BUS 2 TO BUS 5\n{statement}\nEND\n{GOOD}")
    assert [one.id for one in listing.contingencies] == ["GOOD"]
    (left,) = listing.left_out
    assert left.case == "BAD" and left.place.endswith(f"a.con, line {line}")
    assert reason in left.reason


def test_induction_machines_are_neither_loads_nor_machines(tmp_path):
    motors = [f"2,'{name}',1,1,2,1,1,1,1,2,8,230,2,{mw}" for name, mw in (("M", 5), ("G", -5))]
    (tmp_path / "a.raw").write_text(raw_text(induction_machine=motors))
    (tmp_path / "a.con").write_text(
        "SINGLE MACHINE IN KV 230\nCONTINGENCY A\nREMOVE LOAD FROM BUS 2\nEND\n"
        "CONTINGENCY B\nSET BUS 2 LOAD TO 9 MW\nEND"
    )
    net = gridils.read_network(tmp_path / "a.raw")
    listing = list_contingencies(net, grid := compile_grid(net), tmp_path / "a.con")
    expected = [parse_outage(grid, [element]) for element in ("gen:1_G1", "load:2_1")]
    assert [one.outage for one in listing.contingencies] == expected
    assert "motor" in listing.left_out[0].reason


def test_names_in_a_table_that_differ_in_case_are_one_outage(tmp_path):
    (tmp_path / "a.csv").write_text("name,element\nTower 7,branch@4-5\ntower 7,branch@5-6\n")
    found = gridils.screen("bus9", contingencies=tmp_path / "a.csv", model="dc", limit="none")
    assert found.contingencies[["id", "shed_mw"]].to_numpy().tolist() == [["Tower 7", 90]]


def test_lines_outside_a_case_and_a_cut_are_left_out(read):
    text = f"CONTINGENCE X\nOPEN BUS 5\nEND\n{GOOD}END\nSINGLE LINE IN SUBSYSTEM N\nCONTINGENCY CUT"
    listing = read(text)
    assert [one.id for one in listing.contingencies] == ["GOOD"]
    assert [left.place[-1] for left in listing.left_out] == ["1", "8", "9"]


def test_names_categories_and_frequencies(read):
    trip = "\nOPEN LINE FROM BUS 2 TO BUS 5\nEND\n"
    heads = ["A 2 30 CATEGORY 'P1, P2'", "A", "B 0.5"]
    text = "CATEGORY P6\nVALUE P7\nEND\n" + "".join(f"CONTINGENCY {h}{trip}" for h in heads)
    listing = read(f"{text}CONTINGENCY EMPTY\nEND\n")
    first, second, third = listing.contingencies
    assert (first.category, first.probability) == ("P1,P2", pytest.approx(60 / 8820))
    assert (second.id, second.category) == ("A (line 7)", "P6,P7")
    assert math.isnan(third.probability) and "no duration" in listing.warnings[0]
    assert "EMPTY" in listing.notes[0] and not listing.left_out


def test_a_list_with_nothing_to_run_is_refused_with_its_causes(raw_net, grid, tmp_path):
    (tmp_path / "a.con").write_text("SINGLE BRANCH IN SUBSYSTEM WEST")
    with pytest.raises(InputError, match=r"(?s)no case that can be run.*line 1.*--subsystems"):
        list_contingencies(raw_net, grid, tmp_path / "a.con")


def test_circuits_with_no_identifier_count_by_their_rows(tmp_path):
    net = two_bus(parallel=2)
    add_line(net, 0, 1)
    net.bus["name"], net.line["outage_probability"] = [1, 2], 0.01
    case = "CONTINGENCY C{0}\nOPEN LINE FROM BUS 1 TO BUS 2 CKT {0}\nEND\n"
    (tmp_path / "a.con").write_text("".join(map(case.format, (1, 2, 3))))
    listing = list_contingencies(net, compile_grid(net), tmp_path / "a.con")
    found = [(one.outage.branches, one.probability) for one in listing.contingencies]
    assert found == [((0,), 0.01), ((0,), 0.01), ((1,), 0.01)]
    assert "1_2_3 is line:1" in listing.warnings[0]


@pytest.mark.parametrize(
    ("command", "options"),
    [("screen", {"no_shed": True}), ("margin", {}), ("ilm", {}), ("contracts", {"load_type": 0.5})],
)
def test_no_headline_hides_a_case_left_out(raw_net, tmp_path, command, options):
    (tmp_path / "a.con").write_text(
        "PARALLEL LINE IN SUBSYSTEM WEST\nCONTINGENCY OLD\nOPEN BUS 8\nEND"
    )
    (tmp_path / "a.sub").write_text(SUB)
    files = {"contingencies": tmp_path / "a.con", "subsystems": tmp_path / "a.sub"}
    result = getattr(gridils, command)(raw_net, jobs=1, **files | options)
    assert "not checked: 1 case (OLD)" in result._view().headline
    assert any("line 3: 'OLD' was left out" in warning for warning in result.warnings)
    assert result.to_dict()["left_out"][0]["reason"] == "the net has no bus 8"


def test_a_study_file_finds_its_lists_beside_it(raw_file):
    folder = raw_file.parent
    (folder / "b.con").write_text(GOOD.replace("GOOD", "P1:230") + "SINGLE LINE IN SUBSYSTEM WEST")
    (folder / "b.sub").write_text(SUB)
    (folder / "b.toml").write_text(
        'format_version = 1\ncommand = "screen"\nnet = "grid.raw"\nno_shed = true\njobs = 1\n'
        'contingencies = "b.con"\nsubsystems = "b.sub"'
    )
    result = gridils_command("run --json", folder / "b.toml").json
    ids = {row["id"] for row in result["contingencies"]}
    assert ids == {"P1:230", "BRANCH 1_2_1", "BRANCH 1_2_B"}
    assert str(folder / "b.sub") in result["inputs"]


EVERYTHING = """COM every kind of statement
CATEGORY P1
END
CONTINGENCY 'TOWER' 0.1 12 CATEGORY 'P7'
 OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1
 TRIP LINE FROM BUS 2 TO BUS 1 CKT 'B '
 CLOSE LINE FROM BUS 2 TO BUS 6
END
CONTINGENCY UNIT
 REMOVE MACHINE 1 FROM BUS 5 DISPATCH
  BUS 1 2
 END
 ADD MACHINE 3 TO BUS 5
 DECREASE BUS 6 LOAD BY 20 PERCENT
END
CONTINGENCY WINDING
 OPEN THREEWINDING AT BUS 4 TO BUS 2 TO BUS 3
 MOVE 10% LOAD FROM BUS 2 TO BUS 6
 SET LOAD 1 AT BUS 3 TO 5 MW
 BLOCK FACTS STAT
END
CONTINGENCY FAULT
 DISCONNECT BUS 6
 REMOVE LOAD FROM BUS 2
END
SKIP
 1 TO 2 CKT B
END
SINGLE BRANCH IN SUBSYSTEM 'WEST'
DOUBLE TIE FROM SUBSYSTEM EAST
END
"""


def _mutated(text, rng):
    words = re.split(r"(\s+)", text)
    odd = ["", "'", '"', "/", "END", "\n", "\nEND\n", "-1", "0", "1e308", "9" * 40, "nan", "%", "²"]
    for _ in range(rng.randint(1, 4)):
        words[rng.randrange(len(words))] = rng.choice(rng.choice([odd, words]))
    return "".join(words)


def test_mutated_lists_give_a_list_or_an_input_error(read):
    rng, refused = random.Random(1), 0
    for trial in range(150):
        con = EVERYTHING if trial % 3 == 0 else _mutated(EVERYTHING, rng)
        sub = SUB if trial % 3 else _mutated(SUB, rng)[: rng.randint(1, 2 * len(SUB))]
        try:
            read(con[: rng.randint(1, 3 * len(con))], sub)
        except InputError:
            refused += 1
    assert 0 < refused < 75


def test_no_cut_leaves_a_part_of_a_case(read):
    whole = {one.id: one.outage for one in read(GOOD + EVERYTHING).contingencies}
    for cut in random.Random(2).sample(range(EVERYTHING.index("SKIP")), 40):
        for one in read(GOOD + EVERYTHING[:cut]).contingencies:
            assert one.outage == whole[one.id]


def test_an_event_after_the_end_of_a_case_leaves_that_case_out(read):
    circuit = "TRIP LINE FROM BUS 1 TO BUS 2 CKT {}\nEND\n".format
    listing = read(f"CONTINGENCY TOWER\n{circuit(1)}{circuit('B')}{GOOD}")
    assert [case.id for case in listing.contingencies] == ["GOOD"]
