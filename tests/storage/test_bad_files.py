"""A file that is not as `save` left it gives a clear error, and a failed `save` loses nothing."""

import json
import os
import pickle
import random
import stat
import warnings
from pathlib import Path

import pytest

import panelcraft as pc
from panelcraft.storage.container import packed, read_contents
from panelcraft.storage.kinds import records
from result_kinds import new_rows

KEPT = Path(__file__).parent / "format_1"
ODD_VALUES = [
    *(None, True, 0, -1, 1, 2**31, 10**30, 0.5, "", "os.system", [], [[]], {}, {"float": ["nan"]}, {"tuple": []}),
    *({"range": [0, 10**12, 1]}, {"array": ["|O", [1]]}, {"array": ["<f8", [0, 10**9]]}, {"array": ["<f8", [0]]}),
]


@pytest.fixture
def load_bytes(tmp_path):
    def load(content):
        (tmp_path / "file").write_bytes(content)
        return pc.load(tmp_path / "file")

    return load


def forged(name, change):
    """With a valid checksum, as only a program would make it."""
    contents = read_contents(str(KEPT / f"{name}.pcr"), 1)
    whole = json.loads(contents.text)
    change(whole)
    return packed(contents._replace(text=json.dumps(whole).encode()))


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


def mutate(whole, rng):
    found = list(places(whole))
    (parent, key), (other, other_key), move = rng.choice(found), rng.choice(found), rng.random()
    if move < 0.15:
        del parent[key]
    elif move < 0.25 and isinstance(parent, dict):
        parent[rng.choice(list(records()))] = parent.pop(key)
    else:
        parent[key] = json.loads(json.dumps(other[other_key] if move < 0.5 else rng.choice(ODD_VALUES)))


def test_every_truncation_is_named(load_bytes):
    content = (KEPT / "hausman.pcr").read_bytes()
    for size in range(len(content)):
        with pytest.raises(pc.InputError, match="is truncated"):
            load_bytes(content[:size])


def test_every_changed_byte_is_noticed(load_bytes):
    content, rng = (KEPT / "hausman.pcr").read_bytes(), random.Random(0)
    for at in range(len(content)):
        changed = bytearray(content)
        changed[at] ^= 1 << rng.randrange(8)
        with pytest.raises(pc.InputError, match=r"is damaged|is truncated|was not written by"):
            load_bytes(changed)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: content + b"\n", "goes on beyond its end"),
        (lambda content: content.replace(b"\r\n", b"\n"), "text mode"),
        (lambda _: b"firm,year\n1,2\n", "pc.read opens data files"),
        (lambda _: pickle.dumps(print), "looks like a pickle"),
    ],
)
def test_other_files(change, message, load_bytes):
    with pytest.raises(pc.InputError, match=message):
        load_bytes(change((KEPT / "fixed.pcr").read_bytes()))


def test_a_newer_format_asks_for_an_upgrade(load_bytes):
    with pytest.raises(pc.InputError, match=r"format 99, from a newer panelcraft.*pip install --upgrade"):
        load_bytes(packed(read_contents(str(KEPT / "fixed.pcr"), 1)._replace(format=99, text=b"anything")))


@pytest.mark.parametrize(
    "text",
    [
        b"[" * 100_000,
        b'{"result": 1}',
        b'{"result": {"os.system": ["echo"]}}',
        b'{"result": {"panelcraft.results.tests.TestResult": {}}}',
        b'{"result": {"array": ["|O", [1]]}}',
        b'{"result": {"array": ["<f8", [1000000, 1000000]]}}',
        b'{"result": {"range": [0, 1000000000000, 1]}}',
        b'{"result": {"timestamp": [0, "s", "../outside"]}}',
    ],
    ids=lambda text: text[:45].decode(),
)
def test_made_up_contents(text, load_bytes):
    with pytest.raises(pc.InputError, match="does not hold a whole result"):
        load_bytes(packed(read_contents(str(KEPT / "fixed.pcr"), 1)._replace(text=text)))


@pytest.mark.parametrize("field", ["__class__", "summary", "held"])
def test_a_file_cannot_set_other_attributes(field, load_bytes):
    with pytest.raises(pc.InputError, match=f"has no field '{field}'"):
        load_bytes(forged("fixed", lambda whole: whole["result"]["linear_fit"].update({field: 1})))


@pytest.mark.parametrize("function", ["eval", "exec", "__import__", "np.load", "print"])
def test_a_stored_formula_cannot_call_out(function, load_bytes):
    def change(whole):
        for parent, key in list(places(whole)):
            if key == "node" and parent[key]["value"] == "capital":
                text = {"node": {"kind": "text", "value": "1", "children": {"tuple": []}, "label": "1"}}
                parent[key].update(kind="call", value=function, children={"tuple": [text]})

    with pytest.raises(pc.InputError, match="not a formula function"):
        load_bytes(forged("fixed", change)).predict(new_rows()["fixed"])


def test_a_kind_that_is_not_known_comes_from_a_newer_release(load_bytes):
    def change(whole):
        whole["result"] = {"quantile_fit": whole["result"]["linear_fit"]}

    with pytest.raises(pc.InputError, match=r"'quantile_fit', which comes from a newer release.*--upgrade"):
        load_bytes(forged("fixed", change))


def test_a_huge_number_for_a_flag_is_refused(load_bytes):
    def change(whole):
        whole["result"]["linear_fit"]["goodness"]["goodness"]["within_is_absorbed"] = 2**31

    with pytest.raises(pc.InputError, match="is not a flag"):
        load_bytes(forged("fixed", change))


def test_forged_files_are_refused_or_print(load_bytes):
    """Set PANELCRAFT_FUZZ_ROUNDS for a longer run."""
    names, outcomes = sorted(path.stem for path in KEPT.glob("*.pcr")), set()
    for seed in range(int(os.environ.get("PANELCRAFT_FUZZ_ROUNDS", "300"))):
        rng = random.Random(seed)
        content = forged(rng.choice(names), lambda whole, rng=rng: mutate(whole, rng))
        with warnings.catch_warnings(action="ignore"):
            try:
                loaded = load_bytes(content)
            except pc.InputError as error:
                assert "is damaged" in str(error), seed
                outcomes.add("refused")
            else:
                assert str(loaded), seed
                outcomes.add("loaded")
    assert outcomes == {"refused", "loaded"}


def test_paths_that_cannot_be_used(tmp_path):
    result = pc.load(KEPT / "wald.pcr")
    for path in (tmp_path / "absent" / "file", tmp_path, f"{tmp_path}/new/", "", "a\0b"):
        with pytest.raises(pc.InputError, match="cannot write"):
            result.save(path)
        with pytest.raises(pc.InputError, match="cannot read"):
            pc.load(path)
    for call in (result.save, pc.load):
        with pytest.raises(pc.InputError, match="name of a file, not int"):
            call(1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(step, failure, tmp_path, monkeypatch):
    def fail(*_):
        raise failure

    (tmp_path / "fit").write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(pc.InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        pc.load(KEPT / "wald.pcr").save(tmp_path / "fit")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name == "nt", reason="links and modes as on POSIX")
def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    pc.load(KEPT / "wald.pcr").save(link)
    assert (link.is_symlink(), stat.S_IMODE(target.stat().st_mode)) == (True, 0o600)
    assert pc.load(target).name == "Wald test"
