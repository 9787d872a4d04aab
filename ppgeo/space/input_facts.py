"""What a report says of a layer or a raster: its file, its filters, its rows and its CRS."""

import os
import re
from collections.abc import Sequence

import geopandas as gpd

from ppgeo._core.hints import PathLike
from ppgeo._core.run import Facts
from ppgeo.io.origins import is_as_read, origin_of
from ppgeo.io.outlines import RASTER_FILES
from ppgeo.io.rasters.bands import Raster
from ppgeo.space.window import Window

SOURCE, FILTER, FROM_PYTHON = "Source", "Filter", "Passed from Python"
# GDAL's names for a variable of a file, and for a member of an archive.
_GDAL_NAMES = re.compile(r'^\w+:"(.*)":[^:]*$|^/vsizip/\{?(.*?)\}?(/[^}]*)$')


def layer_facts(layer: gpd.GeoDataFrame) -> Facts:
    """A layer that its user has changed since it was read is not passed off as the file."""
    origin = origin_of(layer)
    if origin is None:
        return {SOURCE: FROM_PYTHON, "CRS": layer.crs, "Rows": len(layer)}
    facts: Facts = {SOURCE: origin.file or f"{FROM_PYTHON}, as a table"}
    if is_changed := not is_as_read(layer):
        facts[SOURCE] = f"{facts[SOURCE]}, changed in Python after it was read"
    if origin.layer:
        facts["Layer"] = origin.layer
    if origin.sheet:
        facts["Sheet"] = origin.sheet
    if origin.columns:
        facts["Location from the columns"] = ", ".join(origin.columns)
    facts["CRS"] = layer.crs
    facts |= filter_facts(origin.filters)
    if RASTER_FILES not in layer.attrs:
        facts["Rows in the file" if origin.file else "Rows"] = origin.rows_in_file
    if origin.filters:
        facts["Rows that the filter kept"] = origin.rows
    if origin.notes:
        facts["Notes from reading"] = "\n".join(origin.notes)
    if is_changed:
        facts["Rows after the changes in Python"] = len(layer)
    return facts


def filter_facts(conditions: Sequence[str]) -> Facts:
    return {f"{FILTER} {i + 1}" if i else FILTER: text for i, text in enumerate(conditions)}


def raster_facts(raster: Raster) -> Facts:
    """Its file and band, and all that decides which cells have a value and what that is."""
    rows, columns = raster.shape
    facts: Facts = {SOURCE: _source_of(raster)}
    if variable := raster.tags.get("NETCDF_VARNAME"):
        facts["Variable"] = variable
    if len(raster.data_bands) > 1 and raster.cube is None:
        facts["Band"] = f"{raster.band} ({raster.date})" if raster.date else str(raster.band)
    facts |= {"CRS": raster.crs, "Cells": f"{rows:,} rows by {columns:,} columns"}
    if (raster.scale, raster.offset) != (1, 0):
        facts["Scale and offset"] = f"{raster.scale:g} and {raster.offset:g}"
    if raster.nodata:
        facts["Also taken as nodata"] = ", ".join(f"{code:g}" for code in raster.nodata)
    return facts


def stored_facts(path: PathLike) -> Facts:
    """Of a result that is read from its file."""
    return {SOURCE: os.fspath(path), "Made from": "The file does not name its own inputs."}


def window_facts(window: Window) -> Facts:
    """The ground as it was measured."""
    area = f"{window.area:,.0f}" if window.area > 1e4 else f"{window.area:.5g}"
    where = "Measured in" if window.is_flat else "Measured on the globe of"
    return {"Area": f"{area} {window.frame.unit}²", where: window.frame.crs}


def _source_of(raster: Raster) -> str:
    """A file in the working folder goes by its path from there."""
    if isinstance(raster.source, str):
        text = _GDAL_NAMES.sub(lambda match: "".join(match.groups("")), raster.source)
    else:
        files = ", ".join(sorted({str(source.path) for source in raster.sources}))
        text = f"{FROM_PYTHON}, and made from {files}" if files else FROM_PYTHON
    return text.replace(os.getcwd() + os.sep, "")
