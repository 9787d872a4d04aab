"""Reading points, windows and other features from any supported file."""

import re

import geopandas as gpd
import numpy as np
import shapely

from ppgeo._core.hints import CrsLike, LayerLike
from ppgeo._core.run import analysis, note, warn
from ppgeo.crs.properties import check_coordinates, is_placeholder, parse_crs
from ppgeo.errors import InputError
from ppgeo.io.origins import origin_of
from ppgeo.io.sources import Reading, Request, read_source
from ppgeo.io.tables.columns import ColumnChoice

# The start of the WKT of anything but points.
_EXTENDED = re.compile(r"(?i)(SRID=\d+;\s*)?(MULTI)?(LINESTRING|POLYGON)[ ZM]*\(")
# So many points stay in the processor's cache between two passes over them.
_POINTS_AT_ONCE = 4096


@analysis("Reading")
def read_points(
    path: LayerLike,
    *,
    crs: CrsLike | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    layer: str | None = None,
    where: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    crs_column: str | None = None,
) -> gpd.GeoDataFrame:
    """Read events from a vector file, a text table, a workbook or a DataFrame.

    Parameters
    ----------
    path : str, Path or DataFrame
        Any GDAL vector format, CSV, TSV, TXT or XLSX. ``"file.gpkg|layername=gold"`` picks a layer.
        A DataFrame is read as a table is. It is not changed, and the result has its index and its
        columns.
    crs : optional
        What the coordinates are in, where the file does not say or says wrongly. Longitude and
        latitude columns imply WGS 84; x and y columns imply nothing.
    x, y : str or int, optional
        A table's coordinate columns, if their names are not the usual ones. In a table without a
        header give their positions, counted from 1.
    layer, sheet : str, optional
        Needed when several layers or sheets could hold the points.
    where : str, optional
        An SQL condition as in QGIS, such as ``"cause = 'lightning' AND date >= '2004-01-01'"``.
    encoding : str, optional
        The code page of a text table or a shapefile that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where the table's numbers leave it open.
    crs_column : str, optional
        The column of a table that gives each row's UTM zone, EPSG code or datum. Columns with the
        usual names are found; ``"none"`` ignores them.

    Returns
    -------
    GeoDataFrame
        Every row that passes the filter. A row without a usable location has no geometry; the
        analyses count it in their notes.

    Examples
    --------
    >>> import ppgeo
    >>> path = ppgeo.datasets.path("clm_fires.gpkg")
    >>> len(ppgeo.read_points(path, where="cause = 'lightning' AND date >= '2004-01-01'"))
    562
    >>> import pandas as pd
    >>> table = pd.DataFrame({"E": [561_000], "N": [6_950_000]}, index=["Big Bell"])
    >>> ppgeo.read_points(table, x="E", y="N", crs="EPSG:28350").geometry["Big Bell"].wkt
    'POINT (561000 6950000)'
    """
    x, y = (None if column is None else str(column) for column in (x, y))
    choice = ColumnChoice(x, y, parse_crs(crs), crs_column)
    request = Request("Point", choice, layer, where, sheet, encoding, decimal)
    reading, name = read_source(path, request)
    return as_events(reading.frame, name)


