"""Array-only building blocks: no CRS, no GeoDataFrame, no GDAL.

Lengths are in any one unit, and `xy` is an array (n, 2) of eastings and northings.
"""

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
# West, south, east, north.
Bounds = tuple[float, float, float, float]


def ranks_within(counts: Array) -> Array:
    """0, 1, … within each run, for runs of the given lengths."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
