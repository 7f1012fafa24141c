"""The public names are imported on first use."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import panelcraft as pc


def printed(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120).split()


def test_names_are_the_ones_that_type_checkers_see():
    statements = [
        node
        for node in ast.walk(ast.parse(Path(pc.__file__).with_suffix(".pyi").read_text()))
        if isinstance(node, ast.ImportFrom)
    ]
    homes = {alias.name: "." + (node.module or "") for node in statements for alias in node.names}
    assert set(homes) == set(pc.__all__) <= set(dir(pc))
    for name, home in homes.items():
        assert getattr(pc, name) is getattr(importlib.import_module(home, "panelcraft"), name)
    with pytest.raises(AttributeError, match="FixedEffect"):
        _ = pc.FixedEffect


def test_importing_loads_no_estimator():
    loaded = printed("import sys, panelcraft; print(*sys.modules)")
    assert "panelcraft" in loaded
    assert not [name for name in loaded if name.startswith(("panelcraft.models", "panelcraft.results"))]


def test_first_uses_from_several_threads_at_once():
    code = (
        "import panelcraft as pc; from concurrent.futures import ThreadPoolExecutor\n"
        "print(len(list(ThreadPoolExecutor(16).map(lambda name: getattr(pc, name), pc.__all__))))"
    )
    assert printed(code) == [str(len(pc.__all__))]
