"""`ppgeo inspect` on files whose contents the tests chose."""

import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine

import ppgeo
from ppgeo.cli.inspect import facts
from tests.helpers import cli

GOLD = str(ppgeo.datasets.path("murchison.gpkg"))
TABLE = """\
Survey of Mülheim
site;lat;lon;year
a;-30,5;120,5;2001

b;;;2002
c;-9999;-9999;2003
# a comment
d;-30,25;125,5;2004
e;-30,75;120,25;1990
Total;;;
"""


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_bytes(TABLE.encode("cp1252"))


def inspected(*words):
    """The JSON and the text, with the latter's spacing made plain."""
    done = cli("inspect", *words, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout), " ".join(cli("inspect", *words).stdout.split())


def write_raster(name, values, **settings):
    count, height, width = values.shape
    grid = {"transform": Affine(30, 0, 5e5, 0, -20, 7e6), "crs": "EPSG:28350"} | settings
    with rasterio.open(name, "w", "GTiff", width, height, count, dtype=values.dtype, **grid) as out:
        out.write(values)
        out.scales, out.units = [0.5] * count, ["m"] * count


def test_columns_of_dates_are_named_with_their_span(tmp_path):
    (tmp_path / "d.csv").write_text(
        "lon,lat,acq_date,acq_time,out,depth,Year,Month\n"
        "1,2,25/12/2003,325,01/02/2004,1500,2003,12\n"
        "1,2,01/02/2004,1305,,1600,2004,0\n"
        "1,2,,,,1700,2004,2\n"
    )
    content, text = inspected("d.csv")
    seen, out, parts = content["layers"][0]["dates"]
    assert (seen["first"], seen["last"]) == ("2003-12-25 03:25:00", "2004-02-01 13:05:00")
    assert "--time acq_date,acq_time gives" in text and "read as day, month and year" in text
    assert (seen["missing"], "--date-format" in out["problem"]) == (1, True)
    assert (parts["columns"], parts["first"], parts["vague"]) == (["Year", "Month"], "2003-12", 3)
    content = inspected("d.csv", "--time", "out", "--date-format", "%m/%d/%Y")[0]
    assert [each["last"] for each in content["layers"][0]["dates"]] == ["2004-01-02"]
    dated = "--time", "acq_date", "--where", "time > '2004-01-01'", "--window", "0,0,3,3", "--json"
    assert json.loads(cli("mean", "d.csv", *dated, "--variance", "poisson").stdout)["n_points"] == 1


def test_a_table_accounts_for_every_row():
    content, text = inspected("t.csv", "--where", "year > 2000", "--window", "120,-31,121,-30")
    (layer,) = content["layers"]
    assert (content["result"], content["n_points"], content["crs"]) == (
        "inspection",
        2,
        "EPSG:4326",
    )
    skipped = {reason: rows["first"] for reason, rows in layer["table"].pop("skipped").items()}
    assert list(skipped.values()) == [[1], [4], [7], [10]]
    assert layer["table"] == {
        "separator": ";",
        "decimal": ",",
        "header_row": 2,
        "coordinate_columns": ["lon", "lat"],
    }
    assert layer["columns"] == {"site": "text", "lat": "number", "lon": "number", "year": "integer"}
    rows = [layer[key]["first"] for key in ("filtered_out", "without_location", "outside_window")]
    assert (rows, layer["inside_window"]) == ([[9], [5, 6], [8]], 1)
    assert layer["extent"] == [120.5, -30.5, 125.5, -30.25]
    assert "Windows-1252, separated by semicolons, decimal comma" in text
    assert "No location 2 (rows 5, 6)" in text
    assert any("placeholder" in note for note in content["notes"])


def test_layers_are_listed_with_their_roles():
    content, text = inspected(GOLD)
    rows = {layer["name"]: layer["rows"] for layer in content["layers"]}
    assert rows == {"gold": 255, "faults": 3252, "greenstone": 115, "window": 1}
    assert (content["events"]["layer"], content["n_points"]) == ("gold", 255)
    assert content["window"]["problem"] in cli("mean", GOLD, "--window", GOLD).stderr
    assert "As events 'gold' is taken." in text
    assert len(inspected(f"{GOLD}|layername=faults|name=x")[0]["layers"]) == 1


