"""Every fit divides weighted counts by exposure, and leaves areas to shares of the ground."""

from dataclasses import replace

import numpy as np
import pytest
from affine import Affine

import ppgeo
from ppgeo.additive.design import Sites
from ppgeo.additive.fit import Form, Formula, fit_equation
from ppgeo.additive.model import AdditiveModel
from ppgeo.additive.skill import Validation
from ppgeo.quadrature.blocks import Blocks
from ppgeo.quadrature.cross_validation import _residual_range, deal_blocks, held_out_skill
from ppgeo.quadrature.roc import held_out_roc
from ppgeo.quadrature.scheme import make_quadrature
from ppgeo.rho.adaptive import kernel_rho
from ppgeo.rho.result import _rho_curves
from ppgeo.space.pattern import make_pattern
from tests.helpers import SQUARE, points, warning
from tests.toys import even, scattered, strips, toy_quadrature, variable

XY = scattered(300)
PLAIN = toy_quadrature(XY)
X, Y = PLAIN.cell_values.T
# The east was watched for longer, and the events of the north weigh more.
YEARS, WEIGHTS = 1 + X // 2, 1 + (XY[:, 1] // 3).astype(int)
UNEVEN = toy_quadrature(XY, weights=WEIGHTS * 1.0, years=YEARS)
REPEATED = toy_quadrature(XY.repeat(WEIGHTS, axis=0), years=YEARS)
LONGER = replace(UNEVEN, exposure=7 * UNEVEN.exposure)
FOLDS, BLOCKS = deal_blocks(PLAIN, 2, 3, np.random.default_rng(0)), Blocks.over(PLAIN, 2)
SMOOTH, LINEAR = Form(False, True, None), Form(False, False, None)
CLASSES = Form(True, False, None)


def rho(quadrature, *bandwidths):
    """Along x, and then y. A bandwidth of 0 takes the values for classes."""
    variables = [
        variable(on_rows, at_events, *([np.unique(on_rows), 0] if size == 0 else []))
        for on_rows, at_events, size in zip(
            quadrature.cell_values.T, quadrature.point_values.T, bandwidths, strict=False
        )
    ]
    return kernel_rho(quadrature, variables, list(bandwidths))


def additive(quadrature, *forms, baseline=1.0):
    sites = Sites.of(quadrature, FOLDS.block, baseline)
    fit = fit_equation(sites, Formula(list(forms), []), 3, np.random.default_rng(0), 1)
    return AdditiveModel(quadrature.rows, sites, fit)


def in_thirds(quadrature):
    """With the classes 0, 1 and 2 in the place of x."""
    return replace(
        quadrature,
        cell_values=quadrature.cell_values // 4,
        point_values=quadrature.point_values // 4,
    )


def figures(skill):
    return [skill.gain, skill.stderr, *skill.interval, skill.auc, *skill.capture.values()]


FITS = {
    "zones": strips,
    "kernel": lambda quadrature: rho(quadrature, 1.5),
    "two kernels": lambda quadrature: rho(quadrature, 1.5, 2),
    "adaptive": lambda quadrature: rho(quadrature, None),
    "additive": lambda quadrature: additive(quadrature, SMOOTH, LINEAR),
}
# Its widths follow the number of events, so a weight is not quite a repeat.
RANKED = {"ranked": lambda quadrature: rho(quadrature, None, None)}


def test_a_rows_count_is_the_sum_of_its_events_weights():
    quadrature = toy_quadrature([[1, 1], [2, 3], [9, 7]], 4, np.array([0.5, 2, 4]))
    assert quadrature.counts.tolist() == [0, 0, 4, 2.5, 0, 0]


def test_weights_and_exposure_leave_with_the_ground_that_a_covariate_lacks():
    raster = ppgeo.Surface(np.array([[1, 2, *[np.nan] * 8]]), Affine(1, 0, 0, 0, -10, 10), None)
    events = points([[0.5, 5], [8, 5], [1.5, 5]])
    with warning("has no value"):
        quadrature = make_quadrature(
            make_pattern(events, SQUARE, "km", None, weights=[2, 3, 4]), raster
        )
    assert quadrature.weights.tolist() == [2, 4] and quadrature.counts.sum() == 6
    assert np.array_equal(quadrature.exposure, quadrature.areas) and quadrature.area < 50


