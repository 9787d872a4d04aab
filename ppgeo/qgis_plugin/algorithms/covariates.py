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
# Each label, and what follows the file's name.
_POLYGON_VALUES = {
    "Classes if text or whole numbers": "",
    "Classes": "|categorical=yes",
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
        """A --raster for each band that is picked or alone, and a --stack for the other layers."""

        def one_band(layer: core.QgsRasterLayer, kind: str, band: int = 0) -> Argument:
            name = self.name_setting(layer.name(), layer.name())
            return "--raster=", layers.raster_band(layer, band), name, kind

        arguments: list[Argument] = []
        if (raster := self.raster(parameters, "RASTER", context)) is not None:
            band = max(self.parameterAsInt(parameters, "BAND", context), 0)
            classes = "|categorical=yes" * self.parameterAsBoolean(parameters, "CLASSES", context)
            arguments.append(one_band(raster, classes, band))
        class_bands = self.parameterAsString(parameters, "CLASS_BANDS", context).strip()
        for name, kind in (("MORE_RASTERS", ""), ("CLASS_RASTERS", "|categorical=yes")):
            for layer in self.layer_list(parameters, name, context):
                if layer.bandCount() == 1:
                    arguments.append(one_band(layer, kind))
                else:
                    named = layers.setting("classes", class_bands) if class_bands else ""
                    arguments.append(("--stack=", layers.raster_stack(layer), kind or named))
        if class_bands and not any(argument[0] == "--stack=" for argument in arguments):
            raise core.QgsProcessingException(
                "Bands of classes are named, but no raster is given with all its bands."
            )
        directions = self.layer_list(parameters, "DIRECTION_RASTERS", context)
        return arguments + [one_band(layer, "|period=360") for layer in directions]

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
