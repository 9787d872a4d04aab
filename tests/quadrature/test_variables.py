from dataclasses import replace

import numpy as np
import pytest

import ppgeo
from ppgeo.quadrature.variables import single_variables
from tests.helpers import points, refusal
from tests.toys import scattered, toy_quadrature

TOY = toy_quadrature(scattered(30))
FIELD = ppgeo.distance_to(points([0, 0]))


def variables(cell_values, areas, events=300):
    cell_values = np.reshape(cell_values, (len(areas), -1)).astype(float)
    quadrature = replace(
        TOY,
        covariates=dict.fromkeys("abcde"[: cell_values.shape[1]], FIELD),
        areas=np.array(areas, float),
        exposure=np.array(areas, float),
        cell_values=cell_values,
        point_values=np.resize(cell_values, (events, cell_values.shape[1])),
    )
    return single_variables(quadrature)


@pytest.mark.parametrize(("count", "atoms", "gap"), [(12, 12, 0), (13, 0, 0.5)])
def test_up_to_twelve_values_are_classes(count, atoms, gap):
    (z,) = variables(np.arange(count) / 2, np.ones(count))
    assert (len(z.atoms), z.gap) == (atoms, gap)


@pytest.mark.parametrize(
    ("count", "area", "is_atom"),
    [(1000, 20.5, True), (1000, 20.3, False), (100, 10.1, True), (100, 9.9, False)],
)
def test_a_tie_is_an_atom_if_it_holds_2_percent_and_ten_times_its_neighbours(count, area, is_atom):
    (z,) = variables(np.arange(count), np.where(np.arange(count) == 40, area, 1))
    assert z.atoms.tolist() == [40] * is_atom


@pytest.mark.parametrize(("run", "atoms"), [(5, [40, 41, 42, 43, 44]), (6, [])])
def test_a_run_of_six_large_values_is_the_steps_of_a_raster(run, atoms):
    areas = np.ones(100)
    areas[40 : 40 + run] = 50
    assert variables(np.arange(100), areas)[0].atoms.tolist() == atoms


def test_a_constant_is_refused_but_not_a_large_number_that_varies_a_little():
    with refusal("is constant"):
        variables(np.full(20, 1e6), np.ones(20))
    assert variables(1e6 + np.arange(20) / 1000, np.ones(20))[0].smoothed
