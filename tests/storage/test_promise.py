"""Files of every format load in every later release."""

import json
from pathlib import Path

import pytest

import panelcraft as pc
from panelcraft.results.output import Output
from panelcraft.storage import kinds
from panelcraft.storage.container import read_contents
from result_kinds import every_result
from saved_support import layout, numbers_of
from support import close

HERE = Path(__file__).parent
CURRENT = HERE / f"format_{kinds.current_format()}"
FILES = sorted(HERE.glob("format_*/*.pcr"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_kept_file_gives_what_its_fit_gave(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    found = numbers_of(path.stem, pc.load(path))
    assert expected
    close([found[place] for place in expected], list(expected.values()))


def test_stored_fields_do_not_change_without_a_new_format():
    promised = json.loads((CURRENT / "layout.json").read_text())
    assert layout() == {tag: {"stored": kind["stored"]} for tag, kind in promised.items()}, (
        "append a step to panelcraft.storage.kinds.UPGRADES, then run tests/storage/make_files.py"
    )


@pytest.mark.parametrize("path", sorted(CURRENT.glob("*.pcr")), ids=lambda path: path.stem)
def test_a_kept_file_is_written_again_with_the_same_fields(path, tmp_path):
    def shape(node):
        """Without the values, and with the fields of each kind in any order."""
        if isinstance(node, dict) and node.keys() in ({"labels"}, {"index"}):  # nullable integers load as plain ones
            return "labels"
        if isinstance(node, dict):
            return {key: shape(value) for key, value in node.items()}
        return [shape(item) for item in node] if isinstance(node, list) else None

    pc.load(path).save(tmp_path / "again", residuals=path.stem == "with_residuals")
    kept, again = (shape(read_contents(str(own), 1).tree) for own in (path, tmp_path / "again"))
    assert again == kept


def test_every_format_has_its_files():
    assert {path.parent.name for path in FILES} == {f"format_{j + 1}" for j in range(kinds.current_format())}


def test_every_class_of_result_has_a_tag_and_a_kept_file():
    def leaves(cls):
        children = [child for child in cls.__subclasses__() if child.__module__.startswith("panelcraft")]
        return {leaf for child in children for leaf in leaves(child)} or {cls}

    assert all(hasattr(pc, name) for name in pc.__all__)  # which imports every class
    tagged = {record.cls for record in kinds.records().values() if hasattr(record.cls, "save")}
    assert leaves(pc.Result) | leaves(pc.TestResult) | leaves(Output) <= tagged
    assert {type(pc.load(path)) for path in CURRENT.glob("*.pcr")} == tagged
    assert {type(result) for result in every_result().values()} == tagged


def test_an_upgrade_applies_to_older_files_alone(tmp_path):
    def upgrade(tag, fields):
        return tag, fields | {"name": fields["name"] + ", upgraded"}

    kinds.UPGRADES.append(upgrade)
    try:
        old = pc.load(CURRENT / "wald.pcr")
        old.save(tmp_path / "new")
        assert old.name == pc.load(tmp_path / "new").name == "Wald test, upgraded"
    finally:
        kinds.UPGRADES.pop()
    with pytest.raises(pc.InputError, match=r"from a newer panelcraft.*--upgrade"):
        pc.load(tmp_path / "new")
