"""A surface as a map."""

import numpy as np
import shapely
from pyproj import CRS

from ppgeo.errors import InputError
from ppgeo.hints import Axes
from ppgeo.io.conversion import wrapped, x_period
from ppgeo.io.crs import full_turn, is_lonlat
from ppgeo.numerics import Array
from ppgeo.results import zones
from ppgeo.results.quantity import Kind, Quantity
from ppgeo.results.world_map import WorldMap
from ppgeo.space import shapes
from ppgeo.space.frame import Frame
from ppgeo.space.gridded import Gridded
from ppgeo.space.pixels import centre_longitude


def draw_map_of(
    ax: Axes | None,
    surface: Gridded,
    quantity: Quantity,
    points: Array | None = None,
    top: float | None = None,
    marked: Array | None = None,
    hatched: Array | None = None,
) -> Axes:
    """Draw the values with the window's outline, on axes in the surface's unit or in degrees.

    `points`, (n, 2), and the polygons are in the surface's CRS. `top` ends the colours. Beyond a
    hemisphere, a surface in degrees or on a cylinder is drawn on an equal-area map of the world.
    """
    from ppgeo.plotting.maps import draw_map

    crs, values = surface.crs, surface.values
    polygons, graticule = (surface.outline, marked, hatched), None
    if crs is not None and x_period(crs) and surface.is_worldwide:
        world = WorldMap.around(surface.outline, crs)
        (image, transform), graticule = world.image(surface), world.graticule()
        window_rings, marked_rings, hatched_rings = map(rings, map(world.polygons, polygons))
        points = None if points is None else world.places(points)
    else:
        scale = 1.0 if is_lonlat(crs) else Frame.at(crs, surface.unit).scale
        image, transform = values, tuple(term * scale for term in surface.transform[:6])
        window_rings, marked_rings, hatched_rings = (
            [
                ring * scale
                for ring in rings(zones.over_raster(surface, shapes.polygons_of(each)[0]))
            ]
            for each in polygons
        )
        if points is not None:
            points = wrapped(points, crs, centre_longitude(surface.transform, values.shape)) * scale
    if quantity.pivot is None:
        top = colour_limit(values) if top is None else top
    elif top is None:
        top = ratio_limit(values, quantity.pivot)
    elif not top > quantity.pivot:
        raise InputError(f"vmax is {top!r}, but must pass the overall ratio, {quantity.pivot:.3g}.")
    return draw_map(
        ax,
        image,
        transform,
        label=quantity.label(surface.unit),
        axis_labels=axis_labels(crs, surface.unit),
        top=top,
        pivot=quantity.pivot,
        diverging=quantity.diverges,
        counted=quantity.kind is Kind.FLAGS,
        outline=[ring for ring in window_rings if not _is_sliver(ring)],
        marked=marked_rings,
        hatched=hatched_rings,
        points=points,
        graticule=graticule,
    )


def colour_limit(values: Array) -> float:
    """The colour scale's end: the maximum, unless a few spikes would darken the rest."""
    sizes = abs(values[~np.isnan(values)])
    if not sizes.any():
        return 1.0
    most = float(np.quantile(sizes[sizes > 0], 0.995))
    return float(sizes.max()) if sizes.max() < 3 * most else most


def ratio_limit(values: Array, pivot: float) -> float:
    """The top of a ratio's colours: 2, 4, 8 or 16 times the `pivot`, to hold most of the map."""
    doublings = abs(np.log2(np.maximum(values[~np.isnan(values)] / pivot, 2.0**-5)))
    return pivot * 2 ** float(np.clip(np.ceil(np.quantile(doublings, 0.95)), 1, 4))


def _is_sliver(ring: Array) -> bool:
    """A hairline gap between a map's polygons, which drawn would look like a fault."""
    shape = shapely.Polygon(ring)
    return bool(shape.area < 1e-3 * np.sum(np.ptp(ring, axis=0) ** 2))


def axis_labels(crs: CRS | None, unit: str) -> tuple[str, str]:
    """The titles of a map's x and y axes, with their unit."""
    if is_lonlat(crs):
        axes = crs.axis_info  # type: ignore[union-attr]
        sign = "°" if full_turn(crs) == 360 else axes[0].unit_name
        west = " west" if any(axis.direction == "west" for axis in axes) else ""
        return f"Longitude ({sign}{west})", f"Latitude ({sign})"
    return (
        (f"x ({unit})", f"y ({unit})")
        if crs is None
        else (f"Easting ({unit})", f"Northing ({unit})")
    )


def rings(geometry: shapely.Geometry | Array) -> list[Array]:
    """The vertices, (n, 2), of each outer and inner ring of the polygons."""
    # A hole must run against its shell, to stay empty when the rings are filled.
    polygons = shapely.orient_polygons(shapes.polygons_of(geometry)[0])
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)]
