"""The distance between the kernel estimate and a fitted model, and its calibration.

With K the kernel on the map, p its mass inside the window, and λ̂ the fitted intensity,

    classic:  T = ∫ (K ∗ events / p − λ̂)² / n²
    matched:  T = ∫ (K ∗ (events − λ̂) / p)² / n²

The first is equation 4 of Borrajo, González-Manteiga and Martínez-Miranda (2024). The second
smooths the fit as well (Härdle and Mammen 1993). Both are per squared unit, and with dates λ̂ is
that of the whole period. The work is done on a mesh only as fine as the bandwidth needs, and on the
model's own nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ppgeo._core.run import warn
from ppgeo._core.wording import readable
from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_test
from ppgeo.inference.nulls import Null, Patterns, Sampler, Studentiser
from ppgeo.inference.pair_counts import PairCounter, pair_counter
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.mesh import Mesh
from ppgeo.processes.cluster_fit import CLEAR_CLUSTERING, ClusterFit
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.rho.estimator import Rho

STATISTICS = ("matched", "classic")
# The mesh has two cells to a standard deviation, and enough across the window to show its shape.
_PER_DEVIATION, _FEWEST_ACROSS = 2, 48
# Resamples sit at the centres of the quadrature's cells. Unless the mesh is this many times
# coarser that would show, so the data are put there too.
_MUCH_COARSER = 4
# With this added, the root of a Poisson count has the steadiest variance (Anscombe 1948).
_ANSCOMBE = 3 / 8
# The kernel's mass inside the window is kept above the FFT's rounding.
_LEAST_INSIDE = 1e-12


class Measured(NamedTuple):
    """Of each pattern: T, (patterns,), and the misfit at the covered nodes, (patterns, nodes).

    `blurs`, (patterns,), is the T of events that follow the pattern's own fit exactly. That is 0
    for the matched statistic, and for the classic one the kernel's blur of the fit.
    """

    statistics: Array
    misfits: Array
    blurs: Array


class Discrepancy:
    """T and the misfit, for any events on one quadrature, with the model fitted anew to them.

    It holds only arrays, so it can go to a worker.

    Attributes
    ----------
    mesh : Mesh
        Its centres are the nodes on the map.
    kernel_area : float
        1 / ∫K² = 4π √det H. A plain count on that area is as precise as the kernel estimate.
    """

    def __init__(
        self, quadrature: Quadrature, model: FittedModel, kernel: Kernel, kind: str
    ) -> None:
        """`kind` is one of `STATISTICS`."""
        window, fine = quadrature.pattern.window, quadrature.mesh
        cell = min(kernel.narrowest / _PER_DEVIATION, window.diameter / _FEWEST_ACROSS)
        # Cells as small as the quadrature's coincide with them.
        self.mesh = fine.with_cell(max(cell, fine.cell), max(cell, fine.cell))
        self.kernel_area = 4 * pi * sqrt(np.linalg.det(kernel.matrix))
        self._kind, duration = kind, quadrature.pattern.duration
        self._refit, self._to_model = model.refit, model.cells
        self._to_map = _bilinear(self.mesh, fine.centres(quadrature.cells))
        # The area that each row gives to each node of the map, (map nodes, rows).
        weighted = (self._to_map.T @ sparse.diags_array(quadrature.areas)).tocsr()
        self._areas = weighted @ np.ones(len(quadrature.areas))
        # From the intensity at the model's nodes to the expected counts at the map's.
        self._transfer = weighted @ model.cells * duration
        # Binning blurs by cell² / 6. The classic statistic interpolates too, which does so again.
        blur = self.mesh.cell**2 / (3 if kind == "classic" else 6)
        self._convolve = self.mesh.smoother(kernel.less(blur))
        self._covered = np.flatnonzero(self._areas > 0)
        self._inside = np.maximum(self._smooth(self._areas[:, None])[0], _LEAST_INSIDE)
        if kind == "classic":
            # The quadratic forms that give ∫f² from the values of f at either kind of node.
            self._map_squares = (weighted @ self._to_map)[self._covered][:, self._covered]
            self._model_squares = (
                model.cells.T @ sparse.diags_array(quadrature.exposure * duration) @ model.cells
            )

    @property
    def footprint(self) -> int:
        """The numbers that one pattern takes up, on the map or in the model."""
        return max(self.mesh.size, self._to_model.shape[1])

    def of_data(self, quadrature: Quadrature, model: FittedModel) -> tuple[float, Array, float]:
        """The data's T, its misfit on the ground, (rows,), and its blur."""
        centres = quadrature.mesh.centres(quadrature.cells)
        measured = self._measure(self._data_on_map(quadrature), model.counts[:, None])
        misfit = np.zeros(self.mesh.size)
        misfit[self._covered] = measured.misfits[0]
        on_ground = self.mesh.interpolate(misfit, centres)
        return float(measured.statistics[0]), on_ground, float(measured.blurs[0])

    def _data_on_map(self, quadrature: Quadrature) -> Array:
        """The data's events at the map's nodes, (nodes, 1)."""
        xy = quadrature.pattern.xy
        if self.mesh.cell <= _MUCH_COARSER * quadrature.mesh.cell:
            xy = quadrature.mesh.centres(quadrature.cells[quadrature.point_cell])
        return self.mesh.spread(xy).reshape(-1, 1)

    def of_patterns(self, patterns: Patterns) -> Measured:
        return self._measure(patterns.at_nodes(self._to_map), patterns.at_nodes(self._to_model))

    def _measure(self, on_map: Array, in_model: Array) -> Measured:
        """From the events at the map's nodes and at the model's, both (nodes, patterns)."""
        fit = self._refit(in_model)
        fitted_counts = self._transfer @ fit
        found, expected = self._smooth(on_map), self._smooth(fitted_counts)
        if self._kind == "matched":
            weights = self._areas[self._covered] / self._inside**2
            integral, blur = ((found - expected) ** 2 * weights).sum(axis=1), 0
        else:
            # As ∫ estimate² − 2 ∫ estimate × λ̂ + ∫ λ̂², so that a rough λ̂ keeps its detail.
            own = (fit * (self._model_squares @ fit)).sum(axis=0)
            twice = 2 * fitted_counts[self._covered]
            integral, blur = (
                own + (estimate * (self._map_squares @ estimate - twice)).sum(axis=0)
                for estimate in ((found / self._inside).T, (expected / self._inside).T)
            )
        n = np.maximum(on_map.sum(axis=0), 1)
        misfits = self._stabilised(found) - self._stabilised(expected)
        return Measured(integral / n**2, misfits, blur / n**2)

    def _smooth(self, counts: Array) -> Array:
        """K ∗ counts: from (map nodes, patterns) to intensities, (patterns, covered nodes)."""
        smooth = self._convolve(counts.T.reshape(-1, *self.mesh.shape))
        return smooth.reshape(len(smooth), -1)[:, self._covered] / self.mesh.cell**2

    def _stabilised(self, intensity: Array) -> Array:
        """Anscombe's 2 √(m + 3/8) of the count m = intensity × kernel_area. Its variance is 1."""
        return 2 * np.sqrt(abs(intensity) * self.kernel_area + _ANSCOMBE)

    def quadratic_form(
        self, quadrature: Quadrature, model: FittedModel
    ) -> tuple[float, "Cumulants"]:
        """The data's U, and its cumulants for as many independent events from the fit.

        U is T less the blur, which says nothing of the hypothesis, and whose variance would drown
        what does.
        """
        n, masses = quadrature.pattern.n, np.maximum(model.intensity, 0) * quadrature.exposure
        on_map, in_model = self._to_map.T @ masses[:, None], self._to_model.T @ masses[:, None]
        whole = self._factors(on_map, in_model)

        def centred(rows: Array) -> Factors:
            """What it changes to move one event's worth of the fit to each of the rows."""
            moved = self._factors(
                on_map * (1 - 1 / n) + self._to_map[rows].T.toarray(),
                in_model * (1 - 1 / n) + self._to_model[rows].T.toarray(),
            )
            return Factors(moved.left - whole.left, moved.right - whole.right)

        mean = Factors(whole.left / n, whole.right / n)
        data = self._factors(self._data_on_map(quadrature), model.counts[:, None])
        return float(np.vdot(*data)) / n**2, cumulants(centred, mean, masses, n, self.footprint)

    def _factors(self, on_map: Array, in_model: Array) -> "Factors":
        """Of n² U = ∫ R (R + 2 B), with R = K ∗ (events − λ̂) / p and the blur B = K ∗ λ̂ / p − λ̂."""
        fitted_counts = self._transfer @ self._refit(in_model)
        gap = self._smooth(on_map - fitted_counts) / self._inside
        if self._kind == "matched":
            return Factors(gap, gap * self._areas[self._covered])
        both = self._map_squares @ (gap + 2 * self._smooth(fitted_counts) / self._inside).T
        return Factors(gap, (both - 2 * fitted_counts[self._covered]).T)


