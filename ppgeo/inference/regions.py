"""Where the events depart from the fit by more than chance allows anywhere on the map."""

import geopandas as gpd
import numpy as np
import shapely
from scipy import ndimage

from ppgeo.inference.monte_carlo import monte_carlo_pvalue
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.results import zones
from ppgeo.space import shapes


def find_regions(
    quadrature: Quadrature, misfit: Array, fit: Array, maxima: Array, threshold: float
) -> gpd.GeoDataFrame:
    """The patches of cells where the misfit passes ± `threshold`, the strongest first.

    `misfit` and the intensity `fit` are (rows,). A patch's p-value ranks its peak among `maxima`,
    the resamples' largest misfits anywhere, so it allows for searching the whole map.
    """
    on_mesh, touching = np.zeros(quadrature.mesh.shape), np.ones((3, 3))
    on_mesh.flat[quadrature.cells] = misfit
    labels, excesses = ndimage.label(on_mesh > threshold, touching)
    below, deficits = ndimage.label(on_mesh < -threshold, touching)
    labels += np.where(below > 0, below + excesses, 0)
    count, region = excesses + deficits, labels.ravel()[quadrature.cells]
    peaks = np.zeros(count + 1)
    np.maximum.at(peaks, region, abs(misfit))
    columns = {
        "kind": np.repeat(["excess", "deficit"], [excesses, deficits]),
        "observed": np.bincount(region[quadrature.point_cell], minlength=count + 1)[1:],
        "expected": np.bincount(region, fit * quadrature.areas, count + 1)[1:],
        "area": np.bincount(region, quadrature.areas, count + 1)[1:],
        "misfit": peaks[1:] * np.repeat([1, -1], [excesses, deficits]),
        "pvalue": monte_carlo_pvalue(peaks[1:], maxima),
    }
    regions = quadrature.pattern.frame.layer(columns, _outlines(quadrature, labels, count))
    return regions.iloc[np.argsort(-peaks[1:], kind="stable")].reset_index(drop=True)


def borne_out(regions: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Those whose own count lies on the same side of the fit as their misfit.

    Bounded scores can be low around one great cluster, where the count is high.
    """
    surplus = regions["observed"] - regions["expected"]
    return regions[surplus * regions["misfit"] > 0].reset_index(drop=True)


def _outlines(quadrature: Quadrature, labels: Array, count: int) -> Array:
    """The part of the window under each of the mesh's `labels` from 1 to `count`."""
    if not count:
        return np.empty(0, dtype=object)
    mesh = quadrature.mesh
    to_plane = mesh.cell, 0, mesh.west, 0, mesh.cell, mesh.north
    patches = shapes.affine(zones.patches(labels, count), to_plane)
    return zones.only_polygons(shapely.intersection(patches, quadrature.pattern.window.polygon))
