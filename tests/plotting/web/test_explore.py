"""Web maps are judged by the page: its data, and its images read with pyproj's Web Mercator."""

import base64
import html
import io
import json
import re
import sys

import folium
import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from matplotlib import colormaps
from matplotlib.image import imread
from pyproj import Transformer
from pytest import approx
from xyzservices import providers

import ppgeo
from ppgeo.plotting.web import view
from ppgeo.plotting.web.map import web_map
from ppgeo.results.dated_maps import DatedMaps
from ppgeo.results.surface import make_surface, raster_layers
from ppgeo.space.quantity import Kind, Quantity
from tests.globe import PACIFIC, events, scattered
from tests.grids import GRIDS, bright_cell
from tests.helpers import modules_loaded_by, points, refusal
from tests.results.test_dated_maps import surfaces

AWKWARD = "</script><img src=x onerror=alert(1)>`${a}`\"'{{ 7*7 }}{% if %}{# \\ \u2028"
MERCATOR = Transformer.from_crs(4326, 3857, always_xy=True, force_over=True)


@pytest.fixture(autouse=True)
def small_images(monkeypatch):
    monkeypatch.setattr(view, "_FEWEST_PIXELS", 40_000)


def page_of(m):
    return m.get_root().render()


def layers_of(m, kind):
    found = map(json.loads, re.findall(r"\.layer\((\{.*\})\);", page_of(m)))
    return [each for each in found if each["kind"] == kind]


def picture(layer):
    png = base64.b64decode(layer["url"].partition(",")[2])
    return (imread(io.BytesIO(png)) * 255).round().astype(int)


def fiji(**options):
    place = events([[179.5, -17], [-179, -16]], gold=[1.5, 2]).set_axis(["a", AWKWARD])
    place = place.rename(columns={"gold": AWKWARD})
    window = 178, -18, -178, -15
    return ppgeo.kernel_intensity(place, window, bandwidth=40, cell_size=10, **options), place


@pytest.mark.parametrize("name", GRIDS)
def test_a_cell_lies_where_leaflet_puts_its_place(name):
    surface, place = bright_cell(name)
    m = surface.explore()
    (layer,) = layers_of(m, "image")
    (south, north), (west, east) = np.transpose(layer["bounds"])
    image, (x,), (y,) = picture(layer), place.x, place.y
    assert (m.crs == "Simple") == (name in ("no crs", "local")) == ("tileLayer" not in page_of(m))
    if m.crs != "Simple":
        assert abs(west + east) <= 360
        x = west + (x - west) % 360
        (west, east, x), (south, north, y) = MERCATOR.transform([west, east, x], [south, north, y])
    wanted = np.array([(north - y) / (north - south), (x - west) / (east - west)]) * image.shape[:2]
    bright = np.argwhere((image == (253, 231, 36, 255)).all(axis=2))
    # Mercator stretches the far side of a large cell more.
    slack = 0.6 + 0.05 * np.ptp(bright, axis=0).max()
    assert bright.mean(axis=0) + 0.5 == approx(wanted, abs=slack)
    assert 0.2 < len(bright) / (image[..., 3] > 0).sum() * surface.values.size < 3


