"""Dates from a column of any type or from several, and the column of times that events get."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile, zip_longest

import numpy as np
import pandas as pd

from ppgeo._core.run import ROUTINE_SHARE, note, warn
from ppgeo.errors import InputError
from ppgeo.io.dates import spellings
from ppgeo.io.dates.spellings import DAY, FEW, MONTH, NO_DATE, PRECISIONS, YEAR, Dates
from ppgeo.io.numbers import as_text, by_value, coded, read_numbers, sample

# The columns that hold events' times and, where some are vague, their precisions.
TIME, DATED_TO = "time", "dated_to"
# The values of date_format= for numbers that count from an epoch: seconds in one, and the epoch.
_EPOCHS = {
    "excel": (86_400, "1899-12-30"),
    "julian": (86_400, "-4713-11-24T12"),
    "unix": (1, "1970"),
    "unix_ms": (1e-3, "1970"),
}
# Numbers are years if most lie here. Others may as well be counts of days.
YEARS = 1000, 2200
_UNKNOWN_YEARS = -99, -999, -9999, 9999
# Up to this share of a column may be unreadable.
_FEW_SHARE = 0.1
# How the names of the columns of a date's parts end, by strptime's code for each.
_PART_NAMES = {
    "%j": r"doy|jul(ian)?|(jul(ian)?|\bj|\by|year) ?day|day ?of ?(the )?(year|yr)",
    "%Y": r"year|\b(yr|yy|yyyy|jahr|a[nñ]i?o|anno|ann[ée]e)",
    "%m": r"month|\b(mo|mon|mm|mes|mois|monat)",
    "%d": r"(?<!week)(?<!week )day|\b(dy|dd|tag|d[ií]a|jour)",
    "%H": r"hours?|\b(h|hh|hr|hora|heure)",
}
_DATE_NAME = re.compile(r"(?i)(?<!up)date|datum|fecha|time.?stamp|ymd|yymmdd|^time$")
_CLOCK_NAME = re.compile(r"(?i)(origin.?)?time|hhmm(ss)?|hora|heure|(uhr)?zeit")
_CLOCK_PARTS = r"(?i)hours?|hr|hh", r"(?i)minutes?|mi?n|mi", r"(?i)seconds?|sec|ss"


def read_dates(
    columns: Sequence[pd.Series], date_format: str | None = None, *, local: bool = False
) -> Dates:
    """The dates in one named column, or spread over several. Ambiguous ones are refused.

    Times with an offset become UTC, or with `local` stay on their own clock.
    """
    if len(columns) == 1:
        dates = _of_cells(columns[0], date_format, local)
    else:
        dates = _of_several(list(columns), date_format)
    wrong, read = int(dates.unreadable.sum()), int(np.sum(~np.isnat(dates.times)))
    if wrong > max(FEW, _FEW_SHARE * (wrong + read)) or wrong >= max(read, 1):
        shown = _shown(columns, int(dates.unreadable.argmax()))
        cell = f"Of {wrong + read:,} values, {wrong:,} such as {shown!r} in {_names(columns)}"
        if date_format is None and re.fullmatch(r"-?[\d.]+", shown):
            kinds = f"could be several kinds of date, or none: year, {', '.join(_EPOCHS)}"
            raise spellings.which_format(f"{cell} {kinds}", "excel")
        form = "" if date_format is None else f" of the form {date_format!r}"
        raise spellings.which_format(f"{cell} are not dates{form}")
    return dates


def _names(columns: Sequence[pd.Series]) -> str:
    return f"column{'s' * (len(columns) > 1)} {', '.join(repr(each.name) for each in columns)}"


def _shown(columns: Sequence[pd.Series], row: int) -> str:
    return " ".join(as_text(each.iloc[[row]]).item() for each in columns)


def _of_cells(cells: pd.Series, date_format: str | None, local: bool) -> Dates:
    """One column of any type."""
    if cells.dtype.kind == "M":
        stamps, fine = pd.DatetimeIndex(cells), np.zeros(len(cells), np.int8)
        stamps = stamps.tz_convert(None) if stamps.tz and not local else stamps.tz_localize(None)
        return Dates(stamps.to_numpy().astype("M8[us]"), fine, fine > 0, "they are stored")
    codes, values = coded(cells)
    some = read_numbers(sample(cells, 1000), ".")[0]
    are_years = np.sum((some >= YEARS[0]) & (some < YEARS[1])) > len(some) / 2
    if date_format == "julian" and np.sum(abs(some - 2e6) < 1e5) > len(some) / 2:
        problem = f"Column {cells.name!r} seems to hold years with their days, not Julian days"
        raise spellings.which_format(problem, "%Y%j")
    if date_format == "%Y.%m" and values.dtype == float:
        # As a number, October has lost its zero.
        values = values.map("{:.2f}".format)
    if date_format in _EPOCHS:
        (counts, is_text), (unit, epoch) = read_numbers(values, "."), _EPOCHS[date_format]
        # Within 100,000 years. Days as floats are good to a millisecond.
        steps = np.where(abs(counts) * unit < 3e12, np.round(counts * unit * 1e3), np.nan)
        times = np.datetime64(epoch, "us") + steps.astype("m8[ms]")
        is_wrong = is_text | (np.isnat(times) & ~np.isnan(counts))
        dates = Dates(times, np.zeros(len(times), np.int8), is_wrong, f"{date_format} numbers")
    elif date_format == "year" or (date_format is None and are_years):
        dates = _of_years(values, is_stated=date_format is not None)
    elif date_format is None:
        dates = spellings.of_text(values, local)
    else:
        dates = spellings.in_format(as_text(values), date_format, local)
    return dates.take(codes)


def _of_years(values: pd.Series, is_stated: bool) -> Dates:
    """Whole or decimal years, where 2004.5 is halfway through 2004, and any dates among them."""
    years, is_text = read_numbers(values, ".")
    is_text = is_text | ((years >= YEARS[1]) & (years != 9999) & (not is_stated))
    years = np.where(np.isin(years, [0, *_UNKNOWN_YEARS]) | is_text, np.nan, years)
    hundredths = np.round(years[np.isfinite(years)] % 1 * 100, 6)
    if not is_stated and len(hundredths) and np.isin(hundredths, range(1, 13)).all():
        problem = f"Column {values.name!r} could hold months, or decimal years ('year')"
        raise spellings.which_format(problem, "%Y.%m")
    start, end = (spellings.assembled(np.floor(years) + step) for step in (0, 1))
    seconds = np.round((end.times - start.times) / np.timedelta64(1, "s") * (years % 1))
    # A tenth of a year is longer than a month, and a hundredth longer than a day.
    precision = YEAR - int((hundredths % 10).any()) - int((hundredths % 1).any())
    typed = spellings.of_text(values.where(is_text))
    return Dates(
        np.where(is_text, typed.times, start.times + spellings.span(seconds)),
        np.where(is_text, typed.precision, precision),
        typed.unreadable | start.unreadable,
        "decimal years" if hundredths.any() else "years",
    )


def part_named(name: object) -> str:
    """strptime's code for the part of a date that a column of this name holds, or ""."""
    plain = re.sub(r"[\W_\d]+", " ", str(name).lower()).strip()
    return next((code for code, ends in _PART_NAMES.items() if re.search(f"({ends})$", plain)), "")


