"""Files on which the defaults of the parsing libraries lose rows or change values."""

import bz2
import datetime
import io
import lzma
import struct
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

import panelcraft as pc

HEAD, TAIL = b"id,x\n1,1.5\n", b"2,2.5\n3,3.5\n"
FAR_DATES = [datetime.datetime(1500, 1, 1), datetime.datetime(2001, 1, 1), datetime.datetime(9999, 12, 31)]


def saved(write, *before, **options):
    write(*before, target := io.BytesIO(), **options)
    return target.getvalue()


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
@pytest.mark.parametrize("padding", [0, 4, 20_000])
def test_every_stream_of_a_compressed_file_is_read(read, pack, padding):
    values = np.random.default_rng(0).integers(10**9, size=5000).tolist()
    streams = (b"id,x\n", b"", "".join(f"1,{value}\n" for value in values).encode(), b"2,7\n")
    assert read(b"".join(pack(stream) + bytes(padding) for stream in streams)).x.tolist() == [*values, 7]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
@pytest.mark.parametrize("at", [0, 20])
def test_a_damaged_later_stream_is_not_the_end_of_the_file(read, pack, at):
    second = bytearray(pack(TAIL))
    second[at] ^= 0xFF
    with pytest.raises(pc.InputError, match="damaged"):
        read(pack(HEAD) + second)


def test_zstandard_that_was_packed_in_parallel(read):
    frames = [pa.compress(part, "zstd", asbytes=True) for part in (HEAD, TAIL)]
    content = b"".join(struct.pack("<III", 0x184D2A50, 4, len(frame)) + frame for frame in frames)
    assert read(content).x.tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("store_schema", [False, True])
def test_the_times_of_spark_do_not_wrap_around(read, store_schema):
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    assert read(saved(pyarrow.parquet.write_table, pa.table({"t": FAR_DATES}), **options)).t.tolist() == FAR_DATES


@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
def test_unsigned_ids_and_unnamed_indexes(read, write):
    ids = [2**64 - 1, 2**64 - 2]
    assert read(saved(write, pa.table({"id": pa.array([*ids, None], pa.uint64())}))).id.dropna().tolist() == ids
    for index, expected in (
        (pd.Index([7, 3, 4]), {}),
        (pd.Index(list("abc")), {"index": list("abc")}),
        (
            pd.MultiIndex.from_arrays([[1, 1, 2], [5, 6, 5]], names=["id", None]),
            {"id": [1, 1, 2], "level_1": [5, 6, 5]},
        ),
    ):
        table = pa.table(pd.DataFrame({"x": 0.5}, index))
        assert read(saved(write, table)).to_dict("list") == {**expected, "x": [0.5] * 3}


def test_marks_of_ones_own_in_every_stored_type(read):
    frame = pd.DataFrame(
        {
            "decimal": [Decimal("-99.90"), Decimal("1.50"), None],
            "nullable": pd.array([-99.9, 1.5, None], "Float32"),
            "arrow": pd.array([-99.9, 1.5, None], "float32[pyarrow]"),
            "exact": pd.array([Decimal("-99.90"), Decimal("1.50"), None], pd.ArrowDtype(pa.decimal128(5, 2))),
            "words": pd.Categorical(["-", "a", None]),
            "codes": pd.Categorical([-99.9, 1.5, None]),
        }
    )
    if not pd.__version__.startswith("3"):
        del frame["exact"]  # pandas 2 cannot restore this type
    masked = read(saved(frame.to_feather), missing=["-", -99.9])
    assert masked.isna().to_dict("list") == {name: [True, False, True] for name in frame}


@pytest.mark.parametrize("missing", [-9, "refused"])
def test_marks_of_ones_own_among_stata_labels(read, missing):
    frame = pd.DataFrame({"size": [1, 2, -9], "rich": [0, 1, -9], "age": [30, 40, -9]}, dtype=np.int8)
    labels = {"size": {1: "small", 2: "big"}, "rich": {0: "no", 1: "yes"}, "age": {}}
    content = saved(frame.to_stata, value_labels={name: {**own, -9: "refused"} for name, own in labels.items()})
    masked = read(content, missing=missing)[list(frame)]
    assert masked[:2].to_dict("list") == {"size": ["small", "big"], "rich": [0, 1], "age": [30, 40]}
    assert masked.iloc[2].isna().all()


