"""What `intersections` and `contacts` share: their input, their tolerance and their output.

Work is done in the layer's own CRS, where its edges are straight. Places are complex, x + iy.
"""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import cKDTree

from ppgeo._core.hints import Length
from ppgeo._core.run import remembered, warn
from ppgeo.covariates.features import check_vertices
from ppgeo.covariates.maps import RECIPE
from ppgeo.crs import properties
from ppgeo.crs.conversion import directions
from ppgeo.errors import InputError
from ppgeo.io.formats import RASTER_SUFFIXES
from ppgeo.io.origins import Origin, is_as_read, origin_of
from ppgeo.io.outlines import RASTER_FILES
from ppgeo.numerics import Array
from ppgeo.numerics.linkage import claim_in_turn
from ppgeo.space import shapes
from ppgeo.space.frame import Frame
from ppgeo.space.world import as_meant


class Snapping:
    """Finds what lies within a tolerance, which is `reach` in the CRS's units (of latitude)."""

    def __init__(self, parts: Array, crs: CRS | None, tolerance: Length | None, unit: str) -> None:
        self.is_lonlat, frame = properties.is_lonlat(crs), Frame.at(crs, unit)
        # In degrees, the frame's scale is per radian.
        scale = frame.scale * (properties.body_radius(crs) if crs and self.is_lonlat else 1)
        extent = extent_of(parts) * scale
        if tolerance is None:
            tolerance = min(frame.length("", "5 m"), extent / 1000) if crs else extent / 1e5
        length = frame.length("tolerance", tolerance)
        self.reach = length / scale
        self.text = f"{length / frame.length('', '1 m'):.6g} m" if crs else f"{length:.3g} units"
        doubt = f"tolerance is {self.text}, but should only be as wide as a slip of the pen"
        # Nearly every line would be in reach of another.
        if shapely.length(parts).sum() * scale * length > extent**2:
            raise InputError(f"{doubt}. Give a smaller one, with its unit, such as '1 m'.")
        if length > extent / 100:
            warn(f"{doubt}. A bare number is in {frame.unit}.")

    def flat(self, steps: Array, at: Array) -> Array:
        """Steps as they are on the ground. Meridians are kept a little apart at the poles."""
        if not self.is_lonlat:
            return steps
        return steps.real * np.hypot(np.cos(np.radians(at.imag)), 0.01) + 1j * steps.imag

    def spread(self, z: Array) -> Array:
        """Coordinates, (n, k), in which short distances are those of `flat`."""
        xy = as_xy(z)
        return np.c_[np.degrees(directions(xy)), z.real / 100] if self.is_lonlat else xy

    def thinned(self, z: Array) -> Array:
        """The places that are out of the reach of every earlier one that is kept."""
        places = self.spread(z := pd.unique(z))
        gaps = cKDTree(places, balanced_tree=False).query(places, [2], 0, 2, self.reach)[0]
        rows = np.flatnonzero(np.isfinite(gaps))
        reach = np.full(len(rows), self.reach * (1 - 1e-6))
        owners = claim_in_turn(places[rows], 0 * reach, reach, reach)
        return np.delete(z, rows[owners != np.arange(len(rows))])

    def index(self, lines: Array) -> Array:
        """Keep the segments of `lines` as `start`, `run` and `tree`, and give the line of each."""
        segments, line = shapes.line_segments(lines)
        z = segments.view(complex)
        z, line = (each[z[:, 0] != z[:, 1]] for each in (z, line))
        self.start, self.run = z[:, 0], z[:, 1] - z[:, 0]
        room = self.reach * (1 / self.flat(np.ones(z.shape), z).real.min(axis=1) + 1j)
        corners = np.sort(z.real) + 1j * np.sort(z.imag) + room[:, None] * [-1, 1]
        # A diagonal has the bounds of its box, and is quicker to make.
        self.tree = shapely.STRtree(shapely.linestrings(as_xy(corners)))
        return line

    def foot(self, z: Array, segment: Array) -> tuple[Array, Array]:
        """How far along its segment each place lies, as a share, and how far from it."""
        offset, run = self.flat(z - self.start[segment], z), self.flat(self.run[segment], z)
        share = (offset / run).real
        return share, abs(offset - share.clip(0, 1) * run)

    def attached(self, z: Array) -> tuple[Array, ...]:
        """Each place with each segment in its reach, and their `foot`."""
        place, segment = self.tree.query(shapely.points(as_xy(z)))
        share, gap = self.foot(z[place], segment)
        return tuple(each[gap <= self.reach] for each in (place, segment, share, gap))


def extent_of(parts: Array) -> float:
    return np.ptp(shapely.total_bounds(parts).reshape(2, 2), axis=0).max()


def as_xy(z: Array) -> Array:
    return np.stack([z.real, z.imag], axis=-1)


def checked_parts(geometry: Array, crs: CRS | None, name: str, kind: int) -> tuple[Array, Array]:
    """The single lines (`kind` 1) or polygons (2) that have a length, and the row of each."""
    parts, row = shapes.single_parts(geometry)
    check_vertices(parts, crs, name)
    what = "lines" if kind == 1 else "polygons"
    is_kind = shapely.get_dimensions(parts) == kind
    keep = is_kind & (shapely.length(parts) > 0)
    if not keep.any():
        fix = "For polygons, take their contacts" if kind == 1 else "Give polygons or a raster"
        raise InputError(f"The layer {name!r} must hold {what}, but has none. {fix}.")
    if unused := len(geometry) - len(np.unique(row[is_kind])):
        warn(f"{unused:,} rows of {name} hold no {what}, and were left out.", is_routine=True)
    return as_meant(parts[keep], name) if properties.is_lonlat(crs) else parts[keep], row[keep]


def derived(
    result: gpd.GeoDataFrame, source: gpd.GeoDataFrame | Origin, name: str, *notes: str
) -> gpd.GeoDataFrame:
    """`result` with its name and an origin for reports. The first of the `notes` is its recipe."""
    origin = source if isinstance(source, Origin) else origin_of(source)
    if origin is None or not (origin is source or is_as_read(source)):
        origin = Origin("", len(result), len(result), notes=origin.as_history() if origin else ())
    replace(origin, notes=(*origin.notes, *notes)).attach_to(result)
    # No map may replace a raster that they were made from, by whatever steps.
    rasters = [
        str(each.path) for each in remembered() if each.path.suffix.lower() in RASTER_SUFFIXES
    ]
    if rasters := [*rasters, *getattr(source, "attrs", {}).get(RASTER_FILES, ())]:
        result.attrs[RASTER_FILES] = sorted(set(rasters))
    result.attrs |= {"layer_name": name, RECIPE: notes[0]}
    return result
