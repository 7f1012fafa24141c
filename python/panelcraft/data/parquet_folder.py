"""A folder of Parquet files, cut into stretches of rows from the files' footers alone."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from panelcraft.errors import InputError, listing

_STRETCH_ROWS = 1_000_000  # row groups are joined up to this many
_NOT_DATA = (".crc", ".json", ".md", ".txt")
_MANAGED_TABLES = {
    "a Delta": ("_delta_log",),
    "a Hudi": (".hoodie", ".hoodie_partition_metadata*"),
    "an Iceberg": ("metadata/*.metadata.json*", "metadata/version-hint.text", "metadata/snap-*.avro"),
}
_HIVE_MISSING = ("__HIVE_DEFAULT_PARTITION__", "NULL")  # the second is DuckDB's
_MISSING_NUMBER = ("NaN", "nan", "NA", "<NA>", "None", "null")
_WHOLE = r"-?(?:0|[1-9][0-9]{0,17})"
_NUMBER = rf"{_WHOLE}(?:\.[0-9]+)?|-?[1-9](?:\.[0-9]+[eE][-+]?|e[-+])[0-9]{{1,2}}"  # 12E3 is a code


@dataclass(frozen=True)
class Stretch:
    path: Path
    row_groups: range
    rows: range  # numbered through the whole folder
    constants: Mapping[str, Any]  # from folder names such as year=2001
    is_whole_file: bool

    @property
    def label(self) -> str:
        part = "" if self.is_whole_file else f", row groups {self.row_groups[0]} to {self.row_groups[-1]}"
        return f"{str(self.path)!r}{part}"

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        with _opened(self.path) as file:
            index = _counted_index(file)
            known = list(dict.fromkeys([*file.schema_arrow.names, *index, *self.constants]))
            names = known if columns is None else list(columns)
            if lacking := [name for name in names if name not in known]:
                raise InputError(f"{self.label} lacks the column {listing(lacking)}; give every file the same columns")
            stored = [name for name in names if name in file.schema_arrow.names]
            table = file.read_row_groups(list(self.row_groups), stored, use_threads=False)
            for name in index.keys() & names:
                first = sum(file.metadata.row_group(j).num_rows for j in range(self.row_groups[0]))
                own = index[name][first : first + table.num_rows]
                table = table.append_column(name, [np.arange(own.start, own.stop, own.step)])
        if table.num_rows != len(self.rows):
            raise InputError(f"{self.label} has changed since its folder was opened; open the folder again")
        return _frame(table, names, self.constants, self.rows)


def _counted_index(file: Any) -> dict[str, range]:
    """pandas stores an evenly spaced index, such as a run of years, as its bounds and not as a column."""
    levels = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    ranges = {
        str(level["name"]): range(level["start"], level["stop"], level["step"])
        for level in levels
        if isinstance(level, dict) and level["name"] not in (None, *file.schema_arrow.names)
    }
    return {name: values for name, values in ranges.items() if len(values) == file.metadata.num_rows}


def folder_stretches(folder: Path) -> tuple[list[Stretch], pd.DataFrame]:
    """The stretches, and an empty frame with the columns of all files that have rows."""
    import pyarrow as pa

    folder = folder.absolute()
    paths = _data_files(folder)
    stretches = []
    fields = dict[str, Any]()
    start = 0
    for path, constants in zip(paths, _hive_constants(folder, paths), strict=True):
        with _opened(path) as file:
            sizes = [file.metadata.row_group(j).num_rows for j in range(file.num_row_groups)]
            if not any(sizes):  # its columns and their types may be arbitrary
                continue
            own = [*file.schema_arrow, *(pa.field(name, pa.int64()) for name in _counted_index(file))]
            fields |= {new.name: new for new in own if new.name not in fields or fields[new.name].type == pa.null()}
        first = 0
        for end in range(1, len(sizes) + 1):
            if end == len(sizes) or sum(sizes[first : end + 1]) > _STRETCH_ROWS:
                rows = range(start, start + sum(sizes[first:end]))
                stretches.append(Stretch(path, range(first, end), rows, constants, end - first == len(sizes)))
                first = end
                start = rows.stop
    if not stretches:
        raise InputError(f"the Parquet files in {str(folder)!r} have no rows")
    pairs = [pair for stretch in stretches for pair in stretch.constants.items()]
    constants = dict(pairs) | {name: value for name, value in pairs if value is not None}
    empty = pa.schema(list(fields.values())).empty_table()
    return stretches, _frame(empty, list(dict.fromkeys([*fields, *constants])), constants, range(0))


def _refuse_managed_table(folder: Path) -> None:
    """Only such a table's log says which of its files and rows are current."""
    for kind, marks in _MANAGED_TABLES.items():
        if any(any(folder.glob(mark)) for mark in marks):
            raise InputError(
                f"{str(folder)!r} is {kind} table, whose files include deleted rows; open it as a Dask frame with "
                f"{kind} reader"
            )


