"""The floor plan."""

import ast
from pathlib import Path

import npn_demo
from npn_demo.operators import Operator
from npn_demo.tasks import Task

PACKAGE = Path(npn_demo.__file__).parent
LAYERS = [
    *("core", "operators", "tasks", "networks", "images", "weights", "nullspace", "solvers"),
    *("problems", "runs", "training", "export", "studies", "ui", "cli"),
]
"""From the bottom up. A package imports only from those before it."""


def nodes():
    for file in PACKAGE.rglob("*.py"):
        if (layer := file.relative_to(PACKAGE).parts[0]) in LAYERS:
            yield from ((layer, file, node) for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))))


def test_every_package_is_a_layer_and_few_modules_lie_loose():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    assert len({file.stem for file in PACKAGE.glob("*.py")} - {"__init__", "__main__"}) <= 3


def test_no_layer_imports_from_one_above_it():
    crossings = set()
    for layer, file, node in nodes():
        if isinstance(node, ast.ImportFrom) and node.level:
            module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                crossings.add((layer, (module / alias.name).relative_to(PACKAGE).parts[0], file.name))
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "npn_demo" not in ast.unparse(node), f"{file.name} imports the package by name"
    assert ("tasks", "operators", "mri.py") in crossings
    allowed = {layer: {"version", *LAYERS[: place + 1]} for place, layer in enumerate(LAYERS)}
    assert [crossing for crossing in crossings if crossing[1] not in allowed[crossing[0]]] == []


def descendants(kind):
    return {name for child in kind.__subclasses__() for name in (child.__name__, *descendants(child))}


def test_only_their_own_packages_ask_which_task_or_operator_they_hold():
    classes, found = descendants(Task) | descendants(Operator), []
    for layer, file, node in nodes():
        asks = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        asks = asks or (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Is | ast.IsNot))
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)} if asks else set()
        if layer not in ("tasks", "operators") and names & classes:
            found.append(f"{file.name}: {ast.unparse(node)}")
    assert len(found) <= 3, found
