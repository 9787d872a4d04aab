"""Unshrunk fits against a plain Poisson regression on the cells, and against closed forms."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import ppgeo
from ppgeo.quadrature import scheme
from tests.helpers import refusal, warning
from tests.many_layers.worlds import (
    CELL,
    EAST,
    NORTH,
    SIDE,
    WINDOW,
    classes,
    counts_of,
    events,
    field,
    fit,
    placed,
    raster,
    said,
)

A, B = 3 + 2 * field(1), 100 * field(2)
ROCK = np.digitize(field(3), [-0.5, 0.5]).astype(float)
TURN = 360 * stats.norm.cdf(field(4))
FOUND = events(12 * np.exp(0.2 * (A - 3) - B / 300 + 0.5 * (ROCK == 1)))


def regression(columns, counts, kept=True):
    """The coefficients and their Hessian, by iterated least squares."""
    x = np.column_stack([np.ones(SIDE**2), *(np.ravel(each) for each in columns)])
    beta = np.r_[np.log(counts.mean() / CELL**2), np.zeros(len(columns))]
    for _ in range(30):
        mean = np.exp(x @ beta) * CELL**2 * kept
        hessian = x.T * mean @ x
        beta += np.linalg.solve(hessian, x.T @ (counts * kept - mean))
    return beta, hessian, x, mean


CASES = {
    "slopes": ({"a": raster(A), "b": raster(B)}, [], {"a": A, "b": B}),
    "classes": ({"rock": classes(ROCK)}, [], {"rock: 1": ROCK == 1, "rock: 2": ROCK == 2}),
    "product": ({"a": raster(A), "b": raster(B)}, [("a", "b")], {"a": A, "b": B, "a × b": A * B}),
    "a slope for each class": (
        {"a": raster(A), "high": classes(ROCK > 0)},
        [("high", "a"), ("a", "high")],
        {"a": A, "high: 1": ROCK > 0, "high: 1 × a": A * (ROCK > 0)},
    ),
    "crossed classes": (
        {"low": classes(A < 3), "high": classes(ROCK > 0)},
        [("low", "high")],
        {"low: 1": A < 3, "high: 1": ROCK > 0, "low: 1 × high: 1": (A < 3) & (ROCK > 0)},
    ),
    "direction": (
        {"aspect": raster(TURN, period=360)},
        [],
        {"aspect: cos": np.cos(np.radians(TURN)), "aspect: sin": np.sin(np.radians(TURN))},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_linear_model_is_a_poisson_regression(name):
    layers, pairs, columns = CASES[name]
    model = fit(FOUND, layers, effects="linear", interactions=pairs)
    beta, hessian, x, mean = regression(list(columns.values()), counts_of(FOUND))
    table, covariance = model.coefficients, np.linalg.inv(hessian)
    errors = covariance.diagonal() ** 0.5
    assert list(table.index) == ["intercept", *columns]
    assert abs((table["estimate"] - beta) / errors).max() < 0.01
    assert table["poisson_stderr"].tolist() == pytest.approx(errors, rel=0.002)
    assert model.surface.values.ravel() == pytest.approx(mean / CELL**2, rel=0.002)
    on_map = mean / CELL**2 * np.sqrt((x @ covariance * x).sum(axis=1))
    assert model.poisson_stderr.values.ravel() == pytest.approx(on_map, rel=0.005)


def test_robust_errors_are_the_jackknifes_over_blocks():
    rng = np.random.default_rng(1)
    counts = counts_of(FOUND) * rng.poisson(1, SIDE**2) * (field(5, 2).ravel() > 0)
    layers = {"a": raster(A), "b": raster(B)}
    model = fit(placed(counts, rng), layers, effects="linear", level=0.9, block_size=5 * CELL)
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    block = row // 5 * 8 + column // 5
    without = np.array([regression([A, B], counts, block != each)[0] for each in range(64)])
    jackknife, hessian = 64 * np.cov(without.T, bias=True), regression([A, B], counts)[1]
    poisson, dispersion = np.linalg.inv(hessian).diagonal(), np.trace(jackknife @ hessian) / 3
    variance = np.maximum(own := jackknife.diagonal(), (own + 3 * dispersion * poisson) / 4)
    table = model.coefficients
    assert dispersion > 4
    assert table["stderr"].tolist() == pytest.approx(variance**0.5, rel=0.03)
    by_block = np.bincount(block, counts)
    freedom = (by_block.sum() ** 2 / (by_block**2).sum() - 1) / (1 - poisson / variance) ** 2
    margin = stats.t.ppf(0.95, freedom) * table["stderr"]
    assert (table["upper"] - table["estimate"]).tolist() == pytest.approx(margin.tolist(), rel=1e-3)
    assert (table["estimate"] - table["lower"]).tolist() == pytest.approx(margin.tolist(), rel=1e-3)
    assert (model.stderr.values > 1.9 * model.poisson_stderr.values).all()


def test_a_baseline_gives_counts_over_exposure():
    effort = np.exp(field(6)) * (EAST > 0.1)
    found = events(effort * np.choose(ROCK.astype(int), [4, 12, 30]))
    model = fit(found, {"rock": classes(ROCK)}, effects="linear", baseline=raster(effort))
    rock = ROCK.astype(int).ravel()
    counts = np.bincount(rock, counts_of(found))
    rates = counts / np.bincount(rock, effort.ravel() * CELL**2)
    assert (abs(np.log(rates / [4, 12, 30])) < 3 / counts**0.5).all()
    assert model.surface.values == pytest.approx(effort * rates[rock].reshape(SIDE, SIDE), rel=1e-3)
    wanted = np.log([rates[0], *rates[1:] / rates[0]])
    assert model.coefficients["estimate"].tolist() == pytest.approx(wanted, abs=1e-3)
    mean = counts.sum() / (effort.sum() * CELL**2)
    assert model.effects["rock"]["effect"].tolist() == pytest.approx(rates / mean, rel=1e-3)
    # The delta method, for a class's share of the events.
    margin = 1.96 * np.sqrt(1 / counts - 1 / counts.sum())
    band = np.log(model.effects["rock"]["poisson_upper"] / model.effects["rock"]["effect"])
    assert band.tolist() == pytest.approx(margin, rel=1e-3)
    assert model.sample(found).tolist() == pytest.approx(model.surface.sample(found).tolist())


def test_a_baseline_finer_than_the_cells_is_averaged():
    # Villages on single pixels, which are sixteen to a cell, with a layer that is high on them.
    village = np.random.default_rng(0).random(EAST.shape) < 0.03
    people, layers = np.where(village, 500.0, 0), {"z": raster(village + EAST)}
    found, options = events(people * np.exp(EAST)), {"baseline": raster(people), "cell_size": 1}
    exact = fit(found, layers, effects="linear", baseline=options["baseline"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheme, "_FEWEST_CELLS", 1)
        patch.setattr(scheme, "_MOST_CELLS", 1)
        coarse = fit(found, layers, effects="linear", **options)
        predicted = exact.predict(WINDOW, layers, **options)
    assert coarse.coefficients["estimate"].tolist() == pytest.approx(
        exact.coefficients["estimate"].tolist(), abs=0.03
    )
    assert predicted.integral() == pytest.approx(len(found), rel=0.01)
    assert (coarse.surface.sample(found) > 0).all()


def test_an_empty_class_is_bounded_by_the_chance_of_no_event():
    model = fit(events(5 * (ROCK < 2)), {"rock": classes(ROCK)}, effects="linear")
    most = -np.log(0.025) / ((ROCK == 2).sum() * CELL**2)
    upper = model.effects["rock"]["upper"][2] * model.n_points / model.area
    # The events are independent, so the bound is widened by little or nothing.
    assert 0.999 < upper / most < 1.5
    first, bound = (
        model.coefficients["estimate"]["intercept"],
        model.coefficients["upper"]["rock: 2"],
    )
    assert np.exp(first + bound) == pytest.approx(upper)


def test_a_baseline_alone_is_scored_against_a_constant():
    effort = np.exp(2 * NORTH)
    model = fit(events(effort), [], baseline=raster(effort))
    assert model.surface.values == pytest.approx(effort * model.n_points / effort.sum() / CELL**2)
    at_events = np.repeat(effort.ravel(), counts_of(events(effort)))
    pairs = np.sign(at_events[:, None] - effort[:, 0])
    assert model.skill.auc == pytest.approx((pairs.mean() + 1) / 2)
    assert model.skill.gain == pytest.approx(np.log(at_events / effort.mean()).mean(), abs=0.03)
    assert "The gain over a constant" in " ".join(str(model).split())
    flat = fit(events(effort), raster(0 * effort), baseline=raster(effort))
    assert "no skill of theirs to measure" in " ".join(str(flat).split())


@pytest.mark.parametrize(("high", "slope"), [(20_000, 2), (1e4, -2), (-1e4, 2)])
def test_one_extreme_cell_leaves_a_linear_fit_at_its_maximum(high, slope):
    z, found = EAST.copy(), events(5 * np.exp(slope * (EAST - 0.5)))
    counts = counts_of(found)
    z.flat[np.flatnonzero(counts == 0)[700]] = high
    model = fit(found, {"z": raster(z)}, effects="linear")
    best = optimize.brentq(
        lambda b: special.softmax(b * z.ravel()) @ z.ravel() - counts @ z.ravel() / counts.sum(),
        -9,
        9,
    )
    assert model.coefficients["estimate"]["z"] == pytest.approx(best, rel=1e-3)
    assert model.surface.integral() == pytest.approx(len(found))
    assert ("decide its coefficient" in said(model)) == (high * slope > 0)


def test_a_linear_effect_refuses_a_fill_that_a_smooth_one_bears():
    z, found = EAST.copy(), events(5 * np.exp(-2 * EAST))
    z.flat[np.flatnonzero(counts_of(found) == 0)[700]] = 1e20
    with refusal(r"z runs from 0 to 1e\+20, too far"):
        fit(found, {"z": raster(z)}, effects="linear")
    assert fit(found, {"z": raster(z)}).surface.integral() == pytest.approx(len(found))


def test_a_fit_that_runs_out_of_steps_is_refused(monkeypatch):
    monkeypatch.setattr("ppgeo.additive.likelihood._MOST_STEPS", 1)
    with refusal("did not converge"):
        fit(events(5 * np.exp(EAST)), raster(EAST), effects="linear")


def test_the_reference_class_is_named(tmp_path):
    rock = (EAST * 2.99).astype(int)
    model = fit(events(5.0 * rock), {"rock": classes(rock)}, effects="linear", n_folds=2)
    assert list(model.coefficients.index) == ["intercept", "rock: 0", "rock: 2"]
    model.to_file(tmp_path / "model.json")
    for each in model, ppgeo.read_model(tmp_path / "model.json"):
        assert "rock: 1 0 reference" in " ".join(str(each).split())
        assert each.to_dict()["reference_classes"] == ["rock: 1"]


def test_events_where_the_baseline_is_0_are_left_out():
    effort = raster(1.0 * (EAST > 0.5), name="effort")
    west = int(counts_of(FOUND)[EAST.ravel() < 0.5].sum())
    with warning(f"{west} events lie where the baseline effort is 0"):
        model = fit(FOUND, {"a": raster(A)}, baseline=effort)
    assert model.n_points == len(FOUND) - west == round(model.surface.integral(), 6)
    assert (model.surface.values[EAST < 0.5] == 0).all()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"baseline": raster(A)}, "must be 0 or above"),
        ({"baseline": raster(0 * A)}, "is 0 in all of the window"),
        ({"baseline": classes(ROCK)}, "must be an amount"),
        ({"baseline": 3}, "one raster or covariate"),
        ({"effects": "cubic"}, "must be one of"),
        ({"effects": {"c": "linear"}}, "names 'c', which is not a covariate"),
        ({"interactions": ("a", "b")}, "a list of pairs"),
        ({"interactions": [("a", "a")]}, "a list of pairs"),
        ({"spatial": "yes"}, "True or False"),
        ({"effects": "classes"}, "classes in a"),
        ({"block_size": 6}, "Only 4 blocks for 5 folds"),
    ],
)
def test_bad_options(options, text):
    with refusal(text):
        fit(FOUND, {"a": raster(A), "b": raster(B)}, **options)
