"""The checked pattern: points in a window, in the working plane."""

from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import numpy.typing as npt
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import CrsLike, PointsLike, WeightsLike, WindowLike
from ppgeo._core.run import (
    EVENTS,
    EVENTS_USED,
    ROUTINE_SHARE,
    Facts,
    current_notes,
    note,
    record_input,
    restate_setting,
    separate_notes,
    warn,
)
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.crs.properties import check_coordinates, is_placeholder
from ppgeo.errors import InputError, TooFewPointsError
from ppgeo.io.dates.spellings import Dates
from ppgeo.io.read import as_points, geometry_of, on_rows, point_coordinates
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.numerics.mesh import CHUNK
from ppgeo.numerics.pairs import group_widths
from ppgeo.space.frame import Frame
from ppgeo.space.input_facts import layer_facts
from ppgeo.space.inputs import FROM_POINTS, NO_NEEDS, Needs, make_window, window_around
from ppgeo.space.period import (
    Period,
    When,
    check_cover,
    dates_of,
    make_period,
    within,
    without_dates,
)
from ppgeo.space.replicates import Replicates, replicates_of
from ppgeo.space.window import Window

# Up to this share of repeated locations there is only a note, and of near repeats not even that.
_REPEATS_WORTH_A_WARNING = 0.1
# Near repeats are sought in samples of these sizes, since a large group, or one among many other
# events, stands apart only in a thinned pattern. The largest bounds the cost.
_SAMPLES = 128, 1024, 8192, 65_536
# As a share of √area. At 1 / 100, a fifth of simulated maps of mining camps drew the warning.
_WIDEST_GROUP = 1 / 150
# Weights that amount to fewer events leave even their total uncertain by a seventh or more.
_FEW_EFFECTIVE = 50


@dataclass(frozen=True, eq=False)
class Pattern:
    """The n events that an analysis uses, and the way back to the rows of the user's layer.

    Attributes
    ----------
    xy : ndarray, (n, 2)
        In the window's plane and unit.
    window : Window
    row : ndarray, (n,)
        Each point's position among the input's rows. The parts of a MultiPoint share one.
    index : pandas.Index
        That of all the input's rows, including those that were left out.
    weights : ndarray, (n,), or None
        Finite, and 0 or above.
    weight_name : str or None
    dates : Dates or None
        Of each point. With a `period`, all lie in it.
    period : Period or None
    """

    xy: Array
    window: Window
    row: Array
    index: pd.Index
    weights: Array | None = None
    weight_name: str | None = None
    dates: Dates | None = None
    period: Period | None = None

    @property
    def frame(self) -> Frame:
        return self.window.frame

    @property
    def n(self) -> int:
        return len(self.xy)

    @property
    def masses(self) -> Array:
        """What each event counts for, (n,): its weight, or 1 if there are no weights."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def duration(self) -> float:
        """What turns a count into a rate: the period's length in `per`, or 1 without dates."""
        return 1.0 if self.period is None else self.period.duration

    @property
    def per(self) -> str | None:
        """The span that rates are per, such as "year"; None without dates."""
        return None if self.period is None else str(self.period.per)

    def replicates(self, wish: str, instead: str, may_shorten: bool = False) -> Replicates | None:
        """As `replicates_of`. Without dates there are none, and only the default may be wished."""
        if self.dates is not None and self.period is not None:
            return replicates_of(self.dates, self.period, wish, instead, may_shorten)
        if wish != "year":
            raise InputError("replicates= needs the events' dates. Give time= (--time).")
        restate_setting("replicates", None)
        return None

    def subset(self, keep: Array) -> "Pattern":
        """The points that a mask or indices pick, in the same window."""
        weights = None if self.weights is None else self.weights[keep]
        dates = None if self.dates is None else self.dates.take(keep)
        return replace(self, xy=self.xy[keep], row=self.row[keep], weights=weights, dates=dates)

    def require(self, minimum: int, purpose: str) -> None:
        """Refuse fewer than `minimum` points. `purpose` is the subject of "needs at least"."""
        if self.n < minimum:
            raise TooFewPointsError(
                f"Too few points: {self.n} can be used, and {purpose} needs at least {minimum}."
            )

    def per_row(self, values: Array, name: str) -> pd.Series:
        """Values at the points on the input's index: NaN if left out, the mean for a MultiPoint."""
        return by_row(values, self.row, self.index).rename(name)

    def numbers(
        self, name: str, per_row: npt.ArrayLike | pd.Series, layer: pd.DataFrame | None = None
    ) -> Array:
        """From a number for each row of the input to one for each point, (n,).

        A Series is matched by `on_rows`, with any columns of the `layer`; all else by position.
        """
        rows = pd.DataFrame(index=self.index) if layer is None else layer
        return numbers_of(name, per_row, rows)[self.row]

    def facts(self, area: float | None = None) -> dict[str, Any]:
        """The fields that every result has. Call it last, so that the notes are complete."""
        return {
            "n_points": self.n,
            "area": self.window.area if area is None else area,
            "crs": self.frame.crs,
            "unit": self.frame.unit,
            "notes": current_notes(),
        } | ({"_period": self.period} if self.period else {})


