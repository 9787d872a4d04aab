import numpy as np
import pytest
from scipy import stats

from ppgeo.rho.estimator import _Axis
from tests.toys import variable

GROUND = variable(np.linspace(1, 7, 601), [2.5])


@pytest.mark.parametrize(
    ("bandwidth", "fineness", "steps"), [(0.5, 8, 96), (0.7, 2, 18), (9, 2, 8)]
)
def test_the_nodes_span_the_values_evenly(bandwidth, fineness, steps):
    assert _Axis(GROUND, bandwidth, fineness, True).values == pytest.approx(
        np.linspace(1, 7, steps + 1)
    )


def test_only_nodes_next_to_a_value_exist_and_atoms_come_last():
    axis = _Axis(variable([0, 0.1, 3.3, 100, -5], [10], atoms=[-5]), 2, 1, True)
    assert axis.values == pytest.approx([0, 2, 4, 10, 12, 98, 100, -5])


def test_linear_binning_keeps_each_value():
    axis = _Axis(variable([*np.linspace(1, 7, 61), 0, 20], [2], atoms=[0, 20]), 0.5, 2, True)
    values = np.array([1, 1.03, 4.4, 6.99, 7, 0, 20])
    nodes, weights = axis.locate(values)
    assert (axis.values[nodes] * weights).sum(axis=0) == pytest.approx(values)
    assert weights.sum(axis=0) == pytest.approx(1)
    assert weights.min() >= 0


def test_a_class_that_the_ground_lacks_has_no_weight():
    axis = _Axis(variable([2, 5, 9], [5], atoms=[2, 5, 9], gap=0), 0, 1, True)
    nodes, weights = axis.locate(np.array([9, 2, 3, 11]))
    assert (nodes[0, :2].tolist(), weights.tolist()) == ([2, 0], [[1, 1, 0, 0]])


@pytest.mark.parametrize(("values", "binnings"), [(None, 2), (np.array([1.3, 4.01, 7.2]), 1)])
def test_the_kernel_is_a_gaussian_less_the_blur_of_binning(values, binnings):
    axis, step = _Axis(GROUND, 0.5, 2, False), 0.25
    at = axis.values if values is None else values
    deviation = np.sqrt(0.5**2 - binnings * step**2 / 6)
    truth = step * stats.norm.pdf(axis.values, at[:, None], deviation)
    assert axis.kernel(values).toarray() == pytest.approx(truth, abs=2e-6)


@pytest.mark.parametrize("bandwidth", [0.5, 4, 30])
def test_reflection_keeps_the_mass_between_the_ends(bandwidth):
    kernel = _Axis(GROUND, bandwidth, 8, True).kernel().toarray()
    assert np.trapezoid(kernel, axis=1) == pytest.approx(1, abs=3e-6)
    assert kernel == pytest.approx(kernel.T, abs=1e-6)


def test_values_over_a_bandwidth_beyond_the_axis_get_no_weights():
    kernel = _Axis(GROUND, 0.5, 8, False).kernel(np.array([0.49, 0.51, 7.49, 7.51]))
    assert (kernel.sum(axis=1) > 0).tolist() == [False, True, True, False]
