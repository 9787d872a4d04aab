"""What tools share: a place in the toolbox, help, a way to fail, and the fields of a dialog."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from functools import partial
from typing import Union

from qgis import core
from qgis.PyQt.QtGui import QIcon

from .. import enums, layers, originals, runtime
from ..child import Cancelled, Failure

# What the user gave, by name. A value can take many forms, which QGIS's parameterAs methods read.
Parameters = Mapping[str, object]
Outputs = dict[str, object]


class Question(Enum):
    """The groups of the toolbox, which QGIS sorts by their names."""

    START = "1. Where do I start?"
    DENSITY = "2. How many events, and where?"
    EXPLANATION = "3. Does a layer explain them?"
    PREDICTION = "4. Which layers predict them?"
    CLUSTERING = "5. Do they cluster?"
    CHANGE = "6. What is changing?"


class Tool(core.QgsProcessingAlgorithm):
    """`command` is the tool's id. `help_text` has a paragraph on each line."""

    command = title = help_text = example = keywords = ""
    question = Question.START

    def name(self) -> str:
        return self.command

    def displayName(self) -> str:
        return self.title

    def group(self) -> str:
        return self.question.value

    def groupId(self) -> str:
        return self.question.name.lower()

    def tags(self) -> list[str]:
        return self.keywords.split(",")

    def icon(self) -> QIcon:
        return QIcon(str(runtime.FOLDER / "icon.png"))

    def shortDescription(self) -> str:
        return self.help_text.split(". ")[0].split("\n")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        """The example follows the first paragraph, where it is seen without scrolling."""
        first, *rest = self.help_text.split("\n")
        return "\n".join([first, f"<b>Example:</b> {self.example}", *rest])

    def createInstance(self) -> Tool:
        return type(self)()

    def initAlgorithm(self, config: Mapping[str, object] | None = None) -> None:
        self.declare()

    def declare(self) -> None:
        """Add the tool's parameters and outputs, in the order of its dialog."""
        raise NotImplementedError

    def add(self, parameter: core.QgsProcessingParameterDefinition, advanced: bool = False) -> None:
        if advanced:
            parameter.setFlags(parameter.flags() | enums.ADVANCED)
        self.addParameter(parameter)


@contextmanager
def as_qgis_error(reworded: Callable[[str], str] = str) -> Iterator[None]:
    """QGIS shows any other exception as a traceback."""
    try:
        yield
    except (Failure, Cancelled) as error:
        raise core.QgsProcessingException(reworded(str(error))) from None


# --- The fields of a dialog, and the arguments of the command that they stand for.


# One argument of the command, in parts to be joined. A Vector stands for the path of its copy.
Argument = tuple[Union[str, layers.Vector], ...]
Options = dict[str, Union[str, float]]
_GLOBE = "Or the whole globe"
_WINDOW_TIP = (
    "The ground on which an event would be recorded, with holes for lakes or closed ground. Every "
    "result depends on it. Leave it empty only if you tick the whole globe."
)
_TIME_TIP = (
    "One field of dates, or several in this order: a date and a time; year, month and day; or year "
    "and day of the year."
)
_PERIOD_TIP = (
    "The time in which an event would be recorded, as START,END in years or in dates such as "
    "2004-06-01. The end is left out, so 2001,2016 is 2001 to 2015. Put a semicolon between "
    "several spans. By default it is what the dates cover."
)
_SPANS = {
    "PER": "Span that rates are per, if not the year, such as month",
    "REPLICATES": "Span of one repeat, if not the year, such as 2 years",
}
_DISTANCE_TIP = "It is not used if there are dates, since years then count as repeats."


