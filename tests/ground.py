"""Layers that are drawn in km on the ground, and then stored in metres or in degrees."""

import numpy as np
import shapely
from affine import Affine
from pyproj import Transformer

from tests.helpers import layer, write_raster

# The centre of each, and the CRS that it is stored in. The last two are far from true to north.
STORES = {
    "metres": ((117, -27), "EPSG:32750"),
    "degrees": ((25, 67), "EPSG:4326"),
    "across 180": ((180, -17), "EPSG:4326"),
    "mercator": ((25, 67), "EPSG:3857"),
    "polar": ((100, 75), "EPSG:3413"),
}


class Ground:
    """x runs east and y north from the centre, with true distances and headings from there."""

    def __init__(self, store):
        (lon, lat), self.crs = STORES[store]
        self.plane = f"+proj=aeqd +lat_0={lat} +lon_0={lon} +datum=WGS84 +units=km"
        self.out = Transformer.from_crs(self.plane, self.crs, always_xy=True)
        self.is_degrees = self.crs == "EPSG:4326"

    def layer(self, *shapes, **columns):
        dense = shapely.segmentize(shapes, 0.5)
        return layer(*dense, crs=self.plane, **columns).to_crs(self.crs)

    def points(self, xy, **columns):
        return self.layer(*shapely.points(np.reshape(xy, (-1, 2))), **columns)

    def square(self, half):
        return self.layer(shapely.box(-half, -half, half, half))

    def raster(self, path, function, cell=(0.1, 0.06), shape=(200, 130), turn=0):
        """Of `function(x, y)`, on oblong cells that are about so many km wide and high."""
        x, y = self.out.transform([0, 0, 0.01], [0, 0.01, 0])
        east = abs(x[2] - x[0] + 180) % 360 - 180 if self.is_degrees else x[2] - x[0]
        steps = np.hypot([east, x[1] - x[0]], [y[2] - y[0], y[1] - y[0]]) * 100 * cell
        transform = (
            Affine.translation(x[0], y[0])
            @ Affine.rotation(turn)
            @ Affine.scale(steps[0], -steps[1])
            @ Affine.translation(-shape[1] / 2, -shape[0] / 2)
        )
        row, column = np.indices(shape) + 0.5
        xy = self.out.transform(*(transform @ (column, row)), direction="INVERSE")
        values = np.asarray(function(*xy), float)
        return write_raster(path, values, transform, self.crs, nodata=np.nan), xy
