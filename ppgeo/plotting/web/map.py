"""A result's layers, as the images, shapes and text of a web map."""

import base64
import struct
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib import colormaps
from pyproj import CRS

from ppgeo._core.hints import PointsLike
from ppgeo._core.run import separate_notes
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import convert, refuse_mixed
from ppgeo.crs.properties import full_turn
from ppgeo.io.read import as_points
from ppgeo.numerics import Array
from ppgeo.plotting.colours import Colours
from ppgeo.plotting.web import leaflet
from ppgeo.plotting.web.layers import FeatureLayer, MapLayers, RasterLayer
from ppgeo.plotting.web.leaflet import Content
from ppgeo.plotting.web.view import TILES_END, Warp, WebView, view_of
from ppgeo.space import shapes, world
from ppgeo.space.gridded import Gridded
from ppgeo.space.pattern import Pattern, located
from ppgeo.space.quantity import ColourScale
from ppgeo.space.units import per_area

if TYPE_CHECKING:
    import folium
    from xyzservices import TileProvider

# A browser pans this many markers without lag.
_MOST_POINTS = 10_000
# In characters. A longer attribute would swell the page, and not fit a pop-up.
_LONGEST_TEXT = 200
# Places along each side of the bounds of polygons: enough to find their extent to 1%.
_LATTICE = 101
# In degrees. A line this near to the edge of the world is where the window was cut open.
_ON_EDGE = 1e-6
# A PNG's palette has room for the scale's 256 colours, but then none for empty pixels. So this
# colour gives up its place, and is drawn as the one before it, which the eye cannot tell from it.
_EMPTY = 1
# A browser blends between this many colours to within a shade of the whole scale.
_STOPS = 33
# So many digits fit along the legend.
_DIGITS = 30


def web_map(
    layers: MapLayers,
    unit: str,
    m: "folium.Map | None",
    points: PointsLike | bool,
    top: float | None,
    opacity: float,
    tiles: "str | TileProvider | None",
) -> "folium.Map":
    """`Explorable.explore`. The first of the `layers` decides the view, and takes `top`."""
    rasters = {name: each for name, each in layers.items() if isinstance(each, RasterLayer)}
    features = {name: each for name, each in layers.items() if isinstance(each, FeatureLayer)}
    # A ballpark shift of datum was reported by the analysis if it mattered, and is unseen here.
    with separate_notes():
        if rasters:
            view, contents = _images(rasters, top, opacity)
            grid = next(iter(rasters.values())).gridded
            crs = grid.crs
            contents |= _window(grid, view)
        else:
            first = next(iter(features.values())).features
            crs, view, contents = first.crs, _view_of_features(first), {}
        for name, layer in features.items():
            if len(layer.features):
                contents[name] = _features(layer, view, unit, top, opacity)
    if not isinstance(points, bool | np.bool_ | None):
        contents["Points"] = _own_points(as_points(points), crs, view)
    elif points and (events := [each.events for each in rasters.values() if each.events]):
        contents["Events"] = _events(events[0], view)
    (west, south), (east, north) = view.bounds.tolist()
    setting = leaflet.Setting(
        bounds=[[south, west], [north, east]],
        is_sheet=view.degrees is None,
        passes_tiles=view.degrees is not None and max(-south, north) > TILES_END,
        unit=unit,
        unit_length=view.unit_length(crs, unit),
    )
    return leaflet.draw(m, tiles if view.is_on_earth else None, setting, contents)