def test_sheets_are_listed_also_when_packed(tmp_path):
    with pd.ExcelWriter("w.xlsx") as book:
        pd.DataFrame({"remark": ["none"]}).to_excel(book, sheet_name="About")
        pd.DataFrame({"lon": [1.5], "lat": [2.5], "au": [1]}).to_excel(book, sheet_name="A")
        pd.DataFrame({"lon": [1.5], "lat": [2.5]}).to_excel(book, sheet_name="B")
    (tmp_path / "w.xlsx.gz").write_bytes(gzip.compress((tmp_path / "w.xlsx").read_bytes()))
    with zipfile.ZipFile("w.zip", "w") as archive:
        archive.write("w.xlsx")
    for name in ("w.xlsx", "w.xlsx.gz", "w.zip"):
        content, _ = inspected(name, "--where", "au = 1")
        about, first, second = content["layers"]
        assert "No coordinate columns" in about["problem"]
        assert (first["filters"], second["filters"]) == (["au = 1"], [])
        assert "Cannot use the filter" in second["filter_problem"]
        assert "several sheets" in content["events"]["problem"]


def test_polygons_have_an_area_and_may_be_invalid():
    bow_tie = shapely.Polygon([(0, 0), (2e3, 2e3), (2e3, 0), (0, 2e3)])
    shapes = [shapely.box(3e3, 0, 5e3, 1e3), shapely.box(4e3, 0, 6e3, 1e3), bow_tie]
    gpd.GeoSeries(shapes, crs=28350).translate(5e5, 7e6).to_file("p.gpkg")
    content, text = inspected("p.gpkg")
    assert content["layers"][0]["area"] == pytest.approx(3 + 2)
    assert "Invalid 1 (feature id 3)" in text


def test_a_raster_with_a_code_that_it_does_not_declare():
    values = np.arange(100, dtype="int16").reshape(1, 10, 10)
    values[0, 0], values[0, 1] = -1, -9999
    write_raster("r.tif", values, nodata=-1)
    content, _ = inspected("r.tif")
    assert "-9999, which looks like undeclared nodata" in content["notes"][0]
    content, text = inspected("r.tif", "--nodata", "-9999")
    (band,) = content["bands"]
    assert (band["cell_size"], band["extent"]) == ([30, 20], [5e5, 7e6 - 200, 5e5 + 300, 7e6])
    assert "Values 10 to 49.5 m" in text
    assert "Nodata 20% of cells (code -1, -9999)" in text
    assert content["notes"] == []


def test_a_large_raster_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr(facts, "_MOST_CELLS", 2000)
    values = np.ones((2, 160, 160), "uint8")
    values[1, :40] = 0
    write_raster("r.tif", values, nodata=0)
    content, text = inspected("r.tif")
    assert [band["nodata_share"] for band in content["bands"]] == [0, 0.25]
    assert all(band["cells_read"] < 1500 for band in content["bands"])
    assert "were read" in text
    assert [band["band"] for band in inspected("r.tif|band=2")[0]["bands"]] == [2]


def test_classes_are_named():
    content, _ = inspected(str(ppgeo.datasets.path("clm_landuse.tif")))
    assert content["bands"][0]["classes"]["1"] == "urban"


@pytest.mark.parametrize(
    "words",
    [
        ["missing.csv"],
        ["t.csv", "--x", "lat", "--y", "lon", "--where", "year = 2001"],
        ["t.csv", "--x", "site", "--y", "lat"],
        ["t.csv", "--where", "yaer = 1"],
        [GOLD, "--where", "yaer = 1"],
        [GOLD, "--layer", "silver"],
        [GOLD],
    ],
)
def test_a_refusal_is_that_of_an_analysis(words):
    own, other = (cli(name, *words, "--window", "0,0,1,1") for name in ("inspect", "mean"))
    assert (own.exit_code, own.stdout, own.stderr) == (2, "", other.stderr)


def test_options_of_another_kind_of_file_are_refused():
    assert "--band is for rasters" in cli("inspect", "t.csv", "--band", "1").stderr
    slope = str(ppgeo.datasets.path("clm_slope.tif"))
    assert "--where is for tables" in cli("inspect", slope, "--where", "a = 1").stderr
