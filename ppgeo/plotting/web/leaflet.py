"""The elements of a folium map. `web_layers.js` draws them, from data that cannot run as code."""

import json
import re
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from typing import TypeAlias, cast

import folium
from branca.element import Element, Figure, MacroElement
from folium.map import Layer
from jinja2 import Template
from xyzservices import TileProvider, providers

from ppgeo.errors import InputError

# One layer, as `web_layers.js` reads it.
Content: TypeAlias = dict[str, object]

_SHEET, _MERCATOR = "Simple", "EPSG3857"
_STREETS = providers.OpenStreetMap.Mapnik


@dataclass(frozen=True)
class Setting:
    """What the layers of one result share.

    `bounds` is [[south, west], [north, east]], in degrees unless the map `is_sheet`. A map that
    `passes_tiles` goes on towards a pole. One of Leaflet's distances is `unit_length` of `unit`.
    """

    bounds: list[list[float]]
    is_sheet: bool
    passes_tiles: bool
    unit: str
    unit_length: float


def draw(
    m: folium.Map | None,
    tiles: str | TileProvider | None,
    setting: Setting,
    contents: dict[str, Content],
) -> folium.Map:
    """Add a layer for each of the `contents`, by name, to `m` or to a new map on `tiles`."""
    crs, is_new = _SHEET if setting.is_sheet else _MERCATOR, m is None
    if m is None:
        m = _new_map(crs, tiles, setting.bounds)
    elif not isinstance(m, folium.Map):
        raise InputError(f"m is a {type(m).__name__}, but must be a folium.Map or None.")
    elif m.crs != crs:
        raise InputError(
            f"m has the CRS {m.crs!r}, but this result needs {crs!r}. Leave out m, or give "
            f"folium.Map(crs={crs!r})."
        )
    start = _Start(setting, is_new, has_scale=m.control_scale)
    m.add_child(start)
    for name, content in contents.items():
        _Layer(start.unused(name), content, start).add_to(m)
    start.put_lists_last()
    return m


def _new_map(crs: str, tiles: str | TileProvider | None, bounds: list[list[float]]) -> folium.Map:
    (south, west), (north, east) = bounds
    middle = (south + north) / 2, (west + east) / 2
    m = folium.Map(middle, crs=crs, tiles=_background(tiles), font_size="12px")
    if crs == _SHEET:
        # At zoom 0 a coordinate unit is one pixel, and each step halves or doubles that.
        m.options.update(minZoom=-40, maxZoom=40, zoomSnap=0.25)
    return m


def _background(tiles: object) -> folium.TileLayer | None:
    if tiles is None or isinstance(tiles, folium.TileLayer):
        return tiles
    provider = tiles
    if isinstance(tiles, str):
        with suppress(ValueError):
            provider = _STREETS if tiles.lower() == "openstreetmap" else providers.query_name(tiles)
    if not isinstance(provider, TileProvider):
        raise InputError(
            f"tiles is {tiles!r}, but must be a provider's name such as 'OpenTopoMap', or None. "
            "For a URL, give m=folium.Map(tiles=URL, attr=CREDIT)."
        )
    if provider.requires_token():
        keys = ", ".join(f"{key}=KEY" for key in provider if "<insert your" in str(provider[key]))
        raise InputError(
            f"The tiles {provider.name} need a key from their provider. Give "
            f"tiles=xyzservices.providers.{provider.name}({keys}), or a name such as "
            "'OpenTopoMap', which needs none."
        )
    return _Streets() if provider == _STREETS else folium.TileLayer(provider)


def _as_data(value: object) -> str:
    """JSON that is inert in a script, and when branca reads the script again as a template."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    # In JSON these can only stand inside strings, where an escape means the same.
    return re.sub(r"[<>&]|\{(?=[{%#])", lambda found: f"\\u{ord(found[0]):04x}", text)


def _as_html(text: str) -> str:
    """For folium's list of layers, which takes names for HTML and for templates."""
    return re.sub(r"[^\w ()]", lambda found: f"&#{ord(found[0])};", text)


def _file(name: str) -> str:
    return resources.files("ppgeo.plotting.web").joinpath(name).read_text("utf-8")


