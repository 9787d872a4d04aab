"""Models of events, to fit, to simulate from, and to use as null hypotheses."""

from ppgeo.processes.base import Process
from ppgeo.processes.cluster import MaternCluster, Thomas
from ppgeo.processes.contamination import add_outliers, remove_patches
from ppgeo.processes.cox import LogGaussianCox
from ppgeo.processes.determinantal import Determinantal
from ppgeo.processes.fitting import fit
from ppgeo.processes.hard_core import GibbsHardCore, MaternHardCore
from ppgeo.processes.poisson import Poisson

__all__ = [
    "Determinantal",
    "GibbsHardCore",
    "LogGaussianCox",
    "MaternCluster",
    "MaternHardCore",
    "Poisson",
    "Process",
    "Thomas",
    "add_outliers",
    "fit",
    "remove_patches",
]
