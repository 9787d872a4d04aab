"""Quantities that have a value at every place.

A new kind gets its option and its fields in QGIS from an entry in `qgis_plugin.covariate_kinds`.
"""

from ppgeo.covariates.base import Covariate
from ppgeo.covariates.density import density_of
from ppgeo.covariates.distance import distance_to
from ppgeo.covariates.polygons import polygon_covariate
from ppgeo.covariates.raster import raster_covariate
from ppgeo.covariates.stations import station_covariate
from ppgeo.covariates.topography import terrain

__all__ = [
    "Covariate",
    "density_of",
    "distance_to",
    "polygon_covariate",
    "raster_covariate",
    "station_covariate",
    "terrain",
]
