"""With dates, a surface is the undated one over the duration, and every use of it knows that."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

import ppgeo
from tests import globe
from tests.helpers import no_warning, refusal, warning, write_raster
from tests.studies.clustered_designs import ground
from tests.studies.dated_designs import draw, during

WINDOW = ground().window
EVENTS = draw(np.random.default_rng(0), ground(), "storms", 6, a_year=40)
EVENTS["ha"] = np.arange(len(EVENTS)) % 5
MONTHLY = {"time": "date", "during": during(6), "per": "month"}


@cache
def smoothed(is_dated):
    options = MONTHLY if is_dated else {}
    return ppgeo.kernel_intensity(EVENTS, WINDOW, bandwidth=12, cell_size=4, **options)


@pytest.mark.parametrize("name", ["kernel", "adaptive", "knn", "voronoi", "delaunay"])
def test_a_rate_is_the_count_over_the_duration(name):
    estimate = getattr(ppgeo, f"{name}_intensity")
    plain, rate = (estimate(EVENTS, WINDOW, weights="ha", cell_size=4, **o) for o in ({}, MONTHLY))
    assert (rate.value_unit, rate.duration) == ("ha per km² per month", 72)
    assert_allclose(rate.values * 72, plain.values)
    assert_allclose(rate.sample(EVENTS) * 72, plain.sample(EVENTS))
    assert_allclose(rate.zonal(WINDOW) * 72, plain.zonal(WINDOW))
    assert rate.zonal(WINDOW).name == "expected per month"
    assert set(rate.hotspots()["per"]) == {"month"}
    assert set(rate.to_dict()) - set(plain.to_dict()) == {"per", "during", "duration"}
    if name == "kernel":
        assert_allclose(rate.leave_one_out * 72, plain.leave_one_out)
    if name in ("voronoi", "delaunay"):
        assert_allclose(rate.cells["intensity"] * 72, plain.cells["intensity"])
        assert set(rate.cells.columns) - set(plain.cells.columns) == {"per"}


def test_the_standard_error_is_that_of_the_mean_of_the_years():
    years = [
        ppgeo.kernel_intensity(each, WINDOW, bandwidth=12, cell_size=4).values / 12
        for _, each in EVENTS.groupby(EVENTS["date"].dt.year)
    ]
    between, least = np.std(years, axis=0, ddof=1) / 6**0.5, smoothed(False).stderr.values / 72
    error = smoothed(True).stderr
    assert_allclose(error.values, np.maximum(between, least), rtol=1e-6)
    assert error.value_unit == "per km² per month"
    assert "between the 6 years" in error._methods()[-1]


def test_too_few_years_leave_the_error_of_independent_events():
    few, options = EVENTS[EVENTS["date"] < "2004"], {"bandwidth": 12, "cell_size": 4}
    with warning("assumes independent events"):
        rate = ppgeo.kernel_intensity(few, WINDOW, time="date", during=during(3), **options)
    plain = ppgeo.kernel_intensity(few, WINDOW, **options)
    assert_allclose(rate.stderr.values * 3, plain.stderr.values)
    empty = ppgeo.kernel_intensity(few[:0], WINDOW, time="date", during=during(3), **options)
    assert empty.integral() == empty.stderr.integral() == 0


def test_on_the_globe():
    dates = np.datetime64("2001", "s") + np.arange(300) * np.timedelta64(12, "D")
    events = globe.events(globe.scattered(300), date=dates)
    options = {"bandwidth": 1500, "cell_size": "4°", "time": "date", "during": during()}
    rate = ppgeo.kernel_intensity(events, (-180, -90, 180, 90), **options)
    assert rate.integral() == pytest.approx(30)
    assert rate.stderr.settings["replicates"] == "10 years"


def test_no_file_comes_back_undated(tmp_path):
    rate = smoothed(True)
    rate.to_file(tmp_path / "own.tif")
    assert "per km² per month" in (tmp_path / "own.qml").read_text()
    assert ppgeo.Surface.from_file(tmp_path / "own.tif").during == (("2001-01-01", "2007-01-01"),)
    rate.to_xarray().rio.to_raster(tmp_path / "xarray.tif")
    write_raster(tmp_path / "bare.tif", rate.values, rate.transform, rate.crs)
    with rasterio.open(tmp_path / "bare.tif", "r+") as dataset:
        dataset.set_band_unit(1, rate.value_unit)
    for name in "own", "xarray", "bare":
        assert ppgeo.Surface.from_file(tmp_path / f"{name}.tif").per == "month"


def test_a_users_own_span():
    given = smoothed(False).values, smoothed(False).transform, smoothed(False).crs
    assert ppgeo.Surface(*given, per="10 Years").value_unit == "per km² per 10 years"
    with refusal("must be a span"):
        ppgeo.Surface(*given, per="season")
    with refusal("period is not known"):
        ppgeo.k_function(EVENTS, WINDOW, intensity=ppgeo.Surface(*given, per="day"))


@pytest.mark.parametrize("function", [ppgeo.k_function, ppgeo.pair_correlation])
def test_second_order_functions_take_a_rate_over_its_period(function):
    plain, dated = (function(EVENTS, WINDOW, intensity=smoothed(each)) for each in (False, True))
    assert_allclose(dated.curve, plain.curve, atol=1e-9)
    assert any("multiplied by 72" in note for note in dated.notes)
    with warning("all those of 2001 to 2006"):
        function(EVENTS[:100], WINDOW, intensity=smoothed(True))


def test_fits_and_envelopes_use_only_the_shape():
    plain, dated = (
        ppgeo.processes.fit(EVENTS, WINDOW, "poisson", intensity=smoothed(each))
        for each in (False, True)
    )
    assert dated.to_dict()["intensity"] == pytest.approx(plain.to_dict()["intensity"], rel=0.01)
    assert dated.intensity.per is None
    plain, dated = (
        ppgeo.envelope_test(
            EVENTS, WINDOW, intensity=smoothed(each), n_resamples=19, rng=1, n_jobs=1
        )
        for each in (False, True)
    )
    assert_allclose(dated.null_distribution, plain.null_distribution)


def test_a_simulation_says_which_span_it_covers():
    model = ppgeo.processes.Poisson(smoothed(True) * 720)
    with warning("per month"):
        count = len(model.sample(WINDOW, rng=1))
    assert abs(count - 10 * len(EVENTS)) < 4 * (10 * len(EVENTS)) ** 0.5
    assert model.to_dict()["per"] == "month"
    with no_warning():
        ppgeo.processes.Poisson(replace(model.intensity, per=None)).sample(WINDOW, rng=1)
