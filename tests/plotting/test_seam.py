import numpy as np
import pytest
from matplotlib.path import Path

from ppgeo.plotting.projections import between


def spans(xy, west):
    path = between(Path(xy), west, west + 360, 360, np.full(2, np.inf))
    lines = path.to_polygons(closed_only=False) if len(path.vertices) else []
    return sorted((line[:, 0].min(), line[:, 0].max()) for line in lines)


@pytest.mark.parametrize(
    ("lon", "west", "wanted"),
    [
        ([10, 50], -180, [(10, 50)]),
        ([-50, -10], 0, [(310, 350)]),
        ([179, -178], 0, [(179, 182)]),
        ([179, -178], -180, [(-180, -178), (179, 180)]),
        ([-30, 40], 0, [(0, 40), (330, 360)]),
        ([-180, 180], 0, [(0, 180), (180, 360)]),
        ([-50, -40, np.nan, 10, 20], 0, [(10, 20), (310, 320)]),
        ([np.nan, np.nan], 0, []),
    ],
)
def test_a_line_is_cut_at_the_edge_and_never_runs_across_the_map(lon, west, wanted):
    assert spans(np.column_stack([lon, np.arange(len(lon))]), west) == wanted
