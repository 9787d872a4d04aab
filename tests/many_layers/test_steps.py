"""Models with steps, against a Poisson regression on every cell in every month."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from affine import Affine

import ppgeo
from ppgeo.additive import later
from ppgeo.quadrature import steps
from tests.helpers import UTM, cli, layer, points, refusal, write_raster
from tests.studies import changing_layers
from tests.studies.changing_layers import cube
from tests.studies.common import replicate

pytestmark = pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")
BOUNDS, MONTHS = (4e5, 7e6, 4.4e5, 7.04e6), np.arange("2001-01", "2007-01", dtype="M8[M]")
GRID = Affine(5e3, 0, 4e5, 0, -5e3, 7.04e6)
OPTIONS = {"time": "date", "cell_size": 5, "rng": 1, "n_jobs": 1, "n_folds": 2}
# In years, as rates count them.
EDGES = np.array(
    [
        (t.year, (t.day_of_year - 1) / (365 + t.is_leap_year))
        for t in pd.date_range("2001", "2007", freq="MS")
    ]
).sum(axis=1)


class World:
    """8 × 8 cells of 25 km² with a `height`, under 4 × 4 pixels of `rain` for 72 months."""

    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)
        self.height, self.rain = rng.normal(size=(8, 8)), rng.normal(size=(73, 4, 4))
        self.lagged = self.rain[:-1].repeat(2, axis=1).repeat(2, axis=2)
        season = np.cos(np.arange(72) * np.pi / 6)[:, None, None]
        self.counts = rng.poisson(0.3 * np.exp(0.4 * self.height + 0.6 * self.lagged + season))
        month, row, column = np.repeat(np.argwhere(self.counts), self.counts[self.counts > 0], 0).T
        xy = np.c_[column, 7 - row] + rng.uniform(0.01, 0.99, (len(row), 2))
        dates = MONTHS[month].astype("M8[D]") + rng.integers(28, size=len(row))
        self.events = points(xy * 5e3 + BOUNDS[:2], UTM, date=dates)

    def layers(self, rain=None, first="2000-12", lag="1 month"):
        source = cube(self.rain if rain is None else rain, first, BOUNDS, UTM)
        height = ppgeo.Surface(self.height, GRID, UTM)
        return {"rain": ppgeo.raster_covariate(source, lag=lag), "height": height}

    def fit(self, layers=None, **options):
        layers = self.layers() if layers is None else layers
        return ppgeo.intensity_model(self.events, BOUNDS, layers, **OPTIONS | options)

    def regression(self, known=True, interacts=False):
        """Its slopes with their Poisson and jackknife errors, and each cell's expected counts."""
        shape, month = self.counts.shape, np.arange(72)[:, None, None]
        year = (EDGES[1:] + EDGES[:-1])[month] / 2 - 2004
        columns = [self.height, self.lagged, year, *[self.height * self.lagged] * interacts]
        columns += [month % 12 == i for i in range(12)]
        x = np.column_stack([np.broadcast_to(each, shape).ravel() for each in columns])
        exposure = np.broadcast_to(25 * np.diff(EDGES)[month] * known, shape).ravel()
        y, beta = (self.counts * known).ravel(), np.zeros(x.shape[1])
        for _ in range(15):
            mu = exposure * np.exp(x @ beta)
            beta += np.linalg.solve(hessian := x.T * mu @ x, x.T @ (y - mu))
        moves = [
            np.linalg.solve(hessian - x[own].T * mu[own] @ x[own], x[own].T @ (y - mu)[own])
            for own in np.split(np.arange(len(y)), 6)
        ]
        errors = np.linalg.inv(hessian).diagonal() ** 0.5, np.std(moves, axis=0) * 5**0.5
        return beta, *errors, (25 * np.diff(EDGES)[month] * np.exp(x @ beta).reshape(shape))


@pytest.fixture(scope="module")
def world():
    return World()


@pytest.fixture(scope="module")
def model(world):
    return world.fit(effects="linear", during=(2001, 2007), replicates="12 months")


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    model.to_file(path := tmp_path_factory.mktemp("steps") / "model.json")
    return path


def test_it_is_the_regression_on_all_cells_and_months(world, model):
    slopes, poisson, _, expected = world.regression()
    table = model.coefficients.loc[["height", "rain", "trend"]]
    assert model.step == "month" and model.covariates == ("height", "rain")
    np.testing.assert_allclose(table["estimate"], slopes[:3], atol=1e-3)
    np.testing.assert_allclose(table["poisson_stderr"], poisson[:3], rtol=0.01)
    np.testing.assert_allclose(model.surface.values, expected.sum(axis=0) / 25 / 6, rtol=5e-3)
    season = np.exp(slopes[3:]) / np.average(np.exp(slopes[3:]), weights=np.diff(EDGES)[:12])
    np.testing.assert_allclose(model.season["effect"], season, rtol=0.01)
    assert model.trend.estimate == pytest.approx(100 * np.expm1(slopes[2]), abs=0.01)
    assert (model.trend.pvalue < 0.05) == (np.prod(model.trend.interval) > 0)


