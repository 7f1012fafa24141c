"""Stata's .dta files, with their time formats and labels."""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.files.libraries import parsing
from panelcraft.data.files.options import Options
from panelcraft.data.files.variables import Variable, labelled, recoded, times_from_1960, with_labels
from panelcraft.errors import InputError

# Up to Stata 7 only the largest integer of each type was missing. pandas 2 applies the later ranges to every file.
_OLD_RANGES = {"b": (-(2**7), 2**7 - 2), "h": (-(2**15), 2**15 - 2), "l": (-(2**31), 2**31 - 2)}
_OLDEST_MISSING = 2.0**333  # of doubles, up to Stata 5


def is_stata(content: bytes) -> bool:
    """Before Stata 13 a file began with its release, its byte order, and a 1."""
    return re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", content) is not None


def read_stata(content: bytes, options: Options) -> pd.DataFrame:
    with parsing("a Stata file"), warnings.catch_warnings():
        warnings.simplefilter("error", UnicodeWarning)
        reader: Any = pd.read_stata(io.BytesIO(content), convert_dates=False, convert_categoricals=False, iterator=True)
        if 102 <= content[0] <= 111:
            reader.VALID_RANGE = {**reader.VALID_RANGE, **_OLD_RANGES}
        try:
            with reader:
                frame: pd.DataFrame = reader.read()
                label_sets = reader.value_labels()
                labels = reader.variable_labels()
        except UnicodeWarning:
            raise InputError("the file's text is not valid UTF-8; mend it with Stata's 'unicode translate'") from None
        # pandas has no public way to these, and its own dates lose the weeks and turn years into days.
        formats = reader._fmtlist
        label_names = reader._lbllist
        release = reader._format_version
    variables = [
        Variable(labels.get(name, ""), label_sets.get(label_name, {}), form)
        for name, label_name, form in zip(frame.columns, label_names, formats, strict=True)
    ]
    if release < 118:
        frame, variables = recoded(frame, variables, options.encoding)
    for name, variable in zip(frame.columns, variables, strict=True):
        if frame[name].dtype.kind not in "iuf":
            continue
        if release <= 105 and frame[name].dtype == np.float64:
            frame[name] = frame[name].mask(frame[name] == _OLDEST_MISSING)
        if unit := re.match(r"%-?(?:t([hqmwdcC])|d)", variable.form):
            frame[name] = times_from_1960(frame[name], unit[1] or "d")
        elif options.value_labels and variable.value_labels:
            frame[name] = labelled(frame[name], variable.value_labels, options)
    return with_labels(frame, variables)
