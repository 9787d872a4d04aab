"""Maps of surfaces and of cells, with their colour bars."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from matplotlib import ticker, transforms
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpecFromSubplotSpec, SubplotSpec
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from ppgeo._core.hints import Axes
from ppgeo.plotting.axes import literal
from ppgeo.plotting.colours import TWO_WAYS, Colours
from ppgeo.plotting.map_frame import COLOURS, GROUND, LINES, finish_frame, map_axes
from ppgeo.plotting.world import Coordinates

# More points would hide the map, so an even sample of them is drawn.
_MOST_POINTS = 20_000
# A PDF or SVG holds up to this many cells one for one: 300 to the inch on a whole page.
_MOST_CELLS = 9_000_000


def draw_map(
    ax: Axes | None,
    values: np.ndarray,
    transform: Sequence[float],
    coordinates: Coordinates,
    colours: Colours,
    *,
    outline: list[np.ndarray],
    marked: list[np.ndarray],
    hatched: list[np.ndarray],
    points: np.ndarray | None,
) -> Axes:
    """Draw `values`, (rows, columns), cropped to the cells that have one, with a colour bar.

    `transform` is the six affine terms from (column, row) to the CRS. The rings of `outline`,
    `marked` and `hatched`, and the `points`, are (n, 2) in the CRS. On a world map, all but the
    points are projected already.
    """
    a, b, c, d, e, f = transform
    rows, columns = (np.flatnonzero(np.isfinite(values).any(axis=axis)) for axis in (1, 0))
    if len(rows):  # on a world map, a few tiny islands may miss every pixel
        values = values[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        c, f = c + a * columns[0] + b * rows[0], f + d * columns[0] + e * rows[0]
    to_map = transforms.Affine2D.from_values(a, d, b, e, c, f)
    corners = to_map.transform([(x, y) for x in (0, len(values.T)) for y in (0, len(values))])
    ax, page = map_axes(
        ax, coordinates, np.vstack([corners, *outline]) if colours.is_ratio else corners
    )
    image = _add_image(ax, page, colours.shown(values), to_map, colours)
    if colours.is_ratio and outline:
        # White means no difference, so ground without a ratio needs a colour of its own.
        ax.add_artist(PathPatch(_compound(outline), fc="0.72", lw=0, zorder=GROUND, transform=page))
    if hatched:
        hatching = PathPatch(_compound(hatched), fc="none", ec="#67001f", lw=0, hatch="/////")
        ax.add_artist(hatching).set(zorder=LINES, transform=page)
    _add_lines(ax, page, outline, "0.2", 0.3 if coordinates.world else 0.6)
    _add_lines(ax, page, marked, "black", 1.3)
    if points is not None:
        shown = points[:: len(points) // _MOST_POINTS + 1]
        size = float(np.clip(2500 / max(len(shown), 1), 0.4, 9))
        fill, (x, y) = "0.2" if colours.palette == TWO_WAYS else "white", shown.T
        ax.scatter(x, y, s=size, c=fill, ec="k", lw=size / 25)
    # A hundred cells each way tell which corner is the emptiest.
    step = np.array(values.shape) // 100 + 1
    filled = np.argwhere(np.isfinite(values[:: step[0], :: step[1]])) * step + 0.5
    finish_frame(ax, page, coordinates, image, to_map.transform(filled[:, ::-1]))
    add_colour_bar(ax, image, colours)
    return ax


def draw_cells(
    ax: Axes | None,
    cells: list[list[np.ndarray]],
    values: np.ndarray,
    flagged: np.ndarray,
    coordinates: Coordinates,
    colours: Colours,
) -> Axes:
    """Fill polygons by their `values`, and outline the `flagged` ones in red.

    `cells` holds the rings of each, (n, 2), placed as in `draw_map`. A hole must run against its
    shell to stay empty.
    """
    paths = list(map(_compound, cells))
    vertices = np.vstack([path.vertices for path in paths])
    ax, page = map_axes(ax, coordinates, vertices)
    filled = PatchCollection([PathPatch(path) for path in paths], ec="white", lw=0.5, array=values)
    filled.set(norm=colours.norm, cmap=colours.palette, zorder=COLOURS, transform=page)
    ax.add_collection(filled, autolim=False)
    outlying = [ring for rings, flag in zip(cells, flagged, strict=True) if flag for ring in rings]
    if outlying:
        _add_lines(ax, page, outlying, "red", 2).set_label("Outlying cell")
        ax.legend(loc="upper left", bbox_to_anchor=(0, 1.12) if coordinates.world else None)
    finish_frame(ax, page, coordinates, filled)
    add_colour_bar(ax, filled, colours)
    return ax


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


def _add_lines(
    ax: Axes, page: transforms.Transform, lines: list[np.ndarray], colour: str, width: float
) -> LineCollection:
    drawn = LineCollection(lines, colors=colour, linewidths=width, zorder=LINES)
    drawn.set_transform(page)
    ax.add_collection(drawn, autolim=False)
    return drawn


def _compound(rings: list[np.ndarray]) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


# --- The colour bar of a map.


# In characters: a line of the label that fits beside a map in a panel.
_LABEL_WIDTH = 48
# A bar is no shorter than this share of a map's width, or its ticks could not be read.
_SHORTEST = 0.45
# The share of a panel's width that matplotlib leaves to the map, beside a bar.
_LEFT_TO_MAP = 0.8


def add_colour_bar(ax: Axes, artist: ScalarMappable, colours: Colours) -> None:
    """A bar as tall as the map, or taller beside a strip. Under a world map it lies flat."""
    is_flat = not ax.transScale.is_separable
    bar = _placed(ax, artist, colours, is_flat)
    bar.set_label(literal(textwrap.fill(colours.label, _LABEL_WIDTH)))
    if colours.is_keyed:
        bar.set_ticks(list(colours.ticks), labels=list(colours.ticks.values()))
        bar.minorticks_off()
    elif isinstance(colours.norm, PowerNorm):
        bar.set_ticks(list(colours.ticks))
        bar.formatter = ticker.FormatStrFormatter("%g")
    if is_flat:
        bar.ax.tick_params(labelsize=8)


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
