"""What tests, ROC curves and folds need of a model of the intensity, whatever its form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ppgeo.numerics import Array

# From counts at the nodes to the intensity there, for the same model with the same settings. Both
# are (nodes,), or (nodes, patterns). It may go to a worker, so it holds nothing but arrays.
Refit = Callable[[Array], Array]


class FittedModel(ABC):
    """An intensity that was fitted to the events of a quadrature.

    A model works on nodes of its own choice, and says how the ground and the events are shared
    among them. For rho they are a lattice of covariate values. A model without such a shortcut
    takes the quadrature's rows themselves, so that `cells` is the identity.

    Attributes
    ----------
    areas : ndarray, (rows,)
        Of the quadrature's rows, in the squared unit.
    point_cell : ndarray of int, (events,)
        The row of each event.
    cells : sparse array, (rows, nodes)
    points : sparse array, (events, nodes)
        The share of each row, and of each event, at each node. Each line sums to 1.
    refit : Refit
        The same fit on other counts.
    """

    areas: Array
    point_cell: Array
    cells: sparse.csr_array
    points: sparse.csr_array
    refit: Refit

    @abstractmethod
    def refit_on(self, ground: Array, events: Array) -> Array:
        """The intensity at the nodes from only some rows and some events, given as masks.

        It is NaN at a node of which that ground tells nothing.
        """

    @property
    def linear_refit(self) -> Refit:
        """A refit that is linear in the counts, so that it can take residuals of either sign."""
        return self.refit

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.cells.shape[1]

    @cached_property
    def node_areas(self) -> Array:
        """The ground at each node, (nodes,), in the squared unit."""
        return self.cells.T @ self.areas

    @cached_property
    def counts(self) -> Array:
        """The data's events at each node, (nodes,)."""
        return self.points.T @ np.ones(self.points.shape[0])

    @cached_property
    def at_nodes(self) -> Array:
        """The fitted intensity, (nodes,), per squared unit."""
        return self.refit(self.counts)

    @property
    def intensity(self) -> Array:
        """The fitted intensity on the ground, (rows,). Times `areas` it is the expected counts."""
        return self.cells @ self.at_nodes
