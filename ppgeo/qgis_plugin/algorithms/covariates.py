"""The fields for covariates, which seven tools share."""

from __future__ import annotations

from collections.abc import Collection

from qgis import core

from .. import enums, layers
from .analysis import Analysis
from .base import Parameters
from .form import Argument

HELP = (
    "A covariate is a layer that may explain the events: the distance to features such as faults, "
    "a raster, a field of polygons such as rock type (with no field: inside or outside), or a "
    "field measured at stations. Advanced Parameters has more places for them, also for rasters "
    "of classes and of directions. Ground where one is unknown is left out, with its events."
)
# Those in plain view in a tool for a few covariates, and in one for many.
FEW = "DISTANCE_TO", "RASTER", "POLYGONS", "POLYGON_FIELD"
MANY = "MORE_DISTANCES", "MORE_RASTERS", "CLASS_RASTERS", "POLYGONS", "POLYGON_FIELD"
_LISTS = {
    "MORE_DISTANCES": ("Distances to each of", enums.ANY_GEOMETRY),
    "MORE_RASTERS": ("Rasters, with all their bands", enums.RASTERS),
    "CLASS_RASTERS": ("Rasters of classes, such as land use", enums.RASTERS),
    "DIRECTION_RASTERS": ("Rasters of directions in degrees, such as aspect", enums.RASTERS),
    "MORE_POLYGONS": ("Inside or outside each of", enums.POLYGONS),
}
_CLASSES = "|categorical=yes"
_KINDS_OF_RASTERS = {
    "MORE_RASTERS": "",
    "CLASS_RASTERS": _CLASSES,
    "DIRECTION_RASTERS": "|period=360",
}
# Each label, and what follows the file's name.
_POLYGON_VALUES = {
    "Classes if text or whole numbers": "",
    "Classes": _CLASSES,
    "Measurements": "|categorical=no",
}


class WithCovariates(Analysis):
    """The parameters have the same names in every tool."""

    needs_a_covariate = True

    def add_covariates(self, main: Collection[str]) -> None:
        """Optional layers for every kind of covariate. All but the `main` ones are advanced."""
        source, field = core.QgsProcessingParameterFeatureSource, core.QgsProcessingParameterField
        fields = [
            source("DISTANCE_TO", "Distance to", [enums.ANY_GEOMETRY], optional=True),
            core.QgsProcessingParameterRasterLayer("RASTER", "Raster", optional=True),
            core.QgsProcessingParameterBand("BAND", "The raster's band", None, "RASTER", True),
            core.QgsProcessingParameterBoolean("CLASSES", "The raster's values are classes", False),
            *(
                core.QgsProcessingParameterMultipleLayers(name, label, kind, optional=True)
                for name, (label, kind) in _LISTS.items()
            ),
            core.QgsProcessingParameterString(
                "CLASS_BANDS", "Bands that hold classes, such as: geology, soil", optional=True
            ),
            source("POLYGONS", "Polygons", [enums.POLYGONS], optional=True),
            field("POLYGON_FIELD", "The polygons' field", None, "POLYGONS", optional=True),
            core.QgsProcessingParameterEnum(
                "POLYGON_VALUES", "The polygons' field holds", [*_POLYGON_VALUES], False, 0
            ),
            source("STATIONS", "Stations", [enums.POINTS], optional=True),
            field("STATION_FIELD", "The stations' measurement", None, "STATIONS", optional=True),
        ]
        for parameter in fields:
            self.add(parameter, advanced=parameter.name() not in main)

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        return [*super().inputs(parameters, context), *self.covariates(parameters, context)]

    def covariates(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """An argument for each layer."""
        arguments = [
            *self._distances(parameters, context),
            *self._rasters(parameters, context),
            *self._attributes(parameters, context),
        ]
        if self.needs_a_covariate and not arguments:
            raise core.QgsProcessingException(
                "Pick at least one covariate: features to measure the distance to, a raster, "
                "polygons or stations."
            )
        return arguments

    def name_setting(self, name: str, layer_name: str) -> str:
        """What results call a covariate that is `name` by default."""
        return layers.setting("name", name)

    def _vector_list(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext
    ) -> list[layers.Vector]:
        return list(map(layers.whole, self.layer_list(parameters, name, context)))

    def _distances(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """A --distance-to for each layer of features, named after it."""
        first = self.vector(parameters, "DISTANCE_TO", context)
        return [
            ("--distance-to=", each, self.name_setting(f"distance to {each.name}", each.name))
            for each in filter(
                None, [first, *self._vector_list(parameters, "MORE_DISTANCES", context)]
            )
        ]

    def _rasters(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """A --raster for each band. One of several goes by its own name, and not the layer's."""

        def argument(layer: core.QgsRasterLayer, band: int, name: str, kind: str) -> Argument:
            return "--raster=", layers.raster_band(layer, band), self.name_setting(name, name), kind

        arguments: list[Argument] = []
        if (raster := self.raster(parameters, "RASTER", context)) is not None:
            band = max(self.parameterAsInt(parameters, "BAND", context), 0)
            kind = _CLASSES if self.parameterAsBoolean(parameters, "CLASSES", context) else ""
            arguments.append(argument(raster, band, raster.name(), kind))
        listed = self.parameterAsString(parameters, "CLASS_BANDS", context).split(",")
        class_bands, names = {name.strip() for name in listed} - {""}, []
        for parameter, kind in _KINDS_OF_RASTERS.items():
            for layer in self.layer_list(parameters, parameter, context):
                for band, name in layers.band_names(layer).items():
                    arguments.append(
                        argument(layer, band, name, _CLASSES if name in class_bands else kind)
                    )
                    names.append(name)
        if unknown := class_bands - set(names):
            raise core.QgsProcessingException(
                f"No band is named '{min(unknown)}'. The lists of rasters hold: "
                f"{', '.join(names) or 'none'}."
            )
        return arguments

    def _attributes(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """--stations and --polygons, each with its field. Only polygons can do without one."""
        arguments: list[Argument] = []
        values = [*_POLYGON_VALUES.values()]
        for name, field in (("STATIONS", "STATION_FIELD"), ("POLYGONS", "POLYGON_FIELD")):
            source = self.vector(parameters, name, context, field)
            if source is not None:
                column = self.parameterAsString(parameters, field, context)
                if name == "STATIONS" and not column:
                    raise core.QgsProcessingException("Pick the stations' measurement.")
                extra = self.name_setting(column or source.name, source.name)
                extra += layers.setting("column", source.column) if column else ""
                if name == "POLYGONS" and column:
                    extra += values[self.parameterAsEnum(parameters, "POLYGON_VALUES", context)]
                arguments.append((f"--{name.lower()}=", source, extra))
        return arguments + [
            ("--polygons=", each, self.name_setting(each.name, each.name))
            for each in self._vector_list(parameters, "MORE_POLYGONS", context)
        ]
