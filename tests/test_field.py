"""Files as their publishers saved them, with no preprocessing."""

import numpy as np
import pytest

import ppgeo
from tests.helpers import UTM, cli_json, points

pytestmark = pytest.mark.slow

PROVINCES = "admin = 'Canada' AND name NOT IN ('Nunavut', 'Northwest Territories')"
QUICK = "--n-resamples", 19, "--seed", 1


@pytest.mark.parametrize("raster", ["tmax6.bil", "air.mon.ltm.nc|variable=air|band=6"])
def test_canadian_june_fires(field, raster):
    folder = field / "canada"
    fires = folder / "fire_data_sample.csv", "--where", "MONTH = 6"
    window = "--window", folder / "ne_admin1.zip", "--window-where", PROVINCES
    result = cli_json("test", *fires, *window, "--raster", folder / raster, *QUICK)
    assert result["n_points"] == 3295
    assert result["area"] == pytest.approx(6_509_200, rel=1e-4)
    assert any("272 of 3,567" in note for note in result["notes"])


def test_canadian_layers(field):
    folder, winnipeg = field / "canada", points([-97.14, 49.9], 4326)
    with pytest.warns(ppgeo.DataWarning, match=r"6 points .* at \(0, 0\)"):
        fires = ppgeo.read_points(folder / "fire_data_sample.csv")
    assert (len(fires), (fires.geometry.x > 0).sum()) == (20_000, 2)
    assert len(ppgeo.read_window(folder / "ne_admin1.zip", where=PROVINCES)) == 11
    assert ppgeo.raster_covariate(folder / "tmax6.bil").sample(winnipeg).item() == 229
    air = ppgeo.raster_covariate(folder / "air.mon.ltm.nc", variable="air", band=6)
    assert air.sample(winnipeg).item() == pytest.approx(16.27, abs=0.005)
    hot_spots = ppgeo.read_points(folder / "modis_2016_Canada.csv").geometry
    assert (hot_spots.x < -50).all() and (hot_spots.y > 40).all()


# The ends were found by sorting each file's own text.
@pytest.mark.parametrize(
    ("name", "time", "first", "last"),
    [
        ("dated/Galicia_definitivo.csv", "fecha", "2001-02-14", "2015-12-30"),
        ("dated/california_fires.csv.gz", "DISCOVERY_DATE", "2001-01-01", "2015-12-30"),
        ("dated/japan_quakes.csv", "date,time", "1926-01-08", "2007-12-29 04:32:23"),
        ("canada/fire_data_sample.csv", "REP_DATE", "1950-03-01", "2023-12-18"),
        ("canada/fire_data_sample.csv", "YEAR,MONTH,DAY", "1950-03-01", "2023-12-18"),
        (
            "canada/modis_2016_Canada.csv",
            "acq_date,acq_time",
            "2016-01-01 04:52",
            "2016-12-30 20:33",
        ),
        ("earthquakes/query (1).csv", "time", "1960-10-30 12:14:37", "2019-11-05 20:52:01"),
        ("british_columbia/BC_Fire_2018.shp", "IGNITION_D", "2017-07-07", "2019-03-31"),
        ("formats/GVP_Volcano_List_Holocene.xlsx", "Last Known Eruption", "-10449", "2021"),
    ],
)
def test_dates(field, name, time, first, last):
    times = ppgeo.read_points(field / name, time=time)["time"].dropna().to_numpy().astype("M8[s]")
    assert (times.min(), times.max()) == (np.datetime64(first), np.datetime64(last))


def test_british_columbia(field):
    folder = field / "british_columbia"
    layers = folder / "BC_Fire_2018.shp", "--window", folder / "BC_Boundary.shp"
    stations = "--stations", folder / "ClimateData_temperature_2018.csv", "--column", "TEMP"
    result = cli_json("test", *layers, *stations, *QUICK)
    assert (result["n_points"], round(result["area"])) == (2500, 944_918)


def test_earthquakes_across_the_antimeridian(field):
    folder = field / "earthquakes"
    layers = folder / "query (1).csv", "--window", "170,-40,-170,-12"
    result = cli_json("test", *layers, "--distance-to", folder / "PB2002_boundaries.json", *QUICK)
    assert result["n_points"] == 1029
    assert result["area"] == pytest.approx(6_150_190, rel=1e-5)
    plates = cli_json("fit", *layers, "--polygons", folder / "PB2002_plates.json|column=Code")
    assert plates["n_points"] == 1029
    assert {"AU", "PA", "TO"} < set(plates["curve"]["z"])


def test_hamersley(field):
    folder = field / "hamersley"
    layers = folder / "mindeps_clip.shp", "--window", folder / "geol_clip.shp"
    covariates = "--distance-to", folder / "faults_clip.shp", "--raster", folder / "dtm_rp.tif"
    result = cli_json("test", *layers, *covariates, *QUICK)
    assert (result["n_points"], round(result["area"], 1)) == (116, 2246.9)
    assert any("16 of 116 points repeat" in note for note in result["notes"])


def test_volcanoes_and_plates_on_the_globe(field):
    volcanoes = ppgeo.read_points(field / "formats/GVP_Volcano_List_Holocene.xlsx")
    plates = ppgeo.read_window(field / "earthquakes/PB2002_plates.json")
    surface = ppgeo.kernel_intensity(volcanoes, plates, cell_size="2°")
    assert surface.area == pytest.approx(510_065_622, rel=1e-4)
    assert surface.zonal(plates).sum() == pytest.approx(1413, rel=1e-3)


def test_volcano_workbook(field):
    book, states = field / "formats/GVP_Volcano_List_Holocene.xlsx", field / "canada/ne_admin1.zip"
    volcanoes, canada = ppgeo.read_points(book), ppgeo.read_window(states, where="admin = 'Canada'")
    result = cli_json("mean", book, "--window", states, "--window-where", "admin = 'Canada'")
    assert len(volcanoes) == 1413
    assert result["n_points"] == volcanoes.within(canada.union_all()).sum() > 10


def test_ascii_grid_without_a_crs(field):
    path = field / "formats/swiss_dem.asc"
    surface = ppgeo.Surface.from_file(path)
    a, _, c, _, e, f = surface.transform[:6]
    row, column = (size // 2 for size in surface.values.shape)
    place = c + (column + 0.5) * a, f + (row + 0.5) * e
    assert ppgeo.raster_covariate(path).sample(points(place)).item() == surface.values[row, column]
    with pytest.raises(ppgeo.InputError, match="No CRS on swiss_dem"):
        ppgeo.raster_covariate(path).sample(points(place, UTM))