def _bilinear(mesh: Mesh, xy: Array) -> sparse.csr_array:
    """The weights, (n, mesh.size), of the four nodes around each of `xy`, (n, 2)."""
    index, weights = mesh.corners(xy)
    starts = 4 * np.arange(len(xy) + 1, dtype=np.int32)
    layout = weights.T.ravel(), index.T.ravel().astype(np.int32), starts
    return sparse.csr_array(layout, shape=(len(xy), mesh.size))


def ring_weights(counter: PairCounter, shares: Array, kernel: Kernel) -> Array:
    """T's weights w, (rings,), in the inflation 1 + n Σ (g − 1) w. They have no unit.

    Two events at the offset d add (K ∗ K)(d) to n² T, and each event with itself (K ∗ K)(0). So w
    is the chance that two independent events lie a ring apart, times the ring's mean of
    (K ∗ K)(d) / (K ∗ K)(0). `shares`, (rows,), are the expected counts over n.
    """
    twice = Kernel("gaussian", 2 * kernel.matrix)
    return counter.products(shares) * counter.mean_density(twice) / twice.profile(np.zeros(1))


# --- From the statistic of the goodness-of-fit test to its p-value.


# Clustering gets a warning if it raises the mean of T by more than this share.
_NOTABLE_INFLATION = 0.1
# The paper's test gets a warning if the blur is more than this share of the T that chance gives.
_NOTABLE_BLUR = 0.5


