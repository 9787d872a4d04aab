"""Simulate events."""

from __future__ import annotations

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingParameterRasterLayer,
)

from .. import enums, layers
from .base import Algorithm, Argument, Parameters

_MODELS = {
    "poisson": "Independent (Poisson)",
    "thomas": "Gaussian clusters (Thomas)",
    "matern_cluster": "Disc clusters (Matérn)",
    "lgcp": "Patchy (log-Gaussian Cox)",
    "matern_hard_core": "Kept apart (Matérn hard core)",
    "gibbs_hard_core": "Kept apart (Gibbs hard core)",
    "determinantal": "Softly repelling (determinantal)",
}


class Simulate(Algorithm):
    """Runs `ppgeo simulate`."""

    command = "simulate"
    title = "Simulate events"
    out_name = "events.gpkg"
    help_text = (
        "Draws random events in an area, to show what chance looks like or to try a method. Fill "
        "in the values of your model, and leave the others empty. Lengths may have a unit, as in "
        "500 m.\n"
        "Poisson: intensity.\nThomas: intensity, cluster size, scale.\n"
        "Matérn clusters: intensity, cluster size, radius.\n"
        "Log-Gaussian Cox: intensity, variance, scale.\n"
        "Matérn hard core: proposal intensity, least distance.\n"
        "Gibbs hard core: activity, least distance.\nDeterminantal: intensity, scale.\n"
        "For the first four, a raster of events per km² can take the place of the intensity."
    )

    def declare(self) -> None:
        """The values of all models in one dialog. Those that are filled in go to the command."""
        self.add_window()
        self.add_choice("MODEL", "Model", _MODELS)
        # As text, since a spin box would round 0.0000004 per km² away.
        self.add_text("INTENSITY", "Intensity (per km²)")
        self.add(QgsProcessingParameterRasterLayer("SURFACE", "Or from a raster", optional=True))
        self.add_number("CLUSTER_SIZE", "Cluster size (events)", enums.DOUBLE)
        self.add_text("SCALE", "Scale")
        self.add_text("RADIUS", "Radius")
        self.add_number("VARIANCE", "Variance of the log intensity", enums.DOUBLE)
        self.add_text("PROPOSAL_INTENSITY", "Proposal intensity (per km²)")
        self.add_text("ACTIVITY", "Activity (per km²)")
        self.add_text("DISTANCE", "Least distance")
        self.add_seed()
        self.add_file("OUTPUT", "Simulated events", self.out_name)
        self.add_result("COUNT", "Number of events", "n_points")

    def inputs(self, parameters: Parameters, context: QgsProcessingContext) -> list[Argument]:
        model = list(_MODELS)[self.parameterAsEnum(parameters, "MODEL", context)]
        return [(model,), ("--window=", self.required_vector(parameters, "WINDOW", context))]

    def options(
        self, parameters: Parameters, context: QgsProcessingContext
    ) -> dict[str, str | float]:
        """Without the model, which is an argument. A raster becomes the value of --intensity."""
        values = super().options(parameters, context)
        del values["MODEL"]
        surface = self.parameterAsRasterLayer(parameters, "SURFACE", context)
        if surface is not None:
            if "INTENSITY" in values:
                raise QgsProcessingException(
                    "Give the intensity as a number or a raster, not both."
                )
            values["INTENSITY"] = layers.raster_file(surface) + layers.nodata_setting(surface, 1)
        return values
