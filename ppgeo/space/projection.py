"""Choosing the working CRS, and moving coordinates and shapes between CRSs."""

from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion
from pyproj.exceptions import ProjError

from ppgeo.errors import InputError
from ppgeo.feedback import note, warn
from ppgeo.io.crs import metres_per_unit, parse_crs, same_crs
from ppgeo.numerics import Array

_AREA_TOLERANCE = 0.01
_DISTANCE_TOLERANCE = 0.10


def refuse_mixed(crs: CRS | None, what: str, other: CRS | None, other_what: str) -> None:
    if (crs is None) != (other is None):
        without, having = (what, other_what) if crs is None else (other_what, what)
        raise InputError(
            f"No CRS on {without}, but there is one on {having} ({(crs or other).name}). "  # type: ignore[union-attr]
            "Say what the coordinates are in: with crs= or set_crs, with --crs for the points, or "
            "after any file's name, as in 'FILE|crs=EPSG:28350'."
        )


@lru_cache(maxsize=32)
def _transformer(source: CRS, target: CRS) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise InputError(
            f"Cannot convert from {source.name} to {target.name}. A local CRS has no place on "
            "the Earth, so every layer must be in the same one."
        ) from error


def convert(xy: Array, source: CRS | None, target: CRS | None) -> Array:
    """Coordinates in another CRS; NaN where it has none."""
    if same_crs(source, target) or len(xy) == 0:
        return xy
    x, y = xy[:, 0], xy[:, 1]
    # pyproj mistakes an array of one for a scalar.
    x, y = (x.tolist(), y.tolist()) if len(xy) == 1 else (x, y)
    converted = np.column_stack(_transformer(source, target).transform(x, y))
    converted[~np.isfinite(converted).all(axis=1)] = np.nan
    return converted


def convert_shapes(shapes: Any, source: CRS | None, target: CRS | None, step: float) -> Any:
    """Shapes in another CRS, with a vertex at least every `step` so that edges can bend."""
    if same_crs(source, target):
        return shapes
    dense = shapely.segmentize(shapes, step) if step > 0 else shapes
    return shapely.transform(dense, lambda xy: convert(xy, source, target))


def directions(lonlat: Array) -> Array:
    """Unit vectors from the Earth's centre."""
    lon, lat = np.radians(lonlat.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def degrees_crs(crs: CRS) -> CRS:
    """Longitude and latitude in degrees, on the same datum where that is possible."""
    geodetic = crs.geodetic_crs
    usable = geodetic is not None and geodetic.is_geographic and not geodetic.is_derived
    if geodetic is not None and usable and geodetic.axis_info[0].unit_name.lower() == "degree":
        return geodetic.to_2d()
    return CRS.from_epsg(4326)


def spread_over(polygon: Any) -> Array:
    """Places all over a polygon, its extremes included."""
    west, south, east, north = polygon.bounds
    x, y = np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
    inside = shapely.intersects_xy(polygon, x, y)
    vertices = shapely.get_coordinates(polygon)
    extremes = vertices[[*vertices.argmin(axis=0), *vertices.argmax(axis=0)]]
    sample = vertices[:: max(1, len(vertices) // 300)]
    return np.vstack([np.column_stack([x[inside], y[inside]]), sample, extremes])


def working_crs(places: Array, crs: CRS | None, projection: Any) -> CRS | None:
    """The CRS to measure in, for a window in `crs` with `places` spread over it."""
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
        keep = crs.is_projected and _distortion(places, crs)[0] < _AREA_TOLERANCE
        chosen = crs.to_2d() if keep and len(crs.axis_info) > 2 else crs
        if not keep:
            chosen = _equal_area(places, crs)
            note(f"Measured in an equal-area projection centred on the window, not in {crs.name}.")
    if chosen.is_projected:
        area, distance = _distortion(convert(places, crs, chosen), chosen)
        if not np.isfinite(area):
            raise InputError(f"The window lies outside the range of {chosen.name}.")
        if area >= _AREA_TOLERANCE:
            warn(f"Areas in {chosen.name} are off by up to {area:.0%} in this window.")
        if distance > _DISTANCE_TOLERANCE:
            warn(f"Distances in {chosen.name} are off by up to {distance:.0%} in this window.")
    return chosen


def _distortion(places: Array, crs: CRS) -> tuple[float, float]:
    """The largest relative errors of area and of distance at `places`."""
    degrees = degrees_crs(crs)
    geod, step = degrees.get_geod(), 100 / metres_per_unit(crs)
    here = convert(places, crs, degrees)
    columns = []
    for offset in ([step, 0], [0, step]):
        there = convert(places + offset, crs, degrees)
        azimuth, _, metres = geod.inv(*here.T, *there.T)  # type: ignore[union-attr, call-overload]
        columns.append(
            np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]) * metres
        )
    jacobian = np.transpose(columns, (2, 0, 1)) / 100
    if not np.isfinite(jacobian).all():
        return np.inf, np.inf
    scales = 1 / np.maximum(np.linalg.svd(jacobian, compute_uv=False), 1e-9)
    return abs(scales.prod(axis=1) - 1).max(), abs(scales - 1).max()


def _equal_area(places: Array, crs: CRS) -> CRS:
    degrees = degrees_crs(crs)
    vectors = directions(convert(places, crs, degrees))
    if not np.isfinite(vectors).all():
        raise InputError(f"The window lies outside the range of {crs.name}. Check its CRS.")
    # Stepping towards the farthest place finds the centre of the smallest enclosing ball.
    centre = vectors.mean(axis=0)
    for step in range(2, 2000):
        centre += (vectors[np.argmin(vectors @ centre)] - centre) / step
    centre /= max(float(np.linalg.norm(centre)), 1e-300)
    if (vectors @ centre).min() < -0.02:
        raise InputError(
            "The window reaches beyond a hemisphere, where no flat map keeps distances. "
            "Analyse it region by region."
        )
    lat = round(float(np.degrees(np.arcsin(np.clip(centre[2], -1, 1)))), 2)
    lon = round(float(np.degrees(np.arctan2(centre[1], centre[0]))), 2)
    projected = ProjectedCRS(
        LambertAzimuthalEqualAreaConversion(lat, lon),
        name=f"Lambert azimuthal equal-area at lon {lon:g}, lat {lat:g}",
        geodetic_crs=degrees,
    )
    return CRS(projected.to_wkt())
