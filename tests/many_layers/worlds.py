"""A square of 10 km with layers of 40 × 40 cells, and events whose intensity is known."""

import numpy as np
from affine import Affine

import ppgeo
from tests.helpers import UTM, coordinates, points
from tests.studies.clustered_designs import gaussian_field

SIDE, CELL = 40, 0.25
WEST, SOUTH = 500_000, 7_000_000
WINDOW = WEST, SOUTH, WEST + 10_000, SOUTH + 10_000
TRANSFORM = Affine(250, 0, WEST, 0, -250, SOUTH + 10_000)
EAST = np.tile(np.linspace(0, 1, SIDE), (SIDE, 1))
NORTH = EAST.T[::-1]


def field(seed, width=1.5):
    return gaussian_field(np.random.default_rng(seed), (SIDE, SIDE), width)


def raster(values, **options):
    return ppgeo.raster_covariate(ppgeo.Surface(values, TRANSFORM, UTM), **options)


def classes(values):
    return raster(values, categorical=True)


def events(intensity, seed=0):
    """Independent events, from an intensity per km² in each cell."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.broadcast_to(intensity, (SIDE, SIDE)) * CELL**2)
    return placed(counts, rng)


def placed(counts, rng):
    row, column = np.divmod(np.repeat(np.arange(SIDE**2), counts.ravel()), SIDE)
    within = rng.uniform(0.01, 0.99, (2, len(row)))
    return points(np.c_[column + within[0], SIDE - row - within[1]] * 250 + [WEST, SOUTH], UTM)


def counts_of(found):
    column, row = ((coordinates(found) - [WEST, SOUTH + 10_000]) / [250, -250]).T
    return np.bincount(row.astype(int) * SIDE + column.astype(int), minlength=SIDE**2)


def fit(found, layers, **options):
    """Its cells are the layers' own, so maps can be compared cell by cell."""
    options = {"cell_size": CELL, "rng": 0, "n_jobs": 1} | options
    return ppgeo.intensity_model(found, WINDOW, layers, **options)


def said(result):
    return " ".join(result.notes)
