import pytest

from ppgeo.quadrature import scheme


@pytest.fixture(autouse=True, scope="package")
def unrefined_cells():
    """The layers here are constant on each cell, so finer cells would only take longer."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheme, "_FEWEST_CELLS", 1000)
        patch.setattr(scheme, "_MOST_CELLS", 1000)
        yield
