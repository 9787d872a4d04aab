"""rho along each variable as a table, with a pointwise band that allows for clusters."""

from math import sqrt

import numpy as np
import pandas as pd
from scipy import special

from ppgeo.models.adaptive_rho import AdaptiveRho, kernel_rho
from ppgeo.models.additive_rho import AdditiveRho, AnyRho
from ppgeo.models.blocks import Blocks, default_cluster_distance
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.rho import Rho
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number, square_counts, unseen_cluster

# A lattice with more nodes is thinned, to keep the table and its JSON small.
_MOST_ROWS = 1000
# A block that alone holds a value has no residual, and its leverage of 1 would divide by 0.
_MOST_LEVERAGE = 0.75
_NOTHING = 1e-300


def rho_curves(quadrature: Quadrature, rho: AnyRho, level: float) -> pd.DataFrame:
    """The rows of `CovariateFit.curve`. With several variables, each is fitted alone."""
    singles = (
        [rho]
        if len(rho.variables) == 1 and not isinstance(rho, AdditiveRho)
        else [
            kernel_rho(quadrature, [variable], [bandwidth], rho.boundary)
            for variable, bandwidth in zip(rho.variables, rho.fixed, strict=True)
        ]
    )
    blocks = Blocks.over(quadrature, default_cluster_distance(quadrature, rho.intensity))
    pattern = quadrature.pattern
    groups = square_counts(pattern.xy, sqrt(quadrature.area / pattern.n), pattern.frame.geometry)
    return pd.concat([_curve(each, blocks, groups, level) for each in singles], ignore_index=True)


def _curve(rho: Rho | AdaptiveRho, blocks: Blocks, groups: Array, level: float) -> pd.DataFrame:
    """rho of one variable, per squared unit, with its band. `groups` are `square_counts`."""
    (variable,) = rho.variables
    smoothed = rho.size - len(variable.atoms)
    rows = np.r_[0 : smoothed : smoothed // _MOST_ROWS + 1, smoothed : rho.size]
    rows = rows[rho.exposure()[rows] > 0]
    values, z = rho.at_nodes[rows], rho.node_values[rows]
    lower, upper = _band(rho, blocks, groups, rows, level)
    lower[_has_run_out(rho, z, values) & (rows < smoothed)] = 0
    return pd.DataFrame(
        {
            "covariate": variable.name,
            "z": z if variable.label is None else [variable.label(float(code)) for code in z],
            "rho": values,
            "lower": np.minimum(lower, values),
            "upper": np.maximum(upper, values),
            "smoothed": rows < smoothed,
        }
    )


def _has_run_out(rho: Rho | AdaptiveRho, z: Array, values: Array) -> Array:
    """Where the curve has halved since the outermost event. There it may as well be 0."""
    (variable,) = rho.variables
    events = variable.free_events
    if variable.period or not len(events):
        return np.zeros(len(z), bool)
    first, last = rho.at([np.array([events.min(), events.max()])])
    return ((z < events.min()) & (values < first / 2)) | ((z > events.max()) & (values < last / 2))


def _band(
    rho: Rho | AdaptiveRho, blocks: Blocks, groups: Array, nodes: Array, level: float
) -> tuple[Array, Array]:
    """The lower and upper bounds at these nodes, for clusters that are no larger than a block.

    For independent events the estimate is as precise as a count k = rho × E on the area E, its
    exposure, and Jeffreys's bounds are quantiles of Gamma(k + ½), over E. Those stay honest with
    few events or none. Clusters raise the variance by a design effect D, so E shrinks to E / D.

    With f a block's part of the estimate, e the part that the fit expects of it, and h = e / Σ e
    its leverage, the variance is the larger of two estimates:

    - the sandwich, Σ (f − e)² / (1 − h), which fails where a value lies in only a few blocks;
    - rho / E + κ Σ e², with one dispersion κ from the counts of all the blocks.

    The tails are Student's for the effective number of blocks, as far as the variance rests on
    those. The band is stretched to where the estimate would lie without its smoothing bias. Its
    upper bound allows for an unseen cluster, as the mean's does. A value with few events cannot
    show how they cluster, so for that bound D is at least the typical event's, or the size of its
    group if that is less.
    """
    linear = rho.linear_refit(rho.counts)
    values, exposure = linear[nodes], rho.exposure()[nodes]
    masses, poisson = (rho.cells @ linear) * rho.areas, values / exposure
    found = rho.linear_refit(blocks.events_at_nodes(rho).T.toarray())[nodes].T
    blurred = rho.linear_refit(blocks.at_nodes(rho, masses).T.toarray())[nodes].T
    bias = blurred.sum(axis=0) - values
    leverage = blurred / np.maximum(blurred.sum(axis=0), _NOTHING)
    expected = leverage * values

    sandwich = ((found - expected) ** 2 / (1 - np.minimum(leverage, _MOST_LEVERAGE))).sum(axis=0)
    squares = ((blocks.counts(rho.point_cell) - (means := blocks.sums(masses))) ** 2).sum()
    dispersion = max(squares - groups.sum(), 0) / (means**2).sum()
    variance = np.maximum(sandwich, poisson + dispersion * (expected**2).sum(axis=0))
    effect = np.maximum(variance / np.maximum(poisson, _NOTHING), 1)
    freedom = np.maximum(effective_number(leverage) - 1, 2) / np.maximum(1 - 1 / effect, 1e-3) ** 2
    tail = special.ndtr(special.stdtrit(freedom, (1 - level) / 2))
    shape = np.clip(values - bias, 0, values) * exposure / effect + 0.5
    lower = special.gammaincinv(shape, tail) * effect / exposure

    deviation = sqrt(max(squares, groups.sum()))
    unseen = unseen_cluster(groups, deviation, level) / deviation
    raised = values + np.maximum(-bias, 0) + unseen * np.sqrt(variance)
    widened = variance * (1 + unseen**2) * exposure / np.maximum(raised, _NOTHING)
    typical = np.average(effect, weights=rho.counts[nodes] + _NOTHING)
    least = min(typical, np.average(groups, weights=groups))
    shrunk = exposure / np.maximum(widened, least)
    return lower, special.gammainccinv(raised * shrunk + 0.5, np.maximum(tail, _NOTHING)) / shrunk