@pytest.mark.parametrize(
    ("fit", "error"),
    # The slight penalty on classes is worth a hundredth of an event.
    [(lambda each: rho(each, 0), 1e-12), (lambda each: additive(each, CLASSES), 1e-3)],
)
def test_a_classes_rate_is_its_weighted_count_over_its_exposure(fit, error):
    counts = np.bincount((XY[:, 0] // 4).astype(int), WEIGHTS)
    # Each third is two strips of 16 km², watched for 1 and 2, 3 and 4, or 5 and 6 years.
    rates = counts / (16 * np.array([3, 7, 11]))
    assert fit(in_thirds(UNEVEN)).intensity == pytest.approx(rates[(X // 4).astype(int)], rel=error)


@pytest.mark.parametrize("fit", (FITS | RANKED).values(), ids=FITS | RANKED)
def test_seven_times_the_exposure_gives_a_seventh_of_the_rate(fit):
    first, second = fit(UNEVEN), fit(LONGER)
    assert first.intensity @ UNEVEN.exposure == pytest.approx(WEIGHTS.sum())
    assert 7 * second.intensity == pytest.approx(first.intensity)
    assert_same_findings(first, second)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_weight_counts_as_that_many_events(fit):
    weighted, repeated = fit(UNEVEN), fit(REPEATED)
    assert weighted.intensity == pytest.approx(repeated.intensity)
    assert_same_findings(weighted, repeated)


def assert_same_findings(first, second):
    skills = [figures(held_out_skill(each, FOLDS)) for each in (first, second)]
    assert skills[0] == pytest.approx(skills[1])
    assert held_out_roc(first).events == pytest.approx(held_out_roc(second).events)
    one, other = first.residuals(BLOCKS), second.residuals(BLOCKS)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (BLOCKS.size, 2))
    assert one.values == pytest.approx(other.values, abs=1e-6)
    assert one.expected == pytest.approx(other.expected)
    assert one.taken(signs) == pytest.approx(other.taken(signs), abs=1e-6)
    found = BLOCKS.sums(UNEVEN.counts)
    assert one.values + one.expected == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize("fit", (FITS | RANKED).values(), ids=FITS | RANKED)
def test_events_that_only_follow_the_exposure_give_a_flat_rate_and_no_gain(fit):
    xy = even(18_000)
    xy = xy[np.random.default_rng(1).random(len(xy)) * 6 < 1 + xy[:, 0] // 2]
    model = fit(toy_quadrature(xy, years=YEARS))
    assert model.intensity == pytest.approx(18_000 / 6 / 96, rel=0.2)
    # Over area, the rate would run from 1 to 6, and gain about 0.13.
    assert held_out_skill(model, FOLDS).gain < 0.003


def test_nested_folds_follow_exposure_and_weights():
    formula, seeds = Formula([SMOOTH, LINEAR], []), np.random.SeedSequence(0).spawn(3)
    (skill, importance), *others = (
        Validation(Sites.of(each, FOLDS.block), formula, FOLDS, seeds).run(1, False)[:2]
        for each in (UNEVEN, LONGER, REPEATED)
    )
    for other_skill, other_importance in others:
        assert figures(other_skill) == pytest.approx(figures(skill))
        assert other_importance == pytest.approx(importance)


def test_a_baseline_is_in_the_intensity_and_time_is_not():
    model = additive(UNEVEN, baseline=Y)
    assert model.intensity == pytest.approx(Y * WEIGHTS.sum() / (0.25 * YEARS @ Y))


def test_a_share_of_the_ground_is_one_of_area():
    model = rho(in_thirds(UNEVEN), 0)
    # The western third is the richest, and has a seventh of the exposure.
    west = WEIGHTS[XY[:, 0] < 4].sum() / WEIGHTS.sum()
    assert held_out_roc(model).capture[0.2] == pytest.approx(0.2 * 3 * west)
    assert held_out_skill(model, FOLDS).capture[0.2] == pytest.approx(0.2 * 3 * west)


@pytest.mark.parametrize("bandwidth", [1.5, None])
def test_a_curve_and_its_band_are_per_unit_of_exposure(bandwidth):
    first, second = (
        _rho_curves(each, rho(each, bandwidth), 0.95)[["rho", "lower", "upper"]].to_numpy()
        for each in (UNEVEN, LONGER)
    )
    assert 7 * second == pytest.approx(first)


def test_the_range_of_residuals_takes_weighted_counts():
    expected = UNEVEN.exposure * WEIGHTS.sum() / UNEVEN.exposure.sum()
    assert _residual_range(UNEVEN, expected) == pytest.approx(_residual_range(REPEATED, expected))
