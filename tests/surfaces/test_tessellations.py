import numpy as np
import pytest
import shapely
from hypothesis import given, settings

import ppgeo
from tests.helpers import SQUARE, awkward_patterns, points
from tests.studies.common import replicate
from tests.studies.surfaces import delaunay_at_centre


@settings(max_examples=15)
@given(awkward_patterns())
def test_cells_are_those_of_geos_and_fill_the_window(pattern):
    xy, window = pattern
    sites = shapely.multipoints(np.unique(xy, axis=0))
    truth = shapely.get_parts(shapely.voronoi_polygons(sites, extend_to=window.buffer(50)))
    cells = ppgeo.voronoi_intensity(points(xy), window, cell_size=0.5).cells
    assert sorted(cells.area) == pytest.approx(sorted(shapely.area(truth & window)), abs=1e-7)
    triangles = ppgeo.delaunay_intensity(points(xy), window, cell_size=0.5).cells
    assert triangles.area.to_numpy() == pytest.approx(triangles["area"], abs=1e-7)
    assert triangles.area.sum() == pytest.approx(window.area)


def test_a_shared_cell_holds_both_points():
    events = points([[2.5, 2.5], [2.5, 2.5], [7.5, 2.5], [2.5, 7.5], [7.5, 7.5]])
    found = ppgeo.voronoi_intensity(events, SQUARE).sample(events)
    assert found.tolist() == pytest.approx(np.array([2, 2, 1, 1, 1]) / 25)


def test_a_lattice_is_flat():
    lattice = points(np.mgrid[0.5:10, 0.5:10].reshape(2, -1).T)
    assert ppgeo.voronoi_intensity(lattice, SQUARE, cell_size=0.3).values == pytest.approx(1)
    for interpolation in ("average", "linear"):
        surface = ppgeo.delaunay_intensity(
            lattice, SQUARE, interpolation=interpolation, cell_size=0.5
        )
        assert surface.values[3:-3, 3:-3] == pytest.approx(1)


def test_points_on_a_line_give_the_mean():
    surface = ppgeo.delaunay_intensity(points([[i, i] for i in range(5)]), SQUARE, cell_size=1)
    assert surface.values == pytest.approx(0.05)


@pytest.mark.slow
def test_delaunay_is_unbiased_with_the_known_variance():
    runs = replicate(delaunay_at_centre, 100)
    assert (abs(runs.mean(axis=0) - [1, 0.42]) < 3 * runs.std(axis=0) / 10).all()
