"""A run for another program, which hands over copies of its user's layers."""

import json

import pytest

from ppgeo.cli.caller import Caller
from tests.helpers import Page, cli

ORIGINAL = {"name": "gîtes", "source": "/maps/gold.gpkg", "layer": None, "filters": ["grade > 1"]}


@pytest.fixture
def arguments(tmp_path, monkeypatch, murchison):
    copy, window = tmp_path / "gold.gpkg", tmp_path / "window.gpkg"
    murchison.gold.to_file(copy, layer="features")
    murchison.window.to_file(window)
    content = {"originals": {str(copy): ORIGINAL}, "command": "again()", "warnings": ["Some went."]}
    (tmp_path / "caller.json").write_text(json.dumps(content))
    monkeypatch.setenv("PPGEO_CALLER", str(tmp_path / "caller.json"))
    return copy, "--window", window, "--cell-size", "8", "--json", "--messages", "json"


def test_the_report_and_the_messages_are_the_callers(arguments, tmp_path):
    done = cli("intensity", *arguments, "--out", tmp_path / "out")
    page = Page((tmp_path / "out/report.html").read_text("utf-8"))
    facts = list(zip(page.within("dt"), page.within("dd"), strict=True))
    assert facts[:3] == [("Name", "gîtes"), ("Source", "/maps/gold.gpkg"), ("Filter", "grade > 1")]
    assert ("Rows that the filter kept", "255") in facts
    assert ("Source", str(tmp_path / "window.gpkg")) in facts
    assert (page.within("pre"), page.within("li")[0]) == (["again()"], "Some went.")
    told = [
        (each["type"], each.get("message")) for each in map(json.loads, done.stderr.splitlines())
    ]
    assert {("warning", "Some went."), ("note", "Some went.")} <= set(told)
    assert [text for kind, text in told if kind == "verdict"] == page.within("p")[:2]


def test_only_a_copys_name_is_reworded():
    caller = Caller({"/tmp/0/gold.gpkg": ORIGINAL}, "", [])
    text = "gold.gpkg, /tmp/0/gold.gpkg, old_gold.gpkg, /maps/gold.gpkg"
    assert caller.reworded(text) == "gîtes, gîtes, old_gold.gpkg, /maps/gold.gpkg"
