"""Moving coordinates and shapes between CRSs. Longitude is always x."""

from functools import lru_cache
from typing import TypeVar, cast

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import BoundCRS, Datum, Ellipsoid, GeographicCRS
from pyproj.exceptions import ProjError

from ppgeo._core.run import note, warn
from ppgeo._core.wording import ways_to_give
from ppgeo.crs.properties import (
    as_registered,
    body_radius,
    full_turn,
    geod_of,
    is_lonlat,
    is_on_a_body,
    metres_per_unit,
    same_crs,
)
from ppgeo.errors import InputError

_Shapes = TypeVar("_Shapes", bound=shapely.Geometry | np.ndarray)


def refuse_mixed(crs: CRS | None, what: str, other: CRS | None, other_what: str) -> None:
    """Refuse two layers of which only one has a CRS. `what` and `other_what` name them."""
    if (crs is None) != (other is None):
        without, having = (what, other_what) if crs is None else (other_what, what)
        raise InputError(
            f"No CRS on {without}, but there is one on {having} ({(crs or other).name}). "  # type: ignore[union-attr]
            "Say what the coordinates are in: with crs= or set_crs, with --crs for the points, or "
            "after any file's name, as in 'FILE|crs=EPSG:28350'. Columns of x and y imply no CRS, "
            "so pass a DataFrame as ppgeo.read_points(table, crs='EPSG:28350')."
        )


def _longitude_first(crs: CRS) -> CRS:
    """PROJ's `always_xy` leaves out west-positive and planetocentric longitudes."""
    directions = [axis.direction for axis in crs.axis_info[:2]]
    if not is_lonlat(crs) or directions[0] != "north":
        return crs
    content = crs.to_json_dict()
    if (crs.is_geographic and directions[1] == "east") or "coordinate_system" not in content:
        return crs
    axes = content["coordinate_system"]["axis"]
    axes[:2] = axes[1::-1]
    content.pop("id", None)
    return CRS.from_json_dict(content)


@lru_cache(maxsize=32)
def _transformer(source: CRS, target: CRS) -> tuple[Transformer, bool]:
    """The transformer, and whether it goes from one datum to another."""
    source, target = as_registered(source), as_registered(target)
    try:
        transformer = Transformer.from_crs(
            _longitude_first(source), _longitude_first(target), always_xy=True
        )
    except ProjError as error:
        if source.is_engineering or target.is_engineering:
            reason = "A local CRS has no place on the Earth, so every layer must be in the same one"
        elif "celestial body" in str(error):
            reason = "They belong to different planets or moons"
        else:
            reason = f"PROJ says: {error}"
        raise InputError(
            f"Cannot convert from {source.name} to {target.name}. {reason}."
        ) from error
    return transformer, _datum(source) != _datum(target)


def _datum(crs: CRS) -> Datum | None:
    return None if crs.geodetic_crs is None else crs.geodetic_crs.datum


def convert(xy: np.ndarray, source: CRS | None, target: CRS | None) -> np.ndarray:
    """Coordinates of shape (n, 2) in another CRS; NaN where it has none.

    If there is nothing to convert, as when either CRS is None, `xy` itself comes back and not a
    copy.
    """
    if source is None or target is None or same_crs(source, target) or len(xy) == 0:
        return xy
    x, y = xy[:, 0], xy[:, 1]
    # pyproj mistakes an array of one for a scalar.
    x, y = (x.tolist(), y.tolist()) if len(xy) == 1 else (x, y)
    transformer, changes_datum = _transformer(source, target)
    converted = np.column_stack(transformer.transform(x, y))
    converted[~(finite := np.isfinite(converted).all(axis=1))] = np.nan
    if changes_datum and finite.any() and _is_ballpark(transformer, xy, np.flatnonzero(finite)):
        _report_ballpark(source, target)
    return converted