def test_the_errors_are_the_jackknife_over_years():
    """Good and bad years, which widen the trend's error and not that of the ground's layer."""
    world = World(1)
    world.counts[24:36] *= 3
    world.counts[48:60] *= 2
    year = world.events["date"].dt.year
    world.events = world.events.iloc[np.repeat(year.index, 1 + 2 * (year == 2003) + (year == 2005))]
    _, poisson, jackknife, _ = world.regression()
    # Unlike years, these begin where the period does, whatever the season.
    errors = world.fit(effects="linear", replicates="12 months").coefficients["stderr"]
    assert errors["trend"] == pytest.approx(jackknife[2], rel=0.03)
    assert errors["trend"] > 5 * poisson[2] and errors["height"] < 2.5 * poisson[0]


def test_gaps_leave_with_their_events_and_an_interaction_is_exact(world):
    rain = world.rain.copy()
    rain[:, :, :2][30:40], rain[50] = np.nan, np.nan
    layers = world.layers(rain[:61])
    model = world.fit(layers, effects="linear", interactions=[("height", "rain")])
    known = np.ones(world.counts.shape, bool)
    # The nearer half of the gap takes its neighbours' values.
    known[61:] = known[50] = known[30:40, :, :2] = False
    borrowing = World()
    borrowing.lagged[30:40, :, 2:4] = borrowing.lagged[30:40, :, 4:5]
    assert model.during == (("2001-01-01", "2005-03-01"), ("2005-04-01", "2006-02-01"))
    assert model.n_points == world.counts[known].sum()
    slopes = borrowing.regression(known, interacts=True)[0]
    found = model.coefficients.loc[["height", "rain", "trend", "height × rain"], "estimate"]
    np.testing.assert_allclose(found, slopes[:4], atol=2e-3)
    notes = " ".join(model.notes)
    assert "no value for 2006-02 to 2006-12" in notes and "of the ground and time" in notes
    filled = borrowing.regression(known, interacts=True)[3][known[:, 0, -1]].sum(axis=0)
    ratio = model.surface.values * 25 * model.duration / filled
    np.testing.assert_allclose(ratio[:, 2:], 1, rtol=0.01)
    assert ratio[:, :2].mean() == pytest.approx(1, abs=0.08)


def test_a_prediction_for_any_span_and_under_other_weather(world, model):
    expected, layers = world.regression()[3], world.layers()

    def counts(during, layers=layers):
        surface = model.predict(BOUNDS, layers, during=during, cell_size=5)
        return surface, surface.values * 25 * surface.duration

    summer, found = counts([("2003-06", "2003-08"), ("2003-09-01", "2003-09-16")])
    np.testing.assert_allclose(found, expected[29:31].sum(axis=0) + expected[32] / 2, rtol=0.01)
    maps = summer.by_step()
    assert maps.labels[:2] == ("2003-06", "2003-07")
    np.testing.assert_allclose(maps.values[1] * 25 * 31 / 365, expected[30], rtol=0.01)
    whole = counts(None)[0]
    np.testing.assert_allclose(whole.stderr.values, model.stderr.values, rtol=1e-6)
    np.testing.assert_allclose(model.sample(world.events[:9]), whole.sample(world.events[:9]))
    # A fixed layer holds throughout, and the trend goes no further.
    dry, wet = ({**layers, "rain": ppgeo.Surface(np.full((8, 8), z), GRID, UTM)} for z in (0, 1))
    ratio = counts("2010-07", wet)[1] / counts("2030-07", dry)[1]
    np.testing.assert_allclose(np.log(ratio), model.coefficients.loc["rain", "estimate"])
    assert "trend stays" in " ".join(counts("2030", dry)[0].notes)
    assert counts(("2006-12", "2008"))[0].during == (("2006-12-01", "2007-02-01"),)
    with refusal("rain has no value for 2030"):
        counts("2030")


