"""The covariates as the arguments of rho: which of their values are smoothed, and which not."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ppgeo._core.run import note
from ppgeo.covariates.base import FEW_VALUES, Field
from ppgeo.numerics import Array
from ppgeo.quadrature.scheme import Quadrature, refuse_constant, refuse_many_classes

# A tie is an atom if it holds this share of the area, and so many times the median of the values
# around it. The steps of an integer raster are large too, but so are their neighbours.
_LARGE_TIE, _ABOVE_NEIGHBOURS, _NEIGHBOURS = 0.02, 10, 5
# It must also hold so many events, or the ground for them. With fewer its rate would be a guess.
_FEWEST_EVENTS = 5
# In steps between distinct values. With a narrower kernel the curve would be a comb.
_LEAST_BANDWIDTH = 0.6
_NORMAL_INTERQUARTILE_RANGE = 1.349


@dataclass(frozen=True, eq=False)
class Variable:
    """One argument of rho.

    Attributes
    ----------
    name, value_unit : str
    at_cells : ndarray, (rows,)
    at_points : ndarray, (events,)
    atoms : ndarray
        Values that are not smoothed, ascending: classes, and ties that hold much of the area.
    gap : float
        The median step between the other distinct values; 0 if all are atoms.
    label : callable or None
        From a class's code to its name.
    period : float or None
        The full turn of a direction.
    """

    name: str
    value_unit: str
    at_cells: Array
    at_points: Array
    atoms: Array
    gap: float
    label: Callable[[float], Hashable] | None = None
    period: float | None = None

    @property
    def least_bandwidth(self) -> float:
        return _LEAST_BANDWIDTH * self.gap

    def is_free(self, values: Array) -> Array:
        """Which of these values are smoothed, not being atoms."""
        return ~np.isin(values, self.atoms)

    @property
    def free_events(self) -> Array:
        """The events' values, without those that are atoms."""
        return self.at_points[self.is_free(self.at_points)]

    @property
    def smoothed(self) -> bool:
        return self.gap > 0

    @property
    def title(self) -> str:
        return f"{self.name} ({self.value_unit})" if self.value_unit else self.name


def single_variables(quadrature: Quadrature) -> list[Variable]:
    """`variables_of`, where one that can explain nothing is refused."""
    for column, name in enumerate(quadrature.covariates):
        refuse_constant(name, quadrature.cell_values[:, column])
    return variables_of(quadrature)


def variables_of(quadrature: Quadrature) -> list[Variable]:
    """Each covariate as a variable of its own."""
    return [_single_variable(quadrature, column) for column in range(len(quadrature.covariates))]


def _single_variable(quadrature: Quadrature, column: int) -> Variable:
    """The covariate in this column, with a note if some of its values get rates of their own."""
    name, covariate = list(quadrature.covariates.items())[column]
    at_cells, at_points = quadrature.cell_values[:, column], quadrature.point_values[:, column]
    atoms, gap = _atoms_and_gap(at_cells, quadrature.exposure, at_points, covariate)
    refuse_many_classes(name, len(atoms))
    if gap > 0 and len(atoms):
        listed = ", ".join(f"{atom:g}" for atom in atoms)
        note(f"The ground where {name} is exactly {listed} has a rate of its own.", name)
    return Variable(
        name,
        covariate.value_unit(quadrature.pattern.frame.unit),
        at_cells,
        at_points,
        atoms,
        gap,
        covariate.label if covariate.categorical else None,
        covariate.period,
    )


def _atoms_and_gap(
    values: Array, exposure: Array, events: Array, covariate: Field
) -> tuple[Array, float]:
    """`Variable.atoms` and `Variable.gap`, from the values on the rows and at the events."""
    levels, level = np.unique(values, return_inverse=True)
    if covariate.categorical or len(levels) <= FEW_VALUES:
        return levels, 0.0
    held = np.bincount(level, exposure)
    ties = [
        i
        for i in np.flatnonzero(held >= _LARGE_TIE * exposure.sum())
        if held[i]
        > _ABOVE_NEIGHBOURS * np.median(held[max(i - _NEIGHBOURS, 0) : i + _NEIGHBOURS + 1])
        and max((events == levels[i]).sum(), len(events) * held[i] / exposure.sum())
        >= _FEWEST_EVENTS
    ]
    ties = sorted({*ties, *np.flatnonzero(np.isin(levels, covariate.plateaus))})
    return levels[ties], float(np.median(np.diff(np.delete(levels, ties))))


def robust_deviation(values: Array) -> float:
    """The standard deviation, or the one that the quartiles imply if that is less and not 0."""
    if len(values) < 3:
        return 0.0
    lower, upper = np.quantile(values, [0.25, 0.75])
    return float(min(values.std(), (upper - lower) / _NORMAL_INTERQUARTILE_RANGE or np.inf))
