"""The floor plan."""

import ast
import functools
import importlib
import pkgutil
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
from support.source import PACKAGE, source_nodes

import npn_demo as npn
from npn_demo.operators import Operator
from npn_demo.tasks import TASKS, Task

LAYERS = [
    *("core", "operators", "tasks", "networks", "io", "checkpoints", "nullspace", "solvers", "modalities"),
    *("problems", "solve", "training", "storage", "restore", "studies", "research", "ui", "cli"),
]
"""From the bottom up. A package imports only from those before it."""


def nodes():
    depth = len(PACKAGE.parts)
    return [(file.parts[depth], file, node) for file, node in source_nodes() if file.parts[depth] in LAYERS]


def test_every_package_is_a_layer_and_few_modules_lie_loose():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    assert len({file.stem for file in PACKAGE.glob("*.py")} - {"__init__", "__main__"}) <= 3


@pytest.mark.slow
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


LOOKED_INTO = {
    "the manual has a newcomer use them": ["nullspace.ranked", "tasks.inpainting"],
    "one step is checked alone, on made-up input whose answer is known": [
        *("modalities.ct.counts", "modalities.ct.geometry", "modalities.ct.sinogram", "modalities.mri.ismrmrd"),
        *("modalities.mri.off_grid.geometry", "networks.winograd", "operators.projector", "training.batches"),
        "training.examples.ct",
    ],
    "a test stands in for a slow step, or for the machine": [
        *("cli.host", "solve.choice", "solve.record", "solve.results", "training.workers"),
    ],
    "their only other door is a search of hours": [
        *("research.benefit_maps", "research.defaults.cameras", "research.defaults.cases"),
        *("research.defaults.fitting", "research.paper.evidence", "research.paper.measures"),
    ],
    "their only other door is a browser": [
        *("ui.api", "ui.bundling", "ui.downloads", "ui.figures.run", "ui.gradio_internals", "ui.inputs", "ui.schema"),
        *("ui.starting", "ui.tabs.train.jobs", "ui.tabs.uploads", "ui.widget"),
    ],
}
"""The modules that tests import though no other folder of the package does, by the reason."""


def modules_imported(file, node):
    """The files that a `from … import …` in `file` names. A package's `__init__.py` does not count."""
    start = file.parents[node.level - 1] if node.level else PACKAGE.parent
    module = start.joinpath(*(node.module or "").split("."))
    named = [module, *(module / alias.name for alias in node.names)]
    return {found for path in named if (found := path.with_suffix(".py")).is_relative_to(PACKAGE) and found.is_file()}


@pytest.mark.slow
def test_tests_enter_a_package_where_the_other_packages_do():
    def imports(nodes):
        found = ((file, node) for file, node in nodes if isinstance(node, ast.ImportFrom))
        return [(file, module) for file, node in found for module in modules_imported(file, node)]

    doors = {module for file, module in imports(source_nodes()) if not file.is_relative_to(module.parent)}
    files = [file for file in Path(__file__).parent.rglob("*.py") if file.name != "program.py"]  # a release's own
    entered = imports((file, node) for file in files for node in ast.walk(ast.parse(file.read_bytes())))
    inner = {
        ".".join(module.relative_to(PACKAGE).with_suffix("").parts) for _, module in entered if module not in doors
    }
    assert inner == {name for names in LOOKED_INTO.values() for name in names}


def descendants(kind):
    """The names of its subclasses in the package. Those that other tests have made may still be alive."""
    found = {name for child in kind.__subclasses__() for name in descendants(child)}
    module = sys.modules.get(kind.__module__) if kind.__module__.startswith("npn_demo.") else None
    is_shipped = getattr(module, kind.__name__, None) is kind and kind not in (Task, Operator)
    return found | {kind.__name__} if is_shipped else found


@functools.cache
def kinds_of_task_and_operator():
    """A class is among the subclasses only once its module has been imported, so this imports them all."""
    for module in pkgutil.walk_packages([str(PACKAGE)], "npn_demo."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    return descendants(Task) | descendants(Operator)


def asking_which(node):
    """Whether this expression tests for a class of task or operator, or compares a task's name or family."""
    classes = kinds_of_task_and_operator()
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        return bool({part.id for part in ast.walk(node.args[1]) if isinstance(part, ast.Name)} & classes)
    if isinstance(node, ast.MatchClass):
        return ast.unparse(node.cls) in classes
    if not isinstance(node, ast.Compare):
        return False
    parts = [part for side in (node.left, *node.comparators) for part in getattr(side, "elts", [side])]
    named = [ast.unparse(getattr(part, "func", part)) for part in parts]
    return bool(set(named) & classes or {part.value for part in parts if isinstance(part, ast.Constant)} & set(TASKS))


@pytest.mark.parametrize(
    "code", ["isinstance(H, Matrix)", "type(task) is CT", "task != MRI()", "task.name == 'ct'", "name in ('mri', 'x')"]
)
def test_the_check_below_sees_each_way_of_asking(code):
    assert asking_which(ast.parse(code).body[0].value)


def test_it_sees_a_class_that_no_front_door_imports():
    assert asking_which(ast.parse("isinstance(H, _NormalEquations)").body[0].value)


def test_a_task_that_a_user_has_defined_is_not_taken_for_a_shipped_one():
    def local(shape):
        return lambda x: x / 2

    with patch.dict(TASKS):
        own = npn.define_task("local", "mri")(local)
    assert own.__name__ not in descendants(Task) > {"MRI", "CT"}


def test_only_their_own_packages_ask_which_task_or_operator_they_hold():
    outside = [(file, node) for layer, file, node in nodes() if layer not in ("tasks", "operators")]
    assert [f"{file.name}: {ast.unparse(node)}" for file, node in outside if asking_which(node)] == []
