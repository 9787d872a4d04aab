"""Results as data that any JSON parser accepts."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from ppgeo.version import FORMAT_VERSION, __version__

Json = dict[str, Any]


def json_content(kind: str, content: Mapping[str, object]) -> Json:
    """`content` as plain data, stamped with the format's version and the `kind` of result."""
    stamp = {"format_version": FORMAT_VERSION, "ppgeo_version": __version__, "result": kind}
    return plain({**stamp, **content})


def plain(value: object) -> Any:
    """Nested lists, dicts, text, numbers and None."""
    if isinstance(value, CRS):
        authority = (
            value.to_authority(min_confidence=100) if "ID[" in value.to_wkt()[-40:] else None
        )
        return ":".join(authority) if authority else value.to_wkt()
    if isinstance(value, pd.DataFrame):
        value = {name: value[name].tolist() for name in value if name != "geometry"}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value
