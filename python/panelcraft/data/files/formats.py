"""A file's format, told by its first bytes and never by its name."""

import pandas as pd

from panelcraft.data.files.archives import is_zip, unpacked
from panelcraft.data.files.arrow import read_feather, read_parquet
from panelcraft.data.files.cells import Cells, convert, mask_numbers
from panelcraft.data.files.delimited import read_delimited
from panelcraft.data.files.layout import check_names
from panelcraft.data.files.options import Options
from panelcraft.data.files.other_formats import refuse_other_formats
from panelcraft.data.files.spss_sas import read_spss_or_sas, spss_or_sas
from panelcraft.data.files.stata import is_stata, read_stata
from panelcraft.data.files.workbooks import read_workbook
from panelcraft.data.spelling import tidy
from panelcraft.errors import InputError


def read_table(content: bytes, options: Options) -> pd.DataFrame:
    content = unpacked(content)
    refuse_other_formats(content)
    layout = ("header", "names", "footer", "delimiter", "sheet")
    if is_zip(content) or content.startswith(b"\xd0\xcf\x11\xe0"):
        options.refuse("an Excel workbook", "delimiter")
        frame = read_workbook(content, options)
    elif is_stata(content):
        options.refuse("a Stata file", *layout)
        frame = _tidied(read_stata(content, options), options)
    elif kind := spss_or_sas(content):
        options.refuse(kind, *layout)
        frame = _tidied(read_spss_or_sas(content, kind, options), options)
    elif content.startswith(b"PAR1\x15") or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        options.refuse("a Parquet file", *layout, "encoding")
        frame = _tidied(read_parquet(content), options)
    elif content.startswith((b"ARROW1\0", b"FEA1\0")):
        options.refuse("a Feather file", *layout, "encoding")
        frame = _tidied(read_feather(content), options)
    else:
        options.refuse("a text file", "sheet")
        frame = read_delimited(content, options)
    mask_numbers(frame, options.missing)
    if frame.empty:
        raise InputError("the file has no rows of data")
    return frame


def _tidied(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A format with types may still hold stray spaces, or numbers as text. Digits stored as text are codes."""
    names = [tidy(str(name)) for name in frame.columns]
    check_names(names, options)
    attrs = frame.attrs
    frame.attrs = {}  # pandas would copy them at every step
    frame = frame.set_axis(names, axis=1)
    texts = {
        name: Cells(frame[name], options)
        for name in names
        if pd.api.types.infer_dtype(frame[name]) == "string" and frame[name].dtype != "category"
    }
    for name, cells in list(texts.items()):
        if cells.numerals.all_match("[01]+") and name != options.time and (not options.decimal or name in options.ids):
            frame[name] = texts.pop(name).as_text(name == options.entity)
    convert(frame, texts, options, points_are_decimal=True)
    frame.attrs = attrs
    return frame
