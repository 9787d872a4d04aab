"""The manual's examples run, and what it quotes is still in the code."""

import doctest
import os
import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest

import ppgeo
from ppgeo._core import limits
from ppgeo.results.result import Result
from tests.helpers import cli

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted({*DOCS.rglob("*.md")} - {*DOCS.glob("_build/**/*.md")})]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8")
    if folder := {"forecasts.md": "dated", "evidence.md": "hamersley"}.get(
        page.relative_to(ROOT).as_posix().removeprefix("docs/")
    ):
        if not os.environ.get("PPGEO_FIELD_DATA"):
            pytest.skip("its files are not shipped")
        shutil.copytree(Path(os.environ["PPGEO_FIELD_DATA"], folder), tmp_path / "files")
        (tmp_path / "files").chmod(0o700)
        monkeypatch.chdir("files")
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, {})
    flags = doctest.NORMALIZE_WHITESPACE
    assert not doctest.testfile(str(page), False, optionflags=flags, encoding="utf-8").failed
    printed = ""
    for kind, block in re.findall(
        r"```(sh|console)\n(.*?)```", text.replace("\\\n", ""), re.DOTALL
    ):
        if kind == "console":
            # It quotes lines of what the last command printed.
            assert [line for line in block.splitlines() if line not in printed] == []
            continue
        for line in re.findall(r"^ppgeo (.*)", block, re.MULTILINE):
            words = [
                ROOT / word if word.startswith("data/") else word for word in shlex.split(line)
            ]
            result = cli(*words)
            assert result.exit_code == 0, line
            printed = result.stdout
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def api_entries():
    """The page, the heading and the dotted name of each entry of the API reference."""
    entry = r"^## (\S+)\n\n```\{eval-rst\}\n\.\. auto\w+:: ([\w.]+)"
    return [
        (page.name, heading, name)
        for page in sorted(DOCS.glob("api/*.md"))
        for heading, name in re.findall(entry, page.read_text("utf-8"), re.MULTILINE)
    ]


def descendants(cls):
    return {cls}.union(*map(descendants, cls.__subclasses__()))


def test_the_api_reference_has_every_public_name():
    modules = ppgeo, ppgeo.datasets, ppgeo.processes
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    public -= {"ppgeo.__version__", "ppgeo.datasets", "ppgeo.processes"}
    assert public - {name for _, _, name in api_entries()} == set()


def test_the_api_reference_has_every_kind_of_result():
    # This imports every listed name, and with it the classes that it can return.
    listed = {pkgutil.resolve_name(name) for _, _, name in api_entries()}
    # A surface that adds no public member is documented by its parent.
    surfaces = {
        cls for cls in descendants(ppgeo.Surface) if any(name[0] != "_" for name in vars(cls))
    }
    results = {cls for cls in descendants(Result) | surfaces if cls.__module__.startswith("ppgeo.")}
    assert results - listed == set()


def test_the_entry_page_links_to_every_entry():
    entry_page = (DOCS / "api.md").read_text("utf-8")
    for page, heading, name in api_entries():
        assert name.endswith(f".{heading}")
        assert f"[`{heading}`](api/{page}#{heading.lower().replace('.', '')})" in entry_page


def test_the_citation_and_the_readme_have_the_current_version():
    citation = (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [ppgeo.__version__]
    assert f"ppgeo-{ppgeo.__version__}-py3" in (ROOT / "README.md").read_text("utf-8")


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
