"""The rules on names and types that no linter checks."""

import ast
from pathlib import Path

import pytest

import ppgeo

ROOT = Path(ppgeo.__file__).parent
TREES = {path: ast.parse(path.read_text("utf-8")) for path in sorted(ROOT.rglob("*.py"))}
FUNCTIONS = [n for tree in TREES.values() for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]


def borrowed_private_names(tree):
    """The names with a leading underscore that a module imports. Members may cross modules."""
    names = (node.name for node in ast.walk(tree) if isinstance(node, ast.alias))
    return {name for name in names if name[0] == "_" and not name.endswith("__")}


def test_no_private_name_crosses_a_module():
    crossing = {
        path.name: names for path, t in TREES.items() if (names := borrowed_private_names(t))
    }
    assert crossing == {}


@pytest.mark.parametrize("source", ["from a import _b", "def f():\n from a import c, _b as d"])
def test_a_crossing_would_be_seen(source):
    assert borrowed_private_names(ast.parse(source)) == {"_b"}


def test_few_parameters_are_any():
    hints = [n.annotation for f in FUNCTIONS for n in ast.walk(f.args) if isinstance(n, ast.arg)]
    assert sum("Any" in ast.unparse(hint) for hint in hints if hint) <= 60


def test_long_functions_say_what_they_do():
    told = [bool(ast.get_docstring(f)) for f in FUNCTIONS if f.end_lineno - f.lineno + 1 >= 10]
    assert sum(told) >= 0.85 * len(told)


def test_every_exported_name_loads():
    assert "covariate_test" in ppgeo.__all__
    assert all(getattr(ppgeo, name) is not None for name in ppgeo.__all__)
