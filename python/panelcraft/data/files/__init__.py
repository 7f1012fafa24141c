"""Data files as frames."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, overload

import pandas as pd

from panelcraft.data.files.formats import read_table
from panelcraft.data.files.ids import check_entities, with_dates
from panelcraft.data.files.options import Marks, Options, marks_of, names_of
from panelcraft.data.files.stacked import spread
from panelcraft.data.files.wide import reshaped
from panelcraft.data.panel import Panel
from panelcraft.data.partitions import partitioned_table
from panelcraft.data.table import labels_in
from panelcraft.errors import InputError

FilePath = str | os.PathLike[str]


@overload
def read(path: FilePath, entity: None = None, time: None = None, **options: Any) -> pd.DataFrame: ...
@overload
def read(path: FilePath, entity: str, time: str | None = None, **options: Any) -> Panel: ...
@overload
def read(path: FilePath, entity: str | None, time: str | None, **options: Any) -> pd.DataFrame | Panel: ...
def read(  # type: ignore[misc]
    path: FilePath,
    entity: str | None = None,
    time: str | None = None,
    *,
    step: int | str | None = None,
    wide: bool | str = False,
    sheet: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: Marks = (),
    dates: str | None = None,
    encoding: str | None = None,
    value_labels: bool = True,
    names: Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    values: str | None = None,
) -> pd.DataFrame | Panel:
    """Read a text, Excel, Stata, SPSS, SAS, Parquet or Feather file: as a Panel, or as a frame if no entity is named.

    The format, compression and layout are worked out from the content. An error says when an option is needed.
    A folder of Parquet files stays on disk: its Panel, or its Dask frame, is first read by a fit.
    The labels of variables are kept in the frame's `attrs["labels"]`.

    Parameters
    ----------
    path
        The file, or a folder of Parquet files.
    entity, time, step
        As in `Panel`. With `wide`, `time` names the new column.
    wide
        Reshape a table with a column for each period. True for columns such as gdp2001 and pop2001. For columns
        such as 2001, the name of the variable, or that of the column which names the variable in each row.
    series, values
        Reshape a table with a row for each entity, period and variable. `series` is the column that names the
        variable, or a list of such columns. `values` is the column of numbers, if the file leaves that in doubt.
    sheet
        The name of a worksheet.
    header, footer
        The line of the column names, counted from 1, and how many rows at the end to leave out besides empty ones.
        With `header=False` the file has no header, and its columns are called v1, v2 and so on.
    names
        The names of all columns of a file without a header. With a `header` line, they replace its names.
    delimiter, decimal, encoding
        The character between fields, the decimal mark (".", "," or "/"), and the code page.
    missing
        More marks of a missing value, such as "-" or [-99, "n.d."].
    dates
        The order of day, month and year: "dmy", "mdy" or "ymd". Months such as Mar-01 are "my", months such as
        200103 are "ym", and quarters such as 2001.1 are "yq".
    value_labels
        Whether a Stata or SPSS variable whose values all have labels becomes a categorical.

    Returns
    -------
    Panel or pandas.DataFrame
        A Panel if `entity` is given.

    Examples
    --------
    >>> pc.read("firms.dta", "firm", "year")  # doctest: +SKIP
    >>> pc.read("firms.txt", "firm", "year", names=["firm", "year", "sales"])  # doctest: +SKIP
    >>> pc.read("prices.csv", "LOCATION", "TIME", series="SUBJECT", values="Value")  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not {type(path).__name__}; give a frame to Panel instead")
    if entity is None and (time is not None or step is not None):
        raise InputError("a time column needs an entity column too; name it with entity= (--entity)")
    options = Options(
        entity=entity,
        time=time,
        wide=wide,
        sheet=sheet,
        header=header,
        footer=footer,
        delimiter=delimiter,
        decimal=decimal,
        missing=marks_of(missing),
        dates=dates,
        encoding=encoding,
        value_labels=value_labels,
        names=None if names is None else names_of("names", names),
        series=() if series is None else names_of("series", series),
        values=values,
    )
    if (folder := partitioned_table(path)) is not None:
        given = (wide, sheet, header, footer, delimiter, decimal, options.missing, dates, encoding, options.series)
        if any(given) or not value_labels or not options.has_header:
            raise InputError("a folder of Parquet files is read as it is; leave out all but entity, time and step")
        return folder.native if entity is None else Panel(folder, entity, time, step=step)
    try:
        content = Path(path).expanduser().read_bytes()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read {os.fspath(path)!r}: {getattr(error, 'strerror', error)}") from None
    try:
        frame, time = _arranged(read_table(content, options), options)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    return frame if entity is None else Panel(frame, entity, time, step=step)


def _arranged(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, str | None]:
    """With a row for each entity and period and with dates as such; and the name of the time column."""
    attrs = frame.attrs
    frame.attrs = {}  # pandas would copy them at every step
    labels = labels_in(attrs)
    time = options.time
    if options.entity is not None:
        check_entities(frame[options.entity])
    if options.wide:
        frame, time = reshaped(frame, options)
    frame = with_dates(frame, time, options.dates)
    if options.series:
        frame, labels_of_series = spread(frame, time, options)
        labels |= labels_of_series
    frame.attrs = attrs
    if labels:
        frame.attrs["labels"] = {name: label for name, label in labels.items() if name in frame.columns}
    return frame, time
