"""The frame of a map: limits, shape, ticks and scale bar, which later layers must not disturb."""

from collections.abc import Callable

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform, Transform

from ppgeo._core.hints import Axes
from ppgeo.plotting import projections, ticks
from ppgeo.plotting.axes import axes_or_new, literal
from ppgeo.plotting.world import Coordinates, Graticule, Scale

# In inches.
_SIZE, _WORLD_SIZE = (6.4, 5.6), (9.6, 6.0)
# geopandas draws from 1 up, so its layers lie above these whichever is drawn first.
GROUND, COLOURS, LINES = -1, 0, 0.5
# A view in degrees is stretched as at this latitude at most: at a pole the stretch is infinite.
_HIGHEST = np.radians(89.9)
# A scale bar hides about this share of the map's width and height.
_CORNER = np.array([0.3, 0.12])


def map_axes(
    ax: Axes | None, coordinates: Coordinates, extent: np.ndarray
) -> tuple[Axes, Transform]:
    """`ax` or new Axes in the CRS, which show the places `extent`, (n, 2), or else the world.

    With them comes the transform for the map's own image and lines, which need no projecting.
    """
    world, usual = coordinates.world, coordinates.usual
    ax = axes_or_new(ax, _WORLD_SIZE if world else _SIZE)
    if world:
        extent = np.column_stack(
            [world.centre + np.array([-0.5, 0.5]) * world.period, world.y[[0, -1]]]
        )
    _set_limits(ax, extent)
    for axis, label in zip((ax.xaxis, ax.yaxis), coordinates.labels, strict=True):
        ticks.read_in(axis, coordinates.unit, coordinates.factor)
        axis.set_label_text(literal(label), size=rcParams["axes.labelsize"])
    west, east, page = extent[:, 0].min(), extent[:, 0].max(), ax.transData
    if world:
        page = projections.project(ax, world)
    elif usual and not (usual[0] <= west and east <= usual[1]):
        page = projections.repeat_x(ax, (west + east) / 2, usual[1] - usual[0])
    return ax, page


def finish_frame(
    ax: Axes,
    page: Transform,
    coordinates: Coordinates,
    content: Artist,
    covered: np.ndarray | None = None,
) -> None:
    """Fix the shape of the map of `content`, and add the graticule or the scale bar.

    The bar goes in the corner with the fewest of the places `covered`, (n, 2), or the lower left.
    """
    ax.set_aspect("equal")
    ax.get_aspect = _Aspect(ax, coordinates, content)  # type: ignore[method-assign, assignment]
    for earlier in [each for each in ax.artists if isinstance(each, ScaleBar)]:
        earlier.remove()
    if coordinates.world:
        _draw_graticule(ax, page, coordinates.world.graticule)
    elif coordinates.scale:
        corner = (0, 0) if covered is None else _emptiest(ax.transLimits.transform(covered))
        ax.add_artist(ScaleBar(ax, coordinates.scale, corner))


def _emptiest(shares: np.ndarray) -> tuple[int, int]:
    """The corner with the fewest of the places, (n, 2) from 0 to 1. Near ties go to the first."""
    corners = (0, 0), (1, 0), (0, 1), (1, 1)
    counts = np.array([(abs(shares - each) < _CORNER).all(axis=1).sum() for each in corners])
    return corners[np.argmax(counts <= 1.25 * counts.min())]


def _set_limits(ax: Axes, extent: np.ndarray) -> None:
    """Fix the limits, so that a wider layer drawn later does not shrink the map.

    Limits that the user has set stay, if they show some of the map. Those of another map on the
    same or on shared axes are widened.
    """
    ax.update_datalim(extent)
    for values, axis, shared, is_free, set_limits in (
        (extent[:, 0], ax.xaxis, ax.get_shared_x_axes(), ax.get_autoscalex_on(), ax.set_xlim),
        (extent[:, 1], ax.yaxis, ax.get_shared_y_axes(), ax.get_autoscaley_on(), ax.set_ylim),
    ):
        low, high, present = values.min(), values.max(), axis.get_view_interval()
        if not is_free and any(map(_has_map, shared.get_siblings(ax))):
            low, high = min(low, *present), max(high, *present)
        elif not is_free and min(present) < high and low < max(present):
            continue
        set_limits(low, high)


def _has_map(ax: Axes) -> bool:
    return isinstance(ax.get_aspect, _Aspect) and ax.get_aspect.applies()


class _Aspect:
    """Takes the place of `Axes.get_aspect`, to keep the ground in shape at any zoom.

    In degrees geopandas sets the aspect that suits its own layer, which would squash the map.
    """

    def __init__(self, ax: Axes, coordinates: Coordinates, content: Artist) -> None:
        self._ax, self._content = ax, content
        self._turn, self._is_world = coordinates.turn, coordinates.world is not None

    def applies(self) -> bool:
        """False once the Axes have been cleared."""
        return self._content in self._ax.get_children()

    def __call__(self) -> float | str:
        ax, asked = self._ax, type(self._ax).get_aspect(self._ax)
        if asked == "auto" or not self.applies():
            return asked
        if self._is_world:
            across, up = np.diag(ax.transLimits.get_matrix())[:2]
            return across / up / ax.get_data_ratio()
        if not self._turn:
            return asked
        latitude = abs(ax.viewLim.intervaly.mean()) * 2 * np.pi / self._turn
        return 1 / np.cos(min(latitude, _HIGHEST))


