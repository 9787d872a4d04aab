"""Which columns of a layer look like dates, and what the reader makes of them."""

import numpy as np
import pandas as pd

from ppgeo.errors import InputError
from ppgeo.io.dates.columns import TIME, candidates, event_dates
from ppgeo.io.dates.spellings import DAY
from ppgeo.results.strict_json import Json


def date_facts(table: pd.DataFrame, time: str | None, date_format: str | None) -> list[Json]:
    """For each value that time= could take: the span and the spelling, or why it is refused.

    If the user gave one, the `table` has its column of times, and a note says how that was read.
    """
    found: list[Json] = []
    for names in candidates(table) if time is None else [[TIME]] * bool(len(table)):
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
