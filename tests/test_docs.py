"""Runs the examples of the README and the manual, and follows their links."""

import functools
import re
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from command import gridils_command

import gridils

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These take minutes, or need a cluster or the reader's own files: only their options are checked.
NOT_RUN = re.compile(
    r"--scheduler|schedule bus118|--policy all|--foresight|ilm bus39 .*--(vsm|sweep)"
    r"|grid\.(m|json)|case9\.m|2020-07-06"
)


def blocks(page):
    """The language, the file name if the block is a file, and the text."""
    return re.findall(r"^```(\w*) ?(\S*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(text):
    for line in text.splitlines():
        found = re.match(r"(?:gridils|python3? run\.py) (?!test|lint|python)(.*)", line)
        if found:
            yield shlex.split(found[1], comments=True)


class OptionsAcceptedError(Exception):
    pass


def accepting(study):
    @functools.wraps(study)
    def accept(**options):
        raise OptionsAcceptedError

    return accept


def page_id(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=page_id)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "studies", "studies")
    andes = Path(find_spec("andes").origin).parent
    shutil.copy(andes / "cases" / "ieee39" / "ieee39.raw", "grid.raw")
    names = {"gridils": gridils}
    for language, file, text in blocks(page):
        if file:
            Path(file).write_text(text, "utf-8")
        elif language == "python":
            exec(text, names)
        for words in commands(text) if language == "sh" else ():
            if NOT_RUN.search(" ".join(words)):
                with monkeypatch.context() as patch, pytest.raises(OptionsAcceptedError):
                    patch.setitem(vars(gridils), words[0], accepting(getattr(gridils, words[0])))
                    gridils_command("", *words)
            else:
                ran = gridils_command("", *words)
                assert ran.code == 0, f"{words}: {ran.out}{ran.err}"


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
