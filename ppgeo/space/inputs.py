"""From what a user passes as the window to a checked `Window`, on a flat map or on the globe."""

from collections.abc import Iterable, Sequence
from math import sqrt
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, Length, RasterLike, SurfaceLike, WindowLike
from ppgeo._core.run import WINDOW, Facts, note, record_input, remember, sources_of, trail_of, warn
from ppgeo.crs.conversion import convert, convert_shapes, degrees_crs, refuse_mixed
from ppgeo.crs.properties import check_coordinates, is_lonlat, same_crs
from ppgeo.errors import FlatMapError, InputError
from ppgeo.io.outlines import RASTER_FILES, enclosed, footprint
from ppgeo.io.rasters.bands import held_raster
from ppgeo.io.rasters.opening import is_open_dataset, open_raster
from ppgeo.io.read import as_layer, geometry_of, read_window
from ppgeo.numerics import Array
from ppgeo.space import shapes, world
from ppgeo.space.frame import (
    HEMISPHERE,
    Frame,
    is_area_true,
    is_beyond_cap,
    sample_with_extremes,
    spread_over,
    working_crs,
)
from ppgeo.space.globe import ON_THE_GLOBE, GlobeFrame, GlobeWindow
from ppgeo.space.grid import has_room
from ppgeo.space.input_facts import FROM_PYTHON, SOURCE, layer_facts, window_facts
from ppgeo.space.window import Window
from ppgeo.space.world import as_meant, gathered, longitudes_together

# The words that ask for a window drawn around the points.
FROM_POINTS = ("hull", "bbox")
# On a body that is flatter than this, distances on its sphere can be off by over 0.5%.
_MOST_FLATTENING = 0.015
# The key in `attrs` of a layer that was made from four numbers.
_BOUNDS = "ppgeo_bounds"


class Needs(NamedTuple):
    """What an analysis asks of its window, so that the globe or a map is chosen before it starts.

    `flat_for` names the method or option that cannot work on the globe, if there is one. It is the
    subject of "needs a flat map". `cell_size` and `like` are the user's.
    """

    flat_for: str | None = None
    cell_size: Length | None = None
    like: RasterLike | None = None

    def allow(self, globe: GlobeWindow, places: Array, crs: CRS) -> bool:
        """Whether to work on the `globe`, for a window with `places`, (n, 2) in `crs`, all over it.

        Rows of cells go right around the globe, so a flat map may have room where it has none.
        """
        if self.flat_for is None and has_room(globe, self.cell_size, self.like):
            return True
        if is_area_true(places, crs) or not is_beyond_cap(places, crs):
            return False
        if self.flat_for is None:
            return True
        raise FlatMapError(
            f"The window reaches beyond a hemisphere, and {self.flat_for} needs a flat map. "
            "Analyse it region by region, or force a map with projection=, which distorts "
            f"distances. These work on the globe: {ON_THE_GLOBE}."
        )


NO_NEEDS = Needs()


def make_window(
    window: WindowLike | None,
    crs: CRS | None,
    unit: str,
    projection: CrsLike | None = None,
    needs: Needs = NO_NEEDS,
    rim: float = HEMISPHERE,
) -> Window:
    """The user's window as one valid polygon, in a plane that is centred on its bounds.

    Unless a `projection` is given, it lies on the globe instead if no cap holds it whose radius has
    the cosine `rim`, and the `needs` allow.

    `crs` applies to a shapely polygon or to bounds, which have none of their own. Before the
    polygon changes CRS, its edges are cut to 1/1000 of its extent, so that they can bend.
    """
    facts: Facts = {SOURCE: f"{FROM_PYTHON}, as a polygon", "CRS": crs}
    if isinstance(window, tuple | list | np.ndarray):
        geometry = _box(window, crs)
        facts[SOURCE] = _bounds_text(window)
    elif isinstance(window, shapely.Geometry):
        geometry = window
    elif window is None:
        raise InputError(
            "No window: give the polygons that were surveyed. 'hull' or 'bbox' draws one around "
            "the points, which leaves out empty ground and so overstates the intensity."
        )
    else:
        layer = _window_layer(window)
        geometry, crs, facts = geometry_of(layer), layer.crs, layer_facts(layer)
        facts[SOURCE] = layer.attrs.get(_BOUNDS, facts[SOURCE])
    area = _measured(_valid_polygons(geometry, crs), crs, unit, projection, needs, rim)
    record_input(WINDOW, facts | window_facts(area), trail_of(window))
    return area


