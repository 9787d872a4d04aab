import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist

import ppgeo
from tests.helpers import SQUARE, UTM, cell_centres, points, uniform

XY = uniform(40)


def inside(places, deviation):
    """A Gaussian's mass in the square."""
    return (stats.norm.cdf((10 - places) / deviation) - stats.norm.cdf(-places / deviation)).prod(
        -1
    )


def gaussians(places, deviation):
    return np.exp(-cdist(places, XY, "sqeuclidean") / (2 * deviation**2)) / (
        2 * np.pi * deviation**2
    )


def corrected(places, deviation, edge):
    divisor = {
        "none": 1,
        "local": inside(XY, deviation),
        "global": inside(places, deviation)[:, None],
    }
    return gaussians(places, deviation) / divisor[edge]


@pytest.mark.parametrize("edge", ["none", "local", "global"])
def test_gaussian_with_its_error_and_leave_one_out(edge):
    surface = ppgeo.kernel_intensity(points(XY), SQUARE, bandwidth=1, edge=edge, cell_size=0.05)
    terms = corrected(np.stack(cell_centres(surface), axis=-1).reshape(-1, 2), 1, edge)
    assert surface.values.ravel() == pytest.approx(terms.sum(axis=1), rel=0.01, abs=1e-3)
    assert surface.stderr.values.ravel() == pytest.approx(
        np.sqrt((terms**2).sum(axis=1)), rel=0.02, abs=1e-3
    )
    own = corrected(XY, 1, edge)
    assert surface.leave_one_out.to_numpy() == pytest.approx(
        own.sum(1) - own.diagonal(), rel=0.01, abs=1e-4
    )


def test_a_full_matrix():
    matrix = [[1.0, 0.6], [0.6, 0.8]]
    surface = ppgeo.kernel_intensity(points([5, 5]), SQUARE, bandwidth=matrix, edge="none")
    truth = stats.multivariate_normal([5, 5], matrix).pdf(np.stack(cell_centres(surface), axis=-1))
    assert abs(surface.values - truth).max() < 1e-3 * truth.max()


@pytest.mark.parametrize(
    ("kernel", "peak"), [("disc", 7.958), ("epanechnikov", 15.915), ("quartic", 23.87)]
)
def test_the_peak_of_one_point(kernel, peak):
    window = 500_000, 7_000_000, 502_000, 7_002_000
    event = points([501_000, 7_001_000], UTM)
    surface = ppgeo.kernel_intensity(event, window, bandwidth="200 m", kernel=kernel)
    assert surface.values.max() == pytest.approx(peak, rel=1e-3)


def test_the_disc_is_a_count_over_a_clipped_area():
    surface = ppgeo.kernel_intensity(
        points([[0.5, 0.5], [1, 0.2]]), SQUARE, bandwidth=2, kernel="disc", edge="global"
    )
    area = (shapely.Point(0.3, 0.3).buffer(2, 64) & shapely.box(*SQUARE)).area
    assert surface.sample(points([0.3, 0.3])).item() == pytest.approx(2 / area, rel=0.01)


def test_adaptive_follows_the_square_root_law():
    surface = ppgeo.adaptive_intensity(points(XY), SQUARE, bandwidth=1, cell_size=0.1)
    pilot = gaussians(XY, 1).sum(axis=1) / inside(XY, 1)
    deviations = np.sqrt(stats.gmean(pilot) / pilot)
    places = np.stack(cell_centres(surface), axis=-1).reshape(-1, 2)
    truth = (gaussians(places, deviations) / inside(XY, deviations[:, None])).sum(axis=1)
    assert abs(surface.values.ravel() - truth).max() < 0.02 * truth.max()


def test_nearest_neighbours_use_the_clipped_disc():
    surface = ppgeo.knn_intensity(points(XY), SQUARE, k=5, cell_size=0.05)
    places = np.stack(cell_centres(surface), axis=-1)[::19, ::19].reshape(-1, 2)
    discs = shapely.buffer(shapely.points(places), np.sort(cdist(places, XY))[:, 4], quad_segs=32)
    truth = 5 / shapely.area(shapely.intersection(discs, shapely.box(*SQUARE)))
    assert surface.values[::19, ::19].ravel() == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"bandwidth": 0},
        {"bandwidth": "-1"},
        {"bandwidth": "silverman"},
        {"bandwidth": [[1, 2], [2, 1]]},
        {"kernel": "triangle"},
        {"weights": -np.ones(40)},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ppgeo.InputError, match=next(iter(options))):
        ppgeo.kernel_intensity(points(XY), SQUARE, **options)
