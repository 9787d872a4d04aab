"""A model with steps: its rows from the layers that were read, and its rate in any span."""

import calendar
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ppgeo._core.run import note, separate_notes, warn
from ppgeo._core.wording import listing, readable
from ppgeo.additive.crossed import LEAST_YEARS, SEASON, TREND, CrossedFit, CrossedSites, zone_means
from ppgeo.additive.design import Columns, Design, Sites, even_lots
from ppgeo.additive.fit import Form, Formula
from ppgeo.additive.terms import Linear
from ppgeo.covariates.base import Field
from ppgeo.covariates.changing import ChangingField
from ppgeo.errors import InputError
from ppgeo.many_layers.layers import ROUNDING, Layer, Predicted, Predictor, Timing
from ppgeo.numerics import Array
from ppgeo.quadrature.steps import Stepped, Steps, probed, refuse_large, values_of, zones_of
from ppgeo.space.period import A_MONTH, Period, Span
from ppgeo.space.replicates import FEWEST, Replicates
from ppgeo.space.window import Window

# A prediction holds so many zones × steps at a time.
_ROWS_AT_ONCE = 1_000_000
# A part of a year is worth a warning if its season changes its rate by this share.
_ODD_SEASON = 0.25
# So is a prediction with this share of its time in steps that it lacks as much of.
_SLIGHT_PART = 0.1


def calendar_layers(steps: Steps) -> tuple[list[Layer], list[Form]]:
    """The season and the trend, as far as the record can show them.

    Steps of whole months have a class for each, and shorter ones a curve around the year.
    """
    found, is_monthly = [], steps.span.unit == "M"
    if steps.span.years < 1:
        codes = np.unique(steps.months).tolist() if is_monthly else []
        ends = ([code, code + steps.span.units - 1] for code in codes)
        names = (dict.fromkeys(calendar.month_abbr[int(i) % 12 + 1] for i in each) for each in ends)
        unit, period = ("", None) if is_monthly else ("months from New Year", 12.0)
        layer = Layer(SEASON, unit, None, period, codes, [" to ".join(n) for n in names], True)
        found.append((layer, Form(is_monthly, True, period, SEASON)))
    found.append((Layer(TREND, "year", None, None, [], [], True), Form(False, False, None, TREND)))
    reach = np.ptp(steps.years)
    if short := [each.name for each, _ in found if reach < LEAST_YEARS[each.name]]:
        outcome = " A layer that follows the season takes its part." * (SEASON in short)
        (warn if outcome else note)(
            f"The period is too short to show a {listing(short, 'or')}, so the model has none."
            + outcome
        )
    found = [each for each in found if each[0].name not in short]
    return [layer for layer, _ in found], [form for _, form in found]


def _calendar_values(steps: Steps, name: str) -> Array:
    """Of the season or the trend, (T, 1)."""
    return (steps.months if name == SEASON else steps.years)[:, None]


def step_replicates(stepped: Stepped, wish: str) -> Replicates:
    """The replicates, with an `index` of the steps, since each step lies wholly in one.

    The season is in the model, so months can serve where years are too few.
    """
    steps, pattern, instead = stepped.steps, stepped.quadrature.pattern, "there are no replicates"
    with separate_notes():
        found = pattern.replicates(wish, instead, may_shorten=True)
    if found is not None and (steps.span.years >= min(found.span.years, 1)):
        # Spans of the calendar would cut such steps, so the replicates are made of the steps.
        apart = np.rint((steps.years - steps.years[0]) / steps.span.years).astype(np.intp)
        own = Replicates(steps.span, np.arange(steps.size), apart, steps.shares, steps.years)
        wanted = Span.of("replicates", wish)
        is_shorter = max(found.span.years, steps.span.years) < wanted.years
        found = own.joined(max(round(found.span.years / steps.span.years), 1))
        if is_shorter:
            warn(
                f"With replicates={wish!r} there would be too few to compare, so each of the "
                f"{found} is a replicate."
            )
    elif (found := pattern.replicates(wish, instead, may_shorten=True)) is not None:
        nearest = ((found.years[1:] + found.years[:-1]) / 2).searchsorted(steps.years)
        found = replace(found, index=nearest)
        found = found.only(found.counts() > 0)
    if found is None or len(np.unique(found.index[stepped.step])) < FEWEST:
        raise InputError(
            f"A model with steps needs events in at least {FEWEST} of them, and in as many years, "
            f"months or weeks, but {steps.period} has too few. Give a longer period or a shorter "
            "step, or use fixed layers without step=."
        )
    return found


