"""The package's source, parsed once for the tests that read it."""

import ast
import functools
from pathlib import Path

import npn_demo

PACKAGE = Path(npn_demo.__file__).parent
_WANTED = (ast.Import, ast.ImportFrom, ast.Call, ast.Compare, ast.MatchClass)


@functools.cache
def source_nodes():
    """(file, node) for each import, call, comparison and class pattern."""
    trees = ((file, ast.parse(file.read_text(encoding="utf-8"))) for file in PACKAGE.rglob("*.py"))
    return [(file, node) for file, tree in trees for node in ast.walk(tree) if isinstance(node, _WANTED)]
