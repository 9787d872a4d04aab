"""Reading points, windows and other features from any supported file."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from ppgeo import checks
from ppgeo.errors import InputError
from ppgeo.feedback import analysis, note, warn
from ppgeo.io.crs import parse_crs
from ppgeo.io.diagnoses import check_coordinates, is_placeholder
from ppgeo.io.headers import ColumnChoice
from ppgeo.io.paths import PathLike, refuse_unknown, split_source
from ppgeo.io.sheets import read_text, read_workbook
from ppgeo.io.tables import table_to_frame
from ppgeo.io.vectors import read_vector
from ppgeo.io.where import select_rows
from ppgeo.provenance import remember, sources_of

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xyz")
_WORKBOOKS = (".xlsx", ".xlsm")


@analysis("Reading")
def read_points(
    path: PathLike,
    *,
    crs: Any = None,
    x: str | None = None,
    y: str | None = None,
    layer: str | None = None,
    where: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> gpd.GeoDataFrame:
    """Read events from a vector file, a text table or a workbook.

    Parameters
    ----------
    path : str or Path
        Any GDAL vector format, CSV, TSV, TXT or XLSX. ``"file.gpkg|layername=gold"`` picks a layer.
    crs : optional
        What the coordinates are in, where the file does not say or says wrongly. Longitude and
        latitude columns imply WGS 84; x and y columns imply nothing.
    x, y : str, optional
        A table's coordinate columns, if their names are not the usual ones.
    layer, sheet : str, optional
        Needed when several layers or sheets could hold the points.
    where : str, optional
        An SQL condition as in QGIS, such as ``"cause = 'lightning' AND date >= '2004-01-01'"``.
    encoding : str, optional
        The code page of a text table that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where the table's numbers leave it open.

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
    """
    choice = ColumnChoice(x, y, parse_crs(crs))
    frame, name = _read(path, "Point", choice, layer, where, sheet, encoding, decimal)
    xy, row = point_coordinates(frame.geometry.to_numpy(), name)
    placeholder = is_placeholder(xy, frame.crs)
    check_coordinates(xy[~placeholder], frame.crs, name)
    if placeholder.any():
        warn(
            f"{placeholder.sum():,} rows of {name} have placeholder coordinates, such as "
            "({:.4g}, {:.4g}), and were given no location.".format(*xy[placeholder][0])
        )
        frame.iloc[row[placeholder], frame.columns.get_loc(frame.geometry.name)] = None
    at_origin = int(((xy[:, 0] == 0) & (xy[:, 1] == 0)).sum())
    if at_origin and frame.crs is not None:
        warn(f"{at_origin:,} points of {name} lie at (0, 0), which usually means 'unknown'.")
    return frame


@analysis("Reading")
def read_window(
    path: PathLike, *, crs: Any = None, layer: str | None = None, where: str | None = None
) -> gpd.GeoDataFrame:
    """Read the polygons whose union is the area that was surveyed.

    Parameters
    ----------
    path : str or Path
        Any GDAL vector format, or a table with a WKT column.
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
    frame, name = _read(path, "Polygon", ColumnChoice(crs=parse_crs(crs)), layer, where)
    if not (shapely.get_dimensions(frame.geometry.to_numpy()) == 2).any():
        raise InputError(f"The window has no area: {name} holds no polygons.")
    return frame


def read_features(
    path: PathLike, *, crs: Any = None, layer: str | None = None, where: str | None = None
) -> gpd.GeoDataFrame:
    """Features of any geometry type."""
    return _read(path, None, ColumnChoice(crs=parse_crs(crs)), layer, where)[0]


def point_coordinates(geometry: np.ndarray, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates of points and of the parts of multipoints, and the row that each comes from."""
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


def _read(
    source: PathLike,
    kind: str | None,
    choice: ColumnChoice,
    layer: str | None,
    where: str | None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[gpd.GeoDataFrame, str]:
    path, options = split_source(source)
    refuse_unknown(options, ("layername", "crs", "x", "y", "encoding", "decimal", "subset"))
    x, y = choice.x or options.get("x"), choice.y or options.get("y")
    if (x is None) != (y is None):
        raise InputError("Only one of x= and y= is given. Name both columns, or neither.")
    choice = ColumnChoice(x, y, choice.crs or parse_crs(options.get("crs")))
    encoding, decimal = encoding or options.get("encoding"), decimal or options.get("decimal")
    if decimal is not None:
        checks.one_of("decimal", decimal, (".", ","))
    layer, suffix = layer or options.get("layername"), path.suffix.lower()
    if suffix in _WORKBOOKS:
        frame = table_to_frame(path, read_workbook(path, choice, sheet or layer), choice, decimal)
    elif suffix in (".xls", ".ods"):
        raise InputError(f"Cannot read {path.name}: save it as .xlsx or .csv.")
    elif suffix in _TEXT and not path.with_suffix(".map").exists():  # MapInfo also uses .tab
        frame = table_to_frame(path, read_text(path, choice, encoding), choice, decimal)
    else:
        if choice.x is not None:
            raise InputError(f"x= and y= are for tables, and {path.name} has its own geometry.")
        frame = read_vector(path, layer, kind)
        if choice.crs is not None:
            if frame.crs is not None and frame.crs != choice.crs:
                note(f"{path.name} states {frame.crs.name} and was read as {choice.crs.name}.")
            frame = frame.set_crs(choice.crs, allow_override=True)
    remember(*sources_of(path, layer))
    for condition in (options.get("subset"), where):
        if condition is not None:
            total, frame = len(frame), select_rows(frame, condition).copy()
            if frame.empty:
                raise InputError(
                    f"The filter {condition!r} keeps none of the {total:,} rows of {path.name}."
                )
    return frame, path.name
