"""The tools that ask whether events cluster, and show what chance looks like."""

from __future__ import annotations

from qgis import core

from .. import enums, layers, outputs
from ..command import Answer, Summary
from .analysis import Analysis
from .base import Argument, Options, Parameters, Question
from .covariates import WithCovariates
from .explaining import FITTED_NULLS

_FUNCTIONS = {
    "L": "L: pairs up to each distance",
    "K": "K: pairs up to each distance",
    "g": "g: pairs at each distance",
    "G": "G: distances to the nearest event",
    "F": "F: empty space",
}


class Envelope(WithCovariates):
    """Runs `ppgeo envelope`."""

    command, title, question = "envelope", "Clustering test (envelope)", Question.CLUSTERING
    keywords = "ripley,k function,pair correlation,nearest neighbour,regularity"
    needs_a_covariate = False
    help_text = (
        "Tests whether events cluster or keep apart, and at what distances. The report draws the "
        "curve within the band that chance would give.\n"
        "A trend looks just like clustering. To allow for one, give the covariates that it "
        "follows, such as a distance or a raster. Under Advanced Parameters you can give it as a "
        "surface instead, or have it estimated from the events.\n"
        "With any other model under 'Test against', the question is whether that model fits."
    )
    example = (
        "With the sample data, set Events to gold and Surveyed area to window. The deposits "
        "cluster. Then pick faults under Distance to, and see how much clustering those leave."
    )

    def declare(self) -> None:
        """A trend comes from covariates, from a surface or from the events themselves."""
        self.add_events()
        self.add_choice("NULL", "Test against events that are", FITTED_NULLS)
        self.add_choice("FUNCTION", "Function", _FUNCTIONS, advanced=True)
        self.add_text("MAX_DISTANCE", "Longest distance to test, such as 50 km", advanced=True)
        self.add_raster("SURFACE", "Trend, as a surface of events per km²", advanced=True)
        self.add_tick("KERNEL_TREND", "Estimate the trend from the events", advanced=True)
        self.add_text("BANDWIDTH", "Bandwidth of that estimate, such as 50 km", advanced=True)
        self.add_covariates(("DISTANCE_TO", "RASTER"))
        self.add_resampling()
        self.add_cell_size()
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Curve and envelope", "out/curve.csv", optional=True)
        self.add_report()
        self.add_test_results()
        self.add_count()

    def covariates(
        self, parameters: Parameters, context: core.QgsProcessingContext
    ) -> list[Argument]:
        """Or, in their place, a surface or the word "kernel" as the value of --intensity."""
        covariates = super().covariates(parameters, context)
        trends = ["kernel"] * self.parameterAsBoolean(parameters, "KERNEL_TREND", context)
        if (surface := self.raster(parameters, "SURFACE", context)) is not None:
            trends.append(layers.raster_surface(surface))
        if len(trends) + bool(covariates) > 1:
            raise core.QgsProcessingException(
                "Give the trend in one way: by covariates, as a surface, or estimated from the "
                "events."
            )
        return [("--intensity=", trends[0])] if trends else covariates


class Fry(Analysis):
    """Runs `ppgeo fry`."""

    command, title, question = "fry", "Directions (Fry analysis)", Question.CLUSTERING
    keywords = "rose diagram,strike,azimuth,alignment,anisotropy"
    help_text = (
        "Finds the directions in which events line up, clockwise from true north. The report has "
        "the Fry plot and its rose. The verdict allows for clusters and for the area's shape."
    )
    example = (
        "With the sample data, set Events to gold and Surveyed area to window. Deposits within "
        "about 12 km of one another line up a little east of north."
    )

    def declare(self) -> None:
        self.add_events()
        self.add_text("MAX_DISTANCE", "Longest distance to test, such as 50 km")
        self.add_number("ALPHA", "Significance level", enums.DOUBLE, 0.05, True)
        self.add_unit()
        self.add_seed()
        self.add_file("OUTPUT", "Rose", "out/rose.csv", optional=True)
        self.add_report()
        self.add_result("DIRECTION", "Strongest direction, which may be chance", "direction")
        self.add_result("PVALUE", "p-value", "pvalue")
        self.add_count()


