"""What a result puts on a web map."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import geopandas as gpd

from ppgeo.numerics import Array
from ppgeo.space.gridded import Gridded
from ppgeo.space.pattern import Pattern
from ppgeo.space.quantity import Quantity


class RasterLayer(NamedTuple):
    """A surface on a map, with the events that it was estimated from if they are known.

    With `frames`, a slider steps through these labels and values in place of the surface's own.
    """

    gridded: Gridded
    quantity: Quantity
    events: Pattern | None
    frames: Sequence[tuple[str, Array]] = ()


class FeatureLayer(NamedTuple):
    """Polygons on a map: outlined or, given a `column` and its `label` with unit, filled by it."""

    features: gpd.GeoDataFrame
    column: str | None = None
    label: str = ""


MapLayers: TypeAlias = dict[str, RasterLayer | FeatureLayer]
