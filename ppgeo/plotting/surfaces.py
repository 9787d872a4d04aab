"""A surface, or the cells of a median, as a figure whose axes are in its CRS."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine

from ppgeo._core import checks
from ppgeo._core.hints import Axes
from ppgeo.crs.conversion import wrapped, x_period
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.plotting.world import WorldMap, coordinates_of, has_world_map
from ppgeo.space import shapes, zones
from ppgeo.space.gridded import Gridded, centre_longitude
from ppgeo.space.units import Kind, Quantity, per_area
from ppgeo.space.window import Window

if TYPE_CHECKING:
    from ppgeo.plotting.colours import Colours

# In standard deviations: about what chance reaches on a map of a misfit whose test is not known.
_USUAL_THRESHOLD = 3


def draw_map_of(
    ax: Axes | None,
    surface: Gridded,
    quantity: Quantity,
    points: Array | None = None,
    top: float | None = None,
    marked: Array | None = None,
    hatched: Array | None = None,
    scale_bar: bool = True,
) -> Axes:
    """Draw the values with the window's outline, on axes in the surface's CRS.

    `points`, (n, 2), and the polygons are in that CRS. `top` ends the colours. Beyond a
    hemisphere, a surface in degrees or on a cylinder is drawn on an equal-area map of the world.
    """
    from ppgeo.plotting.maps import draw_map

    crs = surface.crs
    colours, polygons = colours_of(surface, quantity, top), (surface.outline, marked, hatched)
    if crs is not None and has_world_map(crs) and surface.is_worldwide:
        world = WorldMap.around(surface.outline, crs)
        image, transform = world.image(surface)
        window_rings, marked_rings, hatched_rings = map(rings, map(world.polygons, polygons))
    else:
        surface = _in_one_piece(surface)
        world, image, transform = None, surface.values, surface.transform[:6]
        window_rings, marked_rings, hatched_rings = (
            rings(zones.over_raster(surface, shapes.polygons_of(each)[0])) for each in polygons
        )
        if points is not None:
            points = wrapped(points, crs, centre_longitude(surface.transform, image.shape))
    return draw_map(
        ax,
        image,
        transform,
        coordinates_of(crs, surface.unit, world, scale_bar),
        colours,
        outline=[ring for ring in window_rings if not is_sliver(ring)],
        marked=marked_rings,
        hatched=hatched_rings,
        points=points,
    )


def _in_one_piece(surface: Gridded) -> Gridded:
    """The columns that have values. Those at the two ends of a grid round the world are joined."""
    (a, b, west, d, e, north), period = surface.transform[:6], x_period(surface.crs)
    if not period or b or d:
        return surface
    used, turn = np.flatnonzero(np.isfinite(surface.values).any(axis=0)), round(period / abs(a))
    # The map starts after the widest gap. Of equal ones, the first is the grid's own.
    gaps = np.diff(used, prepend=used[-1] - turn)
    first = used[gaps.argmax() * (gaps.max() > 1)]
    columns, west = used - first + turn * (used < first), west + a * first
    if first != used[0]:  # 350° to 370° reads better as −10° to 10°
        west -= period * round(west / period)
    values = np.full((len(surface.values), columns.max() + 1), np.nan)
    values[:, columns] = surface.values[:, used]
    return Gridded(values, Affine(a, 0, west, 0, e, north), surface.crs, surface.unit)


def draw_cells_of(
    ax: Axes | None, cells: gpd.GeoDataFrame, window: Window, scale_bar: bool = True
) -> Axes:
    """Fill the `cells` of a `window` by their `intensity`, and outline each `outlier`."""
    from ppgeo.plotting.colours import even_colours
    from ppgeo.plotting.maps import draw_cells

    crs, unit, world = window.frame.crs, window.frame.unit, None
    if crs is not None and not window.is_flat:
        world = WorldMap.around(window.outline(crs), crs)
    values = cells["intensity"].to_numpy()
    return draw_cells(
        ax,
        [rings(world.polygons(each) if world else each) for each in cells.geometry],
        values,
        cells["outlier"].to_numpy(),
        coordinates_of(crs, unit, world, scale_bar),
        even_colours(values, f"Intensity ({per_area(unit)})"),
    )


def colours_of(surface: Gridded, quantity: Quantity, top: float | None) -> "Colours":
    """The colours of a surface, in a figure and on a web map alike. `top` is the user's vmax."""
    from ppgeo.plotting import colours

    values, label, pivot = surface.values, quantity.label(surface.unit), quantity.pivot
    if not np.isfinite(values).any():
        raise InputError(f"The surface of {quantity.name} has no finite value, so it has no map.")
    top = None if top is None else checks.positive("vmax", top)
    if pivot is not None:
        if top is not None and not top > pivot:
            raise InputError(f"vmax is {top!r}, but must pass the overall ratio, {pivot:.3g}.")
        return colours.ratio_colours(pivot, top or ratio_limit(values, pivot), label)
    is_keyed = quantity.threshold is not None and top is None
    top = top or top_of(values, quantity)
    if quantity.diverges:
        return colours.diverging_colours(values, top, label, is_keyed)
    return colours.root_colours(values, top, label, counted=quantity.kind is Kind.FLAGS)


def top_of(values: Array, quantity: Quantity) -> float:
    """The end of the colours. For a misfit it is twice the threshold, so that chance stays pale."""
    if quantity.threshold is not None:
        return 2 * quantity.threshold
    return max(colour_limit(values), 2 * _USUAL_THRESHOLD * quantity.diverges)


def colour_limit(values: Array) -> float:
    """The colour scale's end: the maximum, unless a few spikes would darken the rest."""
    sizes = abs(values[np.isfinite(values)])
    if not sizes.any():
        return 1.0
    most = float(np.quantile(sizes[sizes > 0], 0.995))
    return float(sizes.max()) if sizes.max() < 3 * most else most


def ratio_limit(values: Array, pivot: float) -> float:
    """The top of a ratio's colours: 2, 4, 8 or 16 times the `pivot`, to hold most of the map."""
    doublings = abs(np.log2(np.maximum(values[~np.isnan(values)] / pivot, 2.0**-5)))
    return pivot * 2 ** float(np.clip(np.ceil(np.quantile(doublings, 0.95)), 1, 4))


def is_sliver(ring: Array) -> bool:
    """A hairline gap between a map's polygons, which drawn would look like a fault."""
    shape = shapely.Polygon(ring)
    return bool(shape.area < 1e-3 * np.sum(np.ptp(ring, axis=0) ** 2))


def rings(geometry: shapely.Geometry | Array) -> list[Array]:
    """The vertices, (n, 2), of each outer and inner ring of the polygons."""
    # A hole must run against its shell, to stay empty when the rings are filled.
    polygons = shapely.orient_polygons(shapes.polygons_of(geometry)[0])
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)]
