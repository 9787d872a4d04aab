"""What holds for every surface, in any window."""

from functools import partial

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import ppgeo
from tests.helpers import SQUARE, awkward_patterns, cell_centres, points

SIZES = st.sampled_from([0.003, 0.1, 0.7, 6])
KEEPING_MASS = {
    **{
        name: lambda *layers, size, name=name, **options: ppgeo.kernel_intensity(
            *layers, bandwidth=size, kernel=name, **options
        )
        for name in ("gaussian", "disc", "epanechnikov", "quartic")
    },
    "adaptive": lambda *layers, size, **options: ppgeo.adaptive_intensity(
        *layers, bandwidth=size, **options
    ),
    **{
        name: lambda *layers, size, make=make, **options: make(*layers, **options)
        for name, make in {
            "voronoi": ppgeo.voronoi_intensity,
            "thinned": partial(ppgeo.voronoi_intensity, retention=0.4, n_thinnings=3, rng=0),
            "delaunay": ppgeo.delaunay_intensity,
            "linear": partial(ppgeo.delaunay_intensity, interpolation="linear"),
        }.items()
    },
}
EVERY = pytest.mark.parametrize("method", KEEPING_MASS)
LATTICE = np.mgrid[1:10:2, 1:10:2].reshape(2, -1).T
DEGENERATE = {
    "one": [[3, 4]],
    "two": [[3, 4], [7, 4]],
    "line": [[i, i] for i in range(1, 9)],
    "lattice": LATTICE,
    "boundary": [[0, 0], [10, 0], [10, 10], [0, 10], [5, 0], [0, 5]],
    "all repeated": [[2, 2]] * 4,
}


def assert_valid(surface, window):
    inside = shapely.contains_xy(window, *cell_centres(surface))
    assert np.isfinite(surface.values[inside]).all()
    assert np.nanmin(surface.values) >= 0


@EVERY
@settings(max_examples=15)
@given(awkward_patterns(), SIZES, st.sampled_from([0.11, 0.9]))
def test_mass_sign_and_shift(method, pattern, size, cell):
    (xy, window), shift = pattern, np.array([500_000.0, 7_000_000.0])
    make = partial(KEEPING_MASS[method], size=size, cell_size=cell)
    surface = make(points(xy), window)
    assert surface.integral() == pytest.approx(len(xy), abs=1e-6)
    assert_valid(surface, window)
    moved = make(points(xy + shift), shapely.transform(window, lambda each: each + shift))
    events, moved_events = (np.nan_to_num(s.values) * s.cell_areas for s in (surface, moved))
    assert moved_events == pytest.approx(events, abs=1e-4)


@settings(max_examples=10)
@given(awkward_patterns())
def test_nearest_neighbours_are_finite(pattern):
    assert_valid(
        ppgeo.knn_intensity(points(pattern[0]), pattern[1], k=2, cell_size=0.2), pattern[1]
    )


@EVERY
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_patterns(method, case):
    xy = DEGENERATE[case]
    surface = KEEPING_MASS[method](points(xy), SQUARE, size=1, cell_size=0.25)
    assert surface.integral() == pytest.approx(len(xy), abs=1e-6)
    assert_valid(surface, shapely.box(*SQUARE))


@EVERY
def test_no_points_give_zero_or_a_clear_error(method):
    make = partial(KEEPING_MASS[method], points([]), SQUARE, size=1, cell_size=0.5)
    if method in ("voronoi", "thinned"):
        with pytest.raises(ppgeo.InputError, match="No points"):
            make()
    else:
        assert not make().values.any()


@pytest.mark.parametrize("method", ["gaussian", "quartic", "voronoi", "delaunay"])
def test_a_weight_of_two_is_a_repeated_point(method):
    xy, make = (
        [[1, 2], [8, 3], [4, 9], [5, 5]],
        partial(KEEPING_MASS[method], size=2, cell_size=0.25),
    )
    weighted = make(points(xy, w=[1, 1, 1, 2]), SQUARE, weights="w")
    assert weighted.values == pytest.approx(make(points([*xy, xy[-1]]), SQUARE).values, abs=1e-9)
