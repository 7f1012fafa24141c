"""Formats that are known but not read, so that a refusal can name them."""

import re
from collections.abc import Collection

from panelcraft.errors import InputError

_STARTS = {
    "an R data file": rb"RD[ABX][23]\n|X\n\0\0|A\n[23]\n[0-9]{6}\n",
    "an EViews workfile": rb"New MicroTSP Workfile|EViews File V",
    "a gretl data file": rb"gretl-bin:|<\?xml.{0,200}<!DOCTYPE gretldata",
    "a MATLAB file": rb"MATLAB [57]\.[03] MAT-file",
    "a SAS catalog": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\* ",
    "an SPSS file with a password": rb"\x1c\0{7}ENCRYPTED",
    "an HDF5 file": rb"\x89HDF\r\n",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05][\x95c}\](]",
    "an ORC file": rb"ORC[\0-\x08\n\x11].*ORC.\Z",
    "an Avro file": rb"Obj\x01",
    "an Arrow stream": rb"\xff{4}..\0\0",
    "a Parquet file with a password": rb"PARE.*PARE\Z",
    "an SQLite database": rb"SQLite format 3",
    "a DuckDB database": rb".{8}DUCK.\0{7}",
    "an Access database": rb"\0\x01\0\0Standard (?:Jet|ACE) DB",
    "a dBase table": rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0",
    "a Lotus worksheet": rb"\0\0(?:\x02\0[\x04-\x06]\x04|\x1a\0[\0-\x05]\x10)",
    "a worksheet of Excel 4 or earlier": rb"\x09[\0\x02\x04][\x04\x06]\0..\x10\0",
    "a PC-Axis table": rb'(?:\xef\xbb\xbf)?(?:CHARSET|AXIS-VERSION)="',
    "a JSON document": rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?(?:\{\s*"[^"\n]*"\s*:|\[\s*\[)',
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "a picture, not text": rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0-\xef]|GIF8[79]a.[\0-\x08]",
}
_ARCHIVES = {
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
    "compressed with LZ4": rb"\x04\x22\x4d\x18",
    "compressed with Unix compress": rb"\x1f\x9d",
    "compressed twice": rb"\x1f\x8b|\xfd7zXZ\0|BZh[1-9]1AY&SY|\x28\xb5\x2f\xfd",
}
_ZIP_MEMBERS = {
    "a binary Excel workbook (.xlsb)": "xl/workbook.bin",
    "a Word document": "word/document.xml",
    "a PowerPoint presentation": "ppt/presentation.xml",
    "an OpenDocument file, such as .ods": "META-INF/manifest.xml",
    "a document of Apple's Numbers or Pages": "Index/Document.iwa",
}
_ADVICE = "save the table as CSV, .xlsx, Stata or Parquet"


def refuse_other_formats(content: bytes) -> None:
    for kind, start in _STARTS.items():
        if re.match(start, content, re.DOTALL):
            raise InputError(f"the file is {kind}; {_ADVICE}")
    for kind, start in _ARCHIVES.items():
        if re.match(start, content, re.DOTALL):
            raise InputError(f"the file is {kind}; unpack it first")


def refuse_other_documents(members: Collection[str]) -> None:
    """Those that are zip archives within, by the names of their members."""
    for kind, member in _ZIP_MEMBERS.items():
        if member in members:
            raise InputError(f"the file is {kind}; {_ADVICE}")
