"""The designs of `clustered_designs` on the globe, with every length scaled by √area / 100 km.

Events move by `pyproj.Geod`, and distances come by brute force, not from ppgeo.
"""

import os
from functools import cache

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine
from pyproj import Geod
from rasterio import features
from scipy import special

import ppgeo
from tests.studies.clustered_designs import DECAY, MOST_AFTERSHOCKS

RADIUS = 6371.0
SPHERE, EARTH = Geod(a=RADIUS, b=RADIUS), 4 * np.pi * RADIUS**2
CELL = 0.25
TRANSFORM = Affine(CELL, 0, -180, 0, -CELL, 90)


def vectors(lonlat):
    lon, lat = np.radians(lonlat).T
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def anywhere(rng, count):
    return np.c_[rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))]


def uniform(rng, expected):
    return anywhere(rng, rng.poisson(expected))


def moved(lonlat, offsets):
    """By km east and north."""
    headings = np.degrees(np.arctan2(*offsets.T))
    return np.column_stack(SPHERE.fwd(*lonlat.T, headings, np.hypot(*offsets.T))[:2])


def children(rng, parents, mean, deviation):
    lonlat = np.repeat(parents, rng.poisson(mean, len(parents)), axis=0)
    return moved(lonlat, rng.normal(size=lonlat.shape) * deviation)


def waves(rng, scale, count=200):
    """A function of places that is nearly normal, with the covariance exp(−(chord / scale)²)."""
    numbers, phases = rng.normal(size=(3, count)) * 2**0.5 * RADIUS / scale, rng.random(count)
    numbers, phases = numbers.astype(np.float32), (2 * np.pi * phases).astype(np.float32)
    return lambda lonlat: (
        (2 / count) ** 0.5
        * np.cos(vectors(lonlat).astype(np.float32) @ numbers + phases).sum(axis=1)
    )


def poisson(rng, expected, km):
    return uniform(rng, expected)


def thomas(rng, expected, km):
    return children(rng, uniform(rng, expected / 8), 8, 1.5 * km)


def two_scales(rng, expected, km):
    return children(rng, children(rng, uniform(rng, expected / 20), 5, 2.5 * km), 4, 0.3 * km)


def along_strike(rng, expected, km):
    parents = uniform(rng, expected / 8)
    lonlat = np.repeat(parents, rng.poisson(8, len(parents)), axis=0)
    cos, sin = np.cos(0.6), np.sin(0.6)
    return moved(lonlat, km * rng.normal(size=lonlat.shape) * (4, 0.5) @ [[cos, sin], [-sin, cos]])


def aftershocks(rng, expected, km):
    mean = special.zeta(2, np.arange(1, MOST_AFTERSHOCKS + 1)).sum() / special.zeta(2)
    parents = uniform(rng, expected / mean)
    lonlat = np.repeat(parents, np.minimum(rng.zipf(2, len(parents)), MOST_AFTERSHOCKS), axis=0)
    radii = 0.5 * km * np.sqrt((1 - rng.random(len(lonlat))) ** -1.25 - 1)
    angles = rng.uniform(0, 2 * np.pi, len(radii))
    return moved(lonlat, radii[:, None] * np.c_[np.cos(angles), np.sin(angles)])


def cox(rng, expected, km, top=4):
    """Log-Gaussian with variance 1. The field is cut off at `top`, which loses 0.03% of events."""
    lonlat = uniform(rng, expected * np.exp(top - 0.5))
    return lonlat[np.log(rng.random(len(lonlat))) < waves(rng, 2 * km, 64)(lonlat) - top]


DESIGNS = {
    "Poisson": poisson,
    "Thomas": thomas,
    "two scales": two_scales,
    "along strike": along_strike,
    "aftershocks": aftershocks,
    "Cox": cox,
}
TRENDS = {
    None: lambda lonlat: np.ones(len(lonlat)),
    "tilt": lambda lonlat: np.exp(1.25 * (vectors(lonlat) @ [0.6, 0, 0.8] - 1)),
    "tropics": lambda lonlat: np.exp(-((lonlat[:, 1] / 30) ** 2) / 2),
}


