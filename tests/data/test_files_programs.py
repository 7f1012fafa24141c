"""The files of other statistical programs: those that are read, with their labels, and those that are only named."""

import datetime
import gzip
import io
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io

import panelcraft as pc

DAYS = [datetime.date(1959, 12, 31), datetime.date(2001, 2, 28)]
LABELS = {"X": "Net sales, in $"}
WRITERS = {
    "sav": lambda frame, path, **more: pyreadstat.write_sav(frame, path, **more),
    "zsav": lambda frame, path, **more: pyreadstat.write_sav(frame, path, compress=True, **more),
    "por": lambda frame, path, **more: pyreadstat.write_por(frame, path, **more),
    "xpt 5": lambda frame, path, **more: pyreadstat.write_xport(frame, path, file_format_version=5, **more),
    "xpt 8": lambda frame, path, **more: pyreadstat.write_xport(frame, path, file_format_version=8, **more),
    "dta": lambda frame, path, **more: pyreadstat.write_dta(frame, path, **more),
}


def sales():
    return pd.DataFrame({"ID": ["007", "007", "B", "B"], "DAY": DAYS * 2, "X": [1.5, np.nan, 0, -4.25], "N": range(4)})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("form", WRITERS)
def test_values_dates_and_labels(path, form):
    WRITERS[form](sales(), path, column_labels=LABELS)
    panel = pc.read(path, "ID", "DAY")
    frame = panel.frame
    assert (frame.ID.tolist(), frame.DAY.dt.date.tolist()) == (sales().ID.tolist(), DAYS * 2)
    np.testing.assert_array_equal(frame[["X", "N"]], sales()[["X", "N"]])
    assert frame.attrs["labels"] == pc.Panel(panel, "ID", "DAY")._table.labels == LABELS


@pytest.mark.parametrize("form", ["sav", "xpt 8"])
def test_times_of_day(path, form):
    times = [datetime.datetime(1950, 1, 2, 3, 4, 5), datetime.datetime(2020, 12, 31, 23, 59, 59)]
    WRITERS[form](pd.DataFrame({"T": times, "X": 1.5}), path)
    assert pc.read(path)["T"].tolist() == times


def test_the_quarters_of_spss(path):
    seconds = [(datetime.date(2001, month, 1) - datetime.date(1582, 10, 14)).days * 86_400.0 for month in (1, 4, 10)]
    pyreadstat.write_sav(pd.DataFrame({"id": 1, "t": seconds}), path, variable_format={"t": "QYR8"})
    panel = pc.read(path, "id", "t")
    assert (panel.step, panel.gaps.missing.tolist()) == ("3 months", [1])
    assert panel.frame["id"].dtype == np.int64


def test_the_value_labels_and_missing_codes_of_spss(path):
    frame = pd.DataFrame({"size": [5.0, 1, 9], "rich": [0.0, 1, 1]})
    labels = {"size": {1: "small", 5: "big", 9: "refused"}, "rich": {0: "no", 1: "yes"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"size": [9]})
    labelled = pc.read(path)
    assert labelled["size"].cat.categories.tolist() == ["small", "big"]
    assert (labelled["size"].cat.codes.tolist(), labelled.rich.tolist()) == ([1, 0, -1], [0, 1, 1])
    np.testing.assert_array_equal(pc.read(path, value_labels=False)["size"], [5, 1, np.nan])


def test_a_transport_file_names_no_code_page(path):
    pyreadstat.write_xport(pd.DataFrame({"ID": ["QQQQQQQQQQ"], "X": [1.5]}), path)
    path.write_bytes(path.read_bytes().replace(b"QQQQQQQQQQ", "Österreich".encode("cp1252")))
    assert pc.read(path, encoding="cp1252").ID[0] == "Österreich"
    with pytest.warns(pc.PanelcraftWarning, match="read as cp1252"):
        assert pc.read(path).ID[0] == "Österreich"


def test_a_transport_file_with_two_data_sets(path):
    pyreadstat.write_xport(sales(), path, file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(pc.InputError, match="several data sets"):
        pc.read(path)


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_that_is_cut_short(path, form):
    WRITERS[form](pd.concat([sales()] * 100), path)
    path.write_bytes(path.read_bytes()[:-333])
    with pytest.raises(pc.InputError, match="damaged or cut short"):
        pc.read(path)


def test_a_missing_library_is_named(path, monkeypatch):
    path.write_bytes(bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011") + bytes(1000))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(pc.InputError, match=r"a SAS data set needs pyreadstat.*panelcraft\[io\]"):
        pc.read(path)


def test_labels_of_columns_that_reshaping_removes(path):
    frame = pd.DataFrame({"id": [1], "x2001": [1.5], "x2002": [2.5]})
    frame.to_stata(path, write_index=False, variable_labels={"id": "Firm", "x2001": "Sales in 2001"})
    assert pc.read(path, "id", wide=True).frame.attrs == {"labels": {"id": "Firm"}}


def saved(write):
    write(target := io.BytesIO())
    return target.getvalue()


def zipped(*members):
    with zipfile.ZipFile(target := io.BytesIO(), "w") as archive:
        for name in members:
            archive.writestr(name, "")
    return target.getvalue()


OTHERS = {
    "EViews": b"New MicroTSP Workfile" + bytes(100),
    "MATLAB": saved(lambda target: scipy.io.savemat(target, {"x": np.ones(3)})),
    "NumPy": saved(lambda target: np.save(target, np.ones(3))),
    "pickle": pickle.dumps(sales()),
    "JSON": sales().to_json(orient="records").encode(),
    "R data": gzip.compress(b"RDX3\nX\n" + bytes(100)),
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(100),
    "xlsb": zipped("[Content_Types].xml", "xl/workbook.bin"),
    "Word": zipped("[Content_Types].xml", "word/document.xml"),
    "ods": gzip.compress(zipped("mimetype", "META-INF/manifest.xml")),
    "compressed twice": gzip.compress(gzip.compress(b"a,b\n1,2\n")),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_formats_are_named(path, name):
    path.write_bytes(OTHERS[name])
    with pytest.raises(pc.InputError, match=f"the file is [^;]*{name}"):
        pc.read(path)


@pytest.mark.parametrize("name", ["ORC", "CDF", "Obj", "PARE", "[a]", "{a}", "MATLAB", "GIF89a"])
def test_text_that_begins_as_they_do(path, name):
    path.write_text(f"{name},x\n1,2.5\n")
    assert list(pc.read(path)) == [name, "x"]
