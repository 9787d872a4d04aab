"""Ordinary Axes taught that longitude repeats, or to draw the globe in a projection.

A user's Axes cannot be swapped for a subclass, since the user goes on drawing on them. So the
projection takes the place of their scale, which `Axes.clear` puts back.
"""

import numpy as np
import numpy.typing as npt
from matplotlib import transforms
from matplotlib.collections import Collection
from matplotlib.patches import Patch
from matplotlib.path import Path

from ppgeo._core.hints import Axes
from ppgeo.plotting.world import WorldMap

# The blank around a world map, as a share of its size, so that its edge is not clipped.
_MARGIN = 0.01
# As shares of a full turn. An edge over 300° long, and short of a turn, is a step across 180°.
_JUMP, _ROUNDING = 300 / 360, 1e-9
# An edge of one degree looks straight on a world map.
_STEP = 1 / 360


def repeat_x(ax: Axes, centre: float, period: float) -> transforms.Transform:
    """Draw every place at its repeat in the view: longitude −179 at 181, on a map of Fiji.

    Returns the affine transform for what lies in one piece about `centre`, as an image needs.
    """
    _set_scale(ax, _Repeating(ax.viewLim, period))
    return _Turns(ax.viewLim, centre, period) + ax.transLimits + ax.transAxes


def project(ax: Axes, world: WorldMap) -> transforms.Transform:
    """Send all that is drawn on `ax`, before or after, from the CRS to the `world` map.

    Returns the affine transform for what is projected already.
    """
    before = ax.transData
    _set_scale(ax, _ToWorld(world))
    ax.transLimits = transforms.BboxTransformFrom(_View(ax.viewLim, ax.transScale, world))
    page = ax.transLimits + ax.transAxes
    ax.transData = ax.transScale + page
    for artist in ax.get_children():
        if isinstance(artist, Collection) and artist.get_offset_transform() is before:
            artist.set_offset_transform(ax.transData)
        own = artist.get_data_transform() if isinstance(artist, Patch) else artist.get_transform()
        if own is before:
            artist.set_transform(ax.transData)
    return page


def _set_scale(ax: Axes, scale: transforms.Transform) -> None:
    assert isinstance(ax.transScale, transforms.TransformWrapper)
    ax.transScale.set(scale)


def _wrapped(x: np.ndarray, west: float, east: float, period: float) -> np.ndarray:
    """Those beyond `west` and `east` by more than rounding, moved there by whole periods."""
    offset = x - (west + east) / 2
    return x - period * np.round(offset / period) * (abs(offset) > (east - west) * 0.500001)


class _Turns(transforms.Affine2DBase):
    """The whole periods that bring `centre` nearest to the view."""

    # It keeps nothing, so every change of the view must be passed on.
    pass_through = True

    def __init__(self, view: transforms.Bbox, centre: float, period: float) -> None:
        super().__init__()
        self._view, self._centre, self._period = view, centre, period
        self.set_children(view)

    def get_matrix(self) -> np.ndarray:
        turns = np.round((self._view.intervalx.mean() - self._centre) / self._period)
        return transforms.Affine2D().translate(turns * self._period, 0).get_matrix()


class _Repeating(transforms.Transform):
    input_dims = output_dims = 2
    is_separable = has_inverse = True

    def __init__(self, view: transforms.Bbox, period: float) -> None:
        super().__init__()
        self._view, self._period = view, period

    def _sides(self) -> tuple[float, float, float]:
        middle, reach = self._view.intervalx.mean(), max(abs(self._view.width), self._period) / 2
        return middle - reach, middle + reach, self._period

    def transform_non_affine(self, values: npt.ArrayLike) -> np.ndarray:
        x, y = np.ma.filled(np.ma.asarray(values, float), np.nan).T
        return np.stack([_wrapped(x, *self._sides()), y], axis=-1)

    def transform_path_non_affine(self, path: Path) -> Path:
        return between(path, *self._sides(), steps=np.full(2, np.inf))

    def inverted(self) -> transforms.Transform:
        return transforms.IdentityTransform()


class _ToWorld(transforms.Transform):
    input_dims = output_dims = 2
    has_inverse = True

    def __init__(self, world: WorldMap) -> None:
        super().__init__()
        half = world.period / 2
        self._world, self._sides = world, (world.centre - half, world.centre + half, world.period)

    def transform_non_affine(self, values: npt.ArrayLike) -> np.ndarray:
        x, y = np.ma.filled(np.ma.asarray(values, float), np.nan).T
        return self._world.on_page(_wrapped(x, *self._sides), y)

    def transform_path_non_affine(self, path: Path) -> Path:
        # Edges of half a degree bend smoothly, even near the poles.
        path = between(path, *self._sides, steps=np.full(2, self._world.period / 720))
        return Path(self._world.on_page(*np.asarray(path.vertices).T), path.codes)

    def inverted(self) -> transforms.Transform:
        return _FromWorld(self._world)


class _FromWorld(transforms.Transform):
    input_dims = output_dims = 2
    has_inverse = True

    def __init__(self, world: WorldMap) -> None:
        super().__init__()
        self._world = world

    def transform_non_affine(self, values: npt.ArrayLike) -> np.ndarray:
        return self._world.in_crs(*np.asarray(values, float).T)

    def inverted(self) -> transforms.Transform:
        return _ToWorld(self._world)


