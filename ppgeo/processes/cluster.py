"""Events scattered around unseen parents."""

from abc import abstractmethod
from dataclasses import dataclass, field
from math import pi

import numpy as np

from ppgeo._core.wording import readable
from ppgeo.numerics import Array
from ppgeo.processes.base import (
    LENGTH,
    PER_AREA,
    PURE_NUMBER,
    Process,
    Trend,
    over_distances,
    poisson_count,
    refuse_too_many,
)
from ppgeo.results.surface import Surface
from ppgeo.second_order.pair_sums import lens_area

# Stands in for a parent intensity of 0 as a divisor.
_TINY = 1e-300
# NumPy refuses a huge Poisson mean. Among this many parents, hardly any two events share one.
_MOST_PARENTS = 1e15


@dataclass(frozen=True)
class _Cluster(Process):
    """A Neyman-Scott process: Poisson parents, each with a Poisson number of events around it.

    With κ parents per unit area and μ events to each, λ = κμ and σ² = λ (1 + μ). The pair
    correlation is g(r) = 1 + f(r) / κ, where f is the density of the offset between two siblings.
    """

    intensity: float | Surface = field(metadata=PER_AREA)
    cluster_size: float = field(metadata=PURE_NUMBER)
    _works_on_globe = True

    @property
    def parent_intensity(self) -> float:
        """Parents per `unit`², the same everywhere: a Surface changes the size of the clusters."""
        return self._mean_intensity / self.cluster_size

    @property
    def asymptotic_variance(self) -> float:
        return self._mean_intensity * (1 + self.cluster_size)

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        return 1 + self._sibling_density(r) / max(self.parent_intensity, _TINY)

    @property
    @abstractmethod
    def _reach(self) -> float:
        """How far outside the box a parent can be and still send events into it."""

    @abstractmethod
    def _offsets(self, count: int, rng: np.random.Generator) -> Array:
        """Independent offsets (count, 2) of events from their parents."""

    @abstractmethod
    def _spread_in_words(self) -> str:
        """How far events lie from their parent, as it goes on from "Events are spread"."""

    @abstractmethod
    def _sibling_density(self, r: Array) -> Array:
        """The density, per unit area, of the offset between two siblings at distances `r`."""

    def _in_words(self) -> str:
        unit = self.unit
        return (
            f"There are {readable(self.parent_intensity, 3)} clusters per {unit}², with "
            f"{readable(self.cluster_size, 3)} events per cluster on average. Events are spread "
            f"{self._spread_in_words()} of their cluster's centre."
        )

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """Place parents in a box grown by their reach, give them events, and thin to the trend.

        The parents keep the model's intensity κ, on which the pair correlation depends. Each has
        peak / κ events on average before thinning.
        """
        low, sides = trend.padded(self._reach)
        parents = rng.poisson(min(self.parent_intensity * sides.prod(), _MOST_PARENTS))
        size = trend.peak / max(self.parent_intensity, _TINY)
        refuse_too_many(trend.peak * sides.prod())
        # Each event picks a parent, so parents without events are never placed.
        picked = rng.integers(max(parents, 1), size=poisson_count(parents * size, rng))
        placed, parent = np.unique(picked, return_inverse=True)
        centres = trend.geometry.from_equal_area(low + rng.random((len(placed), 2)) * sides)
        return trend.thin(
            trend.geometry.moved(centres[parent], self._offsets(len(parent), rng)), rng
        )


@dataclass(frozen=True)
class Thomas(_Cluster):
    """Gaussian clusters: g(r) = 1 + exp(−r² / 4s²) / (4π s² κ), with κ parents per unit area.

    Parameters
    ----------
    intensity : float or Surface
        Events per `unit`².
    cluster_size : float
        The mean number of events to a parent.
    scale : float or str
        The standard deviation s of an event's offset from its parent, along each axis.
    unit : str

    References
    ----------
    Thomas (1949), Biometrika 36, 18-25. Waagepetersen (2007), Biometrics 63, 252-258.

    Examples
    --------
    >>> Thomas(1, 5, "500 m").asymptotic_variance
    6.0
    """

    scale: float = field(metadata=LENGTH)
    _citation = " (Thomas 1949)"

    @property
    def _reach(self) -> float:
        # A normal offset passes 5 standard deviations to one side with a chance of 3e-7.
        return 5 * self.scale

    def _offsets(self, count: int, rng: np.random.Generator) -> Array:
        return rng.normal(0, self.scale, (count, 2))

    def _spread_in_words(self) -> str:
        """A Gaussian in the plane holds 95% within √(−2 log 0.05) = 2.45 standard deviations."""
        return (
            f"with a standard deviation of {readable(self.scale, 3)} {self.unit}, so that 95% lie "
            f"within {readable(2.45 * self.scale, 3)} {self.unit}"
        )

    def _sibling_density(self, r: Array) -> Array:
        return np.exp(-((r / self.scale) ** 2) / 4) / (4 * pi * self.scale**2)


@dataclass(frozen=True)
class MaternCluster(_Cluster):
    """Clusters that fill a disc: g(r) = 1 + overlap(r) / (π²R⁴κ), with κ parents per unit area.

    Parameters
    ----------
    intensity : float or Surface
        Events per `unit`².
    cluster_size : float
        The mean number of events to a parent.
    radius : float or str
        The disc's radius R.
    unit : str

    References
    ----------
    Matérn (1960), Spatial Variation, section 3.6.

    Examples
    --------
    >>> MaternCluster(1, 5, 0.5).pair_correlation(1.0)
    1.0
    """

    radius: float = field(metadata=LENGTH)
    _citation = " (Matérn 1960)"

    @property
    def _reach(self) -> float:
        return self.radius

    def _offsets(self, count: int, rng: np.random.Generator) -> Array:
        # The root makes the events even over the disc's area.
        distance, angle = self.radius * np.sqrt(rng.random(count)), rng.uniform(0, 2 * pi, count)
        return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])

    def _spread_in_words(self) -> str:
        return f"within {readable(self.radius, 3)} {self.unit}"

    def _sibling_density(self, r: Array) -> Array:
        return lens_area(r, self.radius, self.radius) / (pi * self.radius**2) ** 2
