"""What a summary leads with, and how it names elements."""

import itertools
import pickle
import re
import zipfile
from dataclasses import replace

import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from file_samples import cim, raw_text, write_cgmes

import gridils
from gridils.grid.directory import element_table
from gridils.grid.numbering import Numbering
from gridils.report.drawing import Drawing
from gridils.report.naming import Names
from gridils.report.page import html
from gridils.report.page.network import MapData
from gridils.report.scenes import NetworkMap, Scene
from gridils.screening import remedies
from gridils.screening.costing import Cost


def shown(result):
    view = result._view()
    return {each.title: view.names.table(each.table) for each in view.highlights}


@pytest.fixture(scope="module")
def spur():
    """The spur's load is so dear that its loss is the dearest outage."""
    net = nets.spur()
    net.load["penalty_per_mwh"] = [700, 1e5]
    nets.add_line(net, 0, 1, x_pu=0.2, rating_mva=15)
    net.line.loc[[0, 1], "max_i_ka"] *= 0.75
    return gridils.screen(net, model="dc", contingencies="branches")


def test_shedding_and_overloads_come_before_a_dearer_consequential_loss(spur):
    assert spur.contingencies["id"].iloc[0] == "line:2"
    tables = shown(spur)
    assert [title.split()[0] for title in tables] == ["Shedding", "Overloads", "Limits", "Load"]
    shedding, overloads, _, consequential = tables.values()
    assert not shedding["outage"].str.startswith("line:2").any()
    assert consequential.to_numpy()[0, :2].tolist() == [
        "line:2 (2 HARBOUR to 3 LIGHTHOUSE, 100 kV)",
        5,
    ]
    # 105 MW divides as 2 to 1 with one strong line out, and evenly with the weak one out.
    branches, outages = (overloads[name].str[:6].tolist() for name in ("branch", "worst_outage"))
    assert branches[0] == "line:3"
    assert dict(zip(branches[1:], outages[1:], strict=True)) == {
        "line:0": "line:1",
        "line:1": "line:0",
    }
    assert overloads["loading_percent"].tolist() == [233.3, 155.6, 155.6]
    assert overloads["outages"].tolist() == [2, 2, 2]
    assert "worst line:3 (1 QUARRY to 2 HARBOUR, 100 kV, ckt 3) at 233.3 %" in spur._view().headline


def test_loadings_go_by_rank_and_the_chart_by_loading(spur):
    by_rank, heaviest = (
        t["contingency"].unique() for t in (spur.loadings, spur._outcomes.loadings)
    )
    assert by_rank.tolist() == spur.contingencies["id"].tolist()
    assert set(heaviest[:2]) == {"line:0", "line:1"}


def test_an_older_result_still_says_where_it_sheds(spur):
    # Release 0.1.0 saved no list of the loads.
    older = replace(spur, network_elements=pd.DataFrame())
    now, then = (each._map().details["Load shed or cut off"] for each in (spur, older))
    assert "bus" not in now
    assert set(then["bus"]) == {"2", "3"}


def test_outages_with_no_answer_come_first():
    net = nets.spur()
    net.load["firm"] = [True, False]
    title, table = next(iter(shown(gridils.screen(net, model="dc")).items()))
    assert title.startswith("No answer")
    assert {"line:0", "line:1"} <= set(table["outage"].str[:6])


def test_buses_of_one_name_are_limits_of_their_own():
    net = nets.empty(3)
    net.bus["name"], net.bus["substation"] = "bar", ["A", "B", "C"]
    nets.add_unit(net, 0, 500, slack=True)
    for bus, q_mvar in ((1, 100), (2, 120)):
        pp.create_load(net, bus, 1, q_mvar)
        for _ in range(2):
            nets.add_line(net, 0, bus)
    tables = shown(gridils.screen(net, contingencies="branches", no_shed=True))
    voltages = next(table for title, table in tables.items() if title.startswith("Voltages"))
    assert voltages["at"].tolist() == ["bus C bar, 100 kV", "bus B bar, 100 kV"]
    assert voltages["outages"].tolist() == [2, 2]
    # V (1 - V) = Q X
    expected_pu = 0.5 + np.sqrt(0.25 - np.array([0.12, 0.1]))
    np.testing.assert_allclose(voltages["vm_pu"], expected_pu, atol=1e-4)


def test_an_outages_remedy_and_prices_are_those_of_shed():
    options = {"load_scale": 1.2, "redispatch": "down"}
    screening = gridils.screen("bus9", contingencies={"one": ["line:1"]}, **options)
    alone = gridils.shed("bus9", trip="line:1", **options)
    prices = screening.prices.set_index("bus_index")["lsmp"]
    assert prices.max() > 100
    lsmp = alone.buses["lsmp"]
    np.testing.assert_allclose(prices.reindex(lsmp.index, fill_value=0), lsmp, atol=0.01)
    moves = screening.remedies.set_index(screening.remedies["element"].str.split().str[0])
    assert len(moves) > 0
    for key, move in moves.iterrows():
        unit = alone.units.loc[key.split(":")[0], int(key.split(":")[1])]
        assert [move.before, move.after] == pytest.approx([unit.p_before_mw, unit.p_mw], abs=0.01)


