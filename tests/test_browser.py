"""Every study's report in headless Chromium: figures drawn, tables sortable, no errors."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from command import gridils_command

import gridils

BIDS = Path(__file__).parents[1] / "studies" / "interruptible-load" / "bids.csv"
THREE_OUTAGES = Path(__file__).with_name("bus30_outages.csv")
STUDIES = {
    "flow": ["bus39", "--trip=branch@15-16"],
    "shed": ["pandapower:case30", "--load-scale=1.5"],
    "curve": ["bus4", "--unit=gen@4", "--model=dc"],
    "screen": ["bus9"],
    "ilm": ["bus30"],
    "contracts": ["bus30", "--contingencies", THREE_OUTAGES],
    "reserve": [BIDS],
    "margin": ["bus9"],
    "cct": ["bus39", "--fault=16"],
    "schedule": ["bus6"],
    "equilibrium": ["rolling", "--horizon=2"],
}
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs chromium on PATH")

# Clicks the first numeric heading twice, then writes what it saw into the page's title.
PROBE = """<script>
const head = document.querySelector("th.n"), table = head && head.closest("table");
const column = () => [...table.tBodies[0].rows].map(row => row.cells[head.cellIndex].textContent);
const sorted = head ? [0, 1].map(() => (head.click(), column())) : [];
const figures = [...document.querySelectorAll("body > svg")].map(svg => ({
  height: svg.getBoundingClientRect().height, marks: svg.querySelectorAll("path, image").length}));
document.title = JSON.stringify({sorted, figures,
  fetched: performance.getEntriesByType("resource").map(entry => entry.name),
  overflow: document.documentElement.scrollWidth > window.innerWidth});
</script>"""


def opened(page, profile):
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    # Chromium will not start as root inside its sandbox.
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={profile}", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    seen = json.loads(html.unescape(re.findall("<title>(.*?)</title>", done.stdout)[0]))
    return seen, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.parametrize("study", STUDIES)
def test_the_report_works_in_a_browser(study, tmp_path):
    ran = gridils_command(f"{study} --json --out", tmp_path, *STUDIES[study])
    result = gridils.load_result(tmp_path)
    assert (ran.code, result.to_dict()) == (0, ran.json)
    page = tmp_path / "report.html"
    page.write_text(page.read_text("utf-8").replace("</body>", PROBE + "</body>"), "utf-8")
    seen, console = opened(page, tmp_path / "profile")
    assert (console, seen["fetched"], seen["overflow"]) == ([], [], False)
    assert len(seen["figures"]) == len(result._charts()) > 0
    assert all(figure["height"] > 50 and figure["marks"] > 5 for figure in seen["figures"])
    for cells, falling in zip(seen["sorted"], (False, True), strict=True):
        values = [
            float(cell.replace(",", "").replace("unlimited", "inf")) for cell in cells if cell
        ]
        assert values == sorted(values, reverse=falling)


def test_a_console_error_would_be_seen(tmp_path):
    (page := tmp_path / "page.html").write_text(f"<title></title><script>missing()</script>{PROBE}")
    assert "missing is not defined" in opened(page, tmp_path / "profile")[1][0]