def _of_several(columns: list[pd.Series], date_format: str | None) -> Dates:
    """A date, or a year with its month and day or its day of the year; and then the time of day."""
    codes = (date_format or "").replace("%y", "%Y").split()
    codes = codes if len(codes) == len(columns) else [part_named(each.name) for each in columns]
    for ranks in (["%Y", "%m", "%d"], ["%Y", "%m"], ["%Y", "%j"]):
        if set(codes[: len(ranks)]) == set(ranks):
            columns[: len(ranks)] = [columns[codes.index(code)] for code in ranks]
            codes[: len(ranks)] = ranks
    year, is_text = read_numbers(columns[0], ".")
    if np.sum(is_text | (abs(year) > 1e4)) >= np.sum(abs(year) <= 1e4):
        dates, clock = _of_cells(columns[0], date_format, True), columns[1:]
    else:
        year = np.where(np.isin(year, _UNKNOWN_YEARS), np.nan, year)
        is_short = not ((year < 0) | (year > 99)).any()
        year = spellings.in_full(year) if is_short else np.where(year == 0, np.nan, year)
        dates, clock = _of_parts(year, columns, codes)
        dates.unreadable[is_text] = True
    if not clock:
        return dates
    seconds, is_wrong = _of_clock(clock)
    timed = dates.times.astype("M8[D]") + spellings.span(seconds)
    times = np.where(np.isnat(timed) | (dates.precision > DAY), dates.times, timed)
    times[is_wrong] = NO_DATE
    spelling = f"{dates.spelling}, with the time of day"
    if untimed := np.sum(np.isnan(seconds) & ~np.isnat(times)):
        spelling += f" (midnight for the {untimed:,} rows that have none)"
    return Dates(times, dates.precision, dates.unreadable | is_wrong, spelling)


