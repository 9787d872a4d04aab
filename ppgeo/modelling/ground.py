"""The ground of a prediction, read a block of cells at a time."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from ppgeo.covariates.base import Field, Reading
from ppgeo.covariates.smoothed import Lookup
from ppgeo.feedback import progress_bar
from ppgeo.modelling.predictor import Predictor
from ppgeo.models.pieces import Pieces, cut_cells, polygon_faces
from ppgeo.models.quadrature import refined
from ppgeo.models.subcells import Subcells
from ppgeo.numerics import Array
from ppgeo.space.grid import Grid
from ppgeo.space.gridded import Gridded

# With twenty layers a block takes about 300 MB.
_CELLS_PER_BLOCK = 500_000


class Ground:
    """The cells of a grid with their covariates' values, as a quadrature would have them."""

    def __init__(
        self, grid: Grid, fields: dict[str, Field], n_points: int, predictor: Predictor
    ) -> None:
        """The `fields` stand for the layers of the `predictor`, and then for any baseline."""
        self.grid, self.fields, self.window = grid, fields, grid.window
        self.mesh, self._share = refined(grid, n_points)
        self._lookups = [each.lookup(self.window) for each in fields.values()]
        self._faces = polygon_faces(self.window, list(fields.values()), self._lookups)
        passed = np.cumsum(np.count_nonzero(self._share, axis=1))
        self._subcells = subcells = Subcells(
            self.window, self.mesh, passed[-1], fields, self._lookups, predictor.scales
        )
        self._scores = [partial(predictor.score, fields, i) for i in subcells.layers]
        # A cell can give a row for each of its places.
        step = max(_CELLS_PER_BLOCK // subcells.side**2, 1)
        ends = np.searchsorted(passed, np.arange(step, passed[-1], step))
        # The mesh's first cell in each block, and the end of the last.
        self._starts = np.unique([0, *(ends + 1), len(passed)]) * self.mesh.shape[1]
        self._rim = self.window.places(self.mesh, np.where(self._share < 1, self._share, 0))

    def blocks(self, label: str, progress: bool | None) -> Iterator[tuple[Pieces, Array]]:
        """Each block's rows, and the area where each field took a neighbour's value."""
        with progress_bar(label, len(self._starts) - 1, progress) as advance:
            for start, stop in pairwise(self._starts):
                if len(cells := start + np.flatnonzero(self._share.ravel()[start:stop])):
                    yield self._read(cells)
                advance(1)

    def _read(self, cells: Array) -> tuple[Pieces, Array]:
        xy, shares, (rim, on_rim) = self.mesh.centres(cells), self._share.ravel()[cells], self._rim
        own = (rim >= cells[0]) & (rim <= cells[-1])
        xy[np.searchsorted(cells, rim[own])] = on_rim[own]
        fields, areas = list(self.fields.values()), shares * self.mesh.areas_of(cells)
        values, borrowed = np.empty((len(cells), len(fields)), order="F"), np.zeros(len(fields))
        for i, (each, lookup) in enumerate(zip(fields, self._lookups, strict=True)):
            reading = self._reading(each, lookup, xy)
            values[:, i], borrowed[i] = reading.values, areas[reading.borrowed].sum()
        whole = Pieces(cells, shares, values)
        pieces = cut_cells(self.mesh, whole, self._faces)
        return self._subcells.divide(whole, pieces, self._scores), borrowed

    def _reading(self, each: Field, lookup: Lookup, xy: Array) -> Reading:
        """`Field.read`, which would smooth the whole window again for each block."""
        if each.smooth is None:
            return each.read(self.window, xy)
        return Reading(lookup(xy), np.zeros(len(xy), bool), lookup)

    def grid_cells(self, cells: Array) -> Array:
        """The grid's cell that holds each of the mesh's."""
        factor = self.mesh.shape[0] // self.grid.mesh.shape[0]
        row, column = np.divmod(cells, self.mesh.shape[1])
        return row // factor * self.grid.mesh.shape[1] + column // factor

    def deliver(self, totals: Array, areas: Array) -> Gridded:
        """The means, from `totals` and `areas` in the grid's cells. It overwrites `totals`."""
        shape = self.grid.mesh.shape
        np.divide(totals, areas, out=totals, where=areas > 0)
        return self.grid.deliver(totals.reshape(shape), areas.reshape(shape) / self.grid.mesh.areas)
