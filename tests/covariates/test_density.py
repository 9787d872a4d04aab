import numpy as np
import pytest
import shapely
from scipy.stats import norm

import ppgeo
from ppgeo.covariates import density
from tests.ground import STORES, Ground
from tests.helpers import cell_centres, layer, points, refusal, warning

POWERS = {"disc": 0, "epanechnikov": 1, "quartic": 2}
KERNELS = ["gaussian", *POWERS]


@pytest.fixture(params=["mesh", "direct"])
def route(request, monkeypatch):
    few = 0 if request.param == "mesh" else np.inf
    monkeypatch.setattr(density, "_FEW_NEAR", few)
    monkeypatch.setattr(density, "_FEW_IN_A_DISC", few)
    monkeypatch.setattr(density, "_SMALL_MESH", 0)


def profile(kernel, r, h):
    if kernel == "gaussian":
        return np.exp(-(r**2) / (2 * h**2)) / (2 * np.pi * h**2)
    p = POWERS[kernel]
    return np.where(r < h, (p + 1) * (1 - r**2 / h**2) ** p / (np.pi * h**2), 0)


def across_line(kernel, d, h):
    """The kernel's integral along an endless line."""
    if kernel == "gaussian":
        return norm.pdf(d, scale=h)
    p = POWERS[kernel]
    return (2, 8 / 3, 16 / 5)[p] / (np.pi * h) * np.maximum(1 - d**2 / h**2, 0) ** (p + 0.5)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("store", ["metres", "degrees"])
def test_weighted_points_give_the_sum_of_their_kernels(route, store, kernel):
    ground, xy, w = Ground(store), np.array([[0, 0], [1.1, 0.3]]), np.array([2, 5])
    at = np.array([[0, 0], [0.4, -1], [2, 0.5], [-1.3, 0.2]])
    found = ppgeo.density_of(ground.points(xy, w=w), bandwidth=3, kernel=kernel, weights="w")
    wanted = profile(kernel, np.linalg.norm(at[:, None] - xy, axis=2), 3) @ w
    assert found.sample(ground.points(at)).to_numpy() == pytest.approx(wanted, rel=0.005)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("store", ["metres", "degrees"])
def test_a_long_line_and_a_half_plane(route, store, kernel):
    ground, d = Ground(store), np.array([-1.6, -0.7, 0, 0.3, 1.2])
    along, across = np.array([0.6, 0.8]), np.array([0.8, -0.6])
    line, at = shapely.LineString([-30 * along, 30 * along]), ground.points(d[:, None] * across)
    found = ppgeo.density_of(ground.layer(line), bandwidth="2 km", kernel=kernel).sample(at)
    assert found.to_numpy() == pytest.approx(across_line(kernel, d, 2), rel=0.01)
    half = ground.layer(line.buffer(-30, single_sided=True))
    steps = np.linspace(-12, 12, 240_001)
    wanted = np.interp(d, steps, np.cumsum(across_line(kernel, steps, 2)) * 1e-4)
    found = ppgeo.density_of(half, bandwidth=2, kernel=kernel).sample(at)
    assert found.to_numpy() == pytest.approx(wanted, rel=0.005, abs=2e-4)


@pytest.mark.parametrize("store", STORES)
def test_features_beyond_the_window_count(store):
    ground = Ground(store)
    line = ground.layer(shapely.LineString([(11, -40), (11, 40)]))
    surface = ppgeo.density_of(line, bandwidth=2).to_surface(ground.square(10), cell_size=0.1)
    # The kernel's mass over the window, from 1 to 21 km off the line, times 20 km of that.
    total = np.nansum(surface.values * surface.cell_areas)
    assert total == pytest.approx(20 * norm.sf(0.5), rel=0.01)
    assert surface.value_unit == "km per km²"


def test_digitising_changes_nothing(route):
    line = shapely.LineString([(0, 0), (7, 3), (4, 9)])
    at = points([[0, 0], [7, 3], [5, 5], [3, 2], [4, 10]])
    forms = (
        line,
        shapely.segmentize(line, 0.013),
        shapely.MultiLineString([line.coords[:2], line.coords[1:]]),
    )
    coarse, *others = (ppgeo.density_of(layer(each), bandwidth=1).sample(at) for each in forms)
    for each in others:
        assert each.to_numpy() == pytest.approx(coarse.to_numpy(), rel=0.004)


