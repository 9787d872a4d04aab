"""The events' dates in the commands, against the Python API and against counts."""

import json
import re
import shlex
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import ppgeo
from ppgeo.plotting.qgis_styles import regions_style
from tests.helpers import Page, cli, cli_json

BOX = 0, 0, 100, 100
WINDOW = "--window", "0,0,100,100"
DATED = "--time", "day", *WINDOW
QUICK = "--seed", 1, "--n-jobs", 1, "--cell-size", 5
WELL = "--distance-to", "well.csv"
YEARS = "--during", "2001,2004", "--during", "2005,"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """Ten years of 60 events, and a spot that gains four more in each. Two rows lack a date."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    years = np.r_[np.repeat(range(10), 60), np.repeat(range(10), 4 * np.arange(10))]
    xy = np.r_[rng.random((600, 2)) * 100, rng.normal((70, 30), 4, (180, 2))]
    days = (31 + years).astype("M8[Y]").astype("M8[D]") + rng.integers(365, size=780)
    made = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "day": days.astype(str)})
    made["kind"] = rng.choice(["a", "b"], 780)
    unknown = made[:2].assign(day=["", "soon"], x=[1.5, 2.5])
    pd.concat([made, unknown]).to_csv("events.csv", index=False)
    Path("well.csv").write_text("x,y\n50,50\n")
    return made


def said(content, words):
    return sum(words in text for text in content["notes"])


@pytest.mark.parametrize(
    "words",
    [
        ("mean", "--seed", 1),
        ("intensity", "--bandwidth", 9, "--cell-size", 5),
        ("intensity", "--method", "knn", "--cell-size", 5),
        ("fit", *WELL, "--cell-size", 5),
        ("test", *WELL, *QUICK, "--n-resamples", 19),
        ("model", *WELL, *QUICK, "--effects", "linear"),
        ("profile",),
        ("change", *QUICK, "--n-resamples", 19),
    ],
    ids=lambda words: words[0],
)
def test_the_period_reaches_each_analysis(table, words):
    found = cli_json(*words, "events.csv", *DATED, *YEARS, "--per", "month")
    assert found["during"] == [["2001-01-01", "2004-01-01"], ["2005-01-01", "2011-01-01"]]
    assert (found["per"], found["duration"]) == ("month", 108)
    assert found["n_points"] == (~table["day"].str.startswith("2004")).sum()
    assert [said(found, each) for each in ("no date", "'soon'", "seem to have")] == [1, 1, 0]


def test_replicates_reach_each_test():
    given = "events.csv|time=day", *WINDOW, *QUICK, "--replicates", "2 years"
    model = cli_json("model", *given, *WELL, "--effects", "linear", "--test")
    tests = [model, model["test"], cli_json("change", *given)["test"]]
    tests += [cli_json("test", *given, *WELL), cli_json("compare", *given, "--where", "kind = 'a'")]
    assert {each["replicates"] for each in tests} == {"5 spans of 2 years"}


def test_without_dates_there_is_one_hint_and_the_command_is_as_it_was():
    found = cli_json("mean", "events.csv", *WINDOW, "--out", "out")
    assert said(found, "(--time day)") == 1 and "during" not in found
    (command,) = Page(Path("out/report.html").read_text("utf-8")).within("pre")
    assert not re.search("--(per|during|replicates)", command)


def test_the_hint_can_be_pasted(table):
    table.rename(columns={"day": "Fire date"}).to_csv("events.csv")
    told = cli("profile", "events.csv", *WINDOW).stderr
    hint = "".join(cli_json("mean", "events.csv", *WINDOW)["notes"])
    for advice in re.search(r"(--time .*)\.", told)[1], re.search(r"\((--time .*?)\)", hint)[1]:
        assert shlex.split(advice) == ["--time", "Fire date"]


def test_an_analysis_without_a_use_for_dates_says_so():
    words = "envelope", "events.csv", *WINDOW, *QUICK, "--n-resamples", 19, "--intensity", "kernel"
    unused = cli_json(*words, "--time", "day")
    assert [said(unused, each) for each in ("no use of dates", "seem to have")] == [1, 0]
    filtered = cli_json(*words, "--time", "day", "--where", "year(time) = 2001")
    assert (said(filtered, "no use of dates"), filtered["n_points"]) == (0, 60)


def test_group_counts_a_missing_date_once():
    found = cli_json("group", "events.csv", "--time", "day", "--distance", 1, "--gap", "1 day")
    assert [said(found, each) for each in ("no date", "without a date", "'soon'")] == [0, 1, 1]


def test_two_periods_of_one_file():
    periods = "--during", "2005,2011", "--others-during", "2001,2005"
    found = cli_json("compare", "events.csv", *DATED, *QUICK, *periods, "--out", "out")
    assert found["overall_ratio"] == pytest.approx((60 + 4 * 6.5) / (60 + 4 * 1.5))
    assert said(found, "no date") == 1
    assert "ppgeo.compare_intensity" in Path("out/report.html").read_text("utf-8")


def test_a_second_file_has_the_first_ones_dates_or_its_own(table):
    """No day is beyond the 12th, so only the spelling tells the days from the months."""
    days = pd.to_datetime(table["day"])
    early = table.assign(day=days.dt.strftime("%d/%m/%Y"))[days.dt.day <= 12]
    early[::2].to_csv("a.csv")
    early[1::2].to_csv("b.csv")
    table.rename(columns={"day": "seen"}).to_csv("c.csv")
    words = *DATED, *QUICK, "--date-format", "%d/%m/%Y", "--during", "2001-01,2010-03"
    inside = days < "2010-03"
    found = cli_json("compare", "a.csv", "b.csv", *words)
    assert found["n_others"] == inside[early.index[1::2]].sum()
    assert cli_json("compare", "a.csv", "c.csv|time=seen", *words)["n_others"] == inside.sum()
    assert "'FILE|time=COLUMN'" in cli("compare", "a.csv", "c.csv", *words).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("mean", *DATED, "--during", "2004"), "must be START,END"),
        (("mean", *WINDOW, "--during", "2004,2005"), "(--time day)"),
        (("test", *WINDOW, *WELL, "--cell-size", 5, "--replicates", "month"), "(--time)"),
        (("change", *DATED, "--replicates", "often"), "must be a span"),
        (("change", *DATED, "--alpha", 2), "alpha is 2"),
        (("compare", *DATED), "For two periods"),
        (("compare", *DATED, "--others-during", "2001,2005"), "Give the first"),
        (
            ("compare", *DATED, *YEARS, "--others-during", "2004,2005", "--where", "x > 9"),
            "unclear",
        ),
    ],
)
def test_refusals(words, message):
    done = cli(*words, "events.csv")
    assert done.exit_code == 2 and message in done.stderr


def test_change_is_the_profile_and_the_test_in_one_report(table):
    # The style that another command left is ours to replace.
    Path("out").mkdir()
    Path("out/regions.qml").write_bytes(regions_style("excess", "deficit"))
    found = cli_json("change", "events.csv", *DATED, *QUICK, "--out", "out")
    wanted = ppgeo.change_test(table, BOX, time="day", rng=1, cell_size=5)
    assert found["test"]["statistic"] == wanted.statistic
    assert json.loads(Path("out/result.json").read_text("utf-8")) == found
    for name in "trend", "relative_trend", "misfit":
        values = ppgeo.Surface.from_file(f"out/{name}.tif").values
        assert values == pytest.approx(getattr(wanted, name).values, rel=1e-5, nan_ok=True)
    assert pd.read_csv("out/years.csv")["count"].tolist() == list(range(60, 100, 4))
    assert pd.read_csv("out/months.csv")["count"].sum() == 780
    first = gpd.read_file("out/regions.gpkg").iloc[0]
    assert first["kind"] == "rise" and first.geometry.centroid.coords[0] == pytest.approx(
        (70, 30), abs=6
    )
    assert re.findall('category value="(.+?)"', Path("out/regions.qml").read_text()) == [
        "rise",
        "fall",
    ]
    assert found["verdict"].count("95% interval:") == 1
    assert "The clearest region is a rise" in found["verdict"]
    page = Page(Path("out/report.html").read_text("utf-8"))
    assert {"The rate by year", "The rate by month", "Regions of change"} < {*page.within("h2")}
    assert not any(text in found["verdict"] for text in page.within("li"))
    (command,) = page.within("pre")
    assert "--per year --replicates year" in command


def test_too_few_years_give_the_profile_unless_months_are_asked_for():
    words = "change", "events.csv", *DATED, *QUICK, "--during"
    found = cli_json(*words, "2001,2004", "--out", "out")
    assert (found["test"], found["n_points"], said(found, "profile alone")) == (None, 192, 1)
    assert Path("out/years.csv").exists() and not Path("out/trend.tif").exists()
    monthly = cli_json(*words, "2001,2004", "--replicates", "month")
    assert monthly["test"]["replicates"].endswith(" months")
    assert said(cli_json(*words, "2009-01,2009-02", "--replicates", "month"), "profile alone") == 1
