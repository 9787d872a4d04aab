"""A surface as a GeoTIFF, with a record of what the format cannot hold, and its QGIS style.

The record is JSON in the metadata domain PPGEO. docs/command-line.md describes it.
"""

import base64
import html
import json
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS

from ppgeo.crs.properties import crs_of_raster, same_crs

_DOMAIN, _KEY = "PPGEO", "surface"
_RECORD_VERSION = 1


@dataclass(frozen=True, eq=False)
class Record:
    """What a Surface needs, beyond its values, to come back from a GeoTIFF as it was."""

    transform: Affine
    crs: CRS | None
    # The window's area in each cell, and its outline in `crs` if that is known.
    cell_areas: np.ndarray
    outline: shapely.Geometry | None
    # Plain data: the number of points, settings, notes and the like.
    facts: dict[str, Any]

    def to_text(self) -> str:
        """Strict JSON, with the areas (float64) and the outline (WKB) in zlib and base64."""
        content = {
            "format_version": _RECORD_VERSION,
            "shape": self.cell_areas.shape,
            "transform": self.transform[:6],
            "crs": None if self.crs is None else self.crs.to_wkt(),
            "cell_areas": packed(self.cell_areas.astype("<f8").tobytes()),
            "outline": None if self.outline is None else packed(shapely.to_wkb(self.outline)),
            "facts": self.facts,
        }
        return json.dumps(content, allow_nan=False, default=str)

    @classmethod
    def from_text(cls, text: str, shape: tuple[int, int], transform: Affine) -> "Record | None":
        """None if it is absent, damaged or newer, or if the raster was cut or warped since."""
        try:
            content = json.loads(text)
            if content["format_version"] != _RECORD_VERSION or tuple(content["shape"]) != shape:
                return None
            if not np.allclose(content["transform"], transform[:6], rtol=1e-12, atol=0):
                return None
            areas = unpacked(content["cell_areas"], 8 * shape[0] * shape[1])
            outline = content["outline"]
            return cls(
                transform,
                None if content["crs"] is None else CRS(content["crs"]),
                np.frombuffer(areas, "<f8").reshape(shape).astype(float),
                None if outline is None else shapely.from_wkb(unpacked(outline, 100 * len(text))),
                dict(content["facts"]),
            )
        except (ValueError, KeyError, TypeError, RuntimeError, zlib.error, shapely.GEOSException):
            return None


def packed(data: bytes) -> str:
    """Compressed with zlib, in base64."""
    return base64.b64encode(zlib.compress(data)).decode()


def unpacked(text: str, most: int) -> bytes:
    """The inverse of `packed`, but no more than `most` bytes."""
    return zlib.decompressobj().decompress(base64.b64decode(text), most)


def geotiff_files(
    path: Path, values: np.ndarray, unit: str, tags: Mapping[str, str], record: Record
) -> dict[Path, bytes]:
    """The GeoTIFF and, for a CRS that its keys cannot hold, the .aux.xml where GDAL keeps that."""
    from rasterio.io import MemoryFile

    wkt = None if record.crs is None else record.crs.to_wkt()
    with MemoryFile() as memory, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given matrix is equal to Affine.identity")
        with memory.open(
            driver="GTiff",
            height=values.shape[0],
            width=values.shape[1],
            count=1,
            dtype="float32",
            nodata=np.nan,
            transform=record.transform,
            crs=wkt,
            compress="deflate",
            predictor=3,
            tiled=True,
        ) as dataset:
            dataset.write(values.astype(np.float32), 1)
            dataset.set_band_unit(1, unit)
            dataset.set_band_description(1, f"{tags['quantity']} ({unit})")
            dataset.update_tags(**tags)
            dataset.update_tags(ns=_DOMAIN, **{_KEY: record.to_text()})
        files = {path: memory.read()}
    if wkt is not None and not same_crs(crs_kept_by_keys(record.crs), record.crs):
        sidecar = f"<PAMDataset>\n  <SRS>{escape(wkt)}</SRS>\n</PAMDataset>\n"
        files[path.with_name(f"{path.name}.aux.xml")] = sidecar.encode()
    return files


def crs_kept_by_keys(crs: CRS | None) -> CRS | None:
    """What a GeoTIFF in `crs` says about it without any sidecar."""
    from rasterio.io import MemoryFile

    if crs is None:
        return None
    with MemoryFile() as memory:
        place = {"crs": crs.to_wkt(), "transform": Affine(2, 0, 0, 0, -2, 0)}
        memory.open(driver="GTiff", height=1, width=1, count=1, dtype="uint8", **place).close()
        content = memory.read()
    with MemoryFile(content) as memory, memory.open() as dataset:
        return crs_of_raster(dataset.crs)


