"""The two tables of decisions: ranked targets, and the events that are still to be found."""

from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from textwrap import fill

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ppgeo._core.run import note, warn
from ppgeo._core.wording import listing, readable
from ppgeo.decisions.counts import expected_in
from ppgeo.decisions.ground import Ground, amounts, event_cells, known_in, wanted, weight_unit
from ppgeo.decisions.patches import Search
from ppgeo.errors import InputError
from ppgeo.io.read import geometry_of
from ppgeo.numerics import Array
from ppgeo.space import shapes, zones

# So many drivers are named, if they raise the rate by this factor.
_DRIVERS, _DRIVES = 3, 1.2
# Targets are arbitrary if so many times their area is as good, to within this share.
_MUCH_TIED, _TIED = 2, 1e-4
# Held-out targets are worth a warning if they hold under this share of what they expect.
_DISAPPOINTING = 2 / 3
# Less of a zone may be lost to the cells at the rim.
_SLIVER = 0.02
ASSUMPTIONS = "assumptions"
_COLUMNS = "expected", "lower", "upper"


class Undiscovered(pd.DataFrame):
    """A plain table, which prints the assumptions in its `attrs` under its numbers."""

    @property
    def _constructor(self) -> "type[Undiscovered]":
        return Undiscovered

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{fill(self.attrs.get(ASSUMPTIONS, ''), 100)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{escape(self.attrs.get(ASSUMPTIONS, ''))}</p>"


@dataclass(frozen=True, eq=False)
class Decisions:
    """`complete` has each layer of any bias, with the value at which nothing is missed."""

    ground: Ground
    complete: dict[str, str]
    level: float

    def assumptions(self, notes: Iterable[str]) -> str:
        """What `expected` means, and the `notes`, in words that go wherever its numbers do."""
        return " ".join([self._meaning, *notes])

    @property
    def _meaning(self) -> str:
        surface = self.ground.surface
        what = f"the sum of {surface.weight} over the events" if surface.weight else "the events"
        what += f" of {surface._period}" if surface._period else ""
        interval = f"The interval is one of {100 * self.level:g}%."
        if not self.complete:
            return (
                f"Expected: {what} that the model gives such ground, the known ones included. It "
                f"is no estimate of what is undiscovered. {interval}"
            )
        values = (f"{name} is {words}" for name, words in self.complete.items())
        return (
            f"Expected: {what} that are not yet found. It assumes that none is missed where "
            f"{listing(values)}, that the other layers act alike on all ground, and that events "
            f"are rarer elsewhere only because they were missed. {interval} It allows for "
            "the error of the fit and for clusters, but not for those assumptions. This is a "
            "statistical estimate, and no mineral resource under any reporting code."
        )

    def undiscovered(self, layer: gpd.GeoDataFrame | None) -> Undiscovered:
        """For each row of the `layer`, or else for the window."""
        ground, grid = self.ground, self.ground.surface._gridded
        if layer is None:
            index, total = pd.Index(["window"]), ground.events[:, 2].sum()
            known = np.array([total if ground.surface.weight else int(total)])
            shares = sparse.csr_array(np.ones((1, grid.values.size)))
        else:
            index, polygons = layer.index, self._in_cells(layer)
            known, shares = (
                known_in(ground, *polygons, len(layer)),
                self._shares(*polygons, len(layer)),
            )
            self._warn_of_partial(shares, *polygons)
        columns = dict(zip(_COLUMNS, expected_in(ground, shares, self.level), strict=True))
        table = Undiscovered({"known": known, **columns}, index=index)
        if (is_outside := shares @ grid.cell_areas.ravel() == 0).any():
            if is_outside.all():
                raise InputError("No zone has any ground in the model's window. Check their CRS.")
            warn(f"Zones with no ground in the model's window ({is_outside.sum():,}) get NaN.")
            table.loc[is_outside, list(_COLUMNS)] = np.nan
        return table

    def _warn_of_partial(self, shares: sparse.csr_array, polygons: Array, owner: Array) -> None:
        grid, count = self.ground.surface._gridded, shares.shape[0]
        inside = grid.share(zones.outline_of(grid)) * (grid.cell_areas > 0)
        whole = np.bincount(owner, shapely.area(polygons), count).clip(1e-300)
        lost = 1 - shares @ inside.ravel() / whole
        if (is_partial := (lost > _SLIVER) & (lost < 1)).any():
            warn(
                f"Some zones ({is_partial.sum():,}) lie partly outside the window or where a layer "
                f"has no value, by up to {lost[is_partial].max():.0%}. That ground is not counted."
            )

    def targets(
        self, area_share: float, min_area: float | None, excluded: gpd.GeoDataFrame | None
    ) -> gpd.GeoDataFrame:
        """`IntensityModel.targets`, with its options checked."""
        ground, grid = self.ground, self.ground.surface._gridded
        free, areas = zones.outline_of(grid), grid.cell_areas
        if excluded is not None:
            taken = np.array([shapely.union_all(self._in_cells(excluded)[0])])
            lost = self._shares(taken, np.zeros(1, int), 1).toarray().reshape(areas.shape)
            if len(excluded) and not lost.any():
                warn("The ground to exclude lies outside the model's window. Check its CRS.")
            free, areas = free.difference(taken[0]), areas * (1 - lost).round(6).clip(0)
        rates = wanted(ground) / grid.cell_areas.clip(1e-300)
        search = self._search(rates, areas, area_share * grid.cell_areas.sum(), min_area)
        labels = search.labels(rates).ravel()
        cells, count = np.flatnonzero(labels), labels.max()
        if not count:
            raise InputError(
                f"No patch of {readable(search.least, 3)} {grid.unit}² is left that expects any "
                "events. Give a smaller min_area, or exclude less."
            )
        self._warn_of_shortfall(search, rates, cells)
        own = sparse.csr_array(
            (areas.ravel()[cells], (labels[cells] - 1, cells)), (count, len(labels))
        )
        shares, area = own / grid.cell_areas.ravel().clip(1e-300), own.sum(axis=1)
        outlines = zones.patches(labels.reshape(areas.shape), count)
        polygons = zones.only_polygons(shapely.intersection(outlines, free))
        usual, blind = (own @ each.ravel() / area for each in self._chosen_again(search))
        table = {
            "area": area,
            "known": known_in(ground, polygons, np.arange(count), count),
            **dict(zip(_COLUMNS, expected_in(ground, shares.tocsr(), self.level), strict=True)),
            "stability": usual,
            "blind_stability": blind,
            "drivers": self._drivers(shares.tocsr()),
        }
        geometry = shapes.affine(polygons, grid.from_cells)
        layer = gpd.GeoDataFrame(table, geometry=geometry, crs=grid.crs)
        layer = layer.take(np.argsort(-table["expected"] / area, kind="stable"))
        layer.insert(0, "rank", np.arange(count) + 1)
        layer.attrs |= ground.surface._tags
        return layer.reset_index(drop=True)

    def _search(self, rates: Array, areas: Array, budget: float, least: float | None) -> Search:
        grid = self.ground.surface._gridded
        if not rates.any():
            raise InputError(
                "The model expects no further events, since its bias shows no sign that any were "
                "missed. For targets on all events, fit it without bias."
            )
        if not areas.any():
            raise InputError("All of the model's window is excluded.")
        if least is not None and least > budget * (1 + 1e-9):
            raise InputError(
                f"min_area is {readable(least)} {grid.unit}², but area_share allows only "
                f"{readable(budget)} {grid.unit}² in all. Lower the one, or raise the other."
            )
        return Search.suited_to(rates, areas, budget, least)

    def _warn_of_shortfall(self, search: Search, rates: Array, cells: Array) -> None:
        """Warn if the targets' `cells` are not the area that was asked for, or are one of many."""
        areas, rates, unit = search.areas.ravel(), rates.ravel(), self.ground.surface.unit
        area = areas[cells].sum()
        if abs(area / search.budget - 1) > 0.1:
            warn(
                f"The targets cover {readable(area, 3)} {unit}², and not "
                f"{readable(search.budget, 3)}, since the cells are too coarse or too little "
                "ground is left that expects events."
            )
        tied = areas @ np.isclose(rates, np.median(rates[cells]), rtol=_TIED, atol=0)
        if tied > _MUCH_TIED * area:
            warn(
                f"The model rates {readable(tied, 3)} {unit}² alike, so the place of the targets "
                "within that ground is arbitrary. Add a layer that varies there."
            )

    def _chosen_again(self, search: Search) -> tuple[Array, Array]:
        """For each cell, the share of the refits that choose it, and whether the blind one does.

        A note tells how the cells fared that were chosen blind, and a warning if they fared badly.
        """
        ground, weights = self.ground, self.ground.events[:, 2]
        if ground.held_out is None:
            return np.full(search.areas.shape, np.nan), np.full(search.areas.shape, np.nan)
        again = np.array(
            [search.taken(np.nan_to_num(np.exp(x, dtype=float))) for x in ground.refits]
        )
        blind = np.take_along_axis(again, ground.fold[None], axis=0)[0]
        held = weights @ blind[event_cells(ground)]
        expected, unit = np.vdot(amounts(ground.held_out), blind), weight_unit(ground)
        text = (
            f"On unseen blocks, targets chosen this way held {readable(held, 3)} known "
            f"{ground.surface.weight or 'events'}, where {readable(expected, 3)} were expected."
        )
        if held < min(_DISAPPOINTING * expected, expected - 2 * np.sqrt(expected * unit)):
            warn(f"{text} So the targets' expected amounts may be too high.")
        elif expected > unit:
            note(text)
        return again.mean(axis=0), blind

    def _drivers(self, shares: sparse.csr_array) -> list[str]:
        """For each target its largest factors, as means of their logs over what it expects."""
        ground = self.ground
        sought = shares * wanted(ground).ravel()
        totals = sought.sum(axis=1).clip(1e-300)
        names = [name for name in ground.factors if name not in self.complete]
        logs = [
            sought @ np.nan_to_num(ground.factors[name]).ravel().astype(float) for name in names
        ]
        texts = []
        for factors in np.exp(np.reshape(logs, (-1, len(totals))) / totals).T:
            best = [i for i in np.argsort(-factors)[:_DRIVERS] if factors[i] >= _DRIVES]
            texts.append([f"{names[i]} ×{readable(factors[i], 2)}" for i in best])
        if ground.occurrence is not None:
            for text, share in zip(
                texts, totals / (shares @ amounts(ground.occurrence).ravel()), strict=True
            ):
                text.append(f"{share:.0%} missed")
        return ["; ".join(text) or "none" for text in texts]

    def _in_cells(self, layer: gpd.GeoDataFrame) -> tuple[Array, Array]:
        return zones.zones_in_cells(self.ground.surface._gridded, geometry_of(layer), layer.crs)

    def _shares(self, polygons: Array, owner: Array, count: int) -> sparse.csr_array:
        """Each zone's share of the window's ground in each cell, (zones, cells)."""
        grid = self.ground.surface._gridded
        return zones.window_shares(grid, zones.shares_in_cells(grid, polygons, owner, count))
