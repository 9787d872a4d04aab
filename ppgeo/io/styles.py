"""QGIS style files. QGIS applies ``name.qml`` by itself when it opens ``name.tif``."""

import numpy as np

_VIRIDIS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
_BLUE_TO_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")


def _document(body: str) -> bytes:
    return (
        "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
        f'<qgis version="3.22.0" styleCategories="Symbology">\n{body}\n</qgis>\n'
    ).encode()


def raster_style(top: float, *, diverging: bool) -> bytes:
    """The same colours as `Surface.plot`: a square-root scale from 0, or symmetric about 0."""
    if diverging:
        return _ramp(np.linspace(-1, 1, len(_BLUE_TO_RED)) * top, _BLUE_TO_RED)
    return _ramp(np.linspace(0, 1, len(_VIRIDIS)) ** 2 * top, _VIRIDIS)


def ratio_style(pivot: float, top: float) -> bytes:
    """Even factors from blue to red, with white at `pivot` and full red at `top`."""
    return _ramp(np.geomspace(pivot**2 / top, top, len(_BLUE_TO_RED)), _BLUE_TO_RED)


def _ramp(values: np.ndarray, colours: tuple[str, ...]) -> bytes:
    """A style that has each colour at its value, and blends them in between."""
    items = "\n".join(
        f'<item value="{value:.9g}" color="{colour}" alpha="255" label="{value:.3g}"/>'
        for value, colour in zip(values, colours, strict=True)
    )
    low, top = values[0], values[-1]
    return _document(
        '<pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" '
        f'classificationMin="{low:.9g}" classificationMax="{top:.9g}"><rastershader>\n'
        '<colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" '
        f'minimumValue="{low:.9g}" maximumValue="{top:.9g}">\n{items}\n'
        "</colorrampshader></rastershader></rasterrenderer></pipe>"
    )


def raster_styles() -> tuple[bytes, ...]:
    """One of each kind, to recognise an earlier style of ours by."""
    return raster_style(1, diverging=False), raster_style(1, diverging=True)


def regions_style() -> bytes:
    """Dark red outlines around an excess of events, dark blue around a deficit."""
    colours = {"excess": "103,0,31,255", "deficit": "5,48,97,255"}
    categories = "".join(
        f'<category value="{kind}" label="{kind}" symbol="{i}" render="true"/>'
        for i, kind in enumerate(colours)
    )
    symbols = "".join(
        f'<symbol type="fill" name="{i}" alpha="1"><layer class="SimpleFill" enabled="1">'
        '<Option type="Map"><Option type="QString" name="style" value="no"/>'
        f'<Option type="QString" name="outline_color" value="{colour}"/>'
        '<Option type="QString" name="outline_width" value="0.6"/></Option></layer></symbol>'
        for i, colour in enumerate(colours.values())
    )
    return _document(
        '<renderer-v2 type="categorizedSymbol" attr="kind">'
        f"<categories>{categories}</categories><symbols>{symbols}</symbols></renderer-v2>"
    )