class _View(transforms.BboxBase):
    """The part of the page that holds the Axes' limits, which bulge between their corners."""

    # It keeps nothing, so every change of the limits must be passed on.
    pass_through = True

    def __init__(
        self, limits: transforms.Bbox, scale: transforms.Transform, world: WorldMap
    ) -> None:
        super().__init__()
        self._limits, self._scale, self._world = limits, scale, world
        self.set_children(limits, scale)

    def get_points(self) -> np.ndarray:
        """[[left, bottom], [right, top]], on the page."""
        limits, world = self._limits, self._world
        if self._scale.is_separable:  # the Axes have been cleared
            return self._scale.transform(limits.get_points())
        x, half = limits.intervalx - world.centre, world.period / 2
        x = x - world.period * np.round(x.mean() / world.period)
        x = np.array([-half, half]) if np.ptp(x) >= world.period else x
        # The widest parallel in the view is the one nearest to the equator.
        y = [*limits.intervaly, np.clip(world.equator, limits.ymin, limits.ymax)]
        places = world.on_page(*np.reshape(np.meshgrid(x + world.centre, y), (2, -1)))
        box = transforms.Bbox([places.min(axis=0), places.max(axis=0)])
        return box.expanded(1 + _MARGIN, 1 + _MARGIN).get_points()


def between(path: Path, west: float, east: float, period: float, steps: np.ndarray) -> Path:
    """Every repeat of the `path` from `west` to `east`, cut at those two.

    No edge is longer in x and y than the two `steps`, so that a projection can bend it.
    """
    codes, xy = None if path.codes is None else np.asarray(path.codes), np.array(path.vertices)
    is_inside = len(xy) == 0 or (west <= xy[:, 0].min() and xy[:, 0].max() <= east)
    # Most shapes need nothing, and a layer may have thousands.
    if is_inside and (abs(np.diff(xy, axis=0)) <= np.minimum(steps, _JUMP * period)).all():
        return path
    has_curves = codes is not None and np.isin(codes, (Path.CURVE3, Path.CURVE4)).any()
    if has_curves or not np.isfinite(xy).any():
        xy[:, 0] -= period * np.round((xy[:1, 0] - (west + east) / 2) / period)
        return Path(xy, codes)
    pieces = []
    for line, is_ring in _lines(xy, codes):
        line = _unwrapped(line, is_ring, period)
        low, high, slack = line[:, 0].min(), line[:, 0].max(), period * _ROUNDING
        # What only touches a side has no repeat at the other, unless it runs along that side.
        slack *= 1 if high - low > 2 * slack else -1
        first, last = np.ceil((west + slack - high) / period), (east - slack - low) // period
        for turn in range(int(first), int(last) + 1):
            moved = line + np.array([turn * period, 0])
            for part in _cut(moved, is_ring, west, east, period):
                pieces.append(Path(_densified(part, steps), closed=is_ring))
    return Path.make_compound_path(*pieces)


def _lines(xy: np.ndarray, codes: np.ndarray | None) -> list[tuple[np.ndarray, bool]]:
    """The unbroken lines of a path, and whether each is a ring, which then ends at its start."""
    codes = np.full(len(xy), Path.LINETO) if codes is None else codes
    known = np.isfinite(xy).all(axis=1) | (codes == Path.CLOSEPOLY)
    starts = np.flatnonzero((codes == Path.MOVETO)[1:] | ~known[1:] | ~known[:-1]) + 1
    lines = []
    for line, own in zip(np.split(xy, starts), np.split(codes, starts), strict=True):
        if len(line) > 1:
            if is_ring := bool(own[-1] == Path.CLOSEPOLY):
                line[-1] = line[0]
            lines.append((line, is_ring))
    return lines


def _unwrapped(line: np.ndarray, is_ring: bool, period: float) -> np.ndarray:
    """Without the jumps that `to_crs` leaves at 180°. A ring round a pole is left as it is."""
    spans = np.diff(line[:, 0]) / period
    turns = np.sign(spans) * ((abs(spans) > _JUMP) & (abs(spans) < 1 - _ROUNDING))
    if not turns.any() or (is_ring and turns.sum()):
        return line
    return np.column_stack([line[:, 0] - period * np.r_[0, np.cumsum(turns)], line[:, 1]])


def _cut(
    line: np.ndarray, is_ring: bool, west: float, east: float, period: float
) -> list[np.ndarray]:
    """The parts of a line from `west` to `east`. A ring stays whole, and runs along the cut."""
    slack = period * _ROUNDING
    if west - slack <= line[:, 0].min() and line[:, 0].max() <= east + slack:
        return [line]
    line = _densified(line, np.array([period * _STEP, np.inf]))
    inside = (west <= line[:, 0]) & (line[:, 0] <= east)
    kept = np.flatnonzero(inside | np.roll(inside, 1) | np.roll(inside, -1))
    line = np.column_stack([np.clip(line[kept, 0], west, east), line[kept, 1]])
    if is_ring:
        return [np.vstack([line, line[:1]])] if len(line) else []
    breaks = np.flatnonzero(~inside[kept][1:] & ~inside[kept][:-1]) + 1
    return [part for part in np.split(line, breaks) if len(part) > 1]


def _densified(line: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With each edge divided evenly, into no more pieces than would go round the globe twice."""
    pieces = np.clip(np.ceil((abs(np.diff(line, axis=0)) / steps).max(axis=1)), 1, 2 / _STEP)
    if pieces.max() == 1:
        return line
    along = np.r_[0, np.cumsum(pieces)]
    return np.column_stack([np.interp(np.arange(along[-1] + 1), along, each) for each in line.T])
