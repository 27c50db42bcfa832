import json
from importlib.util import find_spec

import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import ConstControl, SplineCharacteristic

from gridils.errors import InputError
from gridils.io.network import read_network


@pytest.fixture(scope="module")
def saved():
    return pp.to_json(pn.case9())


@pytest.fixture
def read_changed(saved, tmp_path):
    def read(change):
        document = json.loads(saved)
        change(document["_object"])
        (tmp_path / "net.json").write_text(json.dumps(document))
        return read_network(tmp_path / "net.json")

    return read


def test_bus4():
    net = read_network("bus4")
    assert dict(zip(net.gen.name, net.gen.max_p_mw, strict=True)) == {
        "G1-1": 170,
        "G1-2": 180,
        "G4-1": 80,
        "G4-2": 70,
    }
    assert net.load[["p_mw", "penalty_per_mwh"]].to_numpy().tolist() == [[180, 1000], [320, 2000]]


def test_bus9_is_case9_with_two_ratings():
    net, reference = read_network("bus9"), read_network("pandapower:case9")
    for each in net, reference:
        pp.runpp(each, numba=False)
    assert net.res_bus.to_numpy() == pytest.approx(reference.res_bus.to_numpy(), abs=1e-6)
    assert net.line.max_loading_percent.tolist() == [0] * 7 + [100] * 2
    assert net.load.penalty_per_mwh.tolist() == [1000, 1500, 1700]
    assert (net.name, reference.name, reference["import_notes"]) == ("bus9", "case9", [])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("pandapower:case119", "nearest valid choice is 'case118'"),
        ("pandapower:create_empty_network", "no such network"),
        ("pandapower:sorted_from_json", "no such network"),
        ("bus5", "bus4, "),
        ("net.PKL", "pickles are not read"),
        ("net.epc", "not read from '.epc' files"),
        ("grid2.m", "no such file. The nearest valid choice is 'grid.m'"),
        ("grid.m", "the file is empty"),
        ("folder", "is a folder"),
        ("folder.json", "is a folder"),
    ],
)
def test_bad_sources(tmp_path, monkeypatch, source, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.m").touch()
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder.json").mkdir()
    with pytest.raises(InputError, match=message):
        read_network(source)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_json_encodings(saved, tmp_path, encoding):
    (tmp_path / "net.JSON").write_text(saved, encoding=encoding)
    assert read_network(tmp_path / "net.JSON").load.p_mw.sum() == 315


def test_pandapowers_own_objects_load(tmp_path):
    net = pn.case9()
    ConstControl(net, "load", "p_mw", [0])
    SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    net["extras"] = {"pair": (1, 2), "loads": net.load.p_mw, "array": net.load.p_mw.to_numpy()}
    pp.to_json(net, tmp_path / "net.json")
    loaded = read_network(tmp_path / "net.json")
    assert isinstance(loaded.controller.object[0], ConstControl)
    assert loaded["extras"]["array"].tolist() == [90, 100, 125]


UNLISTED = {"_module": "colorsys", "_class": "function", "_object": "rgb_to_hsv"}


def in_a_cell(tables):
    table = json.loads(tables["bus"]["_object"])
    table["data"][0][0] = UNLISTED
    tables["bus"]["_object"] = json.dumps(table).replace("_module", "\\u005fmodule")


def signed(kind, content, **more):
    module, _, name = kind.rpartition(".")
    return {"_module": module, "_class": name, "_object": content, **more}


NET, CONTROLLER = "pandapower.auxiliary.pandapowerNet", f"{ConstControl.__module__}.ConstControl"
SERIES = signed("pandas.Series", '{"a": 1}', orient="index", typ="series")


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (signed(NET, [["name", "pairs"]]), "not laid out as pandapower writes it"),
        (signed(NET, '[["name", "pairs"]]'), "not laid out"),
        (signed(NET, SERIES), "not laid out"),
        (signed(CONTROLLER, [["index", 0]]), "not laid out"),
        (signed(CONTROLLER, json.dumps(SERIES)), "not laid out"),
        (signed("pandas.DataFrame", {"a": [1]}), "not laid out"),
        (signed("numpy.array", [SERIES]), "not laid out"),
        (signed("numpy.int64", [1]), "not laid out"),
        (signed("builtins.tuple", "text"), "not laid out"),
        (SERIES | {"orient": "table"}, "not laid out"),
        (SERIES | {"dtype": signed("builtins.tuple", [])}, "not laid out"),
        (signed(NET, {"name": "inner"}), "a net inside the net"),
        (signed(CONTROLLER, json.dumps({"net": signed(NET, "{}")})), "a net inside the net"),
        ({"_module": "numpy"}, "both its module and its class"),
        (SERIES | {"_class": ["Series"]}, "both its module and its class"),
    ],
)
def test_only_the_shapes_that_pandapower_writes_reach_it(read_changed, monkeypatch, extra, message):
    monkeypatch.delattr("gridils.io.pandapower_json.from_json_string")
    with pytest.raises(InputError, match=message):
        read_changed(lambda tables: tables.update(extra=extra))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tables: tables.update(extra=UNLISTED), "colorsys.function"),
        (lambda tables: tables.update(extra=json.dumps(UNLISTED)), "colorsys.function"),
        (in_a_cell, "colorsys.function"),
        (lambda tables: tables["bus"].update(_module="pandapower.run"), "could run code"),
        (lambda tables: tables["bus"].update(lines=True), "unknown key lines"),
        (lambda tables: tables.update(line=7), "line"),
        (lambda tables: tables.pop("bus"), "no buses"),
    ],
)
def test_json_guards(read_changed, change, message):
    with pytest.raises(InputError, match=message):
        read_changed(change)


def test_a_table_is_not_read_from_another_file(read_changed, saved, tmp_path):
    other = tmp_path / "bus.json"
    other.write_text(json.loads(saved)["_object"]["bus"]["_object"])
    with pytest.raises(InputError, match="does not hold JSON data"):
        read_changed(lambda tables: tables["bus"].update(_object=str(other)))


@pytest.mark.skipif(find_spec("shapely") is not None, reason="needs shapely to be absent")
def test_missing_geodata_package_is_named(read_changed):
    point = {"_module": "shapely", "_class": "Point", "_object": {}}
    with pytest.raises(InputError, match="pip install shapely"):
        read_changed(lambda tables: tables.update(site=point))


def test_cut_or_foreign_json(saved, tmp_path):
    cuts = [saved[:length] for length in range(1, len(saved) - 1, 4999)]
    for text in [*cuts, "[1]", '{"bus": {}}', "[" * 100_000, '{"a": 1, "a": 2}']:
        (tmp_path / "net.json").write_text(text)
        with pytest.raises(InputError):
            read_network(tmp_path / "net.json")
