"""What results share: size, units and notes; text, JSON, a report and an interactive map."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyproj import CRS

from ppgeo._core import checks
from ppgeo._core.hints import PathLike, PointsLike
from ppgeo._core.run import current_trail, trails_of, with_earlier, with_trail
from ppgeo._core.wording import readable
from ppgeo.errors import InputError
from ppgeo.io.write.replacing import write_files
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.results.description import Description, scope_sentence
from ppgeo.results.strict_json import Json, json_content
from ppgeo.space.period import Period
from ppgeo.space.units import per_area

if TYPE_CHECKING:
    import folium
    from xyzservices import TileProvider


class Reportable:
    """A result that has a description."""

    def to_report(self, path: PathLike, *, overwrite: bool = True) -> None:
        """Write a report as one HTML file, which needs no network and no other file.

        It opens with the verdict, and then has the notes, the figures and the tables. It names the
        inputs, the rows that were left out, the CRS, the settings, the seed and the versions. It
        ends with a methods paragraph and its references.

        Parameters
        ----------
        path : str or Path
            It must end in ``.html`` or ``.htm``.
        overwrite : bool
            Whether to replace a file that is there. An input is never replaced.

        Examples
        --------
        >>> import ppgeo, tempfile
        >>> data = ppgeo.datasets.murchison()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ppgeo.mean_intensity(data.gold, data.window).to_report(f"{folder}/gold.html")
        """
        write_report(report_path(path), self._describe(), overwrite)

    def _repr_html_(self) -> str | None:
        from ppgeo.results.report import notebook_html

        return notebook_html(self._describe())

    def _describe(self) -> Description:
        """The result in words and pictures, for the terminal, the notebook and the report alike."""
        raise NotImplementedError(f"{type(self).__name__} has no description.")

    def _description(self, **parts: Any) -> Description:
        """A `Description` with its own notes and trail, and the figures of its sections."""
        figures = [figure for section in parts["sections"] for figure in section.figures]
        notes = getattr(self, "notes", ())
        return Description(figures=figures, notes=notes, trails=trails_of(self), **parts)


def write_report(path: Path, description: Description, overwrite: bool) -> None:
    from ppgeo.results.report import report_bytes

    inputs = {source for each in with_earlier(description.trails) for source in each.sources}
    write_files({path: report_bytes(description)}, overwrite=overwrite, inputs=inputs)


def report_path(path: PathLike) -> Path:
    """The checked path. Its suffix keeps a report from replacing a user's data."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}, but must name the report's file.")
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write {path.name}: a report is a web page, so use .html.")
    return path


# --- What every result has: its size, its units, its notes, and text and JSON forms.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Reportable):
    """The fields shared by all results.

    Attributes
    ----------
    n_points : int
        Events that were used.
    area : float
        Area that was analysed, in `unit`².
    crs : pyproj.CRS or None
        The CRS that lengths and areas were measured in.
    unit : str
        Unit of every length. Intensities are per `unit`², and with dates per `per` too.
    notes : tuple of str
        What was left out, assumed or changed.
    """

    n_points: int
    area: float
    crs: CRS | None
    unit: str
    notes: tuple[str, ...] = ()
    _period: Period | None = None

    def __post_init__(self) -> None:
        with_trail(self, current_trail())

    @property
    def during(self) -> tuple[tuple[str, str], ...] | None:
        """Each start and end of the time that was analysed, the end left out; None if undated."""
        return self._period.during if self._period else None

    @property
    def per(self) -> str | None:
        """The span that rates are per, such as "year"; None if undated."""
        return str(self._period.per) if self._period else None

    @property
    def duration(self) -> float | None:
        """The length of `during`, in `per`; None if undated."""
        return self._period.duration if self._period else None

    @property
    def _mean_rate(self) -> float:
        """The events over the area, and over the duration if they are dated."""
        return self.n_points / self.area / (self.duration or 1)

    @property
    def _rate_unit(self) -> str:
        """As in "per km²" or "per km² per year"."""
        return per_area(self.unit, self.per)

    def to_dict(self) -> Json:
        """The result as strict JSON data, with None for what is not finite."""
        raise NotImplementedError

    def __str__(self) -> str:
        return self._describe().text()

    __repr__ = __str__

    def _json(self, kind: str, content: Mapping[str, object]) -> Json:
        """The JSON form of this `kind` of result: the shared fields, its `content`, its notes."""
        facts = self._named("n_points", "area", "unit", "crs")
        facts |= self._named("during", "per", "duration") if self._period else {}
        return json_content(kind, {**facts, **content, "notes": self.notes})

    def _named(self, *names: str) -> dict[str, object]:
        """These attributes of a result, by name and in this order."""
        return {name: getattr(self, name) for name in names}

    def _size_line(self) -> str:
        """The events, area and CRS behind a result, which every summary opens with."""
        place = "no CRS" if self.crs is None else self.crs.name
        size = f"{self.n_points:,} points in {readable(self.area, 5)} {self.unit}² ({place})"
        return f"{size}, {self._period}" if self._period else size

    def _scope(self) -> str:
        """The same as the first sentence of a methods paragraph."""
        return scope_sentence(self.n_points, self.area, self.crs, self.unit, self._period)


