"""The map of a fitted model, which remembers its fit so that a test can repeat it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from ppgeo._core.hints import Axes
from ppgeo._core.run import separate_notes
from ppgeo._core.wording import readable
from ppgeo.covariates.base import Field
from ppgeo.errors import InputError
from ppgeo.io.rasters.bands import held_raster
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.quadrature.fitted import FittedModel, Refit
from ppgeo.quadrature.pieces import Pieces
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.quadrature.subcells import Score, Subcells, broken_line, hat_shares, summed
from ppgeo.results.surface import Surface, draw_surface, make_surface
from ppgeo.second_order.intensity_map import Estimator, IntensityMap, refuse_weights
from ppgeo.space.matching import are_same_events
from ppgeo.space.quantity import Kind, Quantity

FITTED = Quantity("fitted intensity", Kind.INTENSITY)
# Cells along the window's diameter, on which the fits to simulated patterns are compared.
_CELLS_ACROSS = 200
# In log rate. Rows that are wider would leave over about 5% of noise in a cell of the map.
_WIDE_STRATUM = 0.2
# The fit is copied from so many rows, with so many knots along a layer.
_ROWS, _KNOTS = 30_000, 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedSurface(Surface):
    """A `Surface` of a fitted intensity. `envelope_test` can fit it again to other events."""

    _quadrature: Quadrature
    _model: FittedModel
    # On the rows, as `_averaged` gives it.
    _intensity: Array
    # The covariates, and any baseline.
    _fields: dict[str, Field]

    def _in_full_detail(self) -> Surface:
        """Coarse cells hide some of what the model explains, which would look clustered."""
        quadrature = self._quadrature
        frame, areas = quadrature.pattern.frame, quadrature.on_mesh(quadrature.areas)
        masses = quadrature.on_mesh(self._intensity * quadrature.areas) * quadrature.weight_unit
        values = np.divide(masses, areas, out=np.full(areas.shape, np.nan), where=areas > 0)
        place = frame.transform(quadrature.mesh), frame.crs, frame.unit
        return Surface(values, *place, weight=self.weight, per=self.per)

    def _estimator(self, intensity: IntensityMap) -> Estimator | None:
        """Each cell of the map stands for the rows of the quadrature's cell under its centre."""
        quadrature, model, pattern = self._quadrature, self._model, intensity.pattern
        if not are_same_events(quadrature.pattern, pattern):
            return None
        refuse_weights(self.weight)
        for name, field in self._fields.items():
            source = getattr(held_raster(field), "events", None)
            if source is not None and are_same_events(source, pattern, f"In the model, {name}"):
                raise InputError(
                    f"In the model, {name} comes from these same events, and cannot be estimated "
                    "again for each simulation, so the test would be wrong. Fit the model without "
                    "it."
                )
        cells, frame = np.flatnonzero(intensity.share), pattern.frame
        centres = frame.unproject(intensity.mesh.centres(cells), frame.crs)
        under = quadrature.mesh.index(quadrature.pattern.frame.project(centres, frame.crs))

        def averaged(weights: Array) -> sparse.csr_array:
            """The weighted mean, (cells, nodes), of the shares of each cell's rows."""
            shares = weights / np.bincount(quadrature.cells, weights)[quadrature.cells]
            places = quadrature.cells, np.arange(len(shares))
            shape = quadrature.mesh.size, len(shares)
            return sparse.csr_array((shares, places), shape)[under] @ model.cells

        coarse, share, member = intensity.coarsened(pattern.window.diameter / _CELLS_ACROSS)
        numbers = np.arange(len(cells))
        areas = intensity.share.ravel()[cells] * intensity.mesh.cell**2
        placing = sparse.csr_array(
            (np.ones(len(cells)), (cells, numbers)), (intensity.mesh.size, len(cells))
        )
        summing = sparse.csr_array((areas, (member[cells], numbers)), (coarse.size, len(cells)))
        to_nodes = placing @ averaged(np.maximum(model.intensity * quadrature.exposure, 1e-300))
        to_coarse = summing @ averaged(quadrature.areas) * quadrature.pattern.duration
        refit = _RefitCounts(intensity.mesh, to_nodes, model.refit, to_coarse, coarse.shape)
        return Estimator(coarse, share, refit)


