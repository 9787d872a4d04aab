"""The plane that estimators work in: the working CRS, how it is chosen, and its origin and unit."""

from collections.abc import Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import numpy.typing as npt
import shapely
from affine import Affine
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from ppgeo._core.hints import CrsLike, Length
from ppgeo._core.run import note, warn
from ppgeo.crs.conversion import (
    convert,
    degrees_crs,
    directions,
    refuse_mixed,
    with_shift_of,
    wrapped,
)
from ppgeo.crs.properties import geod_of, is_on_a_body, metres_per_unit, parse_crs, same_crs
from ppgeo.errors import FlatMapError, InputError
from ppgeo.numerics import Array
from ppgeo.numerics.geometry import PLANE, Geometry
from ppgeo.numerics.mesh import Mesh
from ppgeo.space import shapes
from ppgeo.space.units import METRES, NO_UNIT, parse_length, unit_name

# A relative error of area is one of intensity too. Within its zone, UTM's is at most 0.2%.
_AREA_TOLERANCE = 0.01
# No flat map keeps all distances, so only a large relative error gets a warning.
_DISTANCE_TOLERANCE = 0.10
# Short enough for a map to be linear over it, and long enough for PROJ's precision.
_STEP_DEGREES = 1e-4
# The cosine of 91°: the centre of a hemisphere is found only roughly.
HEMISPHERE = -0.02


@dataclass(frozen=True)
class Frame:
    """The map from the working CRS to the plane: (xy − origin) × scale.

    Attributes
    ----------
    crs : pyproj.CRS or None
        The working CRS.
    unit : str
        The unit of lengths in the plane.
    scale : float
        The length of one unit of the CRS, in `unit`.
    origin : tuple of float
        The place in `crs` that becomes (0, 0). Near the window it keeps coordinates small, so
        that their products lose little precision.
    """

    crs: CRS | None
    unit: str
    scale: float
    origin: tuple[float, float]

    @classmethod
    def at(cls, crs: CRS | None, unit: str, origin: tuple[float, float] = (0.0, 0.0)) -> "Frame":
        """The frame of `crs` in `unit`. Without a CRS the unit is checked, and then not used."""
        if crs is None:
            if unit != NO_UNIT:
                unit_name(unit)
            return cls(None, NO_UNIT, 1.0, origin)
        unit = unit_name(unit)
        return cls(crs, unit, metres_per_unit(crs) / METRES[unit], origin)

    @property
    def geometry(self) -> Geometry:
        return PLANE

    def length(self, name: str, value: Length) -> float:
        """The option `name` as a length above 0 in this plane."""
        return parse_length(name, value, self.unit)

    def project(self, xy: Array, crs: CRS | None) -> Array:
        """Coordinates, (n, 2) in `crs`, in this plane; NaN where they cannot be converted."""
        if not same_crs(crs, self.crs):
            xy = wrapped(convert(xy, crs, self.crs), self.crs, self.origin[0])
        projected = np.empty(xy.shape)
        # Axis by axis, which is several times faster than along the short one.
        for axis, origin in enumerate(self.origin):
            np.subtract(xy[..., axis], origin, out=projected[..., axis], dtype=float)
        projected *= self.scale
        return projected

    def unproject(self, xy: Array, crs: CRS | None) -> Array:
        """The inverse of `project`: places in this plane, (n, 2), as coordinates in `crs`."""
        return convert(xy / self.scale + np.array(self.origin), self.crs, crs)

    @property
    def to_crs(self) -> Affine:
        """The transform from this plane to the working CRS."""
        return Affine(1 / self.scale, 0, self.origin[0], 0, 1 / self.scale, self.origin[1])

    def in_crs(self, geometry: shapes.SameShapes) -> shapes.SameShapes:
        """Shapes in this plane, in the working CRS."""
        return shapes.affine(geometry, self.to_crs)

    def project_segments(self, segments: Array, crs: CRS | None) -> Array:
        """Rows (x0, y0, x1, y1, ...) in `crs`, in this plane, less those that it cannot show."""
        ends = self.project(segments[:, :4].reshape(-1, 2), crs).reshape(-1, 4)
        return np.hstack([ends, segments[:, 4:]])[np.isfinite(ends).all(axis=1)]

    def project_lines(self, lines: Array, crs: CRS | None) -> Array:
        """Lines in `crs`, in this plane. Those that it cannot show are left out."""
        lines = shapely.transform(lines, lambda xy: self.project(xy, crs))
        xy, line = shapely.get_coordinates(lines, return_index=True)
        return np.delete(lines, line[~np.isfinite(xy).all(axis=1)])

    def transform(self, mesh: Mesh) -> Affine:
        """The transform from (column, row) on `mesh` to the working CRS."""
        ((west, north),) = self.unproject(np.array([[mesh.west, mesh.north]]), self.crs)
        return Affine(mesh.cell / self.scale, 0, west, 0, -mesh.cell / self.scale, north)

    def layer(
        self, columns: Mapping[str, npt.ArrayLike], geometry: npt.ArrayLike
    ) -> gpd.GeoDataFrame:
        """A GeoDataFrame in the working CRS, from shapes in this plane."""
        geometry = self.in_crs(np.asarray(geometry, dtype=object))
        return gpd.GeoDataFrame(columns, geometry=geometry, crs=self.crs)


