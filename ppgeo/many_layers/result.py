"""The result of `intensity_model`, and what it says about itself."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from math import isfinite
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import special

from ppgeo._core import checks
from ppgeo._core.hints import (
    Axes,
    CrsLike,
    DuringLike,
    Length,
    PathLike,
    PointsLike,
    RasterLike,
    WindowLike,
)
from ppgeo._core.run import (
    Source,
    analysis,
    fingerprints_of,
    note,
    record_fingerprints,
    record_methods,
    remember,
    remembered,
    restate_setting,
    separate_notes,
    warn,
)
from ppgeo._core.wording import readable, sample_of, text_table
from ppgeo.additive.crossed import SEASON, TREND
from ppgeo.covariates.base import Field
from ppgeo.covariates.named import (
    CovariateLike,
    CovariatesLike,
    flat_for_covariates,
    record_covariates,
)
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.decisions.ground import Ground
from ppgeo.decisions.report import undiscovered_sentence, with_decisions
from ppgeo.decisions.tables import ASSUMPTIONS
from ppgeo.errors import InputError
from ppgeo.inference.goodness_of_fit.result import ModelTest
from ppgeo.inference.goodness_of_fit.test import run_model_test
from ppgeo.inference.monte_carlo import Resampling, check_resamples
from ppgeo.io.write.replacing import write_files
from ppgeo.many_layers import summary
from ppgeo.many_layers.deciding import Deciding
from ppgeo.many_layers.findings import Stored, Training, reference_classes
from ppgeo.many_layers.ground import FittedGround, explanation
from ppgeo.many_layers.layers import Predictor
from ppgeo.many_layers.predict import (
    POISSON,
    PREDICTION,
    PredictedSurface,
    Prediction,
    Sampled,
    sample_model,
)
from ppgeo.many_layers.stepped import Course, warn_of_part_steps
from ppgeo.many_layers.storage import FACTS, ModelFile, model_bytes, model_file_from
from ppgeo.mean.yearly import Trend
from ppgeo.plotting.web.layers import MapLayers
from ppgeo.quadrature.cross_validation import Skill, blocks_method
from ppgeo.quadrature.fitted_surface import baseline_method, draw_fit, range_of_fit
from ppgeo.quadrature.scheme import default_mesh
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Explorable, Result, report_path, write_report
from ppgeo.results.strict_json import Json
from ppgeo.results.surface import Surface, raster_layers
from ppgeo.space.frame import HEMISPHERE
from ppgeo.space.globe import GlobeFrame
from ppgeo.space.grid import Grid
from ppgeo.space.inputs import FROM_POINTS, Needs, make_window
from ppgeo.space.period import given_period
from ppgeo.space.spread import spread_sentence
from ppgeo.space.window import Window

# The cosine of 15°. In a wider cap, a flat map would change a globe model's distances by over 1%.
_NEARLY_FLAT = 0.966


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IntensityModel(Result, Explorable, Deciding):
    """The intensity as a product of effects of many layers.

    Errors, tables and skill are computed on first use. The skill takes a new fit for each fold.

    Attributes
    ----------
    surface : Surface
        The fitted intensity of what is found. It integrates to `n_points` or to the sum of any
        weights; with dates, to that over `duration`.
    n_effective : float
        The events of equal weight that would be as steady, (Σ w)² / Σ w². Without weights it is
        `n_points`.
    n_folds : int
    block_size : float
        The side of the blocks, in `unit`. The skill allows for clusters within one, and so do
        the errors unless there are `replicates`.
    level : float
        Of the intervals in `coefficients` and `effects`.
    """

    surface: Surface
    n_folds: int
    block_size: float
    level: float
    n_effective: float
    _predictor: Predictor
    _findings: Training | Stored
    # None for a file that was saved without it.
    _ground: Ground | None
    # The file that it was read from.
    _own_file: frozenset[Source] = frozenset()
    # The names of the layers that were made from its events.
    _leaks: tuple[str, ...] = ()

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of the layers, which `predict` matches new ones by."""
        return tuple(layer.name for layer in self._predictor.covariates)

    @property
    def step(self) -> str | None:
        """The span for which each place has one rate, such as "month"; None if it has no steps."""
        return str(timing.step) if (timing := self._predictor.timing) else None

    @property
    def season(self) -> pd.DataFrame | None:
        """The factor of the time of year beyond what the layers explain, as in `effects`.

        Its `z` names the month or, for shorter steps, counts the months from New Year. It is None
        without steps under a year, or if the period is under 18 months.
        """
        return self.effects.get(SEASON) if self.step else None

    @property
    def trend(self) -> Trend | None:
        """The rise or fall beyond what the layers explain, in % a year.

        It is None without steps, or if the period is not over four years. Before and after the
        fitted years the rate does not go on rising or falling, but stays at their nearer end.
        """
        if not self.step or TREND not in self.effects:
            return None
        slope, _, _, low, high = self.coefficients.loc[TREND].tolist()
        # The error that the interval implies, so that the p-value agrees with it.
        tail = (1 + self.level) / 2
        scale = (high - slope) / special.stdtrit(self._findings.covariance.freedom, tail)
        pvalue = 2 * special.stdtr(self._findings.covariance.freedom, -abs(slope) / scale)
        estimate, low, high = (100 * np.expm1(np.minimum([slope, low, high], 100))).tolist()
        return Trend(estimate, (low, high), float(pvalue), self.level)

    @property
    def replicates(self) -> str | None:
        """What the errors rest on, such as "15 years"; None if on blocks of ground."""
        return self._predictor.replicates

    @property
    def stderr(self) -> Surface:
        """The standard error of `surface`, allowing for clusters within a block or a replicate."""
        methods = self._predictor.error_methods(self._predictor.error_basis)
        return self._findings.errors[0]._with_methods(methods)

    @property
    def poisson_stderr(self) -> Surface:
        """The standard error of `surface` if events are independent."""
        return self._findings.errors[1]._with_methods(self._predictor.error_methods(POISSON))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The `estimate`, `stderr`, `poisson_stderr`, `lower` and `upper` of each coefficient.

        They are on the log scale, and `stderr` and the interval allow for clusters. The rows are
        the intercept, each linear layer's slope per its own unit, each class against the first
        that has events, and their interactions. That reference class has no row, but the printed
        result names it. Nor has a smooth effect. The intercept is the log of events per `unit`² and
        per unit of any baseline. It holds, as does the row of a layer that interacts, where the
        other linear layers are 0, classes are the reference ones, and smooth effects are at their
        mean over the events. With dates it is per `per` too, and the errors come from the spread
        between the `replicates`.
        """
        return self._findings.coefficients

    @property
    def effects(self) -> dict[str, pd.DataFrame]:
        """For each layer by name, its `effect` at each value or class `z`.

        That is its factor on the intensity, scaled to average 1 over the ground; or for a layer of
        the `bias`, to be 1 where nothing is missed. `lower` and `upper` bound it pointwise, and
        `poisson_lower` and `poisson_upper` do for independent events. An interaction, named
        "a × b", has the effect of a at a few `given` values of b. A direction that the ground lacks
        has NaN. Where a curve falls and the events run out, its lower bounds go down to 0.
        """
        return self._findings.effects

    @property
    def skill(self) -> Skill:
        """The `auc`, `gain` and `capture` on blocks that had no part in the fit or its tuning.

        With a baseline, ground counts by its baseline, so that only the layers earn skill. A
        model of a baseline alone is scored against a constant. With steps, the later half of
        the replicates is predicted, each fold from all before it, and ground counts by its time.
        """
        return self._findings.skill

    @property
    def importance(self) -> pd.DataFrame:
        """For each layer, the most important first, the gain that is lost when it is made flat.

        The columns are `importance`, its `stderr`, and `lower` and `upper` of a 95% interval. With
        steps the rest is fitted again without the layer, and one row has all changing layers.
        """
        return self._findings.importance

    @analysis("Explaining")
    def explain(self, places: PointsLike) -> pd.DataFrame:
        """Each layer's factor at each point, on the points' index. A row multiplies to `sample`.

        Each layer, interaction, spatial term and baseline has a factor that averages 1 over the
        ground, as in `effects`. But those of the `bias` multiply to the share that is found. With
        steps, one column has all that changes in time. The first column, "base rate", is the rest,
        in the unit of `surface`. It is constant, unless a rate is 0 or held at the highest fitted.

        A model that was read from a file gives the mean factors of the cell under each point. Its
        base rate varies where the layers change within a cell.

        Examples
        --------
        >>> import ppgeo
        >>> data = ppgeo.datasets.murchison()
        >>> rock = {"rock": ppgeo.polygon_covariate(data.greenstone)}
        >>> model = ppgeo.intensity_model(data.gold, data.window, rock, effects="linear")
        >>> model.explain(data.gold[:2]).round(4)
           base rate    rock
        0     0.0019  9.3096
        1     0.0019  9.3096
        """
        rates, cells = self.sample(places), self._cells
        if isinstance(cells, FittedGround):
            at = self._sampled(cells.training, places)
            logs = cells.log_factors(at.predicted.design, at.baseline, at.predicted.intensity)
            return explanation(rates, {name: at.by_row(own) for name, own in logs.items()})
        maps = {name: replace(self.surface, values=own) for name, own in cells.factors.items()}
        return explanation(rates, {name: own.sample(places) for name, own in maps.items()})

    @analysis("Sampling")
    def sample(self, points: PointsLike) -> pd.Series:
        """The intensity at each point, on the points' index, from the layers' values there.

        Points may lie outside the window. It is NaN where a layer is unknown. A model that was
        read from a file has no layers, and gives the value of the cell of `surface`. With steps it
        is the mean over the period, and changing layers are read only within the window's bounds.
        """
        if isinstance(self._findings, Stored):
            return self.surface.sample(points)
        at = self._sampled(self._findings, points)
        return at.by_row(at.predicted.intensity).rename(self.surface.quantity)

    def _sampled(self, training: Training, points: PointsLike) -> Sampled:
        window, predictor = training.quadrature.pattern.window, self._predictor
        course = self._course(training.fields, window, None)
        return sample_model(
            predictor, predictor.fixed_among(training.fields), window, points, course
        )

    @analysis("Predicting", "model.predict")
    def predict(
        self,
        window: WindowLike,
        covariates: CovariatesLike,
        *,
        during: DuringLike | str | int | None = None,
        baseline: CovariateLike | None = None,
        cell_size: Length | None = None,
        like: RasterLike | None = None,
        projection: CrsLike | None = None,
        progress: bool | None = None,
    ) -> PredictedSurface:
        """The intensity on other ground, or under other layers, without fitting again.

        Covariates are matched by name, and so are classes. A value beyond the fitted range has the
        effect of the range's end, an unseen class has the factor 1, and no rate passes the
        highest that was fitted. The notes and the result's `extrapolation` say where. Bounds or a
        shapely polygon are taken in the CRS of the fit's window. A model of the globe predicts on
        the globe too, except in a window under about 3,300 km across. The default cells follow the
        layers, as in a fit, and each holds the mean rate over its ground. A dated model gives rates
        per `per`, as they were on average in the period of its fit.

        A model with steps gives the mean rate in any `during`, such as ``(2016, 2018)`` or
        "2016-07". Its `integral()` times its `duration` is the expected count, and `by_step()` has
        each step's map. The changing layers must cover that time, and a fixed layer in the place of
        one holds throughout. The trend stays as it was at the nearer end of the fitted years.
        """
        predictor = self._predictor
        if window is None or (isinstance(window, str) and window in FROM_POINTS):
            raise InputError("No window: give the ground to predict, as polygons or bounds.")
        rim = _NEARLY_FLAT if isinstance(predictor.frame, GlobeFrame) else HEMISPHERE
        needs = Needs(flat_for_covariates([covariates, baseline]), cell_size, like)
        area = make_window(window, predictor.window_crs, self.unit, projection, needs, rim)
        refuse_mixed(area.frame.crs, "the window", self.crs, "the model")
        fields = predictor.fields(covariates, baseline)
        remember(*self._own_file, *(source for each in fields.values() for source in each.sources))
        record_covariates(fields, self.unit, baseline is not None)
        record_fingerprints(*fingerprints_of(self).split())
        course, fields = self._course(fields, area, during), predictor.fixed_among(fields)
        grid = Grid(area, cell_size, like, default_mesh(area, list(fields.values())))
        prediction = Prediction(predictor, fields, grid, self.n_points, progress, course)
        covariance, events = partial(getattr, self._findings, "covariance"), self.surface._events
        surface = prediction.surface(self.surface.settings, covariance)
        surface = replace(
            surface, _events=events, _period=course.steps.period if course else self._period
        )
        return surface._with_methods([*predictor.methods(), PREDICTION])

    def _course(
        self, fields: dict[str, Field], window: Window, during: DuringLike | str | int | None
    ) -> Course | None:
        """What changes in `during`, or by default in the fit's period, if the model has steps."""
        if during is None:
            restate_setting("during", None)
        if self._predictor.timing is None or (period := self._period) is None:
            if during is not None:
                raise InputError(
                    "The model has no steps, so its rate is the same at all times. Leave out "
                    "during= (--during), or fit it with step= (--step)."
                )
            return None
        if during is None:
            return Course.of(self._predictor, fields, window, period)
        course = Course.of(self._predictor, fields, window, given_period(during, period.per))
        warn_of_part_steps(course.steps)
        return course

    @analysis("Testing the model", "model.test")
    def test(
        self,
        *,
        replicates: str | None = None,
        n_resamples: int = 499,
        cluster_distance: Length | None = None,
        alpha: float = 0.05,
        rng: checks.Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ModelTest:
        """Test whether the model is enough to explain the events, and map where it fails.

        This is the robust test of `covariate_test`, with the same options. A rejection can mean a
        missing layer, a missing interaction, or a linear effect that should bend. A model of
        dated events is tested with `replicates`, by default those that it was given. With steps,
        the test is of where the events fall over the whole period, and not of when.
        """
        if isinstance(training := self._findings, Stored):
            raise InputError(
                "A model's file does not hold its events' values of the layers. To test it, fit it "
                "again."
            )
        if self.surface.weight is not None:
            raise InputError("The test is of counts. Fit the model without weights to test it.")
        for text in self.notes:
            note(text)
        record_fingerprints(*fingerprints_of(self).split())
        if self._predictor.spatial is not None:
            warn("The spatial term takes up the misfit that the test looks for. Test without it.")
        if (baseline := self._predictor.baseline) is not None:
            record_methods(baseline_method(baseline.name))
        count, random = check_resamples(n_resamples), checks.generator(rng)
        resampling = Resampling.seeded(count, random, n_jobs, progress)
        wish = training.replicates_wish if replicates is None else replicates
        # The verdict would name only the fixed layers.
        quadrature = (
            replace(training.quadrature, covariates={}) if self.step else training.quadrature
        )
        return run_model_test(quadrature, training.model, cluster_distance, alpha, resampling, wish)

    def to_file(self, path: PathLike, *, data: bool = True, overwrite: bool = True) -> None:
        """Write the model as JSON, with its maps and tables, for `read_model`.

        With `data`, the file also holds where each event lies and a map of each layer's factor.
        Leave that out to share a model of confidential data. It can then `predict`, but has no
        `targets`, `undiscovered`, `explain`, `held_out` or `occurrence`.
        """
        inputs = self.surface._gridded.sources
        write_files({Path(path): self._file_content(data)}, overwrite=overwrite, inputs=inputs)

    def to_report(
        self, path: PathLike, *, targets: gpd.GeoDataFrame | bool = True, overwrite: bool = True
    ) -> None:
        """Write a report as one HTML file, with a prediction–area plot and the targets.

        `targets` is what the method of that name returned. True takes its defaults, and False
        leaves them out. All else is as for any result.
        """
        path, chosen = report_path(path), None if isinstance(targets, bool) else targets
        if targets is True:
            # A model that can have none still has a report.
            with separate_notes(), suppress(InputError):
                chosen = self.targets()
        write_report(path, self._report(chosen), overwrite)

    def _report(
        self, targets: gpd.GeoDataFrame | None, zones: pd.DataFrame | None = None
    ) -> Description:
        """With any results of `targets`, and of `undiscovered` for zones."""
        ground = self._ground if targets is None else self._cells
        description = self._describe()
        return with_decisions(description, ground, targets, zones) if ground else description

    @cached_property
    def _hidden(self) -> pd.DataFrame | None:
        """What is `undiscovered` in the window, if the model can tell."""
        with separate_notes(), suppress(InputError):
            return self.undiscovered()
        return None

    def _map_layers(self) -> MapLayers:
        there = [self.occurrence] if self.bias and self._ground else []
        return raster_layers(self.surface, self.stderr, *there)

    def to_dict(self) -> Json:
        baseline = self._predictor.baseline
        content = self._named("covariates", "n_folds", "block_size", "level", "effects") | {
            "baseline": baseline and baseline.name,
            "spatial": self._predictor.spatial is not None,
            "value_units": {layer.name: layer.value_unit for layer in self._predictor.layers},
            "skill": asdict(self.skill),
            "importance": self.importance.reset_index(),
            "coefficients": self.coefficients.reset_index(),
            "reference_classes": reference_classes(self.coefficients, self._predictor.layers),
        }
        content |= {"weight": self.surface.weight, **self._named("n_effective", "bias")}
        if (hidden := self._hidden) is not None:
            own = {name: each.iloc[0] for name, each in hidden.items()}
            content["undiscovered"] = own | {ASSUMPTIONS: hidden.attrs[ASSUMPTIONS]}
        content |= self._named("replicates") if self._period else {}
        if self.step:
            content |= self._named("step", "season") | {"trend": self.trend and vars(self.trend)}
        return self._json("intensity_model", content)

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the map, its error, the skill, the importance and each effect; return their Axes."""
        return self._describe().draw(ax)

    def _file_content(self, data: bool = True) -> bytes:
        """What `to_file` writes."""
        parts = self._predictor, self.surface, self._findings, self._leaks, fingerprints_of(self)
        return model_bytes(ModelFile(self._named(*FACTS), *parts, self._ground if data else None))

    @property
    def _skill_sentence(self) -> str:
        timing, weight = self._predictor.timing, self.surface.weight
        later = timing.held_out if timing else None
        return summary.skill_sentence(
            self.skill, self._is_beyond_baseline, self._leaks, later, weight
        )

    @property
    def _doubt_of_skill(self) -> str:
        return "" if self.skill.interval[0] > 0 and not self._leaks else self._skill_sentence

    @property
    def _is_beyond_baseline(self) -> bool:
        return self._predictor.baseline is not None and len(self.importance) > 0

    def _describe(self) -> Description:
        """The range of the map, the skill, and the tables; the maps and the effects as figures."""
        predictor, unit = self._predictor, self.unit
        span = range_of_fit(
            self.surface,
            self.surface.integral() / self.area if self.surface.weight else self._mean_rate,
        )
        later = predictor.timing.held_out if predictor.timing else None
        skill = self._skill_sentence
        blocks = (
            f"{'The skill allows' if self.replicates else 'Errors and skill allow'} for clusters "
            f"within blocks {readable(self.block_size, 3)} {unit} wide, held out in "
            f"{self.n_folds} folds."
        )
        basis, methods = [], [self._scope(), *predictor.methods()]
        if isfinite(self.skill.gain) and later:
            basis.append(
                "Each fold of that time was predicted by a fit to all before it, with the layers "
                "as they turned out."
            )
            if (changing := list(self.covariates[predictor.fixed :])) and not self._leaks:
                basis.append(summary.changing_sentence(self.importance, changing))
            methods.append(
                f"Skill was measured on {later}, in folds, each from the time before it."
            )
        elif isfinite(self.skill.gain):
            basis.append(blocks)
            methods.append(blocks_method("Skill", self.n_folds, self.block_size, unit))
        methods += [predictor.error_basis] if basis or self.replicates else []
        spread = []
        if self.replicates:
            spread.append(f"{spread_sentence('Errors come', self.replicates)} {summary.RECURRING}")
        if trend := self.trend:
            spread.insert(0, f"{trend.sentence()} Beyond the fitted years it is held level.")
        if weight := self.surface.weight:
            spread.append(
                f"By their {weight}, the {self.n_points:,} events amount to "
                f"{readable(self.n_effective, 3)} of equal weight. Errors and skill rest on that."
            )
        hidden, there = [], []
        if self._hidden is not None:
            hidden = [undiscovered_sentence(self._hidden, weight)]
            draw = partial(draw_fit, surface=self.occurrence)
            there = [Section("What is there", hidden, [Figure("Occurrence intensity", draw)])]
            methods += [predictor.unbiased]
        maps = [
            Figure("Fitted intensity", lambda ax: draw_fit(ax, self.surface)),
            Figure(predictor.error_caption, lambda ax: self.stderr.plot(ax)),
        ]
        importance = self.importance
        coefficients = summary.coefficients_section(self.coefficients, predictor.layers, self.level)
        sections = [
            Section("Map", [f"{self._size_line()}.", f"From {span}.", *spread], maps),
            *there,
            summary.skill_section(
                self.skill,
                importance,
                basis or [skill],
                self._is_beyond_baseline,
                bool(self._leaks),
                bool(self.step),
            ),
            summary.effects_section(
                self.effects,
                predictor.layers,
                importance.index,
                self.level,
                self.replicates,
                self.bias,
            ),
            coefficients,
        ]
        lines = [self._size_line(), f"From {span}", skill, *basis, *spread, *hidden]
        if basis and len(importance):
            lines += ["", *text_table(summary.importance_rows(importance))]
        if len(coefficients.table) <= summary.MOST_PRINTED:
            lines += ["", *text_table(coefficients.table)]
        parts = [*self.covariates, *["a spatial term"] * (predictor.spatial is not None)]
        parts += [predictor.baseline.name] if predictor.baseline else []
        title = f"Intensity by the {self.step}" if self.step else "Intensity"
        return self._description(
            title=f"{title} from {sample_of(parts)}" if parts else title,
            lines=lines,
            verdict=[skill, f"The fitted intensity runs from {span}.", *hidden],
            sections=sections,
            methods=methods,
        )


def model_from(content: Json) -> IntensityModel:
    """The inverse of `IntensityModel._file_content`."""
    file = model_file_from(content)
    record_fingerprints(*file.fingerprints.split())
    frame = file.predictor.frame
    return IntensityModel(
        crs=frame.crs,
        unit=frame.unit,
        surface=file.surface._with_methods(file.predictor.methods()),
        _predictor=file.predictor,
        _findings=file.findings,
        _ground=file.ground,
        _own_file=remembered(),
        _leaks=file.leaks,
        _period=file.surface._period,
        **file.facts,
    )
