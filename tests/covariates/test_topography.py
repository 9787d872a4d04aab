import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from affine import Affine

import ppgeo
from ppgeo.io.rasters.bands import Raster
from tests.ground import STORES, Ground
from tests.helpers import points, refusal, warning, write_raster

CELLS = Affine(30, 0, 5e5, 0, -30, 7e6)


def hill(x, y):
    """In metres, over km. Its Laplacian is −16 m/km²."""
    return 900 + 120 * x - 160 * y - 3 * x**2 + 2 * x * y - 5 * y**2


def gradient(x, y):
    return (120 - 6 * x + 2 * y) / 1e3, (-160 + 2 * x - 10 * y) / 1e3


def with_holes(x, y):
    specks = np.random.default_rng(0).random(x.shape) < 0.03
    return np.where((np.hypot(x - 1, y) < 1) | specks, np.nan, hill(x, y))


def values(path, measure, **options):
    return ppgeo.terrain(path, measure, **options).to_surface().values


@pytest.mark.parametrize("radius", [None, "600 m"])
@pytest.mark.parametrize("store", STORES)
def test_a_quadratic_hill_with_holes(tmp_path, store, radius):
    turn = 25 * (store == "metres")
    path, (x, y) = Ground(store).raster(
        tmp_path / "dem.tif", with_holes, shape=(100, 70), turn=turn
    )
    east, north = gradient(x, y)
    is_known = ~np.isnan(with_holes(x, y))
    wanted = {
        "slope": (np.degrees(np.arctan(np.hypot(east, north))), 0.005, 0),
        # Meridians converge by up to 0.2° over this ground.
        "aspect": (np.degrees(np.arctan2(-east, -north)) % 360, 0, 0.4),
        "curvature": (np.full(x.shape, 0.016), 0.005, 0),
    } | ({"position": (np.full(x.shape, 16 * 0.6**2 / 8), 0.01, 0)} if radius else {})
    for measure, (truth, rel, slack) in wanted.items():
        found = values(path, measure, radius=radius)
        assert np.isnan(found[~is_known]).all()
        assert np.isfinite(found[is_known]).mean() > (0.85 if measure == "curvature" else 0.99)
        kept = np.isfinite(found)
        # In corners a plane has to serve.
        assert np.isclose(found[kept], truth[kept], 2 * rel, slack).mean() > 0.99
        np.testing.assert_allclose(found[kept], truth[kept], 0.03, 5 * slack)


def test_a_radius_smooths_as_a_disc_does(tmp_path):
    """A disc keeps 2 J₁(kR) / kR of a wave's height, and 8 J₂(kR) / (kR)² of its slope."""
    from scipy.special import jv

    path, (x, _) = Ground("degrees").raster(tmp_path / "d.tif", lambda x, y: 10 * np.sin(2 * x))
    inner = np.s_[30:-30, 20:-20]
    position = values(path, "position", radius=1)[inner]
    np.testing.assert_allclose(position, (10 * np.sin(2 * x) * (1 - jv(1, 2)))[inner], atol=0.04)
    rise = np.tan(np.radians(values(path, "slope", radius=1)))[inner]
    np.testing.assert_allclose(rise, abs(0.02 * np.cos(2 * x) * 2 * jv(2, 2))[inner], atol=1.4e-4)


def test_cells_shrink_toward_the_pole(tmp_path):
    lon, lat = np.meshgrid(np.arange(0.25, 20, 0.5), np.arange(84.75, 5, -0.5))
    path = write_raster(tmp_path / "d.tif", 100 * lon, Affine(0.5, 0, 0, 0, -0.5, 85), "EPSG:4326")
    phi = np.radians(lat)
    degree = np.radians(6378137) * np.cos(phi) / np.sqrt(1 - 0.00669438 * np.sin(phi) ** 2)
    np.testing.assert_allclose(np.tan(np.radians(values(path, "slope"))), 100 / degree, 0.001)


def test_a_global_dem_has_no_seam_and_no_disc_at_the_poles(tmp_path):
    z = np.random.default_rng(0).normal(0, 500, (18, 36))
    found = [
        values(
            write_raster(
                tmp_path / "d.tif",
                np.roll(z, turn, 1),
                Affine(10, 0, -10 * turn, 0, -10, 90),
                "EPSG:4326",
            ),
            "slope",
        )
        for turn in (0, 18)
    ]
    np.testing.assert_allclose(np.roll(found[0], 18, 1), found[1], 1e-6)
    cap = write_raster(tmp_path / "c.tif", z, Affine(0.5, 0, 0, 0, -0.5, 90), "EPSG:4326")
    position = values(cap, "position", radius=60)[:, 18]
    assert np.isnan(position[:10]).all() and np.isfinite(position[12:-1]).all()