def warn_of_part_years(stepped: Stepped) -> None:
    """Steps of a year or more have no season, so a part of one counts by its length alone."""
    steps, dates = stepped.steps, stepped.quadrature.pattern.dates
    if steps.span.years < 1 or dates is None:
        return
    usual = np.append(0, steps.period.season(dates).cumsum())
    years, months = np.divmod(A_MONTH.since_1970(steps.pieces), 12)
    due = np.diff(years + np.interp(months, np.arange(13), usual))[:, 0]
    factors = np.bincount(steps.piece_step, due) / steps.filled
    factors /= np.median(factors)
    if (is_odd := abs(factors - 1) > _ODD_SEASON).any():
        worst = factors[abs(np.log(factors + 1e-9)).argmax()]
        warn(
            f"{steps.part(is_odd)} holds only part of a {steps.span}, in a season with "
            f"{readable(worst, 2)} times the usual rate. That passes into the trend and the "
            "changing layers' effects. Give whole steps with during= (--during), or step='month'."
        )


def warn_of_part_steps(steps: Steps) -> None:
    """For a prediction. A step has one rate, however much the season changes within it."""
    share = steps.shares[steps.filled < 1 - _SLIGHT_PART].sum()
    if steps.span.years > A_MONTH.years and share > _SLIGHT_PART:
        warn(
            f"The model has one rate for each {steps.span}, and {steps.period} cuts through such "
            "steps. A part has the mean rate of the whole, which is wrong for seasonal events. "
            "Give whole steps, or fit with a shorter step."
        )


