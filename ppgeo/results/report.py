"""Filling the report's template. All text is escaped, and the page runs no script."""

import base64
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import jinja2
import pyproj
import rasterio

from ppgeo.plotting.axes import png_bytes
from ppgeo.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "pyproj", "rasterio", "pyogrio")


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    # A caption, and a function that draws on an Axes.
    figures: Sequence[tuple[str, Callable[[Any], Any]]] = ()
    # The first row is the header.
    table: Sequence[Sequence[str]] = ()


def render(
    title: str, verdict: Sequence[str], sections: list[Section], notes: Sequence[str], command: str
) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppgeo.results", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=title,
        verdict=verdict,
        sections=sections,
        notes=notes,
        command=command,
        versions=_versions(),
        picture=lambda draw: base64.b64encode(png_bytes(draw, (5.6, 4.6), 140)).decode(),
    )
    return page.encode()


def _versions() -> str:
    versions = {"ppgeo": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    versions |= {"GDAL": rasterio.__gdal_version__, "PROJ": pyproj.proj_version_str}
    return ", ".join(f"{name} {version}" for name, version in versions.items())
