"""A forecast from dated events: the user's input, and the way to the result."""

from dataclasses import replace
from math import sqrt

import geopandas as gpd
import numpy as np
from scipy import sparse

from ppgeo._core import checks, limits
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
    analysis,
    note,
    progress_bar,
    record_fingerprints,
    remember,
    separate_notes,
    warn,
)
from ppgeo.additive.design import Sites
from ppgeo.additive.fit import Formula
from ppgeo.covariates.base import Field
from ppgeo.covariates.changing import ChangingField
from ppgeo.covariates.named import CovariatesLike, flat_for_covariates, record_covariates
from ppgeo.dated.breaks import break_sentences, breaks_in
from ppgeo.errors import InputError
from ppgeo.forecasting.hindcasts import (
    FEWEST_EVENTS,
    FixedLayers,
    Record,
    choose_origins,
    hindcasts,
)
from ppgeo.forecasting.members import Events, Ground
from ppgeo.forecasting.result import Forecast
from ppgeo.forecasting.skill import scores_of, skill_from
from ppgeo.forecasting.weather import PARTS, Monthly, Weather
from ppgeo.io.dates.spellings import DAY, MONTH
from ppgeo.io.read import as_points
from ppgeo.many_layers.layers import fields_of
from ppgeo.numerics import Array
from ppgeo.numerics.mesh import block_sum
from ppgeo.numerics.parallel import seeds, single_threaded_blas
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.cross_validation import default_block_side, report_leaks
from ppgeo.quadrature.scheme import Quadrature, quadrature_of_fields
from ppgeo.space.grid import Grid
from ppgeo.space.gridded import Gridded
from ppgeo.space.inputs import Needs
from ppgeo.space.matching import SOME, fingerprint
from ppgeo.space.pattern import Pattern, located, make_pattern
from ppgeo.space.period import A_MONTH, When, check_cover, dates_of, make_period, without_new_years

# Default cells are so many times as wide as other maps', since each year takes over 100 smoothings.
_CELL = 2
# A layer's gap under this share of the window is not worth a note.
_SLIVERS = 1e-3
# Seasons and weather lie on cells of this share of √area.
_COARSE = 1 / 50


