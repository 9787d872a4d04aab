"""Figures are judged by their pixels, with layers that geopandas draws."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from pyproj import Geod, Transformer
from pytest import approx

import ppgeo
from tests.globe import GLOBE, PACIFIC, events, scattered
from tests.grids import GRIDS, bright_cell
from tests.helpers import refusal

RED, YELLOW = (255, 0, 0), (253, 231, 36)
DOT = {"color": "red", "markersize": 4, "linewidth": 0, "antialiased": False}


def new_axes(*shape, **options):
    figure = Figure(figsize=(5, 4))
    # geopandas would draw the figure after each layer.
    FigureCanvasAgg(figure).draw_idle = lambda: None
    return figure.subplots(*shape, **options)


def pixels_of(ax, *colours):
    """For each colour, the (x, y) of its pixels on the map."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    found = [np.argwhere(abs(image - each).max(axis=2) < 3)[:, ::-1] + 0.5 for each in colours]
    return [xy[((xy > ax.bbox.min) & (xy < ax.bbox.max)).all(axis=1)] for xy in found]


def assert_dot_on_peak(ax):
    dot, peak = pixels_of(ax, RED, YELLOW)
    assert 1 <= len(dot) <= 16 < len(peak)
    # matplotlib snaps the marker and the image to whole pixels, each by itself.
    assert dot.mean(axis=0) == approx(np.vstack([dot, peak]).mean(axis=0), abs=1.5)


def overlay(layer, crs, ax, **style):
    (layer if crs is None or crs.is_engineering else layer.to_crs(crs)).plot(ax=ax, **style)


@pytest.mark.parametrize("name", GRIDS)
def test_an_overlaid_point_lands_on_its_cell(name):
    surface, place = bright_cell(name)
    ax = surface.plot(new_axes())
    overlay(place, surface.crs, ax, **DOT)
    assert_dot_on_peak(ax)


@pytest.mark.parametrize("name", ["rotated", "across 180", "globe on a cylinder"])
def test_a_layer_that_was_drawn_first_lands_there_too(name):
    (surface, place), ax = bright_cell(name), new_axes()
    overlay(place, surface.crs, ax, **DOT)
    assert_dot_on_peak(surface.plot(ax))


@pytest.mark.parametrize("crs", [4326, 32750])
def test_events_in_degrees_or_utm_land_on_their_own_peak(crs):
    place = gpd.GeoSeries.from_xy([117.7], [-27.2], crs=4326).to_crs(crs)
    window = gpd.GeoSeries([shapely.box(117, -28, 118, -27)], crs=4326).to_crs(crs)
    surface = ppgeo.kernel_intensity(place, window, bandwidth=4, cell_size=0.5)
    ax = surface.plot(new_axes(), vmax=np.nanmax(surface.values) / 2)
    overlay(place, surface.crs, ax, **DOT)
    assert_dot_on_peak(ax)


@pytest.mark.parametrize(
    ("name", "x", "y"),
    [("across 180", (-179, -175), (-16, -12)), ("globe from 0 to 360", (-120, -20), (-20, 70))],
)
def test_zooming_by_the_crs_moves_shared_maps_and_layers_alike(name, x, y):
    (surface, place), axes = bright_cell(name), new_axes(1, 2, sharex=True, sharey=True)
    for ax in axes:
        surface.plot(ax)
    overlay(place, surface.crs, axes[1], **DOT)
    before = len(*pixels_of(axes[1], YELLOW))
    axes[0].set(xlim=x, ylim=y)
    assert_dot_on_peak(axes[1])
    assert 4 * before < len(*pixels_of(axes[1], YELLOW)) < 40 * before