def spread_over(polygon: shapely.Geometry) -> Array:
    """Places, (n, 2), all over a polygon, for judging a projection by.

    They are the nodes of a 21 × 21 lattice that fall in it, under 600 of its vertices, and the
    four that lie farthest out.
    """
    west, south, east, north = polygon.bounds
    x, y = np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
    inside = shapely.intersects_xy(polygon, x, y)
    vertices = shapely.get_coordinates(polygon)
    extremes = vertices[[*vertices.argmin(axis=0), *vertices.argmax(axis=0)]]
    sample = vertices[:: max(1, len(vertices) // 300)]
    return np.vstack([np.column_stack([x[inside], y[inside]]), sample, extremes])


def sample_with_extremes(xy: Array) -> Array:
    """Up to 500 of the places, (n, 2), and the four that lie farthest out."""
    return np.vstack([xy[:: len(xy) // 500 + 1], xy[[*xy.argmin(axis=0), *xy.argmax(axis=0)]]])


def is_area_true(places: Array, crs: CRS) -> bool:
    """Whether `crs` is projected, and keeps areas to 1% at the `places`, (n, 2) in it."""
    return crs.is_projected and _distortion(places, crs, crs)[0] < _AREA_TOLERANCE


def is_beyond_cap(places: Array, crs: CRS | None, rim: float = HEMISPHERE) -> bool:
    """Whether no cap holds those of the `places`, (n, 2) in `crs`, that are on the globe.

    `rim` is the cosine of the cap's radius.
    """
    if crs is None or not is_on_a_body(crs):
        return False
    vectors = directions(convert(places, crs, degrees_crs(crs)))
    vectors = vectors[np.isfinite(vectors).all(axis=1)]
    if len(vectors) == 0 or (vectors @ vectors.mean(axis=0)).min() > max(rim, 1e-3):
        return False
    return bool((vectors @ _centre_of_cap(vectors)).min() < rim)


def working_crs(places: Array, crs: CRS | None, projection: CrsLike | None) -> CRS | None:
    """The CRS of the flat map for a window in `crs` with `places`, (n, 2), spread over it.

    It is the user's `projection`; else `crs` if that is local, or projected with areas true to 1%;
    else an equal-area projection. Large errors of area or distance in it get a warning.
    """
    chosen = parse_crs(projection, "projection")
    if chosen is not None:
        refuse_mixed(crs, "the window", chosen, "projection=")
        if not (chosen.is_projected or chosen.is_engineering):
            raise InputError(f"projection is {chosen.name}, but must be a projected CRS.")
    if crs is None or (crs.is_engineering and chosen is None):
        return crs
    if crs.is_geocentric or (crs.is_vertical and not crs.is_compound):
        raise InputError(f"{crs.name} is not a CRS for maps. Convert the data to one that is.")
    if chosen is None:
        keep = is_area_true(places, crs)
        chosen = crs.to_2d() if keep and len(crs.axis_info) > 2 else crs
        if not keep:
            chosen = _equal_area(places, crs)
            note(f"Measured in an equal-area projection centred on the window, not in {crs.name}.")
    if chosen.is_projected:
        area, distance = _distortion(places, crs, chosen)
        if not np.isfinite(area):
            raise InputError(f"The window lies outside the range of {chosen.name}.")
        if area >= _AREA_TOLERANCE:
            warn(f"Areas in {chosen.name} are off by up to {area:.0%} in this window.")
        if distance > _DISTANCE_TOLERANCE:
            warn(f"Distances in {chosen.name} are off by up to {distance:.0%} in this window.")
    return chosen


def _distortion(places: Array, crs: CRS, projection: CRS) -> tuple[float, float]:
    """The largest relative errors of area and of distance in `projection`, at `places` in `crs`.

    The Jacobian holds the metres on the map per metre east and north on the ground. Its singular
    values a and b are the semi-axes of Tissot's indicatrix, so the errors are |a b − 1| and the
    larger of |a − 1| and |b − 1|. Both are infinite if the map cannot show some place.

    Steps go along parallels and meridians: a step on the map could leave the globe.
    """
    degrees = degrees_crs(projection)
    here = convert(places, crs, degrees)
    # At a pole a step along the parallel has no length.
    here = np.column_stack([here[:, 0], np.clip(here[:, 1], -89.9, 89.9)])
    on_map, columns = convert(here, degrees, projection), []
    for step in np.eye(2) * _STEP_DEGREES:
        ahead, behind = (convert(here + s, degrees, projection) - on_map for s in (step, -step))
        # At the map's edge one of the two jumps to the far side.
        jumps = ~(np.hypot(*ahead.T) < 2 * np.hypot(*behind.T)) & np.isfinite(behind[:, 0])
        metres = geod_of(degrees).inv(*here.T, *(here + step).T)[2]
        columns.append(np.where(jumps, -behind.T, ahead.T) * metres_per_unit(projection) / metres)
    jacobian = np.transpose(columns, (2, 0, 1))
    if not np.isfinite(jacobian).all():
        return np.inf, np.inf
    scales = np.linalg.svd(jacobian, compute_uv=False)
    return abs(scales.prod(axis=1) - 1).max(), abs(scales - 1).max()


def _equal_area(places: Array, crs: CRS) -> CRS:
    """Lambert's azimuthal equal-area projection on the datum of `crs`, centred on `places`.

    Its distortion grows with the distance from the centre, so the best centre is that of the
    smallest cap that holds all places. It is rounded to 0.01°, so that the name of the CRS states
    it exactly.
    """
    degrees = degrees_crs(crs)
    vectors = directions(convert(places, crs, degrees))
    if is_beyond_cap(places, crs):
        raise FlatMapError("The window reaches beyond a hemisphere, where no flat map serves.")
    if not np.isfinite(vectors).all():
        raise InputError(f"The window lies outside the range of {crs.name}. Check its CRS.")
    centre = _centre_of_cap(vectors)
    lat = round(float(np.degrees(np.arcsin(np.clip(centre[2], -1, 1)))), 2)
    lon = round(float(np.degrees(np.arctan2(centre[1], centre[0]))), 2)
    projected = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(lat, lon),
        name=f"Lambert azimuthal equal-area at lon {lon:g}, lat {lat:g}",
        geodetic_crs=degrees.source_crs if degrees.is_bound else degrees,
    )
    return with_shift_of(crs, CRS(projected.to_wkt()))


def _centre_of_cap(vectors: Array) -> Array:
    """The unit vector to the centre of the smallest cap that holds the `vectors`, (n, 3).

    It is approached by the iteration of Bădoiu and Clarkson: step k moves 1 / k of the way to the
    farthest place.
    """
    centre = vectors.mean(axis=0)
    for step in range(2, 2000):
        centre += (vectors[np.argmin(vectors @ centre)] - centre) / step
    length = float(np.linalg.norm(centre))
    return centre / length if length else vectors[0]