def test_the_last_date_of_stata(read):
    content = saved(pd.DataFrame({"t": [0.0, 2_936_549.0]}).to_stata, write_index=False).replace(
        b"%10.0g", b"%td\0\0\0"
    )
    assert read(content).t.tolist() == [datetime.datetime(1960, 1, 1), FAR_DATES[-1]]


@pytest.mark.parametrize(("release", "missing"), [(105, 2.0**333), (108, 2.0**1023), (111, 2.0**1023)])
def test_the_missing_values_of_old_stata(read, release, missing):
    width = 9 if release <= 108 else 33
    head = struct.pack("<4BHI", release, 2, 1, 0, 3, 2) + bytes((32 if release == 105 else 81) + 18)
    names = b"".join(name.ljust(width, b"\0") for name in (b"a", b"b", b"c"))
    head += (
        (b"bid" if release < 111 else b"\xfb\xfc\xff")
        + names
        + bytes(8)
        + b"%9.0g".ljust(12, b"\0") * 3
        + bytes(3 * width)
    )
    head += bytes(3 * (32 if release == 105 else 81) + (3 if release <= 108 else 5))
    frame = read(head + struct.pack("<bhd", 120, 32_750, 1.5) + struct.pack("<bhd", 127, 32_767, missing))
    np.testing.assert_array_equal(frame, [[120, 32_750, 1.5], [np.nan] * 3])


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return saved(book.save)


def test_the_last_date_of_a_workbook(read):
    assert read(workbook([["x", "t"], [1.5, FAR_DATES[1]], [2.5, FAR_DATES[2]]])).t.tolist() == FAR_DATES[1:]


def test_zeros_that_stand_in_for_the_values_of_formulas(read):
    def with_values(values, is_stale):
        content = workbook([["x", "y"], [1, "=A2-1"], [3, "=A3-1"]])
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(packed := io.BytesIO(), "w") as target:
            for name in source.namelist():
                xml = source.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
                for value in values:
                    xml = xml.replace(b"<v/>", b"<v>%d</v>" % value, 1)
                target.writestr(name, xml if is_stale else xml.replace(b'fullCalcOnLoad="1"', b""))
        return packed.getvalue()

    with pytest.raises(pc.InputError, match="formula in B2 whose value was never computed"):
        read(with_values([0, 0], is_stale=True))
    assert read(with_values([0, 2], is_stale=True)).y.tolist() == [0, 2]
    assert read(with_values([0, 0], is_stale=False)).y.tolist() == [0, 0]


def test_numbers_that_an_old_workbook_formats_as_dates_but_cannot_be():
    assert pc.read(Path(__file__).with_name("no_dates.xls")).t.tolist() == [20010101, -5]


@pytest.mark.parametrize(("module", "pack"), [("bz2", bz2.compress), ("lzma", lzma.compress)])
def test_a_python_without_a_compression_module(read, monkeypatch, module, pack):
    content = pack(HEAD)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(pc.InputError, match=f"without its {module} module"):
        read(content)


@pytest.mark.parametrize(
    ("mark", "kind"),
    [("_delta_log/0.json", "Delta"), (".hoodie/hoodie.properties", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
@pytest.mark.parametrize("opened", ["", "table", "table/data", "table/data/year=2001"])
def test_a_table_that_keeps_its_old_files(tmp_path, mark, kind, opened):
    for file in (mark, "data/year=2001/part.parquet"):
        (tmp_path / "table" / file).parent.mkdir(parents=True)
        pd.DataFrame({"id": [1], "x": [1.5]}).to_parquet(tmp_path / "table" / file)
    with pytest.raises(pc.InputError, match=f"{kind} table"):
        pc.read(tmp_path / opened, "id")
