"""Forecasting each past year from those before it, which sets the weights and measures the skill.

At place u in the month m of the year, the rate is

    λ(u, m) = level × f(u) × s(m | u) × g(u, m)

The map f and the season s are mixtures of `members`, the level comes from `counts`, and the factor
g from `weather`. Time is in months since 1970, and a forecast is made at an `origin`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ppgeo._core.run import separate_notes
from ppgeo.additive.design import Sites
from ppgeo.additive.fit import Formula, fit_equation
from ppgeo.errors import InputError
from ppgeo.forecasting import members
from ppgeo.forecasting.counts import Totals, cover_of
from ppgeo.forecasting.members import Events, Ground
from ppgeo.forecasting.weather import Weather
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import run_tasks
from ppgeo.numerics.smoothing import smooth_points
from ppgeo.quadrature.cross_validation import hedged
from ppgeo.space.pattern import Pattern
from ppgeo.surfaces.bandwidth import make_kernel

# No forecast is made from fewer events.
FEWEST_EVENTS = 10
# So many spans are held out at most. If as many years hold fewer events than this, they lengthen.
_MOST_HELD_OUT, _ENOUGH_EVENTS = 20, 200
# A record of fewer months, or with its events in as few, holds out this share of them at a time.
_SHORT_RECORD, _SHORT_SHARE = 18, 1 / 6
_FOLDS = 5
# A site of many records may be a true one, such as a vent, so this share of their votes stays
# there.
_TRUE_SITES = 0.25


def choose_origins(time: Array, spans: Array, may_lengthen: bool) -> tuple[Array, int]:
    """The origins in order, of which the last is that of the forecast, and the months between them.

    They are turns of a month. The first has half such a span of record before it, and some events.
    """
    first, last = spans[0, 0], ceil(spans[-1, 1])
    horizons = [12] * int(last - first >= _SHORT_RECORD)
    if may_lengthen and horizons:
        needed = last - time[-min(_ENOUGH_EVENTS, len(time) * 2 // 3)]
        horizons[0] *= max(round(needed / 12 / _MOST_HELD_OUT), 1)
    for horizon in *horizons, max(int(min(last - first, _SHORT_RECORD) * _SHORT_SHARE), 1):
        origins = last - horizon * np.arange(_MOST_HELD_OUT, 0, -1.0)
        has_past = (origins >= first + horizon / 2) & (origins > time[FEWEST_EVENTS - 1])
        origins = origins[has_past & cover_of(spans, origins, origins + horizon).any(axis=1)]
        if (origins <= time[-1]).any():
            break
    return np.append(origins, last), horizon


class FixedLayers(NamedTuple):
    """The additive model's input, with its events in order of time.

    `to_cells`, (C, rows), turns the rates on the quadrature's rows into the cells' means.
    """

    sites: Sites
    formula: Formula
    to_cells: sparse.csr_array
    seed: np.random.SeedSequence

    def fitted(self, weights: Array) -> Array:
        """The rate in each cell, (C,), from the first events alone, which have these `weights`."""
        rows, counts = len(self.sites.areas), np.zeros(self.sites.size)
        counts[rows : rows + len(weights)] = weights
        sites, rng = replace(self.sites, counts=counts), np.random.default_rng(self.seed)
        fit = fit_equation(sites, self.formula, _FOLDS, rng, 1)
        return self.to_cells @ fit.equation.rates(fit.design)[:rows]


@dataclass(frozen=True, eq=False)
class Record:
    """All that is known at the start. The `pattern` has the `events` in the same order.

    Seasons and weather vary slowly over the map, and so lie on the B cells of the `coarse` ground.
    `to_cells`, (C, B), interpolates from there. `spans`, (k, 2), are the time that was surveyed.
    """

    pattern: Pattern
    events: Events
    spans: Array
    horizon: int
    ground: Ground
    coarse: Ground
    to_cells: sparse.csr_array
    layers: FixedLayers | None


class Trial(NamedTuple):
    """What the events after an origin are tried with.

    Attributes
    ----------
    where, when : tuple of ndarray
        Their ballots on the maps and on the seasons, for `mixture_weights`.
    kernel : ndarray, (C,)
        A plain kernel map of the events before it.
    scattered : ndarray of int, (events,)
        Their cells once records at one site are scattered.
    """

    where: tuple[Array, Array]
    when: tuple[Array, Array]
    kernel: Array
    scattered: Array


class _Members(NamedTuple):
    maps: Array
    seasons: Array
    trial: Trial | None = None


def _members_at(record: Record, origin: float) -> _Members:
    ground, coarse, end = record.ground, record.coarse, origin + record.horizon
    past, layers = record.events.between(-np.inf, origin), None
    weights = members.burst_weights(ground, past)
    if record.layers is not None:
        layers = record.layers.fitted(weights)
        layers = hedged(layers / np.average(layers, weights=ground.areas))
    # Ages count from the last event, so that a long silence cannot round all weights to 0.
    memory = 0.5 ** ((past.time[-1] - past.time[:, None]) / record.horizon / members.HALF_LIVES)
    # Bursts count less, and in full too for the longer memories, in case they recur.
    maps = members.maps_from(ground, past, np.c_[weights[:, None] * memory, memory[:, 1:]], layers)
    cover = cover_of(record.spans, end=origin)
    seasons = members.seasons_from(coarse, past, np.c_[weights, np.ones(len(weights))], cover)
    if not len(record.events.between(origin, end).time):
        return _Members(maps, seasons)
    known = record.events.between(-np.inf, end)
    later, moved = (each.between(origin, end) for each in (known, members.scattered(ground, known)))
    votes, moved_to = (
        members.votes_of(ground, known, record.horizon)[len(past.time) :],
        ground.cell_of(moved.xy),
    )
    cells = np.append(ground.cell_of(later.xy), moved_to)
    where = members.ballot(maps, cells, np.outer([_TRUE_SITES, 1 - _TRUE_SITES], votes).ravel())
    chances = seasons / (cover_of(record.spans, origin, end) @ seasons)[:, None]
    slots = coarse.cell_of(later.xy) * 12 + later.month
    when = members.ballot(np.concatenate(chances), slots, votes * later.has_month)
    return _Members(
        maps, seasons, Trial(where, when, _kernel_map(record, len(past.time)), moved_to)
    )


def _kernel_map(record: Record, count: int) -> Array:
    """The default map of `kernel_intensity` from the first events, (C,); flat if it has none."""
    ground, past = record.ground, record.pattern.subset(np.arange(count))
    try:
        with separate_notes():
            kernel = make_kernel(past, "plugin")[0]
    except InputError:
        return np.ones(len(ground.cells))
    values = smooth_points(ground.mesh, ground.share, past.xy, None, kernel, "local")
    return values.ravel()[ground.cells]


class Hindcast(NamedTuple):
    """What was forecast at an origin. Each map is of events per unit area in each month, (C, 12).

    Attributes
    ----------
    totals : Totals
        It holds the origin.
    usual : ndarray
        For any year.
    ahead : ndarray
        For the twelve months from the origin, of which changing layers may know more.
    without_layers : ndarray
    trial : Trial or None
        None if no event followed.
    layer_share : float
        The weight of the maps that use fixed layers.
    is_helpful : ndarray of bool
        Which parts of the changing layers were used.
    """

    totals: Totals
    usual: Array
    ahead: Array
    without_layers: Array
    trial: Trial | None
    layer_share: float
    is_helpful: Array


def hindcasts(
    record: Record, origins: Array, weather: Weather, n_jobs: int | None
) -> Iterator[Hindcast]:
    """The forecast at each origin. Its weights come from the ballots of the origins before it."""
    ground, events, step = record.ground, record.events, max(record.horizon, 12)
    where: list[tuple[Array, Array]] = []
    when: list[tuple[Array, Array]] = []
    tasks = run_tasks(_members_at, record, list(origins), n_jobs)
    for origin, made in zip(origins, tasks, strict=True):
        count = made.maps.shape[1]
        plain = count // 2 if record.layers else count
        seasons = made.seasons @ members.mixture_weights(when, made.seasons.shape[2])
        season = record.to_cells @ seasons
        weights = {size: members.mixture_weights(where, size) for size in {plain, count}}
        maps = {size: made.maps[:, :size] @ each for size, each in weights.items()}
        usual, without = maps[count][:, None] * season, maps[plain][:, None] * season
        totals = Totals(events.time, record.spans, origin, step, ground.areas @ without)
        usual, without = (
            each * totals.levels[-1] / (ground.areas @ each).sum() for each in (usual, without)
        )
        ahead, is_helpful = usual, weather.is_helpful
        if weather.layers:
            factors = _weather_factors(record, weather, origin, usual)
            usual, ahead = usual * factors[0], usual * factors.prod(axis=0)
        share = float(weights[count][plain:].sum())
        yield Hindcast(totals, usual, ahead, without, made.trial, share, is_helpful)
        if made.trial is not None:
            where.append(made.trial.where)
            when.append(made.trial.when)


def _weather_factors(record: Record, weather: Weather, origin: float, usual: Array) -> Array:
    """Those of the parts that have helped so far, (parts, C, 12). The weather then learns more."""
    ground, end, turn = record.ground, origin + record.horizon, int(origin % 12)
    expected = np.roll((record.to_cells.T @ (usual * ground.areas[:, None])).T, -turn, axis=0)
    factors = weather.factors(origin, expected)
    used = np.where(weather.is_helpful[:, None, None], factors, 1)
    later = record.events.between(origin, end)
    # Counts go to the coarse cells by way of the fine ones, as the expected counts do.
    lead, size = (later.month - turn) % 12, len(ground.cells)
    counts = np.bincount(lead * size + ground.cell_of(later.xy), minlength=12 * size)
    cover = np.roll(cover_of(record.spans, origin, end), -turn)[:, None]
    weather.learn(origin, expected * cover, factors, counts.reshape(12, -1) @ record.to_cells)
    return np.array([record.to_cells @ np.roll(each, turn, axis=0).T for each in used])
