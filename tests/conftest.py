import json
import os
from pathlib import Path

import hypothesis
import matplotlib
import pytest

import ppgeo

# For the test workers, which have a core each already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Dozens of tests start Python anew, and each would otherwise compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
matplotlib.use("agg")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


# These start first, so that no worker is left alone with one at the end.
SLOWEST = "test_toolbox.py", "test_docs.py", "test_parallel.py"


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOWEST)


@pytest.fixture(scope="session")
def reference():
    return json.loads(Path(__file__).with_name("reference.json").read_text())


@pytest.fixture(scope="session")
def murchison():
    return ppgeo.datasets.murchison()


@pytest.fixture(scope="session")
def gold(murchison):
    """The points, the window and the covariate of the main example."""
    return murchison.gold, murchison.window, ppgeo.distance_to(murchison.faults)


@pytest.fixture(scope="session")
def clm():
    return ppgeo.datasets.clm_fires()


@pytest.fixture(scope="session")
def samples(murchison, clm):
    """The points and the window behind each entry of reference.json."""
    lightning = clm.fires.query("cause == 'lightning' and date >= '2004-01-01'")
    return {"murchison": (murchison.gold, murchison.window), "clm_fires": (lightning, clm.window)}


@pytest.fixture(scope="session")
def field():
    if not os.environ.get("PPGEO_FIELD_DATA"):
        pytest.skip("PPGEO_FIELD_DATA does not name the folder of field files")
    return Path(os.environ["PPGEO_FIELD_DATA"])
