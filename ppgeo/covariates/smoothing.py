"""The Gaussian average of a covariate around each place."""

from collections.abc import Callable
from math import hypot

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.geometry import Geometry
from ppgeo.numerics.kernels import Kernel
from ppgeo.space.window import Window

# From places, (n, 2) in a window's plane, to values, (n,), with NaN where they are unknown.
Lookup = Callable[[Array], Array]
# In standard deviations. Beyond a straight edge this far off lies 0.003% of the weight.
_MARGIN = 4
# Cells to a standard deviation, if that gives between the fewest and the most across the window.
# The fewest keep the detail of the unsmoothed values; the most bound the time and the memory.
_PER_DEVIATION, _FEWEST_ACROSS, _MOST_ACROSS = 8, 1000, 3000
# Each pair of places on the spiral stands for an equal share of the weight.
_SPIRAL_PAIRS = 24
_PLACES_PER_BATCH = 2_000_000


def smoothed(lookup_in: Callable[[Window], Lookup], window: Window, deviation: float) -> Lookup:
    """The average K ∗ (Z × known) / K ∗ known, with K a Gaussian of this standard `deviation`.

    Ground where Z is unknown carries no weight, and stays unknown. Values beyond the window count
    too, so `lookup_in` is asked for Z in a wider one. `deviation` is in the window's unit.
    """
    wider = window.grown_box(_MARGIN * deviation)
    across = hypot(wider.width, wider.height)
    cell = max(min(deviation / _PER_DEVIATION, across / _FEWEST_ACROSS), across / _MOST_ACROSS)
    mesh, raw = wider.mesh(cell), lookup_in(wider)
    if cell > deviation:
        return lambda xy: _averaged_around(raw, xy, deviation, mesh.geometry)
    values = raw(mesh.centres(np.arange(mesh.size))).reshape(mesh.shape)
    known = np.isfinite(values)
    # Without it, the FFT's rounding would make a large constant vary.
    offset = values[known][0] if known.any() else 0
    layers = np.array([np.where(known, values - offset, 0), known])
    total, weight = mesh.blur(layers, Kernel.gaussian(deviation))

    def averages(xy: Array) -> Array:
        own, near = raw(xy), mesh.interpolate(weight, xy)
        mean = offset + mesh.interpolate(total, xy) / np.maximum(near, 1e-9)
        return np.where(np.isnan(own) | (near < 1e-6), own, mean)

    return averages


def _averaged_around(raw: Lookup, xy: Array, deviation: float, geometry: Geometry) -> Array:
    """The Gaussian mean over a spiral of places, for a width too small for any mesh."""
    ranks = np.arange(_SPIRAL_PAIRS) + 0.5
    # Rayleigh quantiles as radii, turned by the golden angle; each place has its opposite.
    radii = deviation * np.sqrt(-2 * np.log(ranks / _SPIRAL_PAIRS))
    angles = ranks * np.pi * (3 - np.sqrt(5))
    half = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    offsets, means = np.vstack([[0, 0], half, -half]), []
    for part in np.array_split(xy, len(xy) * len(offsets) // _PLACES_PER_BATCH + 1):
        places = geometry.moved(part[:, None], offsets)
        values = raw(places.reshape(-1, 2)).reshape(len(part), len(offsets))
        own, around = values[:, 0], np.ma.masked_invalid(values[:, 1:]).mean(axis=1).filled(np.nan)
        means.append(np.where(np.isnan(own) | np.isnan(around), own, around))
    return np.concatenate(means)
