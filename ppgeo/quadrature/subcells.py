"""Layers that change within a cell: fine rasters, short distances, and a baseline.

Such layers are read at many places in each cell. A rough log rate sorts a cell's places into
strata, and each stratum becomes a row, with its area and the values at one place that is drawn from
it. By stratified sampling, the integral of any function of the layers then has no bias, and one
that follows the rough rate has little noise. So a speck of rich ground keeps its area, in few rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from math import ceil, inf, sqrt

import numpy as np
from scipy import sparse

from ppgeo._core.run import separate_notes, warn
from ppgeo._core.wording import readable, sample_of
from ppgeo.covariates.base import Field, Lookup
from ppgeo.numerics import Array, ranks_within
from ppgeo.numerics.mesh import Mesh
from ppgeo.quadrature.pieces import Pieces
from ppgeo.space.grid import pixel_lattice
from ppgeo.space.pattern import Pattern
from ppgeo.space.window import Window

# From a layer's values to its part of the rough log rate.
Score = Callable[[Array], Array]
# Places along a pixel's side, where pixels do not nest in the cells. A lone pixel's area is then
# right to about a fifth.
_PER_PIXEL = 4
# Centres alone measure a line of pixels that are so many cells wide to 5%.
_COARSE = 20
# Values that are read at most, which takes about a second and several seconds. The second serves
# only to reach every pixel of a layer whose specks matter.
_READINGS, _MOST_READINGS = 5_000_000, 40_000_000
# The most places beside the features of a distance, and the most halvings of a cell there.
_MOST_BESIDE, _MOST_HALVINGS = 2_000_000, 12
_PLACES_PER_BATCH = 500_000
# Widths of a stratum in log rate. A fit takes the first that adds no more than so many rows to a
# cell, and in all, as judged from a trial on so many places.
_WIDTHS = 0.02 * 2.0 ** np.arange(9)
_ROWS_PER_CELL, _MOST_ROWS, _TRIAL_PLACES = 2, 500_000, 300_000
# Ground is rich if it has this many times the mean rate, and holds so many events.
_RICH, _FEW_EVENTS = 5, 5
# A layer that varies by under this share of its standard deviation within cells is read at their
# centres, unless it has rich ground.
_ROUGH = 0.04
# So many events, or places, show how a layer's values are spread.
_ENOUGH = 20_000
# So many random places measure a share of the window to a percentage point or so.
_PLACES_FOR_GROUND = 2_000
# Multiples of these, the R3 sequence, serve as even and repeatable lots.
_LOTS = 1.2207440846057595 ** -np.arange(1.0, 4)


def crowding_scale(
    field: Field, pattern: Pattern, at_events: Array, ground: Array, areas: Array
) -> float:
    """The width of the ground that a layer crowds the events on; infinite if there is none.

    For a raster with rich ground that is its pixel. For a distance it is the least h, by halving,
    within which lie twice the events that lie from h to 2h, and 3 standard errors more than the
    ground explains. The layer has the values `ground` on cells of these `areas`.
    """
    window, xy = pattern.window, pattern.xy[:: pattern.n // _ENOUGH + 1]
    with separate_notes():
        if (to_edges := field.edge_lookup(window)) is not None:
            widths = window.default_cell * 2.0 ** np.arange(-_MOST_HALVINGS, 5)
            places = window.uniform(_PLACES_FOR_GROUND, np.random.default_rng(0))
            both = np.split(to_edges(np.vstack([xy, places])), [len(xy)])
            within = np.array([np.searchsorted(np.sort(each), widths) for each in both])
            (near, near_ground), (beyond, ground_beyond) = within[:, :-1], np.diff(within)
            # The two belts are alike in area, until dense features leave little ground beyond h.
            odds = np.where(near_ground > len(places) / 2, near_ground / ground_beyond.clip(1), 1)
            excess = (near - odds * beyond) / np.sqrt(odds * (near + beyond).clip(1))
            falls = (near > 2 * beyond) & (excess > 3)
            return float(widths[:-1].min(where=falls, initial=inf))
    if (pixel := _pixel(field, window)) == inf:
        return inf
    _, events, expected = counts_at_knots(field, at_events, ground, areas)
    return pixel if ((events >= _FEW_EVENTS) & (events > _RICH * expected)).any() else inf


def _pixel(field: Field, window: Window) -> float:
    """The side of a raster's pixels, or the width that it is smoothed over if that is more."""
    smooth = window.frame.length("smooth", field.smooth) if field.smooth else 0
    return max(field.resolution(window) or inf, smooth)


