"""The kinds that a file may hold, each under a tag that never changes."""

import importlib
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from panelcraft.storage.records import Fields, Record

# Step n takes a tag and its decoded fields in format n + 1, and returns them as the next format has them.
UPGRADES: list[Callable[[str, Fields], tuple[str, Fields]]] = []

# Each has a module `record`, with its RECORDS by tag. They are imported late, and a file cannot name another.
_HOMES = (
    "results",
    "models.linear",
    "models.random",
    "models.varying",
    "models.instruments",
    "models.systems",
    "models.lasso",
    "models.control",
    "models.dynamic",
    "models.diagnostics",
    "models.unit_root",
    "models.cointegration",
)


class UnknownKindError(Exception):
    """The argument is the tag."""


def current_format() -> int:
    return len(UPGRADES) + 1


@cache
def records() -> dict[str, Record]:
    modules = (importlib.import_module(f"panelcraft.{home}.record") for home in _HOMES)
    return {tag: record for module in modules for tag, record in module.RECORDS.items()}


@cache
def tag_of(cls: Any) -> str | None:
    """A record for an abstract class serves all those that descend from it."""
    for tag, record in records().items():
        if cls is record.cls or (inspect.isabstract(record.cls) and issubclass(cls, record.cls)):
            return tag
    return None


def rebuilt(tag: str, fields: Fields) -> object:
    if tag not in records():
        raise UnknownKindError(tag) if tag.isidentifier() else ValueError(f"{tag!r} cannot be a kind")
    return records()[tag].rebuilt(tag, fields)
