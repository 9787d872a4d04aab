"""A window from a source without polygons: what closed lines enclose, or a raster's known cells.

Such lines come from CAD, or from walking round a site with a GPS.
"""

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine

from ppgeo._core.run import note, warn
from ppgeo.crs.properties import full_turn
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import Raster
from ppgeo.io.rasters.nodata import warn_of_fills

# A gap up to this share of a line's length is a slip of the pen, and changes the area as little.
_CLOSABLE_GAP = 1e-3
# The key in a footprint's `attrs` that lists the files behind it.
RASTER_FILES = "ppgeo_raster_files"
# A strip of this many cells takes 64 MB as floats.
_CELLS_AT_ONCE = 8_000_000
# At most about this many values are searched for undeclared nodata.
_SAMPLED_CELLS = 200_000


def enclosed(geometry: np.ndarray, what: str) -> np.ndarray:
    """Polygons from a layer of lines. A ring within another is a hole, as in a map of islands."""
    parts = shapely.force_2d(shapely.get_parts(shapely.get_parts(geometry)))
    lines = parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)]
    if len(lines) == 0:
        raise InputError(f"The window has no area: {what} holds no polygons and no closed lines.")
    rings, open_lines = _closed_and_open(lines)
    if len(open_lines):
        joined = shapely.line_merge(shapely.multilinestrings(open_lines))
        more, open_lines = _closed_and_open(shapely.get_parts(joined))
        rings += more
    areas = [shapely.make_valid(ring, method="structure", keep_collapsed=False) for ring in rings]
    if len(open_lines):
        areas += _between(open_lines, what, has_rings=bool(rings))
    areas = list(dict.fromkeys(shapely.normalize(area) for area in areas if area.area > 0))
    if not areas:
        raise InputError(f"The window has no area: the lines of {what} enclose nothing.")
    note(f"The window is the ground that the closed lines of {what} enclose.")
    return _with_holes(np.array(areas), what)


def _closed_and_open(lines: np.ndarray) -> tuple[list[shapely.Polygon], np.ndarray]:
    """Polygons from the lines whose ends meet or nearly meet, and the other lines."""
    gaps = shapely.distance(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
    closed = (gaps <= _CLOSABLE_GAP * shapely.length(lines)) & (shapely.get_num_points(lines) > 3)
    return [shapely.Polygon(line.coords) for line in lines[closed]], lines[~closed]


def _between(lines: np.ndarray, what: str, *, has_rings: bool) -> list[shapely.Polygon]:
    """Lines that meet end to end, as the shared edges of leases do. Crossing faults do not."""
    faces, *loose = shapely.polygonize_full(lines)
    if all(each.is_empty for each in loose):
        return list(faces.geoms)
    end = "({:.8g}, {:.8g})".format(*shapely.get_coordinates(loose)[0])
    if not has_rings:
        raise InputError(
            f"The window has no area: the lines of {what} do not close, as at {end}. Close them "
            "or save polygons, and check the order of the layers."
        )
    warn(
        f"Lines of {what} that do not close, as at {end}, are no part of the window. Pick its "
        "outline with where= (--window-where)."
    )
    return []


def _with_holes(areas: np.ndarray, what: str) -> np.ndarray:
    """By the even-odd rule: the areas within an even number of others, less those within them."""
    outer, inner = shapely.STRtree(areas).query(areas, "contains_properly")
    if len(inner) == 0:
        return areas
    warn(
        f"Closed lines of {what} that lie within others were taken for holes. If they are not, "
        "pick the outline with where= (--window-where)."
    )
    depth = np.bincount(inner, minlength=len(areas))
    return np.array(
        [
            shapely.difference(areas[i], shapely.union_all(areas[inner[outer == i]]))
            for i in np.flatnonzero(depth % 2 == 0)
        ]
    )


def footprint(raster: Raster) -> gpd.GeoDataFrame:
    """A layer of one row in the raster's CRS, traced strip by strip to bound the memory."""
    from rasterio import features

    (rows, columns), parts, sample = raster.shape, [], []
    height = max(_CELLS_AT_ONCE // columns, 1)
    with raster.reader() as read:
        for top in range(0, rows, height):
            values = read(slice(top, min(top + height, rows)), slice(0, columns))
            known = np.isfinite(values)
            sample.append(values[known][:: rows * columns // _SAMPLED_CELLS + 1])
            # Rows count from 1, because rasterio warns about the plain identity.
            place = Affine.translation(0, top + 1)
            found = features.shapes(known.astype(np.uint8), known, transform=place)
            parts += [shapely.geometry.shape(shape) for shape, _ in found]
    if not parts:
        raise InputError(f"The window has no area: no cell of {raster.name} has a value.")
    fix = "add '|nodata={}' to its path"
    warn_of_fills(
        raster.name, raster.unscaled(np.concatenate(sample)), fix, raster.classes is not None
    )
    note(f"The window is the cells of {raster.name} that have a value.")
    # The strips join exactly while coordinates are whole numbers.
    outline = shapely.union_all(parts) if rows > height else shapely.multipolygons(parts)
    # An edge right around the globe would be taken for a step across 180°.
    outline = shapely.segmentize(outline, max(columns / 4, 1))
    outline = shapely.transform(outline, lambda pixels: raster.coordinates(pixels - [0, 1]))
    if pole := full_turn(raster.crs) / 4:
        # A row that is centred on a pole reaches beyond it.
        outline = shapely.transform(outline, lambda xy: _within(xy, pole, abs(raster.transform.e)))
    layer = gpd.GeoDataFrame(geometry=[outline], crs=raster.crs)
    # So that no surface made with this window replaces the raster.
    layer.attrs[RASTER_FILES] = sorted(str(source.path) for source in raster.sources)
    return layer


def _within(xy: np.ndarray, pole: float, cell: float) -> np.ndarray:
    """With latitudes that pass a pole by under a cell put on it. Others are left to be refused."""
    y = xy[:, 1]
    return np.column_stack([xy[:, 0], np.where(abs(y) < pole + cell, np.clip(y, -pole, pole), y)])
