"""Distortion, cell areas and tiles, against closed forms and shapely."""

import numpy as np
import pytest
import shapely
from affine import Affine
from pyproj import Geod

import ppgeo
from ppgeo.space.inputs import make_window
from ppgeo.space.tessellation import voronoi
from tests.helpers import awkward_window, points, uniform, warning


def test_mercators_errors_are_those_of_its_scale_factor():
    # On a sphere the scale is 1 / cos(latitude): 1.556 at 50°, and 2.420 for areas.
    events = points([12, 45], "+proj=longlat +R=6371000")
    with warning(r"(?s)Areas .* up to 142% .*Distances .* up to 56% "):
        ppgeo.mean_intensity(
            events, (10, 40, 15, 50), variance="poisson", projection="+proj=merc +R=6371000"
        )


def test_the_area_of_a_cell_in_degrees():
    surface = ppgeo.Surface(np.ones((3, 2)), Affine(0.2, 0, 20, 0, -0.1, 65), 4326, "mi")
    for row, areas in enumerate(surface.cell_areas):
        cell = shapely.segmentize(shapely.box(20, 64.9 - row / 10, 20.2, 65 - row / 10), 0.01)
        truth = Geod(ellps="WGS84").geometry_area_perimeter(cell)[0] / 1609.344**2
        assert areas == pytest.approx(truth, rel=1e-4)


def test_areas_and_centroids_of_clipped_voronoi_cells():
    window = make_window(awkward_window(np.random.default_rng(2)), None, "km")
    xy = window.frame.project(uniform(150), None)
    xy = xy[window.contains(xy)]
    tiles, _, cell = voronoi(xy, window)
    whole = shapely.voronoi_polygons(
        shapely.multipoints(xy), extend_to=window.polygon, ordered=True
    )
    truth = shapely.intersection(whole.geoms, window.polygon)
    assert 0 < tiles.whole.sum() < len(xy)
    assert tiles.areas[cell] == pytest.approx(shapely.area(truth))
    assert tiles.centroids[cell] == pytest.approx(shapely.get_coordinates(shapely.centroid(truth)))
    assert (tiles.uncut()[cell] == shapely.contains(window.polygon, whole.geoms)).all()
