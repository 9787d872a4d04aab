"""Layers that change in time, in the tools of real QGIS, against the Python API."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine

import ppgeo
from tests.helpers import UTM, layer, points, write_raster
from tests.qgis_plugin.homes import assert_same_raster

pytestmark = pytest.mark.qgis


def test_a_model_of_changing_layers_is_that_of_python(home):
    rng, months = np.random.default_rng(0), pd.date_range("2001", periods=72, freq="MS")
    zones = layer(*shapely.box([4e5, 4.5e5], 7e6, [4.5e5, 5e5], 7.1e6), crs=UTM, name=["a", "b"])
    dates = months[0] + pd.to_timedelta(rng.integers(2191, size=900), "D")
    events = points(rng.uniform((4e5, 7e6), (5e5, 7.1e6), (900, 2)), UTM, date=dates)
    heat = pd.DataFrame({"year": months.year, "month": months.month}).merge(zones.name, "cross")
    heat = heat.rename(columns={"name": "zone"}).assign(heat=rng.normal(size=144).round(3))
    corners = np.tile(shapely.get_coordinates(zones.union_all().envelope)[:4], (72, 1))
    wind = points(corners, UTM, date=months.repeat(4), wind=rng.random(288))
    rain = home.folder / "rain.tif"
    write_raster(rain, rng.random((72, 4, 4)), Affine(25e3, 0, 4e5, 0, -25e3, 7.1e6))
    with rasterio.open(rain, "r+") as file:
        file.descriptions = tuple(months.strftime("%Y-%m"))
    heat.to_csv(home.folder / "heat.csv", index=False)
    for name, frame in {"zones": zones, "events": events, "wind": wind}.items():
        frame.to_file(home.folder / f"{name}.gpkg")

    seen = home.run("changing_layers.py")
    assert seen["model"]["succeeded"], seen["model"]["errors"]
    layers = [
        *(ppgeo.raster_covariate(rain, lag=lag) for lag in (0, "1 month")),
        ppgeo.station_covariate(wind, "wind", time="date"),
        ppgeo.polygon_covariate(zones, "heat", table=heat, on="name:zone", time=["year", "month"]),
    ]
    options = {"time": "date", "step": "month", "effects": "linear", "cell_size": 5, "rng": 1}
    model = ppgeo.intensity_model(events, zones, layers, **options)
    assert_same_raster(seen["model"]["OUTPUT"], model.surface)
    report = seen["model"]["report"]
    assert "rain 1 month earlier" in report and "2001 to 2006" in report
    assert "heat.gpkg" not in report
    assert "the key of each" in seen["no key"]["errors"][0]