def by_row(values: Array, row: Array, index: pd.Index) -> pd.Series:
    """The mean of the `values` that come from each `row` of a layer, on its `index`; else NaN."""
    means = pd.Series(values).groupby(row).mean().reindex(range(len(index)))
    return pd.Series(means.to_numpy(), index=index)


def located(layer: gpd.GeoDataFrame, what: str = "the points") -> tuple[Array, Array]:
    """The usable coordinates of a layer, and the row that each comes from."""
    xy, row = point_coordinates(geometry_of(layer), what)
    if (placeholder := is_placeholder(xy, layer.crs)).any():
        xy, row = xy[~placeholder], row[~placeholder]
    check_coordinates(xy, layer.crs, what)
    return xy, row


def make_pattern(
    points: PointsLike,
    window: WindowLike | Window | None,
    unit: str,
    projection: CrsLike | None,
    needs: Needs = NO_NEEDS,
    *,
    weights: WeightsLike | None = None,
    when: When | None = None,
    may_be_empty: bool = False,
    title: str = EVENTS,
) -> Pattern:
    """Check and project the user's input, once for a whole analysis.

    Rows without a location and points outside the window are left out and counted in a warning.
    `may_be_empty` accepts a layer without rows, but never one whose rows are all left out.
    `title` names the layer in a report. `when` is given by each analysis that can use dates, and
    events outside its period are left out too.
    """
    layer = as_points(points)
    source, row = located(layer)
    rows_located = int(np.count_nonzero(np.diff(row))) + (len(row) > 0)
    drawn = window if isinstance(window, str) and window in FROM_POINTS else None
    if len(source) == 0 and (len(layer) or drawn or not may_be_empty):
        reason = f"none of the {len(layer):,} rows has a location" if len(layer) else "it is empty"
        raise InputError(f"No points in the layer: {reason}.")
    if len(layer) == 0:
        warn("The layer of points is empty.")
    if rows_located < len(layer):
        warn(
            f"{len(layer) - rows_located:,} rows without usable coordinates were left out.",
            is_routine=rows_located > (1 - ROUTINE_SHARE) * len(layer),
        )
    if len(row) > rows_located:
        note(f"Each part of a MultiPoint is one event: {len(row):,} in {rows_located:,} rows.")
    if drawn:
        area = window_around(source, layer.crs, drawn, unit, projection, needs)
    elif isinstance(window, Window):
        area = window
    else:
        area = make_window(window, layer.crs, unit, projection, needs)
    if len(source):
        refuse_mixed(layer.crs, "the points", area.frame.crs, "the window")
    xy = area.frame.project(source, layer.crs)
    pattern = Pattern(xy, area, row, layer.index)
    inside = _inside(area, xy)
    if not inside.all():
        _report_outside(source, inside, layer, area)
        pattern = pattern.subset(inside)
    in_window = pattern.n
    if when is not None:
        pattern = _dated(pattern, layer, when)
    _report_repeats(pattern)
    counts: Facts = {"Rows without a location": len(layer) - rows_located}
    if len(row) > rows_located:
        counts["Events, with each part of a MultiPoint"] = len(row)
    counts["Events outside the window"] = len(row) - in_window
    if pattern.period is not None:
        counts["Events outside the period, or undated"] = in_window - pattern.n
    record_input(title, layer_facts(layer) | counts | {EVENTS_USED: pattern.n})
    return pattern if weights is None else _weighted(pattern, layer, weights)


