"""The result of `forecast`: maps and counts for any coming span, its description and its file."""

import calendar
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import isfinite
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import Axes, DuringLike, PathLike, WindowLike
from ppgeo._core.run import (
    analysis,
    current_notes,
    fingerprints_of,
    note,
    record_fingerprints,
    remember,
    remembered,
    separate_notes,
    warn,
)
from ppgeo._core.wording import listing, readable, sample_of, text_table
from ppgeo.crs.properties import parse_crs
from ppgeo.dated.steps import cut
from ppgeo.errors import InputError
from ppgeo.forecasting.counts import FEWEST_REPEATS, Totals, cover_of
from ppgeo.forecasting.score_result import Difference
from ppgeo.forecasting.skill import LEVEL, ForecastSkill
from ppgeo.io.read import geometry_of
from ppgeo.io.write.geotiff import packed, unpacked
from ppgeo.io.write.replacing import write_files
from ppgeo.numerics import Array
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.results import model_file
from ppgeo.results.dated_maps import DatedMaps
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Explorable, Result
from ppgeo.results.storage import period_content, period_from
from ppgeo.results.strict_json import Json, plain
from ppgeo.results.surface import Surface, make_surface, raster_layers
from ppgeo.space import shapes, zones
from ppgeo.space.gridded import Gridded
from ppgeo.space.inputs import zones_layer
from ppgeo.space.period import A_MONTH, A_YEAR, Period, Span, given_period
from ppgeo.space.quantity import Quantity

FORMAT, VERSION = "ppgeo forecast", 1
# The plain fields that its file holds.
_FACTS = (
    "n_points",
    "area",
    "unit",
    "notes",
    "covariates",
    "_horizon",
    "_has_months",
    "_layer_share",
    "_weather",
)
# In nats an event. Scattering costs less where locations are exact.
_FLATTERING = 0.1
# A month is named as the busiest only with so many times the events of a usual one.
_BUSY = 1.25
# An interval that reaches so many times its estimate points to a fault in the record.
_BOUNDLESS = 30
# The months of a longer span would only repeat those of its first years.
MOST_MONTHS = 36
_METHODS = [
    "The map mixes Gaussian kernels of doubling widths and adaptive power-law kernels (Helmstetter "
    "et al. 2007), with the past forgotten at three rates and with events in bursts counting less.",
    "The weights, and those of a mixture of local seasons, maximised the likelihood of past years "
    "under forecasts from the years before them (Smyth and Wolpert 1999).",
    "The yearly total is an exponentially weighted mean of past years. Counts are negative "
    "binomial, with the dispersion that the same ground and season had in past years.",
]


