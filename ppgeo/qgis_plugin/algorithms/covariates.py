"""The fields for covariates, which several tools share. They are made from the table of kinds."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

from qgis import core

from .. import enums, layers
from ..covariate_kinds import KINDS, Detail, Input, Kind
from .analysis import Analysis
from .base import Argument, Parameters

HELP = (
    "A covariate is a layer that may explain the events: the distance to features such as faults, "
    "a raster, a field of polygons such as rock type (with no field: inside or outside), or a "
    "field measured at stations. Advanced Parameters has more places for them, also for rasters "
    "of classes and of directions, strikes, densities, terrain and expressions. "
    "Ground where one is unknown is left out, with its events."
)
# Those in plain view in a tool for a few covariates, and in one for many.
FEW = "DISTANCE_TO", "RASTER", "POLYGONS", "POLYGON_FIELD"
MANY = "MORE_DISTANCES", "MORE_RASTERS", "CLASS_RASTERS", "POLYGONS", "POLYGON_FIELD"
# These lead a dialog, in this order. The others follow in that of the table.
_FIRST = (
    *("DISTANCE_TO", "RASTER", "BAND", "CLASSES", "MORE_DISTANCES", "MORE_RASTERS"),
    *("CLASS_RASTERS", "DIRECTION_RASTERS", "MORE_POLYGONS", "CLASS_BANDS"),
    *("POLYGONS", "POLYGON_FIELD", "POLYGON_VALUES", "STATIONS", "STATION_FIELD"),
)
# The tools that can use layers that change in time.
_WITH_TIME = "model", "predict", "forecast"
_LAYER_TYPES = {
    "features": enums.ANY_GEOMETRY,
    "points": enums.POINTS,
    "polygons": enums.POLYGONS,
    "rasters": enums.RASTERS,
}


class WithCovariates(Analysis):
    """The parameters have the same names in every tool."""

    needs_a_covariate = True

    def add_covariates(self, main: Collection[str]) -> None:
        """Optional layers for every kind of covariate. All but the `main` ones are advanced."""
        fields = {field.name(): field for kind in KINDS for field in _fields_of(kind)}
        for name in dict.fromkeys([*_FIRST, *fields]):
            self.add(fields[name], advanced=name not in main)
        for kind in KINDS if self.command in _WITH_TIME else ():
            for field in _changing_fields(kind.changing) if kind.changing else ():
                self.add(field, advanced=field.name() not in main)

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        return [*super().inputs(parameters, context), *self.covariates(parameters, context)]

    def covariates(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """An argument for each layer."""
        arguments = [each for kind in KINDS for each in self._of_kind(kind, parameters, context)]
        for kind in KINDS if self.command in _WITH_TIME else ():
            arguments += self._changing(kind, parameters, context)
        if self.needs_a_covariate and not arguments:
            raise core.QgsProcessingException(
                "Pick at least one covariate: features to measure the distance to, a raster, "
                "polygons or stations."
            )
        return arguments

    def name_setting(self, name: str, layer_name: str) -> str:
        """What results call a covariate that is `name` by default."""
        return layers.setting("name", name)

    def _of_kind(
        self, kind: Kind, parameters: Parameters, context: core.QgsProcessingContext
    ) -> Iterator[Argument]:
        """The kind's option for each layer or band, with its name and its settings."""
        class_bands, listed_bands = set(), []
        if kind.class_bands is not None:
            named = self.parameterAsString(parameters, kind.class_bands.id, context)
            class_bands = {name.strip() for name in named.split(",")} - {""}
        for field in kind.inputs:
            for source, name in self._sources(field, parameters, context):
                settings = self._settings(field, parameters, context)
                title = settings.get("column", name)
                for each in field.details:
                    if each.setting in settings:
                        title = each.phrase.format(title, settings[each.setting])
                title = kind.title.format(title)
                if isinstance(source, layers.Vector):
                    # The copy's column may have another name than the layer's.
                    columns = [each.setting for each in field.details if each.widget == "column"]
                    settings |= {c: source.keep(settings[c]) for c in columns if c in settings}
                elif field.is_list:
                    listed_bands.append(name)
                    if kind.class_bands is not None and name in class_bands:
                        settings = {kind.class_bands.setting: "yes"}
                rest = "".join(layers.setting(*each) for each in settings.items())
                yield f"{kind.flag}=", source, self.name_setting(title, name), rest
        if unknown := class_bands - set(listed_bands):
            raise core.QgsProcessingException(
                f"No band is named '{min(unknown)}'. The lists of rasters hold: "
                f"{', '.join(listed_bands) or 'none'}."
            )

    def _changing(
        self, kind: Kind, parameters: Parameters, context: core.QgsProcessingContext
    ) -> Iterator[Argument]:
        """The kind's option for each raster or column that changes, at each of its lags."""
        if (field := kind.changing) is None:
            return
        if field.holds == "rasters":
            rasters = self.layer_list(parameters, field.id, context)
            sources: list[tuple[Argument, str]] = [
                ((layers.raster_stack(each),), each.name()) for each in rasters
            ]
        else:
            sources = self._table_columns(field, parameters, context)
        settings = self._settings(field, parameters, context)
        for source, name in sources:
            for lag in self.terms(parameters, f"{field.id}_LAGS", context) or ["0"]:
                title = name if re.match(r"0\b", lag) else f"{name} {lag} earlier"
                rest = "".join(layers.setting(*each) for each in {**settings, "lag": lag}.items())
                yield f"{kind.flag}=", *source, self.name_setting(title, title), rest

    def _table_columns(
        self, field: Input, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[tuple[Argument, str]]:
        """For each column that is picked: the features with all that leads to it, and its name."""
        if (table := self.vector(parameters, field.id, context, f"{field.id}_KEY")) is None:
            return []
        columns, dates = (
            self.fields(parameters, f"{field.id}_{each}", context) for each in ("FIELDS", "TIME")
        )
        shapes = self.vector(parameters, f"{field.id}_SHAPES", context, f"{field.id}_SHAPES_KEY")
        if not (columns and dates) or (shapes and not (shapes.column and table.column)):
            raise core.QgsProcessingException(
                f"Pick the values and the dates of {table.name} and, to join it to other features, "
                "the key of each."
            )
        rest = layers.setting("time", ",".join(map(table.keep, dates)))
        if spelling := self.parameterAsString(parameters, f"{field.id}_DATE_FORMAT", context):
            rest += layers.setting("date_format", spelling)
        source: Argument = (table,)
        if shapes is not None:
            source = (
                shapes,
                "|table=",
                table,
                layers.setting("on", f"{shapes.column}:{table.column}"),
            )
        return [((*source, rest, layers.setting("column", table.keep(c))), c) for c in columns]

    def _sources(
        self, field: Input, parameters: Parameters, context: core.QgsProcessingContext
    ) -> Iterator[tuple[layers.Vector | str, str]]:
        """The features or the bands in a field, with their names. A listed band has its own."""
        ids = {each.widget: each.id for each in field.details}
        if field.holds == "text":
            yield from ((each, each) for each in self.terms(parameters, field.id, context))
        elif field.is_list:
            for layer in self.layer_list(parameters, field.id, context):
                if field.holds == "rasters":
                    for band, name in layers.band_names(layer).items():
                        yield layers.raster_band(layer, band), name
                else:
                    yield layers.whole(layer), layer.name()
        elif field.holds == "rasters":
            if (layer := self.raster(parameters, field.id, context)) is not None:
                band = self.parameterAsInt(parameters, ids["band"], context) if "band" in ids else 0
                yield layers.raster_band(layer, max(band, 0)), layer.name()
        elif vector := self.vector(parameters, field.id, context):
            yield vector, vector.name

    def _settings(
        self, field: Input, parameters: Parameters, context: core.QgsProcessingContext
    ) -> dict[str, str]:
        """Those that are fixed or filled in. A band is part of its raster's path already."""
        settings = dict(field.fixed)
        for detail in field.details:
            if detail.widget == "band" or (detail.only_with and detail.only_with not in settings):
                continue
            given = parameters, detail.id, context
            if detail.widget == "tick":
                value = "yes" if self.parameterAsBoolean(*given) else ""
            elif detail.widget == "menu":
                value = [*detail.choices.values()][self.parameterAsEnum(*given)]
            else:
                value = self.parameterAsString(*given)
            if value:
                settings[detail.setting] = value
            elif detail.if_missing:
                raise core.QgsProcessingException(detail.if_missing)
        return settings


def _fields_of(kind: Kind) -> Iterator[core.QgsProcessingParameterDefinition]:
    """Each field for layers, and then its details. All may be left as they are."""
    for field in kind.inputs:
        head, layer_type = (field.id, field.label), _LAYER_TYPES.get(field.holds)
        if field.holds == "text":
            yield core.QgsProcessingParameterString(*head, optional=True)
        elif field.is_list:
            yield core.QgsProcessingParameterMultipleLayers(*head, layer_type, optional=True)
        elif field.holds == "rasters":
            yield core.QgsProcessingParameterRasterLayer(*head, optional=True)
        else:
            yield core.QgsProcessingParameterFeatureSource(*head, [layer_type], optional=True)
        yield from (_detail_field(detail, field.id) for detail in field.details)
    if kind.class_bands is not None:
        yield _detail_field(kind.class_bands)


def _changing_fields(field: Input) -> Iterator[core.QgsProcessingParameterDefinition]:
    """The field for layers that change, and those that go with it, whose ids begin with its own."""
    own, source = field.id, core.QgsProcessingParameterFeatureSource
    column, text = core.QgsProcessingParameterField, core.QgsProcessingParameterString
    if field.holds == "rasters":
        yield core.QgsProcessingParameterMultipleLayers(
            own, field.label, enums.RASTERS, optional=True
        )
    else:
        shapes, label = f"{own}_SHAPES", f"Its {field.holds}, if it has none of its own"
        yield source(own, field.label, [enums.TABLES], optional=True)
        for end, words in ("FIELDS", "Its values"), ("TIME", "Its dates"):
            yield column(f"{own}_{end}", words, None, own, allowMultiple=True, optional=True)
        yield text(f"{own}_DATE_FORMAT", "Spelling of its dates, such as %d/%m/%Y", optional=True)
        yield source(shapes, label, [_LAYER_TYPES[field.holds]], optional=True)
        yield column(
            f"{shapes}_KEY", f"The key of those {field.holds}", None, shapes, optional=True
        )
        yield column(f"{own}_KEY", "The same key in the table", None, own, optional=True)
    yield from map(_detail_field, field.details)
    yield text(f"{own}_LAGS", f"Lags of those {field.holds}, such as: 0; 1 month", optional=True)


def _detail_field(detail: Detail, layer: str = "") -> core.QgsProcessingParameterDefinition:
    """`layer` is the id of the field whose columns or bands are offered."""
    head = detail.id, detail.label
    if detail.widget == "column":
        return core.QgsProcessingParameterField(*head, None, layer, optional=True)
    if detail.widget == "band":
        return core.QgsProcessingParameterBand(*head, None, layer, True)
    if detail.widget == "tick":
        return core.QgsProcessingParameterBoolean(*head, False)
    if detail.widget == "menu":
        return core.QgsProcessingParameterEnum(*head, [*detail.choices], False, 0)
    return core.QgsProcessingParameterString(*head, optional=True)
