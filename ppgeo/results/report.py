"""A description as HTML: a report, or a notebook's output. All text is escaped; no script runs."""

import base64
import platform
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any, TypeAlias

import jinja2
import pyproj
import rasterio
from pyproj import CRS

from ppgeo._core.run import Facts, Trail, separate_notes, with_earlier
from ppgeo.plotting.axes import png_bytes
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.references import references_in
from ppgeo.space.input_facts import FILTER
from ppgeo.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "pyproj", "rasterio", "pyogrio")
# Inches and dots per inch: two pictures side by side stay sharp on a wide screen.
_PICTURE_SIZE, _PICTURE_DPI = (5.6, 4.6), 140
_SOFTWARE = f"The software was ppgeo {__version__}."


def report_bytes(description: Description, command: str | None = None) -> bytes:
    """One HTML page in UTF-8 with its pictures inside. Without a `command`, Python made it."""
    page = _filled("report.html", description, command=command, versions=_versions())
    return page.encode(errors="replace")


def notebook_html(description: Description) -> str:
    """The verdict, the notes, the first figure and the tables, with all else folded away."""
    return _filled("notebook.html", description, figures=description.figures[:1])


def _filled(template: str, description: Description, **values: Any) -> str:
    """Both templates are given the same parts, so that they say the same."""
    trails = with_earlier(description.trails)
    further = [sentence for trail in description.trails for sentence in trail.methods]
    methods = " ".join([*dict.fromkeys([*description.methods, *further]), _SOFTWARE])
    return (
        _environment()
        .get_template(template)
        .render(
            title=description.question or description.title,
            verdict=description.verdict or [line for line in description.lines if line],
            sections=description.sections or [Section("Figures", figures=description.figures)],
            notes=description.notes,
            is_filtered=any(FILTER in facts for each in trails for facts in each.inputs.values()),
            inputs=inputs_of(trails),
            settings=settings_of(trails),
            calls=calls_of(trails),
            methods=methods,
            references=references_in(methods),
            **values,
        )
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppgeo.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.globals["picture"] = _picture
    return environment


def _picture(figure: Figure) -> str:
    size = _PICTURE_SIZE[0], _PICTURE_SIZE[1] * figure.height
    with separate_notes():
        return base64.b64encode(png_bytes(figure.draw, size, _PICTURE_DPI)).decode()


def _versions() -> str:
    versions = {"ppgeo": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    versions |= {"GDAL": rasterio.__gdal_version__, "PROJ": pyproj.proj_version_str}
    return ", ".join(f"{name} {version}" for name, version in versions.items())


# --- The inputs, the settings and the calls of an analysis, as a report lists them.


# A heading, and the labelled values under it.
Listing: TypeAlias = tuple[str, dict[str, str]]


def inputs_of(trails: Sequence[Trail]) -> list[Listing]:
    """Each input once. Where two steps differ in one, the headings say whose it is."""
    found: list[tuple[str, Facts, Trail]] = []
    for trail in trails:
        # The events come first, though their window is read before they are counted.
        for title in sorted(trail.inputs, key=lambda title: not title.startswith("Events")):
            if not any((title, trail.inputs[title]) == each[:2] for each in found):
                found.append((title, trail.inputs[title], trail))
    titles = [title for title, _, _ in found]
    return [
        (
            title if titles.count(title) == 1 else f"{title}, in {trail.function}",
            {label: _fact_text(value) for label, value in facts.items()},
        )
        for title, facts, trail in found
    ]


def settings_of(trails: Sequence[Trail]) -> list[Listing]:
    """Every argument of each step, the seed first, and then what the step chose for itself."""
    listings = []
    for trail in trails:
        rows = {"Seed": _seed_text(trail.settings["rng"])} if "rng" in trail.settings else {}
        rows |= {
            name: text if name in trail.given else f"{text} (default)"
            for name, text in trail.settings.items()
            if name != "rng"
        }
        listings.append((trail.function, rows | trail.choices))
    return listings


def calls_of(trails: Sequence[Trail]) -> list[str]:
    """The calls in the order that they were made, with a name standing for each layer."""
    calls = []
    for trail in reversed(trails):
        given = (f"{name}={text}" for name, text in trail.settings.items() if name in trail.given)
        calls.append(f"{trail.function}({', '.join([*trail.layers, *given])})")
    return calls


def crs_text(crs: CRS | None) -> str:
    """Its name and its code or, for a projection that has none, its definition."""
    if crs is None:
        return "None, so lengths are in coordinate units"
    if code := crs.to_json_dict().get("id"):
        return f"{crs.name} ({code['authority']}:{code['code']})"
    if not crs.is_projected:
        return crs.name
    try:
        with warnings.catch_warnings(action="ignore"):
            return f"{crs.name} ({crs.to_proj4().removesuffix(' +type=crs')})"
    except (RuntimeError, AttributeError):
        return crs.name


def _fact_text(value: str | int | CRS | None) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,}" if isinstance(value, int) else crs_text(value)


def _seed_text(text: str) -> str:
    return text if text[0] != "<" else f"Not known, since rng was a {text[1:-1]} and not a number"
