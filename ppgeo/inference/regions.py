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
    the resamples' largest misfits anywhere, so it allows for searching the whole map. A patch whose
    own count lies on the other side of the fit is left out.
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
    # Scores for clustered events can be low where one great cluster makes the count high.
    surplus = (regions["observed"] - regions["expected"]) * regions["misfit"]
    order = np.argsort(-peaks[1:], kind="stable")
    return regions.iloc[order[(surplus.to_numpy() >= 0)[order]]].reset_index(drop=True)


def _outlines(quadrature: Quadrature, labels: Array, count: int) -> Array:
    """The part of the window under each of the mesh's `labels` from 1 to `count`."""
    if not count:
        return np.empty(0, dtype=object)
    mesh = quadrature.mesh
    to_plane = mesh.cell, 0, mesh.west, 0, mesh.cell, mesh.north
    patches = shapes.affine(zones.patches(labels, count), to_plane)
    return zones.only_polygons(shapely.intersection(patches, quadrature.pattern.window.polygon))
