import numpy as np
import pyproj
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

import ppgeo
from tests.helpers import SQUARE, UTM, layer, points, uniform

FEET = "+proj=utm +zone=50 +south +datum=WGS84 +units=us-ft"


def count(events, window, **options):
    return ppgeo.mean_intensity(events, window, variance="poisson", **options)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", FEET])
def test_the_crs_of_the_files_does_not_matter(murchison, crs):
    def analyse(events, window, faults):
        test = ppgeo.covariate_test(events, window, ppgeo.distance_to(faults), n_resamples=1, rng=0)
        return [test.area, test.statistic, *test.fit.rho([0.5, 1, 2, 4, 8])]

    layers = murchison.gold, murchison.window, murchison.faults
    assert analyse(*(each.to_crs(crs) for each in layers)) == pytest.approx(
        analyse(*layers), rel=0.01
    )


def test_units_scale_the_result(gold):
    in_metres = count(*gold[:2], unit="m")
    assert in_metres.estimate * 1e6 == pytest.approx(count(*gold[:2]).estimate)
    assert "per coordinate unit²" in str(count(points(uniform(5)), SQUARE))


SPLIT = layer(shapely.box(170, -40, 180, -12), shapely.box(-180, -40, -170, -12), crs=4326)
JUMPING = layer(shapely.Polygon([(170, -40), (-170, -40), (-170, -12), (170, -12)]), crs=4326)


@pytest.mark.parametrize(
    ("window", "box"),
    [
        *((w, (170, -40, 190, -12)) for w in ((170, -40, -170, -12), SPLIT, JUMPING)),
        ((-180, -90, 180, -60), (-180, -90, 180, -60)),
    ],
)
def test_the_antimeridian_and_the_pole(window, box):
    ring = shapely.segmentize(shapely.box(*box), 0.05)
    truth = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(ring)[0]) / 1e6
    south = box[1] + 5
    result = count(points([[175, south], [-175, south], [180, south], [0, 20]], 4326), window)
    assert result.n_points == 3
    assert result.area == pytest.approx(truth, rel=1e-4)


def test_overlapping_and_invalid_polygons_count_once():
    bow_tie = shapely.Polygon([(20, 0), (22, 2), (22, 0), (20, 2)])
    with pytest.warns(ppgeo.DataWarning, match="mended"):
        result = count(
            points([1, 1]), layer(shapely.box(*SQUARE), shapely.box(5, 0, 15, 10), bow_tie)
        )
    assert result.area == pytest.approx(152)


def test_everything_dropped_is_in_one_warning_and_the_notes():
    events = layer(*shapely.points([[1, 1], [1, 1], [10, 10], [11, 1]]), None)
    before = events.copy()
    with pytest.warns(ppgeo.DataWarning) as caught:
        result = count(events, SQUARE)
    assert result.n_points == 3
    assert [str(each.message) for each in caught] == ["\n".join(result.notes)]
    assert len(result.notes) == 3
    assert_geodataframe_equal(events, before)


def test_windows_drawn_around_the_points():
    events = points([[0, 0], [4, 0], [0, 3], [1, 1]])
    with pytest.warns(ppgeo.DataWarning, match="not a surveyed area"):
        results = [count(events, kind) for kind in ("hull", "bbox")]
    assert [(each.n_points, each.area) for each in results] == [(4, 6), (4, 12)]


@pytest.mark.parametrize(
    ("events", "window", "message"),
    [
        (points([1, 1]), shapely.LineString([(0, 0), (2, 2)]), "no area"),
        (points([1, 1]), shapely.Polygon(), "no area"),
        (points([1, 1]), (5, 5, 0, 0), "no area"),
        (points([1, 1]), None, "No window"),
        (points([50, 50]), SQUARE, "outside the window"),
        (points([-27, 80], 4326), (75, -30, 85, -20), "x and y swapped"),
        (points([1, 1]), layer(shapely.box(5e5, 7e6, 6e5, 8e6), crs=UTM), "No CRS on the points"),
        (layer(shapely.box(1, 1, 2, 2)), SQUARE, "must be points"),
        (np.ones((3, 2)), SQUARE, "must be a GeoDataFrame"),
    ],
)
def test_bad_input(events, window, message):
    with pytest.raises(ppgeo.InputError, match=message):
        count(events, window)


def test_a_distorting_projection_is_named(gold):
    with pytest.warns(ppgeo.DataWarning, match="Areas in .* are off"):
        count(*gold[:2], projection="EPSG:3857")
