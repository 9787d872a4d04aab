"""The frame of a map: limits, shape, ticks and scale bar, which later layers must not disturb."""

from typing import NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform
from pyproj import CRS

from ppgeo._core.hints import Axes
from ppgeo._core.run import separate_notes
from ppgeo.crs.conversion import convert, degrees_crs, x_period
from ppgeo.crs.properties import full_turn, geod_of, is_lonlat, is_on_a_body
from ppgeo.plotting import projections, ticks
from ppgeo.plotting.axes import axes_or_new, literal
from ppgeo.plotting.world import Graticule, WorldMap, angle_name, has_world_map
from ppgeo.space.frame import Frame
from ppgeo.space.units import METRES

# In inches.
_SIZE, _WORLD_SIZE = (6.4, 5.6), (9.6, 6.0)
# geopandas draws from 1 up, so its layers lie above these whichever is drawn first.
GROUND, COLOURS, LINES = -1, 0, 0.5
# A view in degrees is stretched as at this latitude at most: at a pole the stretch is infinite.
_HIGHEST = np.radians(89.9)
# A scale bar hides about this share of the map's width and height.
_CORNER = np.array([0.3, 0.12])
# The longest bar, as a share of the map's width.
_LONGEST = 0.25
# In points: the gap to the frame, the blank around the bar and its text, and the bar's end marks.
_INSET, _PAD, _MARK = 4, 3, 3
# A bar that would take more than these shares of the map's width or height goes under the map.
_MOST_COVERED = np.array([0.7, 0.25])
# A scale that holds this closely is not qualified. The working CRS is allowed as much in area.
_TRUE_ENOUGH = 0.01
# Where the scale is over twice or under half that of the middle, a bar would mislead.
_MOST_CHANGE = 2
# As shares of the view: the places where the scale is measured, the middle first, and the step.
_PROBES = np.array([(x, y) for x in (0.5, 0.1, 0.9) for y in (0.5, 0.1, 0.9)])
_STEP = 1e-3


class MapFrame:
    """Axes, `ax`, in a CRS. Ticks read in a unit of length, or in degrees.

    `page` is the transform for the map's own image and lines, which need no projecting.
    """

    def __init__(
        self,
        ax: Axes | None,
        crs: CRS | None,
        unit: str,
        world: WorldMap | None,
        extent: np.ndarray,
    ) -> None:
        """`ax` or new Axes, which show the `world` or else the places `extent`, (n, 2)."""
        self._crs, self._unit, self._world = crs, unit, world
        self.ax = ax = axes_or_new(ax, _WORLD_SIZE if world else _SIZE)
        _set_limits(ax, world.extent if world else extent)
        _label_axes(ax, crs, unit)
        west, east, self.page = extent[:, 0].min(), extent[:, 0].max(), ax.transData
        if world:
            self.page = projections.project(ax, world)
        elif (usual := _usual_period(crs)) and not (usual[0] <= west and east <= usual[1]):
            self.page = projections.repeat_x(ax, (west + east) / 2, usual[1] - usual[0])

    def add_lines(
        self, lines: list[np.ndarray], colour: str, width: float, alpha: float | None = None
    ) -> LineCollection:
        drawn = LineCollection(lines, colors=colour, linewidths=width, alpha=alpha, zorder=LINES)
        drawn.set_transform(self.page)
        self.ax.add_collection(drawn, autolim=False)
        return drawn

    def finish(self, content: Artist, scale_bar: bool, covered: np.ndarray | None = None) -> None:
        """Fix the shape of the map of `content`, and add the graticule or the scale bar.

        The bar goes in the corner with the fewest places `covered`, (n, 2), or in the lower left.
        """
        ax = self.ax
        ax.set_aspect("equal")
        aspect = _Aspect(ax, content, full_turn(self._crs), self._world is not None)
        ax.get_aspect = aspect  # type: ignore[method-assign, assignment]
        for earlier in [each for each in ax.artists if isinstance(each, _ScaleBar)]:
            earlier.remove()
        if self._world:
            self._draw_graticule(self._world.graticule())
        elif scale_bar:
            corner = (0, 0) if covered is None else _emptiest(ax.transLimits.transform(covered))
            ax.add_artist(_ScaleBar(ax, self._crs, self._unit, corner))

    def _draw_graticule(self, graticule: Graticule) -> None:
        """The globe in place of the axes, with the lines named at its west and south edges."""
        (edge, meridians, parallels), ax, page = graticule, self.ax, self.page
        ax.add_artist(Polygon(edge, fc="0.94", lw=0, zorder=GROUND - 1, transform=page))
        self.add_lines([*meridians.values(), *parallels.values()], "0.6", 0.4, alpha=0.6)
        self.add_lines([edge], "0.4", 0.6)
        for named, offset, across, up in (
            (meridians, (0, -3), "center", "top"),
            (parallels, (-5, 0), "right", "center"),
        ):
            for name, line in named.items():
                label = ax.annotate(name, line[0], offset, page, "offset points")
                label.set(ha=across, va=up, size=7, annotation_clip=True)
        ax.set_axis_off()