class GoodnessOfFit:
    """How far the events are from a fitted model of any form, and two ways to judge that.

    Attributes
    ----------
    statistic : float
        The data's T, per squared unit.
    misfit : ndarray, (rows,)
        In approximate standard deviations, for independent events.
    """

    def __init__(
        self, quadrature: Quadrature, model: FittedModel, kernel: Kernel, kind: str, null: Null
    ) -> None:
        self._quadrature, self._model, self._kernel, self._null = quadrature, model, kernel, null
        self._discrepancy = Discrepancy(quadrature, model, kernel, kind)
        self.statistic, self.misfit, self._blur = self._discrepancy.of_data(quadrature, model)

    def by_bootstrap(self, pilot: Array, resampling: Resampling) -> Outcome:
        """The paper's section 3.3: draw patterns with the `pilot` intensity, (rows,), and refit.

        A resample's fit is smoothed twice, so its blur can be far from the data's. It therefore
        gets the data's blur in place of its own, except with the paper's estimator of rho, whose
        test stays the paper's. The one column of the outcome's `extras` is each resample's largest
        misfit.
        """
        quadrature, clusters, studentiser = self._quadrature, self._null.clusters, None
        n, model = quadrature.pattern.n, self._model
        is_papers = isinstance(model, Rho) and not model.is_adaptive
        if clusters is not None:
            weights = ring_weights(
                clusters.fit.counter, pilot * quadrature.exposure / n, self._kernel
            )
            studentiser = Studentiser.of(clusters, n, weights)
        outcome = monte_carlo_test(
            self.statistic,
            Sampler(quadrature, pilot, self._null),
            _ScaledDiscrepancy(self._discrepancy, n, studentiser, self._blur, is_papers),
            resampling,
            footprint=max(self._discrepancy.footprint, n),
        )
        if is_papers and self._blur > _NOTABLE_BLUR * outcome.null_distribution.mean():
            warn(
                "The classic statistic mostly measures the kernel's blur of the fit here, so the "
                "p-value can be far too high or too low. Use statistic='matched' (--statistic "
                "matched)."
            )
        return outcome

    def by_moments(self) -> Outcome:
        """From the exact moments of T's quadratic form, for independent events. It draws none."""
        observed, cumulants = self._discrepancy.quadratic_form(self._quadrature, self._model)
        return Outcome(cumulants.upper_tail(observed), np.empty(0), np.empty((0, 1)))


