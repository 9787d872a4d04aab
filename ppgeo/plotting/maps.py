"""Maps of surfaces and of cells."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib import colors, ticker, transforms
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colorbar import Colorbar
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ppgeo.hints import Axes
from ppgeo.plotting.axes import Graticule, axes_or_new

# More points would hide the map, so an even sample of them is drawn.
_MOST_POINTS = 20_000
# In inches.
_SIZE, _WORLD_SIZE = (6.4, 5.6), (9.6, 6.0)


def draw_map(
    ax: Axes | None,
    values: np.ndarray,
    transform: Sequence[float],
    *,
    label: str,
    axis_labels: tuple[str, str],
    top: float,
    pivot: float | None,
    diverging: bool,
    counted: bool,
    outline: list[np.ndarray],
    marked: list[np.ndarray],
    hatched: list[np.ndarray],
    points: np.ndarray | None,
    graticule: Graticule | None = None,
) -> Axes:
    """Draw `values`, (rows, columns), cropped to the cells that have one, with a colour bar.

    `transform` is the six affine terms from (column, row) to the map's axes. The rings of
    `outline`, `marked` and `hatched`, and the `points`, are (n, 2) on those axes. Colours run from
    0 to `top` or, if `diverging`, from −`top`. A ratio's part at its `pivot`, on a log scale.
    Values that are `counted` get whole numbers on the bar. A `graticule` takes the place of axes.
    """
    ax = axes_or_new(ax, _WORLD_SIZE if graticule else _SIZE)
    a, b, c, d, e, f = transform
    to_map = transforms.Affine2D.from_values(a, d, b, e, c, f)
    rows, columns = (np.flatnonzero(np.isfinite(values).any(axis=axis)) for axis in (1, 0))
    left, right, first, last = columns[0], columns[-1] + 1, rows[0], rows[-1] + 1
    # A square-root scale shows the background as well as the peaks.
    norm = colors.Normalize(-top, top) if diverging else colors.PowerNorm(0.5, 0, top)
    if pivot is not None:
        norm, diverging = colors.LogNorm(pivot**2 / top, top), True
        # White means no difference, so ground without a ratio needs a colour of its own.
        ax.add_patch(PathPatch(_compound(outline), fc="0.72", lw=0, zorder=-1))
        values = np.maximum(values, pivot**2 / top / 2)
    image = ax.imshow(
        values[first:last, left:right],
        extent=(left, right, last, first),
        transform=to_map + ax.transData,
        norm=norm,
        cmap="RdBu_r" if diverging else "viridis",
        # Cells stay sharp when enlarged, and a line one cell wide survives being shrunk.
        interpolation="antialiased",
    )
    if hatched:
        ax.add_patch(PathPatch(_compound(hatched), fc="none", ec="#67001f", lw=0, hatch="/////"))
    ax.add_collection(LineCollection(outline, colors="0.2", linewidths=0.3 if graticule else 0.6))
    ax.add_collection(LineCollection(marked, colors="black", linewidths=1.3))
    if points is not None:
        shown = points[:: len(points) // _MOST_POINTS + 1]
        size = float(np.clip(2500 / max(len(shown), 1), 0.4, 9))
        x, y = shown.T
        ax.scatter(x, y, s=size, c="0.2" if diverging else "white", ec="k", lw=size / 25)
    corners = to_map.transform([(x, y) for x in (left, right) for y in (first, last)])
    if pivot is not None:
        _frame(ax, np.vstack([corners, *outline]), axis_labels, graticule)
        _ratio_bar(ax, image, label, pivot, top)
        return ax
    _frame(ax, corners, axis_labels, graticule)
    bar = _colour_bar(
        ax, image, label, extend="max" if np.nanmax(values) > top * 1.001 else "neither"
    )
    if counted:
        bar.locator = ticker.MaxNLocator(integer=True)
    elif not diverging:
        # Squares are evenly spaced on this scale.
        ticks = [float(f"{top * step**2:.1g}") for step in (0, 0.2, 0.4, 0.6, 0.8)]
        bar.set_ticks([*ticks, float(f"{top * 0.95:.2g}")], minor=False)
        bar.formatter = ticker.FormatStrFormatter("%g")
    return ax


def draw_cells(
    ax: Axes | None,
    cells: list[list[np.ndarray]],
    values: np.ndarray,
    flagged: np.ndarray,
    *,
    label: str,
    axis_labels: tuple[str, str],
    graticule: Graticule | None = None,
) -> Axes:
    """Fill polygons by their `values`, and outline the `flagged` ones in red.

    `cells` holds the rings of each, (n, 2). A hole must run against its shell to stay empty.
    """
    ax = axes_or_new(ax, _WORLD_SIZE if graticule else _SIZE)
    paths = list(map(_compound, cells))
    filled = PatchCollection([PathPatch(path) for path in paths], ec="white", lw=0.5, array=values)
    ax.add_collection(filled)
    outlying = [ring for rings, flag in zip(cells, flagged, strict=True) if flag for ring in rings]
    if outlying:
        ax.add_collection(
            LineCollection(outlying, colors="red", linewidths=2, label="Outlying cell")
        )
        ax.legend(loc="upper left", bbox_to_anchor=(0, 1.12) if graticule else None)
    _frame(ax, np.vstack([path.vertices for path in paths]), axis_labels, graticule)
    _colour_bar(ax, filled, label)
    return ax


def _compound(rings: list[np.ndarray]) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))


def _ratio_bar(ax: Axes, artist: ScalarMappable, label: str, pivot: float, top: float) -> None:
    """A colour bar with ticks at even factors about the overall ratio."""
    bar = _colour_bar(ax, artist, label, "both")
    ticks = np.geomspace(pivot**2 / top, top, 5)
    names = [f"{tick:.3g}" for tick in ticks]
    bar.set_ticks(ticks.tolist(), labels=[*names[:2], f"{names[2]}\noverall", *names[3:]])
    bar.minorticks_off()


def _frame(
    ax: Axes, corners: np.ndarray, labels: tuple[str, str], graticule: Graticule | None
) -> None:
    """Fit the axes to `corners`, (n, 2), at one scale and with coordinates written in full."""
    if graticule is not None:
        _frame_world(ax, graticule)
        return
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    ax.set(
        xlim=(west, east), ylim=(south, north), xlabel=labels[0], ylabel=labels[1], aspect="equal"
    )
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)


def _frame_world(ax: Axes, graticule: Graticule) -> None:
    """The whole globe, with the lines named at its western and southern edges."""
    edge, meridians, parallels = graticule
    ax.add_patch(PathPatch(_compound([edge]), fc="0.94", lw=0, zorder=-2))
    lines = [*meridians.values(), *parallels.values()]
    ax.add_collection(LineCollection(lines, colors="0.6", linewidths=0.4, alpha=0.6))
    ax.add_collection(LineCollection([edge], colors="0.4", linewidths=0.6))
    for named, offset, across, up in (
        (meridians, (0, -3), "center", "top"),
        (parallels, (-5, 0), "right", "center"),
    ):
        for name, line in named.items():
            ax.annotate(name, line[0], offset, textcoords="offset points", ha=across, va=up, size=7)
    east, north = edge.max(axis=0) * 1.01
    ax.set(xlim=(-east, east), ylim=(-north, north), aspect="equal")
    ax.set_axis_off()


def _colour_bar(
    ax: Axes,
    artist: ScalarMappable,
    label: str,
    extend: Literal["neither", "max", "both"] = "neither",
) -> Colorbar:
    """A bar as tall as the map itself, whatever its shape. Under a world map it lies flat."""
    if ax.axison:
        beside = ax.inset_axes((1.03, 0, 0.04, 1))
        return ax.figure.colorbar(artist, cax=beside, label=label, extend=extend)
    below = ax.inset_axes((0.05, -0.15, 0.9, 0.045))
    below.tick_params(labelsize=8)
    return ax.figure.colorbar(artist, below, label=label, extend=extend, orientation="horizontal")
