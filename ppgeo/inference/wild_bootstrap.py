"""The robust test: its statistic, its dependent wild bootstrap, and its sensitivity.

With g the cluster distance, the residuals r (events less the fit) are binned on nodes g / 4 apart.

    T = Σᵢⱼ rᵢ rⱼ w(dᵢⱼ) / n²,  w(d) = exp(−d² / 4h²) × ramp(d),  h = 0.625 g

The ramp rises from 0 at g / 2 to 1 at g. So near pairs, which clustering makes alike, are left out,
and T is large only if residuals agree over longer distances. A resample multiplies the residuals
by signs that are the same over most clusters (Shao 2010), and the model is fitted to it again.
For two patterns h is 0.8 g, r is `TwoPatterns.by_ground`, and the resamples are made from
`TwoPatterns.noise`.
"""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo._core.hints import Length
from ppgeo._core.run import progress_bar
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.inference.monte_carlo import (
    Outcome,
    Resampling,
    critical_value,
    monte_carlo_pvalue,
    monte_carlo_test,
)
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.processes.fitting import stated_reach
from ppgeo.quadrature.blocks import FEWEST_CELLS_ACROSS, Blocks, cluster_distance_in, occupied_area
from ppgeo.quadrature.fitted import FittedModel, Residuals
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.two_patterns import TwoPatterns

# What the robust test can put to the test.
Explanation = FittedModel | TwoPatterns

# Lengths are in cluster distances. This is h, for a fit and for two patterns. Two patterns bring
# twice the clusters, and a wider h gives less weight to the far ends of long ones.
_WIDTH, _WIDTH_FOR_TWO = 0.625, 0.8
# In h. Here w has fallen under 2%.
_REACH = 4
# The signs are those of white noise under a Gaussian kernel of this width, cut at three of them.
# A wider one makes the test too cautious, and a narrower one splits too many clusters.
_SIGN_WIDTH = 0.39
# Widened in full, the resamples made a 5% test reject about 3.5% of simulated fits. Two
# patterns get no discount: with it, their test rejects 6 to 7% of true nulls.
_DISCOUNT = 0.89
# With a short cluster distance, nodes are put up to g / 2 apart to keep the occupied area
# near this number of them.
_MOST_NODES = 5_000


