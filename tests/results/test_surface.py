import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine

import ppgeo
from tests.helpers import SQUARE, UTM, cell_centres, layer, points, uniform, warning, write_raster


@pytest.fixture(scope="module")
def surface(gold):
    return ppgeo.kernel_intensity(*gold[:2], bandwidth=15, cell_size=2)


def test_geotiff_round_trip(tmp_path, surface):
    surface.to_file(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as dataset:
        assert (dataset.crs.to_epsg(), dataset.units) == (20350, ("per km²",))
        assert np.isnan(dataset.nodata)
    again = ppgeo.Surface.from_file(tmp_path / "map.tif", unit="m")
    assert (again.unit, again.transform) == ("km", surface.transform)
    assert again.values == pytest.approx(surface.values, rel=1e-6, abs=1e-20)
    assert "singlebandpseudocolor" in (tmp_path / "map.qml").read_text()


def test_xarray_round_trip(gold, surface):
    through_xarray = ppgeo.raster_covariate(surface.to_xarray()).sample(gold[0])
    assert through_xarray.tolist() == surface.sample(gold[0]).tolist()


def test_zonal_counts_split_cells_and_stop_at_the_window():
    flat = ppgeo.voronoi_intensity(
        points([1, 1]), shapely.Polygon([(0, 0), (10, 0), (0, 10)]), cell_size=0.7
    )
    disc = shapely.Point(2, 2).buffer(1)
    zones = layer(disc, shapely.box(5, -5, 20, 20), shapely.box(30, 30, 31, 31)).set_axis(
        list("abc")
    )
    assert flat.zonal(zones).to_dict() == pytest.approx({"a": disc.area / 50, "b": 0.25, "c": 0})


def test_standard_errors_do_not_add_up(gold, surface):
    with pytest.raises(ppgeo.InputError, match="does not add up"):
        surface.stderr.zonal(gold[1])


def test_the_hot_spot_of_a_gaussian_is_its_disc():
    peak = ppgeo.kernel_intensity(points([5, 5]), SQUARE, bandwidth=0.8)
    (spot,) = peak.hotspots(0.5).itertuples()
    assert spot.area == pytest.approx(2 * np.pi * 0.8**2 * np.log(2), rel=0.01)
    assert spot.geometry.area == pytest.approx(spot.area)
    assert spot.geometry.centroid.distance(shapely.Point(5, 5)) < 0.02


@pytest.mark.parametrize(
    ("transform", "shape", "crs"),
    [
        (Affine(2000, 0, 340_000, 0, -2000, 7_110_000), (220, 180), 20350),
        (Affine(3000, 0, 340_000, 0, 1700, 6_690_000), (250, 120), 20350),
        (Affine(0.02, 0, 115, 0, -0.02, -26), (210, 220), 4326),
    ],
)
@pytest.mark.slow
def test_like_any_template(tmp_path, gold, transform, shape, crs):
    template = write_raster(tmp_path / "like.tif", np.zeros(shape), transform, f"EPSG:{crs}")
    fitted = ppgeo.kernel_intensity(*gold[:2], bandwidth=25, like=template)
    assert (fitted.values.shape, fitted.transform, fitted.crs.to_epsg()) == (shape, transform, crs)
    assert fitted.integral() == pytest.approx(255, abs=1e-6)
    centres = points(np.stack(cell_centres(fitted), axis=-1), crs)
    plain = ppgeo.kernel_intensity(*gold[:2], bandwidth=25).sample(centres).to_numpy()
    assert np.nanmax(abs(fitted.values.ravel() - plain)) < 0.04 * np.nanmax(plain)


def test_too_many_cells_are_refused(gold):
    with pytest.raises(ppgeo.InputError, match=r"Too large.*cell_size above"):
        ppgeo.kernel_intensity(*gold[:2], cell_size="1 m")


def test_lengths_in_the_wrong_unit_are_questioned():
    with pytest.warns(ppgeo.DataWarning, match=r"(?s)few fit.*wider than the window"):
        ppgeo.kernel_intensity(points(uniform(9)), SQUARE, bandwidth=500, cell_size=5)


def test_the_summary_gives_a_covariance_as_lengths(gold):
    # Variances of 250 ± 150 km² along the two diagonals.
    surface = ppgeo.kernel_intensity(*gold[:2], bandwidth=[[250, 150], [150, 250]], cell_size=4)
    assert "bandwidth 20 by 10 km, long axis at azimuth 45°" in " ".join(str(surface).split())


def test_a_total_survives_xarray_or_gets_its_note(tmp_path):
    import rioxarray

    disc = layer(shapely.Point(5e5, 7e6).buffer(4000), crs=UTM)
    events, path = points(uniform(40) * 200 + [5e5, 7e6], UTM), tmp_path / "rate.tif"
    surface = ppgeo.kernel_intensity(events, disc, bandwidth=3, cell_size=0.5)
    (surface.to_xarray() / 20).rio.to_raster(path)
    (rioxarray.open_rasterio(path, masked=True) / 2).rio.to_raster(tmp_path / "half.tif")
    for name, total in ("rate.tif", 2), ("half.tif", 1):
        rate = ppgeo.Surface.from_file(tmp_path / name)
        assert (rate.integral(), rate.area) == pytest.approx((total, disc.area.item() / 1e6))
        assert rate.notes == ()
    with warning("per km², but was read as per m²"):
        ppgeo.Surface.from_file(path, unit="m")
    for changed in surface.to_xarray()[1:], surface.to_xarray().drop_attrs(deep=False):
        changed.rio.to_raster(path)
        assert "count as whole" in ppgeo.Surface.from_file(path).notes[0]
