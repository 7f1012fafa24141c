"""Imports and includes point one way, in the order of the tables on the architecture page."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python" / "panelcraft"
# A partitioned table builds its own sample and predictions.
UPWARD = {("data.partitions", "partitioned.sample"), ("data.partitions", "partitioned.prediction")}


def layers(heading):
    """The position of each name in the first column of a table."""
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").split(f"| {heading} |")[1].split("\n\n")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    return {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)`", cell)}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")} | {"_core": ""}


def imports(node, is_late=False):
    """Yields each module of the package that is imported, and whether that waits for a call or a type checker."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), "imports are absolute"
        for alias in node.names:
            parts = (f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name).split(".")
            if parts[0] == "panelcraft":
                candidates = ".".join(parts[1:]), ".".join(parts[1:-1]), "__init__"
                yield next(name for name in candidates if name in SOURCES), is_late
    is_late |= isinstance(node, ast.FunctionDef) or (
        isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)
    )
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from imports(child, is_late)


@pytest.fixture(scope="module")
def edges():
    return [(name, *found) for name, text in SOURCES.items() for found in imports(ast.parse(text))]


def test_every_form_of_import_is_seen():
    text = (
        "import numpy, panelcraft\nfrom panelcraft import errors\ndef f():\n    from panelcraft.data.rows import Rows"
    )
    assert list(imports(ast.parse(text))) == [("__init__", False), ("errors", False), ("data.rows", True)]


def test_python_imports_point_one_way(edges):
    order = layers("Python layer")
    assert set(order) == {name.split(".")[0] for name in SOURCES}
    upward = {
        (source, target) for source, target, _ in edges if order[target.split(".")[0]] > order[source.split(".")[0]]
    }
    assert upward == UPWARD


def test_no_modules_import_each_other_at_import_time(edges):
    sorter = TopologicalSorter(dict.fromkeys(SOURCES, ()))
    for source, target, is_late in edges:
        if not is_late:
            sorter.add(source, target)
    assert set(sorter.static_order()) == set(SOURCES)  # a cycle raises, and is named


def test_model_families_do_not_import_each_other_in_a_circle(edges):
    sorter = TopologicalSorter()
    for source, target, _ in edges:
        families = [name.split(".")[1] for name in (source, target) if name.startswith("models.")]
        if len(set(families)) == 2:
            sorter.add(*families)
    assert "linear" in sorter.static_order()


def test_includes_point_one_way():
    order, files = layers("C++ folder"), list((ROOT / "cpp").glob("*/*.[ch]pp"))
    assert set(order) == {path.parent.name for path in files}
    for path in files:
        text, own = path.read_text("utf-8"), path.parent.name
        upward = [folder for folder in re.findall(r'#include "(\w+)/', text) if order[folder] > order[own]]
        assert not upward, path
        assert own == "bindings" or not re.search(r"#include <(pybind11|Python)", text), path
