"""The kernel estimate of intensity in space and time."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ppgeo._core import checks, limits
from ppgeo._core.hints import (
    Axes,
    BandwidthLike,
    CrsLike,
    DuringLike,
    Length,
    PathLike,
    PointsLike,
    RasterLike,
    TimeLike,
    WeightsLike,
    WindowLike,
)
from ppgeo._core.run import (
    ROUTINE_SHARE,
    analysis,
    current_notes,
    record_fingerprints,
    separate_notes,
    trail_of,
    warn,
    with_trail,
)
from ppgeo._core.wording import described, readable
from ppgeo.dated.bandwidths import choose_bandwidths
from ppgeo.dated.steps import cut, default_step, in_season, long_enough, shown_spans, surveyed
from ppgeo.dated.time_kernel import YEAR, TimeKernel
from ppgeo.errors import InputError
from ppgeo.io.dates.spellings import DAY, MONTH
from ppgeo.io.dates.steps import A_DAY, bounds_of, named_span
from ppgeo.numerics import Array
from ppgeo.numerics.kernels import Kernel
from ppgeo.numerics.smoothing import EDGES, Binning, binning, smooth_points
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.results.dated_maps import MOST_PANELS, DatedMaps
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Explorable, Result
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, make_surface
from ppgeo.results.surface_wording import how_to_read, surface_methods
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import Needs
from ppgeo.space.matching import fingerprint
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import (
    A_MONTH,
    A_YEAR,
    Period,
    Span,
    When,
    check_gaps,
    given_period,
    moment_of,
)
from ppgeo.space.quantity import Quantity
from ppgeo.surfaces.bandwidth import (
    Bandwidth,
    flat_for_bandwidth,
    make_kernel,
    warn_of_coarse_cells,
)
from ppgeo.surfaces.selection import mean_deviation

if TYPE_CHECKING:
    import xarray

# A record holds no more standard deviations, which bounds the nodes of its time kernel.
_MOST_DEVIATIONS = 100_000
# A bias is told if it passes the first share in over the second share of the time.
_MUCH_BIAS, _MUCH_TIME = 0.1, 0.05
# A peak under so many times the mean is not worth a date.
_LEVEL = 1.05
# Beside a standard deviation of more days, half a day is a slight shift.
_FEW_DAYS = 3
# So many moments are tried for the peak.
_MOMENTS = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpaceTimeIntensity(Result, Explorable):
    """The result of `space_time_intensity`, in events per `unit`² and per `per`.

    It holds the events, and computes each map when it is asked for. The cube, the file and the web
    map have the mean rate in each `step`, or in its part of `during`. A seasonal estimate is the
    same in every year, and its cube is dated in the last.

    Attributes
    ----------
    bandwidth : float or ndarray
        The standard deviation in `unit`, or a covariance matrix in `unit`².
    time_bandwidth : pandas.Timedelta
        The standard deviation in time.
    step : str
        The span of each map in the cube, such as "month".
    seasonal : bool
    edge : str
    """

    bandwidth: Any
    time_bandwidth: pd.Timedelta
    step: str
    seasonal: bool
    edge: str
    _pattern: Pattern
    _grid: Grid
    _kernel: Kernel
    _time: TimeKernel

    @analysis("Mapping")
    def at(self, date: object) -> Surface:
        """The rate at a date or a time. A year or a month alone gives the mean `over` it.

        The date must lie in `during` or, for a seasonal estimate, in a season that does.
        """
        if (span := named_span(str(date))) is None and not isinstance(date, datetime):
            raise InputError(
                f"date is {date!r}, but must be as in 2005, '2005-07' or '2005-07-30'."
            )
        if span is not None and np.ptp(span) > A_DAY:
            return self.over(str(date))
        moment = moment_of("date", date)
        if not surveyed(self._time.period, np.array([[moment, moment + 1]]), self.seasonal).size:
            raise self._not_surveyed(np.datetime_as_string(moment, "auto"))
        weights = self._time.densities(moment) * self._days_in_per(moment)
        return self._surface(weights, None, date=str(np.datetime_as_string(moment, "auto")))

    @analysis("Mapping")
    def over(self, during: DuringLike | str | int) -> Surface:
        """The mean rate from a start to an end, which is left out, or in a list of such spans.

        A year, a month or a day may be named alone, as in "2005-07". Time that was not surveyed is
        left out, with a warning. The surface's ``integral()`` times its `duration` is a count.
        """
        return self._mean_in(self._asked(during))

    def to_xarray(self) -> "xarray.DataArray":
        """The cube, by (time, y, x). `time` is the start of each step, and `time_end` its end."""
        return self._maps.to_xarray()

    def to_file(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write the cube as a CF NetCDF file (.nc), or as a GeoTIFF with dated bands (.tif)."""
        self._maps.to_file(path, overwrite=overwrite)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        during: DuringLike | str | int | None = None,
        vmax: float | None = None,
    ) -> list[Axes]:
        """Draw small maps on one scale of colours, and return their Axes.

        They cover the cube's time or `during`, in a longer step if more than 24 would be needed.
        `vmax` is the top of the colours.
        """
        maps = self._overview if during is None else self._few_maps(self._asked(during))
        return maps.plot(ax, vmax=vmax)

    def to_dict(self) -> Json:
        """The settings, the grid and the peak, without the maps, as strict JSON data."""
        mesh, (date, rate) = self._grid.mesh, self._peak
        content = self._named("bandwidth", "step", "seasonal", "edge") | {
            "time_bandwidth_days": self._time.deviation,
            "weight": self._pattern.weight_name,
            "cell_size": mesh.cell,
            "n_maps": len(self._steps),
            "peak": {"date": str(date), "rate": rate},
        }
        return self._json("space_time_intensity", content)

    def _map_layers(self) -> MapLayers:
        return self._maps._map_layers()

    # --- Which time was surveyed, and in which steps it is mapped.

    def _asked(self, during: DuringLike | str | int) -> Array:
        """The parts, (k, 2), of the user's spans that the estimate holds for."""
        wanted = given_period(during, self._time.period.per)
        if not len(spans := surveyed(self._time.period, wanted.spans, self.seasonal)):
            raise self._not_surveyed(wanted)
        if not np.array_equal(spans, wanted.spans):
            warn(f"Of {wanted}, only {Period(spans, wanted.per)} was surveyed, and is mapped.")
        return spans

    def _not_surveyed(self, wanted: object) -> InputError:
        where = "a season that was not surveyed in" if self.seasonal else "time outside"
        further = "" if self.seasonal else " For later times, use forecast, or seasonal=True."
        return InputError(f"{wanted} is {where} {self._period}, so it has no map.{further}")

    def _days_in_per(self, moments: Any) -> Array:
        """Years and months are those of the calendar, as in a period's duration."""
        per = self._time.period.per
        whole = moments.astype(f"M8[{per.unit}]")
        return per.units * ((whole + 1).astype("M8[us]") - whole) / A_DAY

    @cached_property
    def _shown(self) -> Array:
        return shown_spans(self._time.period, self.seasonal)

    @cached_property
    def _steps(self) -> Array:
        return cut(self._shown, Span.of("step", self.step))

    # --- The maps.

    @cached_property
    def _binning(self) -> Binning:
        return binning(self._grid.mesh, self._grid.share, self._kernel, self.edge)

    def _surface(self, weights: Array, period: Period | None, **settings: str) -> Surface:
        """The kernel estimate in space, with these weights, (n,), on the events."""
        pattern, grid = self._pattern, self._grid
        weights = weights * pattern.masses
        xy, weights = pattern.xy[weights > 0], weights[weights > 0]
        values = smooth_points(
            grid.mesh, grid.share, xy, weights, self._kernel, self.edge, prepared=self._binning
        )
        with separate_notes():
            gridded = grid.deliver(values)
        surface = make_surface(
            Surface,
            gridded,
            Quantity.named("intensity", pattern.weight_name, self.per),
            n_points=self.n_points,
            settings=self._settings | settings,
            notes=(*current_notes(), *self.notes),
            _period=period,
        )
        return with_trail(surface, trail_of(self))

    @property
    def _settings(self) -> dict[str, Any]:
        length = f"{self._time.deviation:.6g} days"
        given = self._named("bandwidth", "seasonal", "edge")
        return {"method": "space_time", "time_bandwidth": length, **given}

    def _mean_in(self, spans: Array) -> Surface:
        period = Period(spans, self._time.period.per)
        return self._surface(self._time.shares(spans) / period.duration, period)

    @analysis("Mapping")
    def _series(self, steps: Array) -> DatedMaps:
        template, per = self._grid.template or self._grid.mesh, self._time.period.per
        size, fix = len(steps) * prod(template.shape), "Take a longer step, or larger cells."
        limits.refuse_above(limits.CUBE_VALUES, size, "values in the maps", fix)
        is_season = self.seasonal and np.ptp(steps) <= 366 * A_DAY
        labels = [in_season(Period(span[None], per)) for span in steps] if is_season else ()
        # The notes of a command's run are no part of the maps.
        with separate_notes():
            return DatedMaps.of((self._mean_in(span[None]) for span in steps), labels)

    @cached_property
    def _maps(self) -> DatedMaps:
        return self._series(self._steps)

    def _few_maps(self, spans: Array) -> DatedMaps:
        return self._series(cut(spans, long_enough(spans, Span.of("step", self.step), MOST_PANELS)))

    @cached_property
    def _overview(self) -> DatedMaps:
        return self._few_maps(self._shown)

    # --- In words.

    @cached_property
    def _peak(self) -> tuple[np.datetime64, float]:
        """When the window has most events per `per`, as finely as the kernel tells, and how many.

        That is without the bias near the period's ends, and by the mean year or month.
        """
        shown, days = Period(self._shown, self._time.period.per), self._time.deviation
        evenly = shown.spans[0, 0] + np.arange(_MOMENTS) * (np.ptp(shown.spans) // _MOMENTS)
        moments = np.union1d(evenly[shown.contains(evenly)], shown.spans - [0, 1])
        rates = replace(self._time, edge="global").rates(moments, self._pattern.masses)
        unit = (
            "m" if days < 1 else "D" if days < 60 else "M" if self.seasonal or days < YEAR else "Y"
        )
        return moments[rates.argmax()].astype(f"M8[{unit}]"), rates.max() * shown.per.years * YEAR

    def _describe(self) -> Description:
        (date, rate), unit = self._peak, self.unit
        when = str(date).replace("T", " ")
        if self.seasonal:
            when = in_season(Period(np.array([[date, date + 1]], "M8[us]"), A_YEAR))
        mean = self._pattern.masses.sum() / self._pattern.duration
        what = f"{self._pattern.weight_name or 'events'} per {self.per}"
        verdict = (
            f"The window's smoothed rate is highest around {when}, at {readable(rate, 3)} {what}, "
            f"against a mean of {readable(mean, 3)}."
        )
        if rate <= _LEVEL * mean:
            verdict = (
                f"The window's smoothed rate has no peak. Its mean is {readable(mean, 3)} {what}."
            )
        kernels = (
            f"Standard deviations of the kernels: {described(self._kernel.matrix, unit)}, and "
            f"{_in_words(self._time.deviation)}{' within the year' * self.seasonal}"
        )
        count = f"{len(self._steps):,} maps, one for each {self.step}"
        quantity = Quantity.named("intensity", self._pattern.weight_name, self.per)
        maps = Figure("The intensity, on one scale of colours", self.plot, 1.2)
        return self._description(
            title="Seasonal intensity" if self.seasonal else "Intensity in space and time",
            lines=[self._size_line(), verdict, kernels, count],
            question=f"Where do the events concentrate, and when{' in the year' * self.seasonal}?",
            verdict=[verdict, *how_to_read(quantity)],
            sections=[Section("Where and when", [f"{self._size_line()}.", f"{kernels}."], [maps])],
            methods=[
                self._scope(),
                *surface_methods(quantity, self._settings, unit, trail_of(self)),
            ],
        )


@analysis("Intensity in space and time", "ppgeo.space_time_intensity")
def space_time_intensity(
    points: PointsLike,
    window: WindowLike,
    *,
    time: TimeLike,
    during: DuringLike | None = None,
    bandwidth: BandwidthLike | Bandwidth | None = None,
    time_bandwidth: str | timedelta | np.timedelta64 | None = None,
    step: str | None = None,
    seasonal: bool = False,
    edge: str = "local",
    per: str = "year",
    weights: WeightsLike | None = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> SpaceTimeIntensity:
    """Events per unit area and time, by spreading each over a Gaussian kernel in space and time.

    Parameters
    ----------
    points, window, time, during
        As in `kernel_intensity`. A gap in `during` is an edge, like a hole in the window.
    bandwidth : float, str or 2 × 2 matrix, optional
        The standard deviation in space, as in `kernel_intensity`.
    time_bandwidth : str or timedelta, optional
        That in time, such as "30 days". By default both are chosen together, by cross-validation
        in which neither a burst nor a repeated location predicts itself.
    step : str, optional
        The span of each map in the cube, such as "week". By default it is a month for a season,
        and otherwise suits `time_bandwidth` and gives at most 250 maps.
    seasonal : bool
        Whether to fold all years onto one, in which December is next to January.
    edge : {"local", "global", "none"}
        As in `kernel_intensity`, in space and in time alike. "local" keeps the number of events,
        but is up to 30% low at the period's ends. "global" gives a constant rate without bias.
    per, weights, cell_size, like, unit, projection
        As in `kernel_intensity`. Rates are per `unit`² and per `per`.

    Returns
    -------
    SpaceTimeIntensity

    References
    ----------
    Fernando and Hazelton (2014), Generalizing the spatial relative risk function. Spat.
    Spatiotemporal Epidemiol. 8, 1-10. Loader (1999), Local Regression and Likelihood.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.clm_fires()
    >>> sizes = {"bandwidth": "15 km", "time_bandwidth": "30 days", "cell_size": "5 km"}
    >>> fires = ppgeo.space_time_intensity(data.fires, data.window, time="date", **sizes)
    >>> fires.at("2005-07-30").value_unit
    'per km² per year'
    >>> whole = fires.over((1998, 2008))
    >>> round(whole.integral() * whole.duration)
    8488
    """
    if time is None:
        raise InputError("An intensity in time needs the events' dates. Give time= (--time).")
    checks.one_of("edge", edge, EDGES)
    length = None if time_bandwidth is None else _in_days(time_bandwidth)
    span = None if step is None else Span.of("step", step)
    needs = Needs(None if bandwidth is None else flat_for_bandwidth(bandwidth), cell_size, like)
    # Parts of years bias a mean rate, but not one that follows the time.
    when = When(time, during, per, checks_cover=False)
    pattern = make_pattern(points, window, unit, projection, needs, weights=weights, when=when)
    assert pattern.dates is not None and pattern.period is not None
    dates, period, seasonal = pattern.dates, pattern.period, bool(seasonal)
    check_gaps(dates, period)
    _check_dates(pattern, seasonal, length)
    record_fingerprints(fingerprint(pattern))
    grid = Grid(pattern.window, cell_size, like)
    kernel, size = (None, 0.0) if bandwidth is None else make_kernel(pattern, bandwidth)
    if kernel is None or length is None:
        width = mean_deviation(kernel.matrix) if kernel else None
        width, length = choose_bandwidths(pattern, seasonal, width, length)
        kernel, size = (kernel, size) if kernel else (Kernel.gaussian(width), width)
    warn_of_coarse_cells(kernel, pattern.window, grid.mesh.cell)
    # What `like` leaves out is told once, and not with every map.
    grid.deliver(grid.share)
    shown = shown_spans(period, seasonal)
    _tell_of_bias(in_time := TimeKernel(bounds_of(dates), period, length, seasonal, edge))
    span = span or (A_MONTH if seasonal else default_step(shown, length, grid))
    count = np.ptp(shown) / A_DAY / YEAR / span.years
    limits.refuse_above(limits.STEPS, count, f"steps of one {span}", "Take a longer step.")
    return SpaceTimeIntensity(
        bandwidth=size,
        time_bandwidth=pd.Timedelta(np.timedelta64(round(length * 86_400_000), "ms")),
        step=str(span),
        seasonal=seasonal,
        edge=edge,
        _pattern=pattern,
        _grid=grid,
        _kernel=kernel,
        _time=in_time,
        **pattern.facts(),
    )


def _in_days(length: object) -> float:
    """From a timedelta, or a number with a unit. A month or a year has its mean length."""
    days = np.nan
    with suppress(ValueError, TypeError):
        if isinstance(length, timedelta | np.timedelta64):
            days = length / A_DAY
        elif found := re.fullmatch(r"([\d.e+-]*) ?([a-z]+)", str(length).strip().lower()):
            days = float(found[1] or 1) * Span.of("time_bandwidth", found[2]).years * YEAR
    if not 0 < days < 1e7:
        raise InputError(
            f"time_bandwidth is {length!r}, but must be a length of time with its unit, such as "
            "'30 days', '6 hours' or '1.5 years'."
        )
    return float(f"{days:.12g}")


def _in_words(days: float) -> str:
    span = Span(1, "hour" if days < 1 else "day" if days < 2 * YEAR else "year")
    return span.counted(float(f"{days / YEAR / span.years:.3g}"))


def _tell_of_bias(kernel: TimeKernel) -> None:
    """At an end, a constant rate is multiplied by ln 2 with "local", and by 1/2 with "none"."""
    steady = kernel.steady()
    if np.mean(steady < 1 - _MUCH_BIAS) > _MUCH_TIME:
        warn(
            f"Near the ends of the period, rates are up to {round(20 - 20 * steady.min()) * 5}% "
            "too low. edge='global' (--edge global) has no such bias, but does not keep the count."
        )
    times = kernel.events[:, 0]
    if kernel.deviation < _FEW_DAYS and (times.astype("M8[D]") == times).all():
        warn(
            "The dates have no time of day, so each event counts at the start of its day. A kernel "
            f"of {_in_words(kernel.deviation)} puts half of it on the days before."
        )


def _check_dates(pattern: Pattern, seasonal: bool, length: float | None) -> None:
    """Tell of dates that are too vague or too few for what is asked."""
    assert pattern.dates is not None and pattern.period is not None
    period, precision = pattern.period, pattern.dates.precision
    days = YEAR if seasonal else np.ptp(period.spans) / A_DAY
    if length is not None and length < days / _MOST_DEVIATIONS:
        raise InputError(
            f"time_bandwidth is {length:.3g} days, which is too short for {period}. Give at least "
            f"{1.05 * days / _MOST_DEVIATIONS:.2g} days, or a shorter time with during=."
        )
    if length is not None and length > days:
        warn(f"time_bandwidth, {_in_words(length)}, is longer than the time that is mapped.")
    if seasonal and np.mean(precision > MONTH) > 0.5:
        raise InputError("Most events are dated only to a year, so they show no season.")
    if vague := int(np.sum(precision > DAY)):
        warn(
            f"{vague:,} of {pattern.n:,} events are dated only to a month or a year. Each was "
            "spread evenly over it, which flattens peaks.",
            is_routine=vague < ROUTINE_SHARE * pattern.n,
        )
    if seasonal and period.months[1].sum(axis=0).max() < 2:
        warn(f"No month comes twice in {period}, so its own events cannot be told from a season.")
