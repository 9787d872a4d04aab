"""Geometry for a pandas DataFrame, by the rules for a table in a file."""

from dataclasses import replace
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from geopandas.array import GeometryArray, GeometryDtype

from ppgeo._core.run import note, warn
from ppgeo.crs.properties import real_crs
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io.numbers import stored_numbers
from ppgeo.io.tables.columns import Column, ColumnChoice
from ppgeo.io.tables.features import as_geometry, locate, set_decimal_marks, suits, unique_names
from ppgeo.io.tables.sheets import header_names
from ppgeo.io.where import Fields

# What messages say in place of a file's name.
NAME = "the DataFrame"


class _Located(NamedTuple):
    """A table with geometry. If it had its own, no columns gave it."""

    frame: gpd.GeoDataFrame
    columns: list[Column]
    # The coordinates as numbers in the frame's CRS, by their column's position.
    converted: dict[int, np.ndarray]


def has_active_geometry(table: pd.DataFrame) -> bool:
    return isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table


def is_blank(geometry: gpd.GeoSeries | pd.Series) -> bool:
    """Whether there are rows, and none has a shape. Usually the first settles it."""
    shapes = np.asarray(geometry.array)
    parts = shapes[:1], shapes
    return len(shapes) > 0 and all((shapely.get_num_coordinates(p) == 0).all() for p in parts)


def with_geometry(
    table: pd.DataFrame, choice: ColumnChoice, decimal: str | None, *, of_points: bool
) -> _Located:
    """A copy of the table with all its rows and columns, and a geometry for each row.

    A geometry that it has is used as a vector file's is. But if that is empty in every row of a
    layer `of_points`, columns of coordinates may take its place.
    """
    own = _own_geometry(table, choice)
    if own is not None and not (of_points and is_blank(own.geometry)):
        return _Located(own, [], {})
    columns = _columns(table)
    stated = None if own is None or choice.crs is not None else real_crs(own.crs)
    positions = _positions(columns, replace(choice, crs=choice.crs or stated))
    if own is not None and len(positions) < 2 and choice.x is None:
        return _Located(own, [], {})
    if not positions:
        raise _no_coordinates(columns, choice)
    used = [columns[position] for position in positions]
    if own is not None:
        listed = " and ".join(repr(column.name) for column in used)
        warn(f"The geometry of {NAME} is empty in every row, so {listed} gave the locations.")
    if stated is not None and suits(stated, used):
        note(f"The CRS of {NAME} is that of its empty geometry, {stated.name}.")
        choice = replace(choice, crs=stated)
    if len(used) == 2 and any(stored_numbers(column.cells) is None for column in used):
        set_decimal_marks(columns, positions, None, decimal)
    places, crs, converted = locate(columns, positions, choice)
    return _Located(_joined(table, as_geometry(places, crs), positions), used, converted)


def fields_of(table: pd.DataFrame, converted: dict[int, np.ndarray]) -> Fields:
    """The table as a filter sees it. As in a file, its text may stand for dates."""
    columns = _columns(table)
    names = unique_names([column.name for column in columns])
    values = (converted.get(column.position, column.cells.array) for column in columns)
    return Fields(pd.DataFrame(dict(zip(names, values, strict=True)), copy=False), False)


def _own_geometry(table: pd.DataFrame, choice: ColumnChoice) -> gpd.GeoDataFrame | None:
    """The table on its active geometry or else, unless x= is given, on its only GeoSeries."""
    if has_active_geometry(table):
        return table
    found = [i for i, dtype in enumerate(table.dtypes) if isinstance(dtype, GeometryDtype)]
    if not found or choice.x is not None:
        return None
    if len(found) > 1:
        listed = ", ".join(repr(table.columns[i]) for i in found)
        raise InputError(
            f"Several columns of {NAME} hold geometry: {listed}. Pick one with set_geometry."
        )
    return _joined(table, table.iloc[:, found[0]].array.copy(), found)


def _columns(table: pd.DataFrame) -> list[Column]:
    """Its columns and then the named levels of its index, where groupby leaves zones and places."""
    labelled = list(table.items())
    for level, label in enumerate(table.index.names):
        if label is not None:
            labelled.append((label, pd.Series(table.index.get_level_values(level), table.index)))
    parts = (label if isinstance(label, tuple) else (label,) for label, _ in labelled)
    names = header_names([" ".join(map(str, each)) for each in parts])
    return [Column(names[i], series, NAME, i) for i, (_, series) in enumerate(labelled)]


def _positions(columns: list[Column], choice: ColumnChoice) -> list[int]:
    """Those of x and y, or that of the shapes; empty if there are none.

    Shapely's objects need no particular name. Beside lines or polygons, x and y are only a label's
    place; beside points they are preferred, since their names can imply a CRS.
    """
    shaped = [column for column in columns if column.shapes is not None and choice.x is None]
    if len(shaped) == 1 and (shapely.get_dimensions(shaped[0].shapes) > 0).any():
        return [shaped[0].position]
    if named := choice.among(columns):
        return named
    if choice.positions and max(choice.positions) < len(columns):
        return choice.positions
    return [shaped[0].position] if len(shaped) == 1 else []


def _joined(table: pd.DataFrame, geometry: GeometryArray, positions: list[int]) -> gpd.GeoDataFrame:
    """A copy with a column "geometry". Another of that name is renamed, unless it is spent."""
    plain, labels = pd.DataFrame(table).copy(), list(table.columns)
    spent = []
    for position in (i for i, label in enumerate(labels) if str(label) == "geometry"):
        series = table.iloc[:, position]
        is_geometry = isinstance(series.dtype, GeometryDtype)
        if positions == [position] or (is_blank(series) if is_geometry else series.isna().all()):
            spent.append(position)
        while labels[position] in [*labels[:position], *labels[position + 1 :], "geometry"]:
            labels[position] += "_"
    # geopandas cannot keep its geometry under a header of several levels.
    plain.columns = pd.Index(labels, tupleize_cols=False, name=table.columns.name)
    for position in spent:
        del plain[labels[position]]
    plain["geometry"] = geometry
    frame = gpd.GeoDataFrame(plain, geometry="geometry", copy=False)
    frame.attrs = dict(table.attrs)
    return frame


def _no_coordinates(columns: list[Column], choice: ColumnChoice) -> InputError:
    wanted = "" if choice.x is None else f" named {choice.x!r} and {choice.y!r}"
    listed = ", ".join(column.name for column in columns)[:400]
    return ReadOptionError(
        f"No coordinate columns{wanted} in {NAME}. Its columns are: {listed!r}. "
        "Name them with x= and y=."
    )
