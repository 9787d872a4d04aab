import re

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal
from scipy.spatial import KDTree

import ppgeo
from ppgeo._core.run import separate_notes
from ppgeo.space.pattern import make_pattern
from tests.helpers import SQUARE, UTM, layer, points, refusal, uniform, warning
from tests.studies.clustered_designs import DESIGNS, ground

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


def snapped(n, towns, share, jitter):
    """Uniform events in SQUARE, of which a share is moved to the nearest town and jittered."""
    xy, moved = uniform(n, seed=1), int(share * n)
    xy[:moved] = towns[KDTree(towns).query(xy[:moved])[1]]
    xy[:moved] += np.random.default_rng(2).normal(0, jitter, (moved, 2))
    return xy


def near_repeats(events, window):
    """The share and the width that the notes give, if any."""
    notes = " ".join(count(events, window).notes)
    found = re.search(r"About (\d+)% of the locations nearly coincide.* some (\S+) ", notes)
    return found and (int(found[1]) / 100, float(found[2]))


@pytest.mark.parametrize(
    ("n", "towns", "share", "jitter"),
    [
        (2000, uniform(200), 0.6, 0.002),
        (2000, uniform(50), 0.3, 0.005),
        (300, uniform(20), 0.6, 1e-6),
        (2000, uniform(5), 0.6, 0.002),
        (4000, np.mgrid[0.25:10:0.5, 0.25:10:0.5].reshape(2, -1).T, 1, 0.01),
        (100_000, uniform(200), 0.6, 0.002),
    ],
)
def test_snapped_and_jittered_locations_are_measured(n, towns, share, jitter):
    xy = snapped(n, towns, share, jitter)
    found = near_repeats(points(xy), SQUARE)
    assert found[0] == pytest.approx(share, abs=0.1) and jitter < found[1] < 5 * jitter
    assert near_repeats(points(xy[::-1]), SQUARE) == found


def test_snapped_locations_are_measured_on_the_globe():
    lonlat = (snapped(2000, 0.1 + 0.98 * uniform(200), 0.6, 1e-4) - 5) * [36, 12]
    share, km = near_repeats(points(lonlat, 4326), (-180, -90, 180, 90))
    # The jitter is up to 0.4 km from west to east.
    assert share == pytest.approx(0.6, abs=0.1) and 0.4 < km < 2


def test_fires_put_at_district_centres_are_told_from_gold(clm, murchison):
    assert 0.6 < near_repeats(clm.fires.query("date < '2004-01-01'"), clm.window)[0] < 0.9
    assert not near_repeats(murchison.gold, murchison.window)


@pytest.mark.parametrize("design", [*DESIGNS, "repeats"])
def test_ordinary_clusters_and_exact_repeats_do_not_nearly_coincide(design):
    rng = np.random.default_rng(0)
    for expected in (250, 2000):
        assert not near_repeats(ground().draw(rng, design, expected), ground().window)


def test_a_thinned_lattice_does_not_nearly_coincide():
    assert not near_repeats(points(np.mgrid[:10:0.125, :10:0.125].reshape(2, -1).T), SQUARE)


@pytest.mark.parametrize("method", ["kernel", "adaptive", "knn", "voronoi", "delaunay"])
def test_every_weighted_map_says_when_its_weights_amount_to_few_events(method):
    # (4 × 96 + 96)² / (4 × 96² + 96) = 6.2, and 96 is a fifth of the total.
    estimator, weights = getattr(ppgeo, f"{method}_intensity"), [96] * 4 + [1] * 96
    with pytest.warns(ppgeo.DataWarning, match="100 events amount to about 6 .* holds 20% of"):
        estimator(points(uniform(100)), SQUARE, weights=weights, cell_size=0.5)


@pytest.mark.parametrize(
    ("weights", "effective"),
    [
        (np.repeat([1e29, 0], [49, 951]), "49"),
        (np.repeat([1, 0], [51, 949]), None),
        (np.repeat([1, 1e-9], [99, 901]), "99"),
        (np.repeat([1, 1e-9], [101, 899]), None),
        (np.arange(20), None),
        (np.zeros(20), None),
    ],
)
def test_weights_are_questioned_below_fifty_events_or_a_tenth(weights, effective):
    with separate_notes() as notes:
        make_pattern(points(uniform(len(weights))), SQUARE, "km", None, weights=weights)
    assert re.findall(r"amount to about (\d+)", " ".join(notes)) == [effective] * bool(effective)


@pytest.mark.parametrize("option", ["weights", "magnitude", "time"])
def test_a_series_never_gives_its_values_to_other_rows(option):
    sizes, dates = np.linspace(1, 6, 40), pd.date_range("2001", "2010", 40)
    table = points(uniform(40) * 1000, UTM, weights=sizes, magnitude=sizes, time=dates)

    def use(rows, given):
        if option == "weights":
            return make_pattern(rows, "bbox", "km", None, weights=given).weights.tolist()
        options = {"time": "time", "magnitude": "magnitude", option: given}
        return ppgeo.group_events(rows, **options)[["n_records", "time"]].to_dict()

    for rows in table.head(20), table.iloc[::-2]:
        assert use(rows, table[option]) == use(rows, option)
    renumbered = table[20:].reset_index(drop=True)
    for rows in renumbered, renumbered[::2]:
        with refusal("on other rows"):
            use(rows, table[option])
    # Nothing tells these from the head of the table, which weights have always accepted.
    with (warning if option == "weights" else refusal)("40 values for 20 rows"):
        assert use(table.head(20), table[option].rename("other")) == use(table.head(20), option)
    with (warning if option == "weights" else refusal)("on other rows"):
        use(table[::-1].reset_index(drop=True), table[option])
