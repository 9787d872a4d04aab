"""Sums over polygons and hot spots, against cells taken one at a time."""

import numpy as np
import pytest
import shapely
from affine import Affine
from pyproj import Geod

import ppgeo
from tests.helpers import UTM, layer, no_warning, refusal, warning

VALUES = np.array([[9, 1, 0.5, 2, 7], [1.5, 8, np.nan, 0, 6], [0.2, 3, 2.5, 1.2, 0.7]])
# Cells of 6 km²: north up, south up, and turned.
TRANSFORMS = [
    Affine(2000, 0, 500_000, 0, -3000, 7_000_000),
    Affine(2000, 0, 500_000, 0, 3000, 7_000_000),
    Affine(1600, 1800, 500_000, 1200, -2400, 7_000_000),
]


def on_map(shape, transform):
    """From (column, row) to the raster's CRS."""
    return shapely.affinity.affine_transform(shape, transform.to_shapely())


def cells(transform, *places):
    boxes = [shapely.box(column, row, column + 1, row + 1) for row, column in places]
    return on_map(shapely.union_all(boxes), transform)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_zonal_sums_against_the_overlap_with_each_cell(transform):
    ring = shapely.Point(2.2, 1.4).buffer(1.3) - shapely.Point(1.7, 1.2).buffer(0.4)
    two_parts = shapely.box(-1, -1, 0.6, 0.3) | shapely.Polygon([(3.3, 0.2), (7, 1), (4.1, 3.5)])
    zones = [on_map(each, transform) for each in (ring, two_parts, shapely.box(8, 0, 9, 1))]
    truth = sum(
        np.nan_to_num(value) * shapely.area(shapely.intersection(zones, cells(transform, at))) / 1e6
        for at, value in np.ndenumerate(VALUES)
    )
    surface, table = ppgeo.Surface(VALUES, transform, UTM), layer(*zones, None, crs=UTM)
    assert surface.zonal(table).tolist() == pytest.approx([*truth, 0])
    assert surface.zonal(table.to_crs(4326)).tolist() == pytest.approx([*truth, 0], rel=1e-3)


@pytest.mark.parametrize("east", [185, -175])
def test_a_zone_across_the_seam_of_a_world_map(east):
    values = np.zeros((180, 360))
    values[:, 350:], values[:, :10] = 2, 5
    world = ppgeo.Surface(values, Affine(1, 0, -180, 0, -1, 90), 4326)
    zone = shapely.Polygon([(177, 30), (east, 30), (east, 40), (177, 40)])
    strip = shapely.segmentize(shapely.box(0, 30, 1, 40), 0.05)
    per_degree = Geod(ellps="WGS84").geometry_area_perimeter(strip)[0] / 1e6
    total = world.zonal(layer(zone, crs=4326)).item()
    assert total == pytest.approx((3 * 2 + 5 * 5) * per_degree, rel=1e-3)


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_hot_spots_are_the_fewest_cells_and_join_at_corners(transform):
    # Of 42.6 in all, 9 + 8 + 7 falls short of 60%, so the 6 is needed too.
    spots = ppgeo.Surface(VALUES, transform, UTM).hotspots(0.6)
    expected = [[6 * 17, 17 / 42.6, 12, 6], [6 * 13, 13 / 42.6, 12, 6]]
    columns = ["expected", "share", "area", "threshold"]
    assert spots[columns].to_numpy() == pytest.approx(np.array(expected))
    truth = [cells(transform, (0, 0), (1, 1)), cells(transform, (0, 4), (1, 4))]
    assert shapely.area(shapely.symmetric_difference(list(spots.geometry), truth)).max() < 1


def test_a_share_that_is_met_exactly_takes_no_further_cell():
    spots = ppgeo.Surface(VALUES, TRANSFORMS[0], UTM).hotspots(24 / 42.6)
    assert spots["expected"].tolist() == pytest.approx([6 * 17, 6 * 7])


def test_what_cannot_be_summed_is_refused():
    with refusal("Zones must be polygons"):
        ppgeo.Surface(VALUES, TRANSFORMS[0]).zonal(layer(shapely.Point(1, 1)))
    for values in (VALUES - 1, VALUES * 0):
        with refusal("Hot spots need a surface of intensities"):
            ppgeo.Surface(values, TRANSFORMS[0]).hotspots()


def test_unknown_ground_is_not_zero():
    surface = ppgeo.Surface([[2, np.nan, 4]], Affine(1, 0, 0, 0, -1, 1))
    zones = layer(*shapely.box([0, 1.2, 0.5, 5], 0, [1, 1.8, 2, 6], 1))
    with no_warning():
        assert surface.zonal(zones[:1]).item() == pytest.approx(2)
    with warning("on up to 67% of their ground"):
        assert surface.zonal(zones[2:3]).item() == pytest.approx(1)
    with warning("no ground in the window"):
        assert surface.zonal(zones).tolist() == pytest.approx([2, np.nan, 1, 0], nan_ok=True)
