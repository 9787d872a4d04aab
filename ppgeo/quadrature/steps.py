"""The period as steps of a sum, and the changing layers on rows of area × time.

Rows of ground that share a pixel or a polygon in every changing layer have one history, and form a
*zone*. So those layers are held for T steps × K zones, which is seldom near T × the rows.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, sqrt

import numpy as np
import pandas as pd

from ppgeo._core import checks, limits
from ppgeo._core.run import ROUTINE_SHARE, note, record_left_out, separate_notes, warn
from ppgeo._core.wording import readable, sample_of
from ppgeo.covariates.base import Field
from ppgeo.covariates.changing import VALUES_AT_ONCE, ChangingField, History
from ppgeo.errors import InputError
from ppgeo.numerics import Array
from ppgeo.quadrature.scheme import NODATA_OR_LOGARITHM, Quadrature
from ppgeo.space.pattern import Pattern
from ppgeo.space.period import A_MONTH, A_YEAR, Period, Span, without_new_years
from ppgeo.space.window import Window

# A fit holds no more zones × steps than this. Each fold at work then takes about 300 MB.
MOST_ROWS = 1_500_000
# A fixed layer that interacts with a changing one parts the zones at so many quantiles, and at so
# many even steps for the sake of its tails.
_QUANTILES, _EVEN = 96, 32


@dataclass(frozen=True, eq=False)
class Steps:
    """The T steps of length `span` that hold some of the `period`. One begins at the `origin`.

    Attributes
    ----------
    spans : ndarray of datetime64[us], (T, 2)
        Each whole step, over which the layers are averaged.
    pieces, piece_step : ndarray, (pieces, 2) and (pieces,)
        The period, cut where steps meet, and the step of each piece.
    """

    span: Span
    origin: np.datetime64
    period: Period
    spans: Array
    pieces: Array
    piece_step: Array

    @classmethod
    def of(
        cls, period: Period, span: Span, origin: np.datetime64, most: int = limits.STEPS
    ) -> "Steps":
        """More than the `most` are refused, counting those in the period's gaps."""
        unit, length = ("M", 12 * span.units) if span.unit == "Y" else (span.unit, span.units)
        start, ends = origin.astype(f"M8[{unit}]"), period.spans[[0, -1], [0, 1]] - [0, 1]
        first, last = (ends.astype(start.dtype) - start).astype(np.int64) // length
        fix = "Give a longer step, or a shorter period."
        limits.refuse_above(most, last - first + 1, f"steps of the {span}", fix)
        edges = (start + length * np.arange(first, last + 2)).astype("M8[us]")
        cuts = np.union1d(edges, period.spans)
        pieces = np.column_stack([cuts[:-1], cuts[1:]])[period.contains(cuts[:-1])]
        held, step = np.unique(edges.searchsorted(pieces[:, 0], "right"), return_inverse=True)
        return cls(span, origin, period, edges[held[:, None] - [1, 0]], pieces, step)

    @property
    def size(self) -> int:
        return len(self.spans)

    @cached_property
    def shares(self) -> Array:
        """Each step's share of the period's duration, (T,)."""
        lengths = np.diff(self.period.per.since_1970(self.pieces))[:, 0]
        return np.bincount(self.piece_step, lengths / lengths.sum())

    @cached_property
    def years(self) -> Array:
        """The middle of each, as a decimal year, (T,)."""
        return 1970 + A_YEAR.since_1970(self.spans).mean(axis=1)

    @cached_property
    def months(self) -> Array:
        """Months from New Year to the middle of each, or to the first of its months, (T,)."""
        months = A_MONTH.since_1970(self.spans)
        return (months[:, 0] if self.span.unit in "YM" else months.mean(axis=1)) % 12

    @cached_property
    def filled(self) -> Array:
        """The share of each that lies in the period, (T,)."""
        lengths = np.diff(self.pieces)[:, 0].astype(float)
        return np.bincount(self.piece_step, lengths) / np.diff(self.spans)[:, 0].astype(float)

    def part(self, kept: Array) -> Period:
        """The period within the steps of a mask, (T,)."""
        return Period.joining(self.pieces[kept[self.piece_step]], self.period.per)

    def without(self, lacking: Mapping[str, Array]) -> "Steps":
        """Less the steps that any layer is `lacking`, each with a mask, (T,). A warning tells."""
        names = [name for name, mask in lacking.items() if mask.any()]
        if not names:
            return self
        is_lost = np.any(list(lacking.values()), axis=0)
        text = f"{sample_of(names, 'or')} has no value for {self.part(is_lost)}"
        if is_lost.all():
            raise InputError(
                f"{text}, which is all of the period. A layer must cover each {self.span} whole, "
                "after any lag. Check its dates, and its CRS."
            )
        is_routine = self.shares[is_lost].sum() < ROUTINE_SHARE
        warn(f"{text}, so that time was left out.", is_routine=is_routine)
        return Steps.of(self.part(~is_lost), self.span, self.origin)

    def covered_by(self, fields: Mapping[str, Field]) -> "Steps":
        """Those that lie wholly in the time of every changing layer."""
        lacking = {}
        for name, each in fields.items():
            if isinstance(each, ChangingField):
                start, last = (
                    each.covered.spans.ravel().searchsorted(self.spans - [0, 1], "right").T
                )
                lacking[name] = (start != last) | (start % 2 == 0)
        return self.without(lacking)

    def of_events(self, pattern: Pattern) -> Array:
        """The step of each event, (events,); −1 if it has none, and −2 if its date is too vague."""
        assert pattern.dates is not None
        first, last = pattern.dates.spans()
        early, late = (self.spans[:, 1].searchsorted(each, "right") for each in (first, last))
        return np.select([early != late, self.period.contains(first)], [-2, early], -1)


