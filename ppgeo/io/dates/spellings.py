"""Dates and times of day in one column of text."""

import re
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from ppgeo._core.wording import ways_to_give
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io.numbers import as_text, by_value, coded, sample

# What a date is known to, by its code in `Dates.precision`. One with a time counts as "day".
PRECISIONS = ("day", "month", "year")
DAY, MONTH, YEAR = range(3)
NO_DATE = np.datetime64("NaT", "us")
# So many cells of a column may be slips, however short it is.
FEW = 5
# How months begin in English, French, German, Italian, Portuguese and Spanish.
_MONTHS = "j[aä]n|ene|gen f[eé][bv] m[aä]r|mrz a[pvb]r ma[yig] jun|juin|giu jul|juil|lug"
_MONTHS += " aug|ago|ao[uû] se[pt] o[ckut]t nov d[eéi][cz]"
_MONTH = re.compile(rf"(?<![a-z])(?:({')|('.join(_MONTHS.split())}))[^\W\d]*")
_FILLERS = r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*|(?<=\d)(st|nd|rd|th|[tz]$)| (of|de|at)\b"
_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?)?"
# How databases and spreadsheets write an empty date.
_ZEROS = r"[0/.-]+(?:$|[ T]00:)|0?1/0?0/1900|0?0/0?1/1900"
# Hour, minute, second, AM or PM, and offset. Spreadsheets put a time alone on their first day.
_CLOCK = re.compile(
    r"(?i)[ t]?(?:1899-12-3\d |1900-01-01 |0 days )?(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d+)?)?)?"
    r"|(?= ?[ap])) ?(?:([ap])\.? ?m\.?)? ?(?:z|utc?|gmt)? ?(?:([+-]\d\d?):?(\d\d)?)?"
)
# With a space for each separator, and m6 for June. The last is open: its day may be its month.
_FORMS = {
    "year, month and day": r"(?P<y>-?\d{4}) m?(?P<m>\d\d?) (?P<d>\d\d?)",
    "YYYYMMDD": r"(?P<y>[01]\d{3}|2[01]\d\d)(?P<m>\d\d)(?P<d>\d\d)",
    "day, month's name and year": r"(?P<d>\d\d?) m(?P<m>\d\d?) (?P<y>\d{2,4})",
    "month's name, day and year": r"m(?P<m>\d\d?) (?P<d>\d\d?) (?P<y>\d{2,4})",
    "year and month": r"(?P<y>\d{4}) m?(?P<m>\d\d?)",
    "month and year": r"m?(?P<m>\d\d?) (?P<y>\d{4})",
    "years": r"(?P<y>[01]\d{3}|2[01]\d\d|\d+(?= ?[a-z])) ?(?P<era>bce?|ce|ad)?",
    "open": r"(?P<d>\d\d?) (?P<m>\d\d?) (?P<y>\d{4}|\d\d)",
}
_ORDERS = {"dmy": "day, month and year", "mdy": "month, day and year", "ymd": "year, month and day"}