@analysis("Forecasting", "ppgeo.forecast")
def forecast(
    points: PointsLike,
    window: WindowLike,
    covariates: CovariatesLike = (),
    *,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> Forecast:
    """Forecast where the next events will be, in which months, and how many.

    The forecast mixes maps of the past, narrow and wide, recent and old, by how well each foretold
    past years from the years before them. Its season is mixed likewise. It starts where the record
    ends, and nothing later has any part in it.

    It expects the future to resemble the past. It has no trend, and it is not a model of the
    aftershocks or the spread of fire in the coming days.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    covariates : Covariate, raster, or a list or dict of them, optional
        They are used as far as they would have improved past forecasts. Of a layer that changes in
        time, only what is known at the start counts: its usual values, and for up to a year the
        anomalies that its `lag` reveals or that tend to last. To ask what given weather would
        bring, use `intensity_model` with `step`.
    time : str, list of str or Series
        The events' dates, as in `kernel_intensity`.
    during : pair or list of pairs, optional
        The record to learn from, by default all of it. The forecast starts at its end.
    rng : int or Generator, optional
        It deals blocks into folds for the fit of fixed layers. Nothing else is random.
    n_jobs, progress
        As in `covariate_test`.
    cell_size, like, unit, projection
        As in `kernel_intensity`, but the default cells are twice as wide.

    References
    ----------
    Helmstetter, Kagan and Jackson (2007), High-resolution time-independent grid-based forecast for
    M ≥ 5 earthquakes in California. Seismol. Res. Lett. 78, 78-86. Smyth and Wolpert (1999),
    Linearly combining density estimators via stacking. Mach. Learn. 36, 59-83.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> past = {"time": "date", "during": (2004, 2007), "cell_size": 5}
    >>> coming = ppgeo.forecast(data.fires, data.window, **past)
    >>> print(coming.count("2007-07"))
    120 events are expected in 2007-07 (95% interval 16 to 430).
    >>> round(coming.skill.auc, 2), round(coming.skill.kernel.auc, 2)
    (0.73, 0.67)
    """
    if time is None:
        raise InputError("A forecast needs the events' dates. Give time= (--time).")
    random, named = checks.generator(rng), fields_of(covariates, may_be_empty=True)

    # 1. Later rows go first of all, so that they cannot even shape a hull.
    layer = as_points(points)
    dates = dates_of(layer, time)
    period = make_period(dates, When(time, during))
    if (is_later := dates.times >= period.spans[-1, 1]).all() and len(layer):
        raise InputError(f"All the events come after {period}, so there are none to learn from.")
    if is_later.any():
        note(f"{is_later.sum():,} rows come after {period}, and have no part in the forecast.")
    when = When(dates.take(~is_later), period.during, checks_cover=False)
    needs = Needs(flat_for_covariates(named), cell_size, like)
    pattern = make_pattern(layer[~is_later], window, unit, projection, needs, when=when)

    named = _without_leaks(named, pattern, layer[is_later])
    changing = {name: each for name, each in named.items() if isinstance(each, ChangingField)}
    fixed = {name: each for name, each in named.items() if name not in changing}

    # 2. Lay out the ground, with the fixed layers on it.
    if like is None and cell_size is None:
        cell_size = _CELL * pattern.window.default_cell
    grid, quadrature = Grid(pattern.window, cell_size, like), None
    fix = "Give a larger cell_size, or a coarser raster as like=."
    limits.refuse_above(limits.FORECAST_CELLS, grid.mesh.size, "cells in a forecast", fix)
    areas = grid.share * grid.mesh.areas
    if fixed:
        quadrature = quadrature_of_fields(pattern, fixed, cell_size, like)
        pattern, factor = quadrature.pattern, quadrature.mesh.shape[0] // grid.mesh.shape[0]
        areas = block_sum(quadrature.on_mesh(quadrature.areas), factor)
    pattern.require(2 * FEWEST_EVENTS, "a forecast")
    record_fingerprints(fingerprint(pattern))
    pattern = _with_checked_dates(pattern)
    ground = Ground.of(grid.mesh, areas, pattern.window.diameter)
    coarse = ground.coarsened(_COARSE * sqrt(ground.area), pattern.window.diameter)
    order, events = _in_order(pattern)
    spans = A_MONTH.since_1970(period.spans)
    origins, horizon = choose_origins(events.time, spans, may_lengthen=not changing)
    if events.time[-1] < origins[0]:
        raise InputError(
            f"The record, {period}, is too short to learn from. A forecast needs {FEWEST_EVENTS} "
            "events in its earlier months, and more in a later month to try them on."
        )
    if horizon < 12:
        warn(
            f"The record, {period}, is too short to try a forecast on a whole year. So the season "
            "is untested and flatter than the record's, and the skill is that of months ahead."
        )
    layers = _fixed_layers(quadrature, ground, order, random) if quadrature else None
    to_cells = coarse.binning(ground.centres).T.tocsr()
    record = Record(pattern.subset(order), events, spans, horizon, ground, coarse, to_cells, layers)
    weather = _weather(changing, record, origins, period.spans[-1, 1])

    # 3. Forecast each past year and score that, and then the coming one.
    rows = []
    with progress_bar("Forecasting", len(origins), progress) as advance, single_threaded_blas():
        for made in hindcasts(record, origins, weather, n_jobs):
            rows += [scores_of(record, made)] if made.totals.origin < origins[-1] else []
            advance(1)

    share = ground.share
    gridded = grid.deliver(share, share)
    return Forecast(
        skill=skill_from(rows, bool(named)),
        covariates=tuple(named),
        _grid=gridded,
        _window_crs=pattern.window.source_crs,
        _usual=_delivered(grid, share, made.usual),
        _ahead=_delivered(grid, share, made.ahead) if made.is_helpful[1] else None,
        _totals=made.totals,
        _cells=_cells_on(gridded, record.pattern),
        _horizon=horizon,
        _has_months=bool(events.has_month.mean() > 0.5),
        _layer_share=made.layer_share if fixed else None,
        _weather=[PARTS[i] for i in np.flatnonzero(made.is_helpful)] if changing else None,
        **pattern.facts(ground.area),
    )


def _delivered(grid: Grid, share: Array, monthly: Array) -> Array:
    """From the cells with a `share`, (C, 12), to the user's grid, (12, rows, columns)."""
    values = np.zeros((12, *share.shape))
    values[:, share > 0] = monthly.T
    return np.array([grid.deliver(each, share).values for each in values], np.float32)


def _cells_on(gridded: Gridded, pattern: Pattern) -> Array:
    """The flat index of each event's cell in the user's grid, or −1 if it has none."""
    index = np.arange(gridded.values.size).reshape(gridded.values.shape) + 0 * gridded.values
    found = replace(gridded, values=index).at(
        pattern.frame.unproject(pattern.xy, gridded.crs), gridded.crs
    )
    return np.nan_to_num(found, nan=-1).astype(np.int32)


def _without_leaks(
    named: dict[str, Field], pattern: Pattern, later: gpd.GeoDataFrame
) -> dict[str, Field]:
    """Less the layers that are known to be made from the record's events or from `later` rows.

    One would seem to foretell every past year, and so take all the weight.
    """
    xy = pattern.frame.project(located(later)[0], later.crs) if named else np.empty((0, 2))
    xy, kept = xy[np.isfinite(xy).all(axis=1)], {}
    patterns = [
        pattern,
        *[Pattern(xy, pattern.window, np.arange(len(xy)), later.index)] * bool(len(xy)),
    ]
    for name, layer in named.items():
        if max(map(layer.share_made_from, patterns)) > SOME:
            text = "was made from these events' own locations, and has seen what it would forecast"
            warn(f"{name} {text}. It was left out; a forecast makes its own such maps.", name)
        else:
            kept[name] = layer
    return kept


def _with_checked_dates(pattern: Pattern) -> Pattern:
    """Warn of gaps and steps in the record, and keep a pile on 1 January out of the season."""
    assert pattern.dates is not None and pattern.period is not None
    dates, period = without_new_years(pattern.dates), pattern.period
    with separate_notes():
        years = pattern.replicates("year", "")
    breaks = breaks_in(dates, period, years)
    check_cover(dates, period, [each[1:3] for each in breaks if each.kind == "gap"])
    for sentence in break_sentences(breaks):
        warn(sentence)
    return replace(pattern, dates=dates)


def _in_order(pattern: Pattern) -> tuple[Array, Events]:
    """The events' order in time, and they in it. One of a vague date is spread over its span."""
    assert pattern.dates is not None
    first, last = pattern.dates.spans()
    time, precision = A_MONTH.since_1970(first), pattern.dates.precision
    # Ties go by place, so that the order of the rows changes nothing.
    order = np.lexsort([*pattern.xy.T, time])
    lengths = np.where(precision > DAY, np.ceil(A_MONTH.since_1970(last)) - time, 0)[order]
    # Steps of the golden ratio fill a span evenly.
    time = time[order] + lengths * (np.arange(1, pattern.n + 1) * 0.618034 % 1)
    order = order[np.argsort(time, kind="stable")]
    return order, Events(pattern.xy[order], np.sort(time), precision[order] <= MONTH)


def _fixed_layers(
    quadrature: Quadrature, ground: Ground, order: Array, rng: np.random.Generator
) -> FixedLayers:
    report_leaks(quadrature)
    pattern, values = quadrature.pattern.subset(order), quadrature.point_values[order]
    quadrature = replace(quadrature, pattern=pattern, point_values=values)
    block = Blocks.over(quadrature, default_block_side(quadrature)).shares.indices
    cell, areas = ground.cell_of(quadrature.mesh.centres(quadrature.cells)), quadrature.areas
    to_cells = sparse.csr_array((areas / ground.areas[cell], (cell, np.arange(len(cell)))))
    formula = Formula.of(quadrature.covariates)
    return FixedLayers(Sites.of(quadrature, block), formula, to_cells, seeds(rng, 1)[0])


def _weather(
    layers: dict[str, ChangingField], record: Record, origins: Array, start: Array
) -> Weather:
    """The changing layers as they are known at the `start`, at a place in each coarse cell."""
    window, ground, coarse = record.pattern.window, record.ground, record.coarse
    xy = window.places(coarse.mesh, coarse.share)[1]
    fields: dict[str, Field] = {}
    weather = Weather([])
    for name, layer in layers.items():
        remember(*layer.sources)
        fields[name] = known = layer.known_at(start)
        weather.layers.append(monthly := Monthly.of(known, window, xy, origins))
        is_tried = (monthly.months >= origins[0]) & (monthly.months < origins[-1])
        is_known = ~np.isnan(monthly.values[is_tried]).all(axis=2)
        if not is_known.any():
            raise InputError(
                f"{name} covers {layer.covered}, and has no value in the window in the last years "
                f"of the record, {record.pattern.period}. Check its dates and its CRS."
            )
        if (lacked := coarse.areas[~is_known.any(axis=0)].sum() / ground.area) > _SLIVERS:
            text = f"has no value on {lacked:.1%} of the window, which is forecast without it."
            warn(f"{name} {text}", name, is_routine=lacked < ROUTINE_SHARE)
        if lacked := np.sum(~is_known.any(axis=1)):
            text = f"has no value in {lacked} of the record's last {len(is_known)} months"
            warn(f"{name} {text}, which therefore say nothing of its effect.", name)
    record_covariates(fields, window.frame.unit, False)
    return weather