class WildBootstrap:
    """T at one cluster distance, for a fitted model of any form or for two patterns.

    Attributes
    ----------
    statistic : float
        The data's T. It has no unit.
    full_misfit : float
        T if every count were twice the fit. So a broad misfit of the share s gives s² times this.
    """

    def __init__(
        self, quadrature: Quadrature, model: Explanation, distance: float, area: float
    ) -> None:
        """`distance` is g, in the quadrature's unit of length, and `area` is the occupied one."""
        spacing = np.clip(sqrt(area / _MOST_NODES), distance / 4, distance / 2)
        nodes = Blocks.blended(quadrature, max(float(spacing), quadrature.mesh.cell))
        nodes = nodes.only(nodes.are_occupied(quadrature, model.intensity, 0))
        if isinstance(model, TwoPatterns):
            residuals, variances = model.by_ground(nodes, distance)
            found = model.noise(nodes, distance, residuals, variances)
            width, self._discount = _WIDTH_FOR_TWO, 1.0
        else:
            found, width, self._discount = model.residuals(nodes), _WIDTH, _DISCOUNT
            residuals = found.values

        pairs, n = nodes.neighbours(_REACH * width * distance), quadrature.pattern.n
        d = pairs.distances / distance
        ramp = np.clip(2 * d - 1, 0, 1)
        weights = np.exp(-(d**2) / (4 * width**2)) * ramp / n**2
        # The correlation of two signs, by Sheppard's formula from that of the smoothed noise.
        alike = 2 / pi * np.arcsin(np.exp(-(d**2) / (4 * _SIGN_WIDTH**2)))

        self._kept, near, within_signs, self._near_in_resamples = pairs.sums_of_products(
            found.values, np.array([weights * alike, 1 - ramp, alike, (1 - ramp) * alike])
        )
        self.statistic = float(pairs.sums_of_products(residuals, weights))
        self.full_misfit = float(pairs.sums_of_products(found.expected, weights))
        self._split = near / within_signs if within_signs > 0 else 1.0
        # A matrix needs each pair only once, at twice its weight.
        once = (1 + np.sign(pairs.steps)).astype(np.float32)

        close = nodes.neighbours(3 * _SIGN_WIDTH * distance)
        kernel = np.exp(-((close.distances / (_SIGN_WIDTH * distance)) ** 2) / 2)
        self._signs = _Signs(close.from_surroundings(kernel.astype(np.float32)))
        self._resampled = _ResampledStatistic(
            residuals=found,
            far=pairs.between_blocks(weights.astype(np.float32) * once),
            near=pairs.between_blocks((1 - ramp).astype(np.float32) * once),
        )

    def test(self, resampling: Resampling) -> Outcome:
        """Rank T among the resamples' values, after three corrections.

        With c the correlation of two signs, and N = Σ rᵢ rⱼ (1 − ramp) the near pairs' sum:

        - Signs are alike at some far pairs, so resamples keep Σ rᵢ rⱼ w c of T. That is taken off.
        - Signs differ within a wide cluster, which narrows the spread by N / Σ rᵢ rⱼ c.
        - Residuals are smaller than errors, the more so the more supple the model. Their N shrinks
          as much as the resamples' N does in the refit, and the spread with it.

        The spread is widened by the product of those two ratios and `_DISCOUNT`, if that passes 1.
        """
        footprint = self._resampled.residuals.footprint
        drawn = monte_carlo_test(
            self.statistic, self._signs, self._resampled, resampling, footprint
        )
        mean, after_refit = drawn.null_distribution.mean(), drawn.extras.mean()
        shrunk = self._near_in_resamples / after_refit if after_refit > 0 else 1.0
        widening = max(self._discount * self._split * shrunk, 1)
        simulated = mean - self._kept + (drawn.null_distribution - mean) * widening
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
    """T and N, (resamples, 2), for the expected counts plus the residuals times the signs.

    Attributes
    ----------
    residuals : Residuals
    far, near : sparse array, (nodes, nodes)
        The weights of pairs in T and in N.
    """

    residuals: Residuals
    far: sparse.csr_array
    near: sparse.csr_array

    def __call__(self, signs: Array) -> Array:
        signed = self.residuals.values[:, None] * signs
        left = (signed - self.residuals.taken(signs)).astype(np.float32)
        sums = [(left * (each @ left)).sum(axis=0, dtype=float) for each in (self.far, self.near)]
        return np.column_stack(sums)


# --- The robust test as users meet it: its cluster distance, its findings, and their sensitivity.


LEAST_POINTS = 10
# The table's distances, over the chosen one. Each halving takes four times the nodes.
_FACTORS = 1 / 4, 1 / 2, sqrt(1 / 2), 1, sqrt(2)
# The other rows only show the drift of the p-value, and need no more resamples than these.
_MOST_FOR_TABLE = 1000
# With fewer events, squares of the cluster distance, or such squares that hold the events, even a
# gross misfit is missed more often than not.
FEW_EVENTS, _FEW_PATCHES, _FEW_OCCUPIED = 30, 12, 5


def stated_cluster_distance(quadrature: Quadrature, given: Length | None) -> float | None:
    """A user's `cluster_distance` in the unit of length, if the cells and the window allow it."""
    distance = stated_reach(quadrature.pattern, given)
    cell, unit = quadrature.mesh.cell, quadrature.pattern.frame.unit
    if distance is not None and distance < FEWEST_CELLS_ACROSS * cell:
        raise InputError(
            f"cluster_distance is {distance:g} {unit}, but must span at least three cells of "
            f"{cell:.3g}. Raise it, or lower cell_size."
        )
    return distance


