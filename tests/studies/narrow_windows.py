"""Corridors and small plots, in km, and Thomas clusters in them without ppgeo's simulators."""

from functools import cache

import geopandas as gpd
import numpy as np
import shapely

_ALONG = np.linspace(0, 60, 400)


def _corridor(xy, width=0.2):
    return shapely.LineString(xy).buffer(width / 2, cap_style="flat")


def _plots(corners, side):
    return shapely.union_all(shapely.box(*corners.T, *(corners + side).T))


WINDOWS = {
    "straight": shapely.box(0, 0, 100, 0.2),
    "diagonal": _corridor([(0, 0), (80, 60)]),
    "winding": _corridor(np.c_[_ALONG, 3 * np.sin(_ALONG / 1.6) + _ALONG / 2]),
    "ring": shapely.Point(0, 0).buffer(16, 64).exterior.buffer(0.1),
    "scattered plots": _plots(np.random.default_rng(0).uniform(0, 60, (80, 2)), 0.5),
    "close plots": _plots(0.5 * np.mgrid[:20, :20].reshape(2, -1).T, 0.2),
    "block and arm": shapely.box(0, 0, 3, 3) | _corridor([(2, 2), (62, 47)], 0.15),
}


@cache
def _around(window, margin):
    grown = window.buffer(margin, 2)
    shapely.prepare(grown)
    return grown


def events(rng, window, expected=500, size=10, scale=0.0):
    """Thomas clusters of `size` events and deviation `scale`; independent events if that is 0."""
    size, corners = size if scale else 1, np.reshape(window.bounds, (2, 2))
    low, high = corners[0] - 4 * scale, corners[1] + 4 * scale
    count = rng.poisson(expected / window.area / size * np.prod(high - low))
    xy = rng.uniform(low, high, (count, 2))
    shapely.prepare(window)
    if scale:
        xy = xy[shapely.contains_xy(_around(window, 4 * scale), *xy.T)]
        xy = rng.normal(np.repeat(xy, rng.poisson(size, len(xy)), axis=0), scale)
    return gpd.GeoSeries.from_xy(*xy[shapely.contains_xy(window, *xy.T)].T)