def test_the_skill_is_that_of_later_years(world, model):
    """Against the gain of the true rates, which a fit to three years or more comes close to."""
    truth = np.exp(0.4 * world.height + 0.6 * world.lagged)
    truth *= np.exp(np.cos(np.arange(72) * np.pi / 6))[:, None, None]
    truth, counts = 0.3 * truth, world.counts
    # The folds are the years 2004 and 2005, and then 2006.
    constant = np.repeat([counts[:36].mean(), counts[:60].mean()], [24, 12])[:, None, None]
    gains = counts[36:] * np.log(truth[36:] / constant) - truth[36:] + constant
    assert model.skill.gain == pytest.approx(gains.sum() / counts[36:].sum(), abs=0.02)
    order = np.argsort(truth[36:].ravel())
    auc = np.average(np.linspace(0, 1, len(order)), weights=world.counts[36:].ravel()[order])
    assert model.skill.auc == pytest.approx(auc, abs=0.01)
    # For a normal layer that is independent of the rest, it is half the square of its slope.
    assert model.importance.loc["rain", "importance"] == pytest.approx(0.18, abs=0.04)
    assert abs(model.importance.loc["trend", "importance"]) < 0.01
    assert "rain raised that gain" in " ".join(str(model).split())


def test_it_is_saved_and_predicts_again(world, model, saved):
    again = ppgeo.read_model(saved)
    assert json.loads(saved.read_text())["format_version"] == 4
    assert str(again) == str(model) and again.to_dict() == model.to_dict()
    a, b = (each.predict(BOUNDS, world.layers(), during=2004) for each in (model, again))
    np.testing.assert_array_equal([a.values, a.stderr.values], [b.values, b.stderr.values])
    other = again.predict(BOUNDS, world.layers(lag=None), during=2004, cell_size=5)
    assert "the model's had lag=month" in " ".join(other.notes)


def test_few_places_stand_for_a_fine_layer(world, model, monkeypatch):
    monkeypatch.setattr(steps, "MOST_ROWS", 72 * 400)
    fine = world.rain.repeat(20, axis=1).repeat(20, axis=2)
    thinned = world.fit(world.layers(fine), effects="linear")
    assert "one in each square" in " ".join(thinned.notes)
    change = (thinned.coefficients - model.coefficients)["estimate"]
    assert (abs(change) < 0.5 * model.coefficients["poisson_stderr"]).all()


@pytest.mark.parametrize(("step", "rows"), [("week", 101), ("quarter", 4), ("year", None)])
def test_other_steps_keep_the_count(world, step, rows):
    model = world.fit({"height": world.layers()["height"]}, step=step, effects="linear")
    assert model.surface.integral() * 6 == pytest.approx(len(world.events))
    assert (model.season is None) if rows is None else len(model.season) == rows
    assert model.coefficients.loc["height", "estimate"] == pytest.approx(0.4, abs=0.08)


def notes_of(result):
    return " ".join(result.notes)


def test_placeholders_of_new_year_stay_out_of_the_season(model):
    world = World()
    piled = world.events[::4].assign(date=world.events["date"][::4].to_numpy().astype("M8[Y]"))
    true_ones = (world.events["date"].dt.day_of_year == 1).sum()
    world.events = pd.concat([world.events, piled], ignore_index=True)
    found = world.fit(effects="linear")
    assert found.n_points == model.n_points - true_ones and "1 January" in notes_of(found)
    assert "to any trend" not in notes_of(found)
    np.testing.assert_allclose(found.season["effect"], model.season["effect"], rtol=0.05)
    assert world.fit([], step="year").n_points == len(world.events)


def test_vague_dates_in_early_years_are_said_to_make_a_trend(model):
    world = World()
    dates = world.events["date"]
    is_vague = (dates.dt.year < 2003) & (dates.index % 2 == 0)
    world.events["date"] = dates.dt.strftime("%Y-%m-%d").mask(is_vague, dates.dt.strftime("%Y"))
    found = world.fit(effects="linear")
    said = float(re.search(r"adds about (\S+)% a year", notes_of(found))[1])
    assert said == pytest.approx(found.trend.estimate - model.trend.estimate, rel=0.15)


def test_undeclared_nodata_is_found_in_any_step(world, model):
    rain = world.rain.copy()
    rain[17, 1, 1] = -999
    layers = world.layers(rain)
    predicted = model.predict(BOUNDS, layers, during=2002, cell_size=5)
    for each in (world.fit(layers, effects="linear"), predicted):
        assert "holds -999" in notes_of(each)


def test_a_sliver_between_polygons_is_no_overlap(world):
    west, south, east, north = BOUNDS
    halves = shapely.box([west, 4.2e5], south, [4.2e5, east], north)
    shapes = [*halves, shapely.box(4.1e5, 7.01e6, 4.105e5, 7.0105e6)]
    columns = {"month": MONTHS.astype(str).repeat(3), "heat": world.rain[1:, 0, :3].ravel()}
    heat = ppgeo.polygon_covariate(
        layer(*shapes * 72, crs=UTM, **columns), column="heat", time="month"
    )
    model = world.fit([heat], effects="linear")
    predicted = model.predict(BOUNDS, [heat], during=2002, cell_size=0.25)
    assert "overlap" not in notes_of(model) + notes_of(predicted)


