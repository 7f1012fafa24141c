"""What a workbook spells in its own way, and the choice among its sheets."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import panelcraft as pc

TABLE = [["id", "t", "y"], ["a", 1, 1.5], ["a", 2, 2.5], ["b", 1, 3.5], ["b", 2, 4.5]]


def workbook(hidden=(), iso_dates=False, **sheets):
    book = openpyxl.Workbook(iso_dates=iso_dates)
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(target := io.BytesIO())
    return target.getvalue()


def edited(content, pattern, replacement):
    """With a change to its XML."""
    changes = 0
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(packed := io.BytesIO(), "w") as target:
        for name in source.namelist():
            xml, count = re.subn(pattern, replacement, source.read(name).decode())
            target.writestr(name, xml)
            changes += count
    assert changes
    return packed.getvalue()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("two_x000D_\nlines", "two\nlines"),
        ("end_x000d_", "end"),
        ("a_x0020_b", "a b"),
        ("a_x005F_x000D_b", "a_x000D_b"),
        ("a_xD83D__xDE00_", "a\U0001f600"),
        ("a_x12_b", "a_x12_b"),
    ],
)
@pytest.mark.parametrize("is_inline", [False, True])
def test_escapes(read, written, meant, is_inline):
    content = workbook(Data=[["id", "net_x000D_\nsales"], [written, 1.5]])
    if is_inline:
        content = edited(content, '(?s)<c r="A2".*?</c>', f'<c r="A2" t="inlineStr"><is><t>{written}</t></is></c>')
    assert read(content).to_dict("list") == {"id": [meant], "net sales": [1.5]}


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#FIELD!", "#BUSY!", "#GETTING_DATA", "#WERT!", "#¡DIV/0!"])
def test_error_values_are_missing(read, error):
    content = edited(workbook(Data=TABLE), '<c r="C3".*?</c>', f'<c r="C3" t="e"><f>A1</f><v>{error}</v></c>')
    np.testing.assert_array_equal(read(content).y, [1.5, np.nan, 3.5, 4.5])
    np.testing.assert_array_equal(read(f"id,y\na,1.5\nb,{error}\n".encode()).y, [1.5, np.nan])


def test_a_strict_workbook(read):
    days = [datetime.date(2001, 1, 31), datetime.date(2001, 2, 28)]
    content = workbook(iso_dates=True, Data=[["id", "day", "y"], ["a", days[0], 1.5], ["b", days[1], 2.5]])
    content = edited(
        content,
        r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/",
        r"http://purl.oclc.org/ooxml/\1/",
    )
    frame = read(edited(content, "<workbook ", '<workbook conformance="strict" '))
    assert (frame["id"].tolist(), frame.day.dt.date.tolist(), frame.y.tolist()) == (["a", "b"], days, [1.5, 2.5])


@pytest.mark.parametrize("cell", ['<c r="C3" t="str"><f>A1</f></c>', '<c r="C3">\n <f>A1</f>\n <v/>\n</c>'])
def test_a_formula_without_a_value(read, cell):
    with pytest.raises(pc.InputError, match="formula in C3"):
        read(edited(workbook(Data=TABLE), '<c r="C3".*?</c>', cell))


def test_a_formula_whose_value_is_empty_text(read):
    content = edited(workbook(Data=TABLE), '<c r="C3".*?</c>', '<c r="C3" t="str"><f>A1</f><v></v></c>')
    np.testing.assert_array_equal(read(content).y, [1.5, np.nan, 3.5, 4.5])


def test_every_row_that_could_be_the_header_is_offered(read):
    content = workbook(Data=[TABLE[0], ["Firm", "Year", "Sales"], ["none", "none", "euros"], *TABLE[1:]])
    with pytest.raises(pc.InputError, match=r"row 1 \('id'.* or row 2 .* or row 3 "):
        read(content)


def test_a_sheet_whose_header_is_in_doubt_is_not_replaced_by_another(read):
    with pytest.raises(pc.InputError, match="the sheets 'Doubtful', 'Plain'"):
        read(workbook(Doubtful=[["Firm", "Year", "Sales"], *TABLE], Plain=TABLE))


def test_a_refusal_lists_every_sheet(read):
    with pytest.raises(pc.InputError, match=r"'About', 'S0', .*'S19';"):
        read(workbook(About=[["Sales"]], **{f"S{number}": TABLE for number in range(20)}))


@pytest.mark.parametrize(
    ("other", "hidden"),
    [([["firm", "year", "y"], *TABLE[1:]], ()), (TABLE[1:], ()), (TABLE, ["Other"]), ([[]] * 600 + TABLE[1:], ())],
    ids=["other ids", "no header", "hidden", "far down"],
)
def test_a_sheet_of_data_that_is_passed_over_is_named(read, other, hidden):
    content = workbook(hidden, Data=TABLE, Other=other)
    with pytest.warns(pc.PanelcraftWarning, match="only sheet 'Data' was read.*'Other'"):
        assert read(content, "id", "t").frame.y.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert read(content, "id", "t", sheet="Data").nobs == 4


def test_one_row_of_numbers_is_data_too(read):
    with pytest.warns(pc.PanelcraftWarning, match="also has data in 'Late'"):
        read(workbook(Data=TABLE, Late=[["c", 2003, 5.5]]))


def test_the_packed_ids_of_eurostat(read):
    rows = [
        ["Rates"],
        [],
        ["unit,geo\\TIME_PERIOD", 2001, 2002],
        ["PC,AA", 1.5, "2.5 b"],
        ["PC,NA", ": c", 4.5],
        [],
        ["Source: a"],
    ]
    with pytest.warns(pc.PanelcraftWarning, match="Eurostat's flags"):
        frame = read(workbook(Data=rows), "geo", wide="rate").frame
    assert frame.values.tolist() == [["PC", "AA", 2001, 1.5], ["PC", "AA", 2002, 2.5], ["PC", "NA", 2002, 4.5]]


def test_an_error_names_the_hidden_sheet_that_has_the_data(read):
    with pytest.raises(pc.InputError, match="also has data in 'Data'"):
        read(workbook(["Data"], About=[["Sales"]], Data=TABLE))


def test_a_sheet_that_is_listed_but_absent(read):
    content = edited(workbook(Data=TABLE, Lost=TABLE), "/sheet2.xml", "/sheet9.xml")
    with pytest.warns(pc.PanelcraftWarning, match="1 sheet that it does not hold"):
        read(content)


def test_a_workbook_without_a_header(read):
    content = workbook(Data=[[None, "Sales"], [], *([None, *row] for row in TABLE[1:])])
    expected = {name: [row[at] for row in TABLE[1:]] for at, name in enumerate(TABLE[0])}
    assert read(content, names=TABLE[0]).to_dict("list") == expected
    assert list(read(content, header=False)) == ["v1", "v2", "v3"]