def crossed_sites(
    ground: Sites, stepped: Stepped, formula: Formula, replicates: Replicates
) -> CrossedSites:
    """From the sites of the fixed layers. The `formula` has a form for every layer."""
    (changing, count, zones), steps = stepped.on_ground.shape, stepped.steps
    fixed, size, rows = len(ground.values) - 2, count * zones, len(ground.areas)
    zone, step = stepped.zone[ground.row], stepped.step
    # Memory that is never written to costs nothing.
    values = np.zeros((len(formula.forms) + 2, size + len(step)))
    on_ground, at_events = values[:, :size].reshape(-1, count, zones), values[:, size:]
    on_ground[fixed : fixed + changing] = np.nan_to_num(stepped.on_ground, posinf=0, neginf=0)
    at_events[fixed : fixed + changing] = stepped.at_events
    names = {form.name: i for i, form in enumerate(formula.forms) if i >= fixed + changing}
    for name, i in names.items():
        on_ground[i] = _calendar_values(steps, name)
        at_events[i] = on_ground[i, step, 0]
    for i in formula.partners(fixed):
        z, weights = ground.values[i], ground.exposure + 1e-30 * (ground.counts == 0)
        # Measured from one of a zone's own values, so that the code of a class stays exact.
        own = np.zeros(zones)
        own[zone[:rows]] = z[:rows]
        mean = zone_means(Columns(np.ones((1, 1)), 0 * zone, z - own[zone]), zone, weights, zones)
        on_ground[i], at_events[i] = own + mean[:, 0], z[rows:]
    is_known = np.isfinite(stepped.on_ground).all(axis=0)
    areas = (is_known * np.outer(steps.shares, np.bincount(zone, ground.exposure, zones))).ravel()
    row = np.append(np.arange(size), step * zones + zone[rows:])
    times = Sites(
        values=values,
        exposure=np.append(areas, np.zeros(len(step))),
        counts=np.append(np.zeros(size), ground.counts[rows:]),
        row=row,
        block=replicates.index[row // zones],
        areas=areas,
        lots=even_lots(*np.divmod(np.arange(size), zones)),
    )
    return CrossedSites(ground, times, zone, steps.years, fixed, names)


def timing_of(
    stepped: Stepped, fields: list[ChangingField], fit: CrossedFit, held: Array
) -> Timing:
    """`held` is a mask of the steps that the skill is measured on."""
    steps, dates = stepped.steps, stepped.quadrature.pattern.dates
    assert dates is not None
    # A month that was never surveyed still needs a weight.
    usual = np.maximum(steps.period.season(dates), 1e-6).tolist()
    lags, later = [each.lag for each in fields], str(steps.part(held)) if held.any() else ""
    return Timing(steps.span, steps.origin, fit.design.sites.fixed, lags, fit.ceiling, usual, later)


@dataclass(frozen=True, eq=False)
class Course:
    """The part of a model that changes, under the changing layers `fields` in these `steps`."""

    predictor: Predictor
    timing: Timing
    fields: dict[str, Field]
    window: Window
    steps: Steps

    @classmethod
    def of(
        cls, predictor: Predictor, fields: Mapping[str, Field], window: Window, period: Period
    ) -> "Course":
        """From all the model's `fields` in its order. Time that they do not cover is left out."""
        timing = predictor.timing
        assert timing is not None
        changing = dict(list(fields.items())[timing.fixed : timing.fixed + len(timing.lags)])
        for (name, field), lag in zip(changing.items(), timing.lags, strict=True):
            if (own := getattr(field, "lag", lag)) != lag:
                warn(f"{name} has lag={own}, but the model's had lag={lag}.", name)
        steps = Steps.of(period, timing.step, timing.origin).covered_by(changing)
        for layer, effect in zip(predictor.layers, predictor.equation.effects, strict=True):
            is_trend = layer.name == TREND and isinstance(effect, Linear)
            if is_trend and effect.is_beyond(steps.years).any():
                note("Beyond the fitted years, the trend stays as it was at their nearer end.")
        return cls(predictor, timing, changing, window, steps)

    def zones(self, values: Array, xy: Array) -> tuple[Array, Array]:
        """`zones_of` the places `xy`, where the fixed layers have these `values`."""
        fixed, terms = self.timing.fixed, self.predictor.equation.terms
        partners = {i for each in terms if each.changes(fixed) for i in each.layers if i < fixed}
        histories = probed(list(self.fields.values()), self.window, xy, self.steps)
        keys = [*(each.column for each in histories), *(values[i] for i in partners)]
        return zones_of(keys, len(xy))

    def batches(
        self, values: Array, xy: Array
    ) -> Iterator[tuple[slice, Array, list[Columns], Array]]:
        """For a few zones at a time: their log factors, their terms' columns, and their flags.

        `values` and `xy` are those of a place in each zone. The factors are (T, zones), with NaN
        for a gap. The flags, (layers + 2, zones), tell of `Predicted.beyond` in any step.
        """
        layers, equation, fixed = self.predictor.layers, self.predictor.equation, self.timing.fixed
        steps, fields = self.steps, list(self.fields.values())
        refuse_large(len(xy), steps)
        timed = [i for i, term in enumerate(equation.terms) if term.changes(fixed)]
        for start in range(0, len(xy), batch := _ROWS_AT_ONCE // steps.size):
            some = slice(start, start + batch)
            table = np.zeros((len(layers), steps.size, len(xy[some])))
            is_known = np.ones(table.shape[1:], bool)
            for i in {i for term in timed for i in equation.terms[term].layers}:
                if i < fixed:
                    table[i] = values[i, some]
                elif i < fixed + len(fields):
                    z = values_of(fields[i - fixed], self.window, xy[some], steps.spans)
                    is_known &= (own := np.isfinite(z))
                    table[i][own] = layers[i].recoded(fields[i - fixed], z[own])
                else:
                    table[i] = _calendar_values(steps, layers[i].name)
            columns = [
                equation.terms[i].columns(table.reshape(len(layers), is_known.size)) for i in timed
            ]
            weights = [equation.coefficients[equation.spans[i]] for i in timed]
            logs = Design(columns, is_known.size).times(np.concatenate([[0], *weights]))
            logs = np.where(is_known, logs.reshape(is_known.shape), np.nan)
            flags = np.zeros((len(layers) + 2, is_known.shape[1]), bool)
            for effect in equation.effects[fixed:]:
                if layers[i := effect.layer].name != TREND:
                    flags[i] = (effect.is_beyond(table[i]) & is_known).any(axis=0)
            flags[-1] = (logs > self.timing.ceiling + ROUNDING).any(axis=0)
            yield some, np.minimum(logs, self.timing.ceiling), columns, flags

    def applied(self, predicted: Predicted, xy: Array) -> Predicted:
        """From what the fixed layers give at `xy`, to the mean over the steps; 0 if all are gaps.

        A place's gaps are taken to be like its other steps, but for the record's usual season. X
        has each changing term's mean by expected count, which is the gradient of the mean's log.
        """
        zone, rows = self.zones(predicted.values, xy)
        steps, fixed, terms = self.steps, self.timing.fixed, self.predictor.equation.terms
        usual = steps.shares * np.take(self.timing.usual, steps.months.astype(np.intp))
        timed = [i for i, term in enumerate(terms) if term.changes(fixed)]
        means = [np.empty((len(rows), terms[i].width)) for i in timed]
        (factor, known), beyond = (
            np.empty((2, len(rows))),
            np.empty((len(predicted.beyond), len(rows)), bool),
        )
        for some, logs, columns, beyond[:, some] in self.batches(
            predicted.values[:, rows], xy[rows]
        ):
            weights, count = steps.shares[:, None] * np.nan_to_num(np.exp(logs)), logs.shape[1]
            known[some] = usual @ np.isfinite(logs) / usual.sum()
            factor[some] = weights.sum(axis=0) / np.maximum(known[some], 1e-300)
            own = np.tile(np.arange(count), steps.size)
            for mean, each in zip(means, columns, strict=True):
                mean[some] = zone_means(each, own, weights.ravel(), count)
        columns = list(predicted.design.terms)
        for i, mean in zip(timed, means, strict=True):
            columns[i] = Columns(mean, zone)
        return replace(
            predicted,
            intensity=predicted.intensity * factor[zone],
            design=Design(columns, len(zone)),
            beyond=predicted.beyond | beyond[:, zone],
            known=known[zone],
        )