def test_notes_name_the_replicates_that_are_used(world):
    quarterly = notes_of(world.fit([], step="quarter", during=(2001, 2005)))
    assert "each of the 16 quarters" in quarterly and "months" not in quarterly
    # The world's season peaks at New Year, which yearly steps cut all the same.
    yearly = world.fit([], step="year")
    assert yearly.replicates == "6 years" and "begin in" not in notes_of(yearly)
    assert "only part of" not in notes_of(yearly)


def test_parts_of_long_steps_and_unseen_seasons_are_told(world):
    def predicted(model, during):
        return notes_of(model.predict(BOUNDS, [], during=during, cell_size=5))

    yearly = world.fit([], step="year", during=("2001-01", "2006-03"))
    assert "2006-01 to 2006-02 holds only part of a year" in notes_of(yearly)
    assert "cuts through" in predicted(yearly, "2004-07")
    assert "cuts through" not in predicted(yearly, 2004)
    halves = [(f"{year}-01", f"{year}-07") for year in range(2001, 2007)]
    monthly = world.fit([], step="month", during=halves)
    assert "a season that the model has not seen" in predicted(monthly, "2004-09")
    assert "not seen" not in predicted(monthly, "2004-03")


def test_later_years_do_not_reach_the_fit_that_predicts_them(monkeypatch):
    fits, world, fit_crossed = [], World(), later.fit_crossed

    def recorded(*args, **options):
        fits.append(fit_crossed(*args, **options))
        return fits[-1]

    monkeypatch.setattr(later, "fit_crossed", recorded)
    before = world.fit(replicates="12 months").skill
    world.rain[37:] = 3 - 2 * world.rain[37:]
    world.events = world.events[(world.events["date"] < "2004") | (world.events.index % 2 == 0)]
    assert world.fit(replicates="12 months").skill.gain < before.gain
    first, again = (each.equation.coefficients for each in fits[::2])
    np.testing.assert_allclose(first, again, atol=1e-8)


def test_refusals(world, model):
    height = {"height": world.layers()["height"]}
    years = world.events.assign(date=world.events["date"].dt.year)
    for text, work in {
        "needs the events' dates": lambda: world.fit(time=None),
        "baseline must be fixed": lambda: world.fit(height, baseline=world.layers()["rain"]),
        "its own 'season'": lambda: world.fit({"season": height["height"]}, step="month"),
        "at least 5": lambda: world.fit(height, step="2 years"),
        "Too large": lambda: world.fit(height, step="hour"),
        "all of the period": lambda: world.fit(world.layers(first="1980-01")),
        "too vaguely": lambda: ppgeo.intensity_model(years, BOUNDS, [], step="month", **OPTIONS),
        "has no steps": lambda: world.fit(height, effects="linear").predict(
            BOUNDS, height, during=2004
        ),
    }.items():
        with refusal(text):
            work()


@pytest.mark.slow
def test_the_commands(world, tmp_path):
    world.events.to_file(tmp_path / "events.gpkg")
    cube(world.rain, "2000-12", BOUNDS, UTM).to_netcdf(tmp_path / "rain.nc", engine="scipy")
    write_raster(tmp_path / "height.tif", world.height, GRID)
    layers = "--raster", f"{tmp_path}/rain.nc|lag=1 month", "--raster", tmp_path / "height.tif"
    shared = "--window", ",".join(map(str, BOUNDS)), "--cell-size", 5, *layers
    options = "--time", "date", "--step", "quarter", "--seed", 1, "--test"
    done = cli("model", tmp_path / "events.gpkg", *shared, *options, "--out", tmp_path / "fit")
    assert done.exit_code == 0, done.output
    span = "--during", "2004-01,2004-10", "--out", tmp_path / "next"
    done = cli("predict", tmp_path / "fit" / "model.json", *shared, *span)
    assert done.exit_code == 0, done.output
    with rasterio.open(tmp_path / "next" / "steps.tif") as file:
        counts = file.read().sum(axis=(1, 2)) * 25 * np.array([91, 91, 92]) / 366
    predicted = ppgeo.Surface.from_file(tmp_path / "next" / "predicted.tif")
    assert counts.sum() == pytest.approx(predicted.integral() * predicted.duration, rel=1e-5)
    assert counts.sum() == pytest.approx(world.counts[36:45].sum(), rel=0.25)


@pytest.mark.study
def test_a_changing_layer_is_found_among_storms():
    """Three standard errors of 40 runs."""
    *covered, is_right, slope = replicate(changing_layers.one_slope, 40, "storms", 10).mean(axis=0)
    assert min(covered) > 0.8 and is_right > 0.85
    assert slope == pytest.approx(changing_layers.SLOPE, abs=0.06)
