from dataclasses import replace

import numpy as np
import pytest
import shapely
from affine import Affine

import ppgeo
from ppgeo.quadrature.scheme import make_quadrature
from ppgeo.space.pattern import make_pattern
from ppgeo.space.quantity import Quantity
from tests.helpers import cell_centres, layer, no_warning, points, warning
from tests.toys import BOX, scattered, toy_quadrature

EAST = ppgeo.distance_to(layer(shapely.LineString([(0, -1), (0, 9)])))


def quadrature_of(xy, covariate=EAST, cell_size=1, window=BOX):
    return make_quadrature(make_pattern(points(xy), window, "km", None), covariate, cell_size)


@pytest.mark.parametrize(("count", "factor"), [(20, 18), (100_000, 23)])
def test_there_are_30_000_cells_or_one_for_every_two_events(count, factor):
    # 96 × 17² < 30,000 ≤ 96 × 18², and 96 × 22² < 50,000 ≤ 96 × 23².
    assert quadrature_of(scattered(count)).mesh.shape == (8 * factor, 12 * factor)


def test_it_integrates_and_averages_onto_the_users_grid():
    triangle = shapely.Polygon([(0, 0), (12, 0), (0, 8)])
    quadrature = quadrature_of([[1, 2], [7, 1]], window=triangle, cell_size=2)
    x = quadrature.cell_values[:, 0]
    assert (quadrature.area, x @ quadrature.areas) == pytest.approx((48, 48 * 4), rel=1e-4)
    assert quadrature.point_values[:, 0] == pytest.approx([1, 7])
    surface = quadrature.surface(x, Quantity.named("intensity"), {})
    whole = np.isclose(surface.cell_areas, 4)
    assert surface.values[whole] == pytest.approx(cell_centres(surface)[0][whole])
    assert (surface.area, surface.integral()) == pytest.approx((48, 48 * 4), rel=1e-4)


def test_an_event_in_a_cell_without_ground_takes_the_nearest_row():
    whole = toy_quadrature([[0.1, 7.9], [5.95, 3.3], [11.9, 0.1]])
    kept = abs(whole.cell_values[:, 0] - 5.75) > 0.1
    part = {name: getattr(whole, name)[kept] for name in ("cells", "areas", "cell_values")}
    holed = replace(whole, **part)
    centres = [[0.25, 7.75], [6.25, 3.25], [11.75, 0.25]]
    assert holed.cell_values[holed.point_cell].tolist() == centres


def test_an_event_in_a_cut_cell_lies_in_its_own_piece():
    strips = [shapely.box(x, 0, x + 0.01, 8) for x in (3.005, 3.015, 3.025)]
    rock = ppgeo.polygon_covariate(
        layer(*strips, shapely.box(*BOX) - shapely.box(3.005, 0, 3.035, 8), rock=list("abcd")),
        "rock",
    )
    quadrature = quadrature_of([[3.03, 1], [3.01, 5], [3.02, 7], [9, 2], [3.001, 3]], rock)
    assert quadrature.cell_values[quadrature.point_cell, 0].tolist() == [2, 0, 1, 3, 3]


def holed(columns):
    values = np.tile(np.arange(120.0), (80, 1))
    values[:, columns] = np.nan
    return ppgeo.Surface(values, Affine(0.1, 0, 0, 0, -0.1, 8))


def test_borrowed_ground_gets_a_warning_above_2_percent():
    with no_warning():
        quadrature_of(scattered(20), holed([30, 60]), 0.05)
    with warning(r"nodata on 2.4 .* \(2.5% of the window\)"):
        quadrature_of(scattered(20), holed([30, 60, 90]), 0.05)


def test_the_first_and_the_last_cell_are_cut_like_any_other():
    corners = shapely.box([-1, 11.98], [7.97, -1], [0.02, 13], [9, 0.04])
    covariate = ppgeo.polygon_covariate(layer(*corners))
    quadrature = quadrature_of(
        [[0.01, 7.99], [0.04, 7.96], [11.99, 0.01], [11.96, 0.05]], covariate
    )
    values = quadrature.cell_values[:, 0]
    assert quadrature.areas[values == 1].sum() == pytest.approx(0.02 * 0.03 + 0.02 * 0.04)
    assert values[quadrature.point_cell].tolist() == [1, 0, 1, 0]


def test_each_cell_knows_its_first_row():
    cut = replace(toy_quadrature(scattered(9), 4), cells=np.array([1, 1, 2, 4, 4]))
    assert cut.first_rows.tolist() == [-1, 0, 2, -1, 3, -1]


@pytest.mark.parametrize(("width", "is_slight"), [(0.0011, True), (0.0013, False)])
def test_lost_ground_gets_a_warning_above_a_ten_thousandth(width, is_slight):
    halves = layer(*shapely.box([0, 6 + width], 0, [6, 12], 8), grade=[0.5, 1.5])
    with no_warning() if is_slight else warning("has no value on"):
        quadrature = quadrature_of(scattered(20), ppgeo.polygon_covariate(halves, "grade"))
    assert quadrature.area == pytest.approx(96 - 8 * width)


def test_the_mesh_stays_within_its_limit(monkeypatch):
    monkeypatch.setattr("ppgeo.quadrature.scheme._LARGEST_MESH", 96 * 10)
    assert quadrature_of(scattered(20)).mesh.shape == (8 * 3, 12 * 3)
