"""One model of the intensity from many layers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ppgeo._core import checks
from ppgeo._core.hints import (
    CrsLike,
    DuringLike,
    Length,
    PointsLike,
    RasterLike,
    TimeLike,
    WindowLike,
)
from ppgeo._core.run import analysis, record_left_out, remember, restate_setting, warn
from ppgeo.additive.crossed import SEASON, TREND, CrossedModel, fit_crossed
from ppgeo.additive.design import Sites
from ppgeo.additive.diagnostics import warn_of_weak_layers
from ppgeo.additive.fit import EffectsLike, Formula, fit_equation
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
from ppgeo.errors import InputError
from ppgeo.many_layers.findings import ALL_CHANGING, Training
from ppgeo.many_layers.layers import Layer, Predictor, baseline_field, fields_of, refuse_negative
from ppgeo.many_layers.result import IntensityModel
from ppgeo.many_layers.stepped import (
    Course,
    calendar_layers,
    crossed_sites,
    step_replicates,
    timing_of,
)
from ppgeo.numerics import Array
from ppgeo.numerics.parallel import seeds
from ppgeo.quadrature.cross_validation import (
    deal_blocks,
    default_block_side,
    report_leaks,
    widened_blocks,
)
from ppgeo.quadrature.fitted_surface import FITTED, fitted_surface
from ppgeo.quadrature.scheme import Quadrature, quadrature_of_fields
from ppgeo.quadrature.steps import Stepped, Steps, steps_for
from ppgeo.rho.fit import LEAST_POINTS
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import Pattern, make_pattern
from ppgeo.space.period import When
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
    89-121. Mancl and DeRouen (2001), Biometrics 57, 126-134.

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
    changing = {name: each for name, each in named.items() if isinstance(each, ChangingField)}
    fixed = {name: each for name, each in named.items() if name not in changing}
    named = fixed | changing
    formula = Formula.of(named, effects, interactions)
    exposed = {} if baseline is None else dict([baseline_field(baseline)])

    # 1. Read the layers on the ground and at the events, and cut the ground into blocks.
    needs = Needs(flat_for_covariates(named | exposed), cell_size, like)
    pattern = make_pattern(points, window, unit, projection, needs, when=When(time, during, per))
    steps = _steps(pattern, step, named, exposed)
    quadrature = quadrature_of_fields(pattern, fixed | exposed, cell_size, like, *exposed)
    quadrature.pattern.require(LEAST_POINTS, "a model")
    if steps is not None:
        record_covariates(changing, pattern.frame.unit, False)
        remember(*(source for each in changing.values() for source in each.sources))
    leaks = report_leaks(quadrature)
    if exposed:
        quadrature = _where_possible(quadrature)
    partners = formula.partners(len(fixed))
    stepped = Stepped.of(quadrature, steps, {**changing}, partners) if steps else None
    quadrature = stepped.quadrature if stepped else quadrature
    quadrature, factor = _without_baseline(quadrature, fixed) if exposed else (quadrature, 1.0)
    quadrature.pattern.require(LEAST_POINTS, "a model")
    folds = deal_blocks(quadrature, block_size, n_folds, random)
    sites, frame = Sites.of(quadrature, folds.block, factor), pattern.frame
    quadrature = sites.shared_with(quadrature)
    if spatial:
        # Bumps for much smaller blocks would be too many to fit.
        spacing = max(folds.side, default_block_side(quadrature) / 2)
        blocks = quadrature.mesh.blocks(spacing, pattern.xy)
        formula = replace(formula, spacing=spacing, blocks=blocks)

    unit_layer = next((Layer.of(name, field, frame.unit) for name, field in exposed.items()), None)
    settings: dict[str, object] = {"method": "additive", "covariates": " + ".join(named)}
    predictor_of = partial(
        Predictor,
        baseline=unit_layer,
        frame=frame,
        window_crs=pattern.window.source_crs,
        scales=quadrature.scales,
        per=pattern.per,
    )
    training_of = partial(
        Training,
        quadrature,
        named | exposed,
        level=level,
        n_jobs=n_jobs,
        progress=progress,
        replicates_wish=replicates,
    )

    # 2. Tune, fit and draw the map. The seeds of the folds that measure the skill are set aside
    # now, since all else waits until it is asked for.
    fold_seeds = seeds(random, n_folds)
    if stepped is None:
        fit = fit_equation(sites, formula, n_folds, random, n_jobs)
        model = AdditiveModel(quadrature.rows, sites, fit)
        layers = _layers(named, formula, model, frame.unit)
        warn_of_weak_layers(model, named)
        expected = model.expected[: len(quadrature.areas)]
        instead = "the errors rest on blocks of ground"
        repeats = replicates_for_errors(
            quadrature.pattern, replicates, instead, model.totals_and_scores
        )
        at_stake = "the intervals of skill and importance" if repeats else "errors and intervals"
        folds = widened_blocks(
            quadrature, folds, block_size is not None, random, expected, at_stake
        )
        validation = Validation(sites, formula, folds, fold_seeds)
        if not validation.is_possible:
            errors = "" if repeats else " and the errors do not allow for clustering"
            warn(
                f"All the points lie in one block, so the skill is unknown{errors}. Give a smaller "
                "block_size."
            )
        surface = fitted_surface(quadrature, model, named | exposed, settings)
        predictor = predictor_of(
            layers, equation=fit.equation, replicates=str(repeats) if repeats else None
        )
        training = training_of(layers, model, validation, surface, replicates=repeats)
    else:
        wished = step_replicates(stepped, replicates)
        calendar, forms = calendar_layers(steps := stepped.steps)
        formula = replace(formula, forms=[*formula.forms, *forms])
        crossed = crossed_sites(sites, stepped, formula, wished)
        whole = fit_crossed(crossed, formula, n_folds, random, n_jobs)
        model = CrossedModel(quadrature.rows, whole, [form.name for form in formula.forms])
        layers = [*_layers(named, formula, model, frame.unit), *calendar]
        warn_of_weak_layers(model, named)
        spans = lengthened(wished, np.ones(steps.size), model.totals_and_scores)
        later = LaterYears(crossed, formula, fold_seeds)
        timing = timing_of(
            stepped, list(changing.values()), whole, np.isin(wished.index, later.held)
        )
        predictor = predictor_of(
            layers, equation=whole.equation, replicates=str(spans), timing=timing
        )
        course = Course(predictor, timing, {**changing}, pattern.window, steps)
        values = stepped.quadrature.cell_values
        mapped = predictor.at(fixed | exposed, values, sites.values[-2:, : len(values)].T, frame)
        mapped = course.applied(mapped, stepped.places)
        quantity, settings = replace(FITTED, per=pattern.per), settings | {"step": str(steps.span)}
        plain = replace(
            quadrature.surface(mapped.intensity, quantity, settings), _events=quadrature.pattern
        )
        repeats = replace(spans, index=spans.index[stepped.step])
        training = training_of(
            layers,
            model,
            later,
            plain._with_methods(predictor.methods()),
            replicates=repeats,
            step_replicate=spans.index,
            mapped=mapped,
        )
    return IntensityModel(
        surface=training.surface,
        n_folds=n_folds,
        block_size=folds.side,
        level=level,
        _predictor=predictor,
        _findings=training,
        _leaks=leaks,
        **quadrature.pattern.facts(quadrature.area),
    )


def _layers(
    named: dict[str, Field], formula: Formula, model: AdditiveModel, unit: str
) -> list[Layer]:
    layers = []
    for i, (name, field) in enumerate(named.items()):
        sites = model.margin(i).sites
        classes = sites.values[i][sites.exposure > 0] if formula.forms[i].classes else None
        layers.append(Layer.of(name, field, unit, classes))
    return layers


def _steps(
    pattern: Pattern, step: str | None, named: dict[str, Field], exposed: dict[str, Field]
) -> Steps | None:
    """Those of the model, if it was asked for steps or has a layer that changes."""
    changing = [each for each in named.values() if isinstance(each, ChangingField)]
    for name, each in exposed.items():
        if isinstance(each, ChangingField):
            raise InputError(
                f"A baseline must be fixed, but {name} changes in time. Give one of its dates, or "
                "make it a covariate."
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