def _draw_graticule(ax: Axes, page: Transform, graticule: Graticule) -> None:
    """The whole globe in place of the axes, with the lines named at its west and south edges."""
    edge, meridians, parallels = graticule
    ax.add_artist(Polygon(edge, fc="0.94", lw=0, zorder=GROUND - 1, transform=page))
    for lines, style in (
        ([*meridians.values(), *parallels.values()], {"color": "0.6", "lw": 0.4, "alpha": 0.6}),
        ([edge], {"color": "0.4", "lw": 0.6}),
    ):
        drawn = LineCollection(lines, zorder=LINES, transform=page)
        drawn.update(style)
        ax.add_collection(drawn, autolim=False)
    for named, offset, across, up in (
        (meridians, (0, -3), "center", "top"),
        (parallels, (-5, 0), "right", "center"),
    ):
        for name, line in named.items():
            label = ax.annotate(name, line[0], offset, page, "offset points", annotation_clip=True)
            label.set(ha=across, va=up, size=7)
    ax.set_axis_off()


# --- A scale bar that is measured anew whenever the map is drawn, so that it survives zooming.


# The longest bar, as a share of the map's width.
_LONGEST = 0.25
# In points: the gap to the frame, the blank around the bar and its text, and the bar's end marks.
_INSET, _PAD, _MARK = 4, 3, 3
# A bar that would take more than these shares of the map's width or height goes under the map.
_MOST_COVERED = np.array([0.7, 0.25])


class ScaleBar(Artist):
    """Black on a white plate, to be legible on any ground.

    `scale` is as in `Coordinates`. `corner` is (0, 0) for the lower left, up to (1, 1).
    """

    # Above what users draw, and below a legend.
    zorder = 4.5

    def __init__(
        self, ax: Axes, scale: Callable[[np.ndarray], Scale | None], corner: tuple[int, int]
    ) -> None:
        super().__init__()
        self._ax, self._scale, self._corner = ax, scale, np.array(corner)
        self.plate = Rectangle((0, 0), 0, 0, fc="white", alpha=0.85, lw=0)
        self.bar = Line2D([], [], color="black", lw=1, ls="-", marker="", solid_joinstyle="miter")
        self.text = Text(size="small", color="black", ha="center", va="bottom")
        for part in self.get_children():
            part.set(figure=ax.figure, transform=IdentityTransform())
        self.set(gid="scale-bar", clip_on=False)

    def get_children(self) -> list[Artist]:
        return [self.plate, self.bar, self.text]

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        return self.plate.get_bbox() if self._arrange(renderer) else Bbox.null()

    def draw(self, renderer: RendererBase) -> None:
        if self.get_visible() and self._arrange(renderer):
            renderer.open_group("scale-bar", self.get_gid())
            for part in self.get_children():
                part.draw(renderer)
            renderer.close_group("scale-bar")
        self.stale = False

    def _arrange(self, renderer: RendererBase | None) -> bool:
        """Fit the parts, in pixels, to the present view. False if it has no one scale."""
        ax, point = self._ax, self._ax.figure.dpi / 72
        if (scale := self._scale(ax.viewLim.get_points())) is None:
            self.text.set_text("")
            return False
        across = abs(ax.viewLim.width) * scale.length
        length = _round_below(_LONGEST * across)
        plural = "s" * (" " in scale.unit and length != 1)
        self.text.set_text(f"{length:,.12g} {scale.unit}{plural} {scale.where}".rstrip())
        width, words = length / across * ax.bbox.width, self.text.get_window_extent(renderer)
        size = (
            np.array([max(width, words.width), words.height + (_MARK + 1) * point])
            + 2 * _PAD * point
        )
        if (size < _MOST_COVERED * ax.bbox.size).all():
            room = ax.bbox.size - size - 2 * _INSET * point
            left, bottom = self._corner * room + ax.bbox.min + _INSET * point
        else:
            lowest = (ax.xaxis.get_tightbbox(renderer) or ax.bbox).y0
            left, bottom = ax.bbox.intervalx.mean() - size[0] / 2, lowest - size[1]
        self.plate.set_bounds(left, bottom, *size)
        middle, base = left + size[0] / 2, bottom + _PAD * point
        x, y = np.array([[-0.5, -0.5, 0.5, 0.5], [1, 0, 0, 1]])
        self.bar.set_data(middle + x * width, base + y * _MARK * point)
        self.text.set_position((middle, base + (_MARK + 1) * point))
        return True


def _round_below(length: float) -> float:
    """The greatest of 1, 2 and 5 times a power of ten that does not pass `length`."""
    power = 10.0 ** np.floor(np.log10(length))
    return float(power * max((step for step in (2, 5) if step * power <= length), default=1))
