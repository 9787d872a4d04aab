import numpy as np
import pytest
import shapely
from scipy import stats

from ppgeo.covariates.smoothing import smoothed
from ppgeo.space.frame import Frame
from ppgeo.space.window import Window

WINDOW = Window(shapely.box(0, 0, 12, 8), Frame.at(None, "km"))
PLACES = np.array([[0, 0], [12, 8], [0, 8], [5, 3.0]])


def average(lookup, deviation, places=PLACES):
    return smoothed(lambda window: lookup, WINDOW, deviation)(places)


@pytest.mark.parametrize(("deviation", "error"), [(1.5, 0.003), (0.001, 0.05)])
def test_a_bowl_is_raised_by_the_kernels_variance_even_at_the_corners(deviation, error):
    def bowl(xy):
        return 1e3 + xy[:, 0] ** 2 + 3 * xy[:, 1] ** 2 + xy[:, 0] * xy[:, 1]

    raised = average(bowl, deviation) - bowl(PLACES)
    assert raised == pytest.approx(4 * deviation**2, rel=error)


@pytest.mark.parametrize(("deviation", "error"), [(1.5, 0.01), (0.001, 0.05)])
def test_unknown_ground_carries_no_weight_and_stays_unknown(deviation, error):
    def ramp(xy):
        return np.where(xy[:, 0] > 5, (xy[:, 0] - 5) / deviation, np.nan)

    steps = np.array([-0.5, 0.3, 1, 2])
    values = average(ramp, deviation, np.column_stack([5 + steps * deviation, np.full(4, 3)]))
    assert np.isnan(values[0])
    truth = steps + stats.norm.pdf(steps) / stats.norm.cdf(steps)
    assert values[1:] == pytest.approx(truth[1:], abs=error)