def _measured(
    parts: Array, crs: CRS | None, unit: str, projection: CrsLike | None, needs: Needs, rim: float
) -> Window:
    """The union of valid polygons in `crs`, on the globe or in the working plane."""
    places = None
    if crs is not None and projection is None:
        places = spread_over(shapely.multipolygons(shapes.polygons_of(parts)[0]))
        if is_beyond_cap(places, crs, rim):
            globe = _on_globe(shapes.joined(parts), crs, unit)
            if needs.allow(globe, places, crs):
                if rim == HEMISPHERE:
                    note("The window spans a hemisphere or more, so it was analysed on the globe.")
                _warn_if_flattened(globe)
                return globe
    polygon = shapes.union(parts)
    # The union of several parts has other vertices than they have.
    if places is None or len(parts) > 1:
        places = spread_over(polygon)
    working = working_crs(places, crs, projection)
    if working is not None and not same_crs(crs, working):
        polygon = convert_shapes(polygon, crs, working, _extent(polygon) / 1000)
        _refuse_torn(polygon, working)
        polygon = shapes.union(shapes.mended(shapes.polygons_of(polygon)[0]))
    west, south, east, north = polygon.bounds
    frame = Frame.at(working, unit, ((west + east) / 2, (south + north) / 2))
    polygon = shapely.transform(polygon, lambda xy: frame.project(xy, working))
    # Rounding can leave a line with a trace of area.
    if not polygon.area > 1e-12 * _extent(polygon) ** 2:
        raise _no_area()
    # Chords stand in for edges that a projection has bent, here or before the data came to us.
    return Window(polygon, frame, crs, 0 if crs is None else 1e-6 * _extent(polygon))


def whole_globe(crs: CRS, unit: str) -> GlobeWindow:
    """All of the body that `crs` maps."""
    frame = GlobeFrame.of(degrees_crs(crs), unit)
    return GlobeWindow(frame.from_degrees(world.world_box()), frame, crs)


def _on_globe(polygon: shapely.Geometry, crs: CRS, unit: str) -> GlobeWindow:
    """The bounds of a world map may be given for it, though their corners lie off the globe."""
    if crs.is_projected:
        limits = shapely.envelope(world.world_outline(crs))
        if not limits.buffer(0.02 * _extent(limits)).covers(shapely.envelope(polygon)):
            raise InputError(f"The window lies outside the range of {crs.name}. Check its CRS.")
    frame = GlobeFrame.of(degrees_crs(crs), unit)
    parts = shapes.polygons_of(world.polygon_in_degrees(polygon, crs, frame.crs))[0]
    if len(parts) == 0:
        raise _no_area()
    polygon = shapes.joined(shapes.mended(frame.from_degrees(parts)))
    return GlobeWindow(polygon, frame, crs, 1e-6 * 360 * frame.scale)


def _warn_if_flattened(globe: GlobeWindow) -> None:
    if (flattening := 1 - sqrt(1 - globe.frame.sphere.eccentricity**2)) > _MOST_FLATTENING:
        warn(f"The body is so flattened that distances are off by up to {flattening / 3:.1%}.")


def _window_layer(window: WindowLike) -> gpd.GeoDataFrame:
    """The polygons of a layer or a file; of a raster, the outline of its cells with a value."""
    # A covariate holds a raster too, but only lends its grid to like=.
    if (raster := held_raster(window)) and isinstance(window, SurfaceLike):
        layer = footprint(raster)
    elif not isinstance(window, pd.DataFrame | gpd.GeoSeries) and (
        is_open_dataset(window) or hasattr(window, "dims")
    ):
        layer = footprint(open_raster(window, any_band=True))
    else:
        layer = as_layer(window, "window", read_window)
    for path in layer.attrs.get(RASTER_FILES, ()):
        remember(*sources_of(path))
    return layer


