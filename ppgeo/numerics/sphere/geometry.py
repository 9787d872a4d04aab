"""The geometry of the globe: an ellipsoid, mapped onto the sphere that keeps every area.

That is the authalic sphere (Snyder 1987, equations 3-11 to 3-13). With e the eccentricity, a the
equatorial radius and φ the latitude, its latitude β and its radius R are

    sin β = q(φ) / q(90°),  R² = a² (1 − e²) q(90°) / 2,
    q(φ) = sin φ / (1 − e² sin² φ) + artanh(e sin φ) / e

Its distances are within a third of the flattening of the ellipsoid's own: 0.11% on the Earth. A
place is x = R × longitude and y = R × φ, in radians, so a grid of squares is one of degrees.
"""

from dataclasses import dataclass
from functools import cache
from math import ceil, log, pi, sin, sqrt

import numpy as np
from scipy.spatial import cKDTree

from ppgeo.numerics import Array, Bounds
from ppgeo.numerics.geometry import Geometry
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.segments import cut_segments

# In radians. A piece of a parallel this long strays under 4 m from its great circle on the Earth.
_LONGEST_ARC = 3e-3
# Segments are cut to about their median length, but into no more pieces than these.
_MOST_ARCS = 1e6
# If this share of the places lies within this angle of their middle, a flat map can show them.
_CORE, _NEARLY_FLAT = 0.9, pi / 6
# In kernel supports. A Gaussian has fallen to 1e-14 there.
_WHOLE_GAUSSIAN = 4 / 3
# Enough to integrate a kernel against every harmonic that it needs.
_RADIAL_NODES = 200
# For the search of arcs. These choices affect speed and memory, never a distance.
_FIRST_ENDS, _PAIRS_AT_ONCE, _LEAF = 4, 100_000, 48