def test_the_dearest_outages_keep_their_prices_in_any_order_and_after_a_stop(monkeypatch):
    monkeypatch.setattr(remedies, "MOST_PRICES", 5)
    # The cheapest would fit beside the two dearest, but a dearer one does not.
    given = [
        Cost("solved", cost_per_h=cost, prices=[(0, 1.0)] * count)
        for cost, count in ((9, 2), (8, 2), (7, 3), (6, 1))
    ]
    for order in itertools.permutations(range(4)):
        costs, saved, keeper = {}, {}, remedies.PriceKeeper()
        for at in order:
            costs[at] = given[at]
            keeper.add(costs, at)
            saved[at] = costs[at]
        resumed = remedies.PriceKeeper()
        for at in range(4):
            resumed.add(saved, at)
        for each in (costs, saved):
            assert [each[at].prices is not None for at in range(4)] == [True, True, False, False]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "flow limit of line:2 (2-3).",
            "flow limit of line:2 (2 HARBOUR to 3 LIGHTHOUSE, 100 kV).",
        ),
        ("raise gen:1", "raise gen:1 (bus 2 HARBOUR, 100 kV)"),
        ("gen:1 (bus 2), then bus 3.", "gen:1 (bus 2 HARBOUR, 100 kV), then bus 3 LIGHTHOUSE."),
        ("bus 1", "bus 1 QUARRY, 100 kV"),
        ("line:20, bus 30, bus 2.5 and my-line:2", "line:20, bus 30, bus 2.5 and my-line:2"),
    ],
)
def test_labels_in_full(text, expected):
    assert Names(element_table(nets.spur())).cell(text) == expected


def test_a_bus_is_not_taken_for_one_whose_name_begins_its_own():
    net = nets.empty(5)
    net.bus["name"] = ["12", "12 B", "West End", "12-1", "12-1"]
    net.bus["substation"] = ["ASH", "ELM", "OAK", "FIR", "YEW"]
    text = Names(element_table(net)).sentence("at bus 12, bus 12 B, bus West End and bus 12-1.")
    assert text == "at bus 12 ASH, bus ELM 12 B, bus OAK West End and bus 12-1."


def test_only_a_faulted_bus_takes_its_branches_with_it():
    names = Names(element_table(nets.spur()))
    assert names.in_outage("gen:1 (bus 2), then bus 3") == ["gen:1", "bus:2", "line:2"]
    assert names.in_outage("the loads at bus 2 fall") == []


def test_every_study_names_its_elements():
    net = nets.spur()
    for result in (gridils.flow(net), gridils.shed(net, trip="line:0"), gridils.margin(net)):
        assert "2 HARBOUR" in " ".join(repr(result).split())


def test_a_result_names_the_net_as_it_was_studied():
    net = nets.spur()
    net.line["name"], net.bus["substation"] = ["a", "b", "c"], "WEST"
    pp.create_switch(net, 0, 0, "l", name="breaker")
    expected, result = element_table(net), gridils.flow(net)
    net.bus.loc[1, "label"], net.line.loc[0, "to_bus"], net.line.loc[1, "name"] = "NEW", 2, "z"
    for each in (pickle.loads(pickle.dumps(result)), result):
        pd.testing.assert_frame_equal(each.network_elements, expected)


def test_a_named_outage_gives_the_id_that_trip_takes():
    result = gridils.screen(nets.spur(), contingencies={"spur": ["line:2"]}, no_shed=True)
    (table,) = shown(result).values()
    assert table["outage"].tolist() == ["spur: line:2 (2 HARBOUR to 3 LIGHTHOUSE, 100 kV)"]


def test_outages_whose_names_look_like_ids_stay_apart():
    listed = {"summer:1": ["line:2"], "winter:1": ["line:2"]}
    (table,) = shown(gridils.screen(nets.spur(), contingencies=listed, no_shed=True)).values()
    assert table["outage"].str[:16].tolist() == ["summer:1: line:2", "winter:1: line:2"]


def test_the_headline_has_an_overload_that_no_outage_worsens():
    net = nets.spur()
    # The spur's 5 MW on a rating of 2 MW.
    net.line.loc[2, "max_i_ka"] = 2 / 100 / np.sqrt(3)
    result = gridils.screen(net, model="dc", contingencies={"one": ["line:0"]}, no_shed=True)
    assert "before any outage, worst line:2 (2 HARBOUR" in (headline := result._view().headline)
    assert "at 250.0 %" in headline