def as_events(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """Check a frame that was just read for use as events, and blank its placeholders in place."""
    xy, row = point_coordinates(np.asarray(frame.geometry.array), name)
    placeholder = is_placeholder(xy, frame.crs)
    check_coordinates(xy[~placeholder], frame.crs, name)
    if placeholder.any():
        warn(
            f"{placeholder.sum():,} rows of {name} have placeholder coordinates, such as "
            "({:.4g}, {:.4g}), and were given no location.".format(*xy[placeholder][0]),
            is_routine=True,
        )
        frame.iloc[row[placeholder], frame.columns.get_loc(frame.geometry.name)] = None
        _keep_origin(frame)
    at_origin = int(((xy[:, 0] == 0) & (xy[:, 1] == 0)).sum())
    if at_origin and frame.crs is not None:
        warn(
            f"{at_origin:,} points of {name} lie at (0, 0), which usually means 'unknown'.",
            is_routine=True,
        )
    return frame


@analysis("Reading")
def read_window(
    path: LayerLike,
    *,
    crs: CrsLike | None = None,
    layer: str | None = None,
    where: str | None = None,
) -> gpd.GeoDataFrame:
    """Read the polygons whose union is the area that was surveyed.

    Parameters
    ----------
    path : str, Path or DataFrame
        Any GDAL vector format or a table with a WKT column, holding polygons or closed lines. Of a
        raster, the window is the cells that have a value.
    crs, layer, where : optional
        As in `read_points`.

    Returns
    -------
    GeoDataFrame
        The polygons as stored. Invalid or overlapping ones are mended when they are used.

    Examples
    --------
    >>> import ppgeo
    >>> len(ppgeo.read_window(ppgeo.datasets.path("murchison.gpkg"), layer="window"))
    1
    """
    choice = ColumnChoice(crs=parse_crs(crs))
    reading, name = read_source(path, Request("Polygon", choice, layer, where))
    return as_outline(reading.frame, name)


def as_outline(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """The frame if it has polygons, and otherwise the ground that its lines enclose."""
    geometry = frame.geometry.to_numpy()
    if (shapely.get_dimensions(geometry) == 2).any():
        return frame
    polygons = gpd.GeoDataFrame(geometry=enclosed(geometry, name), crs=frame.crs)
    polygons.attrs = frame.attrs
    return _keep_origin(polygons)


def _keep_origin(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """What the reader itself does to a layer is no change of the user's."""
    if (origin := origin_of(frame)) is not None:
        origin.attach_to(frame)
    return frame


def read_features(
    path: LayerLike,
    *,
    crs: CrsLike | None = None,
    layer: str | None = None,
    where: str | None = None,
) -> gpd.GeoDataFrame:
    """Features of any geometry type."""
    request = Request(None, ColumnChoice(crs=parse_crs(crs)), layer, where)
    reading, name = read_source(path, request)
    if len(reading.columns) == 2:
        _warn_of_unused_shapes(reading, name)
    return reading.frame


def _warn_of_unused_shapes(reading: Reading, name: str) -> None:
    """Beside the WKT of a fault or a lease, x and y are usually just its centre."""
    x, y = (column.name for column in reading.columns)
    for label, column in reading.frame.items():
        first = column.dropna().iloc[:1].tolist()
        if first and isinstance(first[0], str) and _EXTENDED.match(first[0]):
            warn(
                f"The features of {name} are the points in {x!r} and {y!r}, not the shapes in "
                f"{label!r}. To use the shapes, remove those two columns."
            )


def point_coordinates(geometry: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates of points and of the parts of multipoints, and the row that each comes from."""
    if (xy := _of_plain_points(geometry)) is not None:
        return xy, np.arange(len(geometry))
    extended = np.flatnonzero(shapely.get_type_id(geometry) > 0)
    others = geometry[extended]
    others = others[(shapely.get_dimensions(others) > 0) & ~shapely.is_empty(others)]
    if len(others):
        raise InputError(
            f"Events must be points, but {len(others):,} features of {what} are "
            f"{others[0].geom_type}s. Take their centroids first, or check the order of the "
            "points and the window."
        )
    return shapely.get_coordinates(geometry, return_index=True)


def _of_plain_points(geometry: np.ndarray) -> np.ndarray | None:
    """The coordinates, (n, 2), if every row is one point with both; else None.

    A point's bounds are its coordinates, and GEOS gives those in a third of the time.
    """
    xy = np.empty((len(geometry), 2))
    for start in range(0, len(geometry), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        bounds = shapely.bounds(geometry[part])
        if shapely.get_type_id(geometry[part]).any() or np.isnan(bounds).any():
            return None
        xy[part, 0], xy[part, 1] = bounds[:, 0], bounds[:, 1]
    return xy


# --- The ground that closed lines enclose, for windows drawn in CAD or walked with a GPS.


# A gap up to this share of a line's length is a slip of the pen, and changes the area as little.
_CLOSABLE_GAP = 1e-3


def enclosed(geometry: np.ndarray, what: str) -> np.ndarray:
    """Polygons from a layer of lines. A ring within another is a hole, as in a map of islands."""
    parts = shapely.force_2d(shapely.get_parts(shapely.get_parts(geometry)))
    lines = parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)]
    if len(lines) == 0:
        raise InputError(f"The window has no area: {what} holds no polygons and no closed lines.")
    rings, open_lines = _closed_and_open(lines)
    if len(open_lines):
        joined = shapely.line_merge(shapely.multilinestrings(open_lines))
        more, open_lines = _closed_and_open(shapely.get_parts(joined))
        rings += more
    areas = [shapely.make_valid(ring, method="structure", keep_collapsed=False) for ring in rings]
    if len(open_lines):
        areas += _between(open_lines, what, has_rings=bool(rings))
    areas = list(dict.fromkeys(shapely.normalize(area) for area in areas if area.area > 0))
    if not areas:
        raise InputError(f"The window has no area: the lines of {what} enclose nothing.")
    note(f"The window is the ground that the closed lines of {what} enclose.")
    return _with_holes(np.array(areas), what)


def _closed_and_open(lines: np.ndarray) -> tuple[list[shapely.Polygon], np.ndarray]:
    """Polygons from the lines whose ends meet or nearly meet, and the other lines."""
    gaps = shapely.distance(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
    closed = (gaps <= _CLOSABLE_GAP * shapely.length(lines)) & (shapely.get_num_points(lines) > 3)
    return [shapely.Polygon(line.coords) for line in lines[closed]], lines[~closed]


def _between(lines: np.ndarray, what: str, *, has_rings: bool) -> list[shapely.Polygon]:
    """Lines that meet end to end, as the shared edges of leases do. Crossing faults do not."""
    faces, *loose = shapely.polygonize_full(lines)
    if all(each.is_empty for each in loose):
        return list(faces.geoms)
    end = "({:.8g}, {:.8g})".format(*shapely.get_coordinates(loose)[0])
    if not has_rings:
        raise InputError(
            f"The window has no area: the lines of {what} do not close, as at {end}. Close them "
            "or save polygons, and check the order of the layers."
        )
    warn(
        f"Lines of {what} that do not close, as at {end}, are no part of the window. Pick its "
        "outline with where= (--window-where)."
    )
    return []


def _with_holes(areas: np.ndarray, what: str) -> np.ndarray:
    """By the even-odd rule: the areas within an even number of others, less those within them."""
    outer, inner = shapely.STRtree(areas).query(areas, "contains_properly")
    if len(inner) == 0:
        return areas
    warn(
        f"Closed lines of {what} that lie within others were taken for holes. If they are not, "
        "pick the outline with where= (--window-where)."
    )
    depth = np.bincount(inner, minlength=len(areas))
    return np.array(
        [
            shapely.difference(areas[i], shapely.union_all(areas[inner[outer == i]]))
            for i in np.flatnonzero(depth % 2 == 0)
        ]
    )