def _of_parts(
    year: np.ndarray, columns: list[pd.Series], codes: list[str]
) -> tuple[Dates, list[pd.Series]]:
    """The dates from a `year` and the `columns` after its own, and those that are left over."""
    second, is_word = read_numbers(columns[1], ".")
    # Weeks end at 53, and months with their days go beyond 366.
    is_daily = np.mean(second > 53) > _FEW_SHARE and not np.any(second > 366)
    is_monthly = codes[1] == "%m" or is_word.any()
    if is_word.any():
        named = by_value(columns[1], lambda some: [spellings.month_named(t) for t in as_text(some)])
        second = np.where(is_word, named, second)
    if not is_monthly and (codes[1] in ("%j", "%d") or is_daily):
        start, end = (spellings.assembled(year + step).times for step in (0, 1))
        times = start + spellings.span(86_400 * (np.nan_to_num(second).clip(1, 999) - 1))
        precision, is_late = np.where(second > 0, DAY, YEAR), times >= end
        dates = Dates(np.where(is_late, NO_DATE, times), precision, is_late, "year and its day")
        return dates, columns[2:]
    if codes[2:3] == ["%H"] or (len(columns) == 2 and not is_monthly):
        problem = f"It is unclear which parts of a date {_names(columns)} hold"
        raise spellings.which_format(f"{problem}: months or days of the year ('%Y %j')", "%Y %m")
    if len(columns) == 2:
        return spellings.assembled(year, second, 0)._replace(spelling="year and month"), []
    day, is_word = read_numbers(columns[2], ".")
    return spellings.assembled(year, second, np.where(is_word, 32, day)), columns[3:]