def test_overlaps_count_once_and_holes_not_at_all(route):
    ring = shapely.Point(0, 0).buffer(9, 64) - shapely.Point(0, 0).buffer(1, 64)
    twice, at = layer(ring, ring, w=[1, 2]), points([0, 0])
    wanted = np.exp(-1 / 8) - np.exp(-81 / 8)
    assert ppgeo.density_of(twice, bandwidth=2).sample(at)[0] == pytest.approx(wanted, rel=0.003)
    weighted = ppgeo.density_of(twice, bandwidth=2, weights="w").sample(at)[0]
    assert weighted == pytest.approx(3 * wanted, rel=0.003)


@pytest.mark.parametrize("radius", [6, 30])
def test_a_disc_counts_its_points_exactly(radius):
    xy = np.random.default_rng(0).uniform(0, 100, (2000, 2))
    found = ppgeo.density_of(points(xy[:1500]), bandwidth=radius, kernel="disc").sample(points(xy))
    counts = (np.linalg.norm(xy[:, None] - xy[:1500], axis=2) < radius).sum(axis=1)
    assert found.to_numpy() * np.pi * radius**2 == pytest.approx(counts)


def test_a_kernel_far_narrower_than_the_window():
    line, d = layer(shapely.LineString([(0, -500), (0, 500)])), np.array([0, 0.05, 0.2])
    at = points([*zip(d, [0, 70, -33], strict=True), (900, 900), (-900, -900)])
    found = ppgeo.density_of(line, bandwidth=0.1).sample(at).to_numpy()
    assert found == pytest.approx([*norm.pdf(d, scale=0.1), 0, 0], rel=0.002)


def test_lengths_follow_the_unit():
    ground = Ground("metres")
    line, at = ground.layer(shapely.LineString([(0, -20), (0, 20)])), ground.points([0.5, 0])
    in_km = ppgeo.density_of(line, bandwidth=1).sample(at)[0]
    assert ppgeo.density_of(line, bandwidth=1000).sample(at, unit="m")[0] == pytest.approx(
        in_km / 1e3
    )


@pytest.mark.parametrize("bandwidth", [100, 500])
def test_on_the_globe(bandwidth):
    equator = layer(shapely.segmentize(shapely.LineString([(-180, 0), (180, 0)]), 10), crs=4326)
    north = layer(shapely.segmentize(shapely.box(-180, 0, 180, 90), 10), crs=4326)
    for features, form in (equator, norm(0, bandwidth).pdf), (north, norm(0, bandwidth).cdf):
        if features is north and bandwidth == 100:
            continue
        made = ppgeo.density_of(features, bandwidth=bandwidth)
        surface = made.to_surface((-180, -90, 180, 90), cell_size="1°")
        km = cell_centres(surface)[1] * 110.7
        near = abs(km) < 1.2 * bandwidth
        assert surface.values[near] == pytest.approx(form(km[near]), rel=0.01)


def test_the_events_own_density_is_spotted(murchison):
    own = np.sqrt(ppgeo.density_of(murchison.gold, bandwidth=25))
    for each in own, own.to_surface(murchison.window, cell_size=4):
        with warning("made from"):
            ppgeo.covariate_intensity(murchison.gold, murchison.window, each, cell_size=4).auc  # noqa: B018


def test_bad_input():
    mixed = layer(shapely.Point(0, 0), shapely.LineString([(0, 0), (1, 1)]), w=[1, -1])
    with refusal("mix points, lines or polygons"):
        ppgeo.density_of(mixed, bandwidth=1)
    with refusal("1 are negative or missing"):
        ppgeo.density_of(mixed, bandwidth=1, weights="w")
    with refusal("kernel"):
        ppgeo.density_of(mixed[:1], bandwidth=1, kernel="box")
    with warning("most of the window"):
        ppgeo.density_of(mixed[:1], bandwidth=500).to_surface((0, 0, 10, 10), cell_size=1)
