"""An oblong plot, and sums over its pairs written out in full."""

import numpy as np
from scipy import special

from ppgeo.space.pattern import make_pattern
from tests.helpers import points

SIDES = np.array([16.0, 6.0])
PLOT, AREA = (0, 0, 16, 6), 96


def scattered(count, seed=0):
    return np.random.default_rng(seed).random((count, 2)) * SIDES


def clumped(parents=25, children=4, seed=0):
    steps = np.random.default_rng(seed + 1).normal(0, 0.2, (parents, children, 2))
    return (scattered(parents, seed)[:, None] + steps).reshape(-1, 2) % SIDES


def pairs(xy, weights=None):
    """The distance of each ordered pair, and its weight with the translation correction."""
    first, second = np.nonzero(~np.eye(len(xy), dtype=bool))
    shifts = xy[first] - xy[second]
    products = 1 if weights is None else weights[first] * weights[second]
    return np.hypot(*shifts.T), products / (SIDES - abs(shifts)).prod(axis=1)


def inside(places, deviations):
    """The mass in the plot of a Gaussian about each place."""
    masses = special.ndtr((SIDES - places) / deviations) - special.ndtr(-places / deviations)
    return masses.prod(axis=1)


def equation_6(xy, bandwidth):
    """Prokešová's kernel estimate of σ²."""
    n, (distances, terms) = len(xy), pairs(xy)
    chance = np.pi * bandwidth**2 * n * (n - 1) / AREA**2
    return n / AREA + terms[distances <= bandwidth].sum() - chance


def lattice(counts):
    """Points that put `counts[i, j]` in the i-th strip and j-th piece of the plot."""
    counts = np.asarray(counts)
    corners = np.repeat(np.argwhere(counts >= 0), counts.ravel(), axis=0)
    inside = np.random.default_rng(0).uniform(0.01, 0.99, corners.shape)
    return (corners + inside) * SIDES / counts.shape


def placed(xy, shape=PLOT):
    """The coordinates and the window as the estimators see them, around a new origin."""
    pattern = make_pattern(points(xy), shape, "km", None)
    return pattern.xy, pattern.window
