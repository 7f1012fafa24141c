"""Stacked series, Eurostat's downloads, and files without a header."""

import gzip

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.cli import main

EUROSTAT = (
    "freq,unit,item,geo\\TIME_PERIOD\t{} \t{} \t{} \n"
    "A,PC,T,AA\t: z\t21.500 b\t23.125 ep\n"
    "A,PC,T,NA\t60.250 \t: \t-63.125 p\n"
    "A,PC,T,EU27_2020\t40.375 e\t: @C\t0 n\n"
)
YEARS = EUROSTAT.format(2001, 2002, 2003)
RATES = [21.5, 23.125, 60.25, -63.125, 40.375, 0]


def stacked():
    """In the OECD's layout, shuffled, with some rows absent."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["AUS", "NZL", "USA"], ["CPI", "GDP"], range(2001, 2006)])
    frame = index.to_frame(index=False, name=["LOCATION", "SUBJECT", "TIME"])
    frame["Country"] = frame.LOCATION.str.title()
    frame["Subject"] = frame.SUBJECT.map({"CPI": "Consumer prices", "GDP": "Output"})
    frame["PowerCode"] = frame.SUBJECT.map({"CPI": 0, "GDP": 6})
    frame["Value"] = rng.normal(size=len(frame)).round(4)
    frame["Flags"] = rng.choice(["E", None], len(frame))
    return frame.sample(26, random_state=0)


def assert_spread(panel, frame, values="Value"):
    expected = frame.pivot(index=["LOCATION", "TIME"], columns="SUBJECT", values=values)
    found = panel.frame.set_index(["LOCATION", "TIME"]).sort_index()
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(found[["CPI", "GDP"]], expected)


@pytest.mark.parametrize("values", ["Value", "OBS_VALUE", "amount"])
def test_a_row_for_each_series(read, values):
    frame = stacked().rename(columns={"Value": values})
    panel = read(frame.to_csv(index=False), "LOCATION", "TIME", series="SUBJECT")
    assert_spread(panel, frame, values)
    assert set(panel.frame) == {"LOCATION", "TIME", "Country", "CPI", "GDP"}
    assert panel.frame.attrs["labels"] == {"CPI": "Consumer prices", "GDP": "Output"}


def test_series_in_a_format_with_types(read):
    frame = stacked().astype({"LOCATION": "category", "SUBJECT": "category"})
    assert_spread(read(frame.to_parquet(), "LOCATION", "TIME", series="SUBJECT"), frame)


def test_two_columns_that_could_be_the_values(read):
    frame = stacked().assign(low=lambda d: d.Value - 1)
    with pytest.warns(pc.PanelcraftWarning, match="from 'Value' and not 'low'"):
        assert_spread(read(frame.to_csv(index=False), "LOCATION", "TIME", series="SUBJECT"), frame)
    content = frame.rename(columns={"Value": "mid"}).to_csv(index=False)
    with pytest.raises(pc.InputError, match="'mid', 'low'; name their column with values="):
        read(content, "LOCATION", "TIME", series="SUBJECT")
    assert_spread(read(content, "LOCATION", "TIME", series="SUBJECT", values="low"), frame, "low")


def test_values_with_a_stray_mark_are_not_replaced_by_another_column(read):
    content = "id,t,s,amount,error\na,1,x,1.5,0.1\na,1,y,n.d.,0.2\na,2,x,2.5,0.3\na,2,y,3.5,0.4\n"
    with pytest.raises(pc.InputError, match="values="):
        read(content, "id", "t", series="s")


def test_series_that_two_columns_name(read):
    frame = pd.concat([stacked().assign(MEASURE="IDX"), stacked().assign(MEASURE="PCT", Value=lambda d: 2 * d.Value)])
    with pytest.raises(pc.InputError, match=r"several rows.*series=\['SUBJECT', 'MEASURE'\]"):
        read(frame.to_csv(index=False), "LOCATION", "TIME", series="SUBJECT")
    table = read(frame.to_csv(index=False), "LOCATION", "TIME", series=["SUBJECT", "MEASURE"]).frame
    np.testing.assert_array_equal(table.GDP_PCT, 2 * table.GDP_IDX)
    assert table.GDP_IDX.count() == (stacked().SUBJECT == "GDP").sum()


def test_codes_of_series_stay_apart(read):
    panel = read("id,t,line,v\na,1,1.1,5\na,1,1.10,6\n", "id", "t", series="line")
    assert panel.frame.to_dict("list") == {"id": ["a"], "t": [1], "1.1": [5], "1.10": [6]}


def test_a_value_without_its_series(read):
    with pytest.warns(pc.PanelcraftWarning, match="no 's' \\(1 row\\)"):
        assert read("id,t,s,v\na,1,x,5\na,2,,6\na,3,x,7\n", "id", "t", series="s").frame.x.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("ids", "options", "message"),
    [
        ((), {"series": "s"}, "needs the entity"),
        (("id",), {"series": "s", "values": "v"}, "time="),
        (("id", "t"), {"series": "S"}, "did you mean 's'"),
        (("id", "t"), {"series": "id"}, "different columns"),
        (("id", "t"), {"series": 3}, "name of a column"),
        (("id", "t"), {"values": "v"}, "goes with series="),
        (("id", "t"), {"series": "s", "values": "V"}, "did you mean 'v'"),
        (("id", "t"), {"series": "s"}, "two columns 't'"),
        ((), {"names": ["a", "b"]}, "2 names, but the table has 4 columns"),
        ((), {"names": ["a", "b", "c", "a"], "header": 1}, "2 columns 'a'"),
    ],
)
def test_refusals(read, ids, options, message):
    with pytest.raises(pc.InputError, match=message):
        read("id,t,s,v\na,1,t,5\na,2,t,6\n", *ids, **options)


@pytest.mark.parametrize(
    "periods",
    [
        (2001, 2002, 2003),
        ("2001-Q4", "2002-Q1", "2002-Q2"),
        ("2001-11", "2001-12", "2002-01"),
        ("2001M11", "2001M12", "2002M01"),
        ("2001-S1", "2001-S2", "2002-S1"),
        ("2001-W51", "2001-W52", "2002-W01"),
        ("2001-12-30", "2001-12-31", "2002-01-01"),
        (2003, 2002, 2001),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_a_bulk_download_of_eurostat(read, periods):
    panel = read(gzip.compress(EUROSTAT.format(*periods).encode()), "geo", wide="rate")
    frame = panel.frame
    assert sorted(frame.rate) == sorted(RATES)
    assert frame.geo.tolist() == ["AA", "AA", "NA", "NA", "EU27_2020", "EU27_2020"]
    assert list(frame) == ["freq", "unit", "item", "geo", panel.time, "rate"]
    assert panel.gaps.missing.tolist() == [1, 1]


@pytest.mark.parametrize("delimiter", ",;")
def test_one_that_a_spreadsheet_saved_again(read, delimiter):
    content = pd.DataFrame([line.split("\t") for line in YEARS.splitlines()])
    content = content.to_csv(sep=delimiter, index=False, header=False)
    assert read(content, "geo", wide="rate").frame.rate.tolist() == RATES


def test_a_spreadsheet_leaves_the_point_in_flagged_numbers(read):
    content = "unit,geo\\TIME_PERIOD;2001;2002\nPC,AA;21.500 b;60,25\nPC,BB;1.234;0.5 p\n"
    assert read(content, "geo", wide="rate").frame.rate.tolist() == [21.5, 60.25, 1234, 0.5]


@pytest.mark.parametrize("header", [None, 3])
def test_a_bulk_download_below_a_title(read, header):
    assert read("Rates, by country\n\n" + YEARS, "geo", wide="rate", header=header).frame.rate.tolist() == RATES


def test_the_packed_column_can_be_the_entity(read):
    assert read(YEARS, "freq,unit,item,geo\\TIME_PERIOD", wide="rate").frame.rate.tolist() == RATES


def test_packed_ids_that_name_the_variable(read):
    content = YEARS + "A,PC,F,AA\t1 \t2 e\t3 \nA,NR,T,AA\t4 \t5 \t6 \n"
    with pytest.raises(pc.InputError, match=r"series=\['unit', 'item'\]"):
        read(content, "geo", wide="rate")
    frame = read(content, "geo", wide=True, series=["unit", "item"]).frame.query("geo == 'AA'").sort_values("year")
    np.testing.assert_array_equal(frame[["PC_T", "PC_F", "NR_T"]].T, [[np.nan, 21.5, 23.125], [1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("names", ["country;2001Q1;2001Q2", "geo;a;b"])
def test_flags_in_other_tables_are_dropped_with_a_warning(read, names):
    with pytest.warns(pc.PanelcraftWarning, match="Eurostat's flags"):
        frame = read(f"{names}\nAA;1,5 b;2,5 (p)\nBB;: c;3,5\nCC;4,5;5,5\n")
    np.testing.assert_array_equal(frame.iloc[:, 1:], [[1.5, 2.5], [np.nan, 3.5], [4.5, 5.5]])


def test_a_letter_that_may_be_a_unit_stays(read):
    assert read("id,t,sales\na,1,2.5 b\na,2,900\n").sales.tolist() == ["2.5 b", "900"]


def test_a_first_row_of_missing_values_is_not_the_header(read):
    assert list(read("country,a,b\nAA,..,..\nBB,1.5,2.5\nCC,3.5,4.5\n")) == ["country", "a", "b"]


@pytest.mark.parametrize("first", ["1.5,7", "NA,NA", ",7.5", ","])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_file_without_a_header(read, first, delimiter):
    content = f"a,2001,{first}\na,2002,2.5,8\nb,2001,3.5,9\nb,2002,4.5,9\n".replace(",", delimiter)
    with pytest.raises(pc.InputError, match=r"looks like data.*names=.*header=False"):
        read(content)
    names = ["id", "year", "x", "y"]
    expected = read(delimiter.join(names) + "\n" + content)
    pd.testing.assert_frame_equal(read(content, "id", "year", names=names).frame, expected)
    pd.testing.assert_frame_equal(read("A title\n\n" + content, names=names), expected)
    pd.testing.assert_frame_equal(read(content, header=False), expected.set_axis(["v1", "v2", "v3", "v4"], axis=1))


def test_aligned_columns_without_a_header(read):
    frame = read("   1  2001   1.5\n  10  2002  -2.25\n", names=["id", "t", "x"])
    assert frame.to_dict("list") == {"id": [1, 10], "t": [2001, 2002], "x": [1.5, -2.25]}


def test_names_in_the_place_of_a_header(read):
    assert read("a,a\n1,2.5\n", names=["id", "x"], header=1).to_dict("list") == {"id": [1], "x": [2.5]}
    with pytest.warns(pc.PanelcraftWarning, match="line 1 .* left out"):
        assert read("a,b\n1,2.5\n", names=["id", "x"]).to_dict("list") == {"id": [1], "x": [2.5]}


def test_the_command_line_has_the_same_options(tmp_path, capsys):
    def output(frame, *flags, header=True):
        frame.to_csv(tmp_path / "data", index=False, header=header, na_rep="--")
        ids = ["--entity", "LOCATION", "--time", "TIME", "--missing=--", "--format", "csv"]
        assert main(["fit", str(tmp_path / "data"), "GDP ~ CPI", *ids, *flags]) == 0
        return capsys.readouterr()

    frame = stacked()
    table = frame.pivot(index=["LOCATION", "TIME"], columns="SUBJECT", values="Value").reset_index()
    expected = output(table)
    assert output(table, "--names", "LOCATION, TIME,CPI,GDP", header=False) == expected
    ordered = frame.sort_values(["LOCATION", "TIME"])
    assert output(ordered, "--series", "SUBJECT", "--values", "Value") == expected


def test_the_command_line_without_a_header(tmp_path, capsys):
    (tmp_path / "data").write_text("a,1,u\na,2,u\nb,1,v\n,2,w\n")
    assert main(["describe", str(tmp_path / "data"), "--no-header", "--entity", "v1", "--time", "v2"]) == 0
    assert "2 distinct" in capsys.readouterr().out  # and not w, whose row has no id