@pytest.mark.parametrize(
    ("quantity", "values", "palette", "share_of"),
    [
        (Quantity.named("intensity"), [0.5, 2, 8], "viridis", lambda v: np.sqrt(v / 8)),
        (Quantity.named("misfit"), [-5, 1, 8], "RdBu_r", lambda v: (v + 8) / 16),
        (Quantity("risk", Kind.RATIO, pivot=2), [0, 3, 7], "RdBu_r", lambda v: np.log2(2 * v) / 4),
    ],
)
def test_the_image_and_the_legend_follow_the_scale(quantity, values, palette, share_of):
    plain = ppgeo.Surface([[*values, np.nan]], Affine(10, 0, 0, 0, -10, 0))
    surface = make_surface(ppgeo.Surface, plain._gridded, quantity)
    (layer,) = layers_of(surface.explore(vmax=8), "image")
    image, legend = picture(layer), layer["legend"]
    shown = image[0, (np.array([1, 3, 5]) * image.shape[1]) // 6]
    shares = share_of(np.maximum(values, 0.5) if quantity.pivot else np.array(values))
    assert shown.tolist() == colormaps[palette](shares, bytes=True).tolist()
    assert legend["label"].startswith(quantity.name.capitalize()) and len(legend["ticks"]) >= 3
    for share, text in legend["ticks"]:
        assert share == approx(share_of(float(text.split()[0].replace("−", "-"))), abs=1e-9)


def test_single_cells_survive_on_a_grid_finer_than_the_image(monkeypatch):
    monkeypatch.setattr(view, "_MOST_PIXELS", 2500)
    values = np.zeros((300, 300))
    values[7::31, 11::29] = 1
    surface = ppgeo.Surface(values, Affine(100, 0, 5e5, 0, -100, 7e6), 32633)
    (layer,) = layers_of(surface.explore(), "image")
    image = picture(layer)[..., 0]
    assert image.size == approx(2500, rel=0.05) and (image == 253).sum() == values.sum()
    assert "strongest" in layer["remarks"][0]


def test_the_window_and_the_events_stay_together_across_180():
    m = fiji()[0].explore()
    ((ring,),) = (each["lines"] for each in layers_of(m, "lines"))
    lat, lon = np.transpose(ring)
    assert shapely.Polygon(ring).area == approx(12, rel=1e-3)
    assert [lat.min(), lat.max(), np.ptp(lon)] == approx([-18, -15, 4], abs=1e-3)
    (layer,) = layers_of(m, "points")
    moved = np.array(layer["points"]) - [0, lon.min()]
    assert moved.ravel() == approx([-17, 1.5, -16, 3], abs=1e-3)


def test_the_medians_cells_have_their_colours_and_units():
    result = ppgeo.median_intensity(events(scattered(300)), PACIFIC, cells=4, rng=0, unit="mi")
    (layer,) = layers_of(result.explore(), "polygons")
    assert sum(shapely.Polygon(ring).area for (ring,) in layer["polygons"]) == approx(190 * 125)
    counts = [int(row[0]) for row in layer["rows"]]
    assert counts == result.cells["count"].tolist()
    assert [layer["fills"][i] for i in np.argsort(counts)[[0, -1]]] == ["#440154", "#fde725"]
    assert layer["columns"][1] == layer["legend"]["label"].lower() == "intensity (per mi²)"


def test_a_comparison_shows_one_image_at_first_and_its_regions():
    rng = np.random.default_rng(0)
    first, second = (points(rng.random((150, 2)) * [width, 10]) for width in (4, 10))
    options = {"bandwidth": 1, "n_resamples": 39, "rng": 0, "cluster_distance": 0.5}
    result = ppgeo.compare_intensity(first, second, (0, 0, 10, 10), **options)
    m = result.explore()
    assert [each["show"] for each in layers_of(m, "image")] == [True, False]
    (regions,) = layers_of(m, "polygons")
    assert [row[0] for row in regions["rows"]] == result.regions["kind"].tolist()
    areas = [shapely.Polygon(rings[0], rings[1:]).area for rings in regions["polygons"]]
    assert areas == approx(result.regions.area.tolist(), rel=1e-3)


def test_a_users_text_stays_text():
    surface, place = fiji(weights=AWKWARD)
    m = surface.explore()
    ppgeo.Surface(surface.values, surface.transform, surface.crs, quantity=AWKWARD).explore(m)
    surface.explore(m, points=place.assign(note=AWKWARD))
    assert "<img" not in page_of(m)
    own, given = layers_of(m, "points")
    assert own["columns"][1] == own["rows"][1][0] == given["rows"][0][2] == AWKWARD
    assert layers_of(m, "image")[0]["legend"]["label"] == f"Intensity ({AWKWARD} per km²)"
    # folium's own list takes names for HTML.
    folium.LayerControl().add_to(m)
    names = [json.loads(each) for each in re.findall(r'(".*") : ppgeo_layer', page_of(m))]
    assert not any("<" in name for name in names)
    wanted = ["Intensity", "Window", "Events", AWKWARD, "Intensity (2)", "Window (2)", "Points"]
    assert list(map(html.unescape, names)) == wanted


def test_layers_added_later_are_listed_and_a_users_list_comes_last():
    surface, place = bright_cell("feet")
    m = surface.explore()
    page_of(m)
    place.explore(m=m, name="Faults")
    folium.GeoJson(place).add_to(m)
    (listed,) = re.findall(r"setTimeout.*\.list\((.*)\)", page_of(m))
    assert re.findall(r'"(.*?)"', listed) == ["openstreetmap", "Intensity", "Faults", "Layer 1"]
    own = folium.Map()
    folium.LayerControl().add_to(own)
    page_of(own)
    page = page_of(surface.explore(own))
    assert page.index("var ppgeo_layer") < page.index("base_layers") and ".list([])" in page


def test_events_can_be_left_out_and_very_many_are_sampled():
    assert layers_of(fiji()[0].explore(points=False), "points") == []
    many = gpd.GeoSeries.from_xy(np.linspace(0, 0.2, 25_000), np.full(25_000, 0.9))
    (layer,) = layers_of(bright_cell("no crs")[0].explore(points=many), "points")
    assert layer["remarks"] == ["10,000 of 25,000 points are shown."]
    assert np.array(layer["points"])[:, 1] == approx(np.linspace(0, 0.2, 10_000), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "metres"), [("local", 1), ("feet", 1), ("mars", 3_396_190 / 6_371_000)]
)
def test_the_scale_is_in_the_results_unit_on_its_own_planet(name, metres):
    mars = ppgeo.Surface([[1]], Affine(1, 0, 0, 0, -1, 0), "IAU_2015:49900")
    page = page_of((mars if name == "mars" else bright_cell(name)[0]).explore())
    assert float(re.search(r'"unit_length":([^,]+)', page)[1]) == approx(metres / 1000)
    assert ("tileLayer" in page) == (name == "feet")


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"opacity": 80}, "opacity is 80"),
        ({"vmax": 0}, "vmax is 0"),
        ({"tiles": "no such tiles"}, "tiles is 'no such tiles'"),
        ({"tiles": 3}, "tiles is 3"),
        ({"tiles": "Thunderforest Landscape"}, r"need a key.*Landscape\(apikey=KEY\)"),
        ({"tiles": providers.MapBox}, r"providers.MapBox\(accessToken=KEY\)"),
        ({"m": "map"}, "m is a str"),
        ({"m": folium.Map(crs="Simple")}, "needs 'EPSG3857'"),
        ({"points": points([[0, 0]])}, "No CRS on the points"),
    ],
)
def test_refusals(options, text):
    with refusal(text):
        bright_cell("feet")[0].explore(**options)