@dataclass(frozen=True, eq=False)
class _ScaledDiscrepancy:
    """T, as if each pattern had the data's count and clustering, and its largest misfit.

    It also has the data's `blur`, unless it `keeps_own_blur`.
    """

    discrepancy: Discrepancy
    n: int
    studentiser: Studentiser | None
    blur: float
    keeps_own_blur: bool

    def __call__(self, patterns: Patterns) -> Array:
        statistics, misfits, blurs = self.discrepancy.of_patterns(patterns)
        taken, given = (0, 0) if self.keeps_own_blur else (blurs, self.blur)
        # By chance alone T goes as one over the count.
        statistics = (statistics - taken) * patterns.sizes / self.n
        if self.studentiser is not None:
            statistics = statistics * self.studentiser.factors(patterns)
        return np.column_stack([statistics + given, abs(misfits).max(axis=1)])


def warn_if_clustered(quadrature: Quadrature, intensity: Array, kernel: Kernel) -> None:
    """For a null of independent events: warn if Thomas clusters are clear, and would raise T."""
    n, counter = quadrature.pattern.n, pair_counter(quadrature, intensity)
    masses = intensity * quadrature.exposure
    fit = ClusterFit(counter, counter.products(masses), "thomas")
    row, evidence = fit.best(counter.count(quadrature.point_cell))
    raised_by = n * (fit.table[row] - 1) @ ring_weights(counter, masses / n, kernel)
    if evidence > CLEAR_CLUSTERING and raised_by > _NOTABLE_INFLATION:
        warn(
            "The events cluster beyond what the covariates explain: close pairs are "
            f"{readable(fit.table[row, 0], 2)} times as common as chance gives. That alone can "
            "make the Poisson test reject, and give regions. Allow for it with null='robust' "
            "(--null robust)."
        )


# --- The asymptotic calibration: the moments of a quadratic form in independent events.
#
# For n events Xᵢ from the fit, and a symmetric q, the form U = Σᵢⱼ q(Xᵢ, Xⱼ) / n² splits into
# uncorrelated parts (Hoeffding 1948):
#
#     U = u + Σᵢ ℓ(Xᵢ) / n + Σ_{i ≠ j} c(Xᵢ, Xⱼ) / n²
#
# Here u is the mean of q, c is q with its mean in either argument taken off, and ℓ(x) = 2 (the mean
# of q(x, ·) − u) + c(x, x) / n. With ℓ centred, its first three cumulants are
#
#     κ₁ = u + E c(X, X) / n
#     κ₂ = E ℓ² / n + 2 (n − 1) E c² / n³
#     κ₃ = E ℓ³ / n² + (n − 1) (6 E ℓ₁ ℓ₂ c₁₂ / n³ + 12 E ℓ₁ c₁₂² / n⁴ + 4 E c₁₂³ / n⁵)
#          + 8 (n − 1) (n − 2) E c₁₂ c₂₃ c₃₁ / n⁵
#
# These hold for any n and any bandwidth. The means E are integrals over the window.


