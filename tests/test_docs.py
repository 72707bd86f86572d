"""The manual's Python runs, its commands parse, and its links lead somewhere."""

import re
import shlex

import pytest

from rcflow.cli.main import build_parser
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, cli):
    cli("simulate --snr 10 --count 3 -o obs.npz")
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["result"].h.any()


def test_commands_parse():
    text = "\n".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"^rcflow-rt (.*)", text, re.MULTILINE)
    assert len(commands) > 20
    for command in commands:
        build_parser().parse_args(shlex.split(command, comments=True))


def test_links_exist():
    links = [
        (p, link) for p in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", p.read_text())
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
