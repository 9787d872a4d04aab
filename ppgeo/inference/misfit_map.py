"""The last step of every test of a fit: the map of the misfit, and its regions."""

from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

from ppgeo.inference.monte_carlo import Resampling, critical_value
from ppgeo.inference.regions import Confirmation, count_departs, find_regions
from ppgeo.inference.scan import scan
from ppgeo.models.blocks import Blocks
from ppgeo.models.quadrature import Quadrature
from ppgeo.numerics import Array
from ppgeo.results.quantity import Kind, Quantity
from ppgeo.space.matching import FINGERPRINTS
from ppgeo.trail import fingerprints_of


@dataclass(frozen=True, eq=False)
class MisfitMap:
    """The misfit, and what chance makes of it.

    Attributes
    ----------
    values : ndarray, (rows,)
        In approximate standard deviations.
    maxima : ndarray, (resamples,)
        The largest size of the misfit on each resample's map.
    cluster_distance : float or None
        Set if the map allows for clustering.
    is_borne_out : callable or None
        As in `find_regions`.
    """

    values: Array
    maxima: Array
    cluster_distance: float | None = None
    is_borne_out: Confirmation | None = None

    @classmethod
    def allowing_clusters(
        cls, quadrature: Quadrature, fit: Array, distance: float, resampling: Resampling
    ) -> "MisfitMap":
        """Of the intensity `fit`, (rows,), with all within `distance` taken for clustering."""
        confirm = partial(count_departs, quadrature, fit, Blocks.centred(quadrature, distance / 2))
        return cls(*scan(quadrature, fit, distance, resampling), distance, confirm)

    def findings(
        self, quadrature: Quadrature, fit: Array, alpha: float, **settings: Any
    ) -> dict[str, Any]:
        """The public fields of a `MisfitTest`. `settings` go with the surface."""
        settings = {"method": "misfit", **settings}
        if self.cluster_distance is not None:
            settings["cluster_distance"] = self.cluster_distance
        threshold = critical_value(self.maxima, alpha)
        regions = find_regions(
            quadrature, self.values, fit, self.maxima, threshold, self.is_borne_out
        )
        # With too few resamples the threshold is infinite.
        if 0 < threshold < inf:
            settings["threshold"] = threshold
        quantity = Quantity("misfit", Kind.SCORE, threshold=settings.get("threshold"))
        misfit = quadrature.surface(self.values, quantity, settings)
        regions.attrs[FINGERPRINTS] = fingerprints_of(misfit)
        return {"misfit": misfit, "regions": regions, "threshold": threshold, "alpha": alpha}
