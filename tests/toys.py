"""A quadrature small enough for brute force, and a fitted model that is not rho."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ppgeo.inference.monte_carlo import Resampling
from ppgeo.inference.nulls import Patterns
from ppgeo.numerics.mesh import Mesh
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.variables import Variable
from ppgeo.space.frame import Frame
from ppgeo.space.grid import Grid
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window

BOX = 0, 0, 12, 8


def scattered(count, seed=0):
    """Events in BOX, denser to the west and to the north."""
    return np.random.default_rng(seed).random((count, 2)) ** [1.5, 0.8] * BOX[2:]


def even(count, seed=0):
    return np.random.default_rng(seed).random((count, 2)) * BOX[2:]


def resampling(count):
    return Resampling.seeded(count, np.random.default_rng(0), 1, False)


def toy_quadrature(xy, cell=0.5, weights=None, years=1):
    """Every cell of BOX is a row, the plane is BOX's own, and the covariates are x and y.

    The exposure is the area times the `years`, of all rows or of each.
    """
    window, mesh = Window(shapely.box(*BOX), Frame.at(None, "km")), Mesh.covering(BOX, cell)
    pattern = Pattern(np.array(xy, float), window, np.arange(len(xy)), pd.RangeIndex(len(xy)))
    pattern, cells = replace(pattern, weights=weights), np.arange(mesh.size)
    grid, areas = Grid(window, cell, None), np.full(mesh.size, cell**2)
    values = mesh.centres(cells), pattern.xy
    return Quadrature(pattern, grid, {}, mesh, cells, areas, areas * years, *values)


def patterns_of(quadrature, *events):
    counts = [np.bincount(rows, minlength=len(quadrature.areas)) for rows in events]
    return Patterns(sparse.csr_array(np.array(counts, float)), list(events))


def variable(at_cells, at_points, atoms=(), gap=1e-6, name="z"):
    at_cells, at_points, atoms = (np.array(each, float) for each in (at_cells, at_points, atoms))
    return Variable(name, "m", at_cells, at_points, atoms, gap)


@dataclass(frozen=True)
class ZoneRates:
    zone: np.ndarray
    exposure: np.ndarray

    def __call__(self, counts):
        member = np.equal.outer(np.unique(self.zone), self.zone).astype(float)
        with np.errstate(invalid="ignore"):
            return member.T @ ((member @ counts).T / (member @ self.exposure)).T


class Zones(FittedModel):
    """Count over exposure in each zone. Its nodes are the quadrature's rows."""

    def __init__(self, quadrature, zone):
        self.rows, self.refit = quadrature.rows, ZoneRates(zone, quadrature.exposure)
        self.cells = sparse.eye_array(len(zone), format="csr")
        self.points = self.cells[quadrature.point_cell]

    def refit_on(self, ground, events):
        zone, counts = self.refit.zone, self.counts_of(events)
        rates = np.full(len(zone), np.nan)
        for each in np.unique(zone[ground]):
            inside = zone == each
            rates[inside] = counts[inside].sum() / self.rows.exposure[inside & ground].sum()
        return rates


def strips(quadrature):
    """Zones that are 2, 4 and 6 wide, from the west."""
    return Zones(quadrature, np.digitize(quadrature.cell_values[:, 0], [2, 6]))
