"""Vector files as people save them, and what else can be a window."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
from affine import Affine

import ppgeo
from tests.helpers import (
    SQUARE,
    UTM,
    coordinates,
    layer,
    no_warning,
    points,
    refusal,
    uniform,
    warning,
    write_raster,
)

XY = [[117.5, -27.25], [118.0, -28.5], [117.25, -27.0]]
NAMES = ["Łódź", "Kraków", "Gdańsk"]


def area_of(window, crs=None):
    return ppgeo.mean_intensity(
        points([1, 1] if crs is None else [500, 500], crs), window, variance="poisson", unit="m"
    ).area


def pack(path, *folders):
    with zipfile.ZipFile(path, "w") as archive:
        for file in (file for folder in folders for file in folder.rglob("*")):
            archive.write(file, file.relative_to(path.parent))
    return path


@pytest.mark.parametrize(
    ("saved_as", "declared", "options"),
    [("cp1250", True, {}), ("cp1250", False, {"encoding": "cp1250"}), ("utf-8", False, {})],
)
def test_code_pages_of_shapefiles(tmp_path, saved_as, declared, options):
    points(XY, 4326, name=NAMES).to_file(tmp_path / "a.shp", encoding=saved_as)
    if not declared:
        (tmp_path / "a.cpg").unlink()
    with no_warning():
        found = ppgeo.read_points(tmp_path / "a.shp", where="name <> 'Łódź'", **options)
    assert found["name"].tolist() == NAMES[1:]


def test_an_undeclared_code_page_is_named(tmp_path):
    points(XY, 4326, name=NAMES).to_file(tmp_path / "a.shp", encoding="cp1250")
    (tmp_path / "a.cpg").unlink()
    with warning("encoding="):
        assert ppgeo.read_points(tmp_path / "a.shp")["name"][1] == "Kraków"


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "fgb", "parquet"])
def test_a_null_leaves_whole_numbers_and_truths_as_they_are(tmp_path, suffix):
    serial, flag = pd.array([2**53 + 1, None, 7], "Int64"), pd.array([True, None, False], "boolean")
    frame, path = points(XY, 4326, serial=serial, flag=flag), tmp_path / f"a.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else frame.to_file(path)
    assert ppgeo.read_points(path, where="flag")["serial"].tolist() == [2**53 + 1]
    assert ppgeo.read_points(path, where="flag = false")["serial"].tolist() == [7]


def test_codes_with_a_null_are_classes_and_measurements_with_one_are_numbers(tmp_path):
    codes = pd.array([*range(19), None], "Int64")
    strips = layer(
        *(shapely.box(i / 2, 0, i / 2 + 0.5, 10) for i in range(20)),
        code=codes,
        flag=codes > 8,
    )
    strips.to_file(path := tmp_path / "strips.gpkg")
    places = points([[0.7, 5], [9.2, 5], [9.7, 5]])
    for column, wanted in (("code", [1, 18]), ("flag", [False, True])):
        covariate = ppgeo.polygon_covariate(path, column)
        assert covariate.categorical
        assert covariate.sample(places).dropna().tolist() == wanted
    with warning("categorical="):
        assert not ppgeo.polygon_covariate(strips.astype({"code": float}), "code").categorical
    stations = points([[0, 0], [10, 0], [0, 10], [5, 5]], depth=pd.array([0, 10, 0, None], "Int64"))
    assert ppgeo.station_covariate(stations, "depth").sample(
        points([4, 1])
    ).item() == pytest.approx(4)
    with refusal("1 are negative or missing"):
        ppgeo.kernel_intensity(stations, SQUARE, weights="depth", bandwidth=1)


@pytest.mark.parametrize("name", ["a!b.gpkg", "a;b #1 (50%).shp", "ünï [x].geojson", "a.b.c.GPKG"])
def test_a_name_is_no_reason_to_refuse(tmp_path, name):
    plain = tmp_path / f"plain.{name.rpartition('.')[2].lower()}"
    points(XY, 4326).to_file(plain)
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / (name if file == plain else name.rpartition(".")[0] + file.suffix))
    assert coordinates(ppgeo.read_points(tmp_path / name)).tolist() == XY


@pytest.mark.parametrize(
    ("driver", "name"), [("GeoJSON", "a.txt"), ("MapInfo File", "a.tab"), ("GPX", "a.gpx")]
)
def test_the_content_decides_the_reader(tmp_path, driver, name):
    points(XY, 4326).to_file(tmp_path / name, driver=driver)
    assert coordinates(ppgeo.read_points(tmp_path / name)) == pytest.approx(np.array(XY), abs=1e-5)


def test_archives_with_several_datasets(tmp_path):
    for year, rows in (("2003", XY[:1]), ("2004", XY)):
        (tmp_path / year).mkdir()
        points(rows, 4326).to_file(tmp_path / year / "fires.shp")
    both = pack(tmp_path / "both.zip", tmp_path / "2003", tmp_path / "2004")
    with refusal("several layers"):
        ppgeo.read_points(both)
    assert len(ppgeo.read_points(both, layer="2004/fires.shp:fires")) == 3
    points(XY, 4326).to_file(tmp_path / "a.gdb", driver="OpenFileGDB")
    assert len(ppgeo.read_points(pack(tmp_path / "a.zip", tmp_path / "a.gdb"))) == 3


def test_a_layer_without_rows_or_geometry_does_not_stand_in_the_way(tmp_path):
    path = tmp_path / "a.gpkg"
    points(XY, 4326)[:0].to_file(path, layer="empty", geometry_type="Point")
    points(XY, 4326).to_file(path, layer="sites")
    layer(shapely.box(117, -29, 119, -26), crs=4326).to_file(path, layer="lease")
    assert (len(ppgeo.read_points(path)), ppgeo.read_window(path).total_bounds[0]) == (3, 117)


OUTER, INNER = shapely.box(*SQUARE).exterior, shapely.box(4, 4, 6, 6).exterior
SIDES = [shapely.LineString(OUTER.coords[i : i + 2]) for i in range(4)]


@pytest.mark.parametrize(
    ("lines", "area"),
    [
        ([OUTER], 100),
        (SIDES, 100),
        ([OUTER, INNER], 96),
        ([OUTER, OUTER.reverse()], 100),
        ([OUTER, shapely.LineString([(20, 0), (30, 0)])], 100),
        ([shapely.LineString([*OUTER.coords[:-1], (9.999, 0)])], 100),
    ],
)
def test_closed_lines_as_a_window(tmp_path, lines, area):
    drawing = layer(*(shapely.LineString(line) for line in lines))
    drawing.to_file(tmp_path / "lease.dxf", driver="DXF")
    assert area_of(tmp_path / "lease.dxf") == area_of(drawing) == pytest.approx(area)


def test_open_lines_are_no_window():
    with refusal("do not close"):
        area_of(layer(*SIDES[:3]))


def test_valid_cells_as_a_window(tmp_path):
    values = np.ones((10, 10), "int16")
    values[2:4, 2:7] = values[:, 9] = -1
    path = write_raster(tmp_path / "dem.tif", values, Affine(200, 0, 0, 0, -200, 2000), nodata=-1)
    with rasterio.open(path) as dataset, rioxarray.open_rasterio(path) as array:
        for window in (
            path,
            dataset,
            array,
            ppgeo.Surface.from_file(path),
            ppgeo.read_window(path),
        ):
            assert area_of(window, UTM) == pytest.approx(80 * 200**2)


def test_the_wrong_kind_of_file_says_which_is_expected(tmp_path):
    raster = write_raster(tmp_path / "dem.tif", np.ones((3, 3)), Affine(2, 0, 0, 0, -2, 20))
    points(uniform(5), UTM).to_file(vector := tmp_path / "sites.gpkg")
    for call, given, message in (
        (ppgeo.read_points, raster, "is a raster, but points are expected"),
        (ppgeo.distance_to, raster, "is a raster, but features are expected"),
        (ppgeo.raster_covariate, vector, "but a raster is expected"),
        (ppgeo.read_window, vector, "no polygons and no closed lines"),
    ):
        with refusal(message):
            call(given)
