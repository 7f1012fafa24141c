"""Reads refusals.toml, which says what each case must refuse in each situation."""

import re
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

import panelcraft as pc

TABLE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def is_listed(name, pattern):
    return (":" in name) == (":" in pattern) and fnmatchcase(name, pattern)


def refuses(situation, name, work):
    """Whether the table lists `name`. If it does, `work` is run, and must fail for the cause given there."""
    causes = [key for key, names in TABLE[situation].items() if any(is_listed(name, own) for own in names.split())]
    if not causes:
        return False
    (cause,) = causes
    kind, message = re.fullmatch(r"(?:(\w+Error): )?(.*)", cause).groups("InputError")
    with pytest.raises(getattr(pc, kind), match=message):
        work()
    return True


def outcome(situation, name, work):
    """None after a refusal that the table demands, and otherwise what `work` returns."""
    return None if refuses(situation, name, work) else work()
