"""How well a score ranks the ground: the share of events against the share of area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ppgeo.numerics import Array
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import QuadratureRows
from ppgeo.quadrature.variables import Variable

BEST_SHARES = (0.05, 0.1, 0.2)
_FOLDS = 10
# Even steps of area: in the table that users get, and for averaging the folds' curves.
_TABLE_STEPS, _FINE_STEPS = 500, 2000


@dataclass(frozen=True, eq=False)
class Roc:
    """The corners of the curve, from (0, 0) to (1, 1). Tied ground gives a straight stretch."""

    area: Array
    events: Array

    @classmethod
    def of(
        cls, cell_scores: Array, areas: Array, point_scores: Array, weights: Array | None = None
    ) -> "Roc":
        """From the ground's scores and areas, (rows,), and the events' scores and weights.

        For each score t of an event, the curve has the shares of area and of events that score
        above t, and then those that score t or above.
        """
        order = np.argsort(-cell_scores)
        ground, passed = -cell_scores[order], np.append(0, np.cumsum(areas[order]))
        passed /= passed[-1]
        levels, level = np.unique(-point_scores, return_inverse=True)
        counts = np.bincount(level, weights)
        area = [passed[np.searchsorted(ground, levels, side)] for side in ("left", "right")]
        events = np.array([np.cumsum(counts) - counts, np.cumsum(counts)]) / counts.sum()
        return cls(np.r_[0, np.ravel(area, "F"), 1], np.r_[0, events.ravel("F"), 1])

    @property
    def auc(self) -> float:
        return float(np.trapezoid(self.events, self.area))

    @property
    def capture(self) -> dict[float, float]:
        return self.captured(BEST_SHARES)

    def captured(self, shares: tuple[float, ...]) -> dict[float, float]:
        """The share of the events on each of these best shares of the area."""
        return {share: float(np.interp(share, self.area, self.events)) for share in shares}

    def table(self) -> pd.DataFrame:
        area = np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS
        return pd.DataFrame(
            {"area": area, "events": np.r_[0, np.interp(area[1:], self.area, self.events)]}
        )


def held_out_roc(model: FittedModel) -> Roc:
    """Each tenth of the events ranked, with the ground, by the fit to the others.

    The folds' curves are averaged at equal area, weighted by their counts.
    """
    cells, cell = np.unique(model.rows.point_cell, return_inverse=True)
    # The same deal every time, and repeated locations stay together.
    fold = (np.random.default_rng(0).permutation(len(cells)) % _FOLDS)[cell]
    area = np.arange(_FINE_STEPS + 1) / _FINE_STEPS
    events, weights = np.zeros(len(area)), model.rows.weights
    for held_out in (fold == each for each in np.unique(fold[weights > 0])):
        scores, own = model.refit(model.counts_of(~held_out)), weights[held_out]
        part = Roc.of(model.cells @ scores, model.areas, (model.points @ scores)[held_out], own)
        events += np.interp(area, part.area, part.events) * (own.sum() / weights.sum())
    return Roc(np.r_[0, area], np.r_[0, np.minimum(events, 1)])


def sortings(variables: list[Variable], rows: QuadratureRows) -> dict[str, Roc]:
    """The curves of simply sorting the ground by a lone variable, from either end."""
    only, *others = variables
    if others or not only.smoothed or only.period:
        return {}
    return {
        f"{end} {only.name}": Roc.of(
            sign * only.at_cells, rows.areas, sign * only.at_points, rows.weights
        )
        for end, sign in (("low", -1), ("high", 1))
    }


def least_behind(figures: list[tuple[float, ...]]) -> int:
    """Which ranking, given its AUC and captures, is least far behind the best in any of them.

    The AUC alone can prefer one that misses the richest ground. It counts double, since it
    runs only from a half to 1.
    """
    table = np.array([(2 * auc, *captures) for auc, *captures in figures])
    return int((table.max(axis=0) - table).max(axis=1).argmin())


def best_ranking(rho: FittedModel, variables: list[Variable]) -> tuple[str, Roc]:
    """What ranks the ground best, with its curve: the fit, or one end of a lone variable."""
    curves = [("fitted intensity", held_out_roc(rho)), *sortings(variables, rho.rows).items()]
    return curves[least_behind([(roc.auc, *roc.capture.values()) for _, roc in curves])]