# The integrals are taken on so many places, which puts the mean within about a twentieth of a
# standard deviation.
_PLACES = 800
# Places are paired within groups, which hold about so many numbers and at least so many places.
_NUMBERS_PER_GROUP, _FEWEST_IN_GROUP = 8_000_000, 25
# Below this skewness, the chi-square law is the normal one.
_LEAST_SKEWNESS = 1e-3
_GOLDEN = (5**0.5 - 1) / 2


class Factors(NamedTuple):
    """Two arrays, (patterns, k), that are linear in the events. Their rows' products sum to U."""

    left: Array
    right: Array


class Cumulants(NamedTuple):
    mean: float
    variance: float
    third: float

    def upper_tail(self, value: float) -> float:
        """The chance to pass `value`, by the shifted and scaled chi-square with these cumulants.

        That is Pearson's (1959) approximation. It has 8 / skewness² degrees of freedom.
        """
        if self.variance <= 0:
            return 1.0
        z, skewness = (value - self.mean) / self.variance**0.5, self.third / self.variance**1.5
        if skewness < _LEAST_SKEWNESS:
            return float(special.ndtr(-z))
        freedom = 8 / skewness**2
        return float(special.chdtrc(freedom, max(freedom + z * (2 * freedom) ** 0.5, 0)))


def cumulants(
    centred: Callable[[Array], Factors], mean: Factors, masses: Array, n: int, footprint: int
) -> Cumulants:
    """Those of U, for n events that fall on rows in proportion to the `masses`, (rows,).

    `mean` has the factors of one event on average, and `centred` gives those of an event on each
    of some rows, less the mean. One event takes up about `footprint` numbers.
    """
    # One place from each equal slice of the mass, at offsets that never fall into a pattern.
    order = np.arange(_PLACES)
    shares = (order + (order**2 * _GOLDEN + 0.5) % 1) / _PLACES
    rows = np.searchsorted(np.cumsum(masses), shares * masses.sum())
    groups = -(-_PLACES // max(_NUMBERS_PER_GROUP // footprint, _FEWEST_IN_GROUP))
    linear, own, pairs = [], [], []
    for group in range(groups):
        left, right = centred(rows[group::groups])
        c = left @ right.T
        own.append(np.diag(c).copy())
        linear.append(left @ mean.right[0] + right @ mean.left[0] + own[-1] / n)
        np.fill_diagonal(c, 0)
        pairs.append((c + c.T) / 2)
    centre = np.concatenate(linear).mean()
    spreads = [_spread(each - centre, c, n) for each, c in zip(linear, pairs, strict=True)]
    first = np.vdot(mean.left, mean.right) + np.concatenate(own).mean() / n
    return Cumulants(float(first), *np.mean(spreads, axis=0))


def _spread(linear: Array, c: Array, n: int) -> tuple[float, float]:
    """κ₂ and κ₃, from the centred ℓ at m places, and c between them with 0 on its diagonal."""
    m, size = len(linear), float(n)
    pairs = m * (m - 1)
    second = (linear**2).mean() / size + 2 * (size - 1) * (c**2).sum() / pairs / size**3
    of_pairs = (
        6 * (linear @ c @ linear) / size**3
        + 12 * (linear @ c**2).sum() / size**4
        + 4 * (c**2 * c).sum() / size**5
    )
    of_triples = 8 * (size - 2) * (c @ c * c).sum() / (m - 2) / size**5
    return second, (linear**3).mean() / size**2 + (size - 1) * (of_pairs + of_triples) / pairs