def test_without_folium_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "folium", None)
    with pytest.raises(ImportError, match="extra 'maps'"):
        bright_cell("feet")[0].explore()


def test_results_load_neither_folium_nor_matplotlib():
    loaded = modules_loaded_by("import ppgeo; ppgeo.median_intensity, ppgeo.Surface")
    assert {"folium", "matplotlib", "geopandas"} & loaded == {"geopandas"}


def test_a_window_round_a_pole_has_one_line_and_keeps_most_of_its_ground():
    cap = gpd.GeoSeries([shapely.Point(0, 0).buffer(5e5)], crs=3031)
    place = points(np.random.default_rng(0).normal(0, 1e5, (50, 2)), 3031)
    m = ppgeo.kernel_intensity(place, cap, bandwidth=100, cell_size=20).explore()
    ((window,), (image,)) = layers_of(m, "lines"), layers_of(m, "image")
    lat, lon = np.vstack(window["lines"]).T
    assert lat == approx(-85.4, abs=0.02) and np.ptp(lon) == approx(360)
    # A cap of 2% of the area has √0.02 of the radius.
    assert image["bounds"][0] == approx([-90 + 4.6 * 0.02**0.5, -180], abs=0.08)
    assert "beyond latitude 89.3" in image["remarks"][0]


@pytest.mark.parametrize("options", [{}, {"tiles": "OpenStreetMap Mapnik"}])
def test_only_a_page_that_sends_a_referer_asks_openstreetmap_for_tiles(options):
    page = page_of(bright_cell("feet")[0].explore(**options))
    ((choices, choice),) = re.findall(r"L\.tileLayer\(\s*\.\.\.(\[.*\])\[(.*)\]", page)
    (served, settings), (from_file, other) = json.loads(choices)
    assert choice == "/^https?:/.test(window.origin) ? 0 : 1"
    assert served == "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
    assert settings["referrerPolicy"] == "strict-origin"
    assert "opentopomap.org" in from_file and "CC-BY-SA" in other["attribution"]


def test_tiles_with_their_key_are_taken():
    tiles = providers.Thunderforest.Landscape(apikey="mine")
    assert "apikey=mine" in page_of(bright_cell("feet")[0].explore(tiles=tiles))


def test_layers_across_180_lie_on_one_repeat_of_the_world():
    def surface(name, west, east):
        values = np.full((10, 360), np.nan)
        values[:, :east], values[:, -west:] = 1, 1
        return ppgeo.Surface(values, Affine(1, 0, -180, 0, -1, 0), 4326, quantity=name)

    layers = raster_layers(surface("one", 10, 2), surface("other", 2, 10))
    images = layers_of(web_map(layers, "km", None, False, None, 1, None), "image")
    assert np.array([each["bounds"] for each in images])[..., 1] == approx(
        np.array([[170, 182], [178, 190]])
    )


def test_a_slider_steps_through_dated_maps_on_one_scale():
    labels = ["first", AWKWARD, "last"]
    (layer,) = layers_of(DatedMaps.of(surfaces(), labels).explore(), "image")
    assert layer["labels"] == labels
    # The last cell holds 11, 22 and 33, and the colours go by the root.
    corners = [picture({"url": url})[-15, -15] for url in layer["urls"]]
    expected = colormaps["viridis"](np.sqrt([1 / 3, 2 / 3, 1]), bytes=True)
    assert np.array(corners) == approx(expected, abs=2)
