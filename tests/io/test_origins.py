"""Every layer that is read says where it came from."""

import gzip
import zipfile

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import ppgeo
from ppgeo.io.origins import Origin, origin_of
from ppgeo.io.read import read_features

TABLE = "lon,lat,kind\n120,-30,a\n121,-31,b\n122,-32,a\n"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_table_names_its_columns_and_filters(tmp_path):
    (tmp_path / "a|b.csv").write_text(TABLE)
    points = ppgeo.read_points("./a|b.csv|subset=lon > 120", where="kind = 'a'")
    expected = Origin("./a|b.csv", 3, 1, None, ("lon", "lat"), ("lon > 120", "kind = 'a'"))
    assert origin_of(points) == expected


def test_packed_files_are_named_as_the_user_knows_them(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(TABLE.encode()))
    assert origin_of(ppgeo.read_points("t.csv.gz")) == Origin(
        "t.csv.gz", 3, 3, None, ("lon", "lat")
    )
    pd.DataFrame({"lon": [1.5], "lat": [2.5]}).to_excel("w.xlsx", sheet_name="Sites")
    assert origin_of(ppgeo.read_points("w.xlsx")) == Origin("w.xlsx", 1, 1, "Sites", ("lon", "lat"))
    with zipfile.ZipFile("w.zip", "w") as archive:
        archive.write("w.xlsx", "data/w.xlsx")
    origin = origin_of(ppgeo.read_points("w.zip"))
    assert (origin.file, origin.layer, origin.sheet) == ("w.zip", "data/w.xlsx", "Sites")


def test_the_layer_that_was_taken_is_named():
    path = ppgeo.datasets.path("murchison.gpkg")
    assert origin_of(ppgeo.read_points(path)) == Origin(str(path), 255, 255, "gold")
    assert origin_of(read_features(f"{path}|layerid=1")).layer == "faults"


def test_closed_lines_keep_their_origin_as_polygons():
    shapes = [shapely.LineString(shapely.box(0, 0, 1, 1).exterior), shapely.Point(0, 0)]
    gpd.GeoSeries(shapes, crs=28350).to_file("cad.gpkg", layer="all")
    window = ppgeo.read_window("cad.gpkg|geometrytype=LineString")
    assert window.area.sum() == 1
    assert origin_of(window) == Origin("cad.gpkg", 2, 1, "all", (), ("geometrytype=LineString",))


def test_a_raster_as_window_is_one_row():
    path = ppgeo.datasets.path("clm_slope.tif")
    note = "The window is the cells of clm_slope that have a value."
    assert origin_of(ppgeo.read_window(f"{path}|band=1")) == Origin(str(path), 1, 1, notes=(note,))
