"""Cutting any window into k × k cells of equal area, and finding those with outlying counts."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
import shapely
from scipy import optimize, special

from ppgeo._core.run import note, warn
from ppgeo.mean.estimate import LEAST_FOR_PAIRS, Spread, spread_of
from ppgeo.numerics import Array
from ppgeo.space import world
from ppgeo.space.frame import Frame
from ppgeo.space.globe import GlobeFrame, GlobeWindow
from ppgeo.space.pattern import Pattern
from ppgeo.space.shapes import polygons_of
from ppgeo.space.window import Window


@dataclass(frozen=True, eq=False)
class Partition:
    """The borders of the strips, `x` (k + 1,), and of each strip's pieces, `y` (k, k + 1).

    Cells are numbered from south to north within a strip, and strips from west to east.
    """

    x: Array
    y: Array

    @classmethod
    def of(cls, window: Window, k: int) -> "Partition":
        """The k² cells of equal area within `window`. A square gives the papers' square grid.

        A strip's pieces come from the window's edges clipped to that strip. The strip's own sides
        have no run in x, so they add nothing to the area and need not be made.
        """
        west, south, east, north = window.bounds
        x, y = np.linspace(west, east, k + 1), np.tile(np.linspace(south, north, k + 1), (k, 1))
        if not window.is_rectangle:
            x0, y0, x1, y1 = window.edges.T
            x[1:-1] = _cuts(x0, x1, y1 - y0, k)
            slope = np.divide(y1 - y0, x1 - x0, out=np.zeros(len(x0)), where=x1 != x0)
            for strip in range(k):
                start, end = np.clip([x0, x1], x[strip], x[strip + 1])
                on = start != end
                ends = [y0[on] + slope[on] * (each[on] - x0[on]) for each in (start, end)]
                y[strip, 1:-1] = _cuts(ends[0], ends[1], (start - end)[on], k)
        return cls(x, y)

    def counts(self, xy: Array) -> Array:
        """The number of the points, (n, 2), in each cell: (k²,)."""
        k, strip = len(self.y), np.searchsorted(self.x[1:-1], xy[:, 0])
        pieces = (np.searchsorted(self.y[i, 1:-1], xy[strip == i, 1]) for i in range(k))
        return np.concatenate([np.bincount(piece, minlength=k) for piece in pieces])

    def boxes(self, margin: float = 0.0) -> Array:
        """The cells as shapely rectangles, (k²,), with a `margin` and not clipped to the window."""
        return _boxes(self.x, self.y, margin)


@dataclass(frozen=True, eq=False)
class _GlobePartition(Partition):
    """A partition on Lambert's cylindrical equal-area map, whose middle is at the x of `centre`."""

    frame: GlobeFrame
    centre: float

    @classmethod
    def around(cls, window: GlobeWindow, events: Array, k: int) -> "_GlobePartition":
        """The strips start opposite the events, so they do not depend on where longitude 0 is."""
        frame, sphere = window.frame, window.frame.sphere
        centre = sphere.far_meridian(events) + sphere.half_turn
        turned = world.cut_at_edge(frame.in_crs(window.polygon), centre / frame.scale)
        polygon = shapely.transform(
            frame.from_degrees(turned),
            lambda xy: np.column_stack([xy[:, 0], sphere.height(xy[:, 1])]),
        )
        flat = Partition.of(Window(polygon, Frame.at(None, frame.unit)), k)
        return cls(flat.x, flat.y, frame, centre)

    def counts(self, xy: Array) -> Array:
        sphere = self.frame.sphere
        x = self.centre + sphere.wrapped(xy[:, 0] - self.centre)
        return super().counts(np.column_stack([x, sphere.height(xy[:, 1])]))

    def boxes(self, margin: float = 0.0) -> Array:
        """One across 180° comes in two parts."""
        frame = self.frame
        boxes = frame.in_crs(_boxes(self.x, frame.sphere.y_at_height(self.y), margin))
        return frame.from_degrees(np.array([world.cut_at_edge(box) for box in boxes]))


def partition_for(pattern: Pattern, k: int) -> Partition:
    """k × k cells of equal area in the pattern's window."""
    if isinstance(pattern.window, GlobeWindow):
        return _GlobePartition.around(pattern.window, pattern.xy, k)
    return Partition.of(pattern.window, k)


def _boxes(x: Array, y: Array, margin: float) -> Array:
    west, east = x[:-1, None] - margin, x[1:, None] + margin
    return shapely.box(west, y[:, :-1] - margin, east, y[:, 1:] + margin).ravel()


def _cuts(start: Array, end: Array, across: Array, k: int) -> list[float]:
    """The k − 1 cuts along one coordinate u that part a polygon into equal areas.

    Each edge goes from `start` to `end` in u, and runs `across` in the other coordinate v; all
    are (edges,). By Green's theorem, the area below a cut is ∮ min(u, cut) dv.
    """
    low, high = np.minimum(start, end), np.maximum(start, end)
    halved = np.divide(0.5, high - low, out=np.zeros(len(low)), where=high - low > 1e-200)

    def area_below(cut: float, less: float = 0.0) -> float:
        # The bracket is the mean of min(u, cut) along an edge.
        reached = np.clip(cut, low, high)
        return float(across @ (np.minimum(cut, high) - (reached - low) ** 2 * halved)) - less

    first, last = low.min(), high.max()
    targets = area_below(last) * np.arange(1, k) / k
    return [
        optimize.brentq(area_below, first, last, (t,), xtol=1e-10 * (last - first)) for t in targets
    ]


def outlying(counts: Array) -> Array:
    """Which counts, (cells,), lie so far out that one clean map in a hundred would show any.

    On Anscombe's scale, 2 √(N + 3/8), Poisson counts have variance 1 and clustered ones are nearly
    symmetric. Their standard deviation is taken as 1.4826 median absolute deviations, as for a
    normal law, and as at least Poisson's. Each tail gets 0.5%, shared among the cells (Bonferroni).
    """
    roots = 2 * np.sqrt(counts + 3 / 8)
    gaps = abs(roots - np.median(roots))
    scale = max(1.4826 * float(np.median(gaps)), 1.0)
    return gaps > -special.ndtri(0.005 / len(counts)) * scale


def robust_spread(pattern: Pattern, partition: Partition, flagged: Array, method: str) -> Spread:
    """σ² from the ground away from the `flagged` cells, whose outliers would inflate it.

    A batch of outliers may reach into the next cells, so a margin of half a cell's side goes too.
    If no more than a quarter of the window would remain, all of it is used.
    """
    window, xy = pattern.window, pattern.xy
    if flagged.any():
        margin = sqrt(window.area / len(flagged)) / 2
        suspect = partition.boxes(margin)[flagged]
        rest = polygons_of(window.polygon.difference(shapely.union_all(suspect)))[0]
        if len(rest) and (part := window.part(shapely.multipolygons(rest))).area > window.area / 4:
            window = part
            xy = xy[window.contains(xy)]
            if method != "poisson" and len(xy) < LEAST_FOR_PAIRS:
                warn(
                    f"Away from the outlying cells lie {len(xy)} of the {pattern.n:,} events: too "
                    "few to show clustering, so the interval assumes independent events."
                )
                method = "poisson"
            else:
                note("The variance was estimated away from the outlying cells.")
    return spread_of(xy, window, method)
