"""The variables that an intensity is fitted on: the covariates, or an index of many."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ppgeo.covariates.base import FEW_VALUES, Field
from ppgeo.feedback import note
from ppgeo.models.quadrature import Quadrature, refuse_unusable
from ppgeo.numerics import Array

# A kernel estimate in more dimensions needs more events than users have, and too large a lattice.
_MOST_JOINT = 3
# A tie is an atom if it holds this share of the area, and so many times the median of the values
# around it. The steps of an integer raster are large too, but so are their neighbours.
_LARGE_TIE, _ABOVE_NEIGHBOURS, _NEIGHBOURS = 0.02, 10, 5
# In steps between distinct values. With a narrower kernel the curve would be a comb.
_LEAST_BANDWIDTH = 0.6


@dataclass(frozen=True, eq=False)
class Variable:
    """One argument of rho: a covariate, or a linear combination of several.

    Attributes
    ----------
    name, value_unit : str
    loadings : ndarray, (covariates,)
    offset : float
        Its value is the covariates' values @ loadings + offset.
    at_cells : ndarray, (rows,)
    at_points : ndarray, (events,)
    atoms : ndarray
        Values that are not smoothed, ascending: classes, and ties that hold much of the area.
    gap : float
        The median step between the other distinct values; 0 if all are atoms.
    label : callable or None
        From a class's code to its name.
    """

    name: str
    value_unit: str
    loadings: Array
    offset: float
    at_cells: Array
    at_points: Array
    atoms: Array
    gap: float
    label: Callable[[float], Hashable] | None = None

    @property
    def least_bandwidth(self) -> float:
        return _LEAST_BANDWIDTH * self.gap

    def is_free(self, values: Array) -> Array:
        """Which of these values are smoothed, not being atoms."""
        return ~np.isin(values, self.atoms)

    @property
    def smoothed(self) -> bool:
        return self.gap > 0

    @property
    def title(self) -> str:
        return f"{self.name} ({self.value_unit})" if self.value_unit else self.name

    def value_of(self, values: Array) -> Array:
        used = self.loadings != 0
        return values[:, used] @ self.loadings[used] + self.offset


def variables_of(quadrature: Quadrature) -> list[Variable]:
    """The variables of a joint fit. Too many continuous covariates become one index."""
    variables = single_variables(quadrature)
    continuous = [variable for variable in variables if variable.smoothed]
    if len(continuous) <= _MOST_JOINT:
        return variables
    return [_index(quadrature, continuous), *(each for each in variables if not each.smoothed)]


def single_variables(quadrature: Quadrature) -> list[Variable]:
    """Each covariate as a variable of its own. One that can explain nothing is refused."""
    for column, (name, covariate) in enumerate(quadrature.covariates.items()):
        refuse_unusable(name, covariate, quadrature.cell_values[:, column])
    return [_single_variable(quadrature, column) for column in range(len(quadrature.covariates))]


def _single_variable(quadrature: Quadrature, column: int) -> Variable:
    """The covariate in this column, with a note if some of its values get rates of their own."""
    name, covariate = list(quadrature.covariates.items())[column]
    at_cells, at_points = quadrature.cell_values[:, column], quadrature.point_values[:, column]
    atoms, gap = _atoms_and_gap(at_cells, quadrature.areas, covariate)
    if gap > 0 and len(atoms):
        listed = ", ".join(f"{atom:g}" for atom in atoms)
        note(f"The ground where {name} is exactly {listed} has a rate of its own.")
    return Variable(
        name,
        covariate.value_unit(quadrature.pattern.frame.unit),
        np.eye(len(quadrature.covariates))[column],
        0.0,
        at_cells,
        at_points,
        atoms,
        gap,
        covariate.label if covariate.categorical else None,
    )


def _atoms_and_gap(values: Array, areas: Array, covariate: Field) -> tuple[Array, float]:
    """`Variable.atoms` and `Variable.gap`, from a covariate's values on ground of these areas."""
    levels, level = np.unique(values, return_inverse=True)
    if covariate.categorical or len(levels) <= FEW_VALUES:
        return levels, 0.0
    held = np.bincount(level, areas)
    ties = [
        i
        for i in np.flatnonzero(held >= _LARGE_TIE * areas.sum())
        if held[i]
        > _ABOVE_NEIGHBOURS * np.median(held[max(i - _NEIGHBOURS, 0) : i + _NEIGHBOURS + 1])
    ]
    ties = sorted({*ties, *np.flatnonzero(np.isin(levels, covariate.plateaus))})
    return levels[ties], float(np.median(np.diff(np.delete(levels, ties))))


def _index(quadrature: Quadrature, variables: list[Variable]) -> Variable:
    """The first principal component of the standardised variables, as in the paper's section 6.1.

    Means and correlations are over the window's area. The sign makes the largest weight positive.
    """
    values = np.array([variable.at_cells for variable in variables])
    covariance = np.cov(values, aweights=quadrature.areas)
    deviations = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    weights = axes[:, -1] * np.sign(axes[abs(axes[:, -1]).argmax(), -1])
    terms = ", ".join(f"{w:+.2f} × {each.name}" for w, each in zip(weights, variables, strict=True))
    note(
        f"The {len(variables)} continuous covariates were standardised and joined in their "
        f"first principal component ({terms}), which keeps {variances[-1] / len(variables):.0%} of "
        "their variance. An effect of the rest is not fitted."
    )
    loadings = (weights / deviations) @ np.array([variable.loadings for variable in variables])
    at_cells = quadrature.cell_values @ loadings
    offset = -float(np.average(at_cells, weights=quadrature.areas))
    at_cells, at_points = at_cells + offset, quadrature.point_values @ loadings + offset
    gap = float(np.median(np.diff(np.unique(at_cells))))
    name = "principal-component index"
    return Variable(
        name, "standard deviations", loadings, offset, at_cells, at_points, np.empty(0), gap
    )
