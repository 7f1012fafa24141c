"""Parquet and Feather files, which pyarrow reads."""

from typing import Any

import pandas as pd

from panelcraft.data.files.libraries import optional, parsing
from panelcraft.data.limits import check_unpacked


def read_parquet(content: bytes) -> pd.DataFrame:
    kind = "a Parquet file"
    arrow = optional("pyarrow", kind)
    parquet = optional("pyarrow.parquet", kind)
    with parsing(kind):
        file = parquet.ParquetFile(arrow.BufferReader(content))
        groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
        # Not by column chunk: pyarrow aborts the process when it shows the metadata of a damaged one.
        width = sum(max(file.schema.column(at).length, 8) for at in range(len(file.schema)))
        sizes = (max(group.total_byte_size, width * group.num_rows) for group in groups)
        check_unpacked(sum(sizes), len(content))
        # A text is stored once however often it occurs, so its full size shows only in the dictionary.
        schema = file.schema_arrow
        texts = [field.name for field in schema if _is_text(arrow, field.type)]
        # In nanoseconds, Spark's 96-bit times would wrap around outside the years 1677 to 2262.
        file = parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=texts, coerce_int96_timestamp_unit="us")
        table = file.read()
        check_unpacked(sum(_size_of_text(table[name], kind) for name in texts), len(content))
        for name in texts:
            at = table.schema.get_field_index(name)
            table = table.set_column(at, name, table[name].cast(table[name].type.value_type))
        table.validate(full=True)  # that its text is UTF-8
        return _frame(arrow, table)


def read_feather(content: bytes) -> pd.DataFrame:
    kind = "a Feather file"
    arrow = optional("pyarrow", kind)
    with parsing(kind):
        if content.startswith(b"FEA1"):  # the first version, which has no compression
            return _frame(arrow, optional("pyarrow.feather", kind).read_table(arrow.BufferReader(content)))
        reader = arrow.ipc.open_file(arrow.BufferReader(content))
        rows = optional("pyarrow.dataset", kind).IpcFileFormat().make_fragment(arrow.py_buffer(content)).count_rows()
        check_unpacked(8 * rows * len(reader.schema), len(content))
        batches = []
        size = 0
        for at in range(reader.num_record_batches):
            batches.append(reader.get_batch(at))
            batches[-1].validate(full=True)  # the format has no checksum, and pyarrow trusts its offsets
            check_unpacked(size := size + batches[-1].nbytes, len(content))
        return _frame(arrow, arrow.Table.from_batches(batches, reader.schema))


def _is_text(arrow: Any, kind: Any) -> bool:
    return kind in (arrow.string(), arrow.large_string(), arrow.binary(), arrow.large_binary())


def _size_of_text(column: Any, kind: str) -> int:
    compute = optional("pyarrow.compute", kind)
    lengths = (compute.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(compute.sum(own).as_py() or 0 for own in lengths)


def _frame(arrow: Any, table: Any) -> pd.DataFrame:
    """With a stored index as columns, and with long ids exact even where some are missing."""
    frame: pd.DataFrame = table.to_pandas(date_as_object=False)
    are_row_numbers = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    unnamed = ["index"] if frame.index.nlevels == 1 else [f"level_{at}" for at in range(frame.index.nlevels)]
    names = [other if name is None else name for name, other in zip(frame.index.names, unnamed, strict=True)]
    if not are_row_numbers and (new := [name for name in names if name not in frame.columns]):
        frame = frame.rename_axis(names).reset_index(new)
    frame = frame.reset_index(drop=True)
    for field, column in zip(table.schema, table.columns, strict=True):
        if arrow.types.is_integer(field.type) and column.null_count and field.name in frame.columns:
            values = frame[field.name]
            if values.dtype.kind == "f" and (values.abs() >= 2**53).any():
                frame[field.name] = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return frame
