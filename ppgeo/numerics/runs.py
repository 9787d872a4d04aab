"""Arrays that hold runs of unequal length, one after another."""

import numpy as np

from ppgeo.numerics import Array


def ranks_within(counts: Array) -> Array:
    """0, 1, … within each run, for runs of the given lengths."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