def _label_axes(ax: Axes, crs: CRS | None, unit: str) -> None:
    """Titles and ticks in `unit` or, for longitude and latitude, in the CRS's own."""
    directions = set() if crs is None else {axis.direction for axis in crs.axis_info}
    if crs is not None and is_lonlat(crs):
        unit, factor = "°" if full_turn(crs) == 360 else crs.axis_info[0].unit_name, 1.0
        west = " west" if "west" in directions else ""
        labels = f"Longitude ({unit}{west})", f"Latitude ({unit})"
    else:
        x, y = ("x", "y") if crs is None else ("Easting", "Northing")
        if directions >= {"west", "south"}:
            x, y = "Westing", "Southing"
        labels, factor = (f"{x} ({unit})", f"{y} ({unit})"), Frame.at(crs, unit).scale
    for axis, label in zip((ax.xaxis, ax.yaxis), labels, strict=True):
        ticks.read_in(axis, unit, factor)
        axis.set_label_text(literal(label), size=rcParams["axes.labelsize"])


def _usual_period(crs: CRS | None) -> tuple[float, float] | None:
    """The range of x that PROJ gives, to within half a degree; None if x does not repeat."""
    if crs is None or not (period := x_period(crs)):
        return None
    middle = 0.0
    if not is_lonlat(crs):
        equator = np.column_stack([np.arange(-179.5, 180), np.zeros(360)])
        middle = float(convert(equator, degrees_crs(crs), crs)[:, 0].mean())
    return middle - period / 2, middle + period / 2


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

    def __init__(self, ax: Axes, content: Artist, turn: float, is_world: bool) -> None:
        """`turn` is the units in a circle, for longitude and latitude. Otherwise it is 0."""
        self._ax, self._content, self._turn, self._is_world = ax, content, turn, is_world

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


class _ScaleBar(Artist):
    """A bar that is measured anew whenever the map is drawn, so that it survives zooming.

    It is black on a white plate, to be legible on any ground. `corner` is (0, 0) for the lower
    left, up to (1, 1).
    """

    # Above what users draw, and below a legend.
    zorder = 4.5

    def __init__(self, ax: Axes, crs: CRS | None, unit: str, corner: tuple[int, int]) -> None:
        super().__init__()
        self._ax, self._crs, self._unit, self._corner = ax, crs, unit, np.array(corner)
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
        if (scale := _scale_of_view(self._crs, self._unit, ax.viewLim.get_points())) is None:
            self.text.set_text("")
            return False
        across = abs(ax.viewLim.width) * scale.length
        length = _round_below(_LONGEST * across)
        plural = "s" * (" " in self._unit and length != 1)
        self.text.set_text(f"{length:,.12g} {self._unit}{plural} {scale.where}".rstrip())
        width, words = length / across * ax.bbox.width, self.text.get_window_extent(renderer)
        size = np.array([max(width, words.width), words.height + (_MARK + 1) * point])
        size += 2 * _PAD * point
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


class _Scale(NamedTuple):
    """The `length` on the ground of one unit of x, and `where` it holds if not everywhere."""

    length: float
    where: str = ""


def _scale_of_view(crs: CRS | None, unit: str, view: np.ndarray) -> _Scale | None:
    """The scale along x, in `unit`, in the middle of the `view`, [[x0, y0], [x1, y1]].

    It comes from geodesics. None if it varies so much that a bar would mislead.
    Where the map's own unit is true enough, that is taken, so that the bar agrees with the ticks.
    """
    nominal = np.nan if is_lonlat(crs) else Frame.at(crs, unit).scale
    if crs is None or not is_on_a_body(crs):
        return _Scale(nominal)
    size = view[1] - view[0]
    places, degrees = view[0] + _PROBES * size, degrees_crs(crs)
    with separate_notes():
        here, *ends = (convert(places + step, crs, degrees) for step in (0, *np.diag(size * _STEP)))
    lengths = np.array([geod_of(degrees).inv(*here.T, *end.T)[2] for end in ends]) / METRES[unit]
    along_x, along_y = lengths / abs(size[:, None] * _STEP)
    if (
        not (along_x > 0).all()
        or not (abs(np.log(along_x / along_x[0])) < np.log(_MOST_CHANGE)).all()
    ):
        return None
    # Axes in degrees are stretched to make up for the shorter degree of longitude.
    is_round = is_lonlat(crs) or abs(along_y[0] / along_x[0] - 1) < 2 * _TRUE_ENOUGH
    if is_round and np.allclose(along_x, nominal, _TRUE_ENOUGH, 0):
        return _Scale(nominal)
    where = [] if is_round else ["east–west" if has_world_map(crs) else "left to right"]
    if not np.allclose(along_x, along_x[0], _TRUE_ENOUGH, 0):
        parallel = angle_name(round(float(here[0, 1]), 1), "NS")
        where.append(f"at {parallel}" if has_world_map(crs) else "at the centre")
    return _Scale(float(along_x[0]), " ".join(where))
