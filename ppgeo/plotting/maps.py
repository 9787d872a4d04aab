"""A surface, or the cells of a median, as a figure with a colour bar, on axes in its CRS."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import cast

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from matplotlib import ticker, transforms
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpecFromSubplotSpec, SubplotSpec
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from ppgeo._core.hints import Axes
from ppgeo.crs.conversion import wrapped, x_period
from ppgeo.numerics import Array
from ppgeo.plotting.axes import axes_or_new, literal
from ppgeo.plotting.colours import Colours
from ppgeo.plotting.map_frame import COLOURS, GROUND, LINES, MapFrame
from ppgeo.plotting.world import WorldMap, has_world_map
from ppgeo.space import shapes
from ppgeo.space.gridded import Gridded
from ppgeo.space.quantity import ColourScale, Kind, Quantity
from ppgeo.space.units import per_area
from ppgeo.space.window import Window

# More points would hide the map, so an even sample of them is drawn.
_MOST_POINTS = 20_000
# A PDF or SVG holds up to this many cells one for one: 300 to the inch on a whole page.
_MOST_CELLS = 9_000_000
# In characters: a line of the label that fits beside a map in a panel.
_LABEL_WIDTH = 48
# A bar is no shorter than this share of a map's width, or its ticks could not be read.
_SHORTEST = 0.45
# In inches: a figure of small maps.
_SMALL_MAPS_SIZE = 10, 7.5
# The shares of its width that they fill, and of a row's height that a map does.
_LEFT_OF_BAR, _UNDER_TITLE = 0.96, 0.82
# The share of a panel's width that matplotlib leaves to the map, beside a bar.
_LEFT_TO_MAP = 0.8
# A label lies this share of the map away from its place.
_LABEL_REACH = 0.05
# It stands out on all of viridis.
_RED = "#ff2a2a"


def draw_map_of(
    ax: Axes | None,
    surface: Gridded,
    quantity: Quantity,
    points: Array | None = None,
    top: float | None = None,
    marked: Array | None = None,
    hatched: Array | None = None,
    scale_bar: bool = True,
) -> Axes:
    """Draw the values with the window's outline, on axes in the surface's CRS.

    `points`, (n, 2), and the polygons are in that CRS. `top` ends the colours. Beyond a
    hemisphere, a surface in degrees or on a cylinder is drawn on an equal-area map of the world.
    """
    colours = Colours.of(surface, quantity, top)
    ax, image = _draw_values(ax, surface, quantity, colours, points, marked, hatched, scale_bar)
    _add_colour_bar(ax, image, colours)
    return ax


def draw_small_maps(
    ax: Axes | None,
    maps: Sequence[tuple[str, Gridded]],
    quantity: Quantity,
    top: float | None,
    remark: str = "",
) -> list[Axes]:
    """Titled maps of one grid in the place of `ax`, beside one colour bar with the `remark`."""
    ax, grid, count = axes_or_new(ax, _SMALL_MAPS_SIZE), maps[0][1], len(maps)
    colours = Colours.of(grid, quantity, top, [each.values for _, each in maps])
    # It stays, unseen, to hold them close together and to carry a title over them all.
    ax.set_axis_off()
    points = np.multiply(ax.get_position().size, ax.figure.bbox.size) * 72 / ax.figure.dpi
    # The columns that make the maps largest. Five would put months and quarters out of step.
    room, choices = points / grid.values.shape[::-1], (1, 2, 3, 4, 5 if count % 4 else 4, 6, 8)
    columns = max(choices, key=lambda n: min(room / [n, ceil(count / n) / _UNDER_TITLE]))
    width, height = _LEFT_OF_BAR / columns, 1 / ceil(count / columns)
    size = min(9, 1.6 * width * points[0] / max(len(title) for title, _ in maps))
    axes = []
    for i, (title, surface) in enumerate(maps):
        left, bottom = i % columns * width, 1 - (i // columns + 1) * height
        axes.append(each := ax.inset_axes((left, bottom, 0.96 * width, _UNDER_TITLE * height)))
        _, image = _draw_values(each, surface, quantity, colours, scale_bar=False)
        each.set_title(literal(title), fontsize=size, pad=2)
        each.set_in_layout(False)
        each.set_axis_off()
        for name in each.texts:  # of a world map's meridians and parallels
            name.set_visible(False)
    bar = ax.figure.colorbar(image, ax.inset_axes((0.975, 0.15, 0.025, 0.7)), extend=colours.extend)
    _label_bar(bar, colours)
    bar.ax.set_title(remark, fontsize="small", loc="left")
    return axes


def draw_close_ups(
    ax: Axes, maps: Sequence[tuple[str, Gridded, Array, Array]], quantity: Quantity, shown: Array
) -> None:
    """Up to four maps, each with a title, points and outlines, in colours that suit `shown`."""
    colours = Colours(quantity.colour_scale(shown, _top(shown)), quantity.label(maps[0][1].unit))
    ax.set_axis_off()
    for i, (title, surface, points, marked) in enumerate(maps):
        each = ax.inset_axes((i % 2 * 0.48, 0.5 - i // 2 * 0.5, 0.46, 0.44))
        _, image = _draw_values(each, surface, quantity, colours, points, marked, ink=_RED)
        each.set_title(literal(title), fontsize="medium", pad=3)
        each.set(xticks=[], yticks=[], xlabel="", ylabel="", in_layout=False)
    bar = ax.figure.colorbar(image, ax.inset_axes((0.975, 0.15, 0.025, 0.7)), extend=colours.extend)
    _label_bar(bar, colours)


def draw_numbered(
    ax: Axes, surface: Gridded, quantity: Quantity, marked: Array, texts: Sequence[str]
) -> None:
    """A map with outlines. Each of the first has a text, tied to it on the clearest side."""
    colours = Colours.of(surface, quantity, _top(surface.values))
    ax, image = _draw_values(ax, surface, quantity, colours, marked=marked, ink=_RED)
    _add_colour_bar(ax, image, colours)
    places = shapely.get_coordinates(shapely.point_on_surface(marked[: len(texts)]))
    # As complex numbers, in shares of the map's width and height.
    taken = (ax.transData - ax.transAxes).transform(places) @ [1, 1j]
    for place, here, text in zip(places, taken, texts, strict=True):
        spots = here + _LABEL_REACH * np.exp(2j * np.pi * np.arange(12) / 12)
        spots = spots.real.clip(0.02, 0.98) + 1j * spots.imag.clip(0.02, 0.98)
        spot = spots[np.argmin((abs(spots[:, None] - taken).clip(1e-6) ** -4).sum(axis=1))]
        taken = np.append(taken, spot)
        ax.annotate(
            literal(text),
            place,
            (spot.real, spot.imag),
            textcoords="axes fraction",
            bbox={"boxstyle": "round,pad=0.15", "fc": "white", "lw": 0.3},
            arrowprops={"arrowstyle": "-", "color": "0.9", "lw": 0.8, "shrinkA": 0, "shrinkB": 0},
        ).set(ha="center", va="center", size=7, in_layout=False)


def _top(values: Array) -> float | None:
    """Where the colours end on the best ground, so that its few richest cells darken no others."""
    return float(np.nanquantile(values, 0.995)) or None


def _draw_values(
    ax: Axes | None,
    surface: Gridded,
    quantity: Quantity,
    colours: Colours,
    points: Array | None = None,
    marked: Array | None = None,
    hatched: Array | None = None,
    scale_bar: bool = True,
    ink: str = "black",
) -> tuple[Axes, AxesImage]:
    """`draw_map_of` without the colour bar, and with what is `marked` in this `ink`."""
    crs, window = surface.crs, surface.outline
    on_page: Callable[[shapes.Shapes], Array]
    if crs is not None and has_world_map(crs) and surface.is_worldwide:
        world = WorldMap(crs, window)
        (values, to_map), on_page = _cropped(*world.image(surface)), world.polygons
    else:
        world, surface = None, _in_one_piece(surface)
        values, to_map = _cropped(surface.values, surface.transform[:6])
        on_page = surface.at_own_longitudes
        points = None if points is None else wrapped(points, crs, surface.centre_x)
    outline = shapes.rings(on_page(window), slivers=False)
    # White means no difference, so ground without a value needs a colour of its own.
    ground = outline if colours.scale.has_two_hues and quantity.kind is not Kind.SCORE else []
    corners = to_map.transform([(x, y) for x in (0, len(values.T)) for y in (0, len(values))])
    frame = MapFrame(ax, crs, surface.unit, world, np.vstack([corners, *ground]))
    ax, page = frame.ax, frame.page
    image = _add_image(ax, page, colours.scale.shown(values), to_map, colours)
    if ground:
        ax.add_artist(PathPatch(_compound(ground), fc="0.72", lw=0, zorder=GROUND, transform=page))
    if rings := shapes.rings(on_page(hatched)):
        hatching = PathPatch(_compound(rings), fc="none", ec="#67001f", lw=0, hatch="/////")
        ax.add_artist(hatching).set(zorder=LINES, transform=page)
    frame.add_lines(outline, "0.2", 0.3 if world else 0.6)
    frame.add_lines(shapes.rings(on_page(marked)), ink, 1.3)
    if points is not None:
        _add_points(ax, points, "0.2" if colours.scale.has_two_hues else "white")
    # A hundred cells each way tell which corner is the emptiest.
    step = np.array(values.shape) // 100 + 1
    filled = np.argwhere(np.isfinite(values[:: step[0], :: step[1]])) * step + 0.5
    frame.finish(image, scale_bar, to_map.transform(filled[:, ::-1]))
    return ax, image


def draw_cells_of(
    ax: Axes | None,
    cells: gpd.GeoDataFrame,
    window: Window,
    scale_bar: bool = True,
    per: str | None = None,
) -> Axes:
    """Fill the `cells` of a `window` by their `intensity`, and outline each `outlier` in red."""
    crs, unit, values = window.frame.crs, window.frame.unit, cells["intensity"].to_numpy()
    world = None if crs is None or window.is_flat else WorldMap(crs, window.outline(crs))
    colours = Colours(ColourScale.even(values), f"Intensity ({per_area(unit, per)})")
    rings = [shapes.rings(world.polygons(each) if world else each) for each in cells.geometry]
    paths = list(map(_compound, rings))
    frame = MapFrame(ax, crs, unit, world, np.vstack([path.vertices for path in paths]))
    filled = PatchCollection([PathPatch(path) for path in paths], ec="white", lw=0.5, array=values)
    filled.set(norm=colours.norm, cmap=colours.palette, zorder=COLOURS, transform=frame.page)
    frame.ax.add_collection(filled, autolim=False)
    if outlying := [ring for i in np.flatnonzero(cells["outlier"]) for ring in rings[i]]:
        frame.add_lines(outlying, "red", 2).set_label("Outlying cell")
        frame.ax.legend(loc="upper left", bbox_to_anchor=(0, 1.12) if world else None)
    frame.finish(filled, scale_bar)
    _add_colour_bar(frame.ax, filled, colours)
    return frame.ax


def _in_one_piece(surface: Gridded) -> Gridded:
    """The columns that have values. Those at the two ends of a grid round the world are joined."""
    (a, b, west, d, e, north), period = surface.transform[:6], x_period(surface.crs)
    if not period or b or d:
        return surface
    used, turn = np.flatnonzero(np.isfinite(surface.values).any(axis=0)), round(period / abs(a))
    # The map starts after the widest gap. Of equal ones, the first is the grid's own.
    gaps = np.diff(used, prepend=used[-1] - turn)
    first = used[gaps.argmax() * (gaps.max() > 1)]
    columns, west = used - first + turn * (used < first), west + a * first
    if first != used[0]:  # 350° to 370° reads better as −10° to 10°
        west -= period * round(west / period)
    values = np.full((len(surface.values), columns.max() + 1), np.nan)
    values[:, columns] = surface.values[:, used]
    return Gridded(values, Affine(a, 0, west, 0, e, north), surface.crs, surface.unit)


def _cropped(values: Array, transform: Sequence[float]) -> tuple[Array, transforms.Affine2D]:
    """Without the empty rows and columns around them, and the way from (column, row) to the map."""
    a, b, c, d, e, f = transform
    rows, columns = (np.flatnonzero(np.isfinite(values).any(axis=axis)) for axis in (1, 0))
    if len(rows):  # on a world map, a few tiny islands may miss every pixel
        values = values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        c, f = c + a * columns[0] + b * rows[0], f + d * columns[0] + e * rows[0]
    return values, transforms.Affine2D.from_values(a, d, b, e, c, f)


def _add_points(ax: Axes, points: Array, fill: str) -> None:
    x, y = points[:: len(points) // _MOST_POINTS + 1].T
    size = float(np.clip(2500 / max(len(x), 1), 0.4, 9))
    ax.scatter(x, y, s=size, c=fill, ec="k", lw=size / 25)


class _Cells(AxesImage):
    """An image that goes into a PDF or SVG cell for cell, and not at the figure's resolution."""

    def can_composite(self) -> bool:
        return False

    def get_window_extent(self, renderer: RendererBase | None = None) -> transforms.Bbox:
        left, right, bottom, top = self.get_extent()
        box = transforms.Bbox([[left, bottom], [right, top]])
        return transforms.TransformedBbox(box, self.get_transform()).frozen()

    def draw(self, renderer: RendererBase) -> None:
        usual = self.get_interpolation()
        if renderer.option_scale_image() and np.prod(self.get_size()) <= _MOST_CELLS:
            self.set_interpolation("none")
        try:
            super().draw(renderer)
        finally:
            if self.get_interpolation() != usual:
                self.set_interpolation(usual)
                self.stale = False


