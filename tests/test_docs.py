"""Runs the examples of the README and the manual, and follows their links."""

import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from command import gridils_command

import gridils
from gridils.options.checks import checked

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These take minutes, or need a cluster or the reader's own files: only their options are checked.
NOT_RUN = re.compile(
    r"--scheduler|schedule bus118|--policy all|--foresight|ilm bus39 .*--(vsm|sweep)"
    r"|--full-security|contracts bus30|grid\.(m|json)|case9\.m|2020-07-06"
)


def blocks(page):
    """The language, the file name if the block is a file, and the text."""
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(text):
    for line in text.splitlines():
        found = re.match(r"(?:gridils|python3? run\.py) (?!test|lint|python)(.*)", line)
        if found:
            yield shlex.split(found[1], comments=True)


def accept_options(function, arguments, *_):
    checked(function, arguments)
    raise SystemExit(0)


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=page_id)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("studies", "examples"):
        shutil.copytree(ROOT / folder, folder)
    andes = Path(find_spec("andes").origin).parent
    shutil.copy(andes / "cases" / "ieee39" / "ieee39.raw", "grid.raw")
    names = {"gridils": gridils}
    for language, file, text in blocks(page):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        for words in commands(text) if language == "sh" else ():
            with monkeypatch.context() as patch:
                if NOT_RUN.search(" ".join(words)):
                    patch.setattr("gridils.cli.output.run", accept_options)
                ran = gridils_command("", *words)
            assert ran.code == 0, f"{words}: {ran.out}{ran.err}"


def test_the_tutorials_lists_shed_what_it_says(tmp_path):
    raw, con, sub, mon = (ROOT / f"examples/valley.{end}" for end in ("raw", "con", "sub", "mon"))
    result = gridils.screen(raw, contingencies=con, subsystems=sub, monitor=mon, out=tmp_path)
    shed_mw = result.contingencies.set_index("id")["shed_mw"]
    assert len(shed_mw) == 11 and result.left_out.empty
    # The coast's 380 MW, less 30 of wind and 330 of import; and its losses, under 1 % of its load.
    assert 20 < shed_mw["MACHINE 202_1"] < 20 + 3.8
    assert shed_mw["JUNCTION BUS FAULT"] - shed_mw["CITY TOWER"] == pytest.approx(40, abs=1e-3)
    assert "COAST IMPORT" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]


def test_the_worked_prices_are_the_programs():
    example = {}
    exec(blocks(ROOT / "docs" / "lsmp.md")[0][2], example)
    net, result = example["net"], example["result"]
    assert list(result.buses["shed_mw"]) == pytest.approx([0, 90, 0], abs=1e-4)
    assert list(result.buses["lsmp"]) == pytest.approx([0, 1000, 2000], abs=0.01)
    assert list(result.limits["shadow_price_per_h"]) == pytest.approx([3000], abs=0.01)
    for lost_mw, price in ((29, 2000), (31, 4000)):
        net.load.loc[1, "p_mw"] = 120 + lost_mw
        assert gridils.shed(net, model="dc").buses["lsmp"][2] == pytest.approx(price, abs=0.01)
