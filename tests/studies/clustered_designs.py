"""Events that cluster in many ways, and thin out away from faults. No ppgeo simulator is used.

The ground is a square of 100 km with a lake, or a strip of the same area. A stationary pattern is
thinned by exp(−km to a fault / 3), so its intensity is a known function of that distance.
"""

from functools import cache

import geopandas as gpd
import numpy as np
import shapely
from scipy import ndimage, special

CRS, ORIGIN = "EPSG:32633", np.array([450_000, 5_000_000])
DECAY = 3
# Parents lie up to so many km beyond the ground.
MARGIN = 25
MOST_AFTERSHOCKS = 150


def uniform(rng, intensity, size, margin=MARGIN):
    extent = np.add(size, 2 * margin)
    return rng.random((rng.poisson(intensity * extent.prod()), 2)) * extent - margin


def children(rng, parents, mean, deviation):
    xy = np.repeat(parents, rng.poisson(mean, len(parents)), axis=0)
    return xy + rng.normal(size=xy.shape) * deviation


def scattered(rng, radii):
    angles = rng.uniform(0, 2 * np.pi, len(radii))
    return radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]


def poisson(rng, intensity, size):
    return uniform(rng, intensity, size, 0)


def thomas(rng, intensity, size):
    return children(rng, uniform(rng, intensity / 8, size), 8, 1.5)


def two_scales(rng, intensity, size):
    return children(rng, children(rng, uniform(rng, intensity / 20, size), 5, 2.5), 4, 0.3)


def along_strike(rng, intensity, size):
    parents = uniform(rng, intensity / 8, size)
    xy = np.repeat(parents, rng.poisson(8, len(parents)), axis=0)
    cos, sin = np.cos(0.6), np.sin(0.6)
    return xy + rng.normal(size=xy.shape) * (4, 0.5) @ [[cos, sin], [-sin, cos]]


def aftershocks(rng, intensity, size):
    # The mean of a Zipf(2) number that is capped: the sum of its chances to reach 1, 2, and so on.
    mean = special.zeta(2, np.arange(1, MOST_AFTERSHOCKS + 1)).sum() / special.zeta(2)
    parents = uniform(rng, intensity / mean, size)
    xy = np.repeat(parents, np.minimum(rng.zipf(2, len(parents)), MOST_AFTERSHOCKS), axis=0)
    return xy + scattered(rng, 0.5 * np.sqrt((1 - rng.random(len(xy))) ** -1.25 - 1))


def gaussian_field(rng, shape, deviation):
    """White noise, smoothed over so many cells, with variance 1."""
    pad = int(4 * deviation) + 1
    noise = rng.normal(size=np.add(shape, 2 * pad))
    field = ndimage.gaussian_filter(noise, deviation)[pad:-pad, pad:-pad]
    return field * 2 * np.sqrt(np.pi) * deviation


def cox(rng, intensity, size, cell=0.5):
    """Log-Gaussian, with the covariance exp(−(km / 2)²)."""
    field = gaussian_field(rng, np.ceil(np.divide(size, cell)).astype(int), 1 / cell)
    counts = rng.poisson(intensity * cell**2 * np.exp(field - 0.5))
    corners = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
    return (corners + rng.random(corners.shape)) * cell


def cascades(rng, intensity, size):
    """Each event triggers 0.8 others on average, a km or so away, and so do those."""
    generations = [uniform(rng, intensity * 0.2, size)]
    while len(generations[-1]):
        generations.append(children(rng, generations[-1], 0.8, 1))
    return np.vstack(generations)


def veins(rng, intensity, size):
    """Twelve events on average along each of many straight lines, 12 km long."""
    centres = uniform(rng, intensity / 12, size)
    counts = rng.poisson(12, len(centres))
    halves = np.repeat(scattered(rng, np.full(len(centres), 6.0)), counts, axis=0)
    return np.repeat(centres, counts, axis=0) + halves * rng.uniform(-1, 1, (len(halves), 1))


def repeats(rng, intensity, size):
    """Each location is entered a geometric number of times, three on average."""
    places = uniform(rng, intensity / 3, size, 0)
    return np.repeat(places, rng.geometric(1 / 3, len(places)), axis=0)


def crowds(rng, intensity, size):
    """As many clusters whatever the intensity, so that more events make them larger."""
    return children(rng, uniform(rng, 0.01, size), intensity / 0.01, 1.5)


