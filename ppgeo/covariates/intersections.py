"""Where lines cross or end against one another.

Work is done in the layer's own CRS, where its edges are straight. Places are complex, x + iy.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ppgeo._core.hints import LayerLike, Length
from ppgeo._core.run import analysis, warn
from ppgeo.covariates.base import name_of
from ppgeo.covariates.snapping import Snapping, as_xy, checked_parts, derived, extent_of
from ppgeo.crs import properties
from ppgeo.crs.conversion import convert_shapes, refuse_mixed, wrapped
from ppgeo.io.read import as_layer, geometry_of
from ppgeo.numerics import Array
from ppgeo.space import shapes
from ppgeo.space.input_facts import SOURCE, layer_facts
from ppgeo.space.world import gathered

# In tolerances. Lines that cross at 1° stay within one of each other for about so long.
_SHALLOW = 115
# In radians. A slighter bend or crossing comes of rounding.
_STRAIGHT = 0.002
# Where the globe is opened: a longitude on which nobody draws a junction.
_SEAM = -179.87654321


@analysis("Reading")
def intersections(
    lines: LayerLike,
    others: LayerLike | None = None,
    *,
    tolerance: Length | None = None,
    unit: str = "km",
) -> gpd.GeoDataFrame:
    """The points where lines, such as faults, cross or end against one another.

    A junction has three arms or more. Pieces that join end to end or overlap are one line.

    Parameters
    ----------
    lines, others : GeoDataFrame, GeoSeries or path
        With `others`, only the junctions that have a line of each.
    tolerance : float or str, optional
        Gaps and overshoots up to this length are slips of the pen. By default 5 m, which is 0.1 mm
        on a 1:50,000 map, but at most 1/1,000 of the layer's extent; with no CRS, 1/100,000.
    unit : str
        The unit of a bare `tolerance`.

    Returns
    -------
    GeoDataFrame
        In the CRS of `lines`, with ``arms`` (3 for a T, 4 for an X) and ``angle``, the acute angle
        in degrees between the two arms that are closest in direction.

    Examples
    --------
    >>> import ppgeo
    >>> junctions = ppgeo.intersections(ppgeo.datasets.murchison().faults)
    >>> ppgeo.distance_to(junctions)
    <Covariate 'distance to intersections of faults'>
    """
    layer, name = as_layer(lines, "lines"), name_of(lines, "lines")
    crs, sets = layer.crs, [checked_parts(geometry_of(layer), layer.crs, name, 1)[0]]
    notes = []
    if others is not None:
        second, other = as_layer(others, "others"), name_of(others, "other lines")
        refuse_mixed(crs, name, second.crs, other)
        parts = checked_parts(geometry_of(second), second.crs, other, 1)[0]
        parts = convert_shapes(parts, second.crs, crs, extent_of(parts) / 1000)
        sets.append(checked_parts(parts, crs, other, 1)[0])
        name, notes = f"{name} and {other}", [f"Source of {other}: {layer_facts(second)[SOURCE]}."]
    snap = Snapping(np.concatenate(sets), crs, tolerance, unit)
    chains = [_chains(parts, crs) for parts in sets]
    z, arms, angle, has_both = _junctions(np.concatenate(chains), len(chains[0]), snap)
    keep, xy = has_both | (others is None), as_xy(z)
    if properties.is_lonlat(crs):
        keep &= (z.real >= _SEAM) & (z.real < _SEAM + 360)
        xy = wrapped(xy, crs, 180 * (layer.total_bounds[2] > 180))
    if not keep.any():
        warn(f"There are no intersections of {name}: none cross or branch, to within {snap.text}.")
    columns = {"arms": arms[keep], "angle": angle[keep]}
    result = gpd.GeoDataFrame(columns, geometry=shapely.points(xy[keep]), crs=crs)
    recipe = (
        f"Intersections of {name} are the places where lines{' of the two' * len(notes)} cross or "
        "end against one another, and three arms or more meet. Gaps, overshoots and overlaps "
        f"within {snap.text} were taken for slips in digitising."
    )
    return derived(result, layer, f"intersections of {name}", recipe, *notes)


def _chains(lines: Array, crs: CRS | None) -> Array:
    """Pieces joined end to end. In degrees, those at the seam are there on both sides of it."""
    if properties.is_lonlat(crs):
        lines = gathered(lines, 0)
        west, _, east, _ = shapely.bounds(lines).T
        over = (lines[west < _SEAM + 1], 360), (lines[east > _SEAM + 359], -360)
        lines = np.concatenate([lines, *(shapes.affine(s, (1, 0, x, 0, 1, 0)) for s, x in over)])
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))


def _junctions(chains: Array, n_first: int, snap: Snapping) -> tuple[Array, Array, Array, Array]:
    """Places, arms, angles, and whether chains from both before and after `n_first` are there.

    Nodes cut every chain within their reach into edges. Edges that join the same nodes by the same
    way count as one, and a node's arms are the edges that are left.
    """
    chain, reach, start, run = snap.index(chains), snap.reach, snap.start, snap.run
    step = snap.flat(run, start + run / 2)
    # All chains lie on one scale of distance, with room between them.
    along = np.cumsum(abs(step)) - abs(step) + 4 * reach * chain
    nodes = snap.thinned(_candidates(snap, chain, step, along))
    node, segment, share, gap = snap.attached(nodes)
    at = along[segment] + share.clip(0, 1) * abs(step[segment])
    # A chain that passes a node is cut once, however many of its segments are in reach.
    order = np.lexsort((at, node))
    is_new = (np.diff(node[order], prepend=-1) > 0) | (np.diff(at[order], prepend=0) > 2 * reach)
    cuts = pd.Series(gap[order], order).groupby(np.cumsum(is_new)).idxmin().to_numpy()
    cuts = cuts[np.argsort(at[cuts])]
    node, at, owner = node[cuts], at[cuts], chain[segment[cuts]]
    edge = np.flatnonzero(owner[1:] == owner[:-1]) + np.array([[0], [1]])
    edge = edge[:, np.argsort(at[edge[0]] - at[edge[1]])]
    ends, length = node[edge], at[edge[1]] - at[edge[0]]
    quarters = at[edge[0]] + length * np.array([[0.25], [0.5], [0.75]])
    k = along.searchsorted(quarters, "right") - 1
    ways = start[k] + run[k] * (quarters - along[k]) / abs(step[k])
    place, is_arm = _without_doubles(len(nodes), ends, length, ways, snap)
    out = np.array([[1], [-1]])
    k = along.searchsorted(at[edge] + out * np.minimum(reach, length / 2), "right") - 1
    heading = pd.Series(np.angle(out * step[k], True)[:, is_arm].flat, place[ends[:, is_arm]].flat)
    around = (heading := heading.sort_values()).groupby(level=0)
    between = around.shift(-1).fillna(around.transform("first") + 360) - heading
    found = between.groupby(level=0).agg(["size", "min"]).query("size > 2")
    both = np.intersect1d(place[node[owner < n_first]], place[node[owner >= n_first]])
    angle = 90 - abs(90 - found["min"].to_numpy())
    return nodes[found.index], found["size"].to_numpy(), angle, found.index.isin(both)


def _without_doubles(
    n: int, ends: Array, length: Array, ways: Array, snap: Snapping
) -> tuple[Array, ...]:
    """The node that stands for each of n nodes, and which edges are arms.

    The edges come longest first, with their `ends`, (2, m), and three places on their `ways`.
    """
    reach = snap.reach
    key = np.column_stack([np.sort(ends.T) * 3 * reach, snap.spread(ways[1])])
    i, j = cKDTree(key, balanced_tree=False).query_pairs(2 * reach, output_type="ndarray").T
    gaps = abs(snap.flat(np.array([ways[:, j], ways[::-1, j]]) - ways[:, i], ways[:, i]))
    gap = gaps.max(axis=1).min(axis=0)
    i, j, is_spread = (each[gap < 1.1 * reach] for each in (i, j, gap > _STRAIGHT * reach))
    doubles, place = np.bincount(np.r_[i, j], minlength=len(key)), np.arange(n)
    is_arm = (ends[0] != ends[1]) | (length > 10 * reach)
    # A shallow crossing is a short wedge, with more lines side by side than lie around it. The
    # first of its nodes is the best.
    for least in np.unique(doubles[doubles > 0])[::-1]:
        wedge = np.setdiff1d(np.flatnonzero(doubles >= least), j)
        graph = coo_array((np.ones(len(wedge)), tuple(ends[:, wedge])), (n, n))
        group = connected_components(graph, directed=False)[1]
        is_wedge = np.bincount(group[ends[0, wedge]], length[wedge], n) < _SHALLOW * reach
        is_wedge &= np.isin(np.arange(n), group[ends[0, np.intersect1d(i[is_spread], wedge)]])
        place = np.where(is_wedge[group], np.unique(group, return_index=True)[1][group], place)
    is_arm &= (place[ends[0]] != place[ends[1]]) | (ends[0] == ends[1])
    is_arm[j] = False
    return place, is_arm


def _candidates(snap: Snapping, chain: Array, step: Array, along: Array) -> Array:
    """Crossings, the squarest first; then ends and bends near another line; then all ends."""
    start, run, heading = snap.start, snap.run, step / abs(step)
    i, j = snap.tree.query(snap.tree.geometries)
    i, j = (each[i < j] for each in (i, j))
    i, j = (each[(j > i + 1) | (chain[i] != chain[j])] for each in (i, j))
    sine = abs((heading[i].conj() * heading[j]).imag)
    a, b, sine = (each[sine > _STRAIGHT] for each in (i, j, sine))
    apart, area = start[b] - start[a], (run[b].conj() * run[a]).imag
    t, u = ((run[each].conj() * apart).imag / area for each in (b, a))
    cross = np.flatnonzero(np.maximum(abs(t - 0.5), abs(u - 0.5)) < 0.5 + 1e-9)
    # Pieces that overshoot cross close to their ends, which says little of a junction's place.
    room = np.minimum((0.5 - abs(t - 0.5)) * abs(step[a]), (0.5 - abs(u - 0.5)) * abs(step[b]))
    cross = cross[np.argsort(-(sine * np.clip(room / snap.reach, 0.1, 1) ** 2)[cross])]
    # A vertex reaches as far as it is sharp, so that one on a straight line changes nothing.
    turn = np.r_[2, np.where(np.diff(chain) > 0, 2, abs(np.diff(heading))), 2]
    own, other = np.r_[i, j], np.r_[j, i]
    is_apart = abs(along[own] - along[other]) > 2 * snap.reach
    own, other, near, gaps = own[is_apart], other[is_apart], [], []
    for end in (0, 1):
        vertex = start[own] + end * run[own]
        gap = snap.foot(vertex, other)[1]
        is_near = gap < snap.reach * np.minimum(2 * (turn[own + end] - _STRAIGHT), 1)
        near.append(vertex[is_near])
        gaps.append(gap[is_near])
    # Where a line doubles back it has an end too.
    tips = start[turn[:-1] > 1.999], (start + run)[turn[1:] > 1.999]
    touches = np.concatenate(near)[np.argsort(np.concatenate(gaps))]
    return np.concatenate([(start[a] + t * run[a])[cross], touches, *tips])