def _images(
    rasters: dict[str, RasterLayer], top: float | None, opacity: float
) -> tuple[WebView, dict[str, Content]]:
    """The view of the first raster, and an image of each that has any value."""
    contents: dict[str, Content] = {}
    warps: dict[object, tuple[WebView, Warp]] = {}
    for name, (grid, quantity, _, frames) in rasters.items():
        is_first, known = not contents, np.isfinite(grid.values)
        if not (is_first or known.any()):
            continue
        maps = [values for _, values in frames] or [grid.values]
        colours = Colours.of(grid, quantity, top if is_first else None, maps)
        ground = grid.transform, known.shape, known.tobytes()
        if ground not in warps:
            warps[ground] = (view := view_of(grid)), Warp(grid, view, len(maps))
        view, warp = warps[ground]
        urls, is_shared = [], False
        for image, shares_pixels in (warp.image(values, colours.scale) for values in maps):
            urls.append(_image_url(image, colours))
            is_shared |= shares_pixels
        remarks = ["Where cells share a pixel, the strongest is shown."] * is_shared
        if view.is_cut:
            remarks.append(f"Not shown beyond latitude {readable(abs(view.bounds[:, 1]).max())}°.")
        # Near 180°, two views may lie on different repeats of the world.
        apart = next(iter(warps.values()))[0].centre - view.centre
        shift = 0 if view.degrees is None else 360 * round(apart / 360)
        contents[name] = {
            "kind": "image",
            "url": urls[0],
            "bounds": np.add(view.bounds[:, ::-1], [0, shift]).tolist(),
            "opacity": opacity,
            "legend": _legend(colours),
            "remarks": remarks,
            "show": is_first,
        }
        if frames:
            contents[name] |= {"urls": urls, "labels": [label for label, _ in frames]}
    return next(iter(warps.values()))[0], contents


def _view_of_features(features: gpd.GeoDataFrame) -> WebView:
    """The view that holds the polygons. A lattice over their bounds stands for their ground."""
    low, high = features.total_bounds.reshape(2, 2)
    outlines = shapely.segmentize(features.geometry.to_numpy(), (high - low).max() / _LATTICE)
    lattice = np.reshape(np.meshgrid(*np.linspace(low, high, _LATTICE).T), (2, -1)).T
    inner = lattice[features.sindex.query(shapely.points(lattice), "intersects")[0]]
    inner = np.vstack([inner, shapely.get_coordinates(shapely.point_on_surface(outlines))])
    turn = full_turn(features.crs)
    areas = abs(np.cos(2 * np.pi * inner[:, 1] / turn)) if turn else np.ones(len(inner))
    return WebView.around(shapely.get_coordinates(outlines), inner, areas, features.crs)


def _window(grid: Gridded, view: WebView) -> dict[str, Content]:
    """The outline, if one is known. The whole globe has none."""
    if grid.outline is None:
        return {}
    parts = shapes.joined(grid.at_own_longitudes(grid.outline))
    (outline,) = view.polygons(np.array([parts], object), grid.crs)
    edges = np.array(list(map(shapely.LineString, shapes.rings(outline, slivers=False))), object)
    if view.degrees is not None:
        edges = shapely.intersection(edges, world.world_box(view.centre, _ON_EDGE))
    lines = [view.written(shapely.get_coordinates(each)) for each in shapes.single_parts(edges)[0]]
    return {"Window": {"kind": "lines", "lines": lines}} if lines else {}


def _features(
    layer: FeatureLayer, view: WebView, unit: str, top: float | None, opacity: float
) -> Content:
    """Polygons with their attributes in pop-ups. As in the figure, an `outlier` has a red edge."""
    features = layer.features
    polygons = view.polygons(features.geometry.to_numpy(), features.crs)
    units = {"area": f"area ({unit}²)", "intensity": f"intensity ({per_area(unit)})"}
    units |= {"misfit": "misfit (standard deviations)", "pvalue": "p-value"}
    table = pd.DataFrame(features.drop(columns=features.geometry.name)).rename(columns=units)
    content = _pop_ups(table, readable) | {
        "kind": "polygons",
        "polygons": [[view.written(ring) for ring in shapes.rings(each)] for each in polygons],
    }
    if layer.column is not None:
        values = features[layer.column].to_numpy(float)
        colours = Colours(ColourScale.even(values, top), layer.label)
        content["fills"], content["opacity"] = colours.codes(colours.shares(values)), opacity
        content["legend"] = _legend(colours)
    if "outlier" in features and features["outlier"].any():
        content["flagged"] = features["outlier"].tolist()
        content["remarks"] = ["Outlying cells have a red edge."]
    return content