class Dates(NamedTuple):
    """A date for each row. The arrays have shape (n,)."""

    # datetime64[us] without a zone, and NaT where there is none.
    times: np.ndarray
    # DAY, MONTH or YEAR: only so much of the time is known.
    precision: np.ndarray
    # The rows that hold something, but no date.
    unreadable: np.ndarray
    spelling: str

    def take(self, rows: np.ndarray) -> "Dates":
        return Dates(self.times[rows], self.precision[rows], self.unreadable[rows], self.spelling)

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last day of each year or month, and any finer time twice."""
        first, last = self.times.copy(), self.times.copy()
        for precision, unit in ((MONTH, "M8[M]"), (YEAR, "M8[Y]")):
            rows = self.precision == precision
            first[rows] = whole = self.times[rows].astype(unit)
            last[rows] = whole + 1 - np.timedelta64(1, "D")
        return first, last


def which_format(problem: str, example: str = "%d/%m/%Y") -> ReadOptionError:
    return ReadOptionError(
        f"{problem}. Give the spelling with {ways_to_give('date_format')}, such as {example!r}."
    )


def look_like_dates(cells: pd.Series) -> bool:
    """Whether most are text with a month or an era, be the day or the month first."""
    texts, count = [text for text in as_text(sample(cells, 100)) if text], 0
    for text in texts:
        year, month, day, _, form = _parts(re.sub(r"\d\d?:.*", "", text))
        has_month = 0 < (min(month, day) if form == "open" else month) <= 12
        count += not text.isdigit() if form == "years" else has_month and (day > 0 or year < 2200)
    return count > len(texts) / 2


def in_format(texts: pd.Series, date_format: str, local: bool) -> Dates:
    """By strptime's codes. Cells that do not fit them still count, if they have the same order."""
    # pandas would take "now" for a date, and would move a `local` time to UTC.
    fitting = texts.where(texts.str.contains("[0-9]") & (not (local and "%z" in date_format)), "")
    try:
        if not re.search("%[yYG]", date_format):
            raise ValueError("it has no code for the year, and is no kind of number")
        if re.fullmatch("(%[YymdjHMS])+", date_format):
            # A number has lost the zero at its start. With fewer digits, it fits in several ways.
            width = len(pd.Timestamp(2000, 10, 10).strftime(date_format))
            lost = not date_format.startswith("%Y")
            fitting = fitting.str.zfill(width).where(fitting.str.len() >= width - lost, "")
        stamps = pd.to_datetime(fitting, format=date_format, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise which_format(f"date_format is {date_format!r}, but {error}") from error
    if "%y" in date_format:
        is_ahead = in_full(stamps.dt.year % 100) < stamps.dt.year
        stamps = stamps.mask(is_ahead, stamps - pd.DateOffset(years=100))
    is_read, order = stamps.notna().to_numpy(), "".join(re.findall("%([dmbByY])", date_format))
    found = of_text(texts.mask(is_read, ""), local, order.lower().replace("b", "m"))
    found.times[is_read] = stamps.dt.tz_convert(None).to_numpy()[is_read]
    has_day, has_month = (re.search(codes, date_format) for codes in ("%[dj]", "%[mbB]"))
    found.precision[is_read] = DAY if has_day else MONTH if has_month else YEAR
    return found._replace(spelling=date_format)


def of_text(cells: pd.Series, local: bool = False, order: str | None = None) -> Dates:
    """Without an `order` such as "dmy", the values show it."""
    texts = cells if isinstance(cells.dtype, pd.StringDtype) else as_text(cells)
    is_iso = texts.str.fullmatch(_ISO + r"(?:Z|\+00:00)?", na=False).to_numpy(bool)
    iso = texts[is_iso].str.removesuffix("Z").str.removesuffix("+00:00")
    iso = pd.to_datetime(iso, format="ISO8601", errors="coerce", cache=False)
    times, precision = np.full(len(texts), NO_DATE), np.zeros(len(texts), np.int8)
    times[is_iso] = iso.to_numpy().astype("M8[us]")
    left = as_text(texts.reset_index(drop=True)[np.isnat(times)])
    left = left[(left != "") & ~left.str.match(_ZEROS).to_numpy(bool)]
    spelling, rows, unreadable = _ORDERS["ymd"], left.index, np.zeros(len(texts), bool)
    if len(rows):
        days, clocks = _days_and_clocks(left)
        codes, days = coded(days)
        found = _of_days(days.rename(texts.name), order, iso.dropna()).take(codes)
        seconds = by_value(clocks, lambda some: [clock(text or "0:00", local) for text in some])
        times[rows], precision[rows] = found.times + span(seconds.to_numpy()), found.precision
        unreadable[rows] = np.isnat(times[rows])
        spelling = found.spelling if len(rows) > len(iso) else spelling
    if sample(texts, 100).str.contains(r":.*(?:Z|UT|GMT|[+-])").any():
        spelling += ", in UTC"
    return Dates(times, precision, unreadable, spelling)


def _days_and_clocks(texts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Each text cut before its hour. The two parts repeat far more often than the whole."""
    compact = r"^([0-9]{8})[T _]?([0-9]{2})([0-9]{2})([0-9]{2})?(Z?$|[.+-])"
    if sample(texts).str.match(compact).any():
        texts = texts.str.replace(compact, r"\1 \2:\3:\4\5", regex=True)
    groups = list(texts.groupby(texts.str.find(":") - 2))
    days = pd.concat(part.str[:cut] if cut > 0 else part for cut, part in groups)
    clocks = pd.concat(part.str[cut:] if cut > 0 else part.str[:0] for cut, part in groups)
    return days.sort_index(), clocks.sort_index()


def _parts(text: str) -> tuple[float, int, int, bool, str]:
    """Year, month and day, with 0 for what is left out; whether the year is short; and the form."""
    plain = _MONTH.sub(lambda name: f" m{name.lastindex} ", re.sub(_FILLERS, "", text.lower()))
    plain = re.sub(r"(?<=\w)[-/.,_ 年月日]+", " ", plain).strip()
    for name, form in _FORMS.items():
        if found := re.fullmatch(form, plain):
            year, month, day, era = (found.groupdict().get(key) or "" for key in (*"ymd", "era"))
            # There is no year 0 between 1 BCE and 1 CE.
            number = 1 - int(year) if era.startswith("b") else int(year)
            return number, int(month or 0), int(day or 0), len(year) == 2 and not era, name
    return np.nan, 0, 0, False, ""


def month_named(text: str) -> int:
    """From 1 for January, and 13 for what is no month."""
    found = _MONTH.match(text.lower())
    return (found and found.lastindex) or 13


def _of_days(texts: pd.Series, order: str | None, in_iso: pd.Series) -> Dates:
    """Dates without their clocks. `in_iso` are the column's other dates."""
    written, month, day, is_short, form = map(np.array, zip(*map(_parts, texts), strict=True))
    year, is_open = np.where(is_short, in_full(written), written), form == "open"
    readings = {
        "dmy": assembled(year, month, day),
        "mdy": assembled(year, day, month),
        "ymd": assembled(np.where(is_short, in_full(day), np.nan), month, written),
    }
    if order is None and is_open.any():
        order = _order(
            {name: each.times[is_open] for name, each in readings.items()}, texts[is_open]
        )
        is_text_late = np.maximum(month, day)[is_open].min() > 12
        if min(len(in_iso), is_open.sum()) > FEW and is_text_late and in_iso.dt.day.max() <= 12:
            raise InputError(
                f"In column {texts.name!r}, only those with a day up to 12 are stored as dates. "
                "A spreadsheet has probably swapped their day and month. Import it again as text."
            )
    is_season = (form == "year and month") & ((year + 1) % 100 == month)
    if order is None and is_season.sum() > max(1, len(texts) / 2):
        raise which_format(f"Column {texts.name!r} seems to hold seasons, such as 2004-05", "%Y-%m")
    # As in 22-Oct-04. A few such dates are not enough to doubt the usual order.
    is_named = is_short & (form == "day, month's name and year")
    if order is None and is_named.sum() > FEW:
        _check_year_is_last(
            readings["ymd"].times[is_named], readings["dmy"].times[is_named], texts[is_named]
        )
    is_open |= is_named & (order == "ymd")
    found, chosen = assembled(year, month, day), readings.get(order or "")
    found.times[is_open] = chosen.times[is_open] if chosen else NO_DATE
    found.precision[is_open] = chosen.precision[is_open] if chosen else DAY
    spelling = pd.Series(form).mode()[0].replace("open", _ORDERS.get(order or "", ""))
    if is_short.any():
        spelling += f", with years up to {pd.Timestamp.now().year}"
    return found._replace(spelling=spelling)


def _order(times: dict[str, np.ndarray], texts: pd.Series) -> str:
    """The one order that fits dates such as 01/02/04, given their `times` in each."""
    fits = {name: ~np.isnat(each) for name, each in times.items()}
    only_dmy, only_mdy = np.sum(fits["dmy"] & ~fits["mdy"]), np.sum(fits["mdy"] & ~fits["dmy"])
    order = "mdy" if only_mdy > only_dmy else "dmy"
    _check_year_is_last(times["ymd"], times[order], texts)
    # Nobody writes the month first with dots. One slip in a hundred does not undo an order.
    is_dotted = only_mdy == 0 and texts.str.contains(".", regex=False).all()
    is_clear = is_dotted or min(only_dmy, only_mdy) < 0.01 * max(only_dmy, only_mdy)
    if not is_clear and (times["dmy"] != times["mdy"])[fits[order]].any():
        raise which_format(f"{_such_as(texts)} could have the day or the month first")
    return order


def _check_year_is_last(if_first: np.ndarray, if_last: np.ndarray, texts: pd.Series) -> None:
    """A short year is, unless more fit the other way. Days that are taken for years scatter."""
    first, last = (times[~np.isnat(times)].astype("M8[Y]") for times in (if_first, if_last))
    if len(first) > len(last) or (len(first) == len(last) > 0 and np.ptp(first) < np.ptp(last)):
        raise which_format(f"{_such_as(texts)} could have the year first or last", "%y/%m/%d")


def _such_as(texts: pd.Series) -> str:
    return f"Dates such as {texts.iloc[0].strip()!r} in column {texts.name!r}"


def in_full(years: np.ndarray) -> np.ndarray:
    """Events lie in the past, so a year of two digits is the latest such year so far."""
    this_year = pd.Timestamp.now().year
    return this_year - (this_year - years) % 100


def assembled(year: np.ndarray, month: npt.ArrayLike = 1, day: npt.ArrayLike = 1) -> Dates:
    """From numbers. A month or a day that is NaN, 0 or negative is unknown.

    This is NumPy's calendar, since `pandas.to_datetime` takes no year before 1000 in parts.
    """
    year, month, day = np.broadcast_arrays(year, month, day)
    precision = np.where(month > 0, np.where(day > 0, DAY, MONTH), YEAR).astype(np.int8)
    month, day = np.where(precision < YEAR, month, 1), np.where(precision < MONTH, day, 1)
    is_valid = (abs(year) < 1e5) & (month <= 12) & (day <= 31) & ((year + month + day) % 1 == 0)
    first = np.where(is_valid, (year - 1970) * 12 + month - 1, np.nan).astype("M8[M]")
    days = first + np.where(is_valid, day - 1, 0).astype("m8[D]")
    times = np.where(days < first + 1, days, NO_DATE)
    return Dates(times, precision, np.isnat(times) & ~np.isnan(year), _ORDERS["ymd"])


def span(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * 1e6).astype("m8[us]")


def clock(text: str, local: bool = True) -> float:
    """Seconds since midnight, from 13:05 or 1:05 PM, or NaN. Catalogues do write 24:00 and :60."""
    if (found := _CLOCK.fullmatch(text.replace(",", "."))) is None:
        return np.nan
    hour, minute, second, zone, zone_minute = (float(found[i] or 0) for i in (1, 2, 3, 5, 6))
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4] in "pP")
    offset = 0 if local else 3600 * zone + 60 * np.copysign(zone_minute, zone)
    is_valid = hour <= 24 and minute < 60 and second < 61
    return 3600 * hour + 60 * minute + second - offset if is_valid else np.nan
