"""The manual's examples run, and what it quotes is still in the code."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest

import ppgeo
from ppgeo import limits
from tests.helpers import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, {})
    flags = doctest.NORMALIZE_WHITESPACE
    assert not doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8").failed
    for block in re.findall(r"```sh\n(.*?)```", text.replace("\\\n", ""), re.DOTALL):
        for line in re.findall(r"^ppgeo (.*)", block, re.MULTILINE):
            words = [
                ROOT / word if word.startswith("data/") else word for word in shlex.split(line)
            ]
            assert cli(*words).exit_code == 0, line
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_api_reference_is_current_and_complete():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert reference == runpy.run_path(ROOT / "docs/build.py")["api_reference"]()
    assert all(f"### {name}" in reference for name in ppgeo.__all__ if name != "__version__")


def test_troubleshooting_quotes_real_messages():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "ppgeo").rglob("*.py"))
    source = re.sub(r'"\n\s*f?"', "", source)
    headings = re.findall(
        r"^### (.*)", (ROOT / "docs/troubleshooting.md").read_text("utf-8"), re.MULTILINE
    )
    assert [heading for heading in headings if heading not in source] == []


def test_the_limits_are_listed():
    listed = re.findall(r"\| ([\d,]+) \|", (ROOT / "docs/input.md").read_text("utf-8"))
    assert sorted(listed) == sorted(f"{v:,}" for name, v in vars(limits).items() if name.isupper())