@dataclass(frozen=True)
class Sphere(Geometry):
    """The authalic sphere, with this `radius`, of an ellipsoid with this `eccentricity`."""

    radius: float
    eccentricity: float = 0.0

    @classmethod
    def of_ellipsoid(cls, equatorial: float, polar: float) -> "Sphere":
        """From the two radii, in the unit of length."""
        eccentricity = sqrt(max(1 - (polar / equatorial) ** 2, 0))
        return cls(polar * sqrt(_q(1.0, eccentricity) / 2), eccentricity)

    @property
    def half_turn(self) -> float:
        """The distance to the antipode, and the x of longitude 180°."""
        return pi * self.radius

    def height(self, y: Array | float) -> Array:
        """R sin β. The area between two parallels is their span of x times their span of this."""
        sines = _q(np.sin(y / self.radius), self.eccentricity) / _q(1.0, self.eccentricity)
        return np.clip(sines, -1, 1) * self.radius

    def colatitude(self, y: Array) -> Array:
        """90° − β, in radians."""
        return np.arccos(self.height(y) / self.radius)

    def y_at(self, colatitude: Array) -> Array:
        """The inverse of `colatitude`. Each round shrinks the error by e² or more."""
        y = (pi / 2 - colatitude) * self.radius
        for _ in range(ceil(log(1e-11) / log(self.eccentricity**2)) if self.eccentricity else 0):
            y = y + (self.colatitude(y) - colatitude) * self.radius
        return np.clip(y, -self.half_turn / 2, self.half_turn / 2)

    def y_at_height(self, height: Array) -> Array:
        """The inverse of `height`."""
        return self.y_at(np.arccos(np.clip(height / self.radius, -1, 1)))

    def wrapped(self, x: Array) -> Array:
        """The same meridians, from 180° west to 180° east."""
        beyond = abs(x) > self.half_turn
        if not beyond.any():
            return x
        return np.where(beyond, (x + self.half_turn) % (2 * self.half_turn) - self.half_turn, x)

    def far_meridian(self, xy: Array) -> float:
        """The x opposite to the mean of the places. What starts there turns along with them."""
        angles = xy[:, 0] / self.radius
        return float(np.arctan2(-np.sin(angles).sum(), -np.cos(angles).sum())) * self.radius

    def embed(self, xy: Array) -> Array:
        angle, height = xy[..., 0] / self.radius, self.height(xy[..., 1])
        across = np.sqrt((self.radius - height) * (self.radius + height))
        return np.stack([across * np.cos(angle), across * np.sin(angle), height], axis=-1)

    def places(self, vectors: Array) -> Array:
        """The inverse of `embed`, for vectors of any length."""
        x, y, z = np.moveaxis(vectors, -1, 0)
        return np.stack(
            [np.arctan2(y, x) * self.radius, self.y_at(np.arctan2(np.hypot(x, y), z))], axis=-1
        )

    def chord(self, distance: float) -> float:
        return 2 * self.radius * sin(min(distance, self.half_turn) / self.radius / 2)

    def arc(self, chords: Array) -> Array:
        """The inverse of `chord`."""
        return 2 * self.radius * np.arcsin(np.minimum(chords / (2 * self.radius), 1))

    def between(self, colatitude: Array, other: Array, angle: Array) -> Array:
        """The distance between places that lie `angle` apart in longitude, by the haversine."""
        squared = np.sin((colatitude - other) / 2) ** 2
        squared = squared + np.sin(colatitude) * np.sin(other) * np.sin(angle / 2) ** 2
        return self.arc(2 * self.radius * np.sqrt(squared))

    def offsets(self, embedded: Array, first: Array, second: Array) -> Array:
        steps, offsets = embedded[first] - embedded[second], np.zeros((len(first), 2))
        offsets[:, 0] = self.arc(np.sqrt(np.einsum("nk,nk->n", steps, steps)))
        return offsets

    def _axes(self, xy: Array) -> tuple[Array, Array, Array]:
        """The unit vectors up, east and north at each place."""
        up, angle = self.embed(xy) / self.radius, xy[..., 0] / self.radius
        east = np.stack([-np.sin(angle), np.cos(angle), np.zeros(angle.shape)], axis=-1)
        return up, east, np.cross(up, east)

    def moved(self, xy: Array, offsets: Array) -> Array:
        """Along the great circle that sets out in the step's direction."""
        (up, east, north), steps = self._axes(xy), offsets / self.radius
        angle = np.linalg.norm(steps, axis=-1, keepdims=True)
        along = steps[..., :1] * east + steps[..., 1:] * north
        return self.places(up * np.cos(angle) + along * np.sinc(angle / pi))

    def chart(self, xy: Array) -> Array:
        """Along the axes at the places' middle; where they allow it, azimuthal equidistant."""
        vectors = self.embed(xy)
        up, east, north = (vectors @ axis for axis in self._axes(self.places(vectors.mean(axis=0))))
        angles = np.arctan2(np.hypot(east, north), up)
        if np.quantile(angles, _CORE) > _NEARLY_FLAT:
            return np.column_stack([east, north, up])
        headings = np.arctan2(north, east)
        return np.column_stack([np.cos(headings), np.sin(headings)]) * angles[:, None] * self.radius

    def disc_area(self, radius: Array | float) -> Array:
        angle = np.minimum(radius / self.radius, pi)
        return pi * (2 * self.radius * np.sin(angle / 2)) ** 2

    def radial_nodes(self, kernel: Kernel) -> tuple[Array, Array]:
        """Distances out to a round kernel's end, and the area that each stands for in integrals."""
        end = kernel.reach[0] * (_WHOLE_GAUSSIAN if kernel.name == "gaussian" else 1)
        (nodes, weights), half = _gauss_legendre(), min(end, self.half_turn) / 2
        distances = (nodes + 1) * half
        return distances, weights * half * 2 * self.half_turn * np.sin(distances / self.radius)

    def mass(self, kernel: Kernel) -> float:
        distances, areas = self.radial_nodes(kernel)
        return float(kernel.density(distances, np.zeros(1)) @ areas)

    def distance_to_segments(self, xy: Array, segments: Array) -> Array:
        """Segments are straight in x and y, and are followed by short arcs of great circles."""
        lengths = np.hypot(*(segments[:, 2:] - segments[:, :2]).T)
        usual = max(2 * np.median(lengths), lengths.sum() / _MOST_ARCS, 1e-9 * self.radius)
        pieces = cut_segments(segments, min(usual, _LONGEST_ARC * self.radius))
        ends = self.embed(pieces.reshape(-1, 2, 2)) / self.radius
        return self.arc(_distance_to_arcs(self.embed(xy) / self.radius, ends) * self.radius)

    def equal_area_box(self, bounds: Bounds, margin: float) -> tuple[Array, Array]:
        """A band right around the globe, in x and `height`."""
        ends = self.colatitude(np.array(bounds[1::2])) + np.array([1, -1]) * margin / self.radius
        south, north = np.cos(np.clip(ends, 0, pi)) * self.radius
        return np.array([-self.half_turn, south]), np.array([2 * self.half_turn, north - south])

    def from_equal_area(self, xy: Array) -> Array:
        return np.column_stack([xy[:, 0], self.y_at_height(xy[:, 1])])