class Form(Tool):
    """A parameter named like CELL_SIZE becomes the option --cell-size."""

    def initAlgorithm(self, config: Mapping[str, object] | None = None) -> None:
        # By name, how to read each option.
        self._options: dict[str, Callable[..., str | float]] = {}
        # Notes for the log, on what the user could have given.
        self.hints: list[str] = []
        super().initAlgorithm(config)

    def add_source(
        self,
        name: str,
        label: str,
        kind: core.Qgis.ProcessingSourceType,
        optional: bool = False,
        advanced: bool = False,
    ) -> None:
        """A layer of features. `kind` is a type of geometry from `enums`."""
        source = core.QgsProcessingParameterFeatureSource(name, label, [kind], optional=optional)
        self.add(source, advanced)

    def add_raster(self, name: str, label: str, advanced: bool = False) -> None:
        self.add(core.QgsProcessingParameterRasterLayer(name, label, optional=True), advanced)

    def add_field(self, name: str, label: str, layer: str, advanced: bool = False) -> None:
        field = core.QgsProcessingParameterField(name, label, None, layer, optional=True)
        self.add(field, advanced)

    def add_tick(self, name: str, label: str, advanced: bool = False) -> None:
        self.add(core.QgsProcessingParameterBoolean(name, label, False), advanced)

    def add_words(self, name: str, label: str, advanced: bool = True) -> None:
        """Text that the tool reads by itself."""
        self.add(core.QgsProcessingParameterString(name, label, optional=True), advanced)

    def add_events(self) -> None:
        self.add_source("POINTS", "Events", enums.POINTS)
        self.add_window()

    def add_dates(self, advanced: bool = False, is_required: bool = False) -> None:
        """The fields of POINTS that hold its dates, and their spelling. `dates` reads them."""
        self.add_date_fields("TIME", "Dates", "POINTS", advanced, is_required)
        self.add_text("DATE_FORMAT", "Spelling of the dates, such as %d/%m/%Y", advanced=True)

    def add_date_fields(
        self, name: str, label: str, layer: str, advanced: bool, is_required: bool = False
    ) -> None:
        fields = core.QgsProcessingParameterField(
            name, label, None, layer, allowMultiple=True, optional=not is_required
        )
        fields.setHelp(_TIME_TIP)
        self.add(fields, advanced)

    def add_period(self, *spans: str, advanced: bool = False, is_required: bool = False) -> None:
        """The dates, the time that was surveyed, and those of the `_SPANS` that the tool takes."""
        self.add_dates(advanced, is_required)
        self.add_during("DURING", "Period, such as 2001,2016", not is_required)
        for name in spans:
            self.add_text(name, _SPANS[name], advanced=True)

    def add_during(self, name: str, label: str, advanced: bool = True) -> None:
        self.add_words(name, label, advanced)
        self.parameterDefinition(name).setHelp(_PERIOD_TIP)

    def add_window(self, label: str = "Surveyed area") -> None:
        self.add_source("WINDOW", label, enums.POLYGONS, optional=True)
        self.parameterDefinition("WINDOW").setHelp(_WINDOW_TIP)
        self.add_tick("GLOBE", _GLOBE)

    def add_text(self, name: str, label: str, advanced: bool = False) -> None:
        self.add_words(name, label, advanced)
        self._options[name] = lambda *given: self.parameterAsString(*given).strip()

    def add_number(
        self,
        name: str,
        label: str,
        kind: core.Qgis.ProcessingNumberParameterType,
        default: float | None = None,
        advanced: bool = False,
    ) -> None:
        """An option from 0 up, which may be left empty. `kind` is INTEGER or DOUBLE of `enums`."""
        self.add(core.QgsProcessingParameterNumber(name, label, kind, default, True, 0), advanced)
        read = self.parameterAsInt if kind == enums.INTEGER else self.parameterAsDouble
        self._options[name] = lambda parameters, _, context: (
            "" if is_blank(parameters.get(name)) else read(parameters, name, context)
        )

    def add_choice(
        self,
        name: str,
        label: str,
        choices: dict[str, str],
        advanced: bool = False,
        default: str = "",
    ) -> None:
        """`choices` maps values to labels. Saved models hold positions, so only append to it.

        The `default` is a value; without one it is the first.
        """
        position = list(choices).index(default) if default else 0
        labels = [*choices.values()]
        self.add(core.QgsProcessingParameterEnum(name, label, labels, False, position), advanced)
        self._options[name] = lambda *given: list(choices)[self.parameterAsEnum(*given)]

    def add_unit(self) -> None:
        units = {"km": "kilometres", "m": "metres", "mi": "miles", "ft": "feet"}
        self.add_choice("UNIT", "Unit of lengths and areas", units, True)

    def add_seed(self) -> None:
        self.add_number("SEED", "Random seed, to repeat a run", enums.INTEGER, advanced=True)

    def add_cell_size(self) -> None:
        self.add_text("CELL_SIZE", "Cell size, such as 500 m", advanced=True)

    def add_grid(self) -> None:
        self.add_cell_size()
        self.add_raster("LIKE", "Or use the grid of", advanced=True)

    def add_cluster_distance(
        self, label: str = "Largest distance that counts as clustering"
    ) -> None:
        self.add_text("CLUSTER_DISTANCE", label, advanced=True)
        if self.parameterDefinition("REPLICATES") is not None:
            self.parameterDefinition("CLUSTER_DISTANCE").setHelp(_DISTANCE_TIP)

    def add_resampling(self, with_alpha: bool = True, with_distance: bool = True) -> None:
        if with_distance:
            self.add_cluster_distance()
        self.add_number("N_RESAMPLES", "Resamples", enums.INTEGER, 499, True)
        if with_alpha:
            self.add_number("ALPHA", "Significance level", enums.DOUBLE, 0.05, True)

    def vector(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext, field: str = ""
    ) -> layers.Vector | None:
        """The features of the parameter `name`, or None if it is empty.

        `field` names the parameter that picks a column to go with them.
        """
        source = self.parameterAsSource(parameters, name, context)
        if source is None:
            if not is_blank(parameters.get(name)):
                raise core.QgsProcessingException(self.invalidSourceError(parameters, name))
            return None
        # ppgeo mends invalid polygons and counts empty rows; QGIS would stop, or drop them unseen.
        features = partial(source.getFeatures, core.QgsFeatureRequest(), enums.SKIP_VALIDITY_CHECKS)
        column = self.parameterAsString(parameters, field, context) if field else ""
        original = originals.of_parameter(self, parameters, name, context, source.sourceName())
        crs, count = source.sourceCrs(), source.featureCount()
        return layers.Vector(original, crs, source.fields(), features, count, column)

    def required_vector(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext, field: str = ""
    ) -> layers.Vector:
        if (vector := self.vector(parameters, name, context, field)) is None:
            label = self.parameterDefinition(name).description()
            raise core.QgsProcessingException(f"Pick a layer for '{label}'.")
        return vector

    def raster(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext
    ) -> core.QgsRasterLayer | None:
        """None if the parameter is empty or not of this tool. QGIS gives None for a typo too."""
        if self.parameterDefinition(name) is None or is_blank(parameters.get(name)):
            return None
        if (layer := self.parameterAsRasterLayer(parameters, name, context)) is None:
            raise core.QgsProcessingException(self.invalidRasterError(parameters, name))
        return layer

    def layer_list(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext
    ) -> list[core.QgsMapLayer]:
        """QGIS would leave out a layer that does not open, and say nothing."""
        given = parameters.get(name)
        for each in given if isinstance(given, (list, tuple)) else [given]:
            if not is_blank(each) and not self.parameterAsLayerList({name: each}, name, context):
                label = self.parameterDefinition(name).description()
                raise core.QgsProcessingException(f"Cannot open {each}, a layer of '{label}'.")
        return self.parameterAsLayerList(parameters, name, context)

    def any_window(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """`window`, for a tool that may do without one."""
        is_globe = self.parameterAsBoolean(parameters, "GLOBE", context)
        is_given = is_globe or not is_blank(parameters.get("WINDOW"))
        return self.window(parameters, context) if is_given else []

    def window(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """The polygons or the globe, of which exactly one must be given."""
        polygons = self.vector(parameters, "WINDOW", context)
        if self.parameterAsBoolean(parameters, "GLOBE", context) == (polygons is not None):
            label = self.parameterDefinition("WINDOW").description()
            raise core.QgsProcessingException(
                f"Pick a layer of polygons for '{label}', or tick '{_GLOBE}', but not both."
            )
        if polygons is None:
            return [("--window=-180,-90,180,90",), ("--window-crs=EPSG:4326",)]
        return [("--window=", polygons)]

    def terms(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext
    ) -> list[str]:
        """The parts of a text, between its semicolons. There are none if the tool lacks it."""
        if self.parameterDefinition(name) is None:
            return []
        parts = self.parameterAsString(parameters, name, context).split(";")
        return [part.strip() for part in parts if part.strip()]

    def fields(
        self, parameters: Parameters, name: str, context: core.QgsProcessingContext
    ) -> list[str]:
        """The names of those that are picked. There are none if the tool lacks the parameter."""
        if self.parameterDefinition(name) is None or is_blank(parameters.get(name)):
            return []
        # The second name is that before QGIS 3.32.
        read = getattr(self, "parameterAsStrings", None) or self.parameterAsFields
        return read(parameters, name, context)

    def dates(
        self, parameters: Parameters, context: core.QgsProcessingContext, events: layers.Vector
    ) -> list[Argument]:
        """--time and the periods, as far as they are given. The fields go with the `events`."""
        names = ",".join(map(events.keep, self.fields(parameters, "TIME", context)))
        if not names and self.parameterDefinition("TIME") is not None and events.date_field:
            self.hints.append(
                f"The field '{events.date_field}' of {events.name} holds dates. To use them, pick "
                "it under 'Dates'."
            )
        return [("--time=", names)] * bool(names) + [
            (f"{flag}={span}",)
            for name, flag in (("DURING", "--during"), ("OTHERS_DURING", "--others-during"))
            for span in self.terms(parameters, name, context)
        ]

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """The arguments that are not plain options: by default the events and the window."""
        events = self.required_vector(parameters, "POINTS", context)
        arguments = [(events,), *self.dates(parameters, context, events)]
        if self.parameterDefinition("WEIGHTS") is not None and (
            field := self.parameterAsString(parameters, "WEIGHTS", context)
        ):
            arguments.append((f"--weights={events.keep(field)}",))
        return [*arguments, *self.window(parameters, context)]

    def options(self, parameters: Parameters, context: core.QgsProcessingContext) -> Options:
        """The values of the options that are filled in, by their parameters' names."""
        values = {name: read(parameters, name, context) for name, read in self._options.items()}
        if (like := self.raster(parameters, "LIKE", context)) is not None:
            values["LIKE"] = layers.raster_file(like)
        return {name: value for name, value in values.items() if value != ""}


def is_blank(value: object) -> bool:
    """Whether a parameter was left empty, in any of the ways in which QGIS says so."""
    if isinstance(value, core.QgsProcessingOutputLayerDefinition):
        return not (value.sink.staticValue() or value.sink.expressionString() or value.sink.field())
    return value is None or value in ("", []) or (type(value) is type(core.NULL) and not value)