@pytest.mark.parametrize(
    ("window", "box"), [(GLOBE, (-170, 20, -100, 70)), (PACIFIC, (-20, -50, 60, 10))]
)
def test_a_box_takes_its_true_share_of_the_world_map_even_across_the_edge(window, box):
    ax = ppgeo.median_intensity(events(scattered(300)), window, cells=4, rng=0).plot(new_axes())
    style = {"ax": ax, "linewidth": 0, "antialiased": False}
    gpd.GeoSeries([shapely.box(*GLOBE)], crs=4326).plot(color="blue", **style)
    gpd.GeoSeries([shapely.box(*box)], crs=4326).plot(color="red", **style)
    inside, outside = map(len, pixels_of(ax, RED, (0, 0, 255)))
    share = (box[2] - box[0]) / 360 * np.ptp(np.sin(np.radians(box[1::2]))) / 2
    assert inside / (inside + outside) == approx(share, rel=0.05)


@pytest.mark.parametrize("name", ["feet", "arctic degrees", "globe from 0 to 360"])
def test_a_wider_layer_leaves_the_frame_alone(name):
    surface, _ = bright_cell(name)
    ax = surface.plot(new_axes())

    def frame():
        ax.apply_aspect()
        ticks = [each.get_text() for each in ax.get_xticklabels()]
        return ax.axis(), ax.bbox.bounds, ax.get_xlabel(), ax.get_ylabel(), ticks

    before = frame()
    overlay(gpd.GeoSeries([shapely.box(-125, 10, -110, 45)], crs=4326), surface.crs, ax)
    assert frame() == before


def test_cleared_axes_are_plain_again():
    ax = bright_cell("globe from 0 to 360")[0].plot(new_axes())
    ax.clear()
    ax.set(xlim=(0, 1000), ylim=(0, 500), aspect=2)
    assert ax.get_aspect() == 2
    assert ax.transData.transform([250, 400]) == approx(ax.transAxes.transform([0.25, 0.8]))


def test_limits_that_the_user_set_stay_and_shared_maps_both_show():
    near, far = (ppgeo.Surface(np.ones((2, 2)), Affine(5, 0, x, 0, -5, 10)) for x in (0, 30))
    ax = new_axes()
    ax.set_xlim(2, 4)
    assert near.plot(ax).axis() == (2, 4, 0, 10)
    left, right = new_axes(1, 2, sharex=True)
    near.plot(left)
    assert far.plot(right).get_xlim() == (0, 40)


@pytest.mark.parametrize("span", [12_000, 3])
def test_ticks_and_the_pointer_read_in_km_on_axes_in_feet(span):
    ax, km = bright_cell("feet")[0].plot(new_axes()), 1.2 / 3937
    ax.set(xlim=(6e6, 6e6 + span), ylim=(2e6 - span, 2e6))
    for axis in (ax.xaxis, ax.yaxis):
        read = [float(label.get_text()) for label in axis.get_ticklabels()]
        assert len(set(read)) >= 2
        assert read == approx(axis.get_ticklocs() * km, abs=1e-8)
    assert ax.get_xlabel() == "Easting (km)"
    assert ax.format_xdata(6e6).startswith("1828.80") and ax.format_xdata(6e6).endswith(" km")


def scale_bar(ax):
    """Its text, and the two ends that it would have in the middle of the map, in the CRS."""
    ax.figure.canvas.draw()
    (bar,) = ax.findobj(lambda artist: artist.get_gid() == "scale-bar")
    half = np.array([np.ptp(bar.bar.get_xdata()) / 2 if bar.text.get_text() else 0, 0])
    middle = ax.transAxes.transform([0.5, 0.5])
    return bar.text.get_text(), ax.transData.inverted().transform([middle - half, middle + half])


@pytest.mark.parametrize(
    ("name", "unit", "metres", "where"),
    [
        ("feet", "mi", 1609.344, ""),
        ("arctic degrees", "km", 1000, "at 73°N"),
        ("mercator across 180", "km", 1000, "at 60.7°N"),
        ("pole", "m", 1, ""),
    ],
)
def test_the_scale_bar_is_as_long_as_a_geodesic_before_and_after_zooming(name, unit, metres, where):
    surface, _ = bright_cell(name, unit=unit)
    ax, lengths = surface.plot(new_axes()), []
    for remark in (where, ""):
        text, ends = scale_bar(ax)
        number, _, words = text.partition(" ")
        lon, lat = Transformer.from_crs(surface.crs, 4326, always_xy=True).transform(*ends.T)
        lengths.append(Geod(ellps="WGS84").line_length(lon, lat) / metres)
        assert float(number.replace(",", "")) == approx(lengths[-1], rel=0.002)
        assert words == f"{unit} {remark}".strip()
        ax.axis(ax.viewLim.expanded(0.01, 0.01).get_points().T.ravel())
    assert lengths[0] / lengths[1] == approx(100, rel=0.002)


