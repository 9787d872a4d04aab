"""The tools for many layers: ranking them, making one model of them, and applying that."""

from __future__ import annotations

from qgis import core

from .. import enums, layers
from ..command import Answer
from .base import Argument, Parameters, Question, is_blank
from .covariates import HELP, MANY, WithCovariates
from .forecasting import WithZones

_ON_THE_GOLD = (
    "With the sample data, set Events to gold and Surveyed area to window. Under Distances, tick "
    "faults, and set Polygons to greenstone."
)


class _WithManyLayers(WithCovariates):
    question = Question.PREDICTION

    def add_blocks(self) -> None:
        self.add_text("BLOCK_SIZE", "Side of a held-out block, such as 40 km", advanced=True)
        self.add_number("N_FOLDS", "Folds", enums.INTEGER, 5, advanced=True)

    def add_baseline(self) -> None:
        self.add_raster("BASELINE", "Known exposure, such as survey effort", advanced=True)

    def baseline(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        if (layer := self.raster(parameters, "BASELINE", context)) is None:
            return []
        return [("--baseline=", layers.raster_band(layer), layers.setting("name", layer.name()))]


class _WithTargets(WithZones):
    question = Question.PREDICTION

    def add_targets(self, advanced: bool) -> None:
        label = "Targets' share of the ground, if not 0.02"
        self.add_number("AREA_SHARE", label, enums.DOUBLE, advanced=advanced)
        self.add_text("MIN_AREA", "Least area of a target, such as 500 ha", advanced)
        self.add_source("EXCLUDE", "Ground that gets no targets", enums.POLYGONS, True, advanced)
        self.add_zones(advanced, "Zones to count the undiscovered in")

    def add_decisions(self, is_main: bool) -> None:
        """Their outputs. The targets come last, so that they lie on top."""
        self.add_file("HELD_OUT", "Held-out intensity", "out/held_out.tif", True, False)
        self.add_file("OCCURRENCE", "Occurrence intensity", "out/occurrence.tif", True, False)
        self.add_file("COUNTS", "Undiscovered events", "out/undiscovered.csv", True, False)
        self.add_file("TARGETS", "Targets", "out/targets.gpkg", not is_main, is_main)
        for end, label in ("", ""), ("lower", ", lower bound"), ("upper", ", upper bound"):
            name = f"UNDISCOVERED_{end.upper()}".rstrip("_")
            label = f"Undiscovered, on the verdict's assumptions{label}"
            self.add_result(name, label, "undiscovered", end or "expected")

    def why_missing(self, answer: Answer) -> str:
        return "occurrence and undiscovered events need a bias, and a held-out map several blocks"

    def polygons(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        excluded = self.vector(parameters, "EXCLUDE", context)
        return [*([("--exclude=", excluded)] if excluded else []), *self.zones(parameters, context)]


def _saved_model() -> core.QgsProcessingParameterFile:
    files = "JSON files (*.json)"
    return core.QgsProcessingParameterFile("MODEL", "Model", enums.FILE, fileFilter=files)


class Rank(_WithManyLayers):
    """Runs `ppgeo rank`."""

    command, title = "rank", "Rank covariates"
    keywords = "importance,selection,cross-validation,prospectivity"
    help_text = (
        "Ranks covariates, each on its own, by how well it predicts events on blocks of ground "
        "that were held out of the fit. Noise earns nothing.\n"
        "A score of 0 or less is no better than a constant intensity. Covariates whose intervals "
        "hold each other's scores are tied. Blocks should be wider than clusters of events.\n"
        f"{HELP}"
    )
    example = f"{_ON_THE_GOLD} Greenstone comes first."

    def declare(self) -> None:
        """The table has a row for each covariate, with the best first."""
        self.add_events()
        self.add_covariates(MANY)
        self.add_blocks()
        self.add_cell_size()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Ranking", "out/ranking.csv")
        self.add_report(optional=False)
        self.add_result("BEST_SCORE", "The highest score", "ranking", "score", 0)
        self.add_count()


class Model(_WithManyLayers, _WithTargets):
    """Runs `ppgeo model`."""

    command, title = "model", "Model from many layers"
    keywords = "prospectivity,susceptibility,hazard,additive,gam,regression,targets,undiscovered"
    help_text = (
        "Builds one map of events per km² from any number of covariates. Its skill is measured on "
        "ground that was held out of the fit.\n"
        "The report shows each layer's curve. A layer's importance is the skill that is lost "
        "without it. To use the model on other ground with Predict, save the output Model.\n"
        "Ask for the output Targets to get the best ground as ranked polygons. Under Advanced "
        "Parameters, a Weight models tonnes or hectares in place of counts. A Bias names the "
        "covariates that govern finding, each with the value at which nothing is missed. The log "
        "then gives the undiscovered events, with the assumptions that must go with them.\n"
        "The test asks whether the layers are enough, and allows for clusters. Asking for Misfit "
        "or Regions runs it too. With Dates, under Advanced Parameters, the map is per year, and "
        "the errors and the test take years as repeats. With a Step, or layers that change in "
        f"time, the model has a season and a trend, and is scored on later years.\n{HELP}"
    )
    example = f"{_ON_THE_GOLD} The best tenth of the ground holds most of the unseen deposits."

    def declare(self) -> None:
        """By default it makes the map, the model, the importance and the report."""
        self.add_events()
        self.add_covariates(MANY)
        self.add_period("PER", "REPLICATES", advanced=True)
        self.add_text("STEP", "Step in time, such as month", advanced=True)
        self.add_tick("TEST", "Also test whether the layers are enough", advanced=True)
        self.add_cluster_distance("Largest distance that the test counts as clustering")
        self.add_choice("EFFECTS", "Effects are", {"smooth": "Smooth", "linear": "Linear"}, True)
        self.add_words("INTERACTIONS", "Interactions, such as: slope:elevation; slope:soil")
        self.add_baseline()
        self.add_field("WEIGHTS", "Weight", "POINTS", advanced=True)
        self.add_words("BIAS", "Bias, such as: cover=0; distance to roads=0")
        self.add_targets(advanced=True)
        self.add_tick("SPATIAL", "Add a smooth function of place", advanced=True)
        self.add_tick("WITHOUT_DATA", "Keep the events' locations out of the Model", advanced=True)
        self.add_blocks()
        self.add_grid()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Modelled intensity", "out/fitted.tif")
        self.add_file("MODEL", "Model", "out/model.json", optional=True)
        self.add_file("IMPORTANCE", "Importance", "out/importance.csv", optional=True)
        self.add_file("COEFFICIENTS", "Coefficients", "out/coefficients.csv", True, False)
        self.add_file("STDERR", "Standard error", "out/stderr.tif", True, False)
        self.add_file("MISFIT", "Misfit", "out/misfit.tif", True, False)
        self.add_file("REGIONS", "Regions", "out/regions.gpkg", True, False)
        self.add_decisions(is_main=False)
        self.add_report()
        self.add_result("AUC", "Area under the ROC curve, held out", "skill", "auc")
        self.add_result("GAIN", "Gain over a constant, in nats per event", "skill", "gain")
        self.add_result("GAIN_LOWER", "Gain, lower bound", "skill", "interval", 0)
        self.add_result("GAIN_UPPER", "Gain, upper bound", "skill", "interval", 1)
        self.add_result("PVALUE", "p-value of the test", "test", "pvalue")
        self.add_count()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """A smooth function of place, an exposure or a step can stand in for the covariates."""
        is_spatial = self.parameterAsBoolean(parameters, "SPATIAL", context)
        is_tested = self.parameterAsBoolean(parameters, "TEST", context) or not all(
            is_blank(parameters.get(name)) for name in ("MISFIT", "REGIONS")
        )
        baseline = self.baseline(parameters, context)
        has_step = not is_blank(parameters.get("STEP"))
        self.needs_a_covariate = not (is_spatial or baseline or has_step)
        pairs = self.terms(parameters, "INTERACTIONS", context)
        has_targets = not all(is_blank(parameters.get(name)) for name in ("TARGETS", "HELD_OUT"))
        return [
            *super().inputs(parameters, context),
            *baseline,
            *((f"--interaction={pair}",) for pair in pairs),
            *((f"--bias={term}",) for term in self.terms(parameters, "BIAS", context)),
            *self.polygons(parameters, context),
            *[("--targets",)] * has_targets,
            *[("--without-data",)] * self.parameterAsBoolean(parameters, "WITHOUT_DATA", context),
            *[("--spatial",)] * is_spatial,
            *[("--test",)] * is_tested,
        ]


class Predict(_WithManyLayers, WithZones):
    """Runs `ppgeo predict`."""

    command, title = "predict", "Predict from a model"
    keywords = "prospectivity,scenario,transfer,extrapolation"
    needs_a_covariate = False
    help_text = (
        "Maps a saved model on other ground, or under other layers. The model comes from the tool "
        "Model from many layers.\n"
        "Give each of its covariates in the same way as when it was made. They are matched by "
        "name: that of the layer, the field or the band. If yours differ, match them under "
        "Advanced Parameters.\n"
        "Extrapolation marks ground unlike any that the model has seen. Do not trust the map "
        "there.\n"
        "A model with steps predicts for any Period that its changing layers cover. With a Period, "
        "Steps has a map for each step, for the time slider.\n"
        "A saved forecast needs no ground or covariates. The Period and its zones are under "
        "Advanced Parameters."
    )
    example = (
        "Run the example of Model from many layers, and save the Model. Pick that file here, set "
        "Ground to window, tick faults under Distances, and set Polygons to greenstone. The map "
        "adds up to the 255 deposits."
    )

    def declare(self) -> None:
        """The unit of length is the model's."""
        self.add(_saved_model())
        self.add_window("Ground to predict")
        self.add_covariates(MANY)
        self.add_words("DURING", "Period, such as 2016-07,2016-10")
        self.add_words("NAMES", "Names in the model, such as: dem2=elevation; map2=geology")
        self.add_baseline()
        self.add_zones(advanced=True)
        self.add_grid()
        self.add_file("OUTPUT", "Predicted intensity", "out/predicted.tif")
        self.add_file("STDERR", "Standard error", "out/stderr.tif", True, False)
        self.add_file("OCCURRENCE", "Occurrence intensity", "out/occurrence.tif", True, False)
        self.add_file("EXTRAPOLATION", "Extrapolation", "out/extrapolation.tif", optional=True)
        self.add_file("STEPS", "Steps", "out/steps.tif", True, False)
        self.add_series(by_default=False)
        self.add_report()
        self.add_result("INTEGRAL", "Events expected on this ground", "integral")

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """A name that matches no covariate is refused, since it is most likely a slip."""
        pairs = (term.partition("=") for term in self.terms(parameters, "NAMES", context))
        self._names = {own.strip(): in_model.strip() for own, _, in_model in pairs}
        self._unmatched = set(self._names)
        covariates = self.covariates(parameters, context)
        if self._unmatched or not all(self._names.values()):
            raise core.QgsProcessingException(
                "Write each of the names in the model as LAYER=NAME, where LAYER is one of the "
                f"covariates given here: {self.parameterAsString(parameters, 'NAMES', context)}"
            )
        model = self.parameterAsFile(parameters, "MODEL", context)
        # A forecast has its own ground. For a model without any, the command asks for it.
        window = self.any_window(parameters, context)
        others = *self.baseline(parameters, context), *self.zones(parameters, context)
        spans = [(f"--during={each}",) for each in self.terms(parameters, "DURING", context)]
        return [(model,), *window, *covariates, *others, *spans]

    def name_setting(self, name: str, layer_name: str) -> str:
        own = name if name in self._names else layer_name
        self._unmatched.discard(own)
        return super().name_setting(self._names.get(own, name), layer_name)


class Targets(_WithTargets):
    """Runs `ppgeo targets`."""

    command, title = "targets", "Targets from a model"
    keywords = "prospectivity,drill,exploration,undiscovered,prediction-area"
    help_text = (
        "Outlines the best ground of a saved model as ranked polygons that are large enough to "
        "visit. The model comes from the tool Model from many layers.\n"
        "Each target has its area, its known and expected events with an interval, its stability, "
        "and the layers that drive it. The report has small maps of them.\n"
        "If the model has a Bias, the targets are after the events that are not yet found, and "
        "those are counted in the whole area and in any zones. Quote such a number only with its "
        "assumptions, which the log, the tables and the report give."
    )
    example = (
        "Run the example of Model from many layers, and save the Model. Pick that file here. The "
        "targets cover 2% of the ground, and are labelled with their ranks."
    )

    def declare(self) -> None:
        self.add(_saved_model())
        self.add_targets(advanced=False)
        self.add_number("LEVEL", "Level of the intervals", enums.DOUBLE, 0.8, True)
        self.add_decisions(is_main=True)
        self.add_report()

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        model = self.parameterAsFile(parameters, "MODEL", context)
        return [(model,), *self.polygons(parameters, context)]
