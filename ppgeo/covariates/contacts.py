"""The lines where the units of a map meet."""

import os
from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from ppgeo._core import limits
from ppgeo._core.hints import LayerLike, Length, RasterLike, WindowLike
from ppgeo._core.run import analysis, warn
from ppgeo._core.wording import listing
from ppgeo.covariates.base import Covariate, Field, name_of
from ppgeo.covariates.polygons import PolygonFinder
from ppgeo.covariates.raster import raster_covariate, warn_of_nodata
from ppgeo.covariates.snapping import Snapping, as_xy, checked_parts, derived
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.crs.properties import is_lonlat
from ppgeo.errors import InputError
from ppgeo.io.formats import RASTER_SUFFIXES
from ppgeo.io.origins import Origin
from ppgeo.io.paths import split_source
from ppgeo.io.rasters.bands import Raster, held_raster
from ppgeo.io.rasters.opening import is_raster
from ppgeo.io.read import as_layer, geometry_of
from ppgeo.numerics import Array, ranks_within
from ppgeo.space import shapes, world
from ppgeo.space.input_facts import SOURCE
from ppgeo.space.inputs import make_window

_OUTSIDE = "outside"
# A raster with more values holds measurements, unless it is known to hold classes.
_MOST_CLASSES = 100
# So many passes flatten steps up to ten cells apart, and shrink a circle by under 0.1%.
_PASSES = 150


@analysis("Reading")
def contacts(
    source: LayerLike | RasterLike | Covariate,
    column: str | None = None,
    *,
    between: Hashable | Sequence[Hashable | Sequence[Hashable]] | None = None,
    window: WindowLike | None = None,
    tolerance: Length | None = None,
    unit: str = "km",
) -> gpd.GeoDataFrame:
    """The lines where two different units meet, such as rock types.

    The edge of the map, of the window, or of ground with no unit is no contact.

    Parameters
    ----------
    source : GeoDataFrame, path, rasterio dataset, DataArray or raster covariate
        Polygons, of which the later row wins where they overlap; or a raster of classes, whose
        staircase is smoothed by under half a cell.
    column : str, optional
        The polygons' units. By default the column that holds the names in `between`; without
        those, each row is a unit, named by its index.
    between : name or pair, optional
        One unit, for all its contacts, or two sides, each a unit or a list of units. A raster's
        classes go by name or by code.
    window : optional
        Only contacts in it are kept. Ground in it that no polygon covers is the unit "outside".
    tolerance : float or str, optional
        Gaps and slivers up to this width between polygons are closed. The default is that of
        `intersections`.
    unit : str
        The unit of a bare `tolerance`.

    Returns
    -------
    GeoDataFrame
        Lines in the CRS of `source`, with the units on their sides in ``unit_a`` and ``unit_b``.
        With `between`, ``unit_a`` is of its first side.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> ppgeo.distance_to(ppgeo.contacts(data.greenstone, window=data.window))
    <Covariate 'distance to contacts of greenstone'>
    """
    sides = [_listed(side) for side in _listed(between)] if between is not None else []
    if between is not None and not (len(sides) in (1, 2) and all(sides)):
        raise InputError(
            f"between is {between!r}, but must be one unit or two sides. Put several units of one "
            "side in a list, as in (['basalt', 'dolerite'], 'granite')."
        )
    if _is_layer(source):
        origin, name = as_layer(source, "source"), name_of(source, "polygons")
        if column is None:
            column = _column_holding(origin, sides, window is not None)
        codes, names = _units(origin, column, window is not None)
        crs, wanted = origin.crs, _picked(sides, names, names)
        parts, row = checked_parts(geometry_of(origin), crs, name, 2)
        snap, area = Snapping(parts, crs, tolerance, unit), _window_parts(window, crs, unit)
        outside = -1 if window is None else names.index(_OUTSIDE)
        segments, pairs = _of_polygons(parts, np.append(codes[row], outside), area, snap, crs)
        # Rows that were split at 180° have no name to show that they are one unit.
        if is_lonlat(crs) and column is None:
            pairs[:, (segments.real == 180).all(axis=1)] = -1
        lines, pairs = _merged(segments, pairs, wanted)
        how = f"polygons of {name}" + f" that differ in {column}" * (column is not None) + " meet"
        how += " each other or the window's other ground" * (window is not None)
        how += f". Gaps and slivers within {snap.text} were closed, and of overlapping polygons "
        how += "the later was used"
    else:
        field = source if isinstance(source, Covariate) else raster_covariate(source)
        raster = held_raster(field)
        if not isinstance(field, Field) or raster is None or raster.cube or field.smooth:
            raise InputError(f"{field!r} is no single map of classes. Give polygons, or one band.")
        if column is not None or tolerance is not None:
            raise InputError(f"{field.name} is a raster, so leave out column and tolerance.")
        name, crs, origin = field.name, field.crs, Origin(str(field.facts[SOURCE]), 0, 0)
        segments, pairs, values = _of_cells(field, raster)
        names = [field.label(value) for value in values]
        # Several codes may share a name.
        pairs = np.array([*map(names.index, names), -1])[pairs]
        lines, pairs = _merged(segments, pairs, _picked(sides, names, values))
        lines = shapely.transform(_smoothed(lines), raster.coordinates)
        if window is not None:
            area = _window_parts(window, crs, unit)
            turns = PolygonFinder(area, crs).turns
            inner = shapely.union_all([shapes.affine(area, (1, 0, x, 0, 1, 0)) for x in turns])
            inner = inner.buffer(-1e-6 * abs(raster.transform.determinant) ** 0.5)
            lines, row = shapes.single_parts(shapely.intersection(lines, inner))
            pairs = pairs[:, row]
        how = f"classes of {name} meet. The cells' staircase was smoothed by under half a cell"
    name = " and ".join(listing(side, "or") for side in sides) or name
    if len(lines) == 0:
        hint = " For the outlines of polygons that stand alone, give window=."
        hint *= window is None and not isinstance(origin, Origin)
        warn(f"There are no contacts of {name}: no two such units meet.{hint}")
    labels = pd.Index(names, tupleize_cols=False)
    a, b = (labels.map(str) if labels.dtype == object else labels).to_numpy()[pairs]
    result = gpd.GeoDataFrame({"unit_a": a, "unit_b": b}, geometry=lines, crs=crs)
    recipe = f"Contacts{f' of {name}' * bool(sides)} are the lines where {how}."
    return derived(result, origin, f"contacts of {name}", recipe)


