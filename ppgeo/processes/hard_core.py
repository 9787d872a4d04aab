"""Events that keep a least distance from one another."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil, exp, expm1, log, pi, sqrt

import numpy as np
from scipy import optimize, special
from scipy.spatial import cKDTree

from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import PairFinder
from ppgeo.processes.base import LENGTH, PER_AREA, Process, Trend, over_distances, poisson_box
from ppgeo.second_order.pair_sums import lens_area

# The largest share of the ground that discs of diameter `distance` may cover. It is a choice: the
# denser the pattern, the longer birth and death take to reach their equilibrium.
_DENSEST_PACKING = 0.4
# Intensity × π distance² of Matérn's hard core nears 1 only with endless proposals.
FULLEST = 0.98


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
    # The pair correlation of a hard core changes with its intensity.
    _follows_trend = False
    _citation = " (Matérn 1960)"

    @property
    def intensity(self) -> float:
        disc = pi * self.distance**2
        return -expm1(-self.proposal_intensity * disc) / disc

    @property
    def asymptotic_variance(self) -> float:
        # σ² = λ + λ² ∫ (g(r) − 1) 2πr dr, by the midpoint rule; g is 1 beyond twice the distance.
        step = self.distance / 1000
        r = (np.arange(2000) + 0.5) * step
        excess = 2 * pi * step * float(r @ (self.pair_correlation(r) - 1))
        return self.intensity + self.intensity**2 * excess

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        """g(r) = 2 [p(a) − p(U)] / [(U − a) p(a)²] from the distance h on, and 0 below it.

        Here a = πh², U is the area of the union of two such discs r apart, and p(A) = (1 − exp(−A ×
        proposal_intensity)) / A.
        """
        h, disc = self.distance, pi * self.distance**2
        # Without proposals the formula is 0 / 0; so low a rate gives its limit.
        rate = max(self.proposal_intensity, 1e-6 / disc)
        union = 2 * disc - lens_area(np.maximum(r, h), h, h)
        alone, together = -expm1(-rate * disc) / disc, -np.expm1(-rate * union) / union
        return np.where(r < h, 0, 2 * (alone - together) / (union - disc) / alone**2)

    def _in_words(self) -> str:
        return (
            f"No two events lie within {readable(self.distance, 3)} {self.unit}. They are what "
            f"is left of {readable(self.proposal_intensity, 3)} proposals per {self.unit}²."
        )

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """Proposals just outside the box compete too. Their random order is their age."""
        proposals = poisson_box(*trend.padded(self.distance), self.proposal_intensity, rng)
        return trend.thin(oldest_survive(proposals, self.distance), rng)


def oldest_survive(xy: Array, distance: float) -> Array:
    """The points (m, 2) with no earlier row within `distance`, whether that row survives or not."""
    alive = np.ones(len(xy), dtype=bool)
    for first, second in PairFinder(xy).batches(distance):
        alive[np.maximum(first, second)] = False
    return xy[alive]


def proposal_intensity(intensity: Array, distance: float) -> Array:
    """The κ at which Matérn's hard core has this intensity, (1 − exp(−κ π d²)) / (π d²)."""
    disc = pi * distance**2
    return -np.log1p(-np.minimum(intensity * disc, FULLEST)) / disc


