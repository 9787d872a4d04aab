"""A baseline's mean over each cell.

Population and survey effort can lie on a few pixels, which the centres of cells would hit or miss.
"""

from math import ceil, sqrt

import numpy as np

from ppgeo.covariates.base import Field
from ppgeo.feedback import separate_notes, warn
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.results.wording import readable
from ppgeo.space.window import Window

# Places along a pixel's side. A lone pixel's area is then right to about a fifth, without bias.
_PER_PIXEL = 4
# These bound the time to several seconds, and the memory.
_MOST_PLACES, _PLACES_PER_BATCH = 40_000_000, 1_000_000
# A cell's other layers are read where its baseline lies, if that varies by more than this factor.
_UNEVEN = 2


class CellMeans:
    """Reads a baseline on a lattice of places in each of about `count` cells of the `mesh`."""

    def __init__(self, name: str, field: Field, window: Window, mesh: Mesh, count: int) -> None:
        self._window, self._mesh, pixel = window, mesh, field.resolution(window) or np.inf
        wanted = ceil(_PER_PIXEL * mesh.cell / pixel - 1e-6)
        side = max(min(wanted, int(sqrt(_MOST_PLACES / count))), 1)
        if side * pixel < 0.99 * mesh.cell:
            warn(
                f"The pixels of {name} are too fine to be read in full, so a few large ones can be "
                f"missed. Average it to about {readable(mesh.cell / 2, 2)} {window.frame.unit}."
            )
        steps = ((np.arange(side) + 0.5) / side - 0.5) * mesh.cell
        self._offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        self._lookup = field.lookup(window) if side > 1 else None

    def __call__(self, cells: Array, shares: Array, places: Array) -> tuple[Array, Array]:
        """The mean in each cell, NaN if it was not measured; and the `places`, (n, 2), to read at.

        In an uneven cell the place is drawn by the baseline, so that the integral of the baseline
        times any function of the other layers has no bias.
        """
        means, places = np.full(len(cells), np.nan), places.copy()
        if self._lookup is None:
            return means, places
        parts = len(cells) * len(self._offsets) // _PLACES_PER_BATCH + 1
        for some in np.array_split(np.arange(len(cells)), parts):
            xy = self._mesh.centres(cells[some])[:, None] + self._offsets
            with separate_notes():
                values = self._lookup(xy.reshape(-1, 2)).reshape(xy.shape[:2])
            known, rim = np.isfinite(values), shares[some] < 1
            known[rim] &= self._window.contains(xy[rim].reshape(-1, 2)).reshape(-1, xy.shape[1])
            values, counts = np.where(known, values, 0), known.sum(axis=1)
            passed, least = values.cumsum(axis=1), values.min(axis=1, where=known, initial=np.inf)
            # A negative value must not hide in a mean.
            totals = np.where(least < 0, np.minimum(least, 0) * counts, passed[:, -1])
            means[some] = totals / np.where(counts > 0, counts, np.nan)
            uneven = np.flatnonzero(values.max(axis=1) > _UNEVEN * least)
            # Multiples of the golden ratio serve as even and repeatable lots.
            lots = (cells[some[uneven]] + 0.5) * (sqrt(5) - 1) / 2 % 1 * passed[uneven, -1]
            places[some[uneven]] = xy[uneven, (passed[uneven] > lots[:, None]).argmax(axis=1)]
        return means, places


def with_means(values: Array, means: Array) -> Array:
    """The baseline's `values` at the cells' places, or the `means` where both are known."""
    return np.where(np.isnan(values) | np.isnan(means), values, means)
