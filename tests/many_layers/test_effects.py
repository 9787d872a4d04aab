"""Smooth fits against the intensity that the events were drawn from."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import ppgeo
from tests.helpers import no_warning, refusal, warning
from tests.many_layers.worlds import (
    CELL,
    EAST,
    NORTH,
    WINDOW,
    classes,
    events,
    field,
    fit,
    raster,
    said,
)

HUMP, SKEWED = field(1), np.exp(2 * field(2))
ROCK = np.digitize(field(3), [-0.5, 0.5])
ASPECT = 360 * stats.norm.cdf(field(4))
TRUTHS = {
    "hump": (HUMP, lambda z: np.exp(-(z**2) / 2)),
    "skewed": (SKEWED, lambda z: z**0.2),
    "rock": (ROCK, lambda z: np.array([1, 2, 0.6])[z.astype(int)]),
    "aspect": (ASPECT, lambda z: np.exp(0.5 * np.cos(np.radians(z - 20)))),
}
TRUE = 30 * np.prod([effect(values) for values, effect in TRUTHS.values()], axis=0)
LAYERS = {
    "noise": raster(field(5)),
    "hump": raster(HUMP),
    "skewed": raster(SKEWED),
    "rock": classes(ROCK),
    "aspect": raster(ASPECT, period=360),
    "patches": classes(np.digitize(field(6), [-1, 0, 1])),
}
FOUND = events(TRUE)
FEW = events(TRUE / 10)


@pytest.fixture(scope="module")
def model():
    with no_warning():
        return fit(FOUND, LAYERS)


@pytest.mark.parametrize("name", TRUTHS)
def test_each_curve_is_the_true_factor(model, name):
    (values, effect), curve = TRUTHS[name], model.effects[name]
    true = effect(curve["z"].to_numpy(float)) / effect(values).mean()
    errors = abs(np.log(curve["effect"] / true))
    assert errors.median() < 0.06
    assert ((curve["lower"] <= true) & (true <= curve["upper"])).mean() > 0.8
    assert 0.03 < np.log(curve["upper"] / curve["effect"]).median() < 0.15


def test_a_direction_joins_at_north(model):
    ends = model.effects["aspect"].iloc[[0, -1]]
    assert ends["z"].tolist() == [0, 360]
    assert ends["effect"].iloc[0] == pytest.approx(ends["effect"].iloc[1])


def test_noise_goes_flat_and_ranks_last(model):
    assert set(model.importance.index[-2:]) == {"noise", "patches"}
    for name in ("noise", "patches"):
        # Seven coefficients that were not shrunk would give this by chance.
        assert np.log(model.effects[name]["effect"]).std() < (7 / len(FOUND)) ** 0.5
        assert abs(model.importance.loc[name, "importance"]) < 0.003


def test_the_map_and_its_error(model):
    assert model.surface.integral() == pytest.approx(len(FOUND), abs=1e-6)
    scores = (model.surface.values - TRUE) / model.stderr.values
    assert 0.5 < np.average(scores**2, weights=TRUE) ** 0.5 < 1.3


def gain_of(intensity):
    return np.average(np.log(0.02 + 0.98 * intensity / intensity.mean()), weights=TRUE)


def test_skill_and_importance_are_near_those_of_the_truth(model):
    skill, order = model.skill, np.argsort(-TRUE, axis=None)
    found = np.cumsum(TRUE.ravel()[order]) / TRUE.sum()
    assert skill.auc == pytest.approx(found.mean(), abs=0.02)
    assert skill.capture == pytest.approx(
        {0.01: found[15], 0.05: found[79], 0.1: found[159]}, abs=0.025
    )
    assert skill.gain == pytest.approx(gain_of(TRUE), abs=0.04)
    assert skill.interval[0] < gain_of(TRUE) < skill.interval[1]
    for name, (values, effect) in TRUTHS.items():
        lost = gain_of(TRUE) - gain_of(TRUE / effect(values))
        assert model.importance.loc[name, "importance"] == pytest.approx(lost, abs=0.025)


def test_a_layer_that_only_remembers_the_clusters_has_no_skill():
    block = (EAST * 7.99).astype(int) + 8 * (NORTH * 7.99).astype(int)
    rates = np.random.default_rng(0).gamma(1, 5, 64)
    model = fit(events(rates[block]), {"block": classes(block)}, effects="linear")
    assert model.surface.values.max() > 3 * rates.mean()
    assert model.skill.auc == pytest.approx(0.5)
    assert model.skill.gain < 0.01


def test_order_codes_and_units_do_not_change_the_map():
    other = dict(reversed(LAYERS.items()))
    other |= {"rock": classes(np.array([70, -3, 12])[ROCK]), "hump": raster(1e4 * HUMP - 7)}
    first, second = fit(FEW, LAYERS), fit(FEW, other, n_jobs=2)
    assert second.surface.values == pytest.approx(first.surface.values, rel=1e-6)


@pytest.mark.parametrize("kind", [raster, classes])
def test_an_interaction_is_fitted_only_if_named(kind):
    side = np.sign(field(7))
    true = 15 * np.exp(0.8 * np.tanh(HUMP) * side)
    found, layers = events(true), {"side": kind(side), "z": raster(HUMP)}
    plain, crossed = fit(found, layers), fit(found, layers, interactions=[("side", "z")])
    errors = [np.log(each.surface.values / true).std() for each in (plain, crossed)]
    assert errors[0] > 0.4 and errors[1] < 0.12
    if kind is classes:
        for given, curve in crossed.effects["z × side"].groupby("given"):
            wanted = (
                np.exp(0.8 * given * np.tanh(curve["z"]))
                / np.exp(0.8 * given * np.tanh(HUMP)).mean()
            )
            assert abs(np.log(curve["effect"] / wanted)).median() < 0.08


def test_noise_gets_no_importance_from_the_layer_that_it_interacts_with():
    layers = {"z": raster(HUMP), "noise": classes(field(7) > 0)}
    found = events(8 * np.exp(HUMP))
    table = fit(found, layers, effects="linear", interactions=[("z", "noise")]).importance
    ratios = np.exp(layers["z"].sample(found)) / np.exp(HUMP).mean()
    assert table["importance"]["z"] == pytest.approx(np.log(ratios).mean(), abs=0.03)
    assert abs(table["importance"]["noise"]) < 0.005


def test_the_spatial_term_takes_up_what_the_test_finds():
    true = 8 * np.exp(0.5 * HUMP + 1.5 * (EAST + NORTH - 1))
    found, layers = events(true), {"z": raster(HUMP)}
    plain, spatial = fit(found, layers), fit(found, layers, spatial=True)
    test = plain.test(n_resamples=99, rng=0)
    assert test.pvalue == 0.01 and "Rejected" in test.verdict and "model of z" in test.verdict
    excess = test.regions[test.regions["kind"] == "excess"].geometry.iloc[0].centroid
    assert excess.x > WINDOW[0] + 6000 and excess.y > WINDOW[1] + 6000
    # Its 64 bumps would give this error by chance, if they were not shrunk.
    assert np.log(spatial.surface.values / true).std() < (64 / len(found)) ** 0.5
    assert np.log(plain.surface.values / true).std() > 0.5
    assert list(spatial.importance.index) == ["spatial term", "z"]
    with warning("spatial term takes up the misfit"):
        assert spatial.test(n_resamples=99, rng=0).misfit_size < test.misfit_size / 3


def test_a_true_model_leaves_no_misfit(model):
    test = model.test(n_resamples=99, rng=0)
    assert test.misfit_size < 0.03 and test.regions.empty
    assert test.cluster_distance == pytest.approx(1.7, rel=0.03)
    assert test.to_dict()["result"] == "model_test" and len(test.plot()) == 3


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rare_anomaly_keeps_most_of_its_rate(sign):
    z = np.random.default_rng(0).normal(size=EAST.shape)
    top = z > np.quantile(z, 0.995)
    model = fit(events(np.where(top, 200, 20)), {"z": raster(sign * z)})
    assert 130 < model.surface.values[top].mean() < 260


def test_directions_that_the_ground_lacks_have_no_effect():
    curve = fit(FEW, {"wind": raster(89 * EAST, period=360)}).effects["wind"]
    assert (curve["effect"].notna() == (curve["z"] % 360 < 90)).all()


def test_the_kernel_functions_name_the_models_troubles():
    layers = {f"z{i}": raster(field(i)) for i in range(3)}
    layers |= {"twin": raster(-field(0)), "flat": raster(0 * HUMP)}
    result = ppgeo.covariate_intensity(FEW, WINDOW, layers, cell_size=CELL)
    assert "flat is constant" in said(result) and "is in z0 and twin" in said(result)
    assert set(result.curve["covariate"]) == set(layers)
    with refusal("must be a finite number above 0"):
        ppgeo.covariate_intensity(FEW, WINDOW, layers, cell_size=CELL, bandwidth=-1)


def test_a_curve_has_no_lower_bound_beyond_the_last_event():
    curve = fit(events(60 * np.exp(-12 * EAST)), {"z": raster(EAST)}).effects["z"]
    assert curve["lower"].iloc[-1] == 0 < curve["lower"].iloc[0]


SPOT = (EAST < 0.1) & (NORTH > 0.9)
TROUBLES = {
    "constant": (FEW, {"flat": raster(0 * HUMP + 4)}, "flat is constant"),
    "repeated": (FEW, {"twin": raster(2 * HUMP)}, "all that is in hump and twin"),
    "repeated classes": (FEW, {"a": classes(ROCK), "b": classes(-ROCK)}, "is in a and b"),
    "empty class": (events(3 * (ROCK < 2)), {"rock": classes(ROCK)}, "where rock is 2"),
    "one class": (events(3 * (ROCK == 1)), {"rock": classes(ROCK)}, "in one class of rock, 1"),
    "one block": (events(30 * SPOT), {"spot": classes(SPOT)}, "lie in one block"),
    "many layers": (
        FEW[::30],
        {f"z{i}": raster(field(10 + i)) for i in range(14)},
        "few for hump, z0, z1, z2, z3 and 10 others",
    ),
    "holes": (FEW, {"holed": raster(np.where(EAST < 0.5, np.nan, HUMP))}, "holed has no value on"),
}


@pytest.mark.parametrize("effects", ["smooth", "linear"])
@pytest.mark.parametrize("name", TROUBLES)
def test_ordinary_trouble_gives_a_finite_map_and_a_note(name, effects):
    found, layers, text = TROUBLES[name]
    model = fit(found, {"hump": raster(HUMP)} | layers, effects=effects, n_folds=2)
    assert text in said(model)
    assert model.surface.integral() == pytest.approx(model.n_points, abs=1e-6)
    for surface in (model.surface, model.stderr):
        assert np.isfinite(surface.values[surface.cell_areas > 0]).all()
    assert text.split()[-1] in str(model)


def test_events_at_one_end_of_a_linear_layer():
    model = fit(events(90 * (EAST == 0)), {"z": raster(EAST)}, effects="linear")
    assert "one end of z" in said(model)
    assert model.surface.values[:, 0].sum() * CELL**2 == pytest.approx(model.n_points, rel=0.01)


def test_a_constant_layer_keeps_its_row():
    model = fit(FEW, {"flat": raster(0 * HUMP), "z": raster(HUMP)}, effects="linear")
    assert model.coefficients["estimate"].isna().to_dict() == {
        "intercept": False,
        "flat": True,
        "z": False,
    }
    with refusal("No covariate"):
        fit(FEW, [])


def test_many_layers_in_the_kernel_functions_use_the_model():
    layers = {f"z{i}": raster(field(10) + field(11 + i) / 2) for i in range(4)} | {
        "cause": raster(HUMP)
    }
    true = 4 * np.exp(HUMP)
    inputs, options = (events(true), WINDOW, layers), {"cell_size": CELL}
    result = ppgeo.covariate_intensity(*inputs, **options)
    assert result.method == "additive" and "additive model of intensity_model" in said(result)
    assert np.average(np.log(result.surface.values / true) ** 2, weights=true) < 0.2**2
    assert result.surface.integral() == pytest.approx(result.n_points)
    values = {name: each.sample(inputs[0]) for name, each in layers.items()}
    assert result.rho(values) == pytest.approx(result.surface.sample(inputs[0]).to_numpy())
    assert np.isnan(result.rho(values | {"cause": 99})).all()
    assert set(result.curve["covariate"]) == set(layers) and 0.7 < result.auc < 0.8
    with warning("has no covariate_bandwidth"):
        test = ppgeo.covariate_test(
            *inputs, n_resamples=39, covariate_bandwidth=0.5, rng=0, **options
        )
    assert test.fit.surface.values == pytest.approx(result.surface.values)
    assert test.misfit_size < 0.1 and "additive model of z0, z1, z2, z3 and cause" in test.verdict
    # Under a true null the statistic is like those of the resamples.
    assert 0.3 < test.statistic / np.median(test.null_distribution) < 3
    matters = ppgeo.association_test(*inputs, null="poisson", n_resamples=19, rng=0, **options)
    assert matters.statistic > 5 * matters.null_distribution.max()


@pytest.mark.parametrize(("count", "method"), [(2, "kernel"), (12, "additive")])
def test_classes_are_crossed_only_if_the_events_can_fill_them(count, method):
    layers = [classes(np.floor(count * stats.norm.cdf(field(seed)))) for seed in (1, 2)]
    assert ppgeo.covariate_intensity(FEW, WINDOW, layers, cell_size=CELL).method == method


def test_a_lower_bound_falls_as_the_events_run_out():
    found = events(3 * np.clip(1 - EAST / 0.8, 0, 1))
    table = fit(found, {"east": raster(EAST)}).effects["east"]
    at_events = raster(EAST).sample(found).to_numpy()
    fallen = table[table["effect"] < 0.5]
    left = np.array([(at_events >= z).sum() for z in fallen["z"]])
    # The exact lower bound of a Poisson count, over that count.
    most = np.nan_to_num(stats.chi2.ppf(0.025, 2 * left)) / np.maximum(2 * left, 1)
    assert left.max() > 2 and left.min() == 0
    assert (fallen["lower"] / fallen["effect"]).to_numpy() == pytest.approx(most, abs=1e-9)


def test_the_skill_is_drawn_against_what_it_was_scored_on():
    for baseline, word in (None, "ground"), (raster(1 + EAST), "baseline"):
        model = fit(events(1), {"a": raster(field(1))}, baseline=baseline, n_folds=2)
        assert f"Best share of the {word}" in [ax.get_xlabel() for ax in model.plot()]
        plt.close()