# --- `explore()`, which every result with a map has.


class Explorable:
    """A result that has a map."""

    unit: str

    def _map_layers(self) -> MapLayers:
        """By their names in the map's list. Of the rasters, only the first is shown at first."""
        raise NotImplementedError

    def explore(
        self,
        m: "folium.Map | None" = None,
        *,
        points: PointsLike | bool = True,
        vmax: float | None = None,
        opacity: float = 0.8,
        tiles: "str | TileProvider | None" = "OpenStreetMap",
    ) -> "folium.Map":
        """An interactive map, with a legend and a list of layers. Needs the extra ``maps``.

        Add your own layers with ``layer.explore(m=m)``; they lie above the colours. Without a CRS
        or in a local one, the map is a plain sheet in the data's own coordinates, and a layer is
        added with ``layer.set_crs(None, allow_override=True).explore(m=m)``.

        Parameters
        ----------
        m : folium.Map, optional
            A map to draw on, which keeps its own view and tiles.
        points : bool, GeoDataFrame, GeoSeries, DataFrame or path
            True shows the events, where the result knows them, and False keeps them out of the
            page. Other points are shown in their place, with their attributes in pop-ups. Of over
            10,000, an even sample is shown.
        vmax : float, optional
            The top of the first layer's colours.
        opacity : float
            Of the colours: above 0, and up to 1.
        tiles : str, xyzservices.TileProvider or None
            The background, by a name such as "OpenTopoMap". None for none. OpenStreetMap's terms
            allow its tiles only on a page from a server, so a file shows OpenTopoMap's instead.

        Returns
        -------
        folium.Map
            A notebook shows it, and ``m.save("map.html")`` writes it. The page fetches Leaflet and
            the tiles from the internet.

        Examples
        --------
        >>> import ppgeo
        >>> data = ppgeo.datasets.murchison()
        >>> surface = ppgeo.kernel_intensity(data.gold, data.window, bandwidth=15, cell_size=3)
        >>> m = surface.explore(opacity=0.6)
        >>> data.greenstone.explore(m=m, color="white", name="Greenstone")
        <folium.folium.Map object at ...>
        """
        try:
            import folium  # noqa: F401
        except ImportError as error:
            raise ImportError(
                "explore needs folium: install ppgeo's extra 'maps', as in "
                "pip install 'ppgeo[maps]'."
            ) from error
        from ppgeo.plotting.web.map import web_map

        opacity = checks.fraction("opacity", opacity, or_one=True)
        vmax = None if vmax is None else checks.positive("vmax", vmax)
        return web_map(self._map_layers(), self.unit, m, points, vmax, opacity, tiles)