def _events(events: Pattern, view: WebView) -> Content:
    """The events that were used, each with the label of its row and its weight."""
    crs, chosen = events.frame.crs, _sample(events.n)
    table = pd.DataFrame({"row": events.index[events.row[chosen]].to_flat_index()})
    if events.weights is not None:
        table.insert(1, events.weight_name or "weight", events.weights[chosen], True)
    with separate_notes():
        places = view.places(events.frame.unproject(events.xy[chosen], crs), crs)
    return _markers(places, table, events.n, "events", view)


def _own_points(layer: gpd.GeoDataFrame, crs: CRS | None, view: WebView) -> Content:
    refuse_mixed(layer.crs, "the points", crs, "the map")
    xy, row = located(layer)
    chosen = _sample(len(xy))
    table = pd.DataFrame(layer.iloc[row[chosen]]).select_dtypes(exclude="geometry")
    table.insert(0, "row", table.index.to_flat_index(), True)
    if view.degrees is None:
        places = convert(xy[chosen], layer.crs, crs)
    else:
        places = view.places(xy[chosen], layer.crs)
    return _markers(places, table, len(xy), "points", view)


def _sample(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(np.intp)


def _markers(places: Array, table: pd.DataFrame, count: int, what: str, view: WebView) -> Content:
    known = np.isfinite(places).all(axis=1)
    remarks = [f"{known.sum():,} of {count:,} {what} are shown."] if known.sum() < count else []
    content = {"kind": "points", "points": view.written(places[known]), "remarks": remarks}
    # A user's own numbers keep all the digits that they can have meant.
    return content | _pop_ups(table[known], "{:.12g}".format)


def _pop_ups(table: pd.DataFrame, number: Callable[[float], str]) -> Content:
    rows = table.itertuples(index=False, name=None)
    return {
        "columns": [str(name) for name in table.columns],
        "rows": [[_text(value, number) for value in row] for row in rows],
    }


def _text(value: object, number: Callable[[float], str]) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return number(value)
    text = str(value)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"


def _image_url(values: np.ndarray, colours: Colours) -> str:
    """`values`, (rows, columns), as a PNG in a data URL. NaN is transparent.

    With a palette it takes a third of the room that matplotlib's PNG would.
    """
    known = ~np.isnan(values)
    levels = np.clip(colours.shares(values[known]) * 256, 0, 255).astype(np.uint8)
    pixels = np.full(values.shape, _EMPTY, np.uint8)
    pixels[known] = np.where(levels == _EMPTY, _EMPTY - 1, levels)
    palette = colormaps[colours.palette](np.arange(256), bytes=True)
    palette[_EMPTY] = 0
    chunks = {
        # Width, height, eight bits a pixel, by a palette.
        b"IHDR": struct.pack(">IIBB3x", *pixels.shape[::-1], 8, 3),
        b"PLTE": palette[:, :3].tobytes(),
        b"tRNS": palette[:, 3].tobytes(),
        # Each row starts with a 0, for no filter.
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _legend(colours: Colours) -> dict[str, object]:
    """The label, evenly spaced colours, and each tick's share of the way along with its text."""
    ticks: list[tuple[float, str]] = []
    shares = colours.shares(np.array(list(colours.ticks))).tolist()
    for share, text in zip(shares, colours.ticks.values(), strict=True):
        if not ticks or colours.scale.is_keyed or _fits(ticks[-1], share, text):
            ticks.append((share, text))
    stops = colours.codes(np.linspace(0, 1, _STOPS))
    return {"label": colours.label, "stops": stops, "ticks": ticks, "extend": colours.extend}


def _fits(last: tuple[float, str], share: float, text: str) -> bool:
    """Whether a tick leaves a blank between its text and that of the `last`."""
    return (share - last[0]) * _DIGITS >= (len(text) + len(last[1])) / 2 + 1