def _data_files(folder: Path) -> list[Path]:
    inner = folder.resolve()
    while inner.name == "data" or "=" in inner.name:  # it may be a part of a table
        inner = inner.parent
        _refuse_managed_table(inner)

    def is_data(path: Path) -> bool:
        parts = path.relative_to(folder).parts
        is_hidden = any(part.startswith((".", "_")) and "=" not in part for part in parts)
        return not is_hidden and path.suffix.lower() not in _NOT_DATA and not path.is_dir()

    def natural(path: Path) -> list[str | int]:
        return [int(run) if j % 2 else run for j, run in enumerate(re.split(r"([0-9]+)", str(path)))]

    if not (paths := sorted(filter(is_data, _walk(folder)), key=natural)):
        raise InputError(f"the folder {str(folder)!r} holds no Parquet files")
    return paths


def _walk(folder: Path) -> Iterator[Path]:
    """Unlike a glob, it follows links and does not pass over a folder that it cannot open."""
    try:
        entries = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {str(folder)!r}: {error.strerror}") from None
    _refuse_managed_table(folder)
    for entry in entries:
        yield from _walk(entry) if entry.is_dir() and not entry.name.startswith(".") else [entry]


def _hive_constants(folder: Path, paths: Sequence[Path]) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = []
    for path in paths:
        pairs = (part.split("=", 1) for part in path.relative_to(folder).parts[:-1] if "=" in part)
        found.append({unquote(key): None if value in _HIVE_MISSING else unquote(value) for key, value in pairs})
    for key in {key for own in found for key in own}:
        written = [own for own in found if own.get(key) is not None]
        values = _typed({own[key] for own in written})
        for own in written:
            own[key] = values[own[key]]
    return found


def _typed(texts: set[str]) -> dict[str, Any]:
    """Numbers only if all are written as plain numbers and stay distinct, so that 007 and 1.10 stay ids."""
    present = texts.difference(_MISSING_NUMBER)
    missing = dict.fromkeys(_MISSING_NUMBER)
    if present and all(re.fullmatch(_WHOLE, text) for text in present):
        return missing | {text: int(text) for text in present}
    if present and all(re.fullmatch(_NUMBER, text) for text in present):
        if len(set(map(float, present))) == len({re.sub(r"\.0+$", "", text) for text in present}):  # 1.0 is 1
            return missing | {text: float(text) for text in present}
    elif present and all(text.lower() in ("true", "false") for text in present):
        return missing | {text: text.lower() == "true" for text in present}
    return {text: text for text in texts}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    pd.Series(dtype="period[D]").array.__arrow_array__()  # registers pandas' own types
    try:
        # In nanoseconds, Spark's 96-bit times would wrap around outside the years 1677 to 2262.
        with pq.ParquetFile(path, page_checksum_verification=True, coerce_int96_timestamp_unit="us") as file:
            yield file
    except MemoryError:
        raise
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot read {str(path)!r} as Parquet ({error}); repair it, or move it away") from None


def _frame(table: Any, names: Sequence[str], constants: Mapping[str, Any], rows: range) -> pd.DataFrame:
    import pyarrow as pa

    def values(name: str) -> Any:
        if name not in table.column_names:
            return constants[name]
        column = table[name]
        if pa.types.is_integer(column.type) and column.null_count:  # floats would merge ids above 2^53
            return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        return column.to_pandas().array

    return pd.DataFrame({name: values(name) for name in names}, pd.RangeIndex(rows.start, rows.stop), copy=False)
