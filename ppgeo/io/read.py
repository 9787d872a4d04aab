"""Reading points, windows and other features from any supported file, or from a table."""

import os
import re
from collections.abc import Callable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ppgeo._core.hints import CrsLike, LayerLike, PointsLike, TimeLike
from ppgeo._core.run import analysis, warn
from ppgeo.crs.properties import check_coordinates, is_placeholder, parse_crs, real_crs
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io.origins import origin_of
from ppgeo.io.outlines import enclosed
from ppgeo.io.sources import Reading, Request, read_source
from ppgeo.io.tables.columns import ColumnChoice
from ppgeo.io.tables.data_frames import has_active_geometry, is_blank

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
    time: TimeLike | None = None,
    date_format: str | None = None,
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
    time : str, sequence of str or Series, optional
        The column of the events' dates, or several: a date and a time; year, month and day; or year
        and day of the year.
    date_format : str, optional
        The dates' spelling where their values leave it open: strptime's codes, such as
        ``"%d/%m/%Y"``, or for numbers "year", "excel", "julian", "unix" or "unix_ms".

    Returns
    -------
    GeoDataFrame
        Every row that passes the filter. A row without a usable location has no geometry; the
        analyses count it in their notes. With `time`, the column ``time`` holds timestamps without
        a zone, in UTC if they had an offset. If some are only years or months, ``dated_to`` says
        which.

    Examples
    --------
    >>> import ppgeo
    >>> path = ppgeo.datasets.path("clm_fires.gpkg")
    >>> len(ppgeo.read_points(path, where="cause = 'lightning' AND date >= '2004-01-01'"))
    562
    >>> ppgeo.read_points(path, time="date")["time"].max()
    Timestamp('2007-12-31 00:00:00')
    >>> import pandas as pd
    >>> table = pd.DataFrame({"E": [561_000], "N": [6_950_000]}, index=["Big Bell"])
    >>> ppgeo.read_points(table, x="E", y="N", crs="EPSG:28350").geometry["Big Bell"].wkt
    'POINT (561000 6950000)'
    """
    x, y = (None if column is None else str(column) for column in (x, y))
    choice = ColumnChoice(x, y, parse_crs(crs), crs_column)
    request = Request(
        "Point", choice, layer, where, sheet, encoding, decimal, None, time, date_format
    )
    reading, name = read_source(path, request)
    return as_events(reading.frame, name)


def as_events(frame: gpd.GeoDataFrame, name: str) -> gpd.GeoDataFrame:
    """Check a frame that was just read for use as events, and blank its placeholders in place."""
    xy, row = point_coordinates(geometry_of(frame), name)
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


def as_layer(
    value: LayerLike, what: str, reader: Callable[[LayerLike], gpd.GeoDataFrame] = read_features
) -> gpd.GeoDataFrame:
    """A GeoDataFrame from one, from a GeoSeries, or from a path or a DataFrame by way of `reader`.

    A CRS that only stands for "unknown" is dropped. The user's object is never changed, but may
    come back itself. `what` names the argument in an error.
    """
    if isinstance(value, str | os.PathLike):
        return reader(value)
    if isinstance(value, gpd.GeoSeries):
        value = gpd.GeoDataFrame(geometry=value.rename("geometry"))
    if not isinstance(value, pd.DataFrame):
        raise InputError(
            f"{what} must be a GeoDataFrame, a GeoSeries, a DataFrame with coordinates or a path, "
            f"not a {type(value).__name__}."
        )
    if has_active_geometry(value) and not (reader is read_points and is_blank(value.geometry)):
        is_unknown = value.crs is not None and real_crs(value.crs) is None
        return value.set_crs(None, allow_override=True) if is_unknown else value
    try:
        return reader(value)
    except ReadOptionError as error:
        # The function in hand does not have the options that the reader advises.
        name = "read_window" if reader is read_window else "read_points"
        raise InputError(
            f"{error} For a DataFrame, give such options to ppgeo.{name}(table, ...), and pass its "
            f"result as the {what}."
        ) from error


def as_points(points: PointsLike) -> gpd.GeoDataFrame:
    return as_layer(points, "points", read_points)


def on_rows(series: pd.Series, layer: pd.DataFrame, name: str, may_trust: bool) -> pd.Series:
    """The option `name`, on the layer's rows by its index.

    It may come from a longer table. But rows that were filtered or sorted and then numbered anew
    would take the values of others, and their index is also that of the table's head. The layer's
    column of the same name tells which they are. Where it cannot, the index is refused or, if the
    caller `may_trust` it, followed with a warning.
    """
    index, fix = layer.index, "Give a column's name, or a Series from the points' own table."
    if not series.index.equals(index):
        if not (series.index.is_unique and index.isin(series.index).all()):
            raise InputError(f"{name} is a Series, so it must have the index of the points. {fix}")
        matched = series.reindex(index)
    else:
        matched = series
    own, is_longer = layer.get(series.name), len(series) > len(layer)
    if isinstance(own, pd.Series):
        if own.equals(matched):
            return matched
        # Classes that were recoded hold the column's values too, but the same for the same class.
        is_recoded = not own.is_unique and matched.groupby(own.to_numpy()).nunique().max() == 1
        if (
            own.isin(series).all()
            and not is_recoded
            and not own.astype(object).equals(matched.astype(object))
        ):
            text = (
                f"{name} holds the values of the column {series.name!r}, but on other rows, as if "
                "the points had been numbered anew"
            )
            if is_longer or not may_trust:
                raise InputError(f"{text}. A Series must have the index of the points. {fix}")
            warn(f"{text}. It was matched by its index. {fix}")
    if is_longer and index.equals(pd.RangeIndex(len(index))):
        text = (
            f"{name} has {len(series):,} values for {len(index):,} rows that are numbered from 0. "
            "If those were numbered anew, they would take the values of other rows"
        )
        if not may_trust:
            raise InputError(f"{text}. {fix}")
        warn(f"{text}. The first {len(index):,} were used. {fix}")
    return matched


def geometry_of(layer: gpd.GeoDataFrame) -> np.ndarray:
    return np.asarray(layer.geometry.array)
