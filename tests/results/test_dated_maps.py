"""A series of maps keeps its values, dates, place and unit in every form that it takes."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import xarray
from affine import Affine
from matplotlib.figure import Figure
from pyproj import CRS

import ppgeo
from ppgeo.results.dated_maps import DatedMaps
from ppgeo.space.period import A_YEAR, Period

PLACE = Affine(1000, 0, 500_000, 0, -1000, 4_400_000)
MONTHS = np.array(
    [["2004-01", "2004-02"], ["2004-02", "2004-03"], ["2005-07", "2005-08"]], "M8[us]"
)


def surfaces(spans=MONTHS, crs=32630, transform=PLACE, **options):
    """Cells on the first column are half in the window, and one cell is outside it."""
    base, areas = np.arange(12.0).reshape(3, 4), np.ones((3, 4))
    base[0, 0], areas[:, 0], areas[0, 0] = np.nan, 0.5, 0
    options = {"per": "year", "_cell_areas": areas} | options
    return [
        ppgeo.Surface(base * i, transform, crs, _period=Period(span[None], A_YEAR), **options)
        for i, span in enumerate(spans, 1)
    ]


def test_a_geotiff_names_each_band_by_its_span(tmp_path):
    DatedMaps.of(parts := surfaces()).to_file(path := tmp_path / "a.tif")
    with rasterio.open(path) as file:
        assert file.descriptions == ("2004-01-01", "2004-02-01", "2005-07-01")
        assert file.tags(3) == {"START": "2005-07-01", "END": "2005-08-01"}
        assert (file.tags()["format_version"], file.units[2]) == ("1", "per km² per year")
        assert (file.transform, file.crs) == (PLACE, "EPSG:32630")
        np.testing.assert_array_equal(file.read(), [each.values for each in parts])
    assert ppgeo.Surface.from_file(f"{path}|band=2005-07-01").during == parts[2].during


def test_spans_within_a_day_keep_their_times(tmp_path):
    hours = np.array([["2011-03-11T00", "2011-03-11T06"]], "M8[us]")
    DatedMaps.of(surfaces(hours)).to_file(path := tmp_path / "a.tif")
    with rasterio.open(path) as file:
        assert file.tags(1) == {"START": "2011-03-11T00:00:00", "END": "2011-03-11T06:00:00"}


@pytest.mark.parametrize("years", [0, -900])
def test_a_netcdf_file_has_time_bounds_and_a_crs(tmp_path, years):
    spans = (MONTHS.astype("M8[M]") + 12 * years).astype("M8[us]")
    DatedMaps.of(parts := surfaces(spans)).to_file(path := tmp_path / "a.nc")
    coder = xarray.coders.CFDatetimeCoder(time_unit="us")
    with xarray.open_dataset(path, decode_times=coder) as file:
        cube = file["intensity"]
        assert (file.attrs["format_version"], cube.attrs["units"]) == ("1", "km-2 year-1")
        assert CRS.from_cf(file[cube.attrs["grid_mapping"]].attrs) == CRS(32630)
        np.testing.assert_array_equal(file[file["time"].attrs["bounds"]], spans)
        assert cube.sel(x=503_500, y=4_397_500).values.tolist() == [11, 22, 33]
        np.testing.assert_array_equal(cube, [each.values for each in parts])


@pytest.mark.parametrize("name", ["a.tif", "a.nc"])
@pytest.mark.parametrize(
    "where",
    [
        {"unit": "mi", "per": "10 days"},
        {"crs": None, "per": None, "quantity": "expected events"},
        {"crs": 4326, "transform": Affine(1, 0, 178, 0, -1, -20)},
        {"crs": 'LOCAL_CS["site",UNIT["metre",1]]'},
    ],
)
def test_a_surface_is_read_from_one_band_and_never_from_all(tmp_path, name, where):
    DatedMaps.of(parts := surfaces(**where)).to_file(path := tmp_path / name)
    with pytest.raises(ppgeo.InputError, match="3 bands"):
        ppgeo.Surface.from_file(path)
    back = ppgeo.Surface.from_file(f"{path}|band=2")
    np.testing.assert_array_equal(back.values, parts[1].values)
    assert (back.value_unit, back.crs) == (parts[1].value_unit, parts[1].crs)
    assert back.integral() == parts[1].integral() == 120


def test_a_netcdf_file_that_is_mostly_values_is_not_taken_for_damaged(tmp_path):
    parts = (replace(each, values=np.ones((40, 50)), _cell_areas=None) for each in surfaces())
    DatedMaps.of(parts).to_file(path := tmp_path / "a.nc")
    assert ppgeo.Surface.from_file(f"{path}|band=3").integral() == pytest.approx(2000)


def test_the_cube_is_one_that_rioxarray_understands():
    pytest.importorskip("rioxarray")
    cube = DatedMaps.of(surfaces()).to_xarray()
    assert (cube.dims, cube.rio.crs, cube.rio.transform()) == (("time", "y", "x"), 32630, PLACE)
    np.testing.assert_array_equal(np.c_[cube["time"], cube["time_end"]], MONTHS)


def test_maps_that_are_no_series_are_refused(tmp_path):
    a, b, _ = surfaces()
    moved = replace(b, transform=Affine(1000, 0, 0, 0, -1000, 0))
    for wrong in (
        [],
        [b, a],
        [a, a],
        [a, moved],
        [a, replace(b, per="day")],
        [replace(a, _period=None)],
    ):
        with pytest.raises(ppgeo.InputError, match="series"):
            DatedMaps.of(wrong)
    with pytest.raises(ppgeo.InputError, match=r"\.nc or \.tif"):
        DatedMaps.of([a]).to_file(tmp_path / "a.png")
    with pytest.raises(ppgeo.InputError, match="rotated"):
        DatedMaps.of(surfaces(transform=Affine.rotation(10))).to_xarray()


def test_small_maps_share_one_scale():
    axes = DatedMaps.of(surfaces()).plot(Figure().add_subplot())
    assert [ax.get_title() for ax in axes] == ["2004-01", "2004-02", "2005-07"]
    assert {ax.images[0].get_clim() for ax in axes} == {(0, 33)}
    assert [ax.images[0].get_array().max() for ax in axes] == [11, 22, 33]
