"""The asymptotic calibration: the moments of a quadratic form in independent events.

For n events Xᵢ from the fit, and a symmetric q, the form U = Σᵢⱼ q(Xᵢ, Xⱼ) / n² splits into
uncorrelated parts (Hoeffding 1948):

    U = u + Σᵢ ℓ(Xᵢ) / n + Σ_{i ≠ j} c(Xᵢ, Xⱼ) / n²

Here u is the mean of q, c is q with its mean in either argument taken off, and
ℓ(x) = 2 (the mean of q(x, ·) − u) + c(x, x) / n. With ℓ centred, its first three cumulants are

    κ₁ = u + E c(X, X) / n
    κ₂ = E ℓ² / n + 2 (n − 1) E c² / n³
    κ₃ = E ℓ³ / n² + (n − 1) (6 E ℓ₁ ℓ₂ c₁₂ / n³ + 12 E ℓ₁ c₁₂² / n⁴ + 4 E c₁₂³ / n⁵)
         + 8 (n − 1) (n − 2) E c₁₂ c₂₃ c₃₁ / n⁵

These hold for any n and any bandwidth. The means E are integrals over the window.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ppgeo.numerics import Array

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
