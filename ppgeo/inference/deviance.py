"""The statistic of the association test: how much better rho fits the events than a constant."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ppgeo.inference.pair_counts import PairCounter
from ppgeo.inference.sampler import Patterns
from ppgeo.inference.studentising import Studentiser
from ppgeo.models.fitted import FittedModel, Refit
from ppgeo.numerics import Array

# The noise fields that the ring weights are averaged over. The same weights serve the data and the
# resamples, so their error matters little.
_NOISE_FIELDS = 8


@dataclass(frozen=True, eq=False)
class Deviance:
    """D = 2 Σ log(λ̂ / λ₀) over the events, with λ̂ the fit and λ₀ the mean intensity.

    Both integrate to the count, so D is twice their Poisson log likelihood ratio.

    Attributes
    ----------
    cells, refit, node_areas
        As in `FittedModel`.
    studentiser : Studentiser or None
    least_ratio : float
        A floor under λ̂ / λ₀, for a fit that can fall to 0 at an event.
    """

    cells: sparse.csr_array
    refit: Refit
    node_areas: Array
    studentiser: Studentiser | None = None
    least_ratio: float = 0.0

    def __call__(self, patterns: Patterns) -> Array:
        """D of each pattern, (patterns,), as if it had the data's clustering."""
        deviances = self.of_counts(patterns.at_nodes(self.cells))
        if self.studentiser is None:
            return deviances
        return deviances * self.studentiser.factors(patterns)

    def of_counts(self, counts: Array) -> Array:
        """D, (patterns,), from the events at the model's nodes, (nodes, patterns)."""
        level = np.maximum(counts.sum(axis=0), 1) / self.node_areas.sum()
        # The smoother does not quite keep a constant, which must not count as an effect.
        flat = np.maximum(self.refit(self.node_areas), 1e-200)[:, None] * level
        ratios = self.refit(counts) / flat
        return 2 * special.xlogy(counts, np.maximum(ratios, self.least_ratio)).sum(axis=0)


def ring_weights(counter: PairCounter, model: FittedModel, rng: np.random.Generator) -> Array:
    """D's weights w, (rings,), in the inflation 1 + n Σ (g − 1) w, for a linear smoother.

    Two events count as one heavier event as far as the fit treats their places alike. That is
    measured by the fit f to white noise, less its mean: w is ∬ f(x) f(y) over the places a ring
    apart, over |W| ∫ f², and at least 0. So it is the chance that two uniform events lie a ring
    apart, times the correlation of f there.
    """
    areas, products, squares = model.areas, np.zeros(counter.rings), 0.0
    for _ in range(_NOISE_FIELDS):
        # Like a count, the noise at a node has a variance in proportion to its area.
        noise = rng.standard_normal(model.size) * np.sqrt(model.node_areas)
        field = model.cells @ model.refit(noise)
        field -= np.average(field, weights=areas)
        products += counter.products(field * areas)
        squares += field**2 @ areas
    return np.maximum(products, 0) / (squares * areas.sum())