class _Streets(folium.TileLayer):
    """OpenStreetMap's tiles, whose terms ask for a Referer. Only a page from a server sends one.

    Any other, such as a file, gets OpenTopoMap's drawing of the same data, whose terms do not.
    """

    _template = Template("""
        {% macro script(this, kwargs) %}
            var {{ this.get_name() }} = L.tileLayer(
                ...{{ this.choices }}[/^https?:/.test(window.origin) ? 0 : 1]
            );
        {% endmacro %}
    """)

    def __init__(self) -> None:
        super().__init__("OpenStreetMap")
        # Some servers tell their pages to send no Referer.
        shared = {"maxZoom": _STREETS.max_zoom, "referrerPolicy": "strict-origin"}
        self.choices = _as_data(
            [
                [
                    each.url,
                    shared | {"attribution": each.html_attribution, "maxNativeZoom": each.max_zoom},
                ]
                for each in (_STREETS, providers.OpenTopoMap)
            ]
        )


class _Node(MacroElement):
    """Names what branca keeps of an element's place in the page, and has no methods for."""

    _parent: folium.Map
    _children: OrderedDict[str, Element]

    def siblings(self) -> list[Element]:
        return list(self._parent._children.values())


class _Start(_Node):
    """Prepares the map for one result's layers."""

    _template = Template("""
        {% macro script(this, kwargs) %}
            var {{ this.get_name() }} = ({{ this.script }})(
                {{ this._parent.get_name() }}, {{ this.data }}
            );
        {% endmacro %}
    """)

    def __init__(self, setting: Setting, fits: bool, has_scale: bool) -> None:
        super().__init__()
        self._name, self.script = "Ppgeo", _file("web_layers.js")
        own = {"fits": fits, "has_scale": has_scale, "style": _file("web_layers.css")}
        self.data, self.bounds = _as_data(vars(setting) | own), setting.bounds

    def unused(self, name: str) -> str:
        """`name`, with a number if the map has such a layer: folium would list only one."""
        taken = {each.layer_name for each in self.siblings() if isinstance(each, Layer)}
        names = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 3)))
        return next(each for each in names if _as_html(each) not in taken)

    def put_lists_last(self) -> None:
        """Add our list of layers, once. The user's own must follow every layer that it names."""
        m = self._parent
        for key, child in list(m._children.items()):
            if isinstance(child, folium.LayerControl):
                m._children.move_to_end(key)
                # A map that has been shown remembers the order of its scripts.
                cast(Figure, m.get_root()).script._children.pop(child.get_name(), None)
        if not any(isinstance(each, _List) for each in self.siblings()):
            _List(self).add_to(m)


class _Layer(Layer):
    _template = Template("""
        {% macro script(this, kwargs) %}
            var {{ this.get_name() }} = {{ this.start }}.layer({{ this.data }});
        {% endmacro %}
    """)

    def __init__(self, name: str, content: Content, start: _Start) -> None:
        super().__init__(_as_html(name), overlay=True, show=bool(content.get("show", True)))
        self._name, self.title, self.start = "PpgeoLayer", name, start.get_name()
        self.data, self.bounds = _as_data(content), start.bounds

    def _get_self_bounds(self) -> list[list[float | None]]:
        return [list(corner) for corner in self.bounds]


class _List(_Node):
    """A list of layers that also names those added after it, as `folium.LayerControl` cannot.

    It waits until the page's script has made them all, and gives way to the user's own list.
    """

    _template = Template("""
        {% macro script(this, kwargs) %}
            setTimeout(function () { {{ this.start }}.list([{{ this.entries() }}]); });
        {% endmacro %}
    """)

    def __init__(self, start: _Start) -> None:
        super().__init__()
        self._name, self.start = "PpgeoList", start.get_name()

    def entries(self) -> str:
        """Each layer's variable, its name, and whether it is an overlay, as JavaScript."""
        if any(isinstance(each, folium.LayerControl) for each in self.siblings()):
            return ""
        entries, unnamed = [], 0
        for layer in self.siblings():
            if isinstance(layer, Layer) and layer.control:
                name = layer.title if isinstance(layer, _Layer) else str(layer.layer_name)
                # Without a name, folium gives a layer one that ends with its long id.
                if name.endswith(layer.get_name().rpartition("_")[2]):
                    name = f"Layer {(unnamed := unnamed + 1)}"
                entries.append(f"[{layer.get_name()},{_as_data(name)},{_as_data(layer.overlay)}]")
        return ",".join(entries)
