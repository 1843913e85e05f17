"""Each page's examples, in order, in an empty folder. A YAML block names its file in a comment."""

import re
import shlex
import sys

import pytest
from support import ROOT, command

from epiphase.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "config" / "README.md"]


def blocks(page):
    return re.findall(
        r"^```(sh|yaml|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in blocks(page):
        if language == "yaml":
            (tmp_path / text.split()[1]).write_text(text)
        elif language == "python":
            command(sys.executable, "-c", text, folder=tmp_path)
        else:
            for line in text.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                assert program == "epiphase"
                assert not app(words, standalone_mode=False)


def test_links_lead_to_files():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())
    ]
    assert len(links) > 20
    assert not [link for page, link in links if not (page.parent / link).exists()]
