"""The statistic of the robust test, and its calibration by the dependent wild bootstrap.

With g the cluster distance, the residuals r (events less the fit) are binned on nodes g / 4 apart.

    T = Σᵢⱼ rᵢ rⱼ w(dᵢⱼ) / n²,  w(d) = exp(−d² / 4h²) × ramp(d),  h = 0.625 g

The ramp rises from 0 at g / 2 to 1 at g. So near pairs, which clustering makes alike, are left out,
and T is large only if residuals agree over longer distances. A resample multiplies the residuals
by signs that are the same over most clusters (Shao 2010), and the model is fitted to it again.
"""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from scipy import sparse

from ppgeo.inference.monte_carlo import Outcome, Resampling, monte_carlo_pvalue, monte_carlo_test
from ppgeo.models.blocks import Blocks
from ppgeo.models.fitted import FittedModel, Refit
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array

# Lengths are in cluster distances. At the reach, w has fallen under 2%.
_WIDTH, _REACH = 0.625, 2.5
# The signs are those of white noise under a Gaussian kernel of this width, cut at three of them.
# A wider one makes the test too cautious, and a narrower one splits too many clusters.
_SIGN_WIDTH = 0.39
# Widened in full, the resamples made a 5% test reject about 4% of simulated patterns.
_DISCOUNT = 0.95
# With a short cluster distance, nodes are put up to g / 2 apart to stay near this number.
_MOST_NODES = 5_000


@dataclass(frozen=True, eq=False)
class _Unbiased:
    """A refit less its own bias: 2 f − the fit to what f expects (Tukey's twicing).

    A kernel fit is blurred. With many events that alone would leave broad residuals.
    """

    refit: Refit
    expected_counts: sparse.csr_array

    def __call__(self, counts: Array) -> Array:
        fit = self.refit(counts)
        return 2 * fit - self.refit(self.expected_counts @ fit)


class WildBootstrap:
    """T at one cluster distance, for a fitted model of any form.

    Attributes
    ----------
    statistic : float
        The data's T. It has no unit.
    full_misfit : float
        T if every count were twice the fit. So a broad misfit of the share s gives s² times this.
    """

    def __init__(self, quadrature: Quadrature, model: FittedModel, distance: float) -> None:
        """`distance` is g, in the quadrature's unit of length."""
        spacing = np.clip(sqrt(quadrature.area / _MOST_NODES), distance / 4, distance / 2)
        nodes = Blocks.blended(quadrature, max(float(spacing), quadrature.mesh.cell))
        areas, n = quadrature.areas, quadrature.pattern.n
        fit = _Unbiased(model.refit, (model.cells.T @ sparse.diags_array(areas) @ model.cells))
        masses = areas * (model.cells @ fit(model.counts))
        table = nodes.events_at_nodes(model) - nodes.at_nodes(model, masses)
        residuals, expected = table.sum(axis=1), nodes.sums(masses)

        pairs = nodes.neighbours(_REACH * distance)
        d = pairs.distances / distance
        ramp = np.clip(2 * d - 1, 0, 1)
        weights = np.exp(-(d**2) / (4 * _WIDTH**2)) * ramp / n**2
        # The correlation of two signs, by Sheppard's formula from that of the smoothed noise.
        alike = 2 / pi * np.arcsin(np.exp(-(d**2) / (4 * _SIGN_WIDTH**2)))

        self.statistic, self._kept, near, within_signs = pairs.sums_of_products(
            residuals, np.array([weights, weights * alike, 1 - ramp, alike])
        )
        self.full_misfit = float(pairs.sums_of_products(expected, weights))
        self._widening = max(_DISCOUNT * near / within_signs, 1) if within_signs > 0 else 1

        close = nodes.neighbours(3 * _SIGN_WIDTH * distance)
        kernel = np.exp(-((close.distances / (_SIGN_WIDTH * distance)) ** 2) / 2)
        self._signs = _Signs(close.from_surroundings(kernel.astype(np.float32)))
        base = model.cells.T @ masses
        self._resampled = _ResampledStatistic(
            residuals=residuals,
            at_model=table.T.tocsr(),
            base=base,
            base_fit=fit(base),
            fit=fit,
            transfer=nodes.at_nodes(model, areas),
            # Each pair is taken once, at twice its weight.
            weights=pairs.between_blocks((2 * weights * (pairs.steps > 0)).astype(np.float32)),
        )

    def test(self, resampling: Resampling) -> Outcome:
        """Rank T among the resamples' values, after two corrections for what the signs do.

        Signs are alike at some far pairs, so each resample keeps Σ rᵢ rⱼ w c of the data's T, with
        c their correlation. That is taken off. And they differ within a wide cluster, which loses
        variance. So the spread is widened by 0.95 Σ rᵢ rⱼ (1 − ramp) / Σ rᵢ rⱼ c, if that passes 1.
        """
        footprint = max(self._resampled.at_model.shape)
        drawn = monte_carlo_test(
            self.statistic, self._signs, self._resampled, resampling, footprint
        )
        mean = drawn.null_distribution.mean()
        simulated = mean - self._kept + (drawn.null_distribution - mean) * self._widening
        pvalue = float(monte_carlo_pvalue(self.statistic, simulated))
        return Outcome(pvalue, simulated, drawn.extras)


@dataclass(frozen=True, eq=False)
class _Signs:
    """Draws ±1 at the nodes, (nodes, resamples). `smoothing` is (nodes, places of the noise)."""

    smoothing: sparse.csr_array

    def __call__(self, size: int, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((self.smoothing.shape[1], size), dtype=np.float32)
        return np.where(self.smoothing @ noise > 0, 1.0, -1.0)


@dataclass(frozen=True, eq=False)
class _ResampledStatistic:
    """T, (resamples,), for the expected counts plus the residuals times each column of signs.

    Attributes
    ----------
    residuals : ndarray, (nodes,)
    at_model : sparse array, (model nodes, nodes)
        Each node's residual, shared among the model's nodes.
    base, base_fit : ndarray, (model nodes,)
        The expected counts, and the `fit` to them.
    transfer : sparse array, (nodes, model nodes)
        From an intensity to the counts that it expects.
    weights : sparse array, (nodes, nodes)
    """

    residuals: Array
    at_model: sparse.csr_array
    base: Array
    base_fit: Array
    fit: Refit
    transfer: sparse.csr_array
    weights: sparse.csr_array

    def __call__(self, signs: Array) -> Array:
        change = self.fit(self.base[:, None] + self.at_model @ signs) - self.base_fit[:, None]
        left = (self.residuals[:, None] * signs - self.transfer @ change).astype(np.float32)
        return (left * (self.weights @ left)).sum(axis=0, dtype=float)
