"""Every tool's dialog, opened off screen in real QGIS."""

import json
import re
from pathlib import Path

import pytest

from ppgeo.cli import main

RELEASED = json.loads(Path(__file__).with_name("released_tools.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def seen(home):
    return home.run("dialogs.py")


def test_every_analysis_is_a_tool_under_a_question(seen):
    assert set(seen) == set(main.commands) - {"demo", "qgis"} | {"samples", "setup"}
    assert len({tool["group"] for tool in seen.values()}) == 6
    assert all(tool["group"].endswith("?") for tool in seen.values())


def test_dialogs_ask_for_few_things_and_give_an_example(seen):
    for name, tool in seen.items():
        assert 1 <= len(tool["shown"]) <= 8, name
        assert tool["unfolds"], name
        assert "Example: " in tool["help"], name
        assert len(tool["help"]) > 300, name


def test_no_dialog_picks_a_window_or_a_covariate_by_itself(seen):
    assert {name for tool in seen.values() for name in tool["layers"]} == {"POINTS"}


def test_the_manual_lists_every_tool_with_its_numbers(seen):
    manual = (Path(__file__).parents[2] / "docs/qgis.md").read_text("utf-8")
    for name, tool in seen.items():
        (row,) = (line for line in manual.splitlines() if f"| `ppgeo:{name}` |" in line)
        numbers = set(tool["outputs"]) - {*tool["parameters"], "VERDICT", "NOTES", "INTERPRETER"}
        stems = {re.sub("_LOWER|_UPPER", "", each) for each in numbers}
        of_events = {"COUNT"} if "POINTS" in tool["parameters"] else set()
        assert stems == {*re.findall(r"`([A-Z][A-Z_]+)`", row), *of_events}, name


def test_the_set_up_says_what_it_will_download(seen):
    text = seen["setup"]["help"]
    libraries = set(re.search(r"that they need: (.+?)\. ", text)[1].split(", "))
    assert "150 MB" in text
    assert libraries >= {"scipy", "rasterio"}
    assert "pytest" not in libraries


@pytest.mark.parametrize("name", RELEASED)
def test_released_parameters_and_outputs_stand(seen, name):
    """A menu's entries are saved by position, so it is listed by its labels."""
    tool, released = seen[name], RELEASED[name]
    for parameter, kind in released["parameters"].items():
        found = tool["parameters"][parameter]
        assert (found[: len(kind)] if isinstance(kind, list) else found) == kind, parameter
    assert set(tool["required"]) <= set(released["required"])
    assert set(tool["outputs"]) >= set(released["outputs"])
