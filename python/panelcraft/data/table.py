"""Named columns of a pandas, Polars or Arrow frame, read without copying where their layout allows."""

import copy
import decimal
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.data.protocols import Made
from panelcraft.data.spelling import are_measurements
from panelcraft.errors import InputError, listing, suggestion

# Text that was meant as a number, such as 12, 1,5 or $3.
_NUMBER_LIKE = re.compile(r"\s*[-+\u2212(<>]?\s*[$€£¥]?\s*[.,]?\d[\d.,'\u066b\u066c\s]*([eE][-+]?\d+)?\s*[%$€£¥)]?\s*")
_LARGEST_COPY = 2**21  # cells
_SIGNIFICANT_BITS = {"Float16": 11, "Float32": 24}
_PLAIN_TYPES = tuple(map(np.dtype, (np.float64, np.int64, np.int32, np.float32)))


class Table:
    """A snapshot of a frame: rebinding or replacing the caller's columns does not reach it."""

    is_in_memory = True
    count = 1  # of partitions

    def __init__(self, frame: Any) -> None:
        self._frame: Any
        self.index: pd.Index[Any]
        self._is_own_copy = False
        self._positions: dict[str, int] = {}  # of a pandas frame's columns, if no name is repeated
        self.labels: dict[str, str] = {}  # what the columns measure, in words, from a pandas frame's attrs["labels"]
        self._attrs: dict[Any, Any] = {}
        if isinstance(frame, pd.DataFrame):
            # Without copy-on-write, an edit in place shows through a shallow copy.
            is_guarded = not pd.__version__.startswith("2.") or pd.get_option("mode.copy_on_write") is True
            self.is_frozen = is_guarded or frame.size <= _LARGEST_COPY
            self._is_own_copy = self.is_frozen and not is_guarded
            self._frame = frame.copy(deep=self._is_own_copy)
            self.index = frame.index.view()
            levels = [name for name in frame.index.names if name is not None]
            columns = frame.columns.tolist()
            self._keys: dict[str, Any] = {str(key): key for key in [*levels, *columns]}
            if len(self._keys) == len(levels) + len(columns):
                self._positions = {str(key): position for position, key in enumerate(columns)}
            if frame.attrs:  # set aside, since pandas would copy them all with each column that is fetched
                self._attrs = self._frame.attrs
                self._frame.attrs = {}
                self.labels = labels_in(self._attrs)
        else:
            self._frame = _wrap_foreign(frame)
            self.is_frozen = True
            self.index = pd.RangeIndex(len(self._frame))
            self._keys = {name: name for name in self._frame.columns}
        self.rows = len(self.index)
        self._read_types: dict[str, Any] = {}  # since fetching a column is slow
        if self.rows >= 2**31:
            raise InputError(f"the frame has {self.rows:,} rows; at most 2^31 - 1 are supported")

    @property
    def names(self) -> list[str]:
        return list(self._keys)

    @property
    def lends(self) -> bool:
        """Whether a result may go on reading its columns. Polars and Arrow share a NumPy array's memory unasked."""
        return self.is_frozen and isinstance(self._frame, pd.DataFrame)

    @property
    def native(self) -> Any:
        if not isinstance(self._frame, pd.DataFrame):
            return self._frame.clone().to_native()
        frame = self._frame.copy(deep=self._is_own_copy)
        frame.attrs = copy.deepcopy(self._attrs)
        return frame

    def require_memory(self, purpose: str) -> None:
        """Refuse if the rows lie in partitions."""

    def sample(self, request: Any, in_memory: Callable[[], Made]) -> Made:
        """For a `SampleRequest`. `in_memory` belongs to a higher layer, and builds it from a table in memory."""
        return in_memory()

    def predictions(self, predict: Callable[["Table", Any], Made], keys: Any, design: Any, nodes: Any) -> Made:
        """predict(table in memory, its keys), which reads `nodes` as `design` lays them out."""
        return predict(self, keys)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def require(self, name: object) -> None:
        if not isinstance(name, str):
            raise InputError(
                f"a column is given by its name, not as {type(name).__name__}; add the values to the frame"
            )
        if name not in self._keys:
            raise InputError(f"the data have no column {name!r}; {suggestion(name, self._keys, 'columns')}")

    def series(self, name: str) -> "pd.Series[Any]":
        self.require(name)
        key = self._keys[name]
        if not isinstance(self._frame, pd.DataFrame):
            return _foreign_series(name, self._frame.get_column(key))
        if key not in self._frame.columns:
            return pd.Series(self.index.get_level_values(key), copy=False)
        column = self._frame[key]
        if not isinstance(column, pd.Series):
            raise InputError(f"the data have {column.shape[1]} columns named {name!r}; rename all but one")
        return _in_plain_type(column)

    def precision(self, name: str) -> float:
        """The relative rounding of a column of short floats; zero for any other, and for whole numbers."""
        if isinstance(self._frame, pd.DataFrame):
            dtype = self._read_types[name] if name in self._read_types else self.series(name).dtype
            stored = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
            kind = f"Float{8 * getattr(stored, 'itemsize', 8)}" if stored.kind == "f" else ""
        else:
            kind = str(self._frame.schema[name])
        if (bits := _SIGNIFICANT_BITS.get(kind)) is None:
            return 0.0
        values = self.numbers(name)
        values = values[np.isfinite(values)]
        return 0.0 if np.all((values == np.floor(values)) & (np.abs(values) <= 2**bits)) else 2.0**-bits

    def groups(self, name: str) -> Groups:
        if (values := self._plain_numbers(name)) is not None and values.dtype.kind == "i":
            return Groups.of_integers(name, values)
        return Groups.of(name, self.series(name))

    def _plain_numbers(self, name: str) -> Any:
        """A column's own array, if it holds NumPy numbers. Building a Series takes longer than a small fit does."""
        # pandas keeps this method private, so nothing depends on its being there.
        fetch = getattr(self._frame, "_get_column_array", None) if name in self._positions else None
        values = fetch(self._positions[name]) if fetch else None
        if type(values) is not np.ndarray or values.shape != (self.rows,) or values.dtype not in _PLAIN_TYPES:
            return None
        values = values.view()
        values.flags.writeable = False
        return values

    def numbers(self, name: str) -> Floats:
        values = self.numbers_or_categories(name)
        if isinstance(values, Groups):
            raise InputError(f"{name!r} must be numeric here, but it holds the categories {listing(values.labels, 3)}")
        return values

    def numbers_or_categories(self, name: str) -> Floats | Groups:
        """Numbers with NaN where missing, or the categories of a categorical or plainly textual column."""
        if (values := self._plain_numbers(name)) is not None:
            self._read_types[name] = values.dtype
            return np.asarray(values, dtype=np.float64)
        column = self.series(name)
        dtype = self._read_types[name] = column.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
            return np.asarray(column.to_numpy(), dtype=np.float64)
        if isinstance(dtype, pd.CategoricalDtype):
            return Groups.of(name, column)
        if dtype.kind in "Mmc" or isinstance(dtype, pd.PeriodDtype):
            raise InputError(
                f"{name!r} holds {dtype} values; convert it to real numbers, or write C({name}) for dummies"
            )
        if pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_bool_dtype(dtype):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        groups = Groups.of(name, column)
        labels = groups.labels.tolist()
        text = [label for label in labels if not isinstance(label, numbers.Real | decimal.Decimal | np.bool_)]
        if not text:
            return np.array([*labels, np.nan], dtype=np.float64)[groups.codes]
        if not all(isinstance(label, str) for label in text):
            kind = type(next(label for label in text if not isinstance(label, str))).__name__
            raise InputError(f"{name!r} holds {kind} objects; convert it to numbers, or write C({name}) for dummies")
        words = [label for label in text if not _NUMBER_LIKE.fullmatch(label)]
        if len(words) == len(labels) and not are_measurements(words):
            return groups
        raise InputError(
            f"{name!r} looks numeric but holds text such as {listing(words or text, 3)}; convert it to numbers "
            f"(a file may need decimal=',' or missing=), or write C({name}) if these are categories"
        )