def _is_layer(source: object) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, pd.DataFrame | gpd.GeoSeries)
    path = split_source(source)[0]
    return not (path.suffix.lower() in RASTER_SUFFIXES or is_raster(path))


def _listed(value: object) -> list:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _text(name: object) -> str:
    """The same for 3, 3.0 and "3"."""
    return str(name).removesuffix(".0")


def _column_holding(layer: gpd.GeoDataFrame, sides: list[list], has_window: bool) -> str | None:
    names = {_text(name) for side in sides for name in side} - ({_OUTSIDE} if has_window else set())
    if not names:
        return None
    table = layer.drop(columns=layer.geometry.name)
    held = {column: set(map(_text, table[column].dropna())) for column in table}
    found = [column for column in held if names <= held[column]]
    if len(found) > 1:
        raise InputError(f"The names in between are in the columns {found}. Give one as column.")
    if not found:
        close = [c for c in held if any(get_close_matches(name, held[c]) for name in names)]
        known = "; ".join(f"{c} has {sorted(held[c])[:50]}" for c in (close or list(held))[:3])
        raise InputError(
            f"between names {listing(sorted(names))}, but no column holds them all. Check the "
            f"names, or give the column: {known or 'the layer has none'}."
        )
    return found[0]


def _units(layer: gpd.GeoDataFrame, column: str | None, has_window: bool) -> tuple[Array, list]:
    """Each row's position among the names of the units, or -1; and those names."""
    if column is None:
        codes, names = np.arange(len(layer)), list(layer.index)
    elif column not in (columns := list(layer.columns.drop(layer.geometry.name))):
        raise InputError(f"column is {column!r}, but must be one of the layer's: {columns}.")
    else:
        codes, uniques = pd.factorize(layer[column].mask(layer[column].isin([""])), sort=True)
        names = list(uniques)
        if blank := (codes < 0).sum():
            warn(f"{blank:,} polygons have no {column}, so their edges are no contacts.")
    return codes, names + [_OUTSIDE] * (has_window and _OUTSIDE not in names)