def uneven(rng, intensity, size):
    """Independent events in the west, and as many in tight clusters of 20 in the east."""
    lone, parents = uniform(rng, intensity, size), uniform(rng, intensity / 20, size)
    parents = parents[parents[:, 0] > size[0] / 2]
    return np.vstack([lone[lone[:, 0] < size[0] / 2], children(rng, parents, 20, 0.5)])


def wide(rng, intensity, size):
    """Clusters about 20 km across, which is more than the default cluster distance."""
    return children(rng, uniform(rng, intensity / 20, size), 20, 5)


DESIGNS = {
    "Poisson": poisson,
    "Thomas": thomas,
    "two scales": two_scales,
    "along strike": along_strike,
    "aftershocks": aftershocks,
    "Cox": cox,
}
FURTHER = {each.__name__: each for each in (cascades, veins, repeats, crowds, uneven, wide)}
# Second thinnings, which distance to faults does not explain. They take (n, 2) in km.
TRENDS = {
    None: lambda xy: np.ones(len(xy)),
    "band": lambda xy: np.exp(-((xy[:, 0] - xy[:, 1]) ** 2) / (2 * 20**2)),
    "slope": lambda xy: np.exp(-2.5 * xy[:, 0] / 100),
    "corner": lambda xy: np.where((xy < 32).all(axis=1), 1, 1 / 6),
    "hills": lambda xy: np.exp(hills(xy) / 2 - 1),
    "hills alone": lambda xy: np.exp(hills(xy) / 2 - 1),
}


def hills(xy):
    """A second covariate, from −2 to 2."""
    return np.sin(xy[:, 0] / 9) + np.cos(xy[:, 1] / 7 + xy[:, 0] / 23)


def layer(shapes):
    """From km on the ground to a GeoSeries in metres."""
    return gpd.GeoSeries(shapely.transform(shapes, lambda xy: xy * 1000 + ORIGIN), crs=CRS)


class Ground:
    """A window and its faults. `elongation` is its length over its width."""

    def __init__(self, elongation, seed):
        rng = np.random.default_rng(seed)
        self.size = size = np.array([100 * elongation**0.5, 100 / elongation**0.5])
        lake = shapely.Point(size * (0.62, 0.4)).buffer(size[1] / 9)
        self.polygon = shapely.box(0, 0, *size).difference(lake)
        shapely.prepare(self.polygon)
        centres, halves = rng.random((14, 2)) * size, scattered(rng, rng.uniform(10, 30, 14))
        self.ends = np.stack([centres - halves, centres + halves], axis=1)
        self.window, self.faults = layer([self.polygon]), layer(shapely.linestrings(self.ends))
        self.area = self.polygon.area
        places = np.mgrid[0.125 : size[0] : 0.25, 0.125 : size[1] : 0.25].reshape(2, -1).T
        places = places[shapely.contains_xy(self.polygon, *places.T)]
        self._kept = {trend: self._retention(places, trend).mean() for trend in TRENDS}

    def _retention(self, xy, trend):
        near = 1 if trend == "hills alone" else np.exp(-self.distance(xy) / DECAY)
        return near * TRENDS[trend](xy)

    def distance(self, xy):
        nearest = np.full(len(xy), np.inf)
        for start, end in self.ends:
            step = end - start
            along = np.clip((xy - start) @ step / (step @ step), 0, 1)
            nearest = np.minimum(nearest, np.hypot(*(xy - start - along[:, None] * step).T))
        return nearest

    def rho(self, km, expected, trend=None):
        """The intensity at so many km from a fault, before any `trend`."""
        return expected / (self.area * self._kept[trend]) * np.exp(-np.asarray(km) / DECAY)

    def draw(self, rng, design, expected=250, trend=None):
        """A pattern with this `expected` count. One of under 10 events is drawn again."""
        xy = (DESIGNS | FURTHER)[design](rng, self.rho(0, expected, trend), self.size)
        xy = xy[shapely.contains_xy(self.polygon, *xy.T)]
        xy = xy[rng.random(len(xy)) < self._retention(xy, trend)]
        if len(xy) < 10:
            return self.draw(rng, design, expected, trend)
        return gpd.GeoSeries.from_xy(*(xy * 1000 + ORIGIN).T, crs=CRS)


@cache
def ground(elongation=1, seed=0):
    return Ground(elongation, seed)
