"""Cutting any window into k × k cells of equal area: k strips, and each of them into k pieces."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import optimize

from ppgeo.numerics import Array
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

    def boxes(self) -> Array:
        """The cells as shapely rectangles, (k²,), not yet clipped to the window."""
        return shapely.box(
            self.x[:-1, None], self.y[:, :-1], self.x[1:, None], self.y[:, 1:]
        ).ravel()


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
