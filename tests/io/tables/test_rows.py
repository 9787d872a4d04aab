"""No row of a text table vanishes or moves, and what lies far below its top still counts."""

import numpy as np
import pandas as pd
import pytest

import ppgeo
from tests.helpers import coordinates, no_warning, refusal, warning

# More than are looked at to find the layout.
MANY = 600


def read(tmp_path, lines, end="\n", **options):
    (tmp_path / "sites.txt").write_text(end.join([*lines, ""]), "utf-8", newline="")
    return ppgeo.read_points(tmp_path / "sites.txt", **options)


def sites(extra="a", count=MANY):
    return ["id,lon,lat,extra", *(f"{i},{i % 800 / 8},-2.5,{extra}" for i in range(count))]


@pytest.mark.parametrize("separator", [",", "\t", ";", " "])
@pytest.mark.parametrize(
    ("changes", "row"),
    [
        ({100: '1,1.5,2.5,"', 500: '1,1.5,2.5,"'}, 101),
        ({450: '",1.5,2.5,a', 451: '",1.5,2.5,a'}, 451),
        ({450: '1,1.5,2.5,"Big', 460: '1,1.5,2.5,12"'}, 451),
        ({450: '1,1.5,2.5,"', 451: '2,,,"'}, 451),
        ({450: '#,checked,"twice', 452: '#,ok"'}, 451),
        ({500: '1,1.5,2.5,"'}, 501),
    ],
)
def test_stray_quotation_marks_are_named(tmp_path, separator, changes, row):
    lines = [changes.get(i, line).replace(",", separator) for i, line in enumerate(sites())]
    with refusal(f"quotation mark .* row {row} "):
        read(tmp_path, lines)


def test_two_ditto_marks_in_one_row_move_no_value(tmp_path):
    with refusal("quotation mark .* row 3 "):
        read(tmp_path, ["a,b,lon,lat,z", "u,v,1.5,2.5,7", '",",3.5,4.5,8'])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_remarks_over_several_lines_are_kept(tmp_path, end):
    lines = [
        "name,lon,lat,remark",
        '"Big',
        'Bell",1.5,2.5,"assays:',
        '1.2, 3.4"',
        "",
        'b,3,4,6" pipe',
    ]
    found = read(tmp_path, lines, end)
    assert found[["name", "remark"]].values.tolist() == [
        ["Big\nBell", "assays:\n1.2, 3.4"],
        ["b", '6" pipe'],
    ]


@pytest.mark.parametrize(
    "mark", ["NA", r"\N", "<NA>", "<Null>", "#N/A", "#VALUE!", "NULL", "nan", "unknown", "—", "*"]
)
def test_marks_for_unknown_are_missing_and_counted(tmp_path, mark):
    lines = ["lon,lat,mag", *["1.5,2.5,4.5"] * MANY, ",".join([mark] * 3), f"{mark},2.5,"]
    found = read(tmp_path, lines)
    assert (len(found), found["mag"].dtype, found["mag"].count()) == (MANY + 2, float, MANY)
    assert "2 rows without usable" in str(
        ppgeo.mean_intensity(found, (0, 0, 3, 3), variance="poisson")
    )


@pytest.mark.parametrize(
    ("top", "last", "expected"),
    [
        ("12", "007", ["12", "007"]),
        ("12", "1234567890123456789", ["12", "1234567890123456789"]),
        ("1.50", "<0.5", ["1.50", "<0.5"]),
        ("1.5", "inf", ["1.5", "inf"]),
        ("12", '"1,5"', [12, 1.5]),
        ("TRUE", "NA", ["TRUE", "NA"]),
        ("2.0", "3", [2, 3]),
    ],
)
def test_the_last_row_has_its_say_in_a_columns_type(tmp_path, top, last, expected):
    found = read(tmp_path, [*sites(top), f"0,1.5,2.5,{last}"])["extra"].iloc[[0, -1]].tolist()
    assert (found, type(found[1])) == (expected, type(expected[1]))


def test_one_letter_far_down_shows_the_code_page(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_bytes("\n".join([*sites(count=5000), "0,1.5,2.5,Río"]).encode("cp1252"))
    with warning("Windows-1252"):
        assert ppgeo.read_points(path)["extra"].iloc[-1] == "Río"
    with refusal("Check the file and encoding="):
        ppgeo.read_points(path, encoding="utf-8")


def test_odd_rows_far_down(tmp_path):
    odd = [
        "",
        "# checked, by, us, in, full, twice",
        "id,lon,lat,extra",
        ",,,",
        "7,1.5,2.5,a,,,,,,,",
    ]
    found = read(tmp_path, [*sites(), *odd])
    assert found["id"].tolist() == [*range(MANY), 7]
    with refusal(f"Row {MANY + 2} .* 7 fields"):
        read(tmp_path, [*sites(), "7,1.5,2.5,a,,,b"])


@pytest.mark.parametrize("short", [3, MANY])
def test_rows_without_a_header_may_grow(tmp_path, short):
    lines = ["13.5 42.5 1900"] * short + ["14.5 43.5 2004 3 40"]
    with warning("row 1, have fewer fields"):
        found = read(tmp_path, lines, x=1, y=2, crs=4326)
    assert (len(found), found["column_5"].sum(), found.geometry.x.iloc[-1]) == (short + 1, 40, 14.5)


@pytest.mark.parametrize("name", ["North/South", "N or S", "north_south", "Hemisphere"])
def test_a_column_of_hemispheres_is_used(tmp_path, name):
    with no_warning():
        found = read(tmp_path, [f"{name},lon,lat", "S,1,2", "N,1,3"])
    assert found.geometry.y.tolist() == [-2, 3]


@pytest.mark.parametrize(
    ("name", "cells"), [("side", "SNS"), ("", "SSS"), ("hemisphere", "SNSNX"), ("sens", "OEO")]
)
def test_or_else_it_is_named(tmp_path, name, cells):
    with warning(f"hemisphere may be meant by '{cells[0]}' in column '{name}', row 2"):
        read(tmp_path, [f"{name},lon,lat", *(f"{cell},1,2" for cell in cells)])


def test_a_large_table_comes_back_to_the_last_digit(tmp_path):
    rng, count = np.random.default_rng(1), 50_000
    table = pd.DataFrame({"lon": rng.uniform(-180, 180, count), "lat": rng.uniform(-90, 90, count)})
    table["id"], table["kind"] = rng.permutation(count), rng.choice(["a", "NA", "é, b"], count)
    table["when"] = pd.to_datetime(rng.integers(0, 10**12, count), unit="ms").as_unit("us")
    table.to_csv(tmp_path / "large.csv", index=False)
    found = ppgeo.read_points(tmp_path / "large.csv", time="when", where="id >= 10")
    table = table[table["id"] >= 10]
    assert np.array_equal(coordinates(found), table[["lon", "lat"]])
    assert found["time"].equals(table["when"]) and found["id"].equals(table["id"])
    assert found["kind"].tolist() == table["kind"].tolist()
