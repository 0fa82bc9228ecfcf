"""Imports point down, and only the costs know which cost is which."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_changepoint

ROOT = Path(sklearn_changepoint.__file__).parent
# From the bottom. A package may import only from those on lines above its own.
LAYERS = [
    ["_utils", "_kernels"],
    ["_data"],
    ["_search"],
    ["costs", "datasets", "metrics"],
    ["_calibration"],
    ["_solvers"],
    ["_estimator"],
    ["base"],
    ["_segmenters", "_regressor", "_partition"],
    ["model_selection", "compose", "preprocessing"],
    ["genomics", "inference"],
    ["plotting"],
    ["__init__"],
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: path.read_text()
    for path in ROOT.rglob("*.py")
}


def upward_imports(sources):
    for module, text in sources.items():
        here = ".".join((ROOT.name, *module[:-1]))
        for node in ast.walk(ast.parse(text)):
            names = [
                alias.name
                for alias in getattr(node, "names", [])
                if isinstance(alias, ast.alias)
            ]
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), here)
                names = [f"{origin}.{name}" for name in names]
            for top, *rest in (name.split(".") for name in names):
                target = rest[0] if rest and rest[0] in LEVEL else "__init__"
                inner = top == ROOT.name and target != module[0]
                if inner and LEVEL[target] >= LEVEL[module[0]]:
                    yield module, target


def test_imports_point_down():
    assert not list(upward_imports(SOURCES))


@pytest.mark.parametrize(
    "line",
    [
        "from ..base import BaseSegmenter",
        "from .. import DPSegmenter",
        "def f():\n    import sklearn_changepoint.compose",
    ],
)
def test_upward_import_is_caught(line):
    assert list(upward_imports({("costs", "_new"): line}))


def test_only_the_costs_know_which_cost_is_which():
    from sklearn_changepoint.costs._names import COSTS

    telling = {kind.__name__ for kind in COSTS.values()}
    telling |= {repr(name) for name in COSTS if name != "mean"}
    # The mixed model's own costs are designs, and old pickles hold only a name.
    exempt = ("costs", "_mixed", "datasets", "pickles")
    for module, text in SOURCES.items():
        for node in ast.walk(ast.parse(text)):
            asks = isinstance(node, ast.Compare) or (
                isinstance(node, ast.Call)
                and getattr(node.func, "id", "") == "isinstance"
            )
            if asks and not set(module) & set(exempt):
                words = {
                    ast.unparse(n) for n in ast.walk(node) if isinstance(n, ast.expr)
                }
                assert not words & telling, module
