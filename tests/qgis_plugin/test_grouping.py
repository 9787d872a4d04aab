"""The tool that groups records, and the way of dates from QGIS to a command."""

import pandas as pd
import pytest

import ppgeo
from tests.helpers import points

pytestmark = pytest.mark.qgis
STAMPS = ["2004-02-01 23:30", "2004-02-03 23:00", "2004-02-05 23:15"]


@pytest.fixture(scope="module")
def seen(home):
    columns = {
        "stamp": pd.to_datetime(STAMPS),
        "day": ["01/02/2004", "03/02/2004", "05/02/2004"],
        "Time": ["23:30", "23:00", "23:15"],
        "m|w": [3.0, 5.0, 4.0],
    }
    points([(10, 50)] * 3, 4326, **columns).to_file(home.folder / "shocks.gpkg")
    # Clocks must not move with the zone of the user's computer.
    home.environment["TZ"] = "Asia/Tokyo"
    return home.run("grouping.py")


def columns_of(run):
    assert run["succeeded"], run["errors"]
    return run["layers"]["OUTPUT"]["columns"]


def test_groups_are_those_of_python_and_keep_their_fields(seen, murchison, clm):
    assert seen["camps"]["GROUPS"] == len(ppgeo.group_events(murchison.gold, distance=2))
    wanted = ppgeo.group_events(clm.fires, distance=2, time="date", gap="2 days")
    for name in "cause", "burnt_ha", "n_records":
        assert columns_of(seen["fires"])[name] == wanted[name].tolist()
    assert seen["fires"]["COUNT"] == len(clm.fires)


def test_dates_come_from_one_field_or_from_several(seen):
    main = columns_of(seen["stamps"])
    assert (main["m/w"], main["time"], main["end_time"]) == ([5], STAMPS[1:2], STAMPS[2:])
    parts = columns_of(seen["parts"])
    assert (parts["time"], parts["Time_"]) == (STAMPS[::2], ["23:30", "23:15"])
    assert columns_of(seen["all"])["group"] == [1, 1, 2]


def test_a_refusal_names_the_field_to_fill(seen):
    assert "see 'Gap, such as 2 days'" in seen["no gap"]["errors"][0]
