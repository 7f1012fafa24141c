"""How one class is written to a file and read from it.

What a record stores is a promise. To add, remove or rename a field, or to change what it means, append a step to
`kinds.UPGRADES`, and run tests/storage/make_files.py for the new format. The classes themselves are free to change.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from panelcraft.parts import Deferred

Fields = dict[str, Any]


@dataclass(frozen=True)
class Record:
    cls: type
    fields: tuple[str, ...]  # by their names in the file
    write: Callable[[Any], Fields]
    read: Callable[[Fields], Any]
    optional: tuple[str, ...] = ()  # mappings that a file holds only where they are not empty

    @classmethod
    def plain(cls, kind: type, attributes: str, *, deferred: str = "", optional: str = "") -> "Record":
        """For a dataclass whose constructor takes these attributes. Each is stored without any leading underscore.

        The `deferred` ones hold a Deferred or None, and the value is stored.
        """
        required = {name.removeprefix("_"): name for name in f"{attributes} {deferred}".split()}
        extra = {name.removeprefix("_"): name for name in optional.split()}
        names = required | extra
        wrapped = [name.removeprefix("_") for name in deferred.split()]
        flags = [field.name.removeprefix("_") for field in dataclasses.fields(kind) if field.type is bool]

        def write(value: Any) -> Fields:
            fields = {name: getattr(value, attribute) for name, attribute in names.items()}
            return fields | {name: fields[name].get() for name in wrapped if fields[name] is not None}

        def read(fields: Fields) -> Any:
            for name in flags:
                if fields[name] not in (True, False):
                    raise ValueError(f"{name!r} is not a flag")
            known = fields | {name: Deferred.known(fields[name]) for name in wrapped if fields[name] is not None}
            return kind(**{attribute: known[name] for name, attribute in names.items()})

        return cls(kind, tuple(required), write, read, tuple(extra))

    def written(self, value: Any) -> Fields:
        fields = self.write(value)
        return {name: fields[name] for name in (*self.fields, *self.optional) if name in self.fields or fields[name]}

    def rebuilt(self, tag: str, fields: Fields) -> Any:
        fields = {name: {} for name in self.optional} | fields
        if odd := sorted(fields.keys() ^ {*self.fields, *self.optional}):
            raise ValueError(f"{tag!r} {'has no field' if odd[0] in fields else 'lacks'} {odd[0]!r}")
        return self.read(fields)
