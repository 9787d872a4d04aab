"""Array-only building blocks: no CRS, no GeoDataFrame, no GDAL.

Lengths are in any one unit, and `xy` is an array (n, 2) of eastings and northings.
"""

from typing import Any

import numpy.typing as npt

Array = npt.NDArray[Any]
# West, south, east, north.
Bounds = tuple[float, float, float, float]
