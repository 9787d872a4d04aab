"""Is a known effect of a changing layer found, at the right lag and with an honest interval?

    python -m tests.studies.changing_layers [slope] [curve] [fit]

The events are those of `dated_designs`, thinned by the weather of the month before. The weather has
a season of its own, anomalies that the whole map shares, and local ones. Both last for months, so
that the three lags on offer resemble one another.
"""

import numpy as np
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from scipy import signal

import ppgeo
from tests.studies.clustered_designs import CRS, DECAY, ORIGIN, ground
from tests.studies.clustered_events import CELL, MAPS, covariates
from tests.studies.common import main, print_table, replicate
from tests.studies.dated_designs import A_YEAR, FIRST_YEAR, draw, during

SLOPE, PIXELS, HIGHEST = 0.5, 5, 3
LAGS = [f"lag {lag}" for lag in range(3)]
DESIGNS = "independent", "storms", "great_storms", "bad_years", "droughts"
CELLS = [(name, 10) for name in DESIGNS] + [("storms", years) for years in (3, 5, 30)]


def cube(values, first, bounds, crs, unit="M"):
    """A DataArray from (steps, rows, columns), whose steps are months or another NumPy unit."""
    (count, rows, columns), (west, south, east, north) = values.shape, bounds
    coords = {
        "time": (np.datetime64(first, unit) + np.arange(count)).astype("M8[ns]"),
        "y": north - (np.arange(rows) + 0.5) * (north - south) / rows,
        "x": west + (np.arange(columns) + 0.5) * (east - west) / columns,
    }
    array = xr.DataArray(values, coords, ("time", "y", "x"), name="rain")
    return array.rio.write_crs(crs).rio.write_coordinate_system()


def weather(rng, years):
    """By month from two before the record, (months, rows, columns)."""
    months = np.arange(-2, 12 * years)
    noise = rng.normal(size=(len(months), 1, 1)) + rng.normal(size=(len(months), PIXELS, PIXELS))
    anomalies = signal.lfilter([0.5], [1, -0.5], noise, axis=0)
    return (anomalies - np.cos(2 * np.pi * months / 12)[:, None, None]).clip(-HIGHEST, HIGHEST)


def fitted(rng, design, years, effects, slope=SLOPE):
    """A model of about 77 events a year."""
    seed, values = int(rng.integers(MAPS)), weather(rng, years)
    place, factors = ground(1, seed), np.exp(slope * (values - HIGHEST))
    events = draw(rng, place, design, years, a_year=A_YEAR / np.exp(slope * (0.7 - HIGHEST)))
    dates = events["date"].to_numpy()
    month = (dates.astype("M8[M]") - np.datetime64(f"{FIRST_YEAR}-01")).astype(int)
    x, y = ((shapely.get_coordinates(events.geometry) - ORIGIN) * PIXELS // 1e5).astype(int).T
    # Events of the same few days share a lot, so that a storm is kept or lost whole.
    days = (dates - dates.min()).astype("m8[D]").astype(int) // 4
    lots = rng.random(len(days)) if design == "independent" else rng.random(days.max() + 1)[days]
    events = events[lots < factors[month + 1, PIXELS - 1 - y, x]]
    source = cube(values, f"{FIRST_YEAR - 1}-11", (*ORIGIN, *np.add(ORIGIN, 1e5)), CRS)
    layers = {
        name: ppgeo.raster_covariate(source, lag=f"{i} months") for i, name in enumerate(LAGS)
    }
    layers["faults"] = covariates(1, seed)["faults"]
    options = {"time": "date", "during": during(years), "cell_size": CELL, "n_jobs": 1}
    return ppgeo.intensity_model(events, place.window, layers, effects=effects, rng=rng, **options)


def one_slope(rng, design, years):
    """Whether each lag, the faults and the trend are covered, the right lag, and its slope."""
    table = fitted(rng, design, years, "linear").coefficients.reindex([*LAGS, "faults", "trend"])
    truth, slopes = [0, SLOPE, 0, -1 / DECAY, 0], table["estimate"]
    covered = ((table["lower"] <= truth) & (table["upper"] >= truth)).where(slopes.notna())
    return *covered.astype(float), abs(slopes[LAGS]).idxmax() == LAGS[1], slopes[LAGS[1]]


def slope(count):
    def row(design, years):
        *shares, mean = replicate(one_slope, count(200), design, years).mean(axis=0)
        return design, years, f"{mean:.3f}", *(f"{each:.1%}" for each in shares)

    header = ["design", "years", "mean slope", *LAGS, "faults", "trend", "right lag"]
    title = f"Linear effects: the slope of {SLOPE} at lag 1, and the coverage of 95% intervals"
    print_table(title, header, (row(*cell) for cell in CELLS))


def one_curve(rng, design):
    """The share of each lag's curve that is covered, and whether lag 1 has the steepest."""
    model, found = fitted(rng, design, 10, "smooth"), []
    # The tables' rows are at even steps of rank, so they stand for the ground well enough.
    for name in LAGS:
        curve = model.effects[name]
        truth = np.exp(SLOPE * (name == LAGS[1]) * curve["z"])
        truth *= curve["effect"].mean() / truth.mean()
        covered = (curve["lower"] <= truth) & (truth <= curve["upper"])
        found.append((covered[5:-5].mean(), np.polyfit(curve["z"], np.log(curve["effect"]), 1)[0]))
    covered, slopes = np.transpose(found)
    return *covered, abs(slopes).argmax() == 1, slopes[1]


def curve(count):
    def row(design):
        *shares, mean = replicate(one_curve, count(100), design).mean(axis=0)
        return design, f"{mean:.3f}", *(f"{each:.1%}" for each in shares)

    title = "Smooth effects in 10 years: the mean slope at lag 1, and the coverage of 95% bands"
    print_table(title, ["design", "mean slope", *LAGS, "right lag"], map(row, DESIGNS[:4]))


def one_test(rng, design):
    return fitted(rng, design, 10, "linear").test(n_resamples=199, rng=rng, n_jobs=1).pvalue <= 0.05


def fit(count):
    rows = ((each, f"{replicate(one_test, count(200), each).mean():.1%}") for each in DESIGNS[:2])
    print_table("Rejections at 5% of a true model with steps", ["design", "rejected"], rows)


if __name__ == "__main__":
    main(__doc__, slope=slope, curve=curve, fit=fit)
