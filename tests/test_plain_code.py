"""Limits on the shape of the source, which no linter of ours checks."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import pytest

from result_kinds import NAMES, every_result

PACKAGE = Path(__file__).parents[1] / "python" / "panelcraft"
NODES = [
    (path.relative_to(PACKAGE).as_posix(), node)
    for path in PACKAGE.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
]


def places(is_wrong, folder=""):
    return [f"{path}:{node.lineno}" for path, node in NODES if path.startswith(folder) and is_wrong(node)]


def is_nested_conditional(node):
    return isinstance(node, ast.IfExp) and any(isinstance(inner, ast.IfExp) for inner in list(ast.walk(node))[1:])


def is_text_times_a_condition(node):
    def is_sequence(side):
        is_text = isinstance(side, ast.Constant) and isinstance(side.value, str)
        return is_text or isinstance(side, ast.JoinedStr | ast.List | ast.Tuple)

    def is_condition(side):
        if isinstance(side, ast.Compare | ast.BoolOp) or (isinstance(side, ast.UnaryOp) and type(side.op) is ast.Not):
            return True
        return ast.unparse(side).split("(")[0].split(".")[-1].lstrip("_").startswith(("is_", "has_", "bool", "any"))

    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    return any(is_sequence(a) and is_condition(b) for a, b in [(node.left, node.right), (node.right, node.left)])


def reads_another_s_private_member(node):
    is_private = isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.startswith("__")
    if not is_private or node.attr in ("_of", "_with_cautions"):  # these build the test that is returned
        return False
    return not ast.unparse(node.value).startswith(("self", "cls", "super()"))


@pytest.mark.parametrize(
    ("is_wrong", "wrong", "right"),
    [
        (is_nested_conditional, "1 if a else 2 if b else 3", "1 if a else 2"),
        (is_text_times_a_condition, "'s' * (n > 1)", "'-' * width"),
        (reads_another_s_private_member, "fit._data", "self._data"),
    ],
)
def test_each_rule_tells_wrong_from_right(is_wrong, wrong, right):
    assert is_wrong(ast.parse(wrong, mode="eval").body)
    assert not is_wrong(ast.parse(right, mode="eval").body)


def test_no_conditional_expression_holds_another():
    assert places(is_nested_conditional) == []


def test_no_text_is_multiplied_by_a_condition():
    assert places(is_text_times_a_condition) == []


def test_diagnostics_read_no_private_member_of_what_they_are_given():
    assert places(reads_another_s_private_member, "models/diagnostics") == []


def test_no_two_classes_have_one_name():
    counts = Counter(node.name for _, node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize("kind", NAMES)
def test_a_result_has_at_most_four_of_our_classes_in_its_ancestry(kind):
    ancestry = inspect.getmro(type(every_result()[kind]))
    assert 1 <= sum(cls.__module__.startswith("panelcraft") for cls in ancestry) <= 4
