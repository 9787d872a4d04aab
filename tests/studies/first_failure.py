"""A pytest plugin for the mutation study: it orders the tests, and tells which failed and how.

The variable PPGEO_TRIAL holds JSON: `order` (prefixes of test ids, the earliest first, with "" for
the rest), `skip` (ids), `only` (an id or null), `memory` (bytes), and `status`, the file that
always names the test that is running or that failed.
"""

import doctest
import importlib.util
import json
import os
from pathlib import Path

import pytest

TRIAL = pytest.StashKey[dict]()
ASSERTIONS = AssertionError, pytest.fail.Exception, doctest.DocTestFailure


def pytest_configure(config):
    """Refuse any ppgeo but the copy's own, such as an editable install, and limit the memory."""
    import resource  # Windows has none, and imports this file when it looks for doctests.

    origin = Path(importlib.util.find_spec("ppgeo").origin)
    if not origin.is_relative_to(config.rootpath):
        raise pytest.UsageError(f"The tests would import {origin}, and not the copy.")
    trial = config.stash[TRIAL] = json.loads(os.environ["PPGEO_TRIAL"])
    # Unlike the address space, this leaves out what libraries and threads only reserve.
    resource.setrlimit(resource.RLIMIT_DATA, (trial["memory"], trial["memory"]))


def pytest_ignore_collect(collection_path, config):
    return any(collection_path == config.rootpath / s for s in config.stash[TRIAL]["skip"]) or None


def pytest_collection_modifyitems(config, items):
    trial = config.stash[TRIAL]

    def rank(item):
        prefixes = [prefix for prefix in trial["order"] if item.nodeid.startswith(prefix)]
        return trial["order"].index(max(prefixes, key=len))

    wanted = [item for item in items if trial["only"] in (None, item.nodeid)]
    items[:] = sorted((item for item in wanted if item.nodeid not in trial["skip"]), key=rank)


def pytest_collectstart(collector):
    if isinstance(collector, pytest.File):
        _tell(collector, None)


def pytest_runtest_protocol(item):
    _tell(item, None)


def pytest_exception_interact(node, call):
    error = call.excinfo.value
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    _tell(node, "assertion" if isinstance(error, ASSERTIONS) else "exception")


def _tell(node, how):
    trial = node.config.stash[TRIAL]
    if not trial.get("failed"):
        Path(trial["status"]).write_text(json.dumps([node.nodeid, how]))
        trial["failed"] = how is not None
