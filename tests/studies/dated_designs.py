"""Dated events that come in bursts of many kinds. No ppgeo simulator is used.

The ground and the thinning are those of `clustered_designs`, so the intensity is a known function
of the distance to a fault. There are 77 events a year, most of them in summer. Each design gives
x and y in km and the time in years, for a mean `intensity` per km² and year before thinning.
"""

import geopandas as gpd
import numpy as np
import shapely
from scipy import special

from tests.studies.clustered_designs import CRS, DECAY, ORIGIN, gaussian_field, scattered, uniform

FIRST_YEAR, A_YEAR = 2001, 77
SPOT, MOST_AFTERSHOCKS = (70, 30), 300
# Sequences that began so many years before the record still reach into it.
LEAD = 5


def summers(rng, years):
    """A time in each of these years, around the middle of July."""
    return years + rng.normal(0.54, 0.13, len(years)) % 1


def starts(rng, intensity, size, years, margin=0, lead=0):
    xy = uniform(rng, intensity * (years + lead), size, margin)
    return np.c_[xy, summers(rng, rng.integers(-lead, years, len(xy)))]


def independent(rng, intensity, size, years):
    return starts(rng, intensity, size, years)


def storms(rng, intensity, size, years, mean=12, deviation=12):
    """A geometric number of events within two days."""
    parents = starts(rng, intensity / mean, size, years, 4 * deviation)
    events = np.repeat(parents, rng.geometric(1 / mean, len(parents)), axis=0)
    offsets = rng.normal(0, deviation, (len(events), 2))
    return events + np.c_[offsets, rng.uniform(0, 2 / 365, len(events))]


def droughts(rng, intensity, size, years, memory=0.0, scale=25, cell=2.5):
    """Each year has a log-Gaussian field with the covariance 0.6 exp(−(km / scale)² / 2)."""
    shape, fields = np.ceil(np.divide(size, cell)).astype(int), []
    for _ in range(years):
        new = gaussian_field(rng, shape, scale / 2**0.5 / cell)
        fields.append(memory * fields[-1] + (1 - memory**2) ** 0.5 * new if fields else new)
    counts = rng.poisson(intensity * cell**2 * np.exp(0.6**0.5 * np.array(fields) - 0.3))
    year, *corner = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).T
    xy = (np.transpose(corner) + rng.random((len(year), 2))) * cell
    return np.c_[xy, summers(rng, year)]


def long_droughts(rng, intensity, size, years):
    return droughts(rng, intensity, size, years, 0.5)


def patchy_long_droughts(rng, intensity, size, years):
    return droughts(rng, intensity, size, years, 0.5, 15)


def sequences(rng, intensity, size, years):
    """Zipf(2) children, with heavy tails of distance and delay."""
    mean = special.zeta(2, np.arange(1, MOST_AFTERSHOCKS + 1)).sum() / special.zeta(2)
    parents = starts(rng, intensity / mean, size, years, 50, LEAD)
    counts = np.minimum(rng.zipf(2, len(parents)), MOST_AFTERSHOCKS)
    events = np.repeat(parents, counts, axis=0)
    far, late = 1 - rng.random((2, len(events)))
    radii, delays = 2 * np.sqrt(far**-1.25 - 1), 1e-4 * (late ** (-1 / 0.3) - 1)
    return events + np.c_[scattered(rng, radii), delays]


def great_storms(rng, intensity, size, years):
    """About five a year, which leave a dozen events each after thinning."""
    return storms(rng, intensity, size, years, 70, 8)


def detections(rng, intensity, size, years):
    """Each fire is recorded a lognormal number of times, within a few hundred metres."""
    fires = starts(rng, intensity / (np.exp(1.5) + 0.5), size, years, 2)
    events = np.repeat(fires, np.ceil(rng.lognormal(0.5, 2**0.5, len(fires))).astype(int), 0)
    return events + rng.normal(0, (0.3, 0.3, 1 / 365), events.shape)


def bad_years(rng, intensity, size, years):
    """Storms, of which each year keeps a share of its own, the same all over the map."""
    events = storms(rng, 4 * intensity, size, years)
    shares = rng.beta(1, 3, years + 1)
    return events[rng.random(len(events)) < shares[events[:, 2].astype(int)]]


DESIGNS = {each.__name__: each for each in (independent, storms, droughts, sequences)}
FURTHER = {each.__name__: each for each in (great_storms, detections, bad_years)}
ALL = DESIGNS | FURTHER | {"long droughts": long_droughts, "patchy": patchy_long_droughts}


def spot(xy, centre=SPOT, deviation=6):
    return np.exp(-((xy - centre) ** 2).sum(axis=1) / (2 * deviation**2))


# Factors on the intensity, each after its highest value. They take places in km, and
# the time as a share of the record.
FACTORS = {
    None: (1, lambda xy, t: 1),
    "hot spot": (4, lambda xy, t: 1 + 3 * spot(xy)),
    "cold spot": (1, lambda xy, t: 1 - 0.9 * spot(xy, deviation=12)),
    "slope": (1.7, lambda xy, t: 1.7 * np.exp(-1.2 * xy[:, 0] / 100)),
    "emerging": (8, lambda xy, t: 1 + 7 * spot(xy) * t),
    "step": (4, lambda xy, t: np.where(t > 0.7, 4, 1)),
    "fading": (8, lambda xy, t: 1 + 7 * spot(xy) * (1 - t)),
}


def draw(rng, place, design, years=10, factor=None, growth=0.0, a_year=A_YEAR):
    """A layer with the column `date`, on a `Ground`. Rates grow by the share `growth` a year.

    Without a `factor`, it expects `a_year` events in the middle year. Growth thins single events.
    """
    highest, multiplier = FACTORS[factor]
    most = max(1 + growth, 1 / (1 + growth)) ** (years / 2)
    events = ALL[design](rng, place.rho(0, a_year) * highest * most, place.size, years)
    events = events[(events[:, 2] >= 0) & (events[:, 2] < years)]
    events = events[shapely.contains_xy(place.polygon, *events[:, :2].T)]
    xy, t = events[:, :2], events[:, 2]
    chance = np.exp(-place.distance(xy) / DECAY) * multiplier(xy, t / years) / highest
    kept = rng.random(len(t)) < chance * (1 + growth) ** (t - years / 2) / most
    new_year = np.datetime64(str(FIRST_YEAR)) + t[kept].astype(int)
    dates = new_year.astype("M8[s]") + (t[kept] % 1 * 365 * 86_400).astype("m8[s]")
    points = gpd.points_from_xy(*(xy[kept] * 1000 + ORIGIN).T)
    return gpd.GeoDataFrame({"date": dates}, geometry=points, crs=CRS)


def during(years=10):
    return FIRST_YEAR, FIRST_YEAR + years