def _refuse_torn(polygon: shapely.Geometry, working: CRS) -> None:
    """Edges were cut short before they were projected, so a long one jumps across the map."""
    rings = shapely.get_rings(shapes.polygons_of(polygon)[0])
    x0, _, x1, _ = shapes.line_segments(rings)[0].T
    if abs(x1 - x0).max() > _extent(polygon) / 2:
        raise InputError(
            f"The window crosses the edge of the map in {working.name}. Leave out projection=, or "
            "give one that is centred on the window."
        )


def _extent(polygon: shapely.Geometry) -> float:
    west, south, east, north = polygon.bounds
    return max(east - west, north - south)


def _no_area() -> InputError:
    return InputError("The window has no area: it is empty, or made of points or lines.")


def _valid_polygons(geometry: shapely.Geometry | Array, crs: CRS | None) -> Array:
    """The mended polygons or, if there are none, what the lines enclose.

    In degrees, parts on both sides of longitude 180° are first brought together.
    """
    polygons = shapely.force_2d(shapes.polygons_of(geometry)[0])
    if len(polygons) == 0:
        polygons = shapes.polygons_of(enclosed(np.ravel(geometry), "its layer"))[0]
    elif (shapely.get_dimensions(shapes.single_parts(geometry)[0]) < 2).any():
        warn("The window's layer also holds points or lines, which were ignored.", is_routine=True)
    vertices = shapely.get_coordinates(polygons)
    if not (abs(vertices) < 1e15).all():
        raise InputError("The window has vertices that are not finite, or beyond any map.")
    if len(vertices):
        checks.moderate("The window's extent", np.ptp(vertices, axis=0).max())
    check_coordinates(vertices, crs, "the window")
    if is_lonlat(crs):
        polygons = gathered(as_meant(polygons, "the window"))
    valid = shapes.mended(polygons)
    if invalid := sum(new is not old for new, old in zip(valid, polygons, strict=True)):
        warn(f"{invalid:,} invalid polygons of the window were mended.", is_routine=True)
    if shapely.is_empty(valid).all():
        raise _no_area()
    return valid


def bounds_layer(bounds: Sequence[float | str], crs: CRS | None) -> gpd.GeoDataFrame:
    """West, south, east and north as a layer, so that they can have a CRS of their own."""
    layer = gpd.GeoDataFrame(geometry=[_box(bounds, crs)], crs=crs)
    layer.attrs[_BOUNDS] = _bounds_text(bounds)
    return layer


def zones_layer(
    zones: WindowLike, name: str, window_crs: CRS | None, crs: CRS | None
) -> gpd.GeoDataFrame:
    """Polygons to lay over a map in `crs`. Bounds or a shapely polygon are in `window_crs`."""
    if isinstance(zones, tuple | list | np.ndarray):
        zones = bounds_layer(list(zones), window_crs)
    elif isinstance(zones, shapely.Geometry):
        zones = gpd.GeoSeries([zones], crs=window_crs)
    layer = as_layer(zones, name)
    refuse_mixed(layer.crs, f"the {name}", crs, "the model")
    if (shapely.get_dimensions(shapes.single_parts(geometry_of(layer))[0]) < 2).any():
        raise InputError(f"The {name} must be polygons. Give points or lines a buffer first.")
    return layer


def _bounds_text(bounds: Iterable[float | str]) -> str:
    sides = zip(("west", "south", "east", "north"), bounds, strict=True)
    return f"Bounds: {', '.join(f'{side} {float(value):.12g}' for side, value in sides)}"


