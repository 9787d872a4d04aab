import tracemalloc

import numpy as np
import pytest
import rasterio
from affine import Affine
from scipy.io import netcdf_file

import ppgeo
from tests.helpers import UTM, points, write_raster

VALUES = np.arange(48, dtype="float64").reshape(6, 8)
NORTH_UP = Affine(100, 0, 500_000, 0, -100, 7_000_000)


def at_cells(transform, cells, crs=UTM):
    """Points at (column, row) positions."""
    a, b, c, d, e, f = transform[:6]
    return points([(a * x + b * y + c, d * x + e * y + f) for x, y in cells], crs)


@pytest.mark.parametrize(
    ("name", "driver", "transform"),
    [
        ("plain.tif", "GTiff", NORTH_UP),
        ("south up.tif", "GTiff", Affine(100, 0, 500_000, 0, 70, 7_000_000)),
        ("rotated.tif", "GTiff", Affine(80, 60, 500_000, 60, -80, 7_000_000)),
        ("grid.asc", "AAIGrid", NORTH_UP),
        ("grid.bil", "EHdr", NORTH_UP),
    ],
)
def test_formats_and_orientations(tmp_path, name, driver, transform):
    path = write_raster(tmp_path / name, VALUES.astype("float32"), transform, driver=driver)
    places = at_cells(transform, [(0.5, 0.5), (7.9, 2.1), (8.5, 2)]).to_crs(4326)
    with rasterio.open(path) as dataset:
        for source in (path, dataset):
            found = ppgeo.raster_covariate(source).sample(places).tolist()
            assert found == pytest.approx([0, 23, np.nan], nan_ok=True)


def test_netcdf_with_variables_and_longitudes_to_360(tmp_path):
    with netcdf_file(tmp_path / "climate.nc", "w") as file:
        for name, values, unit in (
            ("lat", np.arange(-75.0, 90, 30), "degrees_north"),
            ("lon", np.arange(22.5, 360, 45), "degrees_east"),
        ):
            file.createDimension(name, len(values))
            variable = file.createVariable(name, "d", (name,))
            variable[:], variable.units = values, unit
        for name, factor in (("air", 1), ("rain", 2)):
            file.createVariable(name, "d", ("lat", "lon"))[:] = VALUES * factor
    with pytest.raises(ppgeo.InputError, match="Pick one of air, rain"):
        ppgeo.raster_covariate(tmp_path / "climate.nc")
    rain = ppgeo.raster_covariate(tmp_path / "climate.nc", variable="rain")
    assert rain.sample(points([-97, 50], 4326)).item() == 2 * VALUES[4, 5]


def test_bands_scale_and_offset(tmp_path):
    path = write_raster(tmp_path / "two.tif", np.array([VALUES, VALUES + 100], "int16"), NORTH_UP)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = (1, 0.1), (0, 5)
    with pytest.raises(ppgeo.InputError, match="has 2 bands"):
        ppgeo.raster_covariate(path)
    place = at_cells(NORTH_UP, [(2.5, 0.5)])
    assert ppgeo.raster_covariate(path, band=2).sample(place).item() == pytest.approx(15.2)


@pytest.mark.parametrize(
    ("stored", "declared"), [(np.nan, None), (1e308, None), (-1e308, -1e308), (-1, -1)]
)
def test_nodata_is_missing_except_on_the_coast(tmp_path, stored, declared):
    values = np.where(np.arange(8) < 4, VALUES, stored)
    path = write_raster(tmp_path / "coast.tif", values, NORTH_UP, nodata=declared)
    found = ppgeo.raster_covariate(path).sample(at_cells(NORTH_UP, [(4.5, 0.5), (5.5, 0.5)]))
    assert found.tolist() == pytest.approx([3, np.nan], nan_ok=True)


def test_undeclared_nodata_is_questioned(tmp_path):
    path = write_raster(tmp_path / "dem.tif", np.where(VALUES < 30, VALUES, -9999), NORTH_UP)
    places = at_cells(NORTH_UP, [(0.5, 0.5), (7.5, 5.5)])
    with pytest.warns(ppgeo.DataWarning, match="undeclared nodata"):
        ppgeo.raster_covariate(path).sample(places)
    assert ppgeo.raster_covariate(path, nodata=-9999).sample(places).isna().tolist() == [
        False,
        True,
    ]


def test_named_classes(clm):
    assert "conifer" in set(clm.landuse.sample(clm.fires))


def test_a_huge_raster_is_not_read_whole(tmp_path):
    options = {"tiled": True, "sparse_ok": True, "dtype": "float32", "crs": UTM}
    with rasterio.open(
        tmp_path / "huge.tif", "w", "GTiff", 40_000, 40_000, 1, transform=NORTH_UP, **options
    ):
        pass
    tracemalloc.start()
    found = ppgeo.raster_covariate(tmp_path / "huge.tif").sample(
        at_cells(NORTH_UP, [(1, 1), (39_000, 39_000)])
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == [0, 0]
    assert peak < 50e6