def _dated(pattern: Pattern, layer: gpd.GeoDataFrame, when: When) -> Pattern:
    """The events in the period. All the layer's rows show how long the record is."""
    if when.time is None:
        without_dates(layer, when)
        return pattern
    dates = when.time if isinstance(when.time, Dates) else dates_of(layer, when.time)
    period, own = make_period(dates, when), dates.take(pattern.row)
    inside = within(own, period)
    if when.checks_cover:
        check_cover(own.take(inside), period)
    return replace(pattern, dates=own, period=period).subset(inside)


def _inside(window: Window, xy: Array) -> Array:
    """`Window.contains`, where a point that could not be projected counts as outside."""
    if np.isnan(xy).any():
        xy = np.nan_to_num(xy, nan=10 * window.diameter)
    return window.contains(xy)


def _report_outside(source: Array, inside: Array, layer: gpd.GeoDataFrame, window: Window) -> None:
    """Warn of the points outside, or refuse the layer if none is inside.

    `source`, (n, 2), is in the layer's CRS. If most are outside, up to 2,000 of those are tried
    with swapped axes and with each sign changed, to name the likely mistake.
    """
    outside = source[~inside]
    sample = outside[:: len(outside) // 2000 + 1]
    hint = ""
    for change, cause in (
        (sample[:, ::-1], "x and y swapped: latitude and longitude seem to be in the wrong order"),
        (sample * [-1, 1], "the sign of x changed: west longitudes are negative"),
        (sample * [1, -1], "the sign of y changed: south latitudes are negative"),
    ):
        with separate_notes():
            fits = _inside(window, window.frame.project(change, layer.crs)).mean()
        if not hint and fits > 0.5 and inside.mean() < 0.5:
            hint = f" Most would be inside with {cause}."
    if not inside.any():
        raise InputError(
            f"All {len(source):,} points lie outside the window."
            + (hint or " Check the CRS of both, and that they cover the same ground.")
        )
    if at_origin := int((~outside.any(axis=1)).sum()):
        hint += f" {at_origin:,} of them are at (0, 0), which usually means 'unknown'."
    warn(
        f"{len(outside):,} of {len(source):,} points lie outside the window and were left "
        f"out.{hint}",
        is_routine=len(outside) < ROUTINE_SHARE * len(source),
    )


def _report_repeats(pattern: Pattern) -> None:
    """Count the points that lie exactly on an earlier one, and look for those that nearly do.

    The bits of x and y are hashed into 64, with the multipliers of SplitMix64, since sorting one
    number per point is several times faster than sorting pairs.
    """
    xy, keys = pattern.xy, np.empty(pattern.n, np.uint64)
    for start in range(0, len(xy), step := CHUNK // 4):
        x, y = xy[start : start + step].T
        keys[start : start + step] = x.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15) ^ _mixed(y)
    ordered = np.sort(keys)
    if repeats := int((ordered[1:] == ordered[:-1]).sum()):
        text = f"{repeats:,} of {len(xy):,} points repeat the location of another; all are counted."
        if repeats > _REPEATS_WORTH_A_WARNING * len(xy):
            warn(f"{text} Duplicate records or rounded coordinates look like clustering.")
        else:
            note(text)
    if len(xy):
        # The lowest keys are a random sample of the locations, whatever the order of the rows.
        rows = np.flatnonzero(keys <= ordered[: _SAMPLES[-1]][-1])
        _report_near_repeats(xy[rows[np.unique(keys[rows], return_index=True)[1]]], pattern.window)


def _report_near_repeats(xy: Array, window: Window) -> None:
    """Warn if many of these distinct locations, (n, 2) in random order, are in tight groups.

    The sample that shows most is used. Its share of m places must pass the limit by 1.5 / √m,
    which is at least three binomial standard errors.
    """
    places, widest = window.frame.geometry.embed(xy), _WIDEST_GROUP * window.area**0.5
    least, text = _REPEATS_WORTH_A_WARNING, ""
    for size in np.unique(np.minimum(_SAMPLES, len(xy))):
        widths = group_widths(places[:size], widest)
        tight = widths[np.isfinite(widths)]
        if (surely := len(tight) / len(widths) - 1.5 / len(widths) ** 0.5) > least:
            least, width = surely, float(f"{np.median(tight):.1g}")
            text = (
                f"About {round(20 * len(tight) / len(widths)) / 20:.0%} of the locations nearly "
                f"coincide, in isolated groups some {width:g} {window.frame.unit} across."
            )
    if text:
        warn(
            f"{text} These may be true clusters. But locations that were snapped to towns or a "
            "grid, or recorded twice, give false clustering, and false effects of layers such as "
            "the distance to towns."
        )


def _mixed(values: Array) -> Array:
    bits = values.view(np.uint64)
    return (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)


def _weighted(pattern: Pattern, layer: gpd.GeoDataFrame, weights: WeightsLike) -> Pattern:
    """The pattern with checked weights, from a column's name or from a number for each row."""
    if isinstance(weights, str):
        weights = column_of(layer, weights, "weights")
    name = getattr(weights, "name", None)
    values = checked_weights(pattern.numbers("weights", weights, layer))
    _report_few_weights(values)
    return replace(pattern, weights=values, weight_name="weight" if name is None else str(name))


def numbers_of(name: str, per_row: npt.ArrayLike | pd.Series, layer: pd.DataFrame) -> Array:
    """The option `name`, with a number for each row of the `layer`."""
    if isinstance(per_row, pd.Series):
        per_row = on_rows(per_row, layer, name, may_trust=True)
    try:
        values = pd.Series(per_row).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error
    if len(values) != len(layer):
        raise InputError(f"{name} has {len(values):,} values for {len(layer):,} rows.")
    return values


def checked_weights(values: Array) -> Array:
    if bad := int((~(np.isfinite(values) & (values >= 0))).sum()):
        raise InputError(
            f"weights must be 0 or above, but {bad:,} are negative or missing. "
            "Fill them in, or filter those rows out."
        )
    checks.moderate("The largest weight", values.max(initial=0))
    return values


def _report_few_weights(weights: Array) -> None:
    """Warn if the weights amount to far fewer events of equal weight, (Σ w)² / Σ w² (Kish 1965).

    Ordinary sizes halve the number, so that is told only if few are left. A fall to a tenth, which
    triples the noise, is always told.
    """
    if not weights.any():
        return
    scaled = weights / weights.max()
    effective = float(effective_number(scaled))
    if effective < max(np.count_nonzero(weights) / 10, min(len(weights) / 2, _FEW_EFFECTIVE)):
        warn(
            f"The weights of the {len(weights):,} events amount to about {effective:,.0f} of equal "
            f"weight, and the largest holds {100 / scaled.sum():.3g}% of the total. The map is as "
            "noisy as one of that many events, so a peak may be a single one. Compare it with the "
            "map without weights."
        )


def column_of(layer: pd.DataFrame, name: str, what: str) -> pd.Series:
    """The attribute `name`. If there is none, the error lists those that `what` could use."""
    names = [column for column, kind in layer.dtypes.items() if kind != "geometry"]
    if name not in names:
        listed = ", ".join(map(str, names)) or "none"
        raise InputError(f"No column {name!r} for {what}. The columns are: {listed}.")
    return layer[name]