def _box(bounds: Iterable[float | str], crs: CRS | None) -> shapely.Polygon:
    """The checked rectangle. In degrees, an east that is less than west lies across 180°."""
    try:
        west, south, east, north = map(float, bounds)
    except (TypeError, ValueError) as error:
        raise InputError("Bounds must be four numbers: west, south, east, north.") from error
    if is_lonlat(crs) and east < west:
        east += 360
    if not (west < east and south < north and np.isfinite([west, south, east, north]).all()):
        raise InputError(
            f"The window has no area: its bounds are {west:g}, {south:g}, {east:g}, {north:g}. "
            "Give them as west, south, east, north."
        )
    if is_lonlat(crs) and max(abs(south), abs(north), abs(west) / 6) <= 90:
        # An edge of over 180° would be taken to go the shorter way round.
        return shapely.segmentize(shapely.box(west, south, east, north), 90)
    return shapely.box(west, south, east, north)


def window_around(
    xy: Array, crs: CRS | None, kind: str, unit: str, projection: CrsLike | None, needs: Needs
) -> Window:
    """The window of `kind` "hull" or "bbox" around `xy`, (n, 2) in `crs`, with a warning.

    The box follows the axes of `crs`, and the hull is convex in the working CRS. That of points
    beyond a hemisphere is the whole globe.
    """
    if crs is not None and (unknown := ~xy.any(axis=1)).any() and not unknown.all():
        # Unless the other points lie around it, (0, 0) is no location.
        rest = xy[~unknown]
        xy = xy if np.hypot(*rest.T).min() < np.hypot(*np.ptp(rest, axis=0)) / 4 else rest
    if is_lonlat(crs):
        xy = longitudes_together(xy[abs(xy[:, 1]) <= 90])
    places = sample_with_extremes(xy)
    if kind == "bbox":
        box = shapely.box(*xy.min(axis=0), *xy.max(axis=0))
        is_wide = is_lonlat(crs) and np.ptp(xy[:, 0]) > 180 and box.area > 0
        window = make_window(box.bounds if is_wide else box, crs, unit, projection, needs)
    elif (
        crs
        and projection is None
        and is_beyond_cap(places, crs)
        and needs.allow(whole_globe(crs, unit), places, crs)
    ):
        window = make_window(world.world_box(), degrees_crs(crs), unit)
        window.source_crs = crs
        warn("The points reach beyond a hemisphere, so their convex hull is the whole globe.")
        record_input(WINDOW, {SOURCE: "The whole globe"} | window_facts(window))
        return window
    else:
        working = working_crs(places, crs, projection)
        # The repeated point makes a line even of a single one.
        corners = convert(np.vstack([xy, xy[:1]]), crs, working)
        window = make_window(shapely.linestrings(corners).convex_hull, working, unit, working)
        window.source_crs = crs
    shape = "convex hull" if kind == "hull" else "bounding box"
    _warn_of_strays(xy, shape)
    record_input(WINDOW, {SOURCE: f"The {shape} of the points"} | window_facts(window))
    warn(
        f"The window is the {shape} of the points, not a surveyed area. It leaves out empty ground "
        "around them, which raises the intensity, and counts any sea or unsurveyed ground between "
        "them, which lowers it."
    )
    return window


def _warn_of_strays(xy: Array, shape: str) -> None:
    """Of points that lie further from the middle 98% than those are wide, as mistyped ones do."""
    low, high = np.quantile(xy, [0.01, 0.99], axis=0)
    width = (high - low).max()
    near = ((xy >= low - width) & (xy <= high + width)).all(axis=1)
    if width and not near.all():
        step = 10 ** np.floor(np.log10(width) - 2)
        ends = np.r_[np.floor(xy[near].min(axis=0) / step), np.ceil(xy[near].max(axis=0) / step)]
        bounds = ",".join(f"{each:.10g}" for each in ends * step)
        warn(
            f"{np.sum(~near):,} points far from all others stretch the {shape}, so the mean "
            f"intensity is far too low. The rest lie within the bounds {bounds}, which can be "
            f"given as the window (--window {bounds})."
        )
