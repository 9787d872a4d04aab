"""Do a forecast's intervals hold the counts that come, and are layers used when they should be?

    python -m tests.studies.forecasts [counts] [layers]

The designs of the counts are those of `dated_designs`.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from scipy import signal

import ppgeo
from tests.studies.clustered_designs import CRS, ORIGIN, ground
from tests.studies.common import main, print_table, replicate
from tests.studies.dated_designs import DESIGNS, FIRST_YEAR, draw, during

ZONE = shapely.box(*ORIGIN, *np.add(ORIGIN, 30_000))
SQUARE = 0, 0, 100_000, 100_000


def one_count(rng, design, years):
    """For the next year, its July and a zone's year: whether the count is below or above."""
    place, coming = ground(), FIRST_YEAR + years
    events = draw(rng, place, design, years + 1, a_year=200)
    options = {"time": "date", "during": during(years), "cell_size": 5, "n_jobs": 1}
    forecast, later = ppgeo.forecast(events, place.window, **options), events.date.dt.year == coming
    sides = []
    for span, zone, kept in (
        (coming, None, later),
        (f"{coming}-07", None, later & (events.date.dt.month == 7)),
        (coming, ZONE, later & events.intersects(ZONE)),
    ):
        low, high = forecast.count(span, zone, 0.9).interval
        sides += [kept.sum() < low, kept.sum() > high]
    return sides


def counts(count):
    def row(design, years):
        missed = replicate(one_count, count(100), design, years).mean(axis=0).reshape(3, 2)
        return design, years, *(f"{1 - a - b:.0%} ({b:.0%})" for a, b in missed)

    names = *DESIGNS, "bad_years", "long droughts"
    header = ["design", "years", "year", "July", "year in a tenth of the ground"]
    title = "Counts within the 90% interval (and above it), with 200 events a year"
    print_table(title, header, (row(name, years) for years in (3, 10) for name in names))


def weather_and_events(rng, effect, lag=0, memory=0.0, years=11, a_month=40):
    """A cube of 4 × 4 cells over the `SQUARE`, and events at exp(effect × its value `lag` ago).

    Its values have the variance 1, and the correlation `memory` from one month to the next.
    """
    months = np.datetime64("1999-01") + np.arange(12 * (years + 2))
    noise = rng.normal(0, (1 - memory**2) ** 0.5, (len(months), 4, 4))
    values, middles = signal.lfilter([1], [1, -memory], noise, axis=0), np.arange(4) + 0.5
    place = {"y": middles * 25_000, "x": middles * 25_000}
    cube = xr.DataArray(values, {"time": months.astype("M8[s]")} | place, name="dryness")
    rates = a_month / 16 * np.exp(effect * values[24 - lag : len(months) - lag] - effect**2 / 2)
    found = rng.poisson(rates)
    month, y, x = np.repeat(np.argwhere(found), found[found > 0], axis=0).T
    dates = months[24 + month].astype("M8[D]") + rng.integers(28, size=len(x))
    places = gpd.points_from_xy(*(np.array([x, y]) + rng.random((2, len(x)))) * 25_000)
    events = gpd.GeoDataFrame({"date": pd.to_datetime(dates)}, geometry=places, crs=CRS)
    return cube.rio.write_crs(CRS), events


def one_layer(rng, effect, lag, memory):
    """Whether the anomalies are used, and what they add to the next year's log likelihood."""
    cube, events = weather_and_events(rng, effect, lag, memory)
    layer = ppgeo.raster_covariate(cube, lag=f"{lag} months")
    options = {"time": "date", "during": during(10), "cell_size": 5, "n_jobs": 1}
    later, logs = events[events.date.dt.year == FIRST_YEAR + 10], []
    for layers in ([], layer):
        forecast, total = ppgeo.forecast(events, SQUARE, layers, **options), 0
        for month, own in later.groupby(later.date.dt.strftime("%Y-%m")):
            surface = forecast.predict(month)
            total += np.log(surface.sample(own)).sum() - surface.integral()
        logs.append(total / len(later))
    return "anomalies are used" in forecast.verdict, logs[1] - logs[0]


def layers(count):
    def row(*design):
        used, gain = replicate(one_layer, count(40), *design).T
        return *design, f"{used.mean():.0%}", f"{gain.mean():+.3f}", f"{gain.min():+.3f}"

    designs = (0, 6, 0), (0, 0, 0.9), (0.5, 0, 0), (0.5, 1, 0), (0.5, 6, 0), (0.5, 0, 0.9)
    header = ["effect", "lag, months", "memory", "used", "mean gain", "least gain"]
    print_table("What a changing layer adds to the next year", header, (row(*d) for d in designs))


if __name__ == "__main__":
    main(__doc__, counts=counts, layers=layers)
