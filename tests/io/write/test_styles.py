"""The legends of QGIS's styles, and which styles count as ours."""

import re
from xml.etree import ElementTree

import pytest

from ppgeo.io.sidecars import style_beside
from ppgeo.io.write.geotiff import flags_style, raster_style, raster_styles, ratio_style


def labels(style):
    return [item.get("label") for item in ElementTree.fromstring(style).iter("item")]


def test_labels_have_the_unit_and_say_where_the_map_goes_beyond_them():
    found = labels(raster_style(2.5e-6, 'Au "g" & <t> per km²', (0, 1), diverging=False))
    numbers = ["0", "0.0000001", "0.0000004", "0.0000009", "0.0000016", "≥ 0.0000025"]
    assert found == [f'{number} Au "g" & <t> per km²' for number in numbers]
    found = labels(raster_style(4, "sd", (-9, 4), diverging=True))
    assert found == ["≤ -4 sd", "-2 sd", "0 sd", "2 sd", "4 sd"]
    found = labels(ratio_style(2, 8, (1, 9)))
    assert found == ["0.5 : 1", "1 : 1", "2 : 1, the overall ratio", "4 : 1", "≥ 8 : 1"]


def without_units(style):
    """As ppgeo wrote styles at first."""
    return re.sub(rb"<rampLegendSettings.*\n", b"", style.replace(b" per km\xc2\xb2", b""))


@pytest.mark.parametrize(
    "earlier",
    [
        raster_style(3, "tonnes per mi²", (0, 9), diverging=False),
        without_units(raster_style(3, "per km²", diverging=False)),
        ratio_style(2, 8, (0, 9)),
        flags_style(),
        raster_style(7, "standard deviations", diverging=True, is_keyed=True),
    ],
    ids=["another unit", "no unit", "ratio", "flags", "misfit"],
)
def test_any_earlier_style_of_ours_is_replaced(tmp_path, earlier):
    (tmp_path / "map.qml").write_bytes(earlier)
    style = raster_style(1, "per km²", diverging=False)
    assert style_beside(tmp_path / "map.tif", style, raster_styles()) == {
        tmp_path / "map.qml": style
    }


def test_a_misfits_legend_names_the_threshold():
    found = labels(raster_style(7, "sd", (-1, 2), diverging=True, is_keyed=True))
    assert found == ["-7 sd", "-3.5 sd, the threshold", "0 sd", "3.5 sd, the threshold", "7 sd"]
