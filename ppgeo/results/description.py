"""What a result says about itself, once, for the terminal, the notebook and the report alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyproj import CRS

from ppgeo._core.hints import Axes
from ppgeo._core.run import Trail
from ppgeo._core.wording import layout, readable, size_and_axis
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import as_matrix
from ppgeo.plotting.axes import literal, panels
from ppgeo.space.period import Period


@dataclass(frozen=True)
class Figure:
    """A picture that is drawn only when it is shown, so that describing a result costs little.

    On a page it takes `height` times the usual height.
    """

    caption: str
    draw: Callable[[Axes], object]
    height: float = 1.0


@dataclass(frozen=True)
class Section:
    """A headed part of a report. The first row of `table` is its header."""

    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    table: Sequence[Sequence[str]] = ()


@dataclass(frozen=True, kw_only=True)
class Description:
    """A result in words and pictures. All text is plain; each medium escapes it in its own way.

    Attributes
    ----------
    title : str
        What kind of result it is.
    lines : sequence of str
        The summary. An empty line parts two paragraphs.
    figures : sequence of Figure
        The panels of ``plot()``, in order.
    notes : sequence of str
        What was left out, assumed or changed.
    question : str
        What was asked, as a report's heading. By default that is the title.
    verdict : sequence of str
        The answer, which a report opens with. By default that is the summary.
    sections : sequence of Section
        The body of a report. By default that is one section with all the figures.
    methods : sequence of str
        The sentences of a methods paragraph, which cite the works in `references`.
    trails : sequence of Trail
        The calls that made the result, with their inputs and settings.
    """

    title: str
    lines: Sequence[str]
    figures: Sequence[Figure]
    notes: Sequence[str]
    question: str = ""
    verdict: Sequence[str] = ()
    sections: Sequence[Section] = ()
    methods: Sequence[str] = ()
    trails: Sequence[Trail] = ()

    def text(self) -> str:
        """The title, the summary and the notes, wrapped for a terminal or a log."""
        return layout(self.title, self.lines, self.notes)

    def draw(self, ax: Axes | None) -> list[Axes]:
        """Draw every figure under its caption, in the place of `ax`, and return their Axes."""
        axes = panels(ax, len(self.figures))
        for each, figure in zip(axes, self.figures, strict=True):
            figure.draw(each)
            each.set_title(literal(figure.caption), fontsize="medium")
        return axes


_SELECTION = "ppgeo.select_bandwidth"
SELECTOR_NAMES = {
    "plugin": "the plug-in method (Duong and Hazelton 2003)",
    "likelihood": "likelihood cross-validation (Loader 1999)",
    "cvl": "the criterion of the estimated area (Cronie and van Lieshout 2018)",
    "diggle": "the least estimated squared error (Berman and Diggle 1989)",
    "scott": "the normal reference rule (Scott 1992)",
}


def scope_sentence(
    n_points: int, area: float, crs: CRS | None, unit: str, period: Period | None = None
) -> str:
    """What was analysed, and in which geometry. Only the globe is measured in degrees."""
    when = f" of {period} ({period.per.counted(period.duration)})" if period else ""
    text = f"The analysis used {n_points:,} events{when} in a window of {readable(area, 5)} {unit}²"
    if crs is None:
        return f"{text}, without a coordinate reference system."
    if crs.is_geographic:
        return (
            f"{text}, with distances along great circles on the sphere that has the areas of "
            f"{crs.name} (Snyder 1987)."
        )
    return f"{text}, measured in {crs.name}."


def kernel_size(name: str, bandwidth: float | Array, unit: str) -> str:
    """As in "a Gaussian kernel with a standard deviation of 5 km"."""
    if name != "gaussian":
        named = {"epanechnikov": "an Epanechnikov"}.get(name, f"a {name}")
        return f"{named} kernel with a radius of {readable(float(bandwidth), 3)} {unit}"
    size, axis = size_and_axis(as_matrix(bandwidth), unit)
    spread = (
        f"standard deviations of {size} ({axis})" if axis else f"a standard deviation of {size}"
    )
    return f"a Gaussian kernel with {spread}"


def bandwidth_choice(trail: Trail | None) -> str:
    """The clause that says which selector chose ``bandwidth=``; empty if none is known to have."""
    if trail is None:
        return ""
    methods = [each.word("method") for each in trail.earlier if each.function == _SELECTION]
    chosen = SELECTOR_NAMES.get(next(iter(methods), trail.word("bandwidth")) or "")
    return f", chosen by {chosen}" if chosen else ""
