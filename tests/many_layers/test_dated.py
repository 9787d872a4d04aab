"""Fits to dated events: rates, and errors from the spread between years."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ppgeo
from tests.helpers import refusal, warning
from tests.studies.clustered_designs import ground
from tests.studies.clustered_events import CELL, covariates
from tests.studies.dated_designs import draw, during

WINDOW, FAULTS = ground().window, covariates(1, 0)["faults"]
EVENTS = draw(np.random.default_rng(0), ground(), "detections")
DATED = {"time": "date", "during": during()}


def fitted(events=EVENTS, effects="linear", **options):
    options |= {"effects": effects, "cell_size": CELL, "rng": 1, "n_jobs": 1}
    return ppgeo.intensity_model(events, WINDOW, FAULTS, **options)


@cache
def daily_and_undated():
    return fitted(effects="smooth", per="day", **DATED), fitted(effects="smooth")


def repeated(copies):
    """The events of 2001, so many times over in each year from then."""
    first = EVENTS[EVENTS["date"] < "2002"]
    years = np.repeat(range(len(copies)), copies)
    moved = (first.assign(date=first["date"] + pd.DateOffset(years=int(i))) for i in years)
    return pd.concat(moved, ignore_index=True)


def test_a_dated_model_is_the_undated_one_over_the_duration():
    rate, plain = daily_and_undated()
    assert (rate.duration, rate.replicates, plain.replicates) == (3652, "10 years", None)
    for part in lambda m: m.surface.values, lambda m: m.poisson_stderr.values:
        assert_allclose(part(rate) * 3652, part(plain), rtol=1e-6)
    assert_allclose(rate.sample(EVENTS) * 3652, plain.sample(EVENTS), rtol=1e-6)
    assert_allclose(rate.importance, plain.importance, rtol=1e-6)
    assert (rate.skill.gain, rate.skill.auc) == pytest.approx((plain.skill.gain, plain.skill.auc))
    assert "between the 10 years" in str(rate)
    assert "jackknife over the blocks" not in " ".join(rate._describe().methods)


def test_a_dated_file_predicts_rates(tmp_path):
    for model, version in zip(daily_and_undated(), (3, 1), strict=True):
        model.to_file(tmp_path / "model.json")
        assert json.loads((tmp_path / "model.json").read_text())["format_version"] == version
        again = ppgeo.read_model(tmp_path / "model.json")
        assert (str(again), again.during) == (str(model), model.during)
        predicted = again.predict(WINDOW, FAULTS, cell_size=CELL)
        assert predicted.integral() == pytest.approx(len(EVENTS) / (model.duration or 1), rel=0.01)
        assert predicted.per == predicted.stderr.per == again.stderr.per == model.per
        assert predicted.stderr.integral() == pytest.approx(model.stderr.integral(), rel=0.01)


def test_errors_are_those_of_leaving_out_each_year():
    """Each refit solves the likelihood equation on a plain grid."""
    quadrature, year = fitted()._findings.quadrature, EVENTS["date"].dt.year.to_numpy()
    z, at_events = quadrature.cell_values[:, 0], quadrature.point_values[:, 0]
    slopes = np.linspace(-0.6, -0.1, 101)
    masses = np.exp(slopes[:, None] * z) * quadrature.areas
    refits = []
    for kept in (year != each for each in np.unique(year)):
        slope = np.interp(at_events[kept].mean(), masses @ z / masses.sum(axis=1), slopes)
        refits.append([np.log(kept.sum() / 9 / (np.exp(slope * z) @ quadrature.areas)), slope])
    table = fitted(**DATED).coefficients
    assert table["stderr"].iloc[1] == pytest.approx(3 * np.std(refits, axis=0)[1], rel=0.1)
    assert table["stderr"].iloc[0] == pytest.approx(3 * np.std(refits, axis=0)[0], rel=0.15)
    assert_allclose(table["estimate"], np.mean(refits, axis=0), rtol=0.02)


def test_bad_years_widen_only_the_intercept():
    copies = [1, 6, 1, 2, 9, 1]
    table = fitted(repeated(copies), time="date", during=during(6)).coefficients
    logs = np.log(sum(copies) - np.array(copies))
    assert table["stderr"].iloc[0] == pytest.approx(5**0.5 * logs.std(), rel=0.01)
    assert table["stderr"].iloc[1] == pytest.approx(table["poisson_stderr"].iloc[1], rel=0.01)


def test_years_that_are_alike_are_joined_or_warned_of():
    with warning("neighbours seem alike"):
        fitted(repeated([1, 1, 1, 4, 4, 4, 4, 1, 1, 1]), **DATED)
    assert fitted(replicates="2 years", **DATED).replicates == "5 spans of 2 years"
    with refusal("needs the events' dates"):
        fitted(replicates="month")


def test_too_few_years_leave_the_errors_of_blocks():
    few = EVENTS[EVENTS["date"] < "2004"]
    with warning("rest on blocks"):
        rate = fitted(few, time="date", during=during(3))
    table, plain = rate.coefficients, fitted(few).coefficients
    assert_allclose(table["stderr"], plain["stderr"], rtol=1e-6)
    assert_allclose(table["estimate"] + [np.log(3), 0], plain["estimate"], rtol=1e-6)
    options = {"covariate": FAULTS, "cell_size": CELL}
    fit = ppgeo.covariate_intensity(few, WINDOW, time="date", during=during(3), **options)
    columns = ["rho", "lower", "upper"]
    undated = ppgeo.covariate_intensity(few, WINDOW, **options)
    assert_allclose(fit.curve[columns] * 3, undated.curve[columns], rtol=1e-5)


@pytest.mark.parametrize("bandwidth", ["adaptive", "bootstrap"])
def test_rho_is_a_rate_with_a_band_from_the_years(bandwidth):
    events, options = repeated([1, 6, 1, 2, 9, 1]), {"bandwidth": bandwidth, "cell_size": CELL}
    plain = ppgeo.covariate_intensity(events, WINDOW, FAULTS, **options)
    options |= {"time": "date", "during": during(6), "per": "month"}
    rate = ppgeo.covariate_intensity(events, WINDOW, FAULTS, **options)
    assert (rate.bandwidth, rate.auc) == pytest.approx((plain.bandwidth, plain.auc))
    assert_allclose(rate.rho([1, 5]) * 72, plain.rho([1, 5]))
    assert (rate.to_dict()["replicates"], rate.surface.per) == ("6 years", "month")
    # The yearly totals leave the mean uncertain by 42% of itself.
    first = rate.curve.iloc[0]
    assert 0.1 < first["lower"] / first["rho"] < 0.5
    assert 2 < first["upper"] / first["rho"] < 5
