"""Compressed files, unpacked within the limits."""

import gzip
import importlib
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from panelcraft.data.files.libraries import optional, parsing
from panelcraft.data.files.other_formats import refuse_other_documents
from panelcraft.data.limits import check_unpacked
from panelcraft.errors import InputError, counted, listing

_BLOCK = 2**22
_PACKED_BLOCK = 2**13  # small, since the limit goes by how much has been read


def _blocks(opened: Any) -> Iterator[bytes]:
    with opened as stream:
        while block := stream.read(_BLOCK):
            yield block


def _zstandard(source: io.BytesIO) -> Iterator[bytes]:
    return _blocks(optional("pyarrow", "a Zstandard file").CompressedInputStream(source, "zstd"))


def _joined_streams(module: str, decompressor: str, source: io.BytesIO) -> Iterator[bytes]:
    """bz2.open and lzma.open take a damaged later stream, or the zeros between two, for the end of the file."""
    try:
        start = getattr(importlib.import_module(module), decompressor)
    except ImportError:
        raise InputError(f"this Python was built without its {module} module; unpack the file first") from None
    packed = b""
    while packed or (packed := source.read(_PACKED_BLOCK)):
        if not (packed := packed.lstrip(b"\0")):
            continue
        stream = start()
        yield stream.decompress(packed, _BLOCK)
        while not stream.eof:
            packed = source.read(_PACKED_BLOCK) if stream.needs_input else b""
            if stream.needs_input and not packed:
                raise EOFError("it ends within a stream")
            yield stream.decompress(packed, _BLOCK)
        packed = stream.unused_data


_STREAMS: tuple[tuple[bytes, str, Callable[[io.BytesIO], Iterator[bytes]]], ...] = (
    (rb"\x1f\x8b", "gzip", lambda source: _blocks(gzip.GzipFile(fileobj=source))),
    (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", "bzip2", partial(_joined_streams, "bz2", "BZ2Decompressor")),
    (rb"\xfd7zXZ\x00", "xz", partial(_joined_streams, "lzma", "LZMADecompressor")),
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", "Zstandard", _zstandard),  # pzstd begins with a skippable frame
)


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def unpacked(content: bytes) -> bytes:
    """The one file inside; or the same bytes, if they are not compressed or are a workbook."""
    for start, kind, blocks in _STREAMS:
        if re.match(start, content):
            source = io.BytesIO(content)
            with parsing(kind):
                return _drained(blocks(source), source)
    if not is_zip(content):
        return content
    source = io.BytesIO(content)
    with parsing("a zip archive or an Excel workbook"), zipfile.ZipFile(source) as archive:
        refuse_other_documents(archive.namelist())
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return content
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not re.search(r"(?:^|/)(?:__MACOSX/|\.[^/]*$)", member.filename)
        ]
        tables = [m for m in members if not re.search(r"(?i)(?:readme|licen[cs]e)[^/]*$|\.(?:pdf|md)$", m.filename)]
        if len(tables or members) != 1:
            names = listing(member.filename for member in members)
            raise InputError(f"the archive holds {counted(len(members), 'file')} ({names}); unpack the one to read")
        member = (tables or members)[0]
        if member.flag_bits & 1:
            raise InputError("the archive has a password; unpack it first")
        check_unpacked(member.file_size, len(content))
        return _drained(_blocks(archive.open(member)), source)


def _drained(blocks: Iterable[bytes], source: io.BytesIO) -> bytes:
    target = io.BytesIO()
    for block in blocks:
        target.write(block)
        check_unpacked(target.tell(), source.tell())
    return target.getvalue()