def _is_ballpark(transformer: Transformer, xy: np.ndarray, usable: np.ndarray) -> bool:
    """Whether PROJ shifts most places by nothing, for lack of a transformation that covers them."""
    # PROJ chooses an operation for each place. Three, from 1/6, 3/6 and 5/6 of the rows, vote.
    votes = []
    for x, y in xy[usable[len(usable) * np.array([1, 3, 5]) // 6]].tolist():
        transformer.transform(x, y)
        try:
            description = transformer.get_last_used_operation().description
        except ProjError:  # there is only one to choose from
            description = transformer.description
        votes.append("ballpark geo" in description.lower())
    return sum(votes) >= 2


def _report_ballpark(source: CRS, target: CRS) -> None:
    """Say that no datum shift was made: as a warning if that can misplace a layer."""
    first, second = sorted(cast(Datum, _datum(crs)).name for crs in (source, target))
    text = (
        f"PROJ knows no shift here between the datums '{first}' and '{second}', so none was made "
        "(a ballpark conversion)."
    )
    figures = (cast(Ellipsoid, crs.ellipsoid) for crs in (source, target))
    is_sphere = any(each.semi_major_metre == each.semi_minor_metre for each in figures)
    # Data on a sphere, or on the same ellipsoid, mostly carry the same longitudes and latitudes.
    if is_sphere or abs(body_radius(source) - body_radius(target)) < 1:
        note(text)
    else:
        warn(
            f"{text} Layers can lie hundreds of metres apart. Give the CRS by its EPSG code, with "
            f"{ways_to_give('crs')}, or install PROJ's grids."
        )


def convert_shapes(shapes: _Shapes, source: CRS | None, target: CRS | None, step: float) -> _Shapes:
    """Shapes in another CRS, with a vertex at least every `step` so that edges can bend."""
    if same_crs(source, target):
        return shapes
    dense = shapely.segmentize(shapes, step) if step > 0 else shapes
    return shapely.transform(dense, lambda xy: convert(xy, source, target))


def directions(lonlat: np.ndarray) -> np.ndarray:
    """Unit vectors from the body's centre, (n, 3), for longitudes and latitudes in degrees."""
    lon, lat = np.radians(lonlat.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def on_ground(xy: np.ndarray, steps: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Short `steps` across the places `xy`, both (n, 2) in `crs`, in metres east and true north.

    On a map that has no place on a globe, north is along y. Without a CRS the unit stays.
    """
    if crs is None or not is_on_a_body(crs):
        return steps * (1 if crs is None else metres_per_unit(crs))
    degrees = degrees_crs(crs)
    start, end = (convert(xy + side * steps, crs, degrees).T.tolist() for side in (-0.5, 0.5))
    out, back, metres = np.array(geod_of(degrees).inv(*start, *end))
    # The headings at the two ends straddle that in the middle.
    heading = np.exp(1j * np.radians(out)) - np.exp(1j * np.radians(back))
    return np.column_stack([heading.imag, heading.real]) * (metres / abs(heading))[:, None]


@lru_cache(maxsize=32)
def degrees_crs(crs: CRS) -> CRS:
    """Longitude east and geodetic latitude in degrees, on the same datum."""
    geodetic = cast(CRS, as_registered(crs).geodetic_crs)
    axes = {(axis.direction, axis.unit_name.lower()) for axis in geodetic.axis_info[:2]}
    is_plain = geodetic.is_geographic and not geodetic.is_derived
    if is_plain and axes == {("north", "degree"), ("east", "degree")}:
        return with_shift_of(crs, geodetic.to_2d())
    return with_shift_of(crs, CRS(GeographicCRS(geodetic.name, geodetic.datum).to_wkt()))


def with_shift_of(bound: CRS, crs: CRS) -> CRS:
    """`crs` with the datum shift that `bound` spells out (TOWGS84 or a grid), if it has one."""
    bound = bound.sub_crs_list[0] if bound.is_compound else bound
    if not bound.is_bound:
        return crs
    return CRS(BoundCRS(crs, bound.target_crs, bound.coordinate_operation).to_wkt())


@lru_cache(maxsize=32)
def x_period(crs: CRS | None) -> float:
    """After how much x the map repeats: for longitudes and cylindrical projections. Else 0."""
    if crs is None or not crs.is_projected:
        return full_turn(crs)
    # On a cylinder these 36 meridians are evenly spaced, and have one x at both latitudes.
    lon, lat = np.meshgrid(np.arange(-175.0, 180, 10), [0, 50])
    try:
        x = convert(np.column_stack([lon.ravel(), lat.ravel()]), degrees_crs(crs), crs)[:, 0]
    except InputError:
        return 0
    equator, north = x.reshape(2, -1)
    steps = np.diff(np.sort(equator))
    is_cylinder = np.allclose(equator, north, atol=1e-3) and np.allclose(steps, steps[0])
    return 36 * float(steps.mean()) if is_cylinder else 0


def wrapped(xy: np.ndarray, crs: CRS | None, centre: float) -> np.ndarray:
    """The same places, each at the repeat of the map whose x is nearest to `centre`."""
    if not (period := x_period(crs)):
        return xy
    turns = np.floor((xy[:, 0] - centre) / period + 0.5)
    return np.column_stack([xy[:, 0] - period * turns, xy[:, 1]])
