"""QGIS style files. QGIS applies ``name.qml`` by itself when it opens ``name.tif``."""

import html

import numpy as np

from ppgeo.space.quantity import ColourScale, Spacing

_VIRIDIS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
_BLUE_TO_RED = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
# Without it QGIS shows a bar with two bare numbers, in place of the labels with their unit.
_LISTED_LEGEND = '<rampLegendSettings useContinuousLegend="0"/>\n'


def surface_style(scale: ColourScale, unit: str = "") -> bytes:
    """The same colours as `Surface.plot`, labelled in `unit`. Flags have colours of their own."""
    if scale.spacing is Spacing.FLAGS:
        return _flags_style()
    colours = _BLUE_TO_RED if scale.has_two_hues else _VIRIDIS
    values, unit = scale.steps(len(colours)), ": 1" if scale.is_ratio else unit
    labels = [f"{label} {unit}".strip() for label in _labels(values, scale.span)]
    if scale.is_ratio:
        labels[2] += ", the overall ratio"
    elif scale.is_keyed:
        labels[1] += ", the threshold"
        labels[3] += ", the threshold"
    return _ramp(values, colours, labels)


def _flags_style() -> bytes:
    """Clear where a cell has no flag, so that it can lie over the map that it warns of."""
    labels = ["0 flags", "1 flag", "≥ 2 flags"]
    return _ramp(np.arange(3), ("#ffffff", "#fdae61", "#d7191c"), labels, (0, 150, 150))


def _labels(values: np.ndarray, span: tuple[float, float]) -> list[str]:
    """Three digits of each value. An end says so if the map goes beyond it."""
    labels = [
        np.format_float_positional(value, 3, unique=False, fractional=False, trim="-")
        for value in values
    ]
    labels[0] = "≤ " * bool(span[0] < values[0]) + labels[0]
    labels[-1] = "≥ " * bool(span[1] > values[-1]) + labels[-1]
    return labels


def _ramp(
    values: np.ndarray, colours: tuple[str, ...], labels: list[str], alphas: tuple[int, ...] = ()
) -> bytes:
    """A style that has each colour at its value, and blends them in between."""
    stops = zip(values, colours, alphas or [255] * len(colours), labels, strict=True)
    items = "\n".join(
        f'<item value="{value:.9g}" color="{colour}" alpha="{alpha}" label="{html.escape(label)}"/>'
        for value, colour, alpha, label in stops
    )
    low, top = values[0], values[-1]
    return _document(
        '<pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" '
        f'classificationMin="{low:.9g}" classificationMax="{top:.9g}"><rastershader>\n'
        '<colorrampshader colorRampType="INTERPOLATED" classificationMode="1" clip="0" '
        f'minimumValue="{low:.9g}" maximumValue="{top:.9g}">\n{items}\n{_LISTED_LEGEND}'
        "</colorrampshader></rastershader></rasterrenderer></pipe>"
    )


def raster_styles() -> tuple[bytes, ...]:
    """One of each kind, to recognise an earlier style of ours by. Some have no legend's line."""
    spacings = Spacing.ROOT, Spacing.DIVERGING, Spacing.FLAGS
    styles = [surface_style(ColourScale(spacing, 0, 1)) for spacing in spacings]
    return (*styles, *(style.replace(_LISTED_LEGEND.encode(), b"") for style in styles))


def regions_style(above: str, below: str) -> bytes:
    """Dark red outlines around the kind of region that is `above`, and dark blue `below`."""
    colours = {above: "103,0,31,255", below: "5,48,97,255"}
    categories = "".join(
        f'<category value="{kind}" label="{kind}" symbol="{i}" render="true"/>'
        for i, kind in enumerate(colours)
    )
    symbols = "".join(_rim(i, colour) for i, colour in enumerate(colours.values()))
    return _document(
        '<renderer-v2 type="categorizedSymbol" attr="kind">'
        f"<categories>{categories}</categories><symbols>{symbols}</symbols></renderer-v2>"
    )


def targets_style() -> bytes:
    """Red outlines. Each has its rank beside it, on a white halo, however crowded they are."""
    return _document(
        f'<renderer-v2 type="singleSymbol"><symbols>{_rim(0, "215,25,28,255")}</symbols>'
        '</renderer-v2>\n<labeling type="simple"><settings>'
        '<text-style fieldName="rank" fontSize="10" fontWeight="75" textColor="0,0,0,255">'
        '<text-buffer bufferDraw="1" bufferSize="0.8" bufferColor="255,255,255,255"/></text-style>'
        '<placement placement="0" dist="2" centroidInside="1"/>'
        '<rendering drawLabels="1" displayAll="1"/></settings></labeling>',
        'styleCategories="Symbology|Labeling" labelsEnabled="1"',
    )


def _rim(name: int, colour: str) -> str:
    return (
        f'<symbol type="fill" name="{name}" alpha="1"><layer class="SimpleFill" enabled="1">'
        '<Option type="Map"><Option type="QString" name="style" value="no"/>'
        f'<Option type="QString" name="outline_color" value="{colour}"/>'
        '<Option type="QString" name="outline_width" value="0.6"/></Option></layer></symbol>'
    )


def _document(body: str, attributes: str = 'styleCategories="Symbology"') -> bytes:
    return (
        "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
        f'<qgis version="3.22.0" {attributes}>\n{body}\n</qgis>\n'
    ).encode()
