"""Filling the report's template. All text is escaped, and the page runs no script."""

import base64
import platform
from importlib import metadata

import jinja2
import pyproj
import rasterio

from ppgeo.plotting.axes import png_bytes
from ppgeo.results.description import Description, Figure, Section
from ppgeo.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "pyproj", "rasterio", "pyogrio")
# Inches and dots per inch: two pictures side by side stay sharp on a wide screen.
_PICTURE_SIZE, _PICTURE_DPI = (5.6, 4.6), 140


def report_bytes(description: Description, command: str) -> bytes:
    """One HTML page in UTF-8 with its pictures inside, ending with the `command` that made it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ppgeo.results", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=description.question or description.title,
        verdict=description.verdict or [line for line in description.lines if line],
        sections=description.sections or [Section("Figures", figures=description.figures)],
        notes=description.notes,
        command=command,
        versions=_versions(),
        picture=_picture,
    )
    return page.encode()


def _picture(figure: Figure) -> str:
    return base64.b64encode(png_bytes(figure.draw, _PICTURE_SIZE, _PICTURE_DPI)).decode()


def _versions() -> str:
    versions = {"ppgeo": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    versions |= {"GDAL": rasterio.__gdal_version__, "PROJ": pyproj.proj_version_str}
    return ", ".join(f"{name} {version}" for name, version in versions.items())
