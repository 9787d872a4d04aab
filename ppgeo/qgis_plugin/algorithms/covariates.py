"""The three tools that take covariates."""

from qgis import core

from .. import enums, layers
from .base import Algorithm, Argument, Parameters

_COVARIATES = (
    "Give one covariate or several: distance to features such as faults, a raster, a field of "
    "polygons such as rock type (with no field: inside or outside), or a field measured at "
    "stations. Ground where one is unknown is left out, with its events."
)
_NULLS = {
    "poisson": "Independent (Poisson)",
    "thomas": "Clustered (Thomas)",
    "matern_cluster": "Clustered (Matérn)",
    "lgcp": "Clustered (log-Gaussian Cox)",
    "hard_core": "Kept apart (hard core)",
    "robust": "Clustered in any way (robust)",
}


class _WithCovariates(Algorithm):
    def add_covariates(self) -> None:
        """The events, the window, and optional layers for every kind of covariate."""
        several = core.QgsProcessingParameterMultipleLayers
        self.add_events()
        self.add_source("DISTANCE_TO", "Distance to", enums.ANY_GEOMETRY, optional=True)
        self.add(core.QgsProcessingParameterRasterLayer("RASTER", "Raster", optional=True))
        self.add(core.QgsProcessingParameterBand("BAND", "Its band", None, "RASTER", True))
        self.add(core.QgsProcessingParameterBoolean("CLASSES", "Its values are classes", False))
        self.add_source("POLYGONS", "Polygons", enums.POLYGONS, optional=True)
        self.add_field("POLYGON_FIELD", "Their field", "POLYGONS")
        self.add_source("STATIONS", "Stations", enums.POINTS, optional=True)
        self.add_field("STATION_FIELD", "Their measurement", "STATIONS")
        self.add(several("MORE_DISTANCES", "More distances to", enums.ANY_GEOMETRY, optional=True))
        self.add(several("MORE_RASTERS", "More rasters", enums.RASTERS, optional=True))

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        """The events and the window, and then an argument for each covariate."""
        return [
            *super().inputs(parameters, context),
            *self._distances(parameters, context),
            *self._rasters(parameters, context),
            *self._attributes(parameters, context),
        ]

    def _distances(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """A --distance-to for each layer of features, named after it."""
        arguments: list[Argument] = []
        distances = [self.vector(parameters, "DISTANCE_TO", context)]
        for layer in self.parameterAsLayerList(parameters, "MORE_DISTANCES", context):
            features = core.QgsVectorLayerFeatureSource(layer).getFeatures
            distances.append(layers.Vector(layer.name(), layer.crs(), layer.fields(), features))
        for each in filter(None, distances):
            name = layers.setting("name", f"distance to {each.name}")
            arguments.append(("--distance-to=", each, name))
        return arguments

    def _rasters(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """A --raster for each. Only for the first can the user pick a band, or ask for classes."""
        arguments: list[Argument] = []
        raster = self.parameterAsRasterLayer(parameters, "RASTER", context)
        if raster is not None:
            band = max(self.parameterAsInt(parameters, "BAND", context), 0)
            classes = "|categorical=yes" * self.parameterAsBoolean(parameters, "CLASSES", context)
            arguments.append(("--raster=", layers.raster_covariate(raster, band), classes))
        for layer in self.parameterAsLayerList(parameters, "MORE_RASTERS", context):
            arguments.append(("--raster=", layers.raster_covariate(layer)))
        return arguments

    def _attributes(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """--stations and --polygons, each with its field. Only polygons can do without one."""
        arguments: list[Argument] = []
        for name, field in (("STATIONS", "STATION_FIELD"), ("POLYGONS", "POLYGON_FIELD")):
            source = self.vector(parameters, name, context, field)
            if source is not None:
                column = self.parameterAsString(parameters, field, context)
                if name == "STATIONS" and not column:
                    raise core.QgsProcessingException("Pick the stations' measurement.")
                extra = layers.setting("name", column or source.name)
                extra += layers.setting("column", source.column) if column else ""
                arguments.append((f"--{name.lower()}=", source, extra))
        return arguments


class Fit(_WithCovariates):
    """Runs `ppgeo fit`."""

    command = "fit"
    title = "Intensity from covariates"
    help_text = (
        "Estimates how the events per km² change with the covariates, and maps that: a "
        f"prospectivity or hazard map with a unit.\n{_COVARIATES}\n"
        "The report shows the curve, and the share of the events on the best 5, 10 and 20% of "
        "the area. An AUC of 0.5 is chance, and 1 is perfect. Covariate test tells whether the "
        "fit is good enough."
    )

    def declare(self) -> None:
        self.add_covariates()
        self.add_text("BANDWIDTH", "Bandwidth along a single covariate", advanced=True)
        self.add_cell_size()
        self.add_unit()
        self.add_file("OUTPUT", "Fitted intensity", "out/fitted.tif")
        self.add_file("REPORT", "Report", "out/report.html")
        self.add_result("AUC", "Area under the ROC curve", "auc")


class Test(_WithCovariates):
    """Runs `ppgeo test`."""

    command = "test"
    title = "Covariate test"
    help_text = (
        "Tests whether the covariates are enough to explain where the events are, and maps where "
        f"they are not.\n{_COVARIATES}\n"
        "A p-value below 0.05 says that something else is at work too. It does not say that the "
        "covariates have no effect.\n"
        "Deposits, fires and earthquakes usually cluster, and clustering alone gives a small "
        "p-value. The default, robust test allows for any clusters within the cluster distance, "
        "and the report shows how the answer changes with that distance.\n"
        "The misfit is red where there are more events than fitted, and blue where fewer. "
        "Regions outline where that is beyond chance, with their observed and expected counts."
    )

    def declare(self) -> None:
        """The null model is in plain view, and the test's other settings are advanced."""
        self.add_covariates()
        self.add_choice("NULL", "Events are", _NULLS, default="robust")
        self.add_text("CLUSTER_DISTANCE", "Largest distance that counts as clustering", True)
        self.add_number("N_RESAMPLES", "Resamples", enums.INTEGER, 499, True)
        self.add_choice(
            "STATISTIC",
            "Statistic",
            {"matched": "Matched", "classic": "Classic (not with robust)"},
            True,
        )
        self.add_text("BANDWIDTH", "Bandwidth on the map, such as 10 km", advanced=True)
        self.add_cell_size()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Fitted intensity", "out/fitted.tif")
        self.add_file("MISFIT", "Misfit", "out/misfit.tif")
        self.add_file("REGIONS", "Regions", "out/regions.gpkg")
        self.add_file("REPORT", "Report", "out/report.html")
        self.add_result("PVALUE", "p-value", "pvalue")
        self.add_result("ROBUST_PVALUE", "Robust p-value", "robust_pvalue")
        self.add_result("STATISTIC_VALUE", "Statistic", "statistic")
        self.add_result("AUC", "Area under the ROC curve", "fit", "auc")

    def options(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> dict[str, str | float]:
        """The robust test has no classic statistic, so naming only that gives Poisson."""
        options = super().options(parameters, context)
        if options["STATISTIC"] == "classic" and parameters.get("NULL") is None:
            options["NULL"] = "poisson"
        return options


class Rank(_WithCovariates):
    """Runs `ppgeo rank`."""

    command = "rank"
    title = "Rank covariates"
    help_text = (
        "Ranks covariates, each on its own, by how well it predicts events on blocks of ground "
        f"that were held out of the fit. Noise earns nothing.\n{_COVARIATES}\n"
        "A score of 0 or less is no better than a constant intensity. Covariates whose intervals "
        "hold each other's scores are tied. Blocks should be wider than clusters of events."
    )

    def declare(self) -> None:
        self.add_covariates()
        self.add_text("BLOCK_SIZE", "Side of a block, such as 40 km", advanced=True)
        self.add_cell_size()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Ranking", "out/ranking.csv")
        self.add_file("REPORT", "Report", "out/report.html")
        self.add_result("BEST_SCORE", "The highest score", "ranking", "score", 0)