def labels_in(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Other programs may keep something else under the same key, which is passed over."""
    labels = attrs.get("labels")
    if not isinstance(labels, Mapping):
        return {}
    return {str(name): label for name, label in labels.items() if isinstance(label, str) and label.strip()}


def _in_plain_type(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Rare layouts, which pandas cannot factorise, in their usual form."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu" and (not dtype.isnative or dtype.itemsize > 8):
        return column.astype(np.float64 if dtype.kind == "f" else dtype.newbyteorder("="))
    if isinstance(dtype, pd.ArrowDtype):
        if str(dtype).startswith("dictionary"):
            return _from_dictionary(str(column.name), column.array.__arrow_array__())
        if str(dtype).startswith("string_view"):
            return pd.Series(column.array.__arrow_array__().to_pylist(), dtype=object)
    return column


def _from_dictionary(name: str, column: Any) -> "pd.Series[Any]":
    """Arrow's categories, in their own type and order. Unlike pandas', they may repeat or be null."""
    import pyarrow as pa

    kind = column.type.value_type
    if getattr(kind, "storage_type", kind).num_fields:
        raise InputError(f"{name!r} has categories of the type {kind}; give them text labels")
    entries = pa.chunked_array([chunk.dictionary for chunk in column.chunks], kind)
    if kind == pa.string_view():
        entries = pa.chunked_array([entries.to_pylist()], pa.large_string())
    of_entry, categories = entries.to_pandas(date_as_object=False, integer_object_nulls=True).factorize()
    codes = [np.empty(0, np.int64)]
    start = 0
    for chunk in column.chunks:
        own = np.append(of_entry[start : start + len(chunk.dictionary)], -1)
        codes.append(own[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
        start += len(chunk.dictionary)
    dtype = pd.CategoricalDtype(categories.infer_objects(), column.type.ordered)
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype))


def _wrap_foreign(frame: Any) -> Any:
    import narwhals.stable.v2 as nw

    try:
        return nw.from_native(frame, eager_only=True).clone()
    except TypeError:
        raise InputError(
            f"the data must be a Panel, a pandas, Polars, Arrow or Dask frame, or a folder of Parquet files, not "
            f"{type(frame).__name__}; read a file with panelcraft.read, and collect a lazy Polars frame first"
        ) from None


def _foreign_series(name: str, column: Any) -> "pd.Series[Any]":
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if dtype.is_nested() or dtype in (nw.Int128, nw.UInt128, nw.Unknown):
        raise InputError(f"{name!r} has the type {dtype}; cast it to 64-bit numbers, text or dates")
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(column.cast(nw.String).to_numpy(), list(dtype.categories), ordered=True))
    if dtype == nw.Categorical:
        if column.implementation.is_pyarrow():
            return _from_dictionary(name, column.to_native())
        return pd.Series(column.cast(nw.String).to_numpy(), dtype="category")
    if dtype.is_integer() and column.null_count():  # floats would merge ids above 2^53
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy()))
    if dtype == nw.Datetime and dtype.time_zone:
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(pd.DatetimeIndex(instants, tz="UTC").tz_convert(dtype.time_zone))
    values = column.to_numpy()
    return pd.Series(values, dtype=object if values.dtype == object else None, copy=False)
