"""A layer that was made from the events is known by any route, and no other is accused."""

from functools import cache

import numpy as np
import pytest
import shapely
from scipy.ndimage import gaussian_filter

import ppgeo
from ppgeo.space.matching import fingerprint, share_among
from ppgeo.space.pattern import make_pattern
from tests import globe
from tests.helpers import layer, no_warning, warning
from tests.many_layers.worlds import CELL, EAST, WINDOW, counts_of, events, field, fit, raster, said

TREND = 3 * np.exp(field(1, 6) / 2)
OWN, OTHERS = events(TREND), events(TREND, seed=1)
SHAPE = layer(shapely.box(*WINDOW), crs=OWN.crs)
GRID = {"cell_size": CELL}


@cache
def kernel():
    return ppgeo.kernel_intensity(OWN, WINDOW, bandwidth=1.5, **GRID)


def through_file(folder):
    kernel().to_file(folder / "map.tif")
    return folder / "map.tif"


def through_xarray(folder):
    np.log(kernel().to_xarray()).rio.to_raster(folder / "map.tif")
    return folder / "map.tif"


def through_saved_model(folder):
    fit(OWN, {"east": raster(EAST)}, n_folds=2).to_file(folder / "model.json")
    return ppgeo.read_model(folder / "model.json").predict(WINDOW, {"east": raster(EAST)}, **GRID)


ROUTES = {
    "surface": lambda _: kernel(),
    "standard error": lambda _: kernel().stderr,
    "file": through_file,
    "file read back": lambda folder: ppgeo.Surface.from_file(through_file(folder)),
    "xarray": through_xarray,
    "saved model": through_saved_model,
    "fit to a map of them": lambda _: ppgeo.covariate_intensity(OTHERS, WINDOW, kernel()).surface,
    "hot spots": lambda _: ppgeo.polygon_covariate(kernel().hotspots()),
    "distance": lambda _: ppgeo.distance_to(OWN.to_crs(4326)),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_layer_is_known_by_any_route(route, tmp_path):
    known = {"known": ROUTES[route](tmp_path)}
    found = ppgeo.covariate_intensity(OWN[::-1].to_crs(32751), SHAPE, known, **GRID)
    assert found.notes[0].startswith("known was made from all of these events")


def test_so_are_stations_on_the_rims_of_hot_spots():
    spots = kernel().hotspots()
    known = ppgeo.station_covariate(spots.set_geometry(spots.extract_unique_points()), "share")
    notes = ppgeo.covariate_intensity(OWN, WINDOW, {"known": known}, **GRID).notes
    assert any(note.startswith("known was made from all of these events") for note in notes)


@pytest.mark.parametrize("route", ["file", "distance"])
def test_a_map_of_other_events_is_not_accused(route, tmp_path):
    with no_warning():
        ppgeo.covariate_intensity(OTHERS, WINDOW, ROUTES[route](tmp_path), **GRID)


def test_a_grid_that_is_only_borrowed_is_not_accused():
    past = ppgeo.kernel_intensity(OTHERS, WINDOW, bandwidth=1.5, like=kernel())
    with no_warning():
        ppgeo.covariate_intensity(OWN, WINDOW, past, **GRID)


@pytest.mark.parametrize(("n", "share"), [(200, 0.5), (20_000, 0.3), (20_000, 0), (200, 1)])
def test_a_fingerprint_gives_the_share_of_events_that_it_knows(n, share):
    lonlat, known = globe.scattered(2 * n), int(share * n)
    source, tested = (
        make_pattern(globe.events(each), box, "km", None)
        for each, box in ((lonlat[:n], globe.GLOBE), (lonlat[n - known :][:n], (0, -90, 360, 90)))
    )
    # Four standard errors, of the sample and of the matches by chance.
    tolerance = 4 * np.sqrt((share * (1 - share) + 0.065 * (1 - share)) / min(n, 1000))
    assert share_among(fingerprint(source), tested) == pytest.approx(share, abs=tolerance + 1e-9)
    assert share_among(fingerprint(source)[5:], tested) == 0


def test_no_verdict_calls_the_blocks_unseen(tmp_path):
    model = fit(OWN, {"east": raster(EAST)}, baseline=kernel(), n_folds=2)
    model.to_file(tmp_path / "model.json")
    for each in model, ppgeo.read_model(tmp_path / "model.json"):
        assert "The skill is unknown: the events went into the baseline" in str(each)
        assert "unseen" not in str(each)
    layers = {"near": ppgeo.distance_to(OWN), "east": raster(EAST)}
    with warning("near was made from all"):
        table = ppgeo.rank_covariates(OWN, WINDOW, layers, rng=0, n_jobs=1, **GRID)
    assert "that of near, is false" in table._repr_html_()
    with warning("near was made from all"):
        ppgeo.association_test(OWN, WINDOW, layers, null="poisson", n_resamples=19, **GRID)


def test_the_gain_of_a_leak_stays_within_what_a_cell_can_hold():
    model = fit(OWN[:40], {"near": ppgeo.distance_to(OWN[:40])}, n_folds=2)
    assert abs(model.skill.gain) < 40


def test_a_heat_map_from_elsewhere_is_too_good():
    heat = gaussian_filter(counts_of(OWN).reshape(40, 40) * 1.0, 1.5)
    assert "more closely than even their true" in said(fit(OWN, raster(heat), effects="linear"))
    assert said(fit(OWN, raster(TREND), effects="linear")) == ""
    buffers = ppgeo.polygon_covariate(OWN[:30].buffer(100))
    assert "almost perfectly (AUC 0.99" in said(fit(OWN[:30], buffers))


def test_k_doubts_values_that_were_sampled_from_the_events_own_map():
    own = ppgeo.kernel_intensity(OWN, WINDOW, bandwidth=0.3, **GRID)

    def notes(intensity):
        return said(ppgeo.k_function(OWN, WINDOW, intensity=intensity, r=[0.3, 0.6]))

    assert notes(own.sample(OWN) * 2).startswith("The intensity comes from these same events")
    assert notes(own.sample(OWN).to_numpy()).startswith("If the intensity comes from these same")
    assert notes(raster(TREND).sample(OWN)) == ""
