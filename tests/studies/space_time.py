"""The bandwidths of `space_time_intensity`, against the best for each simulated pattern.

    python -m tests.studies.space_time

The window is a square of 100 km, and the record has six years and about 3,000 events. Errors are
against the true intensity, in which bursts count as chance: the Kullback–Leibler divergence, which
the choice aims at, and the integrated squared error. They are computed on a lattice, without ppgeo.
"""

import numpy as np
from scipy import optimize, special

import ppgeo
from tests.helpers import points
from tests.studies.common import main, print_table, replicate

SIDE, YEARS, EVENTS, YEAR = 100, 6, 3000, 365.25
CELLS, STEPS_A_YEAR = 50, 60


def bump(x, y, east, north, deviation):
    return np.exp(-((x - east) ** 2 + (y - north) ** 2) / (2 * deviation**2))


def season(t, peak):
    return np.exp(2 * (np.cos(2 * np.pi * (t - peak)) - 1))


# Each is at most 1. Places are in km, and times in years.
TRUTHS = {
    "two seasons": lambda x, y, t: (
        0.02
        + 0.9 * (bump(x, y, 30, 60, 12) * season(t, 0.55) + bump(x, y, 75, 25, 8) * season(t, 0))
    ),
    "moving spot": lambda x, y, t: 0.03 + 0.97 * bump(x, y, 10 + 80 * t / YEARS, 50, 8),
}


def independent(rng, count):
    return rng.uniform([-30, -30, -1], [SIDE + 30, SIDE + 30, YEARS], (rng.poisson(count), 3))


def storms(rng, count, size=12, deviation=5):
    """A geometric number of events within two days."""
    parents = independent(rng, count / size)
    events = np.repeat(parents, rng.geometric(1 / size, len(parents)), axis=0)
    offsets = rng.normal(0, deviation, (len(events), 2))
    return events + np.c_[offsets, rng.uniform(0, 2 / YEAR, len(events))]


def aftershocks(rng, count):
    """Storms whose delays have a heavy tail: a fifth of the events come over a week late."""
    events = storms(rng, count, deviation=2)
    events[:, 2] += 1e-4 * ((1 - rng.random(len(events))) ** (-1 / 0.3) - 1)
    return events


def snapped(rng, count):
    """Independent events, of which `draw` moves most to towns."""
    return independent(rng, count)


DESIGNS = {each.__name__: each for each in (independent, storms, aftershocks, snapped)}


def lattice(years):
    km = (np.arange(CELLS) + 0.5) * SIDE / CELLS
    return km, km, (np.arange(years * STEPS_A_YEAR) + 0.5) / STEPS_A_YEAR


def draw(rng, truth, design):
    """x, y and t of each event, (n, 3)."""
    mean = TRUTHS[truth](*np.ix_(*lattice(YEARS))).mean()
    events = DESIGNS[design](rng, EVENTS / mean * 1.6**2 * (YEARS + 1) / YEARS)
    events = events[((events >= 0) & (events < [SIDE, SIDE, YEARS])).all(axis=1)]
    events = events[rng.random(len(events)) < TRUTHS[truth](*events.T)]
    if design == "snapped":
        towns, moved = rng.uniform(1, SIDE - 1, (400, 2)), rng.random(len(events)) < 0.75
        nearest = np.linalg.norm(events[moved, None, :2] - towns, axis=2).argmin(axis=1)
        events[moved, :2] = towns[nearest] + rng.normal(0, 0.04, (moved.sum(), 2))
    return events


def errors_of(events, truth, seasonal):
    """The logarithms of both errors, from those of the two bandwidths in km and days."""
    years = 1 if seasonal else YEARS
    km, _, times = axes = lattice(years)
    true = TRUTHS[truth](*np.ix_(*axes))
    counts = np.histogramdd(
        events % [SIDE, SIDE, years], true.shape, [(0, SIDE)] * 2 + [(0, years)]
    )
    lags = (times[:, None] - times) * YEAR + YEAR * np.arange(-3 * seasonal, 3 * seasonal + 1)[
        :, None, None
    ]

    def errors(logs):
        width, length = np.exp(logs)
        across = np.exp(-(((km[:, None] - km) / width) ** 2) / 2)
        along = np.exp(-((lags / length) ** 2) / 2).sum(axis=0)
        across, along = (each / each.sum(axis=0) for each in (across, along))
        estimate = np.einsum("ax,by,ct,xyt->abc", across, across, along, counts[0], optimize=True)
        ours, right = estimate / estimate.sum(), true / true.sum()
        return np.log([special.rel_entr(right, ours + 1e-12).sum(), ((ours - right) ** 2).sum()])

    return errors


def trial(rng, truth, design, seasonal):
    """The chosen bandwidths, the best by divergence, and each error over its least."""
    events = draw(rng, truth, design)
    dates = np.datetime64("2001", "s") + (events[:, 2] * (YEAR - 0.1) * 86_400).astype("m8[s]")
    options = {"time": "date", "during": (2001, 2001 + YEARS), "seasonal": seasonal, "cell_size": 5}
    found = ppgeo.space_time_intensity(
        points(events[:, :2], date=dates), (0, 0, SIDE, SIDE), **options
    )
    chosen = np.log([found.bandwidth, found.time_bandwidth.total_seconds() / 86_400])
    errors = errors_of(events, truth, seasonal)
    start = np.log([6, 60]) + np.array([[0, 0], [0.4, 0], [0, 0.8]])
    search = {"initial_simplex": start, "xatol": 0.05, "fatol": 0.005}
    best = [
        optimize.minimize(lambda x, i: errors(x)[i], start[0], (i,), "Nelder-Mead", options=search)
        for i in (0, 1)
    ]
    return np.exp([*chosen, *best[0].x, *(errors(chosen) - [each.fun for each in best])])


def bandwidths(size):
    def row(truth, seasonal, design):
        found = replicate(trial, size(10), truth, design, seasonal)
        width, length, best_width, best_length, *ratios = np.median(found, axis=0)
        return (
            truth + ", folded" * seasonal,
            design,
            f"{width:.1f} km, {length:.0f} days",
            f"{best_width:.1f} km, {best_length:.0f} days",
            *(f"{ratio:.2f} ({found[:, 4 + i].max():.2f})" for i, ratio in enumerate(ratios)),
        )

    cases = ("two seasons", False), ("two seasons", True), ("moving spot", False)
    print_table(
        f"Medians of {size(10)} patterns. Errors are over the least, with the worst in brackets",
        ["intensity", "events", "chosen", "best", "divergence", "squared error"],
        (row(*case, design) for case in cases for design in DESIGNS),
    )


if __name__ == "__main__":
    main(__doc__, bandwidths=bandwidths)