def fit_hard_core(
    xy: Array, level: float, unit: str, fullest: float
) -> tuple[MaternHardCore, bool]:
    """Matérn's hard core for events, (n, 2), of the intensity `level`, and whether it is full.

    Its distance is n / (n + 1) of the closest pair's, which can only overstate it. It is full, and
    the distance is shortened, if intensity × π distance² would pass `fullest`.
    """
    closest = cKDTree(xy).query(xy, k=2)[0][:, 1].min()
    if closest == 0:
        raise InputError("The model 'hard_core' does not fit: some points share a location.")
    most = sqrt(fullest / (pi * level))
    distance = min(closest * len(xy) / (len(xy) + 1), most)
    proposals = float(proposal_intensity(np.array(level), distance))
    return MaternHardCore(proposals, distance, unit=unit), distance == most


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
    # The pair correlation of a hard core changes with its intensity.
    _follows_trend = False
    _citation = " (Møller and Waagepetersen 2004)"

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
        """The area of a disc of diameter `distance`. Such discs around the events never overlap."""
        return pi * self.distance**2 / 4

    @cached_property
    def _packing(self) -> float:
        """The packing fraction η = λ × core area that Henderson's equation gives this activity."""
        free = self.activity * self._core
        # So sparse a process is Poisson, and its root would near the bracket's end, exp(−30).
        if free < 1e-12:
            return free
        return exp(optimize.brentq(lambda x: _log_activity(exp(x)) - log(free), -30, log(0.5)))

    @property
    def intensity(self) -> float:
        return self._packing / self._core

    @property
    def asymptotic_variance(self) -> float:
        # The compressibility equation: σ² / λ = 1 / (d(ηZ) / dη), with Z as in `_log_activity`.
        eta = self._packing
        return self.intensity * (1 - eta) ** 3 / (1 + eta + 3 * eta**2 / 8 - eta**3 / 8)

    @over_distances
    def pair_correlation(self, r: Array) -> Array:
        x, indirect = _percus_yevick(self._packing)
        return np.where(
            r < self.distance, 0, 1 + np.interp(r / self.distance, x, indirect, right=0)
        )

    def _simulate(self, trend: Trend, rng: np.random.Generator) -> Array:
        """Spatial birth and death from an empty torus around the box, thinned to the trend.

        Proposals arrive at `activity` per unit area and time, and are born unless a living event
        lies within `distance`. Lifetimes are exponential with mean 1. The equilibrium is the Gibbs
        process. Time passes in spans, and all proposals of a span are settled together.
        """
        # The margin is a choice: it parts opposite sides of the box by six times the distance.
        low, sides = trend.padded(3 * self.distance)
        crowding = self.activity * pi * self.distance**2
        # Crowded patterns take longer to forget the empty start, so the run is 10 + 50 η lifetimes,
        # by choice. A span gives each proposal at most 3 new rivals on average, which bounds the
        # pairs.
        duration, span = 10 + 10 * self._packing / 0.2, min(2.0, 3 / crowding)
        xy, deaths = np.empty((0, 2)), np.empty(0)
        for _ in range(ceil(duration / span)):
            new = poisson_box(np.zeros(2), sides, self.activity * span, rng)
            born = np.sort(rng.random(len(new))) * span
            births = np.concatenate([np.zeros(len(xy)), born])
            xy, deaths = (
                np.vstack([xy, new]),
                np.append(deaths, born + rng.exponential(size=len(new))),
            )
            tree = cKDTree(xy, boxsize=sides, balanced_tree=False, compact_nodes=False)
            # Rows are in order of birth, and each pair comes with its lower row first.
            older, newer = tree.query_pairs(self.distance, output_type="ndarray").T
            meet = deaths[older] > births[newer]
            living = _admitted(len(xy), older[meet], newer[meet]) & (deaths > span)
            xy, deaths = xy[living], deaths[living] - span
        return trend.thin(xy + low, rng)


def _percus_yevick(eta: float) -> tuple[Array, Array]:
    """Distances x (400,) in hard-core distances, and γ(x), for hard discs at the packing `eta`.

    γ is the indirect correlation, and g = 1 + γ outside the core. The direct correlation c is
    −1 − γ inside the core and 0 outside (the Percus-Yevick closure). Their Hankel transforms obey
    the Ornstein-Zernike equation γ̂ = ρĉ² / (1 − ρĉ), at ρ = 4η / π events per squared distance.
    """
    density, zeros = 4 * eta / pi, special.jn_zeros(0, 401)
    # On Lado's grid the Hankel transform is its own inverse. The core's rim lies midway between
    # two nodes, with 40 inside it, so that the 400 reach to ten times the distance.
    highest = (zeros[39] + zeros[40]) / 2
    extent, zeros = zeros[-1] / highest, zeros[:-1]
    x, k = zeros / highest, zeros / extent
    bessel = special.j0(np.outer(k, x)) / special.j1(zeros) ** 2
    indirect = np.zeros(len(x))
    # Damped fixed-point steps. Their number and size are choices that trade accuracy for time.
    for _ in range(200):
        direct = 4 * pi / highest**2 * (bessel @ np.where(x < 1, -1 - indirect, 0))
        update = bessel @ (density * direct**2 / (1 - density * direct)) / (pi * extent**2)
        indirect += 0.3 * (update - indirect)
    return x, indirect


def _log_activity(eta: float) -> float:
    """Log of activity × core area at the packing fraction `eta`.

    Henderson's equation of state gives the pressure over that of an ideal gas as Z = (1 + η² / 8) /
    (1 − η)². The result is log η + ∫ (Z − 1) / η dη + Z − 1, with the integral from 0 to η.
    """
    pressure = (1 + eta**2 / 8) / (1 - eta) ** 2
    return log(eta) - 7 / 8 * log(1 - eta) + 9 / 8 * eta / (1 - eta) + pressure - 1


def _admitted(count: int, older: Array, newer: Array) -> Array:
    """Which of `count` proposals are born, given the pairs of rivals (`older`, `newer`).

    A birth fails if an older rival was itself admitted. Each pass settles one more link of a chain.
    """
    admitted = np.ones(count, dtype=bool)
    while True:
        update = np.ones(count, dtype=bool)
        update[newer[admitted[older]]] = False
        if (update == admitted).all():
            return admitted
        admitted = update
