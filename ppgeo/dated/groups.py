"""From records to events: the detections of one fire, or the shocks of one sequence."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial.distance import pdist

from ppgeo._core.hints import Length, PointsLike, TimeLike
from ppgeo._core.run import ROUTINE_SHARE, analysis, current_notes, note, warn
from ppgeo._core.wording import readable
from ppgeo.crs.conversion import convert, degrees_crs, directions
from ppgeo.crs.properties import geod_of, is_on_a_body, metres_per_unit
from ppgeo.errors import InputError
from ppgeo.io.dates.columns import DATED_TO, TIME, with_times
from ppgeo.io.dates.spellings import DAY, Dates
from ppgeo.io.origins import Origin, is_as_read, origin_of
from ppgeo.io.read import as_points, geometry_of, on_rows
from ppgeo.numerics import Array
from ppgeo.numerics.linkage import claim_in_turn, single_linkage
from ppgeo.space.frame import sample_with_extremes
from ppgeo.space.pattern import column_of, located
from ppgeo.space.period import Span, dates_of
from ppgeo.space.units import METRES, NO_UNIT, parse_length, unit_name

# In microseconds, as all times are here.
_A_DAY = 86_400e6
_FIXED_SPAN = re.compile(r"(\d+\.?\d*) ?(second|minute|hour|day|week)s?")
# As for areas in the choice of a working CRS.
_MAP_TOLERANCE = 0.01
# Records that are exactly the distance apart stay linked after rounding.
_ROUNDING = 1 + 1e-9
# No earthquake lies beyond these, but codes for "unknown" do.
_MAGNITUDES = -5, 10


@analysis("Grouping")
def group_events(
    points: PointsLike,
    *,
    distance: Length | None = None,
    time: TimeLike | None = None,
    gap: str | timedelta | np.timedelta64 | None = None,
    magnitude: str | pd.Series | None = None,
    all_records: bool = False,
    unit: str = "km",
) -> gpd.GeoDataFrame:
    """Join the records of one fire, or of one sequence of earthquakes, into one event.

    With `distance` and `gap`, two records are linked if they are at most that far apart in both
    space and time. A group is all that a chain of links joins (single linkage), so it can be far
    wider and longer than either. Its earliest record stands for it, or without dates its first row.
    Cloud and smoke leave holes that break a great fire into many groups, so try several values.

    With `magnitude`, a shock of magnitude M has the window of Gardner and Knopoff (1974), as fitted
    in van Stiphout, Zhuang and Marsan (2012): 10^(0.1238 M + 0.983) km, and 10^(0.5409 M − 0.547)
    days, or 10^(0.032 M + 2.7389) days from M 6.5 up. From the largest down, and the earliest first
    among equals, each shock that is still free takes all the free ones in its window, and stands
    for them. The window reaches as far back as forward, so foreshocks are taken too.

    Parameters
    ----------
    points : GeoDataFrame, GeoSeries, DataFrame or path
        The records. Those without a location, or with `time` without a date, are left out.
    distance : float or str, optional
        The longest link, in `unit` or as in ``"1500 m"``. It is measured on the map if that is true
        to 1% among the records, and otherwise on the ellipsoid.
    time : str, sequence of str or Series, optional
        The records' dates, as in `read_points`. Without it, distance alone links. A record that is
        dated only to a month or a year stays alone, unless `gap` is at least as many months.
    gap : str or timedelta, optional
        The longest time across a link, such as ``"2 days"`` or ``"36 hours"``; never a bare number.
        A date without a time counts as midnight, so "2 days" links the 1st to the 3rd, and "0 days"
        only the same day. Months and years are those of the calendar.
    magnitude : str or Series, optional
        The shocks' magnitudes, in place of `distance` and `gap`. A shock without one can join a
        group, but has no window. Depth is not used.
    all_records : bool, default False
        Return every record with its group, and not just the one that stands for it.
    unit : str, default "km"

    Returns
    -------
    GeoDataFrame
        The rows that stand for the groups, with their index, columns and CRS, in their order. They
        gain ``group``, a number from 1, and ``n_records``. With dates, ``time`` is the row's own
        and ``end_time`` the group's last. A column in the way of these gains a "_".

    Examples
    --------
    >>> import geopandas as gpd
    >>> import ppgeo
    >>> seen = gpd.GeoDataFrame(
    ...     {"date": ["2016-05-01", "2016-05-03", "2016-05-04", "2016-08-20"]},
    ...     geometry=gpd.points_from_xy([-111.50, -111.48, -111.46, -111.50], [56.7] * 4, crs=4326),
    ... )
    >>> options = {"distance": "2 km", "time": "date", "gap": "2 days"}
    >>> ppgeo.group_events(seen, **options)[["n_records", "time", "end_time"]]
       n_records       time   end_time
    0          3 2016-05-01 2016-05-04
    3          1 2016-08-20 2016-08-20
    >>> ppgeo.group_events(seen, **options, all_records=True)["group"].tolist()
    [1, 1, 1, 2]
    """
    _check_options(distance, time, gap, magnitude)
    layer, unit = as_points(points), unit_name(unit)
    xy, row = located(layer)
    places, radius = _places(xy, layer.crs)
    usable = np.isfinite(places).all(axis=1)
    _report_left_out(len(layer) - len(np.unique(row[usable])), len(layer), "usable coordinates")
    dates = None if time is None else dates_of(layer, time).take(row)
    if dates is not None:
        is_undated = usable & np.isnat(dates.times)
        _report_left_out(is_undated.sum(), usable.sum(), "a date")
        usable &= ~is_undated
        dates = dates.take(usable)
    if not usable.any():
        raise InputError(f"No records to group: none of the {len(layer):,} rows can be used.")
    xy, row, places = xy[usable], row[usable], places[usable]
    if magnitude is None:
        unit = NO_UNIT if layer.crs is None else unit
        length = parse_length("distance", distance, unit)
        heads = _linked(places, _chord(length * METRES.get(unit, 1), radius), dates, gap)
        rule = f"links of up to {readable(length)} {unit}{'s' * (unit == NO_UNIT)}"
        rule += ", whatever their dates" if gap is None else f" and {gap}"
    else:
        assert dates is not None
        heads = _sequences(places, radius, dates, _magnitudes(layer, magnitude)[row])
        rule = "windows before and after each main shock (Gardner and Knopoff 1974)"

    kept, group, counts = np.unique(heads, return_inverse=True, return_counts=True)
    shown = np.arange(len(row)) if all_records else kept
    table = layer.take(row[shown])
    if (is_multi := shapely.get_type_id(shapes := geometry_of(table).copy()) > 0).any():
        note("Each part of a MultiPoint is one record.")
        shapes[is_multi] = shapely.points(xy[shown[is_multi]])
        table[table.geometry.name] = gpd.array.from_shapely(shapes, layer.crs)
    added = {"group": np.arange(1, len(kept) + 1), "n_records": counts}
    if dates is not None:
        table = with_times(table, dates.take(shown), _own_time(layer, time))
        added["end_time"] = pd.Series(dates.times).groupby(group).max().to_numpy()
    table = out_of_the_way(table, *added).assign(**{k: v[group[shown]] for k, v in added.items()})
    note(f"{len(row):,} records were joined into {len(kept):,} groups, by {rule}.")
    _pass_on_origin(layer, table)
    return table


def _check_options(distance: object, time: object, gap: object, magnitude: object) -> None:
    if magnitude is not None and (distance is not None or gap is not None):
        raise InputError(
            "magnitude= sets the distance and the time for each shock. Leave out distance= and "
            "gap=, or leave out magnitude=."
        )
    if magnitude is None and distance is None:
        raise InputError(
            "Give distance= (--distance), such as '2 km', or for earthquakes magnitude= "
            "(--magnitude)."
        )
    if time is None and (gap is not None or magnitude is not None):
        name = "magnitude" if gap is None else "gap"
        raise InputError(f"{name}= needs the records' dates. Give time= (--time).")
    if time is not None and gap is None and magnitude is None:
        raise InputError(
            "With dates, give gap= (--gap), such as '2 days'. To link records whatever their "
            "dates, leave out time=."
        )


def _report_left_out(count: int, total: int, lacking: str) -> None:
    if count:
        text = f"{count:,} of {total:,} records are without {lacking}, and were left out."
        warn(text, is_routine=count < ROUTINE_SHARE * total)


# --- Distances.


def _places(xy: Array, crs: CRS | None) -> tuple[Array, float]:
    """Cartesian places in metres, NaN where there is none, and the radius of their surface.

    They are (n, 2) on a map, whose radius is infinite, and otherwise (n, 3) from the body's centre.
    """
    if crs is None or crs.is_engineering or not len(xy):
        return xy * (metres_per_unit(crs) if crs else 1), np.inf
    if not is_on_a_body(crs):
        raise InputError(f"{crs.name} is not a CRS for maps. Convert the data to one that is.")
    if crs.is_projected:
        some = sample_with_extremes(xy)
        on_map = pdist(some) * metres_per_unit(crs)
        if np.allclose(on_map, pdist(_geocentric(some, crs)), _MAP_TOLERANCE, atol=1e-3):
            return xy * metres_per_unit(crs), np.inf
    return _geocentric(xy, crs), (2 * geod_of(crs).a + geod_of(crs).b) / 3


def _geocentric(xy: Array, crs: CRS) -> Array:
    """N (cos φ cos λ, cos φ sin λ, (1 − e²) sin φ), with N = a / √(1 − e² sin² φ): (n, 3)."""
    lonlat, body = convert(xy, crs, degrees_crs(crs)), geod_of(crs)
    normals = directions(np.where(abs(lonlat[:, 1:]) <= 90.001, lonlat, np.nan))
    return normals * [1, 1, 1 - body.es] * body.a / np.sqrt(1 - body.es * normals[:, 2:] ** 2)


def _chord(length: Array | float, radius: float) -> Array:
    """The straight line under an arc, 2 R sin(length / 2 R).

    The Earth's curvature varies so little that this is good to 2 cm at 100 km, and 15 m at 1,000.
    """
    half_turns = np.divide(length, np.pi * radius)
    return np.where(half_turns < 1, length * np.sinc(half_turns / 2), 4 * radius) * _ROUNDING


# --- The two rules. Each gives every record the position of the one that stands for it, (n,).


def _linked(places: Array, distance: Array, dates: Dates | None, gap: object) -> Array:
    heads = np.arange(len(places))
    if dates is None:
        rows, times, length = heads.copy(), np.zeros(len(heads)), 1.0
    else:
        length, months = _gap(gap)
        rows, stamps = _precise(dates, months), dates.spans()[0]
        times = stamps.astype(float)
        if months:
            # With 31 days in every month, the same day of the next is always equally far.
            whole = stamps.astype("M8[M]")
            times = whole.astype(float) * 31 * _A_DAY + (stamps - whole).astype(float)
        elif 0 < length < _A_DAY and not (times % _A_DAY).any():
            warn(f"The dates have no time of day, so a gap of {gap} links only the same day's.")
        rows = rows[np.argsort(times[rows], kind="stable")]
    labels = single_linkage(places[rows], times[rows], float(distance), length)
    _, first, label = np.unique(labels, return_index=True, return_inverse=True)
    heads[rows] = rows[first[label]]
    return heads


def _gap(gap: object) -> tuple[float, int]:
    """Its length, with 31 days for a month, and its months if it is a span of the calendar."""
    with suppress(ValueError, OverflowError):
        if isinstance(gap, str) and (fixed := _FIXED_SPAN.fullmatch(gap.strip().lower())):
            return timedelta(**{f"{fixed[2]}s": float(fixed[1])}) / timedelta(microseconds=1), 0
        if isinstance(gap, str):
            span = Span.of("gap", gap)
            months = round(12 * span.years) * (span.unit in "YM")
            return round(_A_DAY * (31 * months or 365.2425 * span.years), -3), months
        # NumPy's may have no unit, and is then a bare number.
        has_unit = isinstance(gap, np.timedelta64) and gap.dtype != "m8"
        if (has_unit or isinstance(gap, timedelta)) and pd.Timedelta(gap) >= timedelta(0):
            return pd.Timedelta(gap) / pd.Timedelta(1, "us"), 0
    raise InputError(
        f"gap is {gap!r}, but must be a span with its unit, such as '2 days', '36 hours' or "
        "'1 month'."
    )


def _precise(dates: Dates, months: int) -> Array:
    """The positions of the dates that are known to the day, or to within so many `months`."""
    is_vague = np.array([0, 1, 12])[dates.precision] > months
    count, total = is_vague.sum(), len(is_vague)
    text = f"{count:,} of {total:,} records are dated only to a month or a year"
    if count > total / 2:
        raise InputError(
            f"{text}, which is too vague to group them. Give full dates, or distance= with a gap= "
            "of whole months or years."
        )
    if count:
        warn(f"{text}. Each stays a group of its own.", is_routine=count < ROUTINE_SHARE * total)
    if coarse := np.sum(~is_vague & (dates.precision > DAY)):
        note(f"{coarse:,} records are dated only to a month or a year, and count from its start.")
    return np.flatnonzero(~is_vague)


def _sequences(places: Array, radius: float, dates: Dates, magnitudes: Array) -> Array:
    heads, rows, times = np.arange(len(places)), _precise(dates, 0), dates.times.astype(float)
    if unknown := np.isnan(magnitudes).sum():
        warn(
            f"{unknown:,} of {len(heads):,} records have no magnitude. Each joins a shock in whose "
            "window it lies, or else stays a group of its own.",
            is_routine=unknown < ROUTINE_SHARE * len(heads),
        )
    # NaN sorts last.
    rows = rows[np.lexsort([times[rows], -magnitudes[rows]])]
    m = magnitudes[rows][~np.isnan(magnitudes[rows])]
    metres = 1000 * 10 ** (0.1238 * m + 0.983)
    days = 10 ** np.where(m < 6.5, 0.5409 * m - 0.547, 0.032 * m + 2.7389)
    owners = claim_in_turn(places[rows], times[rows], _chord(metres, radius), days * _A_DAY)
    heads[rows] = rows[owners]
    return heads


def _magnitudes(layer: gpd.GeoDataFrame, given: str | pd.Series) -> Array:
    """One for each row, or NaN. A Series is matched by its index."""
    if layer.crs is None:
        raise InputError(
            "The windows of magnitude= are in km, but the points have no CRS. Say what their "
            "coordinates are in, with set_crs or --crs."
        )
    cells = column_of(layer, given, "magnitude") if isinstance(given, str) else given
    if isinstance(cells, pd.Series):
        cells = on_rows(cells, layer, "magnitude", may_trust=False)
    try:
        cells = cells if isinstance(cells, pd.Series) else pd.Series(cells, layer.index)
        values = pd.to_numeric(cells).to_numpy(float, na_value=np.nan).reshape(len(layer))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"magnitude must be a column of numbers, or a Series with the points' index: {error}."
        ) from error
    least, most = _MAGNITUDES
    if len(wrong := values[(values < least) | (values > most)]):
        raise InputError(
            f"{len(wrong):,} magnitudes, such as {wrong[0]:g}, are not between {least} and {most}. "
            "If that is a code for 'unknown', blank it or filter those rows out."
        )
    if np.isnan(values).all():
        raise InputError("No record has a magnitude. Check the column.")
    return values


# --- The result.


def _own_time(layer: gpd.GeoDataFrame, time: TimeLike | None) -> list[pd.Series]:
    """The column `time`, if the dates are just that and it has nothing more to lose."""
    if TIME not in layer or layer[TIME].dtype.kind != "M" or layer[TIME].dt.tz is not None:
        return []
    is_named = isinstance(time, str) and time == TIME
    is_same = isinstance(time, pd.Series) and DATED_TO not in layer and time.equals(layer[TIME])
    return [layer[TIME]] * (is_named or is_same)


def out_of_the_way(table: gpd.GeoDataFrame, *names: str) -> gpd.GeoDataFrame:
    """With "_" after the columns that have one of these `names`, in any case, as a GIS sees it."""
    for old in [each for each in table.columns if str(each).lower() in names]:
        new = f"{old}_"
        while new.lower() in table.columns.astype(str).str.lower():
            new += "_"
        note(f"The column {old!r} is now {new!r}.")
        is_geometry = old == table.geometry.name
        table = table.rename_geometry(new) if is_geometry else table.rename(columns={old: new})
    return table


def _pass_on_origin(layer: gpd.GeoDataFrame, table: gpd.GeoDataFrame) -> None:
    """So that the report of a later analysis says how its events were grouped."""
    origin = origin_of(layer)
    if origin is None or not is_as_read(layer):
        origin = Origin("", len(layer), len(layer), notes=origin.as_history() if origin else ())
    notes = tuple(dict.fromkeys([*origin.notes, *current_notes()]))
    replace(origin, notes=notes).attach_to(table)
