"""Array-only building blocks: no CRS, no GeoDataFrame, no GDAL."""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
Bounds = tuple[float, float, float, float]