def read_record(path: Path, shape: tuple[int, int], transform: Affine) -> Record | None:
    """The file's record, or None if it has none that fits this shape and transform."""
    import rasterio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.absolute()) as dataset:
                text = dataset.tags(ns=_DOMAIN).get(_KEY, "")
    except rasterio.errors.RasterioError:
        return None
    return Record.from_text(text, shape, transform)


# --- QGIS style files. QGIS applies ``name.qml`` by itself when it opens ``name.tif``.


_VIRIDIS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
_BLUE_TO_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
# Without it QGIS shows a bar with two bare numbers, in place of the labels with their unit.
_LISTED_LEGEND = '<rampLegendSettings useContinuousLegend="0"/>\n'


def _document(body: str) -> bytes:
    return (
        "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
        f'<qgis version="3.22.0" styleCategories="Symbology">\n{body}\n</qgis>\n'
    ).encode()


def raster_style(
    top: float,
    unit: str = "",
    span: tuple[float, float] = (0, 0),
    *,
    diverging: bool,
    is_keyed: bool = False,
) -> bytes:
    """The same colours as `Surface.plot`: a square-root scale from 0, or symmetric about 0.

    `span` is the least and the greatest value, which may lie beyond the colours. If the scale
    `is_keyed`, half of `top` is a test's threshold.
    """
    colours = _BLUE_TO_RED if diverging else _VIRIDIS
    steps = np.linspace(-1, 1, len(colours)) if diverging else np.linspace(0, 1, len(colours)) ** 2
    labels = [f"{label} {unit}".strip() for label in _labels(steps * top, span)]
    for place in (1, -2) * is_keyed:
        labels[place] += ", the threshold"
    return _ramp(steps * top, colours, labels)


def ratio_style(pivot: float, top: float, span: tuple[float, float]) -> bytes:
    """Even factors from blue to red, with white at `pivot` and full red at `top`."""
    values = np.geomspace(pivot**2 / top, top, len(_BLUE_TO_RED))
    labels = [f"{label} : 1" for label in _labels(values, span)]
    labels[len(labels) // 2] += ", the overall ratio"
    return _ramp(values, _BLUE_TO_RED, labels)


def flags_style() -> bytes:
    """Clear where a cell has no flag, so that it can lie over the map that it warns of."""
    labels = ["0 flags", "1 flag", "≥ 2 flags"]
    return _ramp(np.arange(3), ("#ffffff", "#fdae61", "#d7191c"), labels, (0, 150, 150))


def _labels(values: np.ndarray, span: tuple[float, float]) -> list[str]:
    """Three digits of each value. An end says so if the map goes beyond it."""
    labels = [
        np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")
        for value in values
    ]
    labels[0] = "≤ " * bool(span[0] < values[0]) + labels[0]
    labels[-1] = "≥ " * bool(span[1] > values[-1]) + labels[-1]
    return labels


def _ramp(
    values: np.ndarray, colours: tuple[str, ...], labels: list[str], alphas: tuple[int, ...] = ()
) -> bytes:
    """A style that has each colour at its value, and blends them in between."""
    stops = zip(values, colours, alphas or [255] * len(colours), labels, strict=True)
    items = "\n".join(
        f'<item value="{value:.9g}" color="{colour}" alpha="{alpha}" label="{html.escape(label)}"/>'
        for value, colour, alpha, label in stops
    )
    low, top = values[0], values[-1]
    return _document(
        '<pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" '
        f'classificationMin="{low:.9g}" classificationMax="{top:.9g}"><rastershader>\n'
        '<colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" '
        f'minimumValue="{low:.9g}" maximumValue="{top:.9g}">\n{items}\n{_LISTED_LEGEND}'
        "</colorrampshader></rastershader></rasterrenderer></pipe>"
    )


def raster_styles() -> tuple[bytes, ...]:
    """One of each kind, to recognise an earlier style of ours by. Some have no legend's line."""
    styles = raster_style(1, diverging=False), raster_style(1, diverging=True), flags_style()
    return (*styles, *(style.replace(_LISTED_LEGEND.encode(), b"") for style in styles))


def regions_style() -> bytes:
    """Dark red outlines around an excess of events, dark blue around a deficit."""
    colours = {"excess": "103,0,31,255", "deficit": "5,48,97,255"}
    categories = "".join(
        f'<category value="{kind}" label="{kind}" symbol="{i}" render="true"/>'
        for i, kind in enumerate(colours)
    )
    symbols = "".join(
        f'<symbol type="fill" name="{i}" alpha="1"><layer class="SimpleFill" enabled="1">'
        '<Option type="Map"><Option type="QString" name="style" value="no"/>'
        f'<Option type="QString" name="outline_color" value="{colour}"/>'
        '<Option type="QString" name="outline_width" value="0.6"/></Option></layer></symbol>'
        for i, colour in enumerate(colours.values())
    )
    return _document(
        '<renderer-v2 type="categorizedSymbol" attr="kind">'
        f"<categories>{categories}</categories><symbols>{symbols}</symbols></renderer-v2>"
    )
