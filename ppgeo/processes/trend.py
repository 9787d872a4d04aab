"""What every simulation is built from: a box with an intensity, Poisson points, and thinning."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ppgeo import limits
from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.geometry import PLANE, Geometry
from ppgeo.numerics.mesh import Mesh


@dataclass(frozen=True)
class Trend:
    """An intensity over a box: its peak and, unless it is constant, a way to look it up.

    `at` takes places (n, 2) and gives (n,) events per unit area, none above `peak`.
    """

    bounds: Bounds
    peak: float
    at: Callable[[Array], Array] | None = None
    geometry: Geometry = PLANE

    def thin(self, xy: Array, rng: np.random.Generator) -> Array:
        """From points (n, 2) with the peak intensity to points in the box with this one.

        Each is kept independently with the chance at(x) / peak, which leaves the pair correlation
        as it is. Where `at` is NaN, none is kept.
        """
        xy = xy[((xy >= self.bounds[:2]) & (xy <= self.bounds[2:])).all(axis=1)]
        return xy if self.at is None else xy[rng.random(len(xy)) * self.peak < self.at(xy)]

    def padded(self, margin: float) -> tuple[Array, Array]:
        """`Geometry.equal_area_box`: on a flat map, the box grown by `margin` all round."""
        return self.geometry.equal_area_box(self.bounds, margin)


@dataclass(frozen=True, eq=False)
class CellLookup:
    """`Trend.at` for an intensity that has `values`, (mesh.size,), over whole cells."""

    mesh: Mesh
    values: Array

    def __call__(self, xy: Array) -> Array:
        return self.values[self.mesh.index(xy)]


def refuse_too_many(mean: float) -> None:
    """Raise InputError if this expected number of points is beyond the limit on memory."""
    fix = "Check that the intensity is per squared unit (km² by default), or use a smaller window."
    limits.refuse_above(limits.SIMULATED_POINTS, mean, "points to simulate", fix)


def poisson_count(mean: float, rng: np.random.Generator) -> int:
    """A Poisson number with this mean, which is refused if that many points would be too many."""
    refuse_too_many(mean)
    return int(rng.poisson(mean))


def poisson_box(low: Array, sides: Array, intensity: float, rng: np.random.Generator) -> Array:
    """A Poisson process (n, 2) in the box with the south-west corner `low` and these sides."""
    return low + rng.random((poisson_count(intensity * sides.prod(), rng), 2)) * sides