def steps_for(period: Period, step: str | None, fields: Sequence[ChangingField]) -> Steps:
    """Those that the user asked for, or else the shortest that any of the layers has.

    They begin with a layer's own if they are as long, and else where the period does.
    """
    if step is None:
        span = min((each.step for each in fields), key=lambda each: each.years)
        note(f"The model goes by the {span}, as its layers do. For another, give step= (--step).")
    else:
        span = Span.of("step", step)
    alike = [each.covered.spans for each in fields if np.isclose(each.step.years, span.years)]
    return Steps.of(period, span, np.concatenate([*alike, period.spans])[0, 0])


def history_of(field: Field, window: Window, xy: Array, spans: Array) -> History:
    """A fixed layer, which may stand for a changing one in a prediction, is the same in all."""
    if isinstance(field, ChangingField):
        return field.history(window, xy, spans)
    values, column = np.unique(field.read(window, xy).values, return_inverse=True)
    return History(np.broadcast_to(values, (len(spans), len(values))), column)


def _in_full(field: Field, window: Window, xy: Array, spans: Array) -> History:
    """`history_of` zones or events. Overlaps of polygons are told by area, when they are `probed`.

    Each sliver is a zone, so here they would seem to be much of the ground.
    """
    with separate_notes() if field.has_exact_areas else nullcontext():
        return history_of(field, window, xy, spans)


def values_of(field: Field, window: Window, xy: Array, spans: Array) -> Array:
    """Its history written out, (T, places)."""
    table, column = _in_full(field, window, xy, spans)
    return table.take(column, axis=1)


