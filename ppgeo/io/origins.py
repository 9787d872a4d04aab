"""Where a layer came from, carried in its `attrs` so that a report can name it."""

import zlib
from dataclasses import asdict, dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ppgeo.io.tables.data_frames import has_active_geometry

_KEY, _CHECKSUM = "ppgeo_origin", "ppgeo_checksum"
# A layer's checksum is of at most about so many rows, so that it takes no time beside an analysis.
_ROWS_CHECKED = 10_000


@dataclass(frozen=True)
class Origin:
    """How a layer was read.

    Attributes
    ----------
    file : str
        The path as the user gave it, without the options after it. Empty for a DataFrame.
    layer : str or None
        The layer of a vector file, the sheet of a workbook, or the table in an archive. Of a
        raster, the variable and band where it has several.
    columns : tuple of str
        The columns of a table that gave the locations.
    filters : tuple of str
        Each condition that rows had to pass.
    rows_in_file, rows : int
        Before and after the filters.
    sheet : str or None
        The sheet of a workbook that lies in an archive, whose `layer` is the workbook.
    notes : tuple of str
        What the reader skipped, assumed or converted.
    """

    file: str
    rows_in_file: int
    rows: int
    layer: str | None = None
    columns: tuple[str, ...] = ()
    filters: tuple[str, ...] = ()
    sheet: str | None = None
    notes: tuple[str, ...] = ()

    def as_history(self) -> tuple[str, ...]:
        """The notes for a layer that was changed in Python, and is now read again."""
        source = self.file or "a table"
        filters = "".join(f", with the filter {condition}" for condition in self.filters)
        return (*self.notes, f"It was read from {source}{filters}, and then changed in Python.")

    def attach_to(self, frame: gpd.GeoDataFrame) -> None:
        """As plain data, since pandas copies `attrs` often and writes them to Parquet as JSON."""
        frame.attrs[_KEY], frame.attrs[_CHECKSUM] = asdict(self), _checksum(frame)


def origin_of(frame: object) -> Origin | None:
    """What `Origin.attach_to` left on this layer, or on the one that it was derived from."""
    try:
        facts = getattr(frame, "attrs", {})[_KEY]
        lists = {name: tuple(facts[name]) for name in ("columns", "filters", "notes")}
        return Origin(**facts | lists)
    except (KeyError, TypeError):
        return None


def is_as_read(frame: pd.DataFrame) -> bool:
    """Whether its rows and shapes are still those that its origin tells of.

    Pandas carries `attrs` through selections, buffers, projections and Parquet files alike.
    """
    return has_active_geometry(frame) and frame.attrs.get(_CHECKSUM) == _checksum(frame)


def _checksum(frame: gpd.GeoDataFrame) -> int:
    shapes = np.asarray(frame.geometry.array)[:: len(frame) // _ROWS_CHECKED + 1]
    parts = shapely.bounds(shapes), shapely.get_num_coordinates(shapes), np.int64(len(frame))
    return zlib.crc32(b"".join(part.tobytes() for part in parts))
