"""Reports in Chromium, used as a reader would: with no console error and no network request."""

import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import nets
import pandas as pd
import pytest
from command import gridils_command
from playwright.sync_api import expect, sync_playwright

import gridils
from gridils.report.page.html import report_html
from gridils.report.view import Highlight

BIDS = Path(__file__).parents[1] / "studies" / "interruptible-load" / "bids.csv"
THREE_OUTAGES = Path(__file__).with_name("bus30_outages.csv")
STUDIES = {
    "shed": ["pandapower:case30", "--load-scale=1.5"],
    "ilm": ["bus30"],
    "contracts": ["bus30", "--contingencies", THREE_OUTAGES],
    "reserve": [BIDS],
    "margin": ["bus9"],
    "cct": ["bus39", "--fault=16"],
    "equilibrium": ["rolling", "--horizon=2"],
}
MARKUP = '<b>"O\'Neil"</b> &amp; </script><!-- %{x} $y$'
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs chromium on PATH")

# Where a point of the network is in the window.
PIXEL = """([x, y]) => {
  const box = document.querySelector("#map .nsewdrag").getBoundingClientRect();
  const {xaxis, yaxis} = document.getElementById("map").layout;
  const share = (value, [low, high]) => (value - low) / (high - low);
  return [box.left + box.width * share(x, xaxis.range),
          box.bottom - box.height * share(y, yaxis.range)];
}"""
TRACES = "document.getElementById('map').data"


@pytest.fixture(scope="module")
def tab():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        yield browser.new_page(offline=True)
        browser.close()


