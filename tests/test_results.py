"""What every result can do."""

import dataclasses
from html.parser import HTMLParser

import nets
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import gridils
from gridils.findings import table_of
from gridils.report.layout import place
from gridils.report.text import heading, number

ODD_NAME = "=1+1 <b>[red]$x^$\x1b[2J"


def odd_net():
    net = nets.every_element()
    net.name = net.bus.loc[90, "name"] = ODD_NAME
    net.line["outage_probability"] = 0.001
    return net


RESULTS = {
    "shed": lambda: gridils.shed(odd_net(), trip="trafo3w:4", load_scale=1.5),
    "infeasible": lambda: gridils.shed("bus9", load_scale=0.02),
    "curve": lambda: gridils.curve(odd_net(), unit="gen:9", points=3, model="dc"),
    "screen": lambda: gridils.screen(odd_net(), jobs=1),
    "check": lambda: gridils.check(odd_net()),
}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]


@pytest.mark.parametrize(
    ("kind", "chart_count"),
    [("shed", 2), ("infeasible", 0), ("curve", 2), ("screen", 2), ("check", 0)],
)
def test_a_result_is_saved_whole_and_shown_safely(kind, chart_count, tmp_path):
    result = RESULTS[kind]()
    result.save(tmp_path)
    loaded = gridils.load_result(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    for field in dataclasses.fields(result):
        if isinstance(table := getattr(result, field.name), pd.DataFrame):
            assert len(pd.read_csv(tmp_path / f"{field.name}.csv")) == len(table)
            assert ",=1+1" not in (tmp_path / f"{field.name}.csv").read_text()
            if len(table):
                pd.testing.assert_frame_equal(getattr(loaded, field.name), table)

    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.tags.count("svg") >= chart_count
    assert "b" not in page.tags + Page(result._repr_html_()).tags
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert "\x1b" not in repr(result)
    assert ("[red]" in repr(result)) == (kind != "infeasible")
    with pytest.raises(AttributeError):
        result.status = "solved"


def test_plot_gives_a_figure_with_every_chart():
    figure = RESULTS["shed"]().plot()
    figure.canvas.draw()
    assert len(figure.subfigs) == 3
    pyplot.close(figure)


def test_a_report_states_its_basis_and_writes_large_numbers_alike():
    result = gridils.shed("bus9", trip="gen@3", model="dc", redispatch="down", load_scale=1.15)
    assert "DC model; load at 115 %; units only fall; ratings limit MW." in result._repr_html_()
    figure = result.plot()
    figure.canvas.draw()
    assert "1,000" in [label.get_text() for label in figure.axes[-1].get_yticklabels()]
    pyplot.close(figure)


def test_a_screening_counts_only_outages_that_add_to_the_shedding():
    net = nets.two_bus(90, 100)
    nets.add_line(net, 0, 1)
    result = gridils.screen(net, model="dc")
    assert "10 MW is shed before any outage. None needs more load shed" in result._repr_html_()
    assert "cut off with 1 outage (consequential), at most 100 MW" in result._repr_html_()
    assert any("violates 1 limit before any outage" in warning for warning in result.warnings)


def test_one_bus_without_coordinates_does_not_cost_the_others_theirs():
    given = np.array([[0, 0], [np.nan, np.nan], [10, 10], [10, 0]])
    position, caption = place(given, np.array([[0, 1], [1, 2], [2, 3]]))
    np.testing.assert_array_equal(position[[0, 2, 3]], given[[0, 2, 3]])
    np.testing.assert_allclose(position[1], [5, 5], atol=1)
    assert "(1)" in caption


def test_a_large_mesh_without_coordinates_keeps_its_branches_alike_in_length():
    bus = np.arange(900).reshape(30, 30)
    edges = np.r_[np.c_[bus[1:].flat, bus[:-1].flat], np.c_[bus.T[1:].flat, bus.T[:-1].flat]]
    position, caption = place(np.full((900, 2), np.nan), edges)
    length = np.linalg.norm(np.subtract(*position[edges.T]), axis=1)
    assert length.max() < 2 * length.min()
    assert "Schematic" in caption


def test_saving_never_replaces_an_input(tmp_path):
    (loads := tmp_path / "loads.csv").write_text("bus,penalty_per_mwh\n5,2000\n")
    with pytest.raises(gridils.InputError, match="would replace the input"):
        gridils.shed("bus9", loads=loads).save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["loads.csv"]


def test_numbers_and_headings_for_people():
    values = [119742.64, -278.866, 1.0373, 0.0, -0.0, 100.0, 3.2e-7, float("nan")]
    assert list(map(number, values)) == [
        "119,743",
        "-278.87",
        "1.0373",
        "0",
        "0",
        "100",
        "3.2e-07",
        "",
    ]
    assert [heading(name) for name in ("shed_mw", "lsmp", "cost_per_h")] == [
        "shed (MW)",
        "LSMP (per MWh)",
        "cost (per h)",
    ]
    assert [heading(name) for name in ("co2_t", "profit", "margin_mw_per_mw")] == [
        "CO2 (t)",
        "profit (currency)",
        "margin (MW per MW)",
    ]


def test_renaming_a_column_in_place_leaves_later_results_alone():
    first = gridils.shed(nets.two_bus())
    assert first.blocking.empty
    for name in ("blocking", "loads"):
        getattr(first, name).columns.values[0] = "mine"
    later = gridils.shed(nets.two_bus())
    assert "mine" not in [*later.blocking.columns, *later.loads.columns]


@pytest.mark.parametrize("count", [0, 1, 3])
def test_a_table_is_the_one_that_pandas_would_build(count):
    mw, texts = np.arange(count) / 2, np.array(["a", "bc", ""], dtype=object)[:count]
    columns = {"mw": mw, "name": texts, "on": mw > 0, "row": np.arange(count), "twice": 2 * mw}
    expected = pd.DataFrame(columns | {"listed": texts, "fixed": texts})
    table = table_of(columns | {"listed": texts.tolist(), "fixed": texts.astype(str)})
    mw += 1
    pd.testing.assert_frame_equal(table, expected)
    for each in (table, expected):
        each.loc[len(each)] = [1.0, "d", True, 7, 2.0, "e", "f"]
        each["more"] = each.pop("mw") + 1
    pd.testing.assert_frame_equal(table, expected)
    with pytest.raises(ValueError, match="differ in length"):
        table_of(columns | {"short": np.zeros(5, np.int8)})