def _add_image(
    ax: Axes,
    page: transforms.Transform,
    values: np.ndarray,
    to_map: transforms.Affine2D,
    colours: Colours,
) -> AxesImage:
    """As `imshow`, which would take the columns and rows of a rotated grid for coordinates."""
    # Cells stay sharp when enlarged, and a line one cell wide survives being shrunk.
    image = _Cells(ax, cmap=colours.palette, norm=colours.norm, interpolation="antialiased")
    image.origin = "upper"
    image.set(data=values, zorder=COLOURS, clip_path=ax.patch, in_layout=False)
    (_, b, left), (d, _, top) = to_map.get_matrix()[:2]
    if b == d == 0 and page is ax.transData:
        right, bottom = to_map.transform(values.shape[::-1])
        image.set_extent((left, right, bottom, top))
    else:
        # An image without an extent has the middle of its first cell at (0, 0).
        image.set_transform(transforms.Affine2D().translate(0.5, 0.5) + to_map + page)
    ax.add_image(image)
    return image


def _compound(rings: list[np.ndarray]) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _add_colour_bar(ax: Axes, artist: ScalarMappable, colours: Colours) -> None:
    """A bar as tall as the map, or taller beside a strip. Under a world map it lies flat."""
    is_flat = not ax.transScale.is_separable
    bar = _placed(ax, artist, colours, is_flat)
    _label_bar(bar, colours)
    if is_flat:
        bar.ax.tick_params(labelsize=8)