_MODELS = {
    "poisson": "Independent (Poisson)",
    "thomas": "Gaussian clusters (Thomas)",
    "matern_cluster": "Disc clusters (Matérn)",
    "lgcp": "Patchy (log-Gaussian Cox)",
    "matern_hard_core": "Kept apart (Matérn hard core)",
    "gibbs_hard_core": "Kept apart (Gibbs hard core)",
    "determinantal": "Softly repelling (determinantal)",
}


class Simulate(Analysis):
    """Runs `ppgeo simulate`."""

    command, title, question = "simulate", "Simulate events", Question.CLUSTERING
    keywords = "random points,poisson,thomas,cox,hard core"
    out_name = "events.gpkg"
    help_text = (
        "Draws random events in an area, to show what chance looks like or to try a method.\n"
        "Fill in the values of your model, and leave the others empty. Some are under Advanced "
        "Parameters. Lengths may have a unit, as in 500 m.\n"
        "Poisson: intensity.\nThomas: intensity, cluster size, scale.\n"
        "Matérn clusters: intensity, cluster size, radius.\n"
        "Log-Gaussian Cox: intensity, variance, scale.\n"
        "Matérn hard core: proposal intensity, least distance.\n"
        "Gibbs hard core: activity, least distance.\nDeterminantal: intensity, scale.\n"
        "For the first four, a raster of events per km² can take the place of the intensity."
    )
    example = (
        "With the sample data, set Area to window and Intensity to 0.002. You get about as many "
        "points as there are deposits, but without their clusters."
    )

    def declare(self) -> None:
        """The values of all models in one dialog. Those that are filled in go to the command."""
        self.add_window("Area")
        self.add_choice("MODEL", "Model", _MODELS)
        # As text, since a spin box would round 0.0000004 per km² away.
        self.add_text("INTENSITY", "Intensity (per km²)")
        self.add_number("CLUSTER_SIZE", "Cluster size (events)", enums.DOUBLE)
        self.add_text("SCALE", "Scale, such as 3 km")
        self.add_raster("SURFACE", "Intensity from a raster", advanced=True)
        self.add_text("RADIUS", "Radius", advanced=True)
        self.add_number("VARIANCE", "Variance of the log intensity", enums.DOUBLE, advanced=True)
        self.add_text("PROPOSAL_INTENSITY", "Proposal intensity (per km²)", advanced=True)
        self.add_text("ACTIVITY", "Activity (per km²)", advanced=True)
        self.add_text("DISTANCE", "Least distance", advanced=True)
        self.add_seed()
        self.add_file(
            "OUTPUT", "Simulated events", self.out_name, style=outputs.dots, geometry=enums.POINTS
        )
        self.add_result("COUNT", "Number of events", "n_points")

    def inputs(self, parameters: Parameters, context: core.QgsProcessingContext) -> list[Argument]:
        model = list(_MODELS)[self.parameterAsEnum(parameters, "MODEL", context)]
        return [(model,), *self.window(parameters, context)]

    def options(self, parameters: Parameters, context: core.QgsProcessingContext) -> Options:
        """Without the model, which is an argument. A raster becomes the value of --intensity."""
        values = super().options(parameters, context)
        del values["MODEL"]
        surface = self.raster(parameters, "SURFACE", context)
        if surface is not None:
            if "INTENSITY" in values:
                raise core.QgsProcessingException(
                    "Give the intensity as a number or a raster, not both."
                )
            values["INTENSITY"] = layers.raster_surface(surface)
        return values

    def summary(self, answer: Answer) -> Summary:
        verdict = f"{answer.content['n_points']:,} events were drawn."
        return answer.summary()._replace(details=[], verdict=[verdict])