def test_a_report_is_cut_to_its_size_and_says_so(spur, monkeypatch):
    many = spur.violations.sample(20_000, replace=True, random_state=0)
    view = replace(spur._view(), charts=list, tables={"violations": many})
    most_bytes = len(html.report_html(view).encode()) - 100_000
    monkeypatch.setattr(html, "_MOST_BYTES", most_bytes)
    page = html.report_html(view)
    assert len(page.encode()) <= most_bytes
    kept = re.search(r'"count":(\d+),"rows":25,"total":20000', page)
    assert 5_000 < int(kept[1]) < 20_000


def test_a_map_too_large_for_its_page_says_so_and_keeps_its_first_hour(monkeypatch):
    monkeypatch.setattr("gridils.report.page.network._MOST_VALUES", 500)
    elements = element_table(nets.spur())
    hours = [Scene(f"Hour {at}", {"LMP": {"bus:0": at}}, key=str(at)) for at in range(24)]
    drawn = MapData(NetworkMap("", hours, "hour", True, first=17), elements, Names(elements))
    data = drawn.data()
    assert [scene["colours"][0]["values"] for scene in data["scenes"]] == [
        [at] for at in range(2, 24, 3)
    ]
    assert data["scenes"][data["first"]]["name"] == "Hour 17"
    assert "8 of 24" in drawn.caption


def test_the_runs_of_a_long_sweep_have_still_maps(tmp_path, monkeypatch):
    monkeypatch.setattr("gridils.report.sweep._MOST_LIVE_MAPS", 0)
    study = 'format_version = 1\ncommand = "flow"\nnet = "bus4"\n[sweep]\nload_scale = [0.9]'
    (tmp_path / "study.toml").write_text(study)
    gridils.run(tmp_path / "study.toml").save(tmp_path)
    page = (tmp_path / "run-1" / "report.html").read_text("utf-8")
    assert "<h2>Voltages and loadings</h2><figure><svg" in page
    assert len(page) < 500_000


def test_circuits_count_as_in_a_list_of_contingencies():
    net = nets.pglib("case24_ieee_rts")
    known_as = element_table(net)["known_as"]
    parallel = [each for each in Numbering(net).every("branch") if each.by_order]
    assert len(parallel) == known_as.str.contains("ckt").sum() == 8
    assert all(known_as[each.element].endswith(f"ckt {each.identifier}") for each in parallel)


def test_a_raw_file_gives_names_circuits_and_places(tmp_path):
    stations = (
        "1,'HILL',53.5,-6.25,0\n1,'N1',1,1\n0\n0\n0\n2,'VALE',0,0,0\n1,'N1',3,1\n0\n0\n0\n0\n"
    )
    (file := tmp_path / "case.raw").write_text(raw_text(35).replace("\nQ\n", f"\n{stations}Q\n"))
    table = element_table(gridils.read_network(file))
    assert table.at["line:0", "known_as"] == "1 HILL NORTH, A/B to 2 O'HARE, 230 kV, ckt 1"
    assert table.at["load:1", "known_as"] == "bus 3 VALE TOWN, 110 kV, id 1"
    assert table[["x", "y"]].dropna().T.to_dict("list") == {"bus:0": [-6.25, 53.5]}


@pytest.mark.parametrize(
    ("version", "profile"),
    [("2.4.15", "GeographicalLocation/2/1"), ("3.0", "GeographicalLocation-EU/3.0")],
)
def test_cgmes_gives_substations_and_places(version, profile, tmp_path):
    write_cgmes(file := tmp_path / "model.zip", version)
    with zipfile.ZipFile(file, "a") as archive:
        head = archive.read("model/Topology.xml").decode().partition("<md:FullModel")[0]
        point = "<cim:PositionPoint.xPosition>4.5</cim:PositionPoint.xPosition></cim:PositionPoint>"
        archive.writestr(
            "model/places.xml",
            f'{head}<md:FullModel rdf:about="urn:gl"><md:Model.profile>http://x/CIM/{profile}'
            "</md:Model.profile></md:FullModel>"
            + cim("Location", "spot", PowerSystemResources="site")
            + cim("PositionPoint", "point", Location="spot", yPosition=50).replace(
                "</cim:PositionPoint>", point
            )
            + "</rdf:RDF>",
        )
    table = element_table(gridils.read_network(file))
    assert table["known_as"].iloc[:2].tolist() == ["Site A, 400 kV", "Site B, 380 kV"]
    assert table[["x", "y"]].iloc[:2].to_numpy().tolist() == [[4.5, 50], [4.5, 50]]


def test_a_table_places_the_buses_and_those_of_a_substation_stay_apart():
    places = pd.DataFrame(
        {"bus": ["1", "2", "3"], "longitude_degree": [0, 4, 4], "latitude_degree": [59, 60.5, 60.5]}
    )
    drawing = Drawing.of(gridils.flow(nets.spur(), buses=places).network_elements)
    assert drawing.position[:2].tolist() == [[0, 59], [4, 60.5]]
    assert 0 < np.linalg.norm(drawing.position[2] - drawing.position[1]) < 0.4
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    assert drawing.aspect == pytest.approx(2)
