"""What every result can do."""

import dataclasses
from html.parser import HTMLParser

import nets
import pandas as pd
import pytest
from matplotlib import pyplot

import gridils
from gridils.report.view import heading, number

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
    [("shed", 3), ("infeasible", 0), ("curve", 3), ("screen", 3), ("check", 0)],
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
