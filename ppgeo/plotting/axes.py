"""Getting axes to draw on, and figures as files."""

import io
from collections.abc import Callable
from contextlib import nullcontext
from math import ceil
from typing import TYPE_CHECKING, Any

from ppgeo._core import checks
from ppgeo._core.hints import Axes

if TYPE_CHECKING:
    from matplotlib.layout_engine import LayoutEngine

# Each format's metadata. Without a date, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_FORMATS = tuple(_METADATA)
# Journals ask for text that can be edited, and many refuse matplotlib's Type 3 fonts. The salt
# takes the place of a random one in an SVG's ids.
_FOR_PRINT: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "ppgeo"}
# In dots per inch: for a screen, and what journals ask of the parts that are not vectors.
_SCREEN_DPI, _PRINT_DPI = 130, 300


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.8)) -> Axes:
    """`ax`, or the Axes of a new pyplot figure whose width and height in inches are `size`."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout=_layout())[1]


def _layout() -> "LayoutEngine":
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    # The engine underrates the colour bar beside a map of fixed shape.
    return ConstrainedLayoutEngine(w_pad=0.2, h_pad=0.08)


def _panel_shape(count: int) -> tuple[int, int]:
    """Rows and columns: up to three panels abreast, but four, seven and eight in two rows.

    Over a dozen fill a square.
    """
    columns = ceil(count / 2) if count in (4, 7, 8) else min(count, 3)
    columns = ceil(count**0.5) if count > 12 else columns
    return ceil(count / columns), columns


def panel_size(count: int) -> tuple[float, float]:
    """The width and height in inches of a figure with `count` panels."""
    rows, columns = _panel_shape(count)
    return 5.6 * columns, 4.7 * rows


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """`count` axes in the place of `ax`, or in a new figure."""
    ax = axes_or_new(ax, panel_size(count))
    if count == 1:
        return [ax]
    place = ax.get_subplotspec() or ax.figure.add_gridspec(1, 1)[0]
    cells = place.subgridspec(*_panel_shape(count))
    ax.set_subplotspec(cells[0])
    return [ax, *(ax.figure.add_subplot(cells[i]) for i in range(1, count))]


def figure_bytes(
    draw: Callable[[Axes], object], size: tuple[float, float], format: str, dpi: int | None = None
) -> bytes:
    """A PNG, PDF or SVG of `size` inches, drawn without pyplot so that no window is opened."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    checks.one_of("format", format, _FORMATS)
    dpi = dpi or (_SCREEN_DPI if format == "png" else _PRINT_DPI)
    figure = Figure(figsize=size, dpi=dpi, layout=(engine := _layout()))
    FigureCanvasAgg(figure)
    draw(figure.add_subplot())
    # Left with the engine, saving would draw everything twice.
    engine.execute(figure)
    figure.set_layout_engine(None)
    buffer = io.BytesIO()
    # These settings are global. A PNG needs none, so threads can write reports at once.
    with nullcontext() if format == "png" else rc_context(_FOR_PRINT):
        figure.savefig(buffer, format=format, dpi=dpi, metadata=_METADATA[format])
    return buffer.getvalue()


def png_bytes(
    draw: Callable[[Axes], object], size: tuple[float, float], dpi: int = _SCREEN_DPI
) -> bytes:
    return figure_bytes(draw, size, "png", dpi)


def literal(text: str) -> str:
    """User text that matplotlib must not read as a formula."""
    return text.replace("$", r"\$")
