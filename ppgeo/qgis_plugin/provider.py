"""The plugin, and the provider that it adds to the toolbox."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider

from . import settings
from .algorithms import covariates, intensity, mean, simulate


class Provider(QgsProcessingProvider):
    """The group "ppgeo" in the Processing toolbox."""

    def id(self) -> str:
        return "ppgeo"

    def name(self) -> str:
        return "ppgeo"

    def load(self) -> bool:
        settings.register(self.name(), self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.unregister()

    def loadAlgorithms(self) -> None:
        """Add one of each tool. QGIS calls this whenever it refreshes the toolbox."""
        for algorithm in (
            intensity.Intensity,
            mean.Mean,
            covariates.Fit,
            covariates.Test,
            covariates.Rank,
            simulate.Simulate,
        ):
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]


class Plugin:
    """Adds the provider once, whether QGIS starts with a window or as qgis_process."""

    provider: Provider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
