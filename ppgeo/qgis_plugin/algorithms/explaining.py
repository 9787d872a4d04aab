"""The tools that ask whether covariates explain the events."""

from qgis import core

from .base import Options, Parameters, Question
from .covariates import FEW, HELP, WithCovariates

FITTED_NULLS = {
    "poisson": "Independent (Poisson)",
    "thomas": "Clustered (Thomas)",
    "matern_cluster": "Clustered (Matérn)",
    "lgcp": "Clustered (log-Gaussian Cox)",
    "hard_core": "Kept apart (hard core)",
}
_NULLS = {**FITTED_NULLS, "robust": "Clustered in any way (robust)"}
_ON_THE_GOLD = (
    "With the sample data, pick gold as Events, window as Surveyed area, and faults under "
    "Distance to."
)


class Association(WithCovariates):
    """Runs `ppgeo association`."""

    command, title, question = "association", "Association test", Question.EXPLANATION
    keywords = "significance,p-value,correlation,prospectivity"
    help_text = (
        "Tests whether the covariates matter at all. It allows for clusters, which would make "
        "almost any layer look significant.\n"
        "A p-value below 0.05 says that the events go with a covariate. That is no proof of a "
        f"cause. The Covariate test asks the next question, of whether they are enough.\n{HELP}"
    )
    example = f"{_ON_THE_GOLD} The gold turns out to go with the faults."

    def declare(self) -> None:
        """It maps nothing, so its only file is the report."""
        self.add_events()
        self.add_covariates(FEW)
        self.add_choice("NULL", "Events are", _NULLS, True, default="robust")
        self.add_resampling(with_alpha=False)
        self.add_cell_size()
        self.add_unit()
        self.add_seed()
        self.add_report()
        self.add_test_results()
        self.add_result("EFFECT", "Share of the events on the best 10% of the ground", "effect")
        self.add_count()


class Fit(WithCovariates):
    """Runs `ppgeo fit`."""

    command, title, question = "fit", "Intensity from covariates", Question.EXPLANATION
    keywords = "rho,prospectivity,hazard,susceptibility,roc"
    help_text = (
        "Estimates how the events per km² change with one to three covariates, and maps that. It "
        "is a prospectivity or hazard map with a unit.\n"
        "The report shows the curve, and the share of the events on the best 5, 10 and 20% of "
        "the area. An AUC of 0.5 is chance, and 1 is perfect. The Covariate test tells whether "
        f"the fit is good enough.\n{HELP}"
    )
    example = f"{_ON_THE_GOLD} The map is richest along the faults."

    def declare(self) -> None:
        """The bandwidth is that along the covariate, not on the map."""
        self.add_events()
        self.add_covariates(FEW)
        self.add_period("PER")
        self.add_text("BANDWIDTH", "Bandwidth along a single covariate", advanced=True)
        self.add_grid()
        self.add_unit()
        self.add_file("OUTPUT", "Fitted intensity", "out/fitted.tif")
        self.add_file("CURVE", "Curve", "out/rho.csv", optional=True, by_default=False)
        self.add_report(optional=False)
        self.add_result("AUC", "Area under the ROC curve", "auc")
        self.add_count()


class Test(WithCovariates):
    """Runs `ppgeo test`."""

    command, title, question = "test", "Covariate test", Question.EXPLANATION
    keywords = "goodness of fit,robust,p-value,residuals,prospectivity"
    help_text = (
        "Tests whether the covariates are enough to explain where the events are, and maps where "
        "they are not.\n"
        "A p-value below 0.05 says that something else is at work too. It does not say that the "
        "covariates have no effect.\n"
        "Deposits, fires and earthquakes usually cluster, and clustering alone gives a small "
        "p-value. The default, robust test allows for any clusters within the cluster distance, "
        "and the report shows how the answer changes with that distance. With Dates it "
        "needs no distance: what comes back every year is real, and the rest is chance.\n"
        "The misfit is red where there are more events than fitted, and blue where fewer. "
        f"Regions outline where that is beyond chance, with their observed and expected counts.\n"
        f"{HELP}"
    )
    example = f"{_ON_THE_GOLD} The test finds no sign of anything beyond the faults."

    def declare(self) -> None:
        """The robust test suits nearly all data, so even the choice of test is advanced."""
        self.add_events()
        self.add_covariates(FEW)
        self.add_period("PER", "REPLICATES")
        self.add_choice("NULL", "Events are", _NULLS, True, default="robust")
        self.add_resampling()
        statistics = {"matched": "Matched", "classic": "Classic (not with robust)"}
        self.add_choice("STATISTIC", "Statistic", statistics, True)
        self.add_text("BANDWIDTH", "Bandwidth on the map, such as 10 km", advanced=True)
        self.add_grid()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Fitted intensity", "out/fitted.tif")
        self.add_file("MISFIT", "Misfit", "out/misfit.tif")
        self.add_file("REGIONS", "Regions", "out/regions.gpkg")
        self.add_report(optional=False)
        self.add_test_results(with_robust=True)
        self.add_result("AUC", "Area under the ROC curve", "fit", "auc")
        self.add_count()

    def options(self, parameters: Parameters, context: core.QgsProcessingContext) -> Options:
        """The robust test has no classic statistic, so naming only that gives Poisson."""
        options = super().options(parameters, context)
        if options["STATISTIC"] == "classic" and parameters.get("NULL") is None:
            options["NULL"] = "poisson"
        return options
