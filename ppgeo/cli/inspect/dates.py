"""Which columns of a layer look like dates, and what the reader makes of them."""

import re
from collections.abc import Iterator
from itertools import takewhile, zip_longest

import numpy as np
import pandas as pd

from ppgeo.errors import InputError
from ppgeo.io.dates.columns import TIME, YEARS, event_dates, part_named
from ppgeo.io.dates.spellings import DAY, look_like_dates
from ppgeo.results.strict_json import Json

_DATE_NAME = re.compile(r"(?i)(?<!up)date|datum|fecha|time.?stamp|ymd|yymmdd|^time$")
_CLOCK_NAME = re.compile(r"(?i)(origin.?)?time|hhmm(ss)?|hora|heure|(uhr)?zeit")
_CLOCK_PARTS = r"(?i)hours?|hr|hh", r"(?i)minutes?|mi?n|mi", r"(?i)seconds?|sec|ss"


def date_facts(table: pd.DataFrame, time: str | None, date_format: str | None) -> list[Json]:
    """For each value that time= could take: the span and the spelling, or why it is refused.

    If the user gave one, the `table` has its column of times, and a note says how that was read.
    """
    found: list[Json] = []
    for names in _candidates(table) if time is None else [[TIME]] * bool(len(table)):
        facts = dict.fromkeys(("problem", "spelling", "first", "last", "missing", "vague"))
        try:
            is_stated = not found or "%" in (date_format or "")
            dates = event_dates(
                [table[n] for n in names], date_format if is_stated else None, table
            )
        except InputError as error:
            found.append({"columns": names, **facts, "problem": str(error)})
            continue
        is_known = ~np.isnat(dates.times)
        times, precision = dates.times[is_known], dates.precision[is_known]
        for end, row in (("first", times.argmin()), ("last", times.argmax())):
            is_midnight = times[row] == times[row].astype("M8[D]")
            unit = "DMY"[precision[row]] if is_midnight or precision[row] else "s"
            facts[end] = str(times[row].astype(f"M8[{unit}]")).replace("T", " ")
        counts = {"missing": np.sum(~is_known), "vague": np.sum(precision > DAY)}
        facts |= {"spelling": None if time else dates.spelling, **counts}
        found.append({"columns": time.split(",") if time else names, **facts})
    return found


def _candidates(table: pd.DataFrame) -> Iterator[list[str]]:
    """Columns of dates, each with a time of day that follows it; then a year with its parts."""
    names = [
        name for name in table if table[name].dtype != "geometry" and table[name].notna().any()
    ]
    clocks = set()
    for name, following in zip_longest(names, names[1:], fillvalue=""):
        is_number = table[name].dtype.kind in "ifb"
        # Numbers are dates only by their column's name.
        if name not in clocks and (
            _DATE_NAME.search(name) if is_number else look_like_dates(table[name])
        ):
            twin = name.lower().replace("date", "time")
            found = [
                n
                for n in names
                if n.lower() == twin or (n == following and _CLOCK_NAME.fullmatch(n))
            ]
            found = [n for n in found if n != name and not look_like_dates(table[n])][:1]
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
