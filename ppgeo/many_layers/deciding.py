"""What a user asks of a model in order to act on it: where to go, and how much is left."""

from typing import cast

import geopandas as gpd
import pandas as pd

from ppgeo._core import checks
from ppgeo._core.hints import WindowLike
from ppgeo._core.run import analysis, copied_notes, separate_notes, warn
from ppgeo.decisions.ground import Ground
from ppgeo.decisions.tables import ASSUMPTIONS, Decisions
from ppgeo.errors import InputError
from ppgeo.many_layers.layers import Predictor
from ppgeo.results.surface import Surface
from ppgeo.space.inputs import zones_layer
from ppgeo.space.units import parse_area


class Deciding:
    """That part of `IntensityModel`."""

    area: float
    unit: str
    surface: Surface
    _predictor: Predictor
    _ground: Ground | None

    @property
    def _doubt_of_skill(self) -> str:
        """The sentence on its skill, unless that is clearly above a constant's."""
        raise NotImplementedError

    @property
    def bias(self) -> dict[str, str | float]:
        """Each layer that governs finding, with the value at which nothing is missed."""
        return self._predictor.complete

    @property
    def occurrence(self) -> Surface:
        """For a model with a `bias`, the intensity of what is there, whether found or not.

        It is `surface` over the share that is found, so it is nowhere lower. It rests on the
        assumptions of `undiscovered`.
        """
        self._predictor.require_bias()
        return cast(Surface, self._cells.occurrence)

    @property
    def held_out(self) -> Surface:
        """`surface` with each block predicted by a fit that lacked it and the rest of its fold.

        It shows what the model would have found. It jumps at the borders of blocks, and its total
        is only near the count. With steps, all that changes in time stays as it was fitted.
        """
        if (surface := self._cells.held_out) is None:
            raise InputError("All the points lie in one block. Give a smaller block_size.")
        return surface

    @property
    def _cells(self) -> Ground:
        if self._ground is None:
            raise InputError(
                "The model's file lacks its events and its maps of factors, since it was saved "
                "with data=False or by another release. Fit the model again."
            )
        return self._ground

    @analysis("Choosing targets")
    def targets(
        self,
        *,
        area_share: float = 0.02,
        min_area: float | str | None = None,
        exclude: WindowLike | None = None,
        level: float = 0.8,
    ) -> gpd.GeoDataFrame:
        """The best ground as polygons that are large enough to visit, the richest per area first.

        With a `bias` they are after the events that are not yet found, and otherwise after all.

        Parameters
        ----------
        area_share : float
            The share of the whole window that they cover.
        min_area : float or str, optional
            Of one target, in `unit`² or as in "500 ha". By default it is 1/50 of them all. On a
            rough map it is 1/100 or 1/200, if that keeps nine tenths of what the best single cells
            expect. A patch with over four times this, and over a tenth of all, is cut in two.
        exclude : GeoDataFrame, GeoSeries, path, shapely polygon or bounds, optional
            Ground that is held, protected or mined. The targets go to the next best.
        level : float
            Of the intervals.

        Returns
        -------
        GeoDataFrame
            In the CRS of `surface`, with the `rank`, the `area` in `unit`² and the `known` events.
            `expected` is the further events if there is a `bias`, and otherwise all that the model
            gives such ground; `assumptions` says which. `lower` and `upper` bound their true
            number, allowing for clusters. With weights all four are sums of those, and with dates
            they are for the whole period. `drivers` has the largest factors, as in `explain`.
            `stability` is the share of the target that is chosen again, in the mean over the fits
            that each lack a fold of blocks. `blind_stability` is that share by the fit that lacked
            the target's own block, so it is low where a target rests on its own known events.

        Examples
        --------
        >>> import ppgeo
        >>> data = ppgeo.datasets.murchison()
        >>> layers = [ppgeo.distance_to(data.faults), ppgeo.distance_to(data.greenstone)]
        >>> model = ppgeo.intensity_model(data.gold, data.window, layers, cell_size=2, rng=1)
        >>> targets = model.targets(min_area="100 km2")
        >>> float(round(targets["area"].sum() / model.area, 3)), bool(targets["area"].min() >= 100)
        (0.02, True)
        """
        area_share = checks.fraction("area_share", area_share)
        least = None if min_area is None else parse_area("min_area", min_area, self.unit)
        decisions, layer = self._decisions(level), self._zones(exclude, "ground to exclude")
        with separate_notes() as notes:
            if doubt := self._doubt_of_skill:
                warn(f"The targets may be no better than chance. {doubt}")
            self._warn_of_doubts()
            targets = decisions.targets(area_share, least, layer)
        for text in (text for text, remark in notes.items() if remark.is_warning):
            warn(text)
        targets.insert(len(targets.columns) - 1, ASSUMPTIONS, decisions.assumptions(notes))
        return targets

    @analysis("Counting what is undiscovered")
    def undiscovered(self, zones: WindowLike | None = None, *, level: float = 0.8) -> pd.DataFrame:
        """The events that are known, and those still to be found. The model needs a `bias`.

        It assumes that nothing is missed at the values of `bias`, that the other layers act alike
        on all ground, and that events are rarer at other values only because they were missed. The
        table prints that under its numbers, and has it in ``attrs["assumptions"]``.

        Parameters
        ----------
        zones : GeoDataFrame, GeoSeries, path, shapely polygon or bounds, optional
            There is a row for each, on their index. By default there is one, for the window.
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame
            The `known` events, and the `expected` further ones: the integral of `occurrence` less
            that of `surface`. `lower` and `upper` bound their true number, allowing for the error
            of the fit and for clusters. With weights all are sums of those, and with dates they
            are for the whole period.

        Examples
        --------
        >>> import ppgeo
        >>> data = ppgeo.datasets.murchison()
        >>> east = data.window.clip((550e3, 6e6, 7e5, 8e6))
        >>> layers = {"rock": data.greenstone, "searched": east}
        >>> layers = {name: ppgeo.polygon_covariate(each) for name, each in layers.items()}
        >>> model = ppgeo.intensity_model(
        ...     data.gold.clip(east), data.window, layers, bias={"searched": "inside"}, rng=1
        ... )
        >>> int(model.undiscovered().loc["window", "known"])
        172
        """
        self._predictor.require_bias()
        decisions, layer = self._decisions(level), self._zones(zones, "zones")
        with copied_notes() as notes:
            self._warn_of_doubts()
            table = decisions.undiscovered(layer)
        table.attrs[ASSUMPTIONS] = decisions.assumptions(notes)
        return table

    def _decisions(self, level: float) -> Decisions:
        if not len(self._cells.events):
            raise InputError("No event lies on the raster that was given as like=. Fit without it.")
        words = self._predictor.complete_in_words
        return Decisions(self._cells, words, checks.fraction("level", level))

    def _warn_of_doubts(self) -> None:
        for text in self._cells.doubts:
            warn(text)
        if (share := self.surface.area / self.area) < 0.99:
            warn(f"Only the {share:.0%} of the window that the raster of like= covers is counted.")

    def _zones(self, zones: WindowLike | None, name: str) -> gpd.GeoDataFrame | None:
        crs = self._predictor.window_crs, self._predictor.frame.crs
        return None if zones is None else zones_layer(zones, name, *crs)
