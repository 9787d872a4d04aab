"""rho along each variable as a table, with a pointwise band for independent events."""

import numpy as np
import pandas as pd
from scipy import special

from ppgeo.models.rho import Rho

# A lattice with more nodes is thinned, to keep the table and its JSON small.
_MOST_ROWS = 1000


def rho_curves(rho: Rho, level: float) -> pd.DataFrame:
    """The rows of `CovariateFit.curve`. With several variables, each is fitted alone."""
    singles = [rho]
    if len(rho.variables) > 1:
        singles = [
            Rho(rho.areas, rho.point_cell, [variable], [bandwidth], rho.boundary)
            for variable, bandwidth in zip(rho.variables, rho.bandwidths, strict=True)
        ]
    return pd.concat([_curve(each, level) for each in singles], ignore_index=True)


def _curve(rho: Rho, level: float) -> pd.DataFrame:
    """rho of one variable, per squared unit, with Jeffreys's interval at this level.

    The estimate is as precise as a Poisson count k = rho × E on the area E, its exposure. The
    bounds are quantiles of Gamma(k + ½), over E. They stay honest with few events or none.
    """
    (variable,), (axis,) = rho.variables, rho.axes
    smoothed, exposure = len(axis.positions), rho.refit.exposure()
    rows = np.r_[0 : smoothed : smoothed // _MOST_ROWS + 1, smoothed : axis.size]
    rows = rows[exposure[rows] > 0]
    values, exposure, z = rho.at_nodes[rows], exposure[rows], axis.values[rows]
    tails = [[(1 - level) / 2], [(1 + level) / 2]]
    lower, upper = special.gammaincinv(values * exposure + 0.5, tails) / exposure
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
