"""One model of the intensity from many layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppgeo._core import checks
from ppgeo._core.hints import (
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WeightsLike,
    WindowLike,
)
from ppgeo._core.run import analysis, record_left_out, remember, restate_setting, warn
from ppgeo.additive.crossed import SEASON, TREND, CrossedModel, fit_crossed
from ppgeo.additive.design import Design, Sites
from ppgeo.additive.diagnostics import warn_of_weak_layers
from ppgeo.additive.fit import EffectsLike, Equation, Formula, fit_equation
from ppgeo.additive.later import LaterYears
from ppgeo.additive.model import AdditiveModel
from ppgeo.additive.skill import Validation
from ppgeo.covariates.base import Field
from ppgeo.covariates.changing import ChangingField
from ppgeo.covariates.named import (
    CovariateLike,
    CovariatesLike,
    flat_for_covariates,
    record_covariates,
)
from ppgeo.errors import InputError, TooFewPointsError
from ppgeo.many_layers.bias import checked_bias, warn_of_bias
from ppgeo.many_layers.findings import ALL_CHANGING, Training
from ppgeo.many_layers.ground import FittedGround
from ppgeo.many_layers.layers import Layer, Predictor, baseline_field, fields_of, refuse_negative
from ppgeo.many_layers.result import IntensityModel
from ppgeo.many_layers.stepped import (
    Course,
    calendar_layers,
    crossed_sites,
    step_replicates,
    timing_of,
    warn_of_part_years,
)
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import seeds
from ppgeo.quadrature.cross_validation import (
    Folds,
    deal_blocks,
    default_block_side,
    report_leaks,
    widened_blocks,
)
from ppgeo.quadrature.fitted_surface import FITTED, fitted_surface
from ppgeo.quadrature.scheme import Quadrature, quadrature_of_fields
from ppgeo.quadrature.steps import Stepped, Steps, steps_for
from ppgeo.results.surface import Surface
from ppgeo.rho.fit import LEAST_POINTS
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
from ppgeo.space.replicates import Replicates
from ppgeo.space.spread import lengthened, replicates_for_errors


@analysis("Fitting the model", "ppgeo.intensity_model")
def intensity_model(
    points: PointsLike,
    window: WindowLike,
    covariates: CovariatesLike,
    *,
    effects: EffectsLike = "smooth",
    interactions: Sequence[Sequence[str]] = (),
    baseline: CovariateLike | None = None,
    bias: Mapping[str, object] | None = None,
    weights: WeightsLike | None = None,
    spatial: bool = False,
    n_folds: int = 5,
    block_size: Length | None = None,
    level: float = 0.95,
    time: TimeLike | None = None,
    during: DuringLike | None = None,
    per: str = "year",
    replicates: str = "year",
    step: str | None = None,
    rng: checks.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cell_size: Length | None = None,
    like: RasterLike | None = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> IntensityModel:
    """Model events per unit area from many layers, with a curve for each and honest errors.

    The model is log intensity = log baseline + Σ f(layer). Each f is shrunk toward flat, as far as
    spatially blocked cross-validation bears out, so a useless layer does little harm.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    covariates : Covariate, raster, or a list or dict of them
        They may be empty if there is a baseline or a spatial term.
    effects : {"smooth", "linear", "classes"}, or a dict of those by name
        "smooth" gives a curve, or shrunk classes for a class layer, and serves for a layer that a
        dict leaves out. "linear" is not shrunk: a slope, plain classes, or the cosine and sine of
        a direction. "classes" takes each value of a layer for a class.
    interactions : list of pairs of names
        Layers whose effects depend on one another. No others do.
    baseline : Covariate or raster, optional
        A known exposure that the intensity is proportional to, such as survey effort or population
        density. Events where it is 0 are left out, with a warning.
    bias : dict, optional
        The covariates that govern whether an event is found, and not whether it is there. Each name
        has the value or the class at which none would be missed, as in ``{"cover": 0}``. The model
        then has an `occurrence` map, and can estimate what is `undiscovered`.
    weights : str or array, optional
        A column of `points`, or a number for each row, such as tonnes or hectares. The model is
        then of their sum per unit area, and its errors rest on `n_effective` events.
    spatial : bool
        Whether to add a smooth function of place. It often predicts better between known events,
        but explains nothing, does not carry over to other ground, and hides misfit from the test.
    n_folds : int
    block_size : float or str, optional
        The side of the blocks behind the tuning, the skill and the errors. It should exceed the
        size of clusters. By default it is √area / 8, and for the skill and the errors it is then
        widened as far as the fit's residuals stay alike and the window allows.
    level : float
        Of the intervals of coefficients and effects.
    time, during, per
        As in `kernel_intensity`. With dates the maps, the intercept and predictions are rates.
    replicates : str
        With dates, the span that counts as one repeat, such as "year" or "2 years". The errors then
        come from a jackknife over these, and not over blocks, unless the notes say that there are
        too few. They allow for bursts and bad years, but not for a layer that the model lacks.
    step : str, optional
        With dates, a span such as "month", "week" or "year". Each place then has a rate for each
        step, from the changing layers' means in it, a season and a trend. The skill is measured on
        later years. By default it is the shortest step of any changing layer, or else none.
    rng, n_jobs, progress
        As in `covariate_test`. `rng` deals the blocks into folds.
    cell_size, like, unit, projection
        As in `kernel_intensity`, but the default cells follow the pixels of a fine raster.

    References
    ----------
    Berman and Turner (1992), Approximating point process likelihoods with GLIM. Appl. Stat. 41,
    31-38. Eilers and Marx (1996), Flexible smoothing with B-splines and penalties. Stat. Sci. 11,
    89-121. Mancl and DeRouen (2001), Biometrics 57, 126-134. Warton, Renner and Ramp (2013),
    Model-based control of observer bias. PLoS ONE 8, e79168.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> layers = [ppgeo.distance_to(data.faults), ppgeo.polygon_covariate(data.greenstone)]
    >>> model = ppgeo.intensity_model(data.gold, data.window, layers, effects="linear")
    >>> model.coefficients[["estimate", "stderr", "poisson_stderr"]].round(2)
                        estimate  stderr  poisson_stderr
    term
    intercept              -6.59    0.38            0.21
    distance to faults     -0.11    0.04            0.02
    greenstone: inside      2.86    0.36            0.20
    """
    n_folds, level = checks.whole_number("n_folds", n_folds, 2), checks.fraction("level", level)
    if not isinstance(spatial, bool | np.bool_):
        raise InputError(f"spatial is {spatial!r}, but must be True or False.")
    random = checks.generator(rng)
    named = fields_of(covariates, may_be_empty=spatial or baseline is not None or step is not None)
    changing = _changing(named)
    fixed = {name: each for name, each in named.items() if name not in changing}
    named = fixed | changing
    formula = Formula.of(named, effects, interactions, bias)
    if max(formula.bias, default=-1) >= len(fixed):
        raise InputError("A layer in bias must be fixed, and not one that changes in time.")
    exposed = {} if baseline is None else dict([baseline_field(baseline)])

    # 1. Read the layers on the ground and at the events, and cut the ground into blocks.
    needs = Needs(flat_for_covariates(named | exposed), cell_size, like)
    when = When(time, during, per)
    pattern = make_pattern(points, window, unit, projection, needs, weights=weights, when=when)
    steps = _steps(pattern, step, named, exposed)
    quadrature = quadrature_of_fields(pattern, fixed | exposed, cell_size, like, *exposed)
    quadrature.pattern.require(LEAST_POINTS, "a model")
    if steps is not None:
        record_covariates(changing, pattern.frame.unit, False)
        remember(*(source for each in changing.values() for source in each.sources))
    leaks = report_leaks(quadrature, changing)
    if exposed:
        quadrature = _where_possible(quadrature)
    partners = {i: formula.forms[i].classes for i in formula.partners(len(fixed))}
    stepped = Stepped.of(quadrature, steps, {**changing}, partners) if steps else None
    quadrature = stepped.quadrature if stepped else quadrature
    quadrature, factor = _without_baseline(quadrature, fixed) if exposed else (quadrature, 1.0)
    quadrature.pattern.require(LEAST_POINTS, "a model")
    quadrature = _in_effective_events(quadrature)
    folds = deal_blocks(quadrature, block_size, n_folds, random)
    sites = Sites.of(quadrature, folds.block, factor / quadrature.weight_unit)
    formula = checked_bias(sites, formula, fixed)
    quadrature = sites.shared_with(quadrature)
    if spatial:
        # Bumps for much smaller blocks would be too many to fit.
        spacing = max(folds.side, default_block_side(quadrature) / 2)
        blocks = quadrature.mesh.blocks(spacing, pattern.xy)
        formula = replace(formula, spacing=spacing, blocks=blocks)

    # 2. Tune, fit and draw the map. The seeds of the folds that measure the skill are set aside
    # now, since all else waits until it is asked for.
    options = seeds(random, n_folds), random, replicates, level, n_jobs, progress
    task = _Task(quadrature, named, exposed, sites, formula, *options)
    if stepped is None:
        predictor, training, folds = _fit_plain(task, folds, block_size is not None)
    else:
        predictor, training = _fit_in_steps(task, stepped, folds)
    return IntensityModel(
        surface=training.surface,
        n_folds=n_folds,
        block_size=folds.side,
        level=level,
        n_effective=float(quadrature.weights.sum()),
        _predictor=predictor,
        _findings=training,
        _ground=FittedGround(training, predictor),
        _leaks=leaks,
        **quadrature.pattern.facts(quadrature.area),
    )


@dataclass(frozen=True, eq=False)
class _Task:
    """The checked input of a fit. `exposed` has any baseline, and `seeds` one for each fold."""

    quadrature: Quadrature
    named: dict[str, Field]
    exposed: dict[str, Field]
    sites: Sites
    formula: Formula
    seeds: list[np.random.SeedSequence]
    rng: np.random.Generator
    replicates: str
    level: float
    n_jobs: int | None
    progress: bool | None

    @property
    def settings(self) -> dict[str, object]:
        return {"method": "additive", "covariates": " + ".join(self.named)}

    def layers(self, times: Sites | None = None) -> list[Layer]:
        """The `times` hold those that change."""
        layers, unit = [], self.quadrature.pattern.frame.unit
        for i, (name, field) in enumerate(self.named.items()):
            sites = times if times and isinstance(field, ChangingField) else self.sites
            classes = sites.values[i][sites.exposure > 0] if self.formula.forms[i].classes else None
            layers.append(Layer.of(name, field, unit, classes))
        return layers

    def predictor(
        self, layers: list[Layer], equation: Equation, repeats: Replicates | None
    ) -> Predictor:
        pattern, scales = self.quadrature.pattern, self.quadrature.scales
        frame, crs = pattern.frame, pattern.window.source_crs
        baseline = next((Layer.of(*each, frame.unit) for each in self.exposed.items()), None)
        basis = str(repeats) if repeats else None
        own = pattern.per, basis, None, pattern.weight_name, self.formula.bias
        return Predictor(layers, baseline, equation, frame, crs, scales, *own)

    def training(
        self,
        layers: list[Layer],
        model: AdditiveModel,
        validation: Validation | LaterYears,
        surface: Surface,
        mapped: tuple[Array, Design],
        repeats: Replicates | None,
    ) -> Training:
        data = self.quadrature, self.named | self.exposed, layers, model, validation, surface
        return Training(
            *data, mapped, self.level, self.n_jobs, self.progress, repeats, self.replicates
        )


def _fit_plain(task: _Task, folds: Folds, is_given: bool) -> tuple[Predictor, Training, Folds]:
    """The `folds` come back wider if the residuals ask for that, unless their size `is_given`."""
    quadrature, sites, layers = task.quadrature, task.sites, task.layers()
    fit = fit_equation(sites, task.formula, len(task.seeds), task.rng, task.n_jobs)
    model = AdditiveModel(quadrature.rows, sites, fit)
    warn_of_weak_layers(model, task.named, task.formula.bias)
    warn_of_bias(model, task.formula)
    expected = model.expected[: len(quadrature.areas)]
    instead = "the errors rest on blocks of ground"
    repeats = replicates_for_errors(
        quadrature.pattern, task.replicates, instead, model.totals_and_scores
    )
    at_stake = "the intervals of skill and importance" if repeats else "errors and intervals"
    folds = widened_blocks(quadrature, folds, is_given, task.rng, expected, at_stake)
    validation = Validation(sites, task.formula, folds, task.seeds)
    if not validation.is_possible:
        errors = "" if repeats else " and the errors do not allow for clustering"
        warn(
            f"All the points lie in one block, so the skill is unknown{errors}. Give a smaller "
            "block_size."
        )
    surface = fitted_surface(quadrature, model, task.named | task.exposed, task.settings)
    mapped = surface._intensity, fit.design
    training = task.training(layers, model, validation, surface, mapped, repeats)
    return task.predictor(layers, fit.equation, repeats), training, folds


def _fit_in_steps(task: _Task, stepped: Stepped, folds: Folds) -> tuple[Predictor, Training]:
    quadrature, steps, pattern = task.quadrature, stepped.steps, task.quadrature.pattern
    wished, (calendar, forms) = step_replicates(stepped, task.replicates), calendar_layers(steps)
    warn_of_part_years(stepped)
    formula = replace(task.formula, forms=[*task.formula.forms, *forms])
    sites = crossed_sites(task.sites, stepped, formula, wished)
    layers = [*task.layers(sites.times), *calendar]
    fit = fit_crossed(sites, formula, len(task.seeds), task.rng, task.n_jobs)
    model = CrossedModel(quadrature.rows, fit, [form.name for form in formula.forms])
    warn_of_weak_layers(model, task.named, formula.bias)
    warn_of_bias(model, formula)
    repeats = lengthened(wished, np.ones(steps.size), model.totals_and_scores)
    later, changing = LaterYears(sites, formula, task.seeds), _changing(task.named)
    timing = timing_of(stepped, list(changing.values()), fit, np.isin(wished.index, later.held))
    predictor = replace(task.predictor(layers, fit.equation, repeats), timing=timing)
    mapped = model.intensity, model.fit.design
    if not (stepped.is_exact and np.isfinite(stepped.on_ground).all()):
        values, xy = stepped.quadrature.cell_values, quadrature.mesh.centres(quadrature.cells)
        fixed = predictor.at(
            predictor.fixed_among(task.named | task.exposed), values, xy, pattern.frame
        )
        course = Course(predictor, timing, {**changing}, pattern.window, steps)
        whole = course.applied(fixed, stepped.places)
        mapped = whole.intensity / quadrature.weight_unit, whole.design
    settings = task.settings | {"step": str(steps.span)}
    surface = quadrature.surface(mapped[0], replace(FITTED, per=pattern.per), settings)
    surface = replace(surface, _events=pattern)._with_methods(predictor.methods())
    of_events = replace(repeats, index=repeats.index[stepped.step])
    training = task.training(layers, model, later, surface, mapped, of_events)
    return predictor, replace(training, step_replicate=repeats.index, folds=folds)


def _changing(named: dict[str, Field]) -> dict[str, ChangingField]:
    return {name: each for name, each in named.items() if isinstance(each, ChangingField)}


def _steps(
    pattern: Pattern, step: str | None, named: dict[str, Field], exposed: dict[str, Field]
) -> Steps | None:
    """Those of the model, if it was asked for steps or has a layer that changes."""
    changing = list(_changing(named).values())
    for name in _changing(exposed):
        raise InputError(
            f"A baseline must be fixed, but {name} changes in time. Give one of its dates, or make "
            "it a covariate."
        )
    if step is None and not changing:
        restate_setting("step", None)
        return None
    if pattern.period is None:
        needs = (
            "step= needs" if not changing else f"{changing[0].name} changes in time, so it needs"
        )
        raise InputError(f"{needs} the events' dates. Give time= (--time).")
    for name in named.keys() & {SEASON, TREND, ALL_CHANGING}:
        raise InputError(f"A model with steps has its own {name!r}. Give that layer another name.")
    return steps_for(pattern.period, step, changing)


def _in_effective_events(quadrature: Quadrature) -> Quadrature:
    """With weights in units of Σ w² / Σ w, so that they add up to Kish's effective number.

    Their sum on any ground then has a variance near its mean, as a Poisson count has. So the
    penalties and the errors mean the same as without weights.
    """
    if (weights := quadrature.pattern.weights) is None:
        return quadrature
    if (count := np.count_nonzero(weights)) < LEAST_POINTS:
        raise TooFewPointsError(
            f"Only {count} events have a weight above 0, and a model needs at least {LEAST_POINTS}."
        )
    return replace(quadrature, weight_unit=float(np.average(weights, weights=weights)))


def _where_possible(quadrature: Quadrature) -> Quadrature:
    """With only the events that the baseline allows, which is the last covariate."""
    name = list(quadrature.covariates)[-1]
    on_ground, at_events = quadrature.cell_values[:, -1], quadrature.point_values[:, -1]
    refuse_negative(name, np.append(on_ground, at_events))
    kept = at_events > 0
    if not (on_ground.any() and kept.any()):
        where = "at every event" if on_ground.any() else "in all of the window"
        raise InputError(f"No event is possible, since {name} is 0 {where}.")
    if not kept.all():
        record_left_out("the baseline is 0", int((~kept).sum()))
        warn(
            f"{(~kept).sum():,} events lie where {name} is 0, which allows none, and were left "
            "out of the fit and its skill. If events can be found there, give it a small value."
        )
    pattern = quadrature.pattern.subset(kept)
    return replace(quadrature, pattern=pattern, point_values=quadrature.point_values[kept])


def _without_baseline(quadrature: Quadrature, named: dict[str, Field]) -> tuple[Quadrature, Array]:
    """Split off the last covariate's values on the rows."""
    on_ground, at_events = quadrature.cell_values, quadrature.point_values
    rest = replace(
        quadrature, covariates=named, cell_values=on_ground[:, :-1], point_values=at_events[:, :-1]
    )
    return rest, on_ground[:, -1]
