"""The robust test as users meet it: its cluster distance, its findings, and their sensitivity."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
import pandas as pd

from ppgeo.errors import InputError
from ppgeo.feedback import progress_bar
from ppgeo.hints import Length
from ppgeo.inference.monte_carlo import Outcome, Resampling, critical_value
from ppgeo.inference.wild_bootstrap import Explanation, WildBootstrap
from ppgeo.models.blocks import FEWEST_CELLS_ACROSS, Blocks, cluster_distance_in, occupied_area
from ppgeo.models.quadrature import Quadrature
from ppgeo.models.two_patterns import TwoPatterns
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.processes.fitting import stated_reach
from ppgeo.results.wording import readable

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
    ) -> "RobustTest":
        """At the default distance, unless one is given."""
        area = occupied_area(quadrature, model.intensity, is_raw=isinstance(model, TwoPatterns))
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
                    rows.append(self.run(quadrature, self.model, distance, resampling))
                advance(1)
        return pd.DataFrame(
            [(each.distance, each.outcome.pvalue, each.misfit_size) for each in rows],
            columns=["cluster_distance", "pvalue", "misfit_size"],
        )
