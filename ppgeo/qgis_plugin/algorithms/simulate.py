"""Simulate events."""

from __future__ import annotations

from qgis.core import QgsProcessingContext, QgsProcessingException

from .. import enums, layers, loading, log
from ..command import Answer
from .analysis import Analysis
from .base import Parameters, Question
from .form import Argument, Options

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
        self.add_file("OUTPUT", "Simulated events", self.out_name, style=loading.dots)
        self.add_result("COUNT", "Number of events", "n_points")

    def inputs(self, parameters: Parameters, context: QgsProcessingContext) -> list[Argument]:
        model = list(_MODELS)[self.parameterAsEnum(parameters, "MODEL", context)]
        return [(model,), *self.window(parameters, context)]

    def options(self, parameters: Parameters, context: QgsProcessingContext) -> Options:
        """Without the model, which is an argument. A raster becomes the value of --intensity."""
        values = super().options(parameters, context)
        del values["MODEL"]
        surface = self.raster(parameters, "SURFACE", context)
        if surface is not None:
            if "INTENSITY" in values:
                raise QgsProcessingException(
                    "Give the intensity as a number or a raster, not both."
                )
            values["INTENSITY"] = layers.raster_surface(surface)
        return values

    def summary(self, answer: Answer) -> log.Summary:
        verdict = f"{answer.content['n_points']:,} events were drawn."
        return log.summary_of(answer)._replace(details=[], verdict=[verdict])
