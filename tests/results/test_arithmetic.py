"""Scaling and adding surfaces."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_allclose

import ppgeo
from tests.helpers import UTM, layer, no_warning, points, refusal, uniform, warning

WINDOW = layer(shapely.Point(5000, 5000).buffer(7100), crs=UTM)
DATES = np.arange("2001", "2011", 40, dtype="M8[D]")[:90].astype("M8[s]")
EVENTS = points(uniform(90) * 1000, UTM, date=DATES, ha=np.arange(90.0))


def smoothed(events=EVENTS, window=WINDOW, **options):
    options = {"bandwidth": "2 km", "cell_size": "500 m", "time": "date"} | options
    during = (2001, 2011) if options["time"] else None
    return ppgeo.kernel_intensity(events, window, during=during, **options)


def test_a_scaled_surface_keeps_all_but_its_values(tmp_path):
    whole = smoothed(weights="ha")
    for scaled in whole * 3, 3 * whole, np.float64(3) * whole, whole / 2 * np.int8(6):
        assert type(scaled) is ppgeo.Surface
        assert scaled.integral() == pytest.approx(3 * EVENTS["ha"].sum() / 10)
    scaled.to_file(tmp_path / "map.tif")
    again = ppgeo.Surface.from_file(tmp_path / "map.tif")
    assert (again.value_unit, again.during) == ("ha per km² per year", whole.during)
    assert (again.area, again._tags) == (whole.area, whole._tags)
    assert "multiplied by 3." in again._methods()[-1]
    assert_allclose((whole.stderr / 4).values, whole.stderr.values / 4)
    for derived in again / 2, again + again:
        with refusal("input"):
            derived.to_file(tmp_path / "map.tif")


def test_the_parts_add_up_to_the_whole(tmp_path):
    parts, whole = [smoothed(EVENTS[i::3]) for i in range(3)], smoothed()
    with no_warning():
        total = sum(parts)
    assert_allclose(total.values, whole.values, atol=1e-4 * np.nanmax(whole.values))
    assert (total.n_points, total.per, total.duration, total.area) == (90, "year", 10, whole.area)
    assert (whole + whole).n_points == 90
    assert total.zonal(WINDOW).sum() == pytest.approx(9)
    total.to_report(tmp_path / "sum.html")
    with warning("own locations"):
        ppgeo.covariate_intensity(EVENTS[1::3], WINDOW, total, cell_size=1)
    for derived in total, whole * 2:
        with refusal("these same events"):
            ppgeo.envelope_test(EVENTS, WINDOW, intensity=derived)


def test_a_sum_has_only_the_ground_of_both():
    whole, west = smoothed(), WINDOW.clip((-3000, -3000, 5100, 13000))
    part = smoothed(window=west, like=whole, cell_size=None)
    with warning("different windows"):
        total = whole + part
    assert total.area == pytest.approx(west.area.sum() / 1e6)
    assert total.zonal(WINDOW).sum() == pytest.approx(total.integral())
    with refusal("no ground"):
        part + replace(whole, values=np.where(np.isnan(part.values), whole.values, np.nan))


@pytest.mark.parametrize(
    ("operation", "text"),
    [
        (lambda s: s + smoothed(per="month"), "per km² per month"),
        (lambda s: s + smoothed(time=None), "both with time="),
        (lambda s: s + smoothed(unit="m"), "per m²"),
        (lambda s: s + smoothed(weights="ha"), "ha per km²"),
        (lambda s: s + smoothed(cell_size=1), "different grids"),
        (lambda s: s + replace(s, transform=Affine(500, 0, 1, 0, -500, 1)), "grids"),
        (lambda s: s + replace(s, crs=32751), "different grids"),
        (lambda s: s + replace(s, quantity="cattle"), "of one kind"),
        (lambda s: s.stderr + s.stderr, "do not add up"),
        (lambda s: s + 1, "Only a Surface"),
        (lambda s: 1 + s, "Only a Surface"),
        (lambda s: s - s, "subtracted"),
        (lambda s: s / s, "compare_intensity"),
        (lambda s: s * -1, "0 or above"),
        (lambda s: s * np.nan, "finite"),
        (lambda s: s / 0, "above 0"),
        (lambda s: replace(s, quantity="misfit") * 2, "no density"),
    ],
)
def test_refusals(operation, text):
    with refusal(text):
        operation(smoothed())