def counts_at_knots(
    field: Field, at_events: Array, ground: Array, exposure: Array, weights: Array | float = 1.0
) -> tuple[Array, Array, Array]:
    """Knots along a layer, the weighted count at each, and the count that a constant rate expects.

    The knots are its classes, or else √n quantiles that are taken half over the events and half
    over the ground.
    """
    is_seen, known = np.isfinite(at_events), np.isfinite(ground)
    at_events, weights = at_events[is_seen], (weights * is_seen)[is_seen]
    ground, exposure, n = ground[known], exposure[known], len(at_events)
    if not (n and len(ground)):
        return np.zeros(1), np.zeros(1), np.ones(1)
    both = np.concatenate(
        [np.resize(z[:: len(z) // _ENOUGH + 1], _ENOUGH) for z in (at_events, ground)]
    )
    knots, count = np.unique(both), int(np.clip(sqrt(n), 12, 32))
    if len(knots) > count and not field.categorical:
        knots = np.unique(np.quantile(both, np.linspace(0, 1, count), method="nearest"))
    least = exposure[exposure > 0].min()
    shares = (exposure @ hat_shares(ground, knots) + least) / exposure.sum()
    return knots, weights @ hat_shares(at_events, knots), weights.sum() * shares


def broken_line(knots: Array, heights: Array) -> Score:
    return lambda z: np.interp(z, knots, heights)


def hat_shares(z: Array, knots: Array, atoms: Array | tuple[()] = ()) -> sparse.csr_array:
    """Each value shared linearly between the two knots around it, (values, knots + atoms).

    A value that is one of the ascending `atoms` goes wholly to that one's column.
    """
    place, tied = np.interp(z, knots, np.arange(len(knots))), np.isin(z, atoms)
    place[tied] = len(knots) + np.searchsorted(atoms, z[tied])
    columns, upper = np.column_stack([np.floor(place), np.ceil(place)]), place % 1
    starts = 2 * np.arange(len(z) + 1, dtype=np.int32)
    layout = np.column_stack([1 - upper, upper]).ravel(), columns.astype(np.int32).ravel(), starts
    return sparse.csr_array(layout, shape=(len(z), len(knots) + len(atoms)))


class Subcells:
    """Divides some of the `count` cells of the `mesh` that lie in the window.

    `scales` has each field's `crowding_scale`, but none for a baseline, which comes last.

    Attributes
    ----------
    layers : list of int
        The fields, other than the baseline, that are read within cells.
    edges : dict
        For those that are distances: the distance to their features' edges, and their scale.
    side : int
        The places along the side of a cell.
    """

    def __init__(
        self,
        window: Window,
        mesh: Mesh,
        count: int,
        fields: Mapping[str, Field],
        lookups: list[Lookup],
        scales: Sequence[float],
    ) -> None:
        self._window, self._mesh, self._count, self._lookups = window, mesh, count, lookups
        self._fields, matters = list(fields.values()), [each < inf for each in scales] + [True]
        pixels = [_pixel(each, window) for each in self._fields]
        sides = {
            i: side
            for i, each in enumerate(self._fields)
            if (side := self._side_for(each, pixels[i])) > 1
            and (matters[i] or (pixels[i] < 0.99 * mesh.cell and self._is_rough(i)))
        }
        self.side = 1
        if sides:
            per_cell = np.array([_READINGS, _MOST_READINGS]) / count / len(sides)
            usual, most = (int(sqrt(min(n, _PLACES_PER_BATCH))) for n in per_cell)
            across = {i: ceil(0.99 * mesh.cell / pixels[i]) for i in sides if matters[i]}
            least = min(max(across.values(), default=1), most)
            self.side = min(max(sides.values()), max(usual, least, 2))
            if names := [list(fields)[i] for i in across if across[i] > self.side]:
                warn(
                    f"The pixels of {sample_of(names)} are too fine to be read in full, so the map "
                    "can miss single ones. Only one place in every "
                    f"{readable(mesh.cell / self.side, 2)} {window.frame.unit} was read. For more, "
                    "use a smaller window."
                )
        # A rate that takes a whole cell to halve is read well enough at the centres.
        with separate_notes():
            self.edges = {
                i: (to_edges, scale)
                for i, scale in enumerate(scales)
                if scale < 0.9 * mesh.cell and (to_edges := self._fields[i].edge_lookup(window))
            }
        self._has_baseline = len(scales) in sides
        self.layers = sorted({*sides, *self.edges} - {len(scales)})

    def _side_for(self, field: Field, pixel: float) -> int:
        """The places along a cell's side that measure a raster, exactly if their grids nest."""
        mesh = self._mesh
        if field.smooth is None and (lattice := pixel_lattice(field, self._window)):
            corner, pixel = lattice
            in_cells = np.array([*mesh.pixels(corner), 1, pixel / mesh.cell])
            steps = in_cells * max(mesh.cell / pixel, 1)
            if np.allclose(steps, steps.round(), rtol=0, atol=1e-4):
                return round(steps[2])
        return max(ceil(_PER_PIXEL * mesh.cell / pixel - 1e-6), 1 + (pixel < _COARSE * mesh.cell))

    def _is_rough(self, layer: int) -> bool:
        """Whether it has classes, or differs between random places and their cells' centres."""
        if self._fields[layer].categorical:
            return True
        xy, mesh = self._window.uniform(_ENOUGH, np.random.default_rng(0)), self._mesh
        with separate_notes():
            both = np.vstack([xy, mesh.centres(mesh.index(xy))])
            values = self._lookups[layer](both).reshape(2, -1)
        here, centre = values[:, np.isfinite(values).all(axis=0)]
        return len(here) == 0 or bool((here - centre).std() > _ROUGH * here.std())

    def _places(self, whole: Pieces) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of places in the window: their rows of `whole` in order, xy, and their weights.

        They lie on a tilted lattice, which no straight feature can fall in step with.
        """
        mesh, side = self._mesh, self.side
        is_beside = np.zeros(len(whole.cells), bool)
        for to_edges, scale in self.edges.values():
            is_beside |= to_edges(mesh.centres(whole.cells)) < mesh.cell + scale
        if is_beside.any():
            yield self._inside(whole, *self._beside(whole, np.flatnonzero(is_beside)))
        if side == 1:
            return
        i, j = np.mgrid[:side, :side].reshape(2, -1)
        steps = np.column_stack([i * side + j, j * side + side - 1 - i])
        rest = np.flatnonzero(~is_beside)
        for start in range(0, len(rest), batch := _PLACES_PER_BATCH // side**2 + 1):
            rows = rest[start : start + batch]
            # The margin keeps places off the borders of pixels.
            shift = 0.05 + 0.9 * ((whole.cells[rows, None, None] + 0.5) * _LOTS[:2] % 1)
            offsets = ((steps + shift) / side**2 - 0.5) * mesh.cell
            xy = (mesh.centres(whole.cells[rows])[:, None] + offsets).reshape(-1, 2)
            yield self._inside(whole, rows.repeat(side**2), xy, np.ones(len(xy)))

    def _beside(self, whole: Pieces, rows: Array) -> tuple[Array, Array, Array]:
        """A place in each leaf of a quadtree, whose leaves are half the scale beside the edges."""
        centres, size, leaves = self._mesh.centres(whole.cells[rows]), self._mesh.cell, []
        room, rng = _MOST_BESIDE * len(whole.cells) / self._count, np.random.default_rng(0)
        quarters = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
        while len(rows):
            is_cut = np.full(len(rows), size * self.side > 1.01 * self._mesh.cell)
            for to_edges, scale in self.edges.values():
                if size > max(scale / 2, self._mesh.cell / 2**_MOST_HALVINGS):
                    is_cut |= to_edges(centres) < size + scale
            is_cut &= len(rows) + 3 * is_cut.sum() <= room
            xy = centres[~is_cut] + size * (rng.random(((~is_cut).sum(), 2)) - 0.5)
            leaves.append((rows[~is_cut], xy, np.full(len(xy), (size / self._mesh.cell) ** 2)))
            centres = (centres[is_cut, None] + size * quarters).reshape(-1, 2)
            rows, size, room = rows[is_cut].repeat(4), size / 2, room - len(xy)
        rows, xy, weights = map(np.concatenate, zip(*leaves, strict=True))
        order = np.argsort(rows, kind="stable")
        return rows[order], xy[order], weights[order]

    def _inside(
        self, whole: Pieces, rows: Array, xy: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        kept = whole.shares[rows] == 1
        if kept.all():
            return rows, xy, weights
        # The tolerance of a rectangle would let in places that lie off a raster of its size.
        window = self._window
        kept[~kept] = (window.covers if window.is_rectangle else window.holds)(xy[~kept])
        return rows[kept], xy[kept], weights[kept]

    def pilot(self, whole: Pieces, at_events: Array) -> tuple[list[Score], float]:
        """Before any fit: a score for each of the `layers`, and the width of a stratum.

        A score is the logarithm of the events over those expected. One event is added, so that
        scarce ground without any stands out too.
        """
        if not self.layers:
            return [], _WIDTHS[0]
        share = min(_TRIAL_PLACES / max(self._count * self.side**2, _MOST_BESIDE), 1)
        some = np.random.default_rng(0).random(len(whole.cells)) < share
        # A sample of the cells can miss the few around a point.
        for i in self.edges:
            is_near = whole.values[:, i] < 2 * self._mesh.cell
            some |= is_near & (is_near.sum() * share < 100)
        trial = Pieces(*(each[some] for each in whole))
        scores: list[Score] = []
        with separate_notes():
            batches = [each for each in self._places(trial) if len(each[0])]
            if not batches:
                return [np.zeros_like] * len(self.layers), _WIDTHS[0]
            rows, xy, weights = map(np.concatenate, zip(*batches, strict=True))
            values = [self._lookups[i](xy) for i in self.layers]
        undivided = np.bincount(rows, minlength=len(trial.cells)) == 0
        areas = np.append(weights / np.bincount(rows, weights)[rows], np.ones(undivided.sum()))
        for i, z in zip(self.layers, values, strict=True):
            ground = np.append(z, trial.values[undivided, i])
            knots, events, expected = counts_at_knots(
                self._fields[i], at_events[:, i], ground, areas
            )
            scores.append(broken_line(knots, np.log((events + 1) / expected)))
        logs, most = summed(scores, values), min(_ROWS_PER_CELL * self._count, _MOST_ROWS)
        for width in _WIDTHS:
            strata = len(np.unique(_strata(rows, logs, width)))
            if (strata - (~undivided).sum()) / some.mean() <= most:
                break
        return scores, width

    def mean_rates(self, whole: Pieces, scores: Sequence[Score]) -> Array:
        """The mean of the rough rate in each of the `whole` cells; NaN where none was read."""
        totals, areas = np.zeros((2, len(whole.cells)))
        for rows, xy, weights in self._places(whole):
            rates = np.exp(summed(scores, [self._lookups[i](xy) for i in self.layers]))
            known = np.isfinite(rates)
            totals += np.bincount(rows[known], (weights * rates)[known], len(totals))
            areas += np.bincount(rows[known], weights[known], len(totals))
        return totals / np.where(areas > 0, areas, np.nan)

    def divide(
        self, whole: Pieces, pieces: Pieces, scores: Sequence[Score], width: float = _WIDTHS[0]
    ) -> Pieces:
        """Each of the `pieces` of the `whole` cells, shared among the strata of its cell."""
        if not (self.layers or self._has_baseline):
            return pieces
        with separate_notes():
            found = [
                self._drawn(whole, *batch, scores, width)
                for batch in self._places(whole)
                if len(batch[0])
            ]
        if not found:
            return pieces
        rows, shares, xy, means = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(rows, kind="stable")
        cells, shares, xy, means = whole.cells[rows[order]], shares[order], xy[order], means[order]
        first, last = (np.searchsorted(cells, pieces.cells, side) for side in ("left", "right"))
        counts = np.maximum(last - first, 1)
        parts = Pieces(*(each.repeat(counts, axis=0) for each in pieces))
        is_new = (last > first).repeat(counts)
        stratum = (first.repeat(counts) + ranks_within(counts))[is_new]
        parts.shares[is_new] *= shares[stratum]
        for i, (field, lookup) in enumerate(zip(self._fields, self._lookups, strict=True)):
            if self._has_baseline and i == len(self._fields) - 1:
                parts.values[is_new, i] = means[stratum]
            elif not field.has_exact_areas:
                with separate_notes():
                    parts.values[is_new, i] = lookup(xy)[stratum]
        return parts

    def _drawn(
        self,
        whole: Pieces,
        rows: Array,
        xy: Array,
        weights: Array,
        scores: Sequence[Score],
        width: float,
    ) -> tuple[Array, ...]:
        """For each stratum: its row, its share of that, the place drawn, and its mean baseline.

        The place is drawn by area times baseline. A cell whose places are all alike has no strata,
        and keeps its values, unless the window's edge cuts it.
        """
        values = [self._lookups[i](xy) for i in self.layers]
        baseline = self._lookups[-1](xy) if self._has_baseline else np.ones(len(xy))
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        is_alike = whole.shares[rows[starts]] == 1
        for each in *values, baseline:
            is_alike &= np.minimum.reduceat(each, starts) == np.maximum.reduceat(each, starts)
        kept = np.flatnonzero(~is_alike.repeat(np.diff(starts, append=len(rows))))
        if len(kept) == 0:
            return rows[:0], weights[:0], xy[:0], weights[:0]
        # An unknown or negative baseline must not hide in a mean.
        logs = np.where(baseline[kept] >= 0, summed(scores, [z[kept] for z in values]), np.nan)
        strata = _strata(rows[kept], logs, width)
        order = np.argsort(strata, kind="stable")
        starts, kept = np.flatnonzero(np.diff(strata[order], prepend=-1)), kept[order]
        sizes, weights, baseline = np.diff(starts, append=len(kept)), weights[kept], baseline[kept]
        areas, masses = (np.add.reduceat(each, starts) for each in (weights, weights * baseline))
        chances = np.where((masses > 0).repeat(sizes), weights * baseline, weights).clip(0)
        passed = np.cumsum(chances / np.add.reduceat(chances, starts).repeat(sizes))
        own = rows[kept[starts]]
        lots = (whole.cells[own] + 0.5) * _LOTS[2] % 1
        drawn = np.searchsorted(passed, np.arange(len(own)) + lots).clip(starts, starts + sizes - 1)
        least = np.fmin.reduceat(baseline, starts)
        means = np.where(least < 0, least, masses / areas)
        return own, areas / np.bincount(own, areas)[own], xy[kept[drawn]], means


def summed(scores: Sequence[Score], values: list[Array]) -> Array:
    """The rough log rate, which is NaN where a layer is unknown."""
    parts = (score(np.nan_to_num(z)) + 0 * z for score, z in zip(scores, values, strict=True))
    return np.asarray(sum(parts))


def _strata(rows: Array, logs: Array, width: float) -> Array:
    """A number for each place's stratum. They count down from the highest rate in each row."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    highest = np.fmax.reduceat(logs, starts).repeat(np.diff(starts, append=len(rows)))
    levels = np.nan_to_num(np.minimum((highest - logs) / width, 2**16 - 2), nan=2**16 - 1)
    return rows.astype(np.int64) * 2**16 + levels.astype(np.int64)
