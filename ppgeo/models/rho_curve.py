"""rho along each variable as a table, with a pointwise band that allows for clusters."""

import numpy as np
import pandas as pd
from scipy import special

from ppgeo.models.blocks import Blocks
from ppgeo.models.rho import Rho
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number, unseen_share

# A lattice with more nodes is thinned, to keep the table and its JSON small.
_MOST_ROWS = 1000
# A block that alone holds a value has no residual, and its leverage of 1 would divide by 0.
_MOST_LEVERAGE = 0.75
_NOTHING = 1e-300


def rho_curves(rho: Rho, blocks: Blocks, level: float) -> pd.DataFrame:
    """The rows of `CovariateFit.curve`. With several variables, each is fitted alone."""
    singles = [rho]
    if len(rho.variables) > 1:
        singles = [
            Rho(rho.areas, rho.point_cell, [variable], [bandwidth], rho.boundary)
            for variable, bandwidth in zip(rho.variables, rho.bandwidths, strict=True)
        ]
    return pd.concat([_curve(each, blocks, level) for each in singles], ignore_index=True)


def _curve(rho: Rho, blocks: Blocks, level: float) -> pd.DataFrame:
    """rho of one variable, per squared unit, with its band."""
    (variable,), (axis,) = rho.variables, rho.axes
    smoothed, exposure = len(axis.positions), rho.refit.exposure()
    rows = np.r_[0 : smoothed : smoothed // _MOST_ROWS + 1, smoothed : axis.size]
    rows = rows[exposure[rows] > 0]
    values, z = rho.at_nodes[rows], axis.values[rows]
    lower, upper = _band(rho, blocks, rows, exposure[rows], level)
    return pd.DataFrame(
        {
            "covariate": variable.name,
            "z": z if variable.label is None else [variable.label(float(code)) for code in z],
            "rho": values,
            "lower": np.minimum(lower, values),
            "upper": upper,
            "smoothed": rows < smoothed,
        }
    )


def _band(rho: Rho, blocks: Blocks, nodes: Array, exposure: Array, level: float) -> Array:
    """The lower and upper bounds, (2, nodes), for clusters that are no larger than a block.

    For independent events the estimate is as precise as a count k = rho × E on the area E, its
    `exposure`, and Jeffreys's bounds are quantiles of Gamma(k + ½), over E. Those stay honest with
    few events or none. Clusters raise the variance from rho / E to v, so E shrinks to rho / v.

    With f a block's part of the estimate, e the part that the fit expects of it, and h = e / Σ e
    its leverage, v is the larger of two estimates:

    - the sandwich, Σ (f − e)² / (1 − h), which fails where a value lies in only a few blocks;
    - rho / E + κ Σ e², with one dispersion κ from the counts of all the blocks.

    The upper bound also allows for an unseen cluster, as the mean's does. And where events are too
    few to show their clustering, E shrinks for it as much as it does for the typical event. The
    tails are Student's for the effective number of blocks, as far as v rests on those.
    """
    values, masses = rho.at_nodes[nodes], rho.intensity * rho.areas
    found = rho.refit(blocks.events_at_nodes(rho).T.toarray())[nodes].T
    expected = rho.refit(blocks.at_nodes(rho, masses).T.toarray())[nodes].T
    leverage = expected / np.maximum(expected.sum(axis=0), _NOTHING)
    # Smoothing the fit once more blurs it, which is no error of the blocks'.
    expected = leverage * values
    sandwich = ((found - expected) ** 2 / (1 - np.minimum(leverage, _MOST_LEVERAGE))).sum(axis=0)
    counts, means = blocks.counts(rho.point_cell), blocks.sums(masses)
    dispersion = max(((counts - means) ** 2 - counts).sum() / (means**2).sum(), 0)
    poisson = values / exposure
    variance = np.maximum(sandwich, poisson + dispersion * (expected**2).sum(axis=0))

    estimated = (variance - poisson) / np.maximum(variance, _NOTHING)
    freedom = np.maximum(effective_number(expected) - 1, 2) / np.maximum(estimated, 1e-3) ** 2
    tail = special.ndtr(special.stdtrit(freedom, (1 - level) / 2))
    lower = _jeffreys(values, variance, exposure, tail)

    unseen = np.maximum((found - expected).max(axis=0), 0) * unseen_share(counts)
    events = rho.counts[nodes]
    effects = variance / np.maximum(poisson, _NOTHING)
    typical = max(events @ effects / max(events.sum(), _NOTHING), 1)
    upper = _jeffreys(values + unseen, variance + unseen**2, exposure / typical, 1 - tail)
    return np.array([lower, upper])


def _jeffreys(values: Array, variance: Array, exposure: Array, share: Array) -> Array:
    """The quantile at `share` of Gamma(rho × E + ½) / E, with E at most rho / `variance`."""
    shrunk = np.divide(values, variance, out=exposure.copy(), where=variance * exposure > values)
    return special.gammaincinv(values * shrunk + 0.5, share) / shrunk
