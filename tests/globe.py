"""Layers on the globe, and distances and areas from pyproj to check against."""

import numpy as np
import shapely
from affine import Affine
from pyproj import Geod

import ppgeo
from tests.helpers import cell_centres, points
from tests.studies.globe_designs import anywhere, children

GLOBE, AREA, WGS84 = (-180, -90, 180, 90), 510_065_621.7, Geod(ellps="WGS84")
PACIFIC = 100, -60, -70, 65
# With coarse cells on the whole globe, a quadrature has only 45,000 rows.
COARSE = {"cell_size": "1.2°"}


def km_between(lonlat, others, body=WGS84):
    """(n, m), along geodesics."""
    ends = np.broadcast_arrays(
        *np.reshape(lonlat, (-1, 2)).T[..., None], *np.reshape(others, (-1, 2)).T
    )
    return body.inv(*ends)[2] / 1000


def km_to_cells(surface, lonlat):
    centres = np.column_stack([each.ravel() for each in cell_centres(surface)])
    return km_between(lonlat, centres).reshape(-1, *surface.values.shape)


def area_of(polygon, body=WGS84):
    """In km², of polygons whose edges are straight in degrees. Each half is measured by itself."""
    west = polygon.bounds[0]
    boxes = [shapely.box(west + 90 * i, -90, west + 90 * (i + 1), 90) for i in range(4)]
    parts = shapely.orient_polygons(shapely.segmentize(shapely.intersection(polygon, boxes), 0.05))
    return sum(body.geometry_area_perimeter(part)[0] for part in parts if part.area) / 1e6


def scattered(count, seed=0):
    return anywhere(np.random.default_rng(seed), count)


def clustered(count, seed=0):
    rng = np.random.default_rng(seed)
    return children(rng, anywhere(rng, count // 6), 6, 300)


def events(lonlat, turn=0, **columns):
    lon, lat = np.reshape(lonlat, (-1, 2)).T
    return points(np.c_[(lon + turn + 180) % 360 - 180 if turn else lon, lat], 4326, **columns)


def raster(function, cell=2, west=-180):
    """A Surface of function(longitude, latitude)."""
    lat, lon = np.mgrid[90 - cell / 2 : -90 : -cell, west + cell / 2 : west + 360 : cell]
    return ppgeo.Surface(function(lon, lat), Affine(cell, 0, west, 0, -cell, 90), 4326)
