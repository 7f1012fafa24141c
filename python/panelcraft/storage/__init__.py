"""Saved results; see docs/saving.md. A file names no module, class or function, and loading it runs none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from panelcraft.data.formula.evaluate import Context
from panelcraft.errors import InputError
from panelcraft.report.writing import FilePath, path_text, write_atomically
from panelcraft.runtime import __version__
from panelcraft.storage.container import Contents, damaged, packed, read_contents
from panelcraft.storage.decoding import Decoder
from panelcraft.storage.encoding import Encoder
from panelcraft.storage.kinds import UnknownKindError, current_format, tag_of


def save(result: Any, path: FilePath) -> None:
    if tag_of(result.__class__) is None:
        raise InputError(f"this kind of {type(result).__name__} has no record, so it cannot be saved; pickle it")
    name, encoder = path_text(path), Encoder()
    contents = Contents.of(current_format(), encoder.encode(result), encoder.arrays)
    _restored(contents, {})  # a file that could not be loaded must not take the place of one that can
    write_atomically(name, packed(contents))


def load(path: FilePath, *, context: Context | None = None) -> Any:
    """A result that `save` wrote, in this release or an earlier one. No code in the file can run.

    Parameters
    ----------
    context
        Your own functions that the formula calls, as they were given to the estimator. Only `predict` needs them.
    """
    if not isinstance(context, Mapping | None) or not all(map(callable, (context or {}).values())):
        raise InputError("context must map names to functions, as in context={'square': lambda x: x**2}")
    name = path_text(path)
    contents = read_contents(name, current_format())
    try:
        return _restored(contents, context or {})
    except MemoryError:
        raise
    except UnknownKindError as error:
        raise InputError(
            f"{name!r} holds a {str(error)[:50]!r}, which comes from a newer release than panelcraft {__version__}. "
            "Run pip install --upgrade panelcraft"
        ) from None
    except Exception as error:  # the checksum held, so the file was made to look right; any fault is the file's
        raise damaged(name, f"it does not hold a whole result ({type(error).__name__}: {str(error)[:100]})") from None


def _restored(contents: Contents, context: Context) -> object:
    result = Decoder(contents, context).decode(contents.tree)
    if not hasattr(result, "summary"):
        raise TypeError(f"found a {type(result).__name__}")
    with np.errstate(all="ignore"):
        result.summary().to_json()  # the parts must fit together
    return result
