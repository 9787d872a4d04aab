"""The seam between a flat map and the globe: all that estimators may ask about distances.

Places are `xy`, (n, 2), in either geometry. `Mesh` and `Window` have a counterpart on the globe
too, for areas and for smoothing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import pi

import numpy as np

from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.segments import distance_to_segments


class Geometry(ABC):
    """How distances and areas follow from places."""

    @abstractmethod
    def embed(self, xy: Array) -> Array:
        """Coordinates, (n, 2) or (n, 3), in which a nearer place has a shorter chord."""

    @abstractmethod
    def chord(self, distance: float) -> float:
        """The straight line between two embedded places that lie `distance` apart."""

    @abstractmethod
    def offsets(self, embedded: Array, first: Array, second: Array) -> Array:
        """Steps, (pairs, 2), as long as the distances between these rows of the `embedded` places.

        Only on a flat map do they have a direction too.
        """

    @abstractmethod
    def moved(self, xy: Array, offsets: Array) -> Array:
        """The places that steps east and north lead to. Both are (..., 2), and broadcast."""

    @abstractmethod
    def chart(self, xy: Array) -> Array:
        """Coordinates that show the spread of these places: (n, 2) if a flat map can, or (n, 3)."""

    @abstractmethod
    def disc_area(self, radius: Array | float) -> Array:
        """The area within `radius` of a place."""

    @abstractmethod
    def mass(self, kernel: Kernel) -> float:
        """The kernel's integral, which its density in the plane must be divided by."""

    @abstractmethod
    def distance_to_segments(self, xy: Array, segments: Array) -> Array:
        """The distance, (n,), to the nearest of the `segments`, rows (x0, y0, x1, y1)."""

    @abstractmethod
    def equal_area_box(self, bounds: Bounds, margin: float) -> tuple[Array, Array]:
        """The south-west corner and the sides of a box that holds all within `margin` of `bounds`.

        It lies on an equal-area map, which `from_equal_area` leads back from.
        """

    @abstractmethod
    def from_equal_area(self, xy: Array) -> Array: ...


@dataclass(frozen=True)
class _Plane(Geometry):
    """A flat map, on which x and y are lengths on the ground."""

    def embed(self, xy: Array) -> Array:
        return xy

    def chord(self, distance: float) -> float:
        return distance

    def offsets(self, embedded: Array, first: Array, second: Array) -> Array:
        # As complex numbers, both coordinates are fetched at once.
        places = embedded.view(complex)[:, 0]
        return (places[first] - places[second]).view(float).reshape(-1, 2)

    def moved(self, xy: Array, offsets: Array) -> Array:
        return xy + offsets

    def chart(self, xy: Array) -> Array:
        return xy

    def disc_area(self, radius: Array | float) -> Array:
        return np.asarray(pi * radius**2)

    def mass(self, kernel: Kernel) -> float:
        return 1.0

    def distance_to_segments(self, xy: Array, segments: Array) -> Array:
        return distance_to_segments(xy, segments)

    def equal_area_box(self, bounds: Bounds, margin: float) -> tuple[Array, Array]:
        low, high = np.reshape(bounds, (2, 2))
        return low - margin, high - low + 2 * margin

    def from_equal_area(self, xy: Array) -> Array:
        return xy


PLANE = _Plane()
