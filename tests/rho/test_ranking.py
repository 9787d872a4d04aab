import numpy as np
import pytest
import shapely

import ppgeo
from tests.helpers import SQUARE, layer, points, refusal, uniform


def test_noise_ranks_last(murchison, gold):
    grid = ppgeo.kernel_intensity(*gold[:2], cell_size=2)
    noise = ppgeo.Surface(
        np.random.default_rng(0).normal(size=grid.values.shape), grid.transform, grid.crs
    )
    covariates = {
        "noise": noise,
        "faults": gold[2],
        "greenstone": ppgeo.polygon_covariate(murchison.greenstone),
    }
    table = ppgeo.rank_covariates(*gold[:2], covariates, rng=0, cell_size=2)
    assert table.index[-1] == "noise"
    assert table["score"]["noise"] < 2 * table["stderr"]["noise"] < 0.2 < table["score"].iloc[1]
    assert table.equals(ppgeo.rank_covariates(*gold[:2], covariates, rng=0, cell_size=2, n_jobs=1))


def test_the_score_is_the_information_gained():
    xy = np.vstack([uniform(8000) * [0.5, 1], uniform(2000, 1) * [0.5, 1] + [5, 0]])
    west = ppgeo.polygon_covariate(layer(shapely.box(0, 0, 5, 10)))
    (row,) = ppgeo.rank_covariates(points(xy), SQUARE, [west], rng=0).itertuples()
    assert row.score == pytest.approx(0.8 * np.log(1.6) + 0.2 * np.log(0.4), abs=0.01)
    assert row.auc == pytest.approx(0.65, abs=0.01)


def test_there_are_five_folds_or_at_least_two_and_at_least_twenty_points():
    west = [ppgeo.polygon_covariate(layer(shapely.box(0, 0, 5, 10)))]

    def score(count=20, **options):
        table = ppgeo.rank_covariates(points(uniform(count)), SQUARE, west, rng=0, **options)
        return table["score"].item()

    assert score() == score(n_folds=5) != score(n_folds=2)
    with refusal("n_folds"):
        score(n_folds=1)
    with refusal("20"):
        score(19)
