"""The spatial term: a smooth trend that no layer explains."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ppgeo.models.additive.design import Columns
from ppgeo.models.additive.terms import Term
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Lattice
from ppgeo.numerics.sphere import Sphere
from ppgeo.numerics.sphere_meshes import EqualAreaLattice

# The term is read at this share of the distance between its bumps.
_BUMP_STEP = 1 / 32


@dataclass(frozen=True, eq=False)
class Spatial(Term):
    """Gaussian bumps at the `centres`, (bumps, 2), with their `spacing` as standard deviation."""

    kind = "spatial"
    centres: Array
    spacing: float
    shrunk: bool = True

    @property
    def layers(self) -> tuple[int, ...]:
        return ()

    @property
    def width(self) -> int:
        return len(self.centres)

    def columns(self, values: Array) -> Columns:
        squares, index = self._squares(values)
        # On an endless lattice the squares of the bumps would add up to π.
        return Columns(np.exp(-squares / 2) / np.sqrt(np.pi), index)

    def is_beyond(self, values: Array) -> Array:
        """Which places lie further than the spacing from every bump."""
        squares, index = self._squares(values)
        return (squares.min(axis=1) > 1)[index]

    def _squares(self, values: Array) -> tuple[Array, Array]:
        """The squared distances in spacings, (steps, bumps), and the step of each place."""
        step, centres = _BUMP_STEP * self.spacing, self.centres / self.spacing
        # All places far from the bumps are alike, so they share a few steps.
        low, high = (centres.min(axis=0) - 8) / _BUMP_STEP, (centres.max(axis=0) + 8) / _BUMP_STEP
        x, y = (np.floor(np.clip(values[i - 2] / step, low[i], high[i])) for i in (0, 1))
        steps, index = np.unique(x + 1j * y, return_inverse=True)
        places = (np.column_stack([steps.real, steps.imag]) + 0.5) * _BUMP_STEP
        return cdist(places, centres, "sqeuclidean"), index.astype(np.int32)


@dataclass(frozen=True, eq=False)
class GlobeSpatial(Spatial):
    """The same on a `Sphere`, by chords. Its steps begin at the meridian whose x is `start`."""

    kind = "spatial on the globe"
    radius: float = 1.0
    eccentricity: float = 0.0
    start: float = 0.0

    def _squares(self, values: Array) -> tuple[Array, Array]:
        sphere = Sphere(self.radius, self.eccentricity)
        bands = round(sphere.half_turn / (_BUMP_STEP * self.spacing))
        lattice = EqualAreaLattice(sphere, bands, self.start)
        steps, index = np.unique(lattice.index(values[-2:].T), return_inverse=True)
        places, centres = sphere.embed(lattice.centres(steps)), sphere.embed(self.centres)
        return cdist(places, centres, "sqeuclidean") / self.spacing**2, index.astype(np.int32)


def spatial_term(xy: Array, spacing: float, blocks: Lattice | None) -> Spatial:
    """A bump in each square of side `spacing`, or block of the globe, that holds any of `xy`."""
    if isinstance(blocks, EqualAreaLattice):
        centres, sphere = blocks.centres(np.unique(blocks.index(xy))), blocks.sphere
        return GlobeSpatial(
            centres, blocks.cell, True, sphere.radius, sphere.eccentricity, blocks.start
        )
    squares = np.unique(np.floor(xy / spacing) @ [1, 1j])
    return Spatial((np.column_stack([squares.real, squares.imag]) + 0.5) * spacing, spacing)
