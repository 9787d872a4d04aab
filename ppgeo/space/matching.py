"""Telling whether something was estimated from the very events that it is tested on."""

from math import sqrt

import numpy as np

from ppgeo.feedback import warn
from ppgeo.numerics import Array
from ppgeo.numerics.pairs import distinct, quick_tree
from ppgeo.space.pattern import Pattern

# Two places are one event within this share of the events' spacing, which allows for rounding.
_CLOSE = 1 / 100
# Shares of events that match: a few may have been added or left out, and a few match by chance.
_SAME, _SOME = 0.9, 0.2


def count_matches(xy: Array, others: Array, reach: float) -> int:
    """How many of `xy`, (n, 2), lie within `reach` of one of the `others`."""
    tree = quick_tree(distinct(others)[0])
    return int(np.isfinite(tree.query(xy, distance_upper_bound=reach)[0]).sum())


def are_same_events(source: Pattern, tested: Pattern, what: str = "The intensity") -> bool:
    """Whether `what` came from the `tested` events, in any order. An overlap gets a warning."""
    frame = tested.frame
    if (source.frame.crs is None) != (frame.crs is None) or not (source.n and tested.n):
        return False
    places = source.frame.project(frame.unproject(tested.xy, frame.crs), frame.crs)
    reach = _CLOSE * sqrt(source.window.area / source.n)
    shared = count_matches(places[np.isfinite(places[:, 0])], source.xy, reach)
    if min(shared, source.n) >= _SAME * max(source.n, tested.n):
        return True
    if shared > _SOME * tested.n:
        warn(
            f"{what} comes from {source.n:,} events, of which about {min(shared, source.n):,} are "
            "among these. It was taken as known, which hides some clustering. Estimate it from "
            "just these events, or from none of them."
        )
    return False
