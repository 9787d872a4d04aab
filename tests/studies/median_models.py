"""The models and the summaries that the two median papers share."""

import numpy as np

import ppgeo
from ppgeo.processes import Determinantal, GibbsHardCore, LogGaussianCox, Poisson

WIDEST_RANGE = 2.404825557695773 / np.sqrt(np.pi * 50)
MODELS = {
    "Poisson": Poisson(100),
    "LGCP": LogGaussianCox(100, 0.5, 0.02),
    "PHC": GibbsHardCore(200, 0.05),
    "DPP1": Determinantal(50, WIDEST_RANGE / 4),
    "DPP2": Determinantal(50, 3 * WIDEST_RANGE / 4),
}


def square(half):
    return -half, -half, half, half


def estimates(points, half, rng):
    """The mean, the medians of 9, 16, 25, 36 and 49 cells, and their median; all uncorrected."""
    result = ppgeo.median_intensity(
        points, square(half), bias_correction=False, variance="poisson", rng=rng
    )
    return [result.mean, *result.estimates.values(), result.estimate]


def mean_and_deviation(values):
    return np.stack([values.mean(axis=0), values.std(axis=0)], axis=-1)


def bias_and_gain(values, truth):
    """The gain, in percent, is in squared error over the first column."""
    errors = ((values - truth) ** 2).mean(axis=0)
    return np.stack([values.mean(axis=0) - truth, 100 * (1 - errors / errors[0])], axis=-1)


def pairs(text):
    return np.array(text.split(), dtype=float).reshape(-1, 2)


def beside(ours, published, digits):
    """Cells of the form 'ours / published'."""
    return [
        f"{a:.1f} ({b:.{digits}f}) / {c:.1f} ({d:.{digits}f})"
        for (a, b), (c, d) in zip(ours, pairs(published), strict=True)
    ]


def print_gaps(ours, published, names):
    gaps = abs(np.vstack(ours) - np.vstack([pairs(text) for text in published]))
    for name, column in zip(names, gaps.T, strict=True):
        print(
            f"\nGap in {name}: median {np.median(column):.2f}, largest {column.max():.2f}", end=""
        )
    print()