def _picked(sides: list[list], names: list, codes: Sequence[Hashable]) -> Array:
    """Which units may lie on each side, (2, units + 1). The last stands for no unit."""
    wanted = np.tile(np.arange(len(names) + 1) < len(names), (2, 1))
    known = {
        _text(key): name for keys in (codes, names) for key, name in zip(keys, names, strict=True)
    }
    for row, side in zip(wanted, sides, strict=False):
        if unknown := [name for name in side if _text(name) not in known]:
            raise InputError(f"between names {unknown[0]!r}, but must name some of: {names}.")
        side[:] = [known[_text(name)] for name in side]
        row[:-1] = [name in side for name in names]
    return wanted


def _merged(segments: Array, pairs: Array, wanted: Array) -> tuple[Array, Array]:
    """The `wanted` segments, (n, 2) complex, as whole lines, with their pairs of units, (2, m)."""
    pairs = np.sort(pairs, axis=0)
    pairs = np.where(wanted[0, pairs[0]] & wanted[1, pairs[1]], pairs, pairs[::-1])
    keep = np.flatnonzero(wanted[0, pairs[0]] & wanted[1, pairs[1]] & (pairs[0] != pairs[1]))
    if len(keep) == 0:
        return np.empty(0, object), pairs[:, keep]
    key = (pairs[0] * wanted.shape[1] + pairs[1])[keep]
    keep, (_, first, group) = keep[key.argsort()], np.unique(np.sort(key), True, True)
    bundles = shapely.multilinestrings(shapely.linestrings(as_xy(segments[keep])), indices=group)
    lines, group = shapely.get_parts(shapely.line_merge(bundles), return_index=True)
    return lines, pairs[:, keep[first[group]]]


def _window_parts(window: WindowLike | None, crs: CRS | None, unit: str) -> Array:
    if window is None:
        return np.empty(0, object)
    area = make_window(window, crs, unit)
    refuse_mixed(area.source_crs, "the window", crs, "the map")
    return _on_map(checked_parts(np.array([area.outline(crs)]), crs, "the window", 2)[0], crs)


def _on_map(polygons: Array, crs: CRS | None) -> Array:
    """Valid and, in degrees, between 180° west and east, with no edge that could go either way."""
    polygons = shapes.mended(polygons)
    if is_lonlat(crs):
        over = np.flatnonzero(abs(shapely.bounds(polygons)[:, ::2]).max(axis=1) > 180)
        polygons[over] = [world.cut_at_edge(each) for each in polygons[over]]
        return shapely.segmentize(polygons, 90)
    return polygons


def _of_polygons(
    polygons: Array, codes: Array, area: Array, snap: Snapping, crs: CRS | None
) -> tuple[Array, Array]:
    """Each stretch of outline once, (n, 2) complex, and the units on its sides, (2, n).

    Outlines are led through all the vertices in their reach, so that neighbours come to share
    theirs exactly. The last of the `codes` is for the ground in `area` that no polygon covers.
    """
    parts, owner = shapes.polygons_of(np.concatenate([area, _on_map(polygons, crs)]))
    if snap.is_lonlat:
        parts = shapely.transform(parts, lambda xy: world.snapped(xy, 2 * snap.reach))
    rings, part = shapely.get_rings(parts, return_index=True)
    ring, nodes = snap.index(rings), snap.thinned(snap.start[::-1])
    node, segment, share, _ = snap.attached(nodes)
    order = np.lexsort((share, segment))
    z, ring = nodes[node[order]], ring[segment[order]]
    # A ring needs four vertices, even if it has shrunk to one.
    z, ring = (np.repeat(each, np.where(np.diff(ring, prepend=-1), 4, 1)) for each in (z, ring))
    rings = shapely.linearrings(as_xy(z), indices=ring)
    parts, is_unit = shapely.polygons(rings, indices=part), owner >= len(area)
    edges = np.sort(shapes.line_segments(rings)[0].view(complex))
    if snap.is_lonlat:
        edges[(edges.real == -180).all(axis=1)] += 360
    edges = pd.DataFrame(edges[edges[:, 0] != edges[:, 1]]).drop_duplicates().to_numpy()
    noded = shapely.union_all(shapely.multilinestrings(shapely.linestrings(as_xy(edges))))
    segments = shapes.line_segments(shapely.get_parts(noded))[0].view(complex)
    middle, run = segments.mean(axis=1), segments[:, 1] - segments[:, 0]
    units, inside = PolygonFinder(parts[is_unit], crs), PolygonFinder(parts[~is_unit], crs)
    codes = codes[np.append(owner[is_unit] - len(area), -1)]

    def beside(offset: float, rows: Array | slice) -> Array:
        xy = as_xy(middle[rows] + offset * snap.reach * 1j * run[rows] / abs(run[rows]))
        found = codes[units.find(xy)[0]]
        return np.where(inside.find(xy)[0] < 0, -1, found) if len(area) else found

    pairs = np.array([beside(1e-4, slice(None)), beside(-1e-4, slice(None))])
    is_bare = pairs == codes[-1]
    rim = np.flatnonzero(is_bare[0] != is_bare[1])
    near, far = (np.where(is_bare[0, rim], beside(k, rim), beside(-k, rim)) for k in (1, 10))
    missed = rim[(far >= 0) & (far != pairs[:, rim]).all(axis=0)]
    # A pocket that is left where three outlines nearly meet is not outside.
    pairs[:, rim[near != codes[-1]]] = -1
    if abs(run[missed]).sum() > 0.02 * abs(run[(pairs[0] != pairs[1]) & (pairs >= 0).all(0)]).sum():
        warn(
            f"Gaps a little wider than {snap.text} lie between units, so no contact was "
            "found there. If the gaps are slips, give a larger tolerance."
        )
    return segments, pairs