def probed(fields: Sequence[Field], window: Window, xy: Array, steps: Steps) -> list[History]:
    """Each layer in three of the steps, which shows the places that share a history."""
    spans = steps.spans[np.unique([0, steps.size // 2, steps.size - 1])]
    return [history_of(each, window, xy, spans) for each in fields]


def refuse_large(zones: int, steps: Steps) -> None:
    """A map reads every zone in every step, which takes about a minute at the limit."""
    fix = "Give a larger cell_size, a longer step, or a shorter period."
    limits.refuse_above(limits.PLACE_STEPS, zones * steps.size, "places × steps", fix)


def zones_of(keys: Sequence[Array], size: int) -> tuple[Array, Array]:
    """Of `size` rows, those that agree in all `keys`: each row's zone, and a row of each zone."""
    zone = np.zeros(size, np.int64)
    for key in keys:
        zone = pd.factorize(zone * size + pd.factorize(key)[0])[0]
    order = np.argsort(zone, kind="stable")
    counts = np.bincount(zone)
    # The golden ratio spreads the chosen rows evenly within their zones.
    lots = (0.5 + 0.6180339887498949 * np.arange(len(counts))) % 1
    return zone, order[np.cumsum(counts) - counts + (lots * counts).astype(np.intp)]


@dataclass(frozen=True, eq=False)
class Stepped:
    """A quadrature with its steps. It has only the time, ground and events that all layers know.

    Attributes
    ----------
    zone, places : ndarray, (rows,) and (rows, 2)
        Each row's zone, and where it is read.
    on_ground : ndarray, (changing layers, T, K)
        NaN where it is unknown.
    at_events : ndarray, (changing layers, events)
        At their exact locations.
    step : ndarray of int, (events,)
    is_exact : bool
        Whether every row has just the values of its zone.
    """

    quadrature: Quadrature
    steps: Steps
    zone: Array
    places: Array
    on_ground: Array
    at_events: Array
    step: Array
    is_exact: bool

    @classmethod
    def of(
        cls,
        quadrature: Quadrature,
        steps: Steps,
        fields: dict[str, Field],
        partners: dict[int, bool],
    ) -> "Stepped":
        """`partners` are the covariates that interact with the `fields`, and whether as classes."""
        pattern, mesh, layers = quadrature.pattern, quadrature.mesh, list(fields.values())
        if pattern.dates is not None and steps.span.years < 1:
            dates = without_new_years(pattern.dates, "were taken to be dated only to the year")
            pattern = replace(pattern, dates=dates)
        window, steps = pattern.window, steps.covered_by(fields)
        cells, places = window.places(mesh, window.share(mesh))
        places = places[cells.searchsorted(quadrature.cells).clip(max=len(cells) - 1)]
        zone, rows, is_exact = _fitted_zones(quadrature, places, steps, layers, partners)
        on_ground = np.empty((len(layers), steps.size, len(rows)))
        at_events, step = np.empty((len(layers), pattern.n)), steps.of_events(pattern)
        for i, each in enumerate(layers):
            if is_exact:
                # The events then add few histories to those of the ground, so one reading serves.
                xy = np.vstack([places[rows], pattern.xy])
                table, column = _in_full(each, window, xy, steps.spans)
                on_ground[i] = table[:, column[: len(rows)]]
                at_events[i] = np.where(step < 0, np.nan, table[step.clip(0), column[len(rows) :]])
            else:
                on_ground[i] = values_of(each, window, places[rows], steps.spans)
                at_events[i] = _at_events(each, pattern, steps, step)
        for name, own in zip(fields, on_ground, strict=True):
            largest = abs(own).max(where=np.isfinite(own), initial=0)
            checks.moderate(f"The largest value of {name}", largest, NODATA_OR_LOGARITHM)
        lacking = np.isfinite(on_ground).sum(axis=2) == 0
        steps = steps.without(dict(zip(fields, lacking, strict=True)))
        on_ground = on_ground[:, ~lacking.any(axis=0)]
        step = steps.of_events(pattern)
        _report_steps(step, steps, pattern)
        whole = cls(
            quadrature, steps, zone, places, on_ground, at_events, step, is_exact and not partners
        )
        return whole._known_part(list(fields))

    def _known_part(self, names: list[str]) -> "Stepped":
        """Ground that is unknown only for some steps stays, and has no exposure in those."""
        quadrature, steps, is_dated = self.quadrature, self.steps, self.step >= 0
        gaps, lost = ~np.isfinite(self.on_ground), ~np.isfinite(self.at_events) & is_dated
        is_gap = gaps.sum(axis=0) > 0
        rows, events = (~is_gap).sum(axis=0)[self.zone] > 0, is_dated & ~lost.any(axis=0)
        if not rows.any():
            raise InputError("There is no place and time at which all the covariates have a value.")
        if names := [n for n, a, b in zip(names, gaps, lost, strict=True) if a.any() or b.any()]:
            areas = np.bincount(self.zone, quadrature.areas) / quadrature.area
            share, count = steps.shares @ is_gap @ areas, int(lost.any(axis=0).sum())
            record_left_out("a changing covariate has no value", count)
            text = (
                f"{sample_of(names, 'or')} has no value for {share:.1%} of the ground and time, "
                f"and at {count:,} event{'s' * (count != 1)}; both were left out."
            )
            if is_gap[:, self.zone[rows]].any():
                text += " In the map, a place's other steps and the season stand in for its gaps."
            warn(text, is_routine=max(share, count / max(is_dated.sum(), 1)) < ROUTINE_SHARE)
        known = replace(
            quadrature,
            pattern=replace(quadrature.pattern.subset(events), period=steps.period),
            cells=quadrature.cells[rows],
            areas=quadrature.areas[rows],
            exposure=quadrature.areas[rows] * steps.period.duration,
            cell_values=quadrature.cell_values[rows],
            point_values=quadrature.point_values[events],
        )
        own = self.zone[rows], self.places[rows], self.on_ground, self.at_events[:, events]
        return Stepped(known, steps, *own, self.step[events], self.is_exact)


def _fitted_zones(
    quadrature: Quadrature, xy: Array, steps: Steps, fields: list[Field], partners: dict[int, bool]
) -> tuple[Array, Array, bool]:
    """`zones_of` the rows, and True. If they are too many, squares serve, each read once."""
    window, most = quadrature.pattern.window, MOST_ROWS // steps.size
    histories, parts = probed(fields, window, xy, steps), []
    for i, are_classes in partners.items():
        z = quadrature.cell_values[:, i]
        edges = np.quantile(z, np.linspace(0, 1, _QUANTILES)), np.linspace(z.min(), z.max(), _EVEN)
        is_few = are_classes or len(np.unique(z)) <= _QUANTILES + _EVEN
        parts.append(z if is_few else np.union1d(*edges).searchsorted(z))
    zone, rows = zones_of([*(each.column for each in histories), *parts], len(xy))
    if len(rows) <= most:
        return zone, rows, True
    refuse_large(len(rows), steps)
    parts += [np.isnan(table).sum(axis=0)[column] for table, column in histories]
    side = sqrt(quadrature.area / most)
    while len(rows) > most and side < 2 * window.diameter:
        squares = quadrature.mesh.blocks(side := side * 1.1, quadrature.pattern.xy).index(xy)
        zone, rows = zones_of([squares, *parts], len(xy))
    fix = "Give a longer step, or fewer interactions between fixed and changing layers."
    limits.refuse_above(MOST_ROWS, len(rows) * steps.size, "rows of area and time", fix)
    note(
        f"For the fit, the ground's changing layers were read at {len(rows):,} places, one in each "
        f"square of {readable(side, 2)} {window.frame.unit}. The events and the map have them in "
        "full. A longer step allows more places."
    )
    return zone, rows, False


def _at_events(field: Field, pattern: Pattern, steps: Steps, step: Array) -> Array:
    """Each event's value in its own step, (events,). Of many, a few steps are read at a time."""
    values, order = np.full(pattern.n, np.nan), np.argsort(step)[np.sum(step < 0) :]
    count = ceil(sqrt(pattern.n * steps.size / VALUES_AT_ONCE))
    for some in np.array_split(order, count) if len(order) else []:
        own, index = np.unique(step[some], return_inverse=True)
        table, column = _in_full(field, pattern.window, pattern.xy[some], steps.spans[own])
        values[some] = table[index, column]
    return values


def _report_steps(step: Array, steps: Steps, pattern: Pattern) -> None:
    """Count the events that have no step. `step` is as from `Steps.of_events`."""
    vague, outside = int(np.sum(step == -2)), int(np.sum(step == -1))
    text = f"{vague:,} of {len(step):,} events are dated too vaguely to tell their {steps.span}."
    if vague > len(step) / 2:
        raise InputError(f"{text} Give a longer step, such as step='year' (--step year).")
    record_left_out("the date is too vague for the step", vague)
    record_left_out("a covariate does not cover the date", outside)
    if vague:
        assert pattern.dates is not None
        years = np.floor(A_YEAR.since_1970(pattern.dates.times))
        kept, whole = years[step >= 0], years[step != -1]
        # A tilt by exp(slope × year) moves the mean year by about slope × its variance.
        shift = kept.mean() - whole.mean() if len(kept) else 0
        text += " They were left out, so rates may be low."
        if is_uneven := abs(shift) * sqrt(len(kept)) > whole.std() > 0:
            text += (
                f" Some years lose more than others, which adds about {shift / whole.var():+.1%} a "
                "year to any trend. Give step='year', or only the well-dated years as during=."
            )
        warn(text, is_routine=vague < ROUTINE_SHARE * len(step) and not is_uneven)
    if outside:
        note(f"{outside:,} of {len(step):,} events lie in the time that was left out.")
