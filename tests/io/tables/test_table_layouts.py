"""Tables whose other columns, neighbours or lack of a header change what the coordinates mean."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pytest
import shapely
from pyproj import CRS, Transformer

import ppgeo
from tests.helpers import coordinates, no_warning, refusal, warning

# On both sides of 120° E, where zone 50 ends.
LONLAT = np.array([[119.5, -27.25], [119.9, -28.5], [120.25, -27.0]])


def projected(*codes):
    pairs = zip(codes, LONLAT, strict=True)
    return [Transformer.from_crs(4326, c, always_xy=True).transform(*place) for c, place in pairs]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def with_column(name, values, codes=(32750, 32750, 32751)):
    rows = zip(projected(*codes), values, strict=True)
    return table(f"easting,northing,{name}", [(*xy, value) for xy, value in rows])


def read(tmp_path, text, name="sites.csv", **options):
    (tmp_path / name).write_text(text, "utf-8")
    return ppgeo.read_points(tmp_path / name, **options)


def assert_in_place(found):
    assert coordinates(found.to_crs(4326)) == pytest.approx(LONLAT, abs=2e-6)


ONE_ZONE = 32750, 32750, 32750
READ = {
    "zone": (with_column("zone", [50, 50, 51]), {"crs": 32750}),
    "zone of the other crs": (with_column("MGA_Zone", [50, 50, 51]), {"crs": 28351}),
    "zone as decimals": (with_column("UTM zone", [50.0, 50.0, 51.0]), {"crs": 32750}),
    "latitude bands": (with_column("zone", ["50J", "50J", "51J"]), {"crs": 32750}),
    "zone and datum": (with_column("zone,datum", ["50,GDA94", "50,GDA94", "51,GDA94"]), {}),
    "zone and hemisphere": (
        with_column("zone,hemisphere,datum", ["50,S,WGS84", "50,S,WGS 84", "51,S,WGS84"]),
        {},
    ),
    "codes": (with_column("EPSG", [32750, 32750, 32751]), {}),
    "codes as text": (with_column("crs", ["EPSG:32750", "EPSG:32750", "EPSG:32751"]), {}),
    "one code": (with_column("srid", ONE_ZONE, ONE_ZONE), {}),
    "named column": (
        with_column("fuseau_a", [50, 50, 51]),
        {"crs": 32750, "crs_column": "fuseau_a"},
    ),
    "ignored column": (
        with_column("zone", [50, 50, 51], ONE_ZONE),
        {"crs": 32750, "crs_column": "none"},
    ),
    "zones of a mine": (with_column("zone", ["Main", "North", "Main"], ONE_ZONE), {"crs": 32750}),
    "fire zones": (with_column("zone", [1, 2, 3], ONE_ZONE), {"crs": 32750}),
    "run-together name": (with_column("UTMZONENO", [50, 50, 51]), {"crs": 32750}),
    "grid of a drill database": (with_column("Grid_ID", ["MGA94_50", "MGA94_50", "MGA94_51"]), {}),
    "zone with the datum": (with_column("Datum", [f"GDA94 Zone {z}" for z in (50, 50, 51)]), {}),
    "S for south": (with_column("zone,datum", ["50S,WGS84", "50S,WGS84", "51S,WGS84"]), {}),
    "project numbers": (with_column("Proj_ID", [2001, 2002, 2003], ONE_ZONE), {"crs": 32750}),
    "geological systems": (with_column("System", ["Permian"] * 3, ONE_ZONE), {"crs": 32750}),
    "datum of heights": (with_column("Datum", ["AHD", "NAVD88", "MSL"], ONE_ZONE), {"crs": 32750}),
    "heights": (with_column("UTM_Z", [12, 30, 45], ONE_ZONE), {"crs": 32750}),
    "townships": (table("lon,lat,Township,N_S", [(*xy, 3, "N") for xy in LONLAT]), {}),
    "datum of another pair": (
        table("lon_wgs84,lat_wgs84,datum", [(*xy, "AGD84") for xy in LONLAT]),
        {},
    ),
    "directions": (table("lon,dir,lat,dir", [(x, "E", -y, "S") for x, y in LONLAT]), {}),
    "quadrant": (table("lon,lat,hemisphere", [(x, -y, "SE") for x, y in LONLAT]), {}),
    "south said twice": (table("Lon (E),Lat (S)", LONLAT), {}),
    "bare minutes": ("Long,Min,Lat,Min\n119,30,-27,15\n119,54,-28,30\n120,15,-27,0\n", {}),
    "samples named #1": (table("id,lon,lat,remark", [("#1", *xy) for xy in LONLAT]), {}),
    "Geosoft": (
        table("/ X Y Z\nLine 10", np.c_[LONLAT, [1, 2, 3]]).replace(",", " "),
        {"name": "a.xyz", "crs": 4326},
    ),
    "several SRIDs": (
        table(
            "WKT",
            [
                ["SRID={};POINT ({} {})".format(c, *xy)]
                for c, xy in zip((32750, 32750, 32751), projected(32750, 32750, 32751), strict=True)
            ],
        ),
        {},
    ),
    "zone beside degrees": (table("lon,lat,zone", np.c_[LONLAT, [50, 50, 51]]), {}),
    "datum as a date": (table("lon,lat,Datum", [(*xy, "01.02.2004") for xy in LONLAT]), {}),
    "kilometres": (table("x_km,y_km", np.divide(projected(*ONE_ZONE), 1000)), {"crs": 32750}),
    "hemispheres": (table("lon,EW,lat,NS", [(x, "E", -y, "S") for x, y in LONLAT]), {}),
    "minutes": (
        "lon_deg,lon_min,lat_deg,lat_min\n119,30,-27,15\n119,54,-28,30\n120,15,-27,0\n",
        {},
    ),
    "repeated columns": (table("lon,lat,lon,lat", np.c_[LONLAT, LONLAT]), {}),
    "no header": (table("", LONLAT).lstrip(), {"x": 1, "y": 2, "crs": 4326}),
    "no header, latitude first": (
        table("", [("a", y, x) for x, y in LONLAT]).lstrip(),
        {"x": 3, "y": 2, "crs": 4326},
    ),
    "xyz": (
        table("", np.c_[LONLAT, [1, 2, 3]]).lstrip().replace(",", " "),
        {"name": "a.xyz", "crs": 4326},
    ),
    "comments": (
        "# survey 2004\n" + table("# lon,lat", LONLAT).replace(",", " ") + "# the end, at last\n",
        {},
    ),
    "row names of R": (
        table('"lon","lat"', [(f'"{i}"', *xy) for i, xy in enumerate(LONLAT)]).replace(",", " "),
        {},
    ),
    "hexadecimal WKB": (
        table("id,geom", [(1, shapely.Point(xy).wkb_hex) for xy in LONLAT]),
        {"crs": 4326},
    ),
    "another suffix": (table("lon,lat", LONLAT), {"name": "sites.asc"}),
    "no suffix": (table("lon,lat", LONLAT), {"name": "sites"}),
    "text named as a workbook": (table("lon,lat", LONLAT), {"name": "sites.xls"}),
}


@pytest.mark.parametrize("case", READ)
def test_one_reasonable_reading_is_read(tmp_path, case):
    with no_warning():
        assert_in_place(read(tmp_path, READ[case][0], **READ[case][1]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (with_column("zone", [50, 50, 51]), {}, "several zones.*crs_column='none'"),
        (table("", LONLAT).lstrip(), {}, "no header.*x=1 and y=2"),
        (table("lon,lat,lon,lat", np.c_[LONLAT, LONLAT + 1]), {}, "x="),
        ("lon,lat,hemisphere\n119,-27,N\n", {}, "hemisphere"),
        (with_column("zone", [50, 50, 51]), {"crs_column": "huso"}, "Choose from"),
    ],
)
def test_real_ambiguity_names_its_option(tmp_path, text, options, message):
    with refusal(message):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("zone", [51, 51, 51]),
        ("zone", [3, 27, 50]),
        ("Orig_Zone", [51, 51, 51]),
        ("source_epsg", [28351] * 3),
    ],
)
def test_a_doubtful_column_is_named_and_not_used(tmp_path, name, values):
    with warning(f"'{name}'.*crs_column="):
        found = read(tmp_path, with_column(name, values, ONE_ZONE), crs=32750)
    assert_in_place(found)


def test_each_row_keeps_its_own_datum(tmp_path):
    old = Transformer.from_crs(4326, 4203, always_xy=True).transform(*LONLAT[2])
    assert abs(old - LONLAT[2]).min() > 1e-3
    rows = [(*LONLAT[0], "WGS84"), (*LONLAT[1], "GDA94"), (*old, "AGD84")]
    assert_in_place(read(tmp_path, table("lon,lat,datum", rows)))


def test_sidecars_give_the_crs_and_the_types(tmp_path):
    (tmp_path / "sites.prj").write_text(CRS(32750).to_wkt("WKT1_ESRI"))
    (tmp_path / "sites.csvt").write_text("Real,Real,String(3)")
    found = read(tmp_path, with_column("code", [7, 8, 9], ONE_ZONE))
    assert_in_place(found)
    assert found["code"].tolist() == ["7", "8", "9"]


def test_whole_numbers_stay_whole_beside_blanks(tmp_path):
    found = read(tmp_path, with_column("code", [7, "", 9], ONE_ZONE), crs=32750)
    assert (found["code"].dtype, found["code"].sum()) == ("Int64", 16)


def test_packed_tables(tmp_path):
    text = table("lon,lat", LONLAT)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode()))
    book = openpyxl.Workbook()
    for row in [["lon", "lat"], *LONLAT.tolist()]:
        book.active.append(row)
    book.save(tmp_path / "book.xls")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data/sites.csv", text)
        archive.writestr("README.txt", "Sites by lon, lat")
        archive.writestr("metadata.json", '{"title": "sites"}')
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.write(tmp_path / "book.xls", "book.xlsx")
    for name in ("a.csv.gz", "a.zip", "b.zip", "book.xls"):
        assert_in_place(ppgeo.read_points(tmp_path / name))


@pytest.mark.parametrize(
    ("wkt", "area"),
    [
        ("CURVEPOLYGON (CIRCULARSTRING (0 0, 2 0, 0 0))", np.pi),
        (
            "MULTISURFACE(CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(0 0,1 1,2 0),(2 0,0 0))))",
            np.pi / 2,
        ),
        ("POLYGON ZM ((0 0 1 1, 2 0 1 1, 2 2 1 1, 0 0 1 1))", 2),
        ("SRID=0;LINESTRING (0 0, 2 0, 2 2, 0 0)", 2),
    ],
)
def test_curves_and_outlines_as_text(tmp_path, wkt, area):
    (tmp_path / "window.csv").write_text(f'id,WKT\n1,"{wkt}"\n')
    assert ppgeo.read_window(tmp_path / "window.csv").area.sum() == pytest.approx(area, rel=2e-3)