@dataclass(frozen=True)
class Count:
    """The events to come in a span of time.

    Attributes
    ----------
    estimate : float
        Their expected number. Since a few bad years raise it, most years have fewer.
    interval : tuple of int
        The number will lie in it, ends included, with at least the chance `level`.
    level : float
    during : tuple of pairs of str
        Each start and end, the end left out.
    notes : tuple of str
    """

    estimate: float
    interval: tuple[int, int]
    level: float
    during: tuple[tuple[str, str], ...]
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        (low, high), span = self.interval, Period(np.array(self.during, "M8[us]"), A_YEAR)
        interval = f"{100 * self.level:g}% interval {low:,} to {high:,}"
        return f"{readable(self.estimate, 3)} events are expected in {span} ({interval})."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Result, Explorable):
    """Where events will come, in which months, and how many. Its `during` is the record.

    Attributes
    ----------
    skill : ForecastSkill
        How well past years were forecast, beside a plain kernel map.
    covariates : tuple of str
        The names of the layers that it was offered.
    """

    skill: ForecastSkill
    covariates: tuple[str, ...]
    _grid: Gridded
    _window_crs: CRS | None
    # Events per unit area in each month of the year, (12, rows, columns): in any year, and in the
    # twelve months from the origin if changing layers tell more of those.
    _usual: Array
    _ahead: Array | None
    _totals: Totals
    # The flat index of each past event's cell, or −1 if the grid leaves it out.
    _cells: Array
    # The months that each past forecast looked ahead.
    _horizon: int
    # False if most events are dated only to a year.
    _has_months: bool
    # What was used of the fixed layers and of the changing ones; None if there were none.
    _layer_share: float | None
    _weather: list[str] | None

    @property
    def start(self) -> pd.Timestamp:
        """Where the record ends and the forecast begins."""
        assert self._period is not None
        return pd.Timestamp(self._period.spans[-1, 1])

    @cached_property
    def surface(self) -> Surface:
        """The events expected in the year from the start, per `unit`²."""
        with separate_notes():
            return self._surface(self._coming_year)._made_with(self)

    @analysis("Predicting", "forecast.predict")
    def predict(self, during: DuringLike | str | int) -> Surface:
        """The events expected in a coming span, per `unit`². Its integral is their number.

        `during` is a start and an end, which is left out; a list of such pairs; or one year, month
        or day, as in "2031-07". The rate is even within a month.
        """
        remember(*self._grid.sources)
        record_fingerprints(*fingerprints_of(self).split())
        return self._surface(self._wanted(during))

    @analysis("Counting", "forecast.count")
    def count(
        self, during: DuringLike | str | int, zone: WindowLike | None = None, level: float = 0.95
    ) -> Count:
        """The events in a coming span, with an interval as wide as past years varied.

        `during` is as in `predict`. `zone` is the part of the window to count in: the union of a
        layer's polygons, or a shapely polygon or bounds in the window's CRS. The interval comes
        from how far that zone strayed from such forecasts at that time of past years.
        """
        level, wanted = checks.fraction("level", level), self._wanted(during)
        mean, (low, high) = self._count(wanted, np.ones(self._grid.values.size), level)
        if high > _BOUNDLESS * (mean + 1):
            warn(
                "Past years differ so much that the interval says next to nothing. If stray dates "
                "stretch the record, or reporting changed, end or start it with during= (--during)."
            )
        if zone is not None:
            mean, (low, own) = self._count(wanted, self._shares_of(zone), level)
            # A zone that events have come to or left has strayed without bound.
            high = max(min(own, high), low)
        return Count(mean, (low, high), level, wanted.during, current_notes())

    def _count(self, wanted: Period, shares: Array, level: float) -> tuple[float, tuple[int, int]]:
        """The estimate and the interval on these `shares` of the cells."""
        areas, totals = shares * self._grid.cell_areas.ravel(), self._totals
        mean = float(np.nan_to_num(self._values(wanted)).ravel() @ areas)
        monthly = np.nan_to_num(self._usual).reshape(12, -1) @ areas
        weights, spans = np.append(shares, 0)[self._cells], A_MONTH.since_1970(wanted.spans)
        repeats = totals.repeats(spans, weights, monthly)
        if len(repeats[0]) < FEWEST_REPEATS:
            warn(
                f"Fewer than {FEWEST_REPEATS} years of the record hold that time of year, so the "
                "interval rests mostly on a spread that is common in fires and earthquakes."
            )
        return mean, totals.interval(mean, repeats, monthly.sum() / totals.levels[-1], level)

    def monthly(self, during: DuringLike | str | int | None = None) -> DatedMaps:
        """A map for each month of a span, by default the coming year, as `predict` gives them.

        They have `plot`, `explore` with a time slider, `to_xarray` and `to_file`.
        """
        wanted = self._coming_year if during is None else self._wanted(during)
        return DatedMaps.of(self._surface(each)._made_with(self) for each in _months_of(wanted))

    @property
    def _coming_year(self) -> Period:
        ends = [self.start, self.start + pd.DateOffset(years=1)]
        return Period(np.array([[each.to_datetime64() for each in ends]], "M8[us]"), A_YEAR)

    def _wanted(self, during: DuringLike | str | int) -> Period:
        """The checked span, with a word on what the record cannot vouch for."""
        wanted, totals = given_period(during), self._totals
        if wanted.spans[0, 0] < self.start.to_datetime64():
            raise InputError(
                f"{wanted} begins before the end of the record, {self._period}, so it cannot be "
                "forecast. To try a forecast on past years, end its own during= before them."
            )
        spans = A_MONTH.since_1970(wanted.spans)
        unseen = np.flatnonzero((cover_of(spans) > 0) & (cover_of(totals.spans) == 0)).tolist()
        if unseen:
            warn(
                f"The record never covers {sample_of([calendar.month_abbr[i + 1] for i in unseen])}"
                ". The mean rate of the other months stands in, which is wrong for seasonal events."
            )
        if not self._has_months and np.ptp(cover_of(spans)) > 1e-6:
            warn(
                "Most events are dated only to a year, so a part of a year gets an even share of "
                "it. That and its interval are wrong for seasonal events."
            )
        if spans[-1, 1] > totals.origin + self._horizon:
            note(
                f"The skill was measured only for the next {self._held_out}, and this lies further "
                "ahead. The forecast follows no trend."
            )
        return wanted

    @property
    def _held_out(self) -> Span:
        years, months = divmod(self._horizon, 12)
        return Span(self._horizon, "month") if months else Span(years, "year")

    def _values(self, wanted: Period) -> Array:
        spans, origin = A_MONTH.since_1970(wanted.spans), self._totals.origin
        if self._ahead is None:
            return np.tensordot(cover_of(spans), self._usual, 1)
        soon = cover_of(spans, origin, origin + 12)
        later = np.tensordot((cover_of(spans) - soon).clip(0), self._usual, 1)
        return later + np.tensordot(soon, self._ahead, 1)

    def _surface(self, wanted: Period) -> Surface:
        surface = make_surface(
            Surface,
            replace(self._grid, values=self._values(wanted)),
            Quantity.named("forecast intensity"),
            n_points=self.n_points,
            settings={"method": "forecast", "record": str(self._period)},
            notes=(*current_notes(), *self.notes),
            _period=wanted,
        )
        return surface._with_methods(self._methods())

    def _shares_of(self, zone: WindowLike) -> Array:
        """The zone's share of the window's ground in each cell, (cells,)."""
        grid, layer = self._grid, zones_layer(zone, "zone", self._window_crs, self.crs)
        geometry, crs = geometry_of(layer), layer.crs
        shares = zones.zone_shares(grid, np.array([shapes.union(shapes.mended(geometry))]), crs)
        shares = zones.window_shares(grid, shares).toarray()[0]
        if not shares @ grid.cell_areas.ravel() > 0:
            raise InputError("The zone has no ground in the forecast's window. Check its CRS.")
        return shares

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the coming year's map, the counts and the past years' skill; return their Axes."""
        return self._describe().draw(ax)

    def _map_layers(self) -> MapLayers:
        return raster_layers(self.surface)

    def _counts(
        self, span: Period, level: float, zones: gpd.GeoDataFrame | None = None
    ) -> pd.DataFrame:
        """For the window in a span, then in its months, and then for `zones` by their index."""
        is_monthly = self._has_months and span.duration * 12 <= MOST_MONTHS
        months = _months_of(span) if is_monthly else []
        parts = [("window", each, None) for each in (span, *months * (len(months) > 1))]
        if zones is not None:
            parts += [(name, span, zones[i : i + 1]) for i, name in enumerate(zones.index)]
        rows = []
        for name, during, zone in parts:
            count = self.count(during.during, zone, level)
            rows.append((name, str(during), count.estimate, *count.interval))
        return pd.DataFrame(rows, columns=["zone", "during", "expected", "lower", "upper"])

    @cached_property
    def _coming_counts(self) -> pd.DataFrame:
        with separate_notes():
            return self._counts(self._coming_year, LEVEL)

    def to_dict(self) -> Json:
        content = {"start": self.start.isoformat(), "covariates": self.covariates, "level": LEVEL}
        content |= {"counts": self._coming_counts, "skill": self.skill._content()}
        return self._json("forecast", content | {"verdict": self.verdict})

    @property
    def verdict(self) -> str:
        """The coming year's count, and how good past forecasts were, in words."""
        return " ".join(self._describe().verdict)

    def _skill_sentences(self) -> list[str]:
        skill, years = self.skill, self.skill.years
        held = ((years["events"] >= years["lower"]) & (years["events"] <= years["upper"])).sum()
        sentences = [
            f"Forecasts of the last {self._held_out.counted(len(years))}, each from the record "
            f"before it, put {skill.capture[0.1]:.0%} of the events on the best 10% of the ground, "
            f"with an AUC of {skill.auc:.2f} and a gain of {skill.gain:.2f} nats an event. "
            f"{held} of their {len(years)} counts lay in the {LEVEL:.0%} interval.",
            f"A plain kernel map gained {skill.kernel.gain:.2f}, so the forecasts were "
            f"{_compared(skill.over_kernel)}.",
        ]
        if skill.gain - skill.scattered_gain > _FLATTERING:
            sentences.append(
                "Repeated locations flatter these scores: with those scattered, the gain is "
                f"{skill.scattered_gain:.2f}. If records were snapped to towns or a grid, trust "
                "that, and take the map's sharpest peaks for artefacts."
            )
        if skill.gain <= 0 or skill.interval[0] <= 0:
            sentences.append("Those forecasts do not show that the map beats an even one.")
        if skill.from_layers is not None:
            used = []
            if self._layer_share is not None:
                used.append(
                    f"Maps that use the fixed layers have {self._layer_share:.0%} of the weight."
                )
            if self._weather is not None:
                used.append(
                    f"Of the changing layers, the {listing(self._weather)} are used from now on."
                    if self._weather
                    else "The changing layers would not have helped, and are not used."
                )
            names = sample_of(self.covariates)
            tried = f"With {names}, past forecasts were {_compared(skill.from_layers)}."
            if abs(skill.from_layers.estimate) < 1e-9:
                tried = f"Those forecasts had found no use for {names}."
            sentences.append(" ".join([tried, *used]))
        return sentences

    def _methods(self) -> list[str]:
        sentences = list(_METHODS)
        if self._layer_share is not None:
            sentences.append(
                "Each kernel was also offered in proportion to an additive model of the fixed "
                "layers (Eilers and Marx 1996)."
            )
        if self._weather is not None:
            sentences.append(
                "The usual values and the known anomalies of the changing layers were offered as "
                "log-linear factors."
            )
        return sentences

    def _describe(self) -> Description:
        return self._outlook(self.surface, self._coming_counts, LEVEL)

    def _outlook(self, surface: Surface, counts: pd.DataFrame, level: float) -> Description:
        """With the map and the `_counts` of any span."""
        (_, span, expected, low, high), years = counts.iloc[0], self.skill.years
        verdict = [str(Count(expected, (low, high), level, surface.during or ()))]
        figures = [Figure(f"Events expected in {span}", surface.plot)]
        if len(months := counts[counts["during"] != span].set_index("during").drop(columns="zone")):
            figures.append(Figure("Coming months", partial(_draw_counts, months, level)))
            busiest, share = months["expected"].idxmax(), months["expected"].max() / expected
            if share > _BUSY * months["expected"].median() / expected:
                verdict[0] += f" The busiest month, {busiest}, expects {share:.0%} of them."
        verdict += self._skill_sentences()
        coming = [["Zone", "Span", "Expected", f"{100 * level:g}% interval"]] + [
            [zone, during, readable(expected, 3), f"{low:,} to {high:,}"]
            for zone, during, expected, low, high in counts.itertuples(index=False)
        ]
        interval = f"{LEVEL:.0%} interval"
        past = [["Span", "Events", "Expected", interval, "Gain", "Kernel's gain"]] + [
            [name, f"{events:,}", readable(expected, 3), f"{low:,} to {high:,}"]
            + [f"{each:.2f}" if isfinite(each) else "" for each in gains[:2]]
            for name, events, expected, low, high, *gains in years.itertuples()
        ]
        tried = [
            Figure("Past forecasts: how many", partial(_draw_counts, years, LEVEL)),
            Figure("Past forecasts: where", partial(_draw_gains, years)),
        ]
        return self._description(
            title="Forecast",
            question="Where will the next events be, and how many?",
            lines=[self._size_line(), *verdict, "", *text_table(coming)],
            verdict=verdict,
            sections=[
                Section(f"The forecast for {span}", [f"{self._size_line()}."], figures, coming),
                Section("Skill", [], tried, past),
            ],
            methods=[self._scope(), *self._methods()],
        )

    def to_file(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write it as JSON, for `read_model`. That holds the time and the cell of each event."""
        files = {Path(path): self._file_content()}
        write_files(files, overwrite=overwrite, inputs=self._grid.sources)

    def _file_content(self) -> bytes:
        assert self._period is not None
        maps, totals = [*self._usual, *([] if self._ahead is None else self._ahead)], self._totals
        content = {
            "facts": {name.lstrip("_"): getattr(self, name) for name in _FACTS},
            "crs": model_file.wkt_of(self.crs),
            "window_crs": model_file.wkt_of(self._window_crs),
            "period": period_content(self._period),
            "fingerprints": fingerprints_of(self),
            "skill": self.skill._content(),
            "maps": model_file.maps_content(self._grid, maps, {}),
            "totals": {"origin": totals.origin, "step": totals.step, "season": totals.season},
            "times": packed(totals.time.astype("<f8").tobytes()),
            "cells": packed(self._cells.astype("<i4").tobytes()),
        }
        return model_file.sealed(FORMAT, VERSION, plain(content))


def _months_of(span: Period) -> list[Period]:
    """Its part in each month."""
    return [Period(each[None], A_YEAR) for each in cut(span.spans, A_MONTH)]


def _draw_counts(table: pd.DataFrame, level: float, ax: Axes) -> Axes:
    from ppgeo.plotting.series import draw_counts

    return draw_counts(ax, table, f"{100 * level:g}% interval")


def _draw_gains(table: pd.DataFrame, ax: Axes) -> Axes:
    from ppgeo.plotting.series import draw_gains

    return draw_gains(ax, table)


def _compared(difference: Difference) -> str:
    """As in "better (+0.100 nats, 95% interval +0.050 to +0.150)"."""
    (low, high), gain = difference.interval, difference.estimate
    if not isfinite(low):
        side = "ahead" if gain >= 0 else "behind"
        return f"{abs(gain):.3f} {side}, in too few years to tell that from chance"
    word = (
        "better" if low > 0 else "worse" if high < 0 else "neither better nor worse beyond chance"
    )
    return f"{word} ({gain:+z.3f} nats, 95% interval {low:+z.3f} to {high:+z.3f})"


def forecast_from(content: Json) -> Forecast:
    """The inverse of `Forecast._file_content`."""
    record_fingerprints(*content["fingerprints"].split())
    facts = {name: content["facts"][name.lstrip("_")] for name in _FACTS}
    grids, period = (
        model_file.maps_from(content["maps"], facts["unit"])[0],
        period_from(content["period"]),
    )
    assert period is not None
    maps, count, own = (
        np.array([each.values for each in grids]),
        facts["n_points"],
        content["totals"],
    )
    time = np.frombuffer(unpacked(content["times"], 8 * count), "<f8")
    spans, season = A_MONTH.since_1970(period.spans), np.array(own["season"])
    facts |= {name: tuple(facts[name]) for name in ("notes", "covariates")}
    return Forecast(
        **facts,
        crs=parse_crs(content["crs"]),
        skill=ForecastSkill._from_content(content["skill"]),
        _window_crs=parse_crs(content["window_crs"]),
        _period=period,
        _grid=replace(grids[0], sources=remembered()),
        _usual=maps[:12],
        _ahead=maps[12:] if len(maps) > 12 else None,
        _totals=Totals(time, spans, own["origin"], own["step"], season),
        _cells=np.frombuffer(unpacked(content["cells"], 4 * count), "<i4"),
    )
