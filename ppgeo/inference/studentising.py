"""What clustering does to a statistic, and how resamples are put on the data's footing.

A statistic that squares smoothed counts is a sum over each event with itself, and over pairs of
events. So n events with the pair correlation g have, against independent ones, its mean times

    inflation = 1 + n Σ (g − 1) w

where the sum is over rings of distance, and w is the statistic's weight for a ring. Each test
works out its own weights.
"""

from dataclasses import dataclass

import numpy as np

from ppgeo.inference.nulls import FittedClusters
from ppgeo.inference.pair_counts import PairCounter
from ppgeo.inference.sampler import Patterns
from ppgeo.numerics import Array
from ppgeo.processes.cluster_fit import ClusterFit


@dataclass(frozen=True, eq=False)
class Studentiser:
    """Scales each resample's statistic by the data's inflation over that of the resample's own fit.

    The test then compares statistics that were each divided by their estimated inflation, as a
    t test divides by an estimated deviation. That allows for the error of the fit to the data.

    Attributes
    ----------
    fit : ClusterFit
    per_event : ndarray, (models,)
        Σ (g − 1) w for each model in the fit's table.
    inflation : float
        The data's, with its tight groups.
    """

    fit: ClusterFit[PairCounter]
    per_event: Array
    inflation: float

    @classmethod
    def of(cls, clusters: FittedClusters, n: int, weights: Array) -> "Studentiser":
        """For data with n events, and a statistic with these `weights`, (rings,)."""
        per_event = (clusters.fit.table - 1) @ weights
        in_data = per_event[clusters.row] + np.sum(clusters.tight * weights)
        return cls(clusters.fit, per_event, 1 + n * in_data)

    def factors(self, patterns: Patterns) -> Array:
        """What to multiply each pattern's statistic by, (patterns,)."""
        # Patterns that are counts alone come from the Poisson process, which is row 0.
        rows = [self.fit.best(self.fit.counter.count(each)).row for each in patterns.events] or [0]
        return self.inflation / (1 + patterns.sizes * self.per_event[rows])
