"""Data files as frames."""

import os
from pathlib import Path
from typing import overload

import pandas as pd

from panelcraft.data.files.delimited import read_delimited
from panelcraft.data.files.encoding import decode
from panelcraft.data.panel import Panel
from panelcraft.errors import InputError, check_choice

FilePath = str | os.PathLike[str]


@overload
def read(path: FilePath, entity: None = None, time: None = None, **options: str | None) -> pd.DataFrame: ...
@overload
def read(path: FilePath, entity: str, time: str | None = None, **options: int | str | None) -> Panel: ...
@overload
def read(path: FilePath, entity: str | None, time: str | None, **options: int | str | None) -> pd.DataFrame | Panel: ...
def read(  # type: ignore[misc]
    path: FilePath,
    entity: str | None = None,
    time: str | None = None,
    *,
    step: int | str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame | Panel:
    """Read a delimited text file: as a Panel, or as a plain frame if no entity is named.

    Parameters
    ----------
    entity, time, step
        As in `Panel`.
    delimiter, decimal, encoding
        Each is worked out from the file where it can be; an error says when one is needed.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not {type(path).__name__}; give a frame to Panel instead")
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter.encode()) != 1 or delimiter in '"\r\n'
    ):
        raise InputError(f"delimiter must be one ASCII character, such as ';', not {delimiter!r}")
    if entity is None and (time is not None or step is not None):
        raise InputError("a time column needs an entity column too; name it with entity= (--entity)")
    try:
        content = Path(path).expanduser().read_bytes()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read {os.fspath(path)!r}: {getattr(error, 'strerror', error)}") from None
    try:
        frame = read_delimited(decode(content, encoding), delimiter, decimal, entity, time)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    return frame if entity is None else Panel(frame, entity, time, step=step)
