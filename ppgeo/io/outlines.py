"""The ground that closed lines enclose, for windows drawn in CAD or walked with a GPS."""

import numpy as np
import shapely

from ppgeo.errors import InputError
from ppgeo.feedback import note, warn

# A gap up to this share of a line's length is a slip of the pen, and changes the area as little.
_CLOSABLE_GAP = 1e-3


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
