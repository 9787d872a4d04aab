"""The tests on the globe. Their levels are in `tests.studies.globe`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ppgeo
from ppgeo.inference import monte_carlo
from ppgeo.inference.association.surrogates import SurrogateGrid
from ppgeo.inference.pair_counts import pair_counter
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.scheme import quadrature_of_fields
from ppgeo.space.pattern import make_pattern
from tests.globe import COARSE, GLOBE, PACIFIC, clustered, events, km_between, raster, scattered
from tests.helpers import Page, cli, cli_json
from tests.studies import globe
from tests.studies.common import replicate

QUICK = {"rng": 0, "n_resamples": 99, "n_jobs": 1, **COARSE}
LONLAT = clustered(900)
PEAK = np.random.default_rng(0).normal((180, 30), 14, (400, 2))


def waves(turn=0):
    def values(lon, lat):
        return np.sin(np.radians(5 * (lon - turn))) * np.cos(np.radians(lat)) + np.cos(lat / 7)

    return ppgeo.raster_covariate(raster(values, 1.2))


def quadrature_in(window):
    return quadrature_of_fields(make_pattern(events(LONLAT), window, "km", None), {}, "1.2°", None)


def test_neighbouring_blocks_are_those_within_reach():
    quadrature = quadrature_in(PACIFIC)
    blocks = Blocks.over(quadrature, 2000)
    centres = blocks.lattice.centres(blocks.squares) / quadrature.pattern.frame.scale
    apart, pairs = km_between(centres, centres), blocks.neighbours(5000)
    wanted, values = (1 + apart) * (apart <= 5000), np.arange(blocks.size)
    sure = abs(apart - 5000) > 10
    assert_allclose(
        pairs.between_blocks(1 + pairs.distances).toarray()[sure], wanted[sure], rtol=0.002
    )
    total = pairs.sums_of_products(values, 1 + pairs.distances)
    assert total == pytest.approx(values @ wanted @ values, rel=0.01)
    around = pairs.from_surroundings(np.ones(len(pairs.steps))).sum(axis=1)
    assert_allclose(around, np.pi * 2.5**2, rtol=0.25)


def test_independent_events_give_the_pairs_that_their_intensity_expects():
    quadrature = quadrature_in(PACIFIC)
    counter, shares = (
        pair_counter(quadrature, np.ones(len(quadrature.areas)), 1500),
        quadrature.areas / quadrature.area,
    )
    rows = np.random.default_rng(0).choice(len(shares), 5000, p=shares)
    wanted = counter.products(shares) * 5000 * 4999
    assert (abs(counter.count(rows) - wanted) < 4 * np.sqrt(2 * wanted) + 0.01 * wanted).all()
    ring = 2 * np.pi * counter.distances[5] * counter.width / quadrature.area
    assert counter.products(shares)[5] == pytest.approx(ring, rel=0.06)


def test_surrogates_keep_the_values_or_the_roughness_of_a_map():
    quadrature, rng = quadrature_in(GLOBE), np.random.default_rng(0)
    grid = SurrogateGrid.over(quadrature)
    x, _, z = grid._directions
    field = x + 3 * x * z
    assert_allclose(grid.field(grid.transform(field)), field, atol=0.02)
    flipped = grid.field(grid.signs(rng) * grid.transform(field))
    turned = grid.shifted(grid.laid_out(field), grid.step(rng))
    for surrogate in flipped, turned:
        assert_allclose(
            grid.powers(grid.transform(surrogate)).sum(), 4 * np.pi * (1 / 3 + 9 / 15), rtol=0.01
        )
        assert abs(surrogate - field).max() > 0.5
    assert_allclose(np.sort(turned), np.sort(field), atol=0.02)


def test_beyond_the_window_a_map_takes_its_nearest_value():
    quadrature = quadrature_in(PACIFIC)
    grid, scale = SurrogateGrid.over(quadrature), quadrature.pattern.frame.scale
    centres = grid.lattice.centres(np.arange(grid.lattice.size)) / scale
    apart = km_between(centres[::9000], centres[grid.cells])
    assert_allclose(apart[range(len(apart)), grid.nearest[::9000]], apart.min(axis=1), rtol=0.003)


@pytest.mark.parametrize("test", [ppgeo.covariate_test, ppgeo.association_test])
def test_a_p_value_does_not_depend_on_where_longitude_0_is(test):
    first, second = (
        test(events(LONLAT, t), GLOBE, waves(t), null="robust", **QUICK) for t in (0, 132)
    )
    assert first.pvalue == pytest.approx(second.pvalue, abs=0.021) and first.pvalue > 0.05
    assert first.statistic == pytest.approx(second.statistic, rel=0.01)


@pytest.mark.parametrize("null", ["robust", "poisson", "thomas"])
def test_an_excess_across_the_cut_is_one_region(null):
    lonlat = np.vstack([scattered(900), PEAK])
    options = QUICK | {"n_resamples": 39, "bandwidth": 1500}
    test = ppgeo.covariate_test(events(lonlat, 360), GLOBE, waves(), null=null, **options)
    excesses = test.regions.query("kind == 'excess'")
    assert test.pvalue == 0.025 and len(excesses) == 1
    assert excesses["observed"].item() == events(lonlat, 360).within(excesses.geometry.item()).sum()
    lon, lat = (float(text.strip("° ")) for text in test._region_rows()[1][-1].split(","))
    # The misfit peaks at the centre of a block, and those are about 17° wide.
    assert abs(lon) > 171 and 22 < lat < 38


def test_a_covariate_that_matters_is_found():
    layer = events(LONLAT)
    assert (
        ppgeo.association_test(layer[waves().sample(layer) > 0.3], GLOBE, waves(), **QUICK).pvalue
        == 0.01
    )


@pytest.mark.parametrize("null", ["robust", "relabel"])
def test_two_patterns_differ_where_one_is_thinned(null):
    first, second = scattered(3000), scattered(3000, 1)
    first = first[(np.arange(3000) % 3 == 0) | (abs(first[:, 0]) > 90)]
    test = ppgeo.compare_intensity(
        events(first, 360), events(second), GLOBE, bandwidth=1200, null=null, **QUICK
    )
    probes = np.array([[179.4, 30.6], [0.6, -89.4]])
    sums = [
        np.exp(-((km_between(probes, each) / 1200) ** 2) / 2).sum(axis=1)
        for each in (first, second)
    ]
    assert_allclose(test.ratio.sample(events(probes)), sums[0] / sums[1], rtol=0.01)
    assert test.pvalue <= 0.02 and test.misfit.sample(events([179, 0]))[0] > 2


@pytest.mark.parametrize(
    ("test", "null"), [(ppgeo.covariate_test, "thomas"), (ppgeo.association_test, "robust")]
)
def test_a_result_is_the_same_in_any_unit_and_after_pickling(test, null, monkeypatch):
    options = QUICK | {"n_resamples": 5, "null": null}
    in_km = test(events(LONLAT), GLOBE, waves(), **options)
    run = monte_carlo.measure_resamples

    def pickled(draw, measure, *rest):
        return run(*pickle.loads(pickle.dumps((draw, measure))), *rest)

    monkeypatch.setattr(monte_carlo, "measure_resamples", pickled)
    in_m = test(events(LONLAT), GLOBE, waves(), unit="m", **options)
    assert_allclose(
        in_m.null_distribution / in_m.statistic,
        in_km.null_distribution / in_km.statistic,
        atol=0.01,
    )
    assert in_m.null_model.scale == pytest.approx(1000 * in_km.null_model.scale)
    assert 200 < in_km.null_model.scale < 400


@pytest.mark.slow
def test_the_commands_take_the_globe(tmp_path):
    events(LONLAT).to_file(source := tmp_path / "events.gpkg")
    events([[0, 0], [170, 60]]).to_file(sites := tmp_path / "sites.gpkg")
    mean = cli_json("mean", source, "--window", "-180,-90,180,90")
    assert mean["trimmed_voronoi"] is None and mean["area"] == pytest.approx(510_065_622)
    options = (
        "--distance-to",
        sites,
        "--cell-size",
        "1.2°",
        "--n-resamples",
        19,
        "--out",
        tmp_path / "out",
    )
    assert cli("test", source, "--window", "hull", "--null", "robust", *options).exit_code == 0
    assert "analysed on the globe" in " ".join(
        Page((tmp_path / "out/report.html").read_text()).within("li", "p")
    )


@pytest.mark.study
def test_the_levels_hold_for_camps_within_districts():
    """With 30 patterns, a level of 5% gives over 5 rejections once in 300."""
    assert (replicate(globe.rejected, 30, "globe", "two scales").sum(axis=0) <= 5).all()
    assert (replicate(globe.rejected, 6, "globe", "Poisson", "tilt").sum(axis=0)[::2] >= 5).all()