def _of_clock(columns: list[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since midnight, and the rows that hold no time: from 03:25, 325 or 3 and 25."""
    numbers, are_text = zip(*(read_numbers(each, ".") for each in columns), strict=True)
    number, is_text = numbers[0], np.any(are_text, axis=0)
    if len(columns) == 1 and is_text.sum() > np.sum(number > 0):
        seconds = by_value(columns[0], lambda c: [spellings.clock(t, False) for t in as_text(c)])
        return seconds.to_numpy(), is_text & seconds.isna().to_numpy()
    # As they are typed, with any zeros in front.
    digits = [len(text.split(".")[0]) for text in as_text(sample(columns[0], 1000))] or [4]
    if 1 < len(columns) < 4 or (np.median(digits) < 3 and part_named(columns[0].name) == "%H"):
        parts = list(numbers)
    elif len(columns) == 1 and np.mean(np.greater(digits, 4)) > _FEW_SHARE:
        parts = [number // 10_000, number // 100 % 100, number % 100]
    elif len(columns) == 1 and (max(digits) > 2 or not number.any()) and not np.any(number % 1 > 0):
        parts = [number // 100, number % 100]
    else:
        raise InputError(
            f"It is unclear how {_names(columns)} can give a time of day. Hours, minutes and "
            "seconds come in that order, and hours alone need the name 'hour'."
        )
    seconds = sum(np.nan_to_num(part).clip(0) * 3600 / 60**i for i, part in enumerate(parts))
    is_known = (number >= 0) & (number != 9999)
    is_wrong = is_known & ((seconds > 86_400) | np.any([part >= 61 for part in parts], axis=0))
    return np.where(is_known & ~is_wrong, seconds, np.nan), is_text | is_wrong


# --- The times of events.


def candidates(table: pd.DataFrame) -> Iterator[list[str]]:
    """Columns of dates, each with a time of day that follows it; then a year with its parts."""
    names = [
        name for name in table if table[name].dtype != "geometry" and table[name].notna().any()
    ]
    clocks = set()
    for name, following in zip_longest(names, names[1:], fillvalue=""):
        is_number = table[name].dtype.kind in "ifb"
        # Numbers are dates only by their column's name.
        if name not in clocks and (
            _DATE_NAME.search(name) if is_number else spellings.look_like_dates(table[name])
        ):
            twin = name.lower().replace("date", "time")
            found = [
                n
                for n in names
                if n.lower() == twin or (n == following and _CLOCK_NAME.fullmatch(n))
            ]
            found = [n for n in found if n != name and not spellings.look_like_dates(table[n])][:1]
            clocks.update(found)
            yield [name, *found]
    parts = {part_named(name): name for name in names[::-1] if table[name].dtype.kind in "if"}
    if "%Y" in parts and YEARS[0] <= table[parts["%Y"]].median() < YEARS[1]:
        rest = ["%m", "%d"] if "%m" in parts else ["%j"]
        chosen = [parts["%Y"], *takewhile(bool, map(parts.get, rest))]
        if len(chosen) > len(rest):
            clock = (next((n for n in names if re.fullmatch(p, n)), "") for p in _CLOCK_PARTS)
            chosen += takewhile(bool, clock)
        yield list(map(str, chosen))


def stated_precision(name: object, table: pd.DataFrame) -> np.ndarray:
    """The column `time` is no finer than the `dated_to` that `read_points` put beside it."""
    is_stated = name == TIME and DATED_TO in table
    return pd.Index(PRECISIONS).get_indexer(table[DATED_TO]) if is_stated else np.zeros(1, np.int8)


def event_dates(columns: list[pd.Series], date_format: str | None, table: pd.DataFrame) -> Dates:
    """As `read_dates`, for the events in `table`: without placeholders, and no finer than meant."""
    dates = read_dates(columns, date_format)
    dates.precision[:] = np.maximum(dates.precision, stated_precision(columns[0].name, table))
    times = dates.times
    # Databases write their first or last day for "unknown".
    is_first = (times == np.datetime64("0001")) & (dates.precision == DAY)
    times[(times >= np.datetime64("9999")) | is_first] = NO_DATE
    known = times[~np.isnat(times)]
    if len(times) and not len(known):
        raise InputError(f"There are no dates in {_names(columns)}.")
    for precision, unit in ((YEAR, "M8[Y]"), (MONTH, "M8[M]")):
        # Other programs fill in the 1st for what they were not told.
        are_first = ((some.astype(unit) == some).all() for some in (known[:100], known))
        if len(known) > FEW and all(are_first) and np.ptp(known):
            return dates._replace(precision=np.maximum(dates.precision, precision))
    return dates


def with_times(table: pd.DataFrame, dates: Dates, columns: list[pd.Series]) -> pd.DataFrame:
    """A copy with `time` and, if needed, `dated_to`. A column in their way gains a "_"."""
    is_own = [each.name for each in columns] == [TIME] and not dates.unreadable.any()
    names, table = list(table.columns), table.copy(deep=False)
    for position, name in enumerate(names):
        # The files of a GIS do not tell Time from time.
        if str(name).lower() in (TIME, DATED_TO) and not (is_own and name in (TIME, DATED_TO)):
            while names[position] in table.columns:
                names[position] += "_"
    table.columns = pd.Index(names, tupleize_cols=False, name=table.columns.name)
    table[TIME] = dates.times
    codes = np.where(np.isnat(dates.times), -1, dates.precision)
    if (codes > DAY).any():
        table[DATED_TO] = pd.Categorical.from_codes(codes, PRECISIONS)
    return table


def report(dates: Dates, columns: list[pd.Series], rows: np.ndarray, file: str) -> None:
    """Say how the `dates` of the `columns` were read, and what these `rows` lack."""
    note(f"The dates of {file} are in {_names(columns)}, and were read as {dates.spelling}.")
    _, precision, unreadable, _ = own = dates.take(rows)
    if missing := np.isnat(own.times).sum():
        text = f"{missing:,} rows of {file} have no date."
        if unreadable.any():
            shown = _shown(columns, rows[unreadable.argmax()])
            text += f" Of these, {unreadable.sum():,} hold something else, such as {shown!r}."
        warn(text, is_routine=missing < ROUTINE_SHARE * len(rows))
    for code in (MONTH, YEAR):
        if vague := np.sum(~np.isnat(own.times) & (precision == code)):
            warn(
                f"{vague:,} rows of {file} are dated only to the {PRECISIONS[code]}, as column "
                f"{DATED_TO!r} says. Their {TIME!r} is good for no shorter span.",
                is_routine=True,
            )
