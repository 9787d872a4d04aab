"""Two ways to cut the globe into cells: by degrees, and into blocks of about equal area."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, pi

import numpy as np

from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel, Smoother
from ppgeo.numerics.mesh import Lattice, Mesh, label_patches
from ppgeo.numerics.sphere.geometry import Sphere
from ppgeo.numerics.sphere.smoothing import (
    PAIR_BLUR,
    Harmonics,
    RingProducts,
    Rows,
    sphere_smoother,
)

# A parallel that passes a row's border by less than this share of a row does so by rounding.
_SLACK = 1e-7
# In cells, with harmonics up to twice the number of rows from pole to pole.
RING_BLUR = PAIR_BLUR / (2 * pi)


@dataclass(frozen=True)
class GlobeMesh(Mesh):
    """Whole rows of a grid of longitude and latitude, from 180° west right around the globe.

    `cell` is the side of a cell at the equator. Toward the poles cells are narrower.
    """

    rows: Rows

    @classmethod
    def between(cls, sphere: Sphere, south: float, north: float, cell: float) -> "GlobeMesh":
        """The rows between two values of y. The side is the nearest that divides 180°."""
        total = max(round(sphere.half_turn / cell), 1)
        top, bottom = (total / 2 - y * total / sphere.half_turn for y in (north, south))
        first = min(max(floor(top + _SLACK), 0), total - 1)
        count = max(min(ceil(bottom - _SLACK), total) - first, 1)
        return cls._of(Rows(sphere, total, first, count))

    @classmethod
    def _of(cls, rows: Rows) -> "GlobeMesh":
        north, shape = (rows.total / 2 - rows.first) * rows.cell, (rows.count, 2 * rows.total)
        return cls(-rows.sphere.half_turn, north, rows.cell, shape, rows)

    @property
    def geometry(self) -> Sphere:
        return self.rows.sphere

    @cached_property
    def area_scale(self) -> Array:
        return self.rows.area_scale(self.rows.own)[:, None]

    def areas_of(self, index: Array) -> Array:
        return self.area_scale[index // self.shape[1], 0] * self.cell**2

    def refined(self, factor: int) -> "GlobeMesh":
        rows = self.rows
        sizes = (each * factor for each in (rows.total, rows.first, rows.count))
        return self._of(Rows(rows.sphere, *sizes))

    def with_cell(self, cell: float, margin: float = 0.0) -> "GlobeMesh":
        _, south, _, north = self.bounds
        return self.between(self.geometry, south - margin, north + margin, cell)

    def blocks(self, side: float, events: Array, margin: float = 0.0) -> "EqualAreaLattice":
        return EqualAreaLattice.of(self.geometry, side, events)

    def corners(self, xy: Array) -> tuple[Array, Array]:
        """Across 180° and across a pole, the four centres lie on both sides."""
        (column, row), rows = self.pixels(xy), self.rows
        low, high = 0.5 * (rows.first > 0), 0.5 * (rows.first + rows.count < rows.total)
        position, counts = np.clip(row, low, rows.count - high), np.full(rows.count, self.shape[1])
        return _corners(position, column / self.shape[1], counts)

    def smoother(self, kernel: Kernel, power: int = 1) -> Smoother:
        return sphere_smoother(self.rows, kernel, power)

    def ring_products(self, edges: Array) -> RingProducts:
        """For the rings of distance between the `edges`. Pairs are blurred by `RING_BLUR`."""
        return RingProducts(self.rows.harmonics(2 * self.rows.total), edges / self.geometry.radius)

    def label(self, mask: Array) -> tuple[Array, int]:
        rows = self.rows
        return label_patches(mask, True, (rows.first == 0, rows.first + rows.count == rows.total))


@dataclass(frozen=True)
class EqualAreaLattice(Lattice):
    """`bands` of equal width from pole to pole, each cut into blocks that are about square.

    The first block of each band begins at the meridian whose x is `start`.
    """

    sphere: Sphere
    bands: int
    start: float

    @classmethod
    def of(cls, sphere: Sphere, side: float, events: Array) -> "EqualAreaLattice":
        """It starts opposite the `events`, so that no result depends on where longitude 0 is."""
        return cls(sphere, max(round(sphere.half_turn / side), 1), sphere.far_meridian(events))

    @property
    def cell(self) -> float:  # type: ignore[override]
        return self.sphere.half_turn / self.bands

    @cached_property
    def _colatitudes(self) -> Array:
        return (np.arange(self.bands) + 0.5) * pi / self.bands

    @cached_property
    def _counts(self) -> Array:
        return np.rint(2 * self.bands * np.sin(self._colatitudes)).astype(np.int64)

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self._counts) - self._counts

    @property
    def size(self) -> int:
        return int(self._counts.sum())

    @property
    def solid_angles(self) -> Array:
        """Of each block, (size,), in steradians."""
        bands = 4 * pi * np.sin(self._colatitudes) * np.sin(pi / self.bands / 2)
        return np.repeat(bands / self._counts, self._counts)

    def harmonics(self) -> Harmonics:
        """Up to the degree that the blocks can show."""
        return Harmonics(self._colatitudes, self._counts, self.bands - 1)

    def _position(self, x: Array, colatitude: Array) -> tuple[Array, Array]:
        """Bands from the north pole, and turns from the start."""
        return colatitude * (self.bands / pi), (x - self.start) / (2 * self.sphere.half_turn)

    def _index(self, position: Array, turns: Array) -> Array:
        band = np.minimum(position.astype(np.intp), self.bands - 1)
        counts = self._counts[band]
        along = ((turns - np.floor(turns)) * counts).astype(np.int64)
        return self._starts[band] + np.minimum(along, counts - 1)

    def index(self, xy: Array) -> Array:
        return self._index(*self._position(xy[:, 0], self.sphere.colatitude(xy[:, 1])))

    def index_toward(self, directions: Array) -> Array:
        """The block that each unit vector points to. They are (3, n)."""
        x, y, z = directions
        place = np.arctan2(y, x) * self.sphere.radius, np.arccos(np.clip(z, -1, 1))
        return self._index(*self._position(*place))

    def centres(self, index: Array) -> Array:
        (band, turns), sphere = self._middles(index), self.sphere
        x = sphere.wrapped(self.start + turns * 2 * sphere.half_turn)
        return np.column_stack([x, sphere.y_at(self._colatitudes)[band]])

    def around(self, index: Array) -> Array:
        """These blocks, and those that lie around their corners. Some come more than once."""
        band, turns = self._middles(index)
        step = 0.5 / self._counts[band]
        sides = ((edge, turns + side) for edge in (band, band + 1) for side in (-step, 0, step))
        return np.hstack([_corners(*each, self._counts)[0].ravel() for each in sides])

    def _middles(self, index: Array) -> tuple[Array, Array]:
        """The band of each block, and the turns from the start to its centre."""
        band = np.searchsorted(self._starts, index, side="right") - 1
        return band, (index - self._starts[band] + 0.5) / self._counts[band]

    def corners(self, xy: Array) -> tuple[Array, Array]:
        return _corners(*self._position(xy[:, 0], self.sphere.colatitude(xy[:, 1])), self._counts)


def _corners(position: Array, turns: Array, counts: Array) -> tuple[Array, Array]:
    """`Lattice.corners` on rings with these `counts` of cells.

    `position` is in rings from the north, and `turns` from their start. Beyond a pole lies the
    same ring again, half a turn on.
    """
    upper = np.floor(position - 0.5).astype(np.intp)
    down, starts, index, weights = position - 0.5 - upper, np.cumsum(counts) - counts, [], []
    for wanted, weight in ((upper, 1 - down), (upper + 1, down)):
        ring = np.clip(wanted, 0, len(counts) - 1)
        count, start = counts[ring], starts[ring]
        along = (turns + 0.5 * (ring != wanted)) * count - 0.5
        left = np.floor(along).astype(np.int64)
        index += [start + left % count, start + (left + 1) % count]
        weights += [weight * (1 - (along - left)), weight * (along - left)]
    return np.array(index), np.array(weights)
