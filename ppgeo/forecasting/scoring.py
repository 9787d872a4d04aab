"""How well any map foretold events that it had not seen, and whether another did better."""

import os
from copy import copy
from dataclasses import replace
from math import ceil, floor, isfinite, nan, sqrt
from pathlib import Path
from typing import NamedTuple, cast

import geopandas as gpd
import numpy as np
from scipy import special

from ppgeo._core.hints import (
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import (
    ROUTINE_SHARE,
    WINDOW,
    analysis,
    note,
    record_input,
    record_left_out,
    separate_notes,
    warn,
)
from ppgeo._core.wording import readable
from ppgeo.covariates.base import FEW_VALUES, Field
from ppgeo.covariates.named import CovariateLike
from ppgeo.covariates.raster import raster_covariate
from ppgeo.crs.properties import same_crs
from ppgeo.errors import InputError
from ppgeo.forecasting.score_result import Difference, MapScore, opening
from ppgeo.io.outlines import footprint
from ppgeo.io.rasters.bands import Raster, held_raster
from ppgeo.mean.yearly import error_of
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import Mesh
from ppgeo.quadrature.blocks import Blocks, occupied_area
from ppgeo.quadrature.cross_validation import Skill, hedged, jackknife, ranks_among
from ppgeo.quadrature.roc import Roc
from ppgeo.quadrature.scheme import Quadrature, is_constant
from ppgeo.results.surface import Surface
from ppgeo.space.grid import Grid, pixel_lattice
from ppgeo.space.input_facts import SOURCE, window_facts
from ppgeo.space.matching import SAME
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import Period, Span, When, given_period
from ppgeo.space.replicates import FEWEST, Replicates
from ppgeo.space.window import Window

# The ground is read at no more places in the window, and in its bounds. That takes a few seconds.
_MOST_PLACES, _MOST_IN_BOUNDS = 1e6, 4e6
# Pixels that are not the cells are read at so many places each way; and so many span any window.
_PER_PIXEL, _FEWEST_ACROSS = 3, 100
# One year's drought can cover a third of the window, so a year has only 11 blocks. Droughts average
# out, so T years have 11 √T or, once the years' own spread can be measured, 6.5 T. In simulation,
# these kept the level under droughts that last for years.
_BY_ROOT, _BY_YEAR, _MOST_BLOCKS = 11, 6.5, 400
# Fewer blocks or spans with events show no spread.
_FEWEST_GROUPS = 3
# Of a map's largest value, or of a score: what float32 or an FFT may be off by.
_ROUNDING = 1e-6
# A map peaks at its own events, so even a few flatter it. With most, its scores mean nothing.
_SOME_SEEN, _MOST_SEEN = 0.05, 0.5
# So many events span most of the ground that they were recorded on.
_ENOUGH_EVENTS = 20
_FILL = "If nodata stands for 'no events here', as in a heat map, fill it with 0 first."


@analysis("Scoring", "ppgeo.score_map")
def score_map(
    surface: CovariateLike,
    points: PointsLike,
    *,
    against: CovariateLike | None = None,
    window: WindowLike | None = None,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    ranks: bool = False,
    block_size: Length | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> MapScore:
    """Score a map on events that it has not seen, and say whether it beats another.

    The gain is the mean over the events of log(0.02 + 0.98 r), where r is the map's value over its
    mean. So it judges where events came and not how many, and any scale will do. The 2% is that of
    every gain in ppgeo: an event where the map says 0 counts as log 0.02 = −3.9, not as −∞. A map
    with negative values or named classes has no gain, but has an AUC and a capture.

    Intervals allow for storms, aftershocks and a year's drought, so a map is called better only if
    it wins in many parts of the window and, with dates, at many times.

    Parameters
    ----------
    surface : Surface, path, rasterio dataset, DataArray or raster covariate
        Values in proportion to events per area, in any CRS. A path may end in ``|band=2`` or
        ``|nodata=-9999``. Nodata is unknown ground, which is left out with its events.
    points : GeoDataFrame, GeoSeries, DataFrame or path
        Events that the map was not made from. There is a warning if ppgeo can tell that it was.
    against : as `surface`, optional
        A second map, on any grid. Both are then scored on the ground that both know.
    window : GeoDataFrame, polygon, bounds or path, optional
        The ground on which these events were recorded. By default it is all of the map's.
    time : str, sequence of str or Series, optional
        The events' dates: a column, several (such as year, month and day), or a Series.
    during : (start, end) or a list of such pairs, optional
        The time whose events are scored, each end left out. By default it is the span of a
        forecast's map, and else all the time.
    ranks : bool
        Whether a map only orders the ground, as percentiles or classes of danger do. No gain is
        then given, and maps are compared by their AUC.
    block_size : float or str, optional
        The side of the squares that bursts must fit in. By default the events' ground holds 11 of
        them for one year or without dates, and 65 for ten. Smaller ones tell maps apart sooner.
    unit : str
    projection : CRS, optional

    References
    ----------
    Kagan and Knopoff (1977), Phys. Earth Planet. Inter. 14, 97-108.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> past = {"time": "date", "during": (2004, 2007), "cell_size": 4}
    >>> fine, broad = (
    ...     ppgeo.kernel_intensity(data.fires, data.window, bandwidth=h, **past) for h in (5, 80)
    ... )
    >>> score = ppgeo.score_map(fine, data.fires, against=broad, time="date", during=(2007, 2008))
    >>> round(score.gain, 2), round(score.auc, 2), round(score.difference.estimate, 2)
    (0.31, 0.71, 0.25)
    """
    maps = [_Map.of(surface, "the map" if against is None else "the first map")]
    if against is not None:
        maps.append(_Map.of(against, "the second map", maps[0].name))
    forecast = next((each for each in maps if each.forecast_for), None)
    if time is not None and during is None and forecast and (span := forecast.forecast_for):
        note(f"Only the events of {span}, which {forecast.name} forecasts, were scored.")
        during = span.during
    when = When(time, during, checks_cover=False)
    own = _own_window(maps) if window is None else window
    ground = _ground(make_pattern(points, own, unit, projection, when=when), maps, window is None)
    pattern, rows, sides = ground.pattern, len(ground.areas), []
    for each, title, *values in zip(
        maps, ("Map", "Second map"), ground.cell_values.T, ground.point_values.T, strict=False
    ):
        record_input(title, each.field.facts, each.field.made_by)
        sides.append(_Scores.of(each, np.concatenate(values), ground.areas, ranks))
    leaks = [each.name for each in maps if each.has_seen(pattern)]
    expected = np.mean([np.exp(np.nan_to_num(each.gains[:rows])) for each in sides], axis=0)
    if window is None:
        record_input(WINDOW, {SOURCE: "That of the map"} | window_facts(pattern.window))
        _warn_if_unsurveyed(ground, expected)
    bursts = _Bursts.of(ground, expected, block_size)
    skills = [Skill(*bursts.mean(each.gains), each.roc.auc, each.roc.capture) for each in sides]
    curve, difference = sides[0].roc.table(), None
    if against is not None:
        a, b = sides
        curve["against"] = b.roc.table()["events"]
        if np.isfinite(a.gains[0] - b.gains[0]):
            difference = Difference("gain", *bursts.mean(a.gains - b.gains))
        else:
            difference = Difference("auc", *bursts.mean(a.ranks - b.ranks))
    return MapScore(
        skill=skills[0],
        against=None if against is None else skills[1],
        difference=difference,
        curve=curve,
        block_size=bursts.side,
        replicates=str(bursts.spans) if bursts.spans else None,
        _names=[each.name for each in maps],
        _leaks=leaks,
        **pattern.facts(ground.area),
    )


# --- The maps, and the ground that they share.


class _Map(NamedTuple):
    """One that the user gave. It has a `surface` if it is one, or a file that ppgeo wrote."""

    name: str
    field: Field
    raster: Raster
    surface: Surface | None

    @classmethod
    def of(cls, source: CovariateLike, role: str, taken: str = "") -> "_Map":
        """A result stands for its surface. A file or covariate has its own name, if not `taken`."""
        if isinstance(held := getattr(source, "surface", None), Surface):
            source = held
        is_field, surface = isinstance(source, Field), None
        field = (
            source if is_field else raster_covariate(cast(RasterLike, source), categorical=False)
        )
        if not isinstance(field, Field) or (raster := held_raster(field)) is None:
            raise InputError(
                f"{opening(role)} is {source!r}, but must be one raster. Of dated bands, pick one, "
                "as in 'FILE|band=2016-07-01'."
            )
        if isinstance(source, Surface):
            surface = source
        elif "ppgeo_version" in raster.tags and isinstance(raster.source, str):
            with separate_notes():
                surface = Surface.from_file(raster.source) if raster.data_bands == (1,) else None
        file, name = Path(raster.source if isinstance(raster.source, str) else ""), field.name
        name = file.name if name == file.stem else name
        is_named = (is_field or isinstance(source, str | os.PathLike)) and name != taken
        field = copy(field)
        field.name = name if is_named else role
        return cls(field.name, field, raster, surface)

    @property
    def forecast_for(self) -> Period | None:
        """The span of a map that `forecast` made, also if that is one band of a file."""
        tags, surface = self.raster.tags, self.surface
        if (surface.settings if surface else tags).get("method") != "forecast":
            return None
        if surface:
            return surface._period
        return given_period((tags["START"], tags["END"])) if "START" in tags else None

    def has_seen(self, pattern: Pattern) -> bool:
        """Whether it was made from these events, with a warning for even a few.

        Later events may well repeat the places of earlier ones, as when both were snapped to towns.
        """
        share, ahead = self.field.share_made_from(pattern), self.forecast_for
        if (own := ahead or (self.surface and self.surface._period)) and pattern.period:
            if own.during != pattern.period.during:
                note(f"The events are of {pattern.period}, and {self.name} of {own}.", self.name)
            unseen_from = own.spans[0, 0] if ahead else own.spans[-1, 1]
            if pattern.period.spans[0, 0] >= unseen_from and (ahead or share <= SAME):
                return False
        if share > _SOME_SEEN:
            warn(
                f"{opening(self.name)} was made from {'all' if share > SAME else f'{share:.0%}'} "
                "of these events' own locations. Unless those are places where events recur, its "
                "scores are too good. Keep only later events, with time= and during= (--time, "
                "--during)."
            )
        return share > _MOST_SEEN


def _own_window(maps: list[_Map]) -> WindowLike:
    """That which ppgeo made one of the maps in, or else the first's cells with a value."""
    for _, field, _, surface in maps:
        if surface and surface._outline is not None and same_crs(surface.crs, field.crs):
            return gpd.GeoSeries([surface._outline], crs=surface.crs)
    note(f"Where {maps[0].name} is nodata, events are left out. {_FILL}")
    return footprint(replace(maps[0].raster, name=maps[0].name))


def _mesh(window: Window, fields: list[Field]) -> Mesh:
    """Cells that nest in the finest map's pixels if they can, so that its mean is exact."""
    pixels = [each.resolution(window) or window.default_cell for each in fields]
    least = sqrt(max(window.area / _MOST_PLACES, window.width * window.height / _MOST_IN_BOUNDS))
    if min(pixels) < least:
        note(f"The maps were read every {readable(least, 2)} {window.frame.unit}, not everywhere.")
        return window.mesh(least)
    lattices = [pixel_lattice(each, window) for each in fields]
    wanted = min(min(pixels) / _PER_PIXEL, window.default_cell)
    if not window.is_flat or (finest := lattices[np.argmin(pixels)]) is None:
        return window.mesh(max(wanted, least))
    corner, pixel = finest
    if all(each and (each[0] == corner).all() and each[1] == pixel for each in lattices):
        wanted = sqrt(window.area) / _FEWEST_ACROSS
    parts = max(min(ceil(pixel / wanted), floor(pixel / least)), 1)
    return cast(Mesh, window.mesh_through(corner, pixel / parts))


def _ground(pattern: Pattern, maps: list[_Map], is_strict: bool) -> Quadrature:
    """The cells and the events where every map has a value.

    In a window of the user's, a coast takes the nearest value. Else it `is_strict`, since nothing
    says that the ground beyond a map was surveyed.
    """
    window, fields = pattern.window, {each.name: each.field for each in maps}
    grid = Grid(window, default=_mesh(window, list(fields.values())))
    cells, places = window.places(grid.mesh, grid.share)
    areas = grid.share.ravel()[cells] * grid.mesh.areas_of(cells)
    readings = [each.field.read(window, np.vstack([places, pattern.xy])) for each in maps]
    values = np.column_stack([np.where(r.borrowed & is_strict, nan, r.values) for r in readings])
    if not is_strict and (count := sum(each.borrowed[len(cells) :].sum() for each in readings)):
        note(f"{count:,} values at events were taken from within a cell, on a map's coast.")
    is_known, lacking = np.isfinite(values).all(axis=1), " or ".join(fields)
    rows, events = np.split(is_known, [len(cells)])
    if not (rows.any() and events.any()):
        raise InputError(
            f"{opening(lacking)} has no value {'at any event' if rows.any() else 'in the window'}. "
            "Check the CRS of each, and that they cover the same ground."
        )
    lost, share = int((~events).sum()), areas[~rows].sum() / areas.sum()
    if lost or share >= 5e-4:
        warn(
            f"{opening(lacking)} has no value on {share:.1%} of the window and at {lost:,} events; "
            f"both were left out. {_FILL}",
            is_routine=max(share, lost / pattern.n) < ROUTINE_SHARE,
        )
    record_left_out("a map has no value", lost)
    on_ground, at_events = np.split(values[is_known], [rows.sum()])
    kept = cells[rows], areas[rows], areas[rows], on_ground, at_events
    return Quadrature(pattern.subset(events), grid, fields, grid.mesh, *kept)


def _warn_if_unsurveyed(ground: Quadrature, expected: Array) -> None:
    """A map of a continent gains much, or loses much, on the events of one province."""
    xy, places = ground.pattern.xy, ground.mesh.centres(ground.cells)
    is_near = ((places >= xy.min(axis=0)) & (places <= xy.max(axis=0))).all(axis=1)
    if (share := np.average(is_near, weights=expected * ground.areas)) < 0.5 and len(
        xy
    ) >= _ENOUGH_EVENTS:
        warn(
            f"The events span only {share:.0%} of the ground, by the events that it expects. If "
            "they were not recorded on all of it, give the surveyed part with window= (--window)."
        )


# --- Scores, and their errors.


class _Scores(NamedTuple):
    """What an event would score on each row, and then what each did: (rows + events,).

    The events' mean of `gains`, which may be all NaN, is the gain. That of `ranks` is the AUC.
    """

    gains: Array
    ranks: Array
    roc: Roc

    @classmethod
    def of(cls, given: _Map, values: Array, areas: Array, is_ranking: bool) -> "_Scores":
        rows, name = len(areas), opening(given.name)
        ranks = ranks_among(values, areas, np.ones(len(values), bool))
        roc, gains = Roc.of(values[:rows], areas, values[rows:]), np.full(len(values), nan)
        if reason := "" if is_ranking else _why_no_gain(given, values, rows):
            warn(f"{name} {reason}, so it has no gain. It is scored by how it ranks the ground.")
        elif not is_ranking:
            _doubt_scale(given, values[:rows], ranks[:rows])
            values = np.maximum(values, 0) / values.max()
            gains = np.log(hedged(values / np.average(values[:rows], weights=areas)))
            if zeros := np.sum(values[rows:] == 0):
                note(
                    f"{name} says 0 at {zeros:,} events. Each counts as if it said "
                    f"{hedged(np.zeros(1))[0]:.0%} of its mean, which costs "
                    f"{-gains[rows:].min():.1f} nats."
                )
        return cls(gains, ranks, roc)


def _why_no_gain(given: _Map, values: Array, rows: int) -> str:
    """Empty if the `values`, on so many `rows` and then at events, could be an intensity."""
    if given.raster.classes is not None or given.field.categorical:
        return "holds classes"
    if given.surface is not None and not given.surface._quantity.adds_up:
        return f"holds the {given.surface.quantity}, which is no intensity"
    if values.min() < -_ROUNDING * values.max():
        return f"has negative values, down to {readable(values.min(), 3)}"
    return "" if values[:rows].max() > 0 else "is 0 all over"


def _doubt_scale(given: _Map, values: Array, ranks: Array) -> None:
    """Nothing in a file from elsewhere says that twice the value means twice the events."""
    if "ppgeo_version" in given.raster.tags or (given.surface and given.surface.settings):
        return
    fix = "If it only ranks the ground, its gain means nothing: give ranks=True (--ranks)."
    span, name = np.ptp(values), opening(given.name)
    is_coded = 2 <= span < FEW_VALUES and not (values % 1).any()
    # Percentiles rise evenly with the share of the ground below them.
    is_even = not is_constant(values) and abs((values - values.min()) / span - ranks).max() < 0.02
    if is_coded or is_even:
        warn(f"{name} looks like {'classes' if is_coded else 'percentiles'}. {fix}")
    else:
        note(f"{name} was taken to be in proportion to events per area, not per cell. {fix}")


class _Bursts(NamedTuple):
    """The groups within which events may depend on one another.

    Attributes
    ----------
    block : ndarray of int, (events,)
        Each event's square of this `side`.
    spans : Replicates or None
        Years, or with too few of those months or weeks.
    expected : ndarray, (rows,)
        The share of the events that the maps together expect on each row.
    """

    block: Array
    side: float
    spans: Replicates | None
    expected: Array

    @classmethod
    def of(cls, ground: Quadrature, intensity: Array, block_size: Length | None) -> "_Bursts":
        pattern, spans, count = ground.pattern, None, float(_BY_ROOT)
        if (dates := pattern.dates) and pattern.period:
            # Its notes are for a test that rests on the spans alone.
            with separate_notes():
                spans = pattern.replicates("year", "", may_shorten=True)
            # Events that fill only a few of many weeks are a few bursts, however wide.
            weeks = Replicates.of(dates, pattern.period, Span(1, "week"))
            if spans is None and weeks.size >= FEWEST and weeks.index.min() >= 0:
                spans = weeks
            years = np.clip(pattern.duration, 1, len(np.unique(dates.times.astype("M8[Y]"))))
            count = max(_BY_ROOT * sqrt(years), _BY_YEAR * years * (years >= FEWEST))
        if block_size is None:
            area = min(occupied_area(ground, intensity), ground.area)
            side = sqrt(area / min(count, _MOST_BLOCKS))
        else:
            side = max(pattern.frame.length("block_size", block_size), ground.mesh.cell)
        block, expected = (
            Blocks.centred(ground, side).lattice.index(pattern.xy),
            intensity * ground.areas,
        )
        return cls(block, side, spans, expected / expected.sum())

    def mean(self, scores: Array) -> tuple[float, float, tuple[float, float]]:
        """The events' mean of `scores`, (rows + events,), its standard error and 95% interval.

        The error is that of the widest of these intervals: the jackknife's over the blocks, and
        over the spans; that of `error_of`, for years that resemble their neighbours; and that of
        independent events which follow the maps, since a few events may agree by luck.
        """
        on_ground, at_events = np.split(scores, [len(self.expected)])
        mean, spread = float(at_events.mean()), on_ground - self.expected @ on_ground
        least = max(sqrt(self.expected @ spread**2 / len(at_events)), _ROUNDING)
        errors, spans = [(least, least * float(special.ndtri(0.975)))], self.spans
        for labels in (self.block, spans.index) if spans else (self.block,):
            _, group, counts = np.unique(labels, return_inverse=True, return_counts=True)
            if len(counts) < _FEWEST_GROUPS or not isfinite(mean):
                return mean, nan, (nan, nan)
            errors.append(jackknife(np.bincount(group, at_events), counts))
        if spans and spans.span.years >= 1:
            # A year's sum about the mean takes the place of a count's residual.
            years = spans.only(spans.counts() > 0)
            sums, ones = years.counts(1 + at_events - mean), np.ones((years.size, 1))
            error = error_of(sums, years.counts(), ones, years.steps)._replace(poisson=0)
            errors.append((error.stderr, error.margin(0.95)))
        stderr, margin = max(errors, key=lambda each: each[1])
        return mean, stderr, (mean - margin, mean + margin)
