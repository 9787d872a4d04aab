"""Events that keep a least distance from one another."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil, exp, expm1, log, pi

import numpy as np
from scipy import optimize, special
from scipy.spatial import cKDTree

from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import PairFinder
from ppgeo.processes.base import (
    LENGTH,
    PER_AREA,
    Process,
    Trend,
    follows_trend,
    over_distances,
    poisson_box,
    simulate,
)
from ppgeo.second_order.pair_sums import lens_area

_DENSEST_PACKING = 0.4


@dataclass(frozen=True)
class MaternHardCore(Process):
    """Matérn's second model: a Poisson proposal survives if no older one lies within `distance`.

    With a = π × distance², the intensity is (1 − exp(−a × proposal_intensity)) / a.

    Parameters
    ----------
    proposal_intensity : float
        Per `unit`².
    distance : float or str
    unit : str

    References
    ----------
    Matérn (1960), Spatial Variation, section 3.6.

    Examples
    --------
    >>> model = MaternHardCore(1, 0.5)
    >>> round(model.intensity, 3), round(model.asymptotic_variance, 3)
    (0.693, 0.35)
    """

    proposal_intensity: float = field(metadata=PER_AREA)
    distance: float = field(metadata=LENGTH)

    @property
    def intensity(self) -> float:
        disc = pi * self.distance**2
        return -expm1(-self.proposal_intensity * disc) / disc

    @property
    def asymptotic_variance(self) -> float:
        step = self.distance / 1000
        r = (np.arange(2000) + 0.5) * step
        excess = 2 * pi * step * float(r @ (self.pair_correlation(r) - 1))
        return self.intensity + self.intensity**2 * excess

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        h, disc = self.distance, pi * self.distance**2
        rate = max(self.proposal_intensity, 1e-6 / disc)
        union = 2 * disc - lens_area(np.maximum(r, h), h, h)
        alone, together = -expm1(-rate * disc) / disc, -np.expm1(-rate * union) / union
        return np.where(r < h, 0, 2 * (alone - together) / (union - disc) / alone**2)


@simulate.register
def _simulate_matern(process: MaternHardCore, trend: Trend, rng: np.random.Generator) -> Array:
    proposals = poisson_box(*trend.padded(process.distance), process.proposal_intensity, rng)
    return trend.thin(oldest_survive(proposals, process.distance), rng)


def oldest_survive(xy: Array, distance: float) -> Array:
    """The points with no earlier row within `distance`."""
    alive = np.ones(len(xy), dtype=bool)
    for first, second in PairFinder(xy).batches(distance):
        alive[np.maximum(first, second)] = False
    return xy[alive]


@dataclass(frozen=True)
class GibbsHardCore(Process):
    """A Poisson process, given that no two events lie within `distance`.

    It is simulated by birth and death on a torus larger than the window. The intensity and the
    variance come from Henderson's equation of state for hard discs, and the pair correlation from
    the Percus-Yevick equation: approximations, as no closed form exists.

    Parameters
    ----------
    activity : float
        The intensity of that Poisson process, per `unit`².
    distance : float or str
    unit : str

    References
    ----------
    Møller and Waagepetersen (2004), Statistical Inference and Simulation for Spatial Point
    Processes, chapters 6 and 11. Henderson (1975), Mol. Phys. 30, 971-972.

    Examples
    --------
    >>> round(GibbsHardCore(200, 0.05).intensity)
    86
    """

    activity: float = field(metadata=PER_AREA)
    distance: float = field(metadata=LENGTH)

    def __post_init__(self) -> None:
        super().__post_init__()
        most = exp(_log_activity(_DENSEST_PACKING)) / self._core
        if self.activity > most:
            raise InputError(
                f"activity is {self.activity:g}, but at this distance it must be at most "
                f"{most:.4g}: a denser pattern cannot be simulated reliably."
            )

    @property
    def _core(self) -> float:
        return pi * self.distance**2 / 4

    @cached_property
    def _packing(self) -> float:
        free = self.activity * self._core
        if free < 1e-12:
            return free
        return exp(optimize.brentq(lambda x: _log_activity(exp(x)) - log(free), -30, log(0.5)))

    @property
    def intensity(self) -> float:
        return self._packing / self._core

    @property
    def asymptotic_variance(self) -> float:
        eta = self._packing
        return self.intensity * (1 - eta) ** 3 / (1 + eta + 3 * eta**2 / 8 - eta**3 / 8)

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        # In units of the hard-core distance.
        density, zeros = 4 * self._packing / pi, special.jn_zeros(0, 401)
        # On Lado's grid the Hankel transform is its own inverse. The core's rim lies midway
        # between two nodes.
        highest = (zeros[39] + zeros[40]) / 2
        extent, zeros = zeros[-1] / highest, zeros[:-1]
        x, k = zeros / highest, zeros / extent
        bessel = special.j0(np.outer(k, x)) / special.j1(zeros) ** 2
        indirect = np.zeros(len(x))
        for _ in range(200):
            direct = 4 * pi / highest**2 * (bessel @ np.where(x < 1, -1 - indirect, 0))
            update = bessel @ (density * direct**2 / (1 - density * direct)) / (pi * extent**2)
            indirect += 0.3 * (update - indirect)
        return np.where(
            r < self.distance, 0, 1 + np.interp(r / self.distance, x, indirect, right=0)
        )


@simulate.register
def _simulate_gibbs(process: GibbsHardCore, trend: Trend, rng: np.random.Generator) -> Array:
    low, sides = trend.padded(3 * process.distance)
    crowding = process.activity * pi * process.distance**2
    # Time is in mean lifetimes. Crowded patterns take longer to forget the empty start.
    duration, span = 10 + 10 * process._packing / 0.2, min(2.0, 3 / crowding)
    xy, deaths = np.empty((0, 2)), np.empty(0)
    for _ in range(ceil(duration / span)):
        new = poisson_box(np.zeros(2), sides, process.activity * span, rng)
        born = np.sort(rng.random(len(new))) * span
        births = np.concatenate([np.zeros(len(xy)), born])
        xy, deaths = (
            np.vstack([xy, new]),
            np.append(deaths, born + rng.exponential(size=len(new))),
        )
        tree = cKDTree(xy, boxsize=sides, balanced_tree=False, compact_nodes=False)
        older, newer = tree.query_pairs(process.distance, output_type="ndarray").T
        meet = deaths[older] > births[newer]
        living = _admitted(len(xy), older[meet], newer[meet]) & (deaths > span)
        xy, deaths = xy[living], deaths[living] - span
    return trend.thin(xy + low, rng)


@follows_trend.register
def _has_one_intensity(process: MaternHardCore | GibbsHardCore) -> bool:
    """The pair correlation of a hard core changes with its intensity."""
    return False


def _log_activity(eta: float) -> float:
    """Log of activity × core area at the packing fraction `eta`."""
    pressure = (1 + eta**2 / 8) / (1 - eta) ** 2
    return log(eta) - 7 / 8 * log(1 - eta) + 9 / 8 * eta / (1 - eta) + pressure - 1


def _admitted(count: int, older: Array, newer: Array) -> Array:
    """A birth fails if an older rival was itself admitted. Each pass settles one more link."""
    admitted = np.ones(count, dtype=bool)
    while True:
        update = np.ones(count, dtype=bool)
        update[newer[admitted[older]]] = False
        if (update == admitted).all():
            return admitted
        admitted = update