def _of_cells(field: Field, raster: Raster) -> tuple[Array, Array, list[float]]:
    """As `_of_polygons`, in columns and rows, with the values that the units stand for."""
    rows, columns = raster.shape
    limits.refuse_above(limits.GRID_CELLS, rows * columns, "cells", "Clip the raster first.")
    with raster.reader() as read:
        codes, values = pd.factorize(read(slice(0, rows), slice(0, columns)).ravel(), sort=True)
    limits.refuse_above(
        limits.CLASSES if field.categorical else _MOST_CLASSES,
        len(values),
        f"different values in {field.name}",
        "Contacts need classes, not measurements. Classify it first or, if these are classes, "
        "pass raster_covariate(..., categorical=True).",
    )
    warn_of_nodata(field, raster, values)
    codes, segments, pairs = codes.reshape(rows, columns), [], []
    west = codes if raster.circles_globe else codes[:, :-1]
    for a, b, side in (
        (west, np.roll(codes, -1, 1)[:, : west.shape[1]], 1j),
        (codes[:-1], codes[1:], 1),
    ):
        y, x = np.nonzero(a != b)
        segments.append((x + 1 + 1j * (y + 1))[:, None] - [side, 0])
        pairs.append([a[y, x], b[y, x]])
    return np.vstack(segments), np.hstack(pairs), values.tolist()


def _smoothed(lines: Array) -> Array:
    """Staircases as curves through the cells' sides, with their ends in place.

    Each pass takes off the fourth difference, which unlike a mean does not shrink a curve.
    """
    if len(lines) == 0:
        return lines
    steps, line = shapes.line_segments(lines)
    steps, sides, is_ring = steps.view(complex), np.bincount(line), shapely.is_closed(lines)
    last = np.cumsum(sides + 2) - 1
    first, z = last - sides - 1, np.empty(last[-1] + 1, complex)
    z[first[line] + 1 + ranks_within(sides)] = steps.mean(axis=1)
    z[first], z[last] = steps[np.cumsum(sides) - sides, 0], steps[np.cumsum(sides) - 1, 1]
    # Short lines that curl, as round a small island, are smoothed less, or they would collapse.
    curls = abs(z[last] - z[first]) < 0.6 * sides
    weight = np.repeat(np.where(curls, np.minimum(sides / 60, 1) ** 4, 1) / 16, sides + 2)
    weight[first] = weight[last] = 0
    drawn, head, tail = z.copy(), first[is_ring], last[is_ring]

    def second_difference(v: Array) -> Array:
        v[head], v[tail] = v[tail - 1], v[head + 1]
        change = np.diff(v, 2, prepend=0, append=0)
        change[first] = change[last] = 0
        return change

    for _ in range(_PASSES):
        moved = z - weight * second_difference(second_difference(z)) - drawn
        z = drawn + moved * (0.49 / np.maximum(abs(moved), 0.49))
    z[head], z[tail] = z[tail - 1], z[tail - 1]
    smooth = shapely.linestrings(as_xy(z), indices=np.repeat(np.arange(len(lines)), sides + 2))
    return shapely.remove_repeated_points(smooth)