def land():
    """Where WorldClim has a temperature, which leaves out Antarctica, on cells of half a degree."""
    with rasterio.open(f"{os.environ['PPGEO_FIELD_DATA']}/canada/tmax6.bil") as raster:
        known = raster.read_masks(1, out_shape=(300, 720)) > 0
    traced = features.shapes(
        known.astype("uint8"), known, transform=Affine(0.5, 0, -180, 0, -0.5, 90)
    )
    return shapely.union_all([shapely.geometry.shape(shape) for shape, _ in traced])


def ring():
    """From 5,500 to 11,000 km around the middle of the Pacific, traced on cells of a degree."""
    lon, lat = np.mgrid[-180:180, -90:90].reshape(2, -1)
    km = RADIUS * np.arccos(vectors(np.c_[lon, lat] + 0.5) @ vectors([[-165, 5]])[0])
    cells = shapely.box(lon, lat, lon + 1, lat + 1)[(km > 5500) & (km < 11_000)]
    return shapely.coverage_union_all(cells)


WINDOWS = {
    "globe": lambda: shapely.box(-180, -90, 180, 90),
    "land": land,
    "band": lambda: shapely.box(-180, -20, 180, 20),
    "ring": ring,
}


class Ground:
    """A window, and a raster of the distance to faults as dense as those of the flat ground."""

    def __init__(self, name):
        self.polygon, rng = WINDOWS[name](), np.random.default_rng(0)
        shapely.prepare(self.polygon)
        self.window = gpd.GeoSeries([self.polygon], crs=4326)
        lat, lon = np.mgrid[90 - CELL / 2 : -90 : -CELL, CELL / 2 - 180 : 180 : CELL]
        self.places, weights = np.c_[lon.ravel(), lat.ravel()], np.cos(np.radians(lat.ravel()))
        inside = shapely.contains_xy(self.polygon, *self.places.T)
        self.share = np.average(inside, weights=weights)
        self.km = np.sqrt(EARTH * self.share) / 100
        self.distances = self._distances(rng).reshape(lat.shape)
        self.faults = self.covariate(self.distances)
        self._kept = {
            trend: np.average(inside * self._retention(self.places, trend), weights=weights)
            for trend in TRENDS
        }

    def _distances(self, rng):
        places, nearest = vectors(self.places), np.full(len(self.places), -1.0)
        for middle in vectors(anywhere(rng, round(14 / self.share))):
            along = np.cross(middle, rng.normal(size=3))
            x, y = places @ middle, places @ (along / np.linalg.norm(along))
            half = rng.uniform(10, 30) * self.km / RADIUS
            foot = np.clip(np.arctan2(y, x), -half, half)
            nearest = np.maximum(nearest, x * np.cos(foot) + y * np.sin(foot))
        return RADIUS * np.arccos(np.minimum(nearest, 1))

    def covariate(self, values):
        cell = 180 / len(values)
        return ppgeo.raster_covariate(
            ppgeo.Surface(values, Affine(cell, 0, -180, 0, -cell, 90), 4326), name="z"
        )

    def _retention(self, lonlat, trend):
        column, row = np.array(~TRANSFORM * tuple(lonlat.T)).astype(int)
        km = self.distances[np.minimum(row, len(self.distances) - 1), column % (360 * 4)]
        return np.exp(-km / (DECAY * self.km)) * TRENDS[trend](lonlat)

    def _layer(self, lonlat):
        inside = shapely.contains_xy(self.polygon, *lonlat.T)
        return gpd.GeoSeries.from_xy(*lonlat[inside].T, crs=4326)

    def stationary(self, rng, design, expected):
        return self._layer(DESIGNS[design](rng, expected / self.share, self.km))

    def draw(self, rng, design, expected=250, trend=None):
        """Thinned by the distance to faults. A pattern of under 10 events is drawn again."""
        lonlat = DESIGNS[design](rng, expected / self._kept[trend], self.km)
        events = self._layer(lonlat[rng.random(len(lonlat)) < self._retention(lonlat, trend)])
        return events if len(events) >= 10 else self.draw(rng, design, expected, trend)


@cache
def ground(name):
    return Ground(name)