def test_flat_ground_has_no_aspect_and_borrows_none(tmp_path):
    z = np.maximum(np.arange(20) - 10, 0) * np.ones((12, 1), np.int16) + 1234
    aspect = ppgeo.terrain(write_raster(tmp_path / "d.tif", z.astype(np.int16), CELLS), "aspect")
    at = points([(5e5 + 30 * column, 7e6 - 100) for column in (2.5, 9.9, 15.5)], "EPSG:32750")
    assert aspect.sample(at).to_numpy() == pytest.approx(
        [np.nan, np.nan, 270], abs=0.01, nan_ok=True
    )
    assert aspect.period == ppgeo.raster_covariate(aspect.to_surface()).period == 360


def test_no_value_depends_on_the_blocks_and_few_cells_are_read(tmp_path, monkeypatch):
    z = np.random.default_rng(1).normal(500, 5, (1100, 600)).astype(np.float32)
    slope = ppgeo.terrain(write_raster(tmp_path / "d.tif", z, CELLS), "slope", radius="100 m")
    whole, sizes, stored = slope.to_surface(), [], Raster.stored

    def counted(*arguments):
        sizes.append((block := stored(*arguments)).size)
        return block

    monkeypatch.setattr(Raster, "stored", counted)
    rows = np.array([0, 3, 1023, 1024, 1099])
    at = points([(5e5 + 15, 7e6 - 30 * row - 15) for row in rows], "EPSG:32750")
    assert slope.sample(at).to_numpy() == pytest.approx(whole.values[rows, 0], rel=1e-9)
    assert 0 < sum(sizes) < 10_000


def test_units_of_height(tmp_path):
    z = np.arange(9.0) * np.ones((9, 1)) * 30
    path = write_raster(tmp_path / "d.tif", z, CELLS)
    assert np.median(values(path, "slope")) == pytest.approx(45, abs=0.02)
    assert np.tan(np.radians(values(path, "slope", height_unit="ft"))) == pytest.approx(
        0.3048, rel=1e-3
    )
    in_feet = write_raster(tmp_path / "f.tif", z, Affine(30, 0, 6.5e6, 0, -30, 2e6), "EPSG:2227")
    with refusal("height_unit='ft' or 'm'"):
        ppgeo.terrain(in_feet, "slope")
    assert np.median(values(in_feet, "slope", height_unit="ft")) == pytest.approx(45, abs=0.02)
    with warning("no CRS"):
        assert values(write_raster(tmp_path / "n.tif", z, CELLS, None), "slope") == pytest.approx(
            45
        )
    depths = ppgeo.raster_covariate(path, crs="EPSG:32750+5715")
    assert values(depths, "aspect") == pytest.approx(90, abs=0.01)


def test_bad_input(tmp_path):
    z = np.random.default_rng(1).normal(500, 5, (40, 40))
    z[13, 14] = -9999
    path = write_raster(tmp_path / "d.tif", z, CELLS)
    with warning("-9999, which looks like undeclared nodata"):
        values(path, "slope")
    assert np.nanmax(values(path, "slope", nodata=-9999)) < 40
    for radius in "10 m", 500:
        with refusal("must be from 1 to 500 of the DEM's cells"):
            values(path, "position", radius=radius)
    with refusal("no DEM"):
        ppgeo.terrain(ppgeo.terrain(path, "slope"), "slope")
    with refusal("measure"):
        ppgeo.terrain(path, "roughness")


@pytest.mark.skipif(not shutil.which("gdaldem"), reason="needs GDAL's programs")
def test_hamersley_matches_gdaldem(field, tmp_path):
    """They differ by the map's scale, 0.04%, and by the meridians' convergence, up to 0.27°."""
    dem = field / "hamersley" / "dtm_rp.tif"
    for mode, measure, rel, slack in (
        ("slope", "slope", 5e-4, 1e-4),
        ("aspect", "aspect", 0, 0.3),
        ("TPI", "position", 0, 1e-3),
    ):
        subprocess.run(["gdaldem", mode, "-q", dem, tmp_path / f"{mode}.tif"], check=True)
        with rasterio.open(tmp_path / f"{mode}.tif") as dataset:
            theirs = dataset.read(1, masked=True)
        error = ((values(dem, measure) - theirs + 180) % 360 - 180).filled(0)
        assert theirs.count() > 30_000
        assert (abs(error) <= slack + rel * theirs.filled(0)).all()