def weakness_of(test: "RobustTest", quadrature: Quadrature, events: str = "events") -> str:
    """Why the `test` can say little of the quadrature's `events`; or empty."""
    pattern, distance, patches = quadrature.pattern, test.distance, test.area / test.distance**2
    occupied = effective_number(Blocks.centred(quadrature, distance).counts(quadrature.point_cell))
    size = f"{readable(distance, 3)} {pattern.frame.unit} wide"
    if pattern.n < FEW_EVENTS:
        reason = f"there are only {pattern.n} {events}"
    elif patches < _FEW_PATCHES:
        reason = f"the occupied ground holds fewer than {_FEW_PATCHES} independent patches {size}"
    elif occupied < _FEW_OCCUPIED:
        reason = f"most {events} lie in fewer than {_FEW_OCCUPIED} patches {size}"
    else:
        return ""
    doubt = " So small a p-value may rest on a cluster or two." * (test.outcome.pvalue <= 0.05)
    return f"The test can say little, because {reason}.{doubt}"


@dataclass(frozen=True, eq=False)
class RobustTest:
    """The robust test of a fitted model, done at one cluster `distance`.

    Attributes
    ----------
    area : float
        The `occupied_area` of the fit, or of two patterns' events.
    statistic, full_misfit : float
        As in `WildBootstrap`.
    """

    quadrature: Quadrature
    model: Explanation
    resampling: Resampling
    distance: float
    area: float
    statistic: float
    full_misfit: float
    outcome: Outcome

    @classmethod
    def run(
        cls,
        quadrature: Quadrature,
        model: Explanation,
        distance: float | None,
        resampling: Resampling,
        area: float | None = None,
    ) -> "RobustTest":
        """At the default distance, unless one is given. `area` saves finding it again."""
        area = area or occupied_area(
            quadrature, model.intensity, is_raw=isinstance(model, TwoPatterns)
        )
        distance = distance or cluster_distance_in(quadrature, area)
        wild = WildBootstrap(quadrature, model, distance, area)
        findings = wild.statistic, wild.full_misfit, wild.test(resampling)
        return cls(quadrature, model, resampling, distance, area, *findings)

    @property
    def misfit_size(self) -> float:
        """The root mean square of the broad misfit, as a share of the fit."""
        return self._as_share(self.statistic)

    def size_by_chance(self, alpha: float) -> float:
        """The `misfit_size` beyond which the test rejects at `alpha`."""
        return self._as_share(critical_value(self.outcome.null_distribution, alpha))

    def _as_share(self, statistic: float) -> float:
        """The fit takes up some of the noise, so without misfit T is centred below 0."""
        excess = max(statistic - self.outcome.null_distribution.mean(), 0)
        return sqrt(excess / self.full_misfit) if self.full_misfit > 0 else np.nan

    def weakness(self) -> str:
        """Why the test can say little, as a sentence; empty if nothing shows that."""
        return weakness_of(self, self.quadrature)

    def sensitivity(self) -> pd.DataFrame:
        """The findings at each distance that the cells and the window allow, ascending."""
        quadrature, rows = self.quadrature, []
        least, most = FEWEST_CELLS_ACROSS * quadrature.mesh.cell, quadrature.pattern.window.diameter
        resampling = self.resampling.aside(_MOST_FOR_TABLE)
        with progress_bar("Cluster distances", len(_FACTORS), resampling.progress) as advance:
            for distance in (factor * self.distance for factor in _FACTORS):
                if distance == self.distance:
                    rows.append(self)
                elif least <= distance <= most / 2:
                    rows.append(self.run(quadrature, self.model, distance, resampling, self.area))
                advance(1)
        return pd.DataFrame(
            [(each.distance, each.outcome.pvalue, each.misfit_size) for each in rows],
            columns=["cluster_distance", "pvalue", "misfit_size"],
        )
