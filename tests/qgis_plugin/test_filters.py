"""Filters against real QGIS, on a table of every field type."""

import json
import os
import re
import subprocess
from itertools import product

import pytest

import ppgeo
from ppgeo._core.run import separate_notes
from ppgeo.io.vectors import open_layer
from ppgeo.io.where import select_rows
from tests.qgis_plugin.homes import INSIDE

pytestmark = pytest.mark.qgis

PLAIN = "sid", "name", "whole", "short", "long", "real", "single", "flag", "day", "moment", "clock"
NESTED = "blob", "nested", "wholes", "reals", "texts"
VALUES = (
    *("7", "0", "1", "0.3", "1099511627777", "TRUE", "false", "NULL", "whole", "sid"),
    *("'7'", "'007'", "''", "'gold'", "'true'", "'2004-01-31'", "'2004-01-31T12:30:00'"),
    *("'12:30:00'", "to_date('2004-01-31')", "to_datetime('2004-01-31 12:30:00')"),
)
FORMS = (
    *(
        "{} IS NULL",
        "{} IS NOT NULL",
        "{} IS TRUE",
        "{} <> ''",
        "{} <> 7",
        "{} > '7'",
        "{}",
        "NOT {}",
        "{} IN ('007', 'gold')",
        "{} IN (7, 0)",
    ),
    *("{} NOT IN (7, NULL)", "{} NOT IN ('7')", "{} LIKE '7%'", "{} LIKE 'g_ld'", "{} ILIKE 'äRZ'"),
    *("{} LIKE '2004%'", "{} ~ '^0'", "{} / 2 = 3.5", "{} % 2 = -1", "{} || 'x' = '7x'", "-{} < 0"),
    *("length({}) = 1", "coalesce({}, 7) = 7", "year({}) = 2004", "to_int({}) = 7", "{} + 1 = 8"),
    *("lower({}) = 'gold'", "round({}) = -3", "NOT {} = 7 OR short = 3", "hour({}) = 12"),
)
EVERYDAY = (
    *("sid = '007'", "sid = 7", "sid IN ('7', '10')", "name = 'gold'", "name = 'o''brien'"),
    *("name ILIKE 'GOLD'", "whole = '7'", "whole / 2 = 3.5", "long = 1099511627777", "real = 0.3"),
    *("flag", "NOT flag", "flag = true", "flag = 0", "flag IS NULL", "day >= '2004-01-01'"),
    *(
        "day = to_date('2004-01-31')",
        "month(day) = 6 OR whole < 0",
        "name IS NOT NULL AND real > 0",
    ),
)
# Each keeps some rows and not others, so that a function cannot pass by giving a constant.
OF_DATES = (
    *("week(day) = 1", "week(moment) = 53", "day_of_week(day) = 6", "day_of_week(moment) < 4"),
    *("format_date(day, 'd MMM yy') = '1 Jun 04'", "format_date(day, 'dddd') = 'Saturday'"),
    *("format_date(moment, 'h:mm AP') = '11:59 PM'", "format_date(moment, 'yyyyMM') = '200401'"),
    *("make_date(2004, 1, 24 + short % 8) = day", "make_time(short, 30, 0) > to_time('07:00:00')"),
    *("make_datetime(2004, 1, 31, 11 + short, 30, 0) = moment", "minute(clock) = 30"),
    *(
        "day(age(moment, day)) > 31",
        "year(age(day, '2000-01-01')) > 4",
        "hour(moment - to_datetime(day)) > 7",
    ),
    *("month(age(day, '2004-01-01')) = 1", "moment + to_interval('1 day 2 hours') > '2004-02-01'"),
    *("epoch(moment) > 1e12", "year(now()) - year(day) > year(now()) - 2004"),
    *("to_date('31/01/2004', 'dd/MM/yyyy') = day", "to_time(moment) > to_time('12:00:00')"),
)
SUBSETS = "sid = '007'", "name LIKE 'gold'", "name = 'Gold'", "whole / 2 = 3", "flag = 1"
COMPARISONS = [" ".join(each) for each in product(PLAIN + NESTED, ("=", "<="), VALUES)]
FILTERS = [*COMPARISONS, *(form.format(name) for form, name in product(FORMS, PLAIN + NESTED))]
# Lists exist only in the second format, and the third has no types of its own.
BY_FORMAT = {
    "gpkg": [*FILTERS, *EVERYDAY, *OF_DATES],
    "geojson": [
        *(text for text in FILTERS if re.search("wholes|reals|texts|moment", text)),
        *EVERYDAY,
    ],
    "shp": list(EVERYDAY),
}
TRUTHS = [text for text in BY_FORMAT["gpkg"] if re.search("(?i)flag|(=|is) (true|false)", text)]


@pytest.fixture(scope="module")
def seen(qgis_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("filters")
    listed = folder / "filters.json"
    listed.write_text(json.dumps({"where": BY_FORMAT, "subset": SUBSETS, "truths": TRUTHS}))
    command = [qgis_python, "-s", INSIDE / "filters.py", listed, folder]
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_DATA_HOME": str(folder)}
    subprocess.run(command, env=environment, check=True, timeout=100, capture_output=True)
    return folder, json.loads((folder / "seen.json").read_text())


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp"])
def test_a_filter_keeps_the_rows_that_qgis_keeps_or_says_so(seen, suffix):
    folder, in_qgis = seen[0], seen[1][suffix]["where"]
    with open_layer(folder / f"all.{suffix}", None, "Point", None) as layer:
        fields = layer.fields()
    agreed, silent = set(), {}
    for text, wanted in in_qgis.items():
        try:
            with separate_notes() as notes:
                rows = select_rows(fields, text).tolist()
        except ppgeo.InputError:
            continue
        # QGIS's layer filter takes true for 1, and its expressions do not.
        if rows in (wanted, seen[1]["gpkg"]["subset"].get(text)):
            agreed.add(text)
        elif wanted is not None and not any(f"and keep {len(wanted)}." in n for n in notes):
            silent[text] = rows, wanted
    assert silent == {}
    # Refusing everything would pass the check above.
    assert set(EVERYDAY) <= agreed
    if suffix == "gpkg":
        assert len(agreed) > 400
        assert {t for t in OF_DATES if t not in agreed or not 0 < len(in_qgis[t]) < 6} == set()


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp"])
def test_a_layer_filter_keeps_the_rows_of_qgis_layer(seen, suffix):
    for text in SUBSETS:
        found = ppgeo.read_points(f"{seen[0] / f'all.{suffix}'}|subset={text}")
        assert found["row"].tolist() == seen[1][suffix]["subset"][text], text
