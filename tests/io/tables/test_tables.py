import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ppgeo
from tests.helpers import UTM, coordinates

ROWS = [
    ("Córdoba", -70.5, -33.25, 1234.5),
    ("Río", -70.125, -33.5, 7.25),
    ("Ñuble", -71.0, -34.75, 0.5),
]
WINDOW = -72, -35, -70, -33


def text(header=("name", "lon", "lat", "tonnes"), row=lambda *cells: cells, delimiter=",", top=""):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([header, *(row(*each) for each in ROWS)])
    return top + buffer.getvalue()


def dms(degrees, letters, form="{d}°{m}'{s:g}\"{h}"):
    minutes, seconds = divmod(abs(degrees) * 3600, 60)
    return form.format(d=int(minutes // 60), m=int(minutes % 60), s=seconds, h=letters[degrees < 0])


def european(name, *numbers):
    return name, *(f"{n:,}".translate(str.maketrans(",.", ".,")) for n in numbers)


SAVED = {
    **{
        code: text().encode(code)
        for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "tab": text(delimiter="\t"),
    "semicolon": text(delimiter=";"),
    "decimal comma": text(row=european, delimiter=";"),
    "quoted decimal comma": text(row=european),
    "thousands": text(row=lambda n, x, y, t: (n, x, y, f"{t:,}")),
    "title and blank rows": text(top="Mines by longitude, latitude\n\n").replace("\r\n", "\n,,,\n"),
    "capitals and order": text(
        ("LATITUDE", "name", "tonnes", "LONGITUDE"), lambda n, x, y, t: (y, n, t, x)
    ),
    "Darwin Core": text(("name", "decimalLongitude", "decimalLatitude", "tonnes")),
    "units in names": text(("name", "Longitude (°E)", "Latitude (°N)", "tonnes")),
    "west and south": text(
        ("name", "Lon (°W)", "Lat (°S)", "tonnes"), lambda n, x, y, t: (n, -x, -y, t)
    ),
    "WKT": text(("name", "WKT", "tonnes"), lambda n, x, y, t: (n, f"SRID=4326;POINT ({x} {y})", t)),
    "DMS": text(row=lambda n, x, y, t: (n, dms(x, "EW"), dms(y, "NS"), t)),
    "DMS with spaces": text(
        row=lambda n, x, y, t: (
            n,
            dms(x, "EW", "{h} {d} {m} {s:g}"),
            dms(y, "NS", "{h} {d} {m} {s:g}"),
            t,
        )
    ),
    "hemisphere letters": text(row=lambda n, x, y, t: (n, f"{-x}W", f"{-y} S", t)),
}


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return ppgeo.read_points(path, **options)


def assert_is_the_table(frame):
    found = zip(frame["name"], *coordinates(frame).T, frame["tonnes"], strict=True)
    assert list(found) == ROWS
    assert frame.crs == "EPSG:4326"
    surface = ppgeo.kernel_intensity(frame, WINDOW, bandwidth=20, weights="tonnes", cell_size=10)
    assert surface.integral() == pytest.approx(1242.25)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(tmp_path, way):
    assert_is_the_table(read(tmp_path, SAVED[way]))


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "mines.xlsx"
    for name in ("old", "new"):
        sheet = book.create_sheet(name)
        for row in (
            ["Mines"],
            [],
            ["name", "Long", "Lat", "tonnes"],
            *ROWS[: len(ROWS) if name == "new" else 1],
        ):
            sheet.append(row)
    book.save(path)
    assert_is_the_table(ppgeo.read_points(path, sheet="new"))
    with pytest.raises(ppgeo.InputError, match=r"several sheets.*old, new"):
        ppgeo.read_points(path)


@pytest.mark.parametrize("names", ["x,y", "easting,northing", "X_COORD,Y_COORD"])
def test_x_and_y_imply_no_crs(tmp_path, names):
    content = f'{names}\n"500,100.5","7,000,200"\n'
    assert read(tmp_path, content).crs is None
    assert coordinates(read(tmp_path, content, crs=UTM)).tolist() == [[500_100.5, 7_000_200]]


def test_an_unclear_decimal_mark_is_asked_for(tmp_path):
    content = "x;y\n500,100;700,200\n"
    with pytest.raises(ppgeo.InputError, match=r"Unclear decimal mark.*--decimal"):
        read(tmp_path, content)
    assert coordinates(read(tmp_path, content, decimal=",")).tolist() == [[500.1, 700.2]]
    assert coordinates(read(tmp_path, content, decimal=".")).tolist() == [[500_100, 700_200]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n1,2\n", {}, "No coordinate columns"),
        ("lon,lat\n1,2\nnear town,3\n", {}, "Not a coordinate.*row 3"),
        ("lon,lat\n1,5,2,5\n", {}, "has 4 fields"),
        ('n,lon,lat\n"a,1,2\nb,3,4\n', {}, "never closed"),
        ("site_lon,site_lat,town_lon,town_lat\n1,2,3,4\n", {}, "Several columns"),
        ("lon,lat\n-27,117\n-28,118\n", {}, "swapped"),
        ("lon,lat\n500000,7000000\n", {}, "not degrees"),
        ("x,y\n117.1,-27\n118,-28\n", {"crs": UTM}, "Degrees labelled as a projected CRS"),
        ("lon,lat\n117.1,-27\n", {"crs": UTM}, "Degrees labelled as a projected CRS"),
        ("lon_nad27,lat_nad27\n-100,40\n", {}, "names a datum"),
        ('wkt\n"POLYGON ((0 0, 1 0, 1 1, 0 0))"\n', {}, "must be points"),
        ("lon,lat\n1,2\n", {"x": "lon"}, "Only one of"),
    ],
)
def test_diagnoses(tmp_path, content, options, message):
    with pytest.raises(ppgeo.InputError, match=message):
        read(tmp_path, content, **options)


def test_rows_without_a_place_are_kept_and_counted(tmp_path):
    content = 'lon,lat\n-71,-34\n" "," "\n-1.8e308,-1.8e308\n0,0\nNA,-34\n'
    with pytest.warns(ppgeo.DataWarning, match=r"(?s)placeholder.*\(0, 0\)"):
        frame = read(tmp_path, content)
    result = ppgeo.mean_intensity(frame, WINDOW, variance="poisson")
    assert result.n_points == 1
    assert "2 rows without usable coordinates" in str(result)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), (" ", ".")]),
    st.sampled_from([("lon", "lat", 1), ("x", "y", 1), ("x", "y", 40_000)]),
    st.integers(0, 6),
    st.sampled_from(["", ","]),
)
@pytest.mark.slow
def test_a_coordinate_is_read_exactly_or_refused(tmp_path, rows, marks, kind, digits, grouping):
    (delimiter, mark), (*names, scale) = marks, kind
    values = np.round(np.array(rows) * scale, digits)
    swap = str.maketrans(",.", ".,") if mark == "," else {}
    cells = [[f"{v:{grouping}.{digits}f}".translate(swap) for v in row] for row in values]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([names, *cells])
    try:
        frame = read(tmp_path, buffer.getvalue())
    except ppgeo.InputError as error:
        assert "decimal mark" in str(error)
        frame = read(tmp_path, buffer.getvalue(), decimal=mark)
    assert coordinates(frame) == pytest.approx(values, abs=1e-9)


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"lon,lat\n", b"x;y;z\n", b"wkt\n", b"\xff\xfe"]),
    st.binary(max_size=40)
    | st.text("0123456789.,;-+eE NSW°'\"\n\t\0POINT()", max_size=40).map(str.encode),
)
@pytest.mark.slow
def test_any_bytes_give_a_table_or_an_input_error(tmp_path, header, body):
    try:
        frame = read(tmp_path, header + body)
    except ppgeo.InputError:
        return
    assert np.isfinite(coordinates(frame)).all()