def _q(sine: Array | float, e: float) -> Array:
    return np.asarray(sine / (1 - (e * sine) ** 2) + (np.arctanh(e * sine) / e if e else sine))


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(_RADIAL_NODES)


def _distance_to_arcs(places: Array, ends: Array) -> Array:
    """The chord, (n,), from each of the `places`, (n, 3), to the nearest arc between `ends`.

    `ends` is (arcs, 2, 3). An arc may be of no length.

    A k-d tree gives the nearest ends of arcs, and those arcs are measured. An arc of length 2h that
    passes a place at the chord c has an end within √(c² + h²) of it. So the search widens until it
    has passed all such ends.
    """
    # For places far from all ends, a tree that is neither balanced nor compact is twice as quick.
    tree = cKDTree(ends.reshape(-1, 3), _LEAF, compact_nodes=False, balanced_tree=False)
    axes, slack = _axes(ends), ((ends[:, 1] - ends[:, 0]) ** 2).sum(axis=1).max() / 4
    chords, open_, count = np.empty(len(places)), np.arange(len(places)), _FIRST_ENDS
    while len(open_):
        count, unsettled = min(count, tree.n), []
        for some in np.array_split(open_, len(open_) * count // _PAIRS_AT_ONCE + 1):
            to_ends, found = tree.query(places[some], count)
            squared = _squared_across(places[some], axes[found // 2]).min(axis=1)
            squared = np.minimum(squared, to_ends[:, 0] ** 2)
            chords[some] = np.sqrt(squared)
            unsettled.append(some[to_ends[:, -1] ** 2 < squared + slack])
        open_ = np.concatenate(unsettled) if count < tree.n else open_[:0]
        count *= 4
    return chords


def _axes(ends: Array) -> Array:
    """For each arc, (arcs, 3, 3): vectors along it and to its middle, and its unit normal.

    With a and b its ends and m the middle of their chord, the first two are (b − a) |m|² and
    m |b − a|² / 2. So a place p has the foot of its perpendicular on the arc if
    |p · along| < p · middle.
    """
    run, middle = ends[:, 1] - ends[:, 0], (ends[:, 1] + ends[:, 0]) / 2
    lengths, middles = ((each**2).sum(axis=1, keepdims=True) for each in (run, middle))
    normal = np.cross(middle, run) / np.sqrt(np.maximum(lengths * middles, 1e-300))
    return np.stack([run * middles, middle * lengths / 2, normal], axis=1)


def _squared_across(places: Array, axes: Array) -> Array:
    """The squared chord from each place to its foot on each of k arcs, (n, k); else infinite.

    With s the sine of its angle to the arc's plane, that is 2 − 2 √(1 − s²).
    """
    along, middle, sine = np.einsum("nx,nkax->ank", places, axes)
    squared = 2 * sine**2 / (1 + np.sqrt(np.maximum(1 - sine**2, 0)))
    return np.where(abs(along) < middle, squared, np.inf)
