"""The default curve of `covariate_intensity` and its band, against known shapes of rho."""

from functools import cache

import geopandas as gpd
import numpy as np
import shapely
from scipy.ndimage import gaussian_filter

import ppgeo
from tests.studies.clustered_events import Unchecked, raster
from tests.studies.common import main, print_table, replicate

CRS, SIDE, WEST, SOUTH = "EPSG:3067", 300, 300, 7300
WINDOW = gpd.GeoSeries(
    [shapely.box(*np.multiply((WEST, SOUTH, WEST + SIDE, SOUTH + SIDE), 1e3))], crs=CRS
)
# In km from the west side. The east has none, so distances run from 0 to 140 km.
FAULTS = np.array([10, 30, 45, 60, 80, 100, 115, 130, 145, 160])
# For each shape: its layer, rho up to a factor, and a value at its peak.
SHAPES = {
    "1 + 23 exp(−d / 0.6)": ("d", lambda d: 1 + 23 * np.exp(-d / 0.6), 0.25),
    "exp(−d / 5) + 0.01": ("d", lambda d: np.exp(-d / 5) + 0.01, 0.25),
    "1 + 6 exp(−(d − 4)² / 2)": ("d", lambda d: 1 + 6 * np.exp(-((d - 4) ** 2) / 2), 4),
    "6 up to 3 km, then 1": ("d", lambda d: np.where(d < 3, 6.0, 1), 1.5),
    "constant": ("d", np.ones_like, 0.25),
    "exp(d / 60)": ("d", lambda d: np.exp(d / 60), 139),
    "z": ("z", lambda z: z, 30),
    "21 above z = 12, else 1": ("z", lambda z: np.where(z > 12, 21.0, 1), 20),
    "exp(sin(2.5 log z))": ("z", lambda z: np.exp(np.sin(2.5 * np.log(z))), 1.87),
}


def layer(km):
    return gpd.GeoSeries.from_xy(*((km + np.array([WEST, SOUTH])) * 1e3).T, crs=CRS)


@cache
def geochemistry():
    """Log-normal values in cells of 1 km, the northern row first."""
    field = gaussian_filter(np.random.default_rng(0).normal(size=(SIDE, SIDE)), 5, mode="wrap")
    return np.exp(1.2 * field / field.std())


def values(name, km):
    if name == "d":
        return abs(km[:, :1] - FAULTS).min(axis=1)
    return geochemistry()[SIDE - 1 - km[:, 1].astype(int), km[:, 0].astype(int)]


@cache
def ground(name):
    """The covariate, and its values at 20,000 uniform places."""
    if name == "d":
        lines = [shapely.LineString(layer(np.array([[x, 0], [x, SIDE]]))) for x in FAULTS]
        covariate = ppgeo.distance_to(gpd.GeoSeries(lines, crs=CRS))
    else:
        surface = raster(geochemistry(), WEST * 1e3, (SOUTH + SIDE) * 1e3, 1e3, CRS)
        covariate = ppgeo.raster_covariate(surface)
    return Unchecked(covariate), values(
        name, np.random.default_rng(1).uniform(0, SIDE, (20_000, 2))
    )


def draw(rng, shape, expected):
    """The events in km, and the true rho per km²."""
    name, rho, _ = SHAPES[shape]
    rates = rho(ground(name)[1])
    most = 1.05 * rates.max()
    km = rng.uniform(0, SIDE, (rng.poisson(expected * most / rates.mean()), 2))
    scale = expected / rates.mean() / SIDE**2
    return km[rng.random(len(km)) * most < rho(values(name, km))], lambda z: scale * rho(z)


def divergence(truth, estimate):
    """Kullback and Leibler's, at uniform places. As in the scores, 1% is a constant."""
    p, q = truth / truth.mean(), 0.99 * estimate / estimate.mean() + 0.01
    return np.mean(p * np.log(p / q))


def measures(rng, shape, expected):
    (name, _, peak), (km, rho) = SHAPES[shape], draw(rng, shape, expected)
    covariate, z = ground(name)
    fit, paper = (
        ppgeo.covariate_intensity(layer(km), WINDOW, covariate, bandwidth=each)
        for each in ("adaptive", "bootstrap")
    )

    def band(at):
        return [np.interp(at, fit.curve["z"], fit.curve[end]) for end in ("lower", "upper")]

    def covered(at):
        lower, upper = band(at)
        return (lower <= rho(at)) & (rho(at) <= upper)

    lower, upper = band(z)
    return (
        *(divergence(rho(z), np.nan_to_num(each.rho(z))) for each in (fit, paper)),
        covered(z).mean(),
        np.average(covered(z), weights=rho(z)),
        covered(np.array([peak], float))[0],
        (upper - lower).sum() / rho(z).sum(),
    )


def shapes(count):
    def rows():
        for expected in (60, 500, 5000):
            for shape in SHAPES:
                *errors, on_ground, at_events, at_peak, width = replicate(
                    measures, count(100), shape, expected
                ).mean(axis=0)
                coverage = (f"{each:.0%}" for each in (on_ground, at_events, at_peak))
                yield shape, expected, *(f"{e:.3f}" for e in errors), *coverage, f"{width:.2f}"

    header = "rho", "events", "default", "bootstrap", "ground", "at events", "at peak", "width"
    print_table("Divergence from the truth; coverage and width of the band", header, rows())


if __name__ == "__main__":
    main(__doc__, shapes=shapes)