def fitted_surface(
    quadrature: Quadrature,
    model: FittedModel,
    fields: dict[str, Field],
    settings: dict[str, object],
) -> FittedSurface:
    """The model's intensity on the grid that the user asked for, with the notes so far."""
    intensity = model.intensity
    if quadrature.stratum_width > _WIDE_STRATUM and len(fields) == len(quadrature.covariates):
        intensity = _averaged(quadrature, intensity)
    plain = quadrature.surface(intensity, replace(FITTED, per=quadrature.pattern.per), settings)
    facts = {"n_points": plain.n_points, "settings": settings, "notes": plain.notes}
    own = {"_quadrature": quadrature, "_model": model, "_intensity": intensity, "_fields": fields}
    surface = make_surface(FittedSurface, plain._gridded, plain._quantity, **facts, **own)
    baseline = [baseline_method(name) for name in fields if name not in quadrature.covariates]
    methods = [*model.methods(list(quadrature.covariates)), *baseline]
    surface = replace(surface, _events=quadrature.pattern, _period=plain._period)
    return surface._with_methods(methods)


def _averaged(quadrature: Quadrature, intensity: Array) -> Array:
    """The `intensity` on the rows, scaled so that each cell has the mean over all its places.

    A few rows to a cell serve the fit, but would speckle its map. So the fit is copied as a product
    of curves, one for each layer, and the places are read again. Each cell is scaled by the copy's
    mean over its places, divided by that over its rows (a ratio estimator). The total is kept.
    """
    window, mesh, areas = quadrature.pattern.window, quadrature.mesh, quadrature.areas
    cells, cell = np.unique(quadrature.cells, return_inverse=True)
    shares = (np.bincount(cell, areas) / mesh.areas_of(cells)).round(9)
    with separate_notes():
        lookups = [each.lookup(window) for each in quadrature.covariates.values()]
        subcells = Subcells(
            window, mesh, len(cells), quadrature.covariates, lookups, quadrature.scales
        )
        curves = _log_curves(quadrature, intensity)
        scores = [curves[i] for i in subcells.layers]
        means = subcells.mean_rates(Pieces(cells, shares, np.empty(0)), scores)
    on_rows = np.exp(summed(scores, [quadrature.cell_values[:, i] for i in subcells.layers]))
    factors = np.nan_to_num(
        means * np.bincount(cell, areas) / np.bincount(cell, areas * on_rows), nan=1
    )
    scaled = intensity * factors[cell]
    return scaled * (quadrature.exposure @ intensity) / (quadrature.exposure @ scaled)


def _log_curves(quadrature: Quadrature, intensity: Array) -> list[Score]:
    """A broken line along each layer, whose sum is nearest the log `intensity` in least squares.

    Rows are drawn half by their area and half by their expected events.
    """
    areas = quadrature.areas
    relative = np.maximum(intensity / np.average(intensity, weights=areas), 1e-4)
    passed = np.cumsum(areas * (1 + relative))
    rows = np.searchsorted(passed, np.random.default_rng(0).random(_ROWS) * passed[-1])
    knots, hats = [], []
    for z, field in zip(
        quadrature.cell_values[rows].T, quadrature.covariates.values(), strict=True
    ):
        quantiles = np.quantile(z, np.linspace(0, 1, _KNOTS), method="nearest")
        knots.append(own := np.unique(z if field.categorical else quantiles))
        hats.append(hat_shares(z, own))
    logs = np.log(relative[rows])
    heights = lsmr(sparse.hstack(hats), logs - logs.mean(), damp=0.1, maxiter=200)[0]
    parts = np.split(heights, np.cumsum([len(each) for each in knots])[:-1])
    return list(map(broken_line, knots, parts))


@dataclass(frozen=True, eq=False)
class _RefitCounts:
    """From events to the counts that a refit expects.

    Attributes
    ----------
    mesh : Mesh
        The cells that events are counted in.
    to_nodes : sparse array, (mesh.size, nodes)
        The share at each of the model's nodes of an event in each cell.
    to_coarse : sparse array, (coarse cells, nodes)
        From an intensity at the nodes to expected counts.
    shape : tuple of int
        Of the coarse mesh.
    """

    mesh: Mesh
    to_nodes: sparse.csr_array
    refit: Refit
    to_coarse: sparse.csr_array
    shape: tuple[int, int]

    def __call__(self, xy: Array) -> Array:
        counts = self.to_nodes[self.mesh.index(xy)].sum(axis=0)
        return np.maximum(self.to_coarse @ self.refit(counts), 0).reshape(self.shape)


def draw_fit(ax: Axes, surface: Surface, top: float | None = None) -> Axes:
    """A fitted map with colours up to `top`, under the events that were used if it has them."""
    events = surface._events
    xy = None if events is None else events.frame.unproject(events.xy, surface.crs)
    return draw_surface(ax, surface, xy, top)


def range_of_fit(surface: Surface, mean: float) -> str:
    low, high = (readable(end(surface.values), 3) for end in (np.nanmin, np.nanmax))
    return f"{low} to {high} {surface.value_unit}; the mean is {readable(mean, 3)}"


def baseline_method(name: str) -> str:
    return f"The intensity is also in proportion to {name}."
