"""What the files of models and forecasts share: JSON with a version and a checksum, and maps."""

import hashlib
import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from affine import Affine
from pyproj import CRS

from ppgeo._core import limits
from ppgeo.errors import InputError
from ppgeo.io.write.geotiff import Record, packed, unpacked
from ppgeo.numerics import Array
from ppgeo.results.strict_json import Json, plain
from ppgeo.space.gridded import Gridded
from ppgeo.version import __version__

_Content = TypeVar("_Content")


def sealed(kind: str, version: int, model: Json) -> bytes:
    """The file of this `kind`, such as "ppgeo model". `model` is plain data."""
    stamp = {"format": kind, "format_version": version, "ppgeo_version": __version__}
    return json.dumps({**stamp, "sha256": _digest(model), "model": model}, allow_nan=False).encode()


def unsealed(path: Path, readers: Mapping[str, tuple[int, Callable[[Json], _Content]]]) -> _Content:
    """The file, as read by the reader of its kind. Each comes with the latest version it knows.

    It refuses what is no model, what is newer than this release, and what is damaged.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    damaged = InputError(f"{path.name} is damaged, or was edited. Use a copy, or fit it again.")
    foreign = InputError(
        f"{path.name} is not a ppgeo model. Give the file that to_file wrote, or the model.json "
        "of 'ppgeo model'."
    )
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        is_ours = any(kind.encode() in data[:200] for kind in readers)
        raise (damaged if is_ours else foreign) from error
    if not isinstance(content, dict) or str(content.get("format")) not in readers:
        raise foreign
    latest, read = readers[content["format"]]
    if isinstance(version := content.get("format_version"), int) and version > latest:
        raise InputError(
            f"{path.name} has format_version {version}, which is newer than this ppgeo can read "
            f"({latest}). Upgrade ppgeo."
        )
    try:
        if version not in range(1, latest + 1) or content["sha256"] != _digest(content["model"]):
            raise damaged
        return read(content["model"])
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, zlib.error) as error:
        raise damaged from error


def _digest(model: Json) -> str:
    """Of the content, so that another indentation or order of keys does no harm."""
    return hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()


def numbers(values: Any) -> list[float]:
    """With NaN for null."""
    return np.array(list(values), float).tolist()


def wkt_of(crs: CRS | None) -> str | None:
    return None if crs is None else crs.to_wkt()


def maps_content(grid: Gridded, maps: Sequence[Array], facts: Json) -> Json:
    """The record that a GeoTIFF has of their one `grid`, and the values of each as float32."""
    record = Record(grid.transform, grid.crs, grid.cell_areas, grid.outline, plain(facts))
    values = [packed(each.astype("<f4").tobytes()) for each in maps]
    return {"grid": json.loads(record.to_text()), "values": values}


def maps_from(content: Json, unit: str) -> tuple[list[Gridded], Json]:
    """The inverse of `maps_content`: the maps, and the facts."""
    (rows, columns), transform = content["grid"]["shape"], Affine(*content["grid"]["transform"])
    limits.refuse_above(limits.GRID_CELLS, rows * columns, "cells", "")
    record = Record.from_text(json.dumps(content["grid"]), (rows, columns), transform)
    if record is None:
        raise ValueError("The grid cannot be read.")
    place = transform, record.crs, unit, record.cell_areas, record.outline
    maps = (np.frombuffer(unpacked(text, 4 * rows * columns), "<f4") for text in content["values"])
    return [Gridded(each.reshape(rows, columns), *place) for each in maps], record.facts
