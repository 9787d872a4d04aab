"""The legends of QGIS's styles, and which styles count as ours."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from ppgeo.io.sidecars import style_beside
from ppgeo.plotting.colours import Colours
from ppgeo.plotting.qgis_styles import raster_styles, surface_style
from ppgeo.space.quantity import Kind, Quantity

INTENSITY, MISFIT = Quantity.named("intensity"), Quantity.named("misfit")
RATIO, TESTED = Quantity("risk", Kind.RATIO, pivot=2), Quantity("z", Kind.SCORE, threshold=3.5)


def style_of(quantity, values, top=None, unit=""):
    return surface_style(quantity.colour_scale(np.array(values, float), top), unit)


def labels(style):
    return [item.get("label") for item in ElementTree.fromstring(style).iter("item")]


def test_labels_have_the_unit_and_say_where_the_map_goes_beyond_them():
    found = labels(style_of(INTENSITY, [0, 1], 2.5e-6, 'Au "g" & <t> per km²'))
    numbers = ["0", "0.0000001", "0.0000004", "0.0000009", "0.0000016", "≥ 0.0000025"]
    assert found == [f'{number} Au "g" & <t> per km²' for number in numbers]
    found = labels(style_of(MISFIT, [-9, 4], 4, "sd"))
    assert found == ["≤ -4 sd", "-2 sd", "0 sd", "2 sd", "4 sd"]
    found = labels(style_of(RATIO, [1, 9], 8))
    assert found == ["0.5 : 1", "1 : 1", "2 : 1, the overall ratio", "4 : 1", "≥ 8 : 1"]


def without_units(style):
    """As ppgeo wrote styles at first."""
    return re.sub(rb"<rampLegendSettings.*\n", b"", style.replace(b" per km\xc2\xb2", b""))


@pytest.mark.parametrize(
    "earlier",
    [
        style_of(INTENSITY, [0, 9], 3, "tonnes per mi²"),
        without_units(style_of(INTENSITY, [0], 3, "per km²")),
        style_of(RATIO, [0, 9], 8),
        style_of(Quantity("doubts", Kind.FLAGS), [0, 3]),
        style_of(TESTED, [0], unit="standard deviations"),
    ],
    ids=["another unit", "no unit", "ratio", "flags", "misfit"],
)
def test_any_earlier_style_of_ours_is_replaced(tmp_path, earlier):
    (tmp_path / "map.qml").write_bytes(earlier)
    style = style_of(INTENSITY, [0], 1, "per km²")
    assert style_beside(tmp_path / "map.tif", style, raster_styles()) == {
        tmp_path / "map.qml": style
    }


def test_a_misfits_legend_names_the_threshold():
    found = labels(style_of(TESTED, [-1, 2], unit="sd"))
    assert found == ["-7 sd", "-3.5 sd, the threshold", "0 sd", "3.5 sd, the threshold", "7 sd"]


@pytest.mark.parametrize("quantity", [INTENSITY, MISFIT, TESTED, RATIO])
def test_the_stops_lie_evenly_along_the_colours_of_the_figure(quantity):
    scale = quantity.colour_scale(np.array([0.5, 3, np.nan, 7]))
    items = ElementTree.fromstring(surface_style(scale)).iter("item")
    stops = [float(item.get("value")) for item in items]
    shares = Colours(scale, "").norm(stops).tolist()
    assert shares == pytest.approx(np.linspace(0, 1, len(stops)), abs=1e-7)
