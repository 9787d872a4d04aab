"""The time slider of real QGIS shows each of a file's dated maps in its own time."""

from dataclasses import replace

import numpy as np
import pytest

import ppgeo
from ppgeo.results.dated_maps import DatedMaps
from tests.qgis_plugin.homes import assert_same_raster
from tests.results.test_dated_maps import surfaces

pytestmark = pytest.mark.qgis
# The style's colours go by the root of the value, in five steps.
COLOURS = {0: "#440154", 4: "#2a788e", 25: "#fde725"}


def write(path, parts, values):
    filled = (replace(a, values=np.full((3, 4), b)) for a, b in zip(parts, values, strict=True))
    DatedMaps.of(filled).to_file(path)


@pytest.fixture(scope="module")
def seen(home):
    write(home.folder / "months.tif", surfaces(), [4, 25, 0])
    hours = np.datetime64("2011-03-11", "us") + np.array([[0, 6], [6, 12]], "m8[h]")
    write(home.folder / "hours.tif", surfaces(hours), [25, 4])
    home.environment["TZ"] = "Asia/Tokyo"
    return home.run("time_slider.py")


@pytest.mark.parametrize("when", ["months", "reopened"])
def test_each_step_shows_its_own_map(seen, when):
    starts = "2004-01-01 00:00", "2004-02-01 00:00", "2005-07-01 00:00"
    assert seen[when] == [[a, COLOURS[b]] for a, b in zip(starts, [4, 25, 0], strict=True)]
    assert "Temporal Controller" in seen["log"][0]


def test_a_new_run_to_the_same_file_leaves_no_old_dates(seen):
    assert seen["hours"] == [["2011-03-11 00:00", COLOURS[25]], ["2011-03-11 06:00", COLOURS[4]]]
    assert seen["groups"] <= 1


def test_the_tool_gives_the_maps_of_python_under_the_slider(seen, clm):
    sizes = {"bandwidth": 15, "time_bandwidth": "30 days", "cell_size": 8, "seasonal": True}
    wanted = ppgeo.space_time_intensity(clm.fires, clm.window, time="date", **sizes)
    found = seen["tool"]
    assert_same_raster(f"{found['OUTPUT']}|band=3", wanted.over(("2007-07", "2007-10")))
    assert (found["TIME_BANDWIDTH_USED"], found["COUNT"], found["is_timed"]) == (30, 8488, True)
    assert any("per km² per year" in text for text in found["layers"]["OUTPUT"]["legend"])
    assert "highest around" in found["VERDICT"]