def test_no_scale_bar_where_no_scale_holds_or_none_is_wanted():
    cap = ppgeo.Surface(np.ones((3, 36)), Affine(10, 0, -180, 0, -10, 90), 4326)
    assert scale_bar(cap.plot(new_axes()))[0] == ""
    median = ppgeo.median_intensity(events(scattered(300) / 90), (-2, -1, 2, 1), cells=4, rng=0)
    assert scale_bar(median.plot(new_axes()))[0] == "100 km"
    world = bright_cell("globe on a cylinder")[0].plot(new_axes())
    for ax in (world, median.plot(new_axes(), scale_bar=False)):
        assert not any("km" in text.get_text() for text in ax.findobj(Text) if text.axes is ax)
        assert not ax.findobj(lambda artist: artist.get_gid() == "scale-bar")


@pytest.mark.parametrize("name", ["feet", "globe on a cylinder"])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_colour_bars_label_is_on_the_page(name, layout):
    figure = Figure(layout=layout)
    FigureCanvasAgg(figure)
    ax = bright_cell(name, weight="tonnes of ore " * 4)[0].plot(figure.subplots())
    figure.draw_without_rendering()
    box = ax.images[0].colorbar.ax.get_tightbbox()
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)


def test_what_cannot_be_coloured_is_refused():
    with refusal("vmax is -1"):
        bright_cell("feet")[0].plot(new_axes(), vmax=-1)
    with refusal("no finite value"):
        ppgeo.Surface(np.full((2, 2), np.nan), Affine.identity()).plot(new_axes())


def test_the_colour_bar_is_cleared_with_its_map_and_keeps_clear_of_geopandass():
    surface = ppgeo.Surface(np.arange(12.0).reshape(3, 4), Affine(1, 0, 0, 0, -1, 3))
    FigureCanvasAgg(figure := Figure())
    ax, widths = figure.add_subplot(), set()
    for _ in range(3):
        ax.clear()
        widths.add(surface.plot(ax).get_position(original=True).width)
    assert figure.axes == [ax] and len(ax.child_axes) == len(widths) == 1
    places = gpd.GeoDataFrame({"z": [1, 2]}, geometry=gpd.points_from_xy([1, 2], [1, 2]))
    places.plot("z", ax=ax, legend=True)
    figure.canvas.draw()
    assert figure.axes[1].get_tightbbox().x1 < ax.child_axes[0].bbox.x0 < figure.bbox.x1


@pytest.mark.parametrize(
    ("crs", "west", "step", "columns", "middle"),
    [
        (4326, -180, 2, 180, 180),
        (4326, 180, -2, 180, -180),
        (4326, 0, 2, 180, 0),
        # Its last column repeats its first.
        (4326, -181, 2, 181, 180),
        (3857, -20_037_508.34, 20_037_508.34 / 90, 180, 20_037_508.34),
    ],
)
def test_values_at_both_ends_of_a_global_grid_are_drawn_as_one(crs, west, step, columns, middle):
    values = np.full((8, columns), np.nan)
    values[:, :5], values[:, -5:], values[3, 2] = 0.1, 0.1, 1
    surface = ppgeo.Surface(values, Affine(step, 0, west, 0, -abs(step), 0), crs)
    ax = surface.plot(new_axes(), vmax=1)
    reach = abs(step) * (190 - columns) / 2
    assert ax.get_xlim() == approx((middle - reach, middle + reach))
    gpd.GeoSeries.from_xy([west + 2.5 * step], [-3.5 * abs(step)], crs=crs).plot(ax=ax, **DOT)
    assert_dot_on_peak(ax)
