"""From QGIS's layers to files that the command line reads."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import inf, isfinite
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import QDateTime, Qt

from . import enums
from .originals import Original, of_layer

# Cells along each side of the sample by which a raster's style is judged.
_SAMPLE = 100


def setting(name: str, value: str | int) -> str:
    """An option to follow a file's name."""
    return f"|{name}={str(value).replace('|', '/')}"


def _crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """The EPSG code if there is one, and otherwise the full WKT."""
    return crs.authid() if crs.authid().startswith("EPSG:") else crs.toWkt(enums.FULL_WKT)


def _in_utc(value: object) -> object:
    """An older QGIS writes a time without its offset. One that has none stays as it reads."""
    has_offset = isinstance(value, QDateTime) and value.timeSpec() != Qt.TimeSpec.LocalTime
    return value.toUTC() if has_offset else value  # type: ignore[attr-defined]


class Vector:
    """Features as QGIS shows them: with the filter, the selection and unsaved edits."""

    def __init__(
        self,
        original: Original,
        crs: QgsCoordinateReferenceSystem,
        fields: QgsFields,
        features: Callable[[], Iterable[QgsFeature]],
        count: int,
        column: str = "",
    ) -> None:
        """`features` is called when they are written. Of the fields, `column` is kept, if any.

        `count` is how many QGIS says there are, which is below 0 if it does not know.
        """
        self.original, self.name = original, original.name
        self.features: Callable[[], Iterable[QgsFeature]] = partial(self._counted, features, count)
        self.warnings: list[str] = []
        self._crs, self._all_fields, self._fields = crs, fields, QgsFields()
        # The names in the copy, by the fields' positions in the layer.
        self._kept: dict[int, str] = {}
        self.column = self.keep(column) if column else ""

    @property
    def date_field(self) -> str:
        """The first field whose type is a date or a time, or ""."""
        return next((each.name() for each in self._all_fields if each.isDateOrTime()), "")

    def keep(self, name: str) -> str:
        """Have this field copied too, and give its name in the copy."""
        index = self._all_fields.lookupField(name)
        if index == -1:
            raise QgsProcessingException(f"{self.name} has no field '{name}'.")
        if index not in self._kept:
            field = self._all_fields.at(index)
            # GeoPackage has columns of its own, and "|" would end the name on the command line.
            name = field.name().replace("|", "/").strip()
            while name.lower() in ("fid", "geom", "geometry", *map(str.lower, self._kept.values())):
                name += "_"
            field.setName(name)
            self._fields.append(field)
            self._kept[index] = name
        return self._kept[index]

    def keep_all(self) -> None:
        """Have every field copied, in the layer's order. Those that were kept keep their names."""
        for name in self._all_fields.names():
            self.keep(name)
        by_index, self._fields = dict(zip(self._kept, self._fields.toList())), QgsFields()
        self._kept = dict(sorted(self._kept.items()))
        for index in self._kept:
            self._fields.append(by_index[index])

    def _counted(
        self, features: Callable[[], Iterable[QgsFeature]], count: int
    ) -> Iterator[QgsFeature]:
        """QGIS just stops at a read error. Its count may be an estimate, so this only warns."""
        read = 0
        for feature in features():
            read += 1
            yield feature
        if read < count:
            self.warnings.append(
                f"QGIS counts {count:,} features in {self.name}, but could read only {read:,}. "
                "Its file may be damaged, or its connection lost. Check the layer before you "
                "trust this result."
            )

    def write(
        self, folder: Path, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> str:
        """Copy the features into a new `folder`, and return the file. A cancel cuts it short."""
        folder.mkdir()
        # An older ppgeo shows the file's name in its messages.
        stem = "".join(letter if letter.isalnum() else "_" for letter in self.name)[:60]
        path = folder / f"{stem or 'layer'}.gpkg"
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = "GPKG", "UTF-8"
        options.layerOptions = ["SPATIAL_INDEX=NO"]
        # GeoPackage keeps some names of tables for itself.
        options.layerName = "features"
        writer = QgsVectorFileWriter.create(
            str(path),
            self._fields,
            enums.UNKNOWN_GEOMETRY,
            self._crs,
            context.transformContext(),
            options,
        )
        for feature in self.features():
            if feedback.isCanceled() or writer.hasError() != enums.WRITTEN:
                break
            copy = QgsFeature(self._fields)
            copy.setGeometry(feature.geometry())
            copy.setAttributes([_in_utc(feature[index]) for index in self._kept])
            writer.addFeature(copy)
        if writer.hasError() != enums.WRITTEN:
            raise QgsProcessingException(f"Cannot copy {self.name}: {writer.errorMessage()}")
        del writer  # closes the file
        return str(path)


def whole(layer: QgsVectorLayer) -> Vector:
    """All that the layer shows, whatever is selected."""
    features = QgsVectorLayerFeatureSource(layer).getFeatures
    return Vector(of_layer(layer), layer.crs(), layer.fields(), features, layer.featureCount())


def raster_file(layer: QgsRasterLayer) -> str:
    """The layer's path, with the variable and the CRS as options where they are needed.

    A layer that is no file on disk, such as a web service, is refused.
    """
    source = layer.source()
    subdataset = re.fullmatch(r'(?i)NETCDF:"(.+)":(.+)', source)
    path = subdataset[1] if subdataset else source
    if layer.providerType() != "gdal" or not Path(path).exists():
        raise QgsProcessingException(
            f"{layer.name()} is not a raster file on disk. Save it as a GeoTIFF first, with "
            "Export > Save As."
        )
    path += setting("variable", subdataset[2]) if subdataset else ""
    # The user may have set the CRS in QGIS alone.
    if layer.crs().isValid() and layer.crs() != layer.dataProvider().crs():
        path += setting("crs", _crs_text(layer.crs()))
    return path


def raster_band(layer: QgsRasterLayer, band: int = 0) -> str:
    """The path with the options of one band. `band` counts from 1; 0 is the only one."""
    if not band and (count := len(band_names(layer))) > 1:
        raise QgsProcessingException(
            f"{layer.name()} has {count} bands. If it is the tool's 'Raster', pick its "
            "band under Advanced Parameters. Otherwise save the band as a raster of its own. A "
            "model takes dated bands under 'Rasters that change'."
        )
    return raster_file(layer) + setting("band", band or 1) + _nodata_setting(layer, band or 1)


def band_names(layer: QgsRasterLayer) -> dict[int, str]:
    """By their numbers, all but a band of transparency. An only band has the layer's name."""
    titles = {}
    for band in range(1, layer.bandCount() + 1):
        # QGIS gives "Band 2: slope" or, for a step in a NetCDF file, "Band 2: time=31 (days…)".
        title = layer.bandName(band).partition(": ")[2].strip()
        is_alpha = band > 1 and layer.dataProvider().colorInterpretation(band) == enums.ALPHA_BAND
        # As in ppgeo.io.rasters, which QGIS cannot import, an alpha band with a name is data.
        if not is_alpha or title.lower() not in ("", "alpha", "mask"):
            titles[band] = "" if "=" in title else title
    if len(titles) == 1:
        return dict.fromkeys(titles, layer.name())
    return {band: title or f"{layer.name()} band {band}" for band, title in titles.items()}


def raster_surface(layer: QgsRasterLayer) -> str:
    """The path with the options of a map of intensity."""
    return raster_file(layer) + _nodata_setting(layer, 1)


def raster_stack(layer: QgsRasterLayer) -> str:
    """The path with the options of all its bands."""
    nodata = {_nodata_setting(layer, band) for band in band_names(layer)}
    if len(nodata) > 1:
        raise QgsProcessingException(
            f"The bands of {layer.name()} differ in their additional nodata values. Save it anew "
            "with Export > Save As."
        )
    return raster_file(layer) + nodata.pop()


def _nodata_setting(layer: QgsRasterLayer, band: int) -> str:
    """The additional nodata of the layer's properties, as the values that the file stores."""
    provider = layer.dataProvider()
    is_unticked = provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band)
    # NaN is no value either way.
    if is_unticked and isfinite(code := provider.sourceNoDataValue(band)):
        raise QgsProcessingException(
            f"The file of {layer.name()} says that {code:g} means no data, but that is unticked "
            "under Properties > Transparency. ppgeo reads the file, and would leave those cells "
            "out. Tick it again or, if they are data, make a copy with Raster > Conversion > "
            "Translate and the additional parameter '-a_nodata none'."
        )
    ranges = provider.userNoDataValues(band)
    if any(each.min() != each.max() for each in ranges):
        raise QgsProcessingException(
            f"{layer.name()} has a range of additional nodata values. Give single values, or save "
            "it anew."
        )
    # QGIS compares them after the band's scale and offset.
    scale, offset = provider.bandScale(band) or 1, provider.bandOffset(band)
    stored = [(each.min() - offset) / scale for each in ranges]
    stored = [
        round(value) if abs(value - round(value)) < 1e-6 else value
        for value in filter(isfinite, stored)
    ]
    return setting("nodata", ",".join(map(str, stored))) if stored else ""


