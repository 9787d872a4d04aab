import pytest

from ppgeo.models import quadrature


@pytest.fixture(autouse=True, scope="package")
def unrefined_cells():
    """The layers here are constant on each cell, so finer cells would only take longer."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quadrature, "_FEWEST_CELLS", 1000)
        patch.setattr(quadrature, "_MOST_CELLS", 1000)
        yield