@contextmanager
def opened(tab, file, width=1400):
    """Fails if the page logs anything, or asks for anything but itself."""
    tab.goto("about:blank")
    tab.set_viewport_size({"width": width, "height": 900})
    seen = []
    listeners = {
        "console": lambda message: seen.append(message.text),
        "pageerror": lambda error: seen.append(error.message),
        "request": lambda request: seen.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    try:
        tab.goto(file.as_uri())
        yield tab
        tab.evaluate("new Promise(requestAnimationFrame)")
    finally:
        for event, listener in listeners.items():
            tab.remove_listener(event, listener)
    assert seen == [file.as_uri()]


def column(table, at):
    return table.locator(f"tbody td:nth-child({at})").all_text_contents()


def section(page, title):
    return page.locator("section", has=page.get_by_role("heading", name=title))


def points_of(page, name):
    """Of the trace that has that entry in the legend."""
    traces = page.evaluate(f"{TRACES}.map(({{name, x, y}}) => ({{name, x, y}}))")
    found = (zip(each["x"], each["y"], strict=True) for each in traces if each["name"] == name)
    return [point for points in found for point in points if point[0] is not None]


def hover_at(page, point):
    page.mouse.move(*page.evaluate(PIXEL, point))
    return page.locator("#map .hovertext")


@pytest.fixture(scope="module")
def screening(tmp_path_factory):
    folder, net = tmp_path_factory.mktemp("screening"), nets.spur()
    net.name = net.bus.loc[2, "label"] = MARKUP
    gridils.screen(net, model="dc", penalty=700, out=folder)
    return folder / "report.html"


def test_choosing_an_outage_shows_its_violations_remedy_and_prices(tab, screening):
    with opened(tab, screening) as page:
        section(page, "Shedding to hold").get_by_role("link", name="line:0").first.click()
        # One line is left for 105 MW, and the unit at bus 2 can add 20 MW.
        expect(page.locator("#about")).to_contain_text(
            "ckt 1). Violated: 1 overload. 25 MW is shed"
        )
        violations = section(page, "New and worsened violations")
        assert column(violations, 1) == ["line:1 (1 QUARRY to 2 HARBOUR, 100 kV, ckt 2)"]
        assert column(violations, 2) == ["175"]
        assert sum(map(float, column(section(page, "Load shed"), 2))) == pytest.approx(25)
        assert points_of(page, "at or over its rating") == [(10, 50), (11, 50)]
        assert points_of(page, "unit raised") == [(11, 50)]
        assert points_of(page, "unit lowered") == [(10, 50)]
        expect(hover_at(page, [11, 50])).to_contain_text("LSMP (per MWh): 700")
        expect(hover_at(page, [11, 50])).to_contain_text("unit raised: 20.0 MW")
        expect(hover_at(page, [10, 50])).to_contain_text("LSMP (per MWh): 0")

        page.get_by_label("Choose the outage").select_option(label="All outages")
        expect(violations).to_be_hidden()
        assert points_of(page, "unit raised") == []


def test_a_bus_is_found_and_its_name_stays_text(tab, screening):
    with opened(tab, screening) as page:
        page.get_by_label("Find on the map").fill("o'neil")
        page.keyboard.press("Enter")
        expect(page.locator("#picked")).to_contain_text(f"bus 3 {MARKUP}, 100 kV")
        expect(hover_at(page, [11, 50.5])).to_contain_text(f"bus 3 {MARKUP}, 100 kV")
        assert f"3 {MARKUP}"[:24] in page.locator("#map .textpoint").all_text_contents()
        assert page.title() == f"Contingency screening: {MARKUP}"
        assert MARKUP in column(section(page, "(consequential)"), 1)[0]
        assert page.locator("b").count() == 0

        span = "(([low, high]) => high - low)(document.getElementById('map').layout.xaxis.range)"
        before = page.evaluate(span)
        page.mouse.wheel(0, -200)
        page.wait_for_function(f"before => {span} < before", arg=before)
        page.get_by_label("Find on the map").fill("nowhere")
        expect(page.locator("#found")).to_have_text("Nothing has that name.")


def test_a_long_table_is_filtered_and_sorted_over_all_its_rows(tab, tmp_path):
    result = gridils.flow("bus39")
    result.save(tmp_path)
    with opened(tab, tmp_path / "report.html") as page:
        table = page.locator("details", has_text="branches (46)")
        table.locator("summary").click()
        expect(table.locator("tbody tr")).to_have_count(25)
        at = table.locator("th").all_text_contents().index("loading (%)") + 1
        for _ in range(2):
            table.get_by_role("button", name="loading").click()
        highest = result.branches["loading_percent"].nlargest(25).tolist()
        assert list(map(float, column(table, at))) == pytest.approx(highest, abs=1e-3)
        table.get_by_label("Filter rows").fill("TRAFO")
        assert len(column(table, 1)) == len(result.branches.loc["trafo"])
        assert all(text.startswith("trafo:") for text in column(table, 1))


def test_estimates_are_sorted_by_their_values(tab, tmp_path):
    estimates = ["0.665 ± ?", "0.7 ± 0.1", "11.0 ± 1.1", "1,081.6 ± 4.0"]
    table = Highlight("Prices", pd.DataFrame({"price": estimates[::-1]}))
    view = replace(gridils.flow("bus4")._view(), charts=list, network_map=lambda: None)
    (file := tmp_path / "report.html").write_text(
        report_html(replace(view, highlights=[table])), "utf-8"
    )
    with opened(tab, file) as page:
        section(page, "Prices").get_by_role("button", name="price").click()
        assert column(section(page, "Prices"), 1) == estimates


def test_the_slider_goes_through_the_hours_of_a_schedule(tab, tmp_path):
    result = gridils.schedule("bus6")
    result.save(tmp_path)
    lmp = result.prices.pivot(index="hour", columns="bus_index", values="lmp")
    full = result.flows[result.flows["max_loading_percent"] > 99.9]["hour"].value_counts()
    peak = result.hours["served_mw"].idxmax()
    assert peak in full and 3 not in full
    with opened(tab, tmp_path / "report.html") as page:
        expect(page.locator("#about")).to_contain_text(f"Hour {peak}.")
        for hour in (3, peak):
            page.get_by_label("Choose the hour").fill(str(hour - 1))
            expect(page.locator("#about")).to_contain_text(f"Hour {hour}.")
            marked = f"{TRACES}.find(trace => trace.marker?.colorbar)"
            buses, colours = page.evaluate(f"[{marked}.customdata, {marked}.marker.color]")
            assert colours == pytest.approx(lmp.loc[hour].iloc[buses].tolist(), rel=1e-4)
            assert len(points_of(page, "at or over its rating")) == 2 * full.get(hour, 0)


@pytest.mark.parametrize("study", STUDIES)
def test_the_report_of_each_study_is_drawn_and_fits_a_phone(study, tab, tmp_path):
    ran = gridils_command(f"{study} --json --out", tmp_path, *STUDIES[study])
    result = gridils.load_result(tmp_path)
    assert (ran.code, result.to_dict()) == (0, ran.json)
    with opened(tab, tmp_path / "report.html", width=390) as page:
        marks = page.locator("figure svg").evaluate_all(
            "all => all.map(svg => svg.querySelectorAll('path, image').length)"
        )
        assert len(marks) == len(result._charts()) > 0
        assert min(marks) > 5
        assert bool(page.locator("#map .point").count()) == bool(result._view().network_map())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize("body", ["<script>missing()</script>", '<img src="missing.png">'])
def test_an_error_or_a_request_would_be_seen(body, tab, tmp_path):
    (file := tmp_path / "page.html").write_text(body)
    with pytest.raises(AssertionError, match="missing"), opened(tab, file):
        pass