def _label_bar(bar: Colorbar, colours: Colours) -> None:
    bar.set_label(literal(textwrap.fill(colours.label, _LABEL_WIDTH)))
    if colours.scale.is_keyed or colours.scale.classes:
        bar.set_ticks(list(colours.ticks), labels=list(colours.ticks.values()))
        bar.minorticks_off()
    elif colours.scale.is_by_root:
        bar.set_ticks(list(colours.ticks))
        bar.formatter = ticker.FormatStrFormatter("%g")


def _placed(ax: Axes, artist: ScalarMappable, colours: Colours, is_flat: bool) -> Colorbar:
    """An inset of the map, so that it moves with the map and is cleared with it."""
    shape = float(ax.get_aspect()) * ax.get_data_ratio()
    # In widths and heights of the map.
    width, height = 0.04 * max(1, shape / 1.5), max(1, _SHORTEST / shape)
    beside = 1 + 0.75 * width, (1 - height) / 2, width, height
    place = ax.inset_axes((0.05, -0.15, 0.9, 0.045) if is_flat else beside)
    panel = ax.get_subplotspec()
    if ax.figure.get_layout_engine() is None and panel is not None and not is_flat:
        if not isinstance(panel.get_gridspec(), _MapAndBar) and ax.get_in_layout():
            ax.set_subplotspec(panel := _MapAndBar(panel)[0])
        place.set_axes_locator(_ClearOfOtherBars(ax, panel, place.get_axes_locator()))
    orientation = "horizontal" if is_flat else "vertical"
    return ax.figure.colorbar(artist, place, extend=colours.extend, orientation=orientation)


class _MapAndBar(GridSpecFromSubplotSpec):
    """A panel with room for a bar and its label, in a figure that no layout engine arranges."""

    def __init__(self, panel: SubplotSpec) -> None:
        super().__init__(1, 2, panel, wspace=0, width_ratios=(_LEFT_TO_MAP, 1 - _LEFT_TO_MAP))


@dataclass
class _ClearOfOtherBars:
    """Places a bar `beside` the map or, once another bar has been cut from the `panel`, past it.

    geopandas cuts one for ``legend=True``.
    """

    ax: Axes
    panel: SubplotSpec
    beside: Callable[..., Bbox]

    def __call__(self, bar: Artist, renderer: RendererBase) -> Bbox:
        box = self.beside(bar, renderer)
        if self.ax.get_subplotspec() == self.panel:
            return box
        east = self.panel.get_position(cast(Figure, self.ax.figure)).x1
        return box.translated(east + 2 * box.width - box.x0, 0)