def hidden_by_style(layer: QgsRasterLayer) -> str:
    """A warning if cells with data are drawn as if they had none, or else "".

    Custom transparency, a clipped ramp and a deleted class all do that, so the picture is read.
    """
    provider, style = layer.dataProvider(), layer.renderer()
    if style is None or style.type() == "contour":
        return ""
    style, view = style.clone(), (layer.extent(), _SAMPLE, _SAMPLE)
    style.setInput(provider)
    style.setOpacity(1)
    picture, named = style.block(1, *view), band_names(layer)
    cells = [divmod(i, _SAMPLE) for i in range(_SAMPLE**2)]
    hidden = [cell for cell in cells if picture.color(*cell) >> 24 == 0]
    for band in {*style.usesBands(), style.alphaBand()} - {-1} if hidden else ():
        block = provider.block(band, *view)
        # The file's own band of transparency marks no data for ppgeo too.
        least = -inf if band in named else 0
        hidden = [
            cell for cell in hidden if not block.isNoData(*cell) and block.value(*cell) > least
        ]
    return (
        f"The style of {layer.name()} hides cells that hold data, on about "
        f"{100 * len(hidden) / len(cells):.3g}% of its extent. ppgeo took them as data. If they "
        "are not, give their value as an additional no data value under Properties > Transparency."
    ) * bool(hidden)
