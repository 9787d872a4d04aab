"""Getting axes to draw on, and figures as files."""

import io
from collections.abc import Callable
from math import ceil
from typing import Any


def axes_or_new(ax: Any, size: tuple[float, float] = (6.4, 4.8)) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout=_layout())[1]


def _layout() -> Any:
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    # The engine underrates the colour bar beside a map of fixed shape.
    return ConstrainedLayoutEngine(w_pad=0.2, h_pad=0.08)


def panel_size(count: int) -> tuple[float, float]:
    columns = 2 if count == 4 else min(count, 3)
    return 5.6 * columns, 4.7 * ceil(count / columns)


def panels(ax: Any, count: int) -> list[Any]:
    """`count` axes in the place of `ax`, or in a new figure."""
    ax = axes_or_new(ax, panel_size(count))
    if count == 1:
        return [ax]
    columns = 2 if count == 4 else min(count, 3)
    place = ax.get_subplotspec() or ax.figure.add_gridspec(1, 1)[0]
    cells = place.subgridspec(ceil(count / columns), columns)
    ax.set_subplotspec(cells[0])
    return [ax, *(ax.figure.add_subplot(cells[i]) for i in range(1, count))]


def png_bytes(draw: Callable[[Any], Any], size: tuple[float, float], dpi: int = 130) -> bytes:
    """Draw without pyplot, so that no window or global state is involved."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=dpi)
    FigureCanvasAgg(figure)
    draw(figure.add_subplot())
    # Given the engine itself, saving would draw everything twice.
    _layout().execute(figure)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def literal(text: str) -> str:
    """User text that matplotlib must not read as a formula."""
    return text.replace("$", r"\$")
