import numpy as np
import pytest

import panelcraft as pc
from support import close


@pytest.fixture
def read(tmp_path):
    def read(content, *names, **options):
        (path := tmp_path / "data.csv").write_text(content, encoding="utf-8")
        return pc.read(path, *names, **options)

    return read


@pytest.mark.parametrize(
    ("names", "wide", "variable"),
    [
        ("2001,2002,2003", "gdp", "gdp"),
        ("2001,2002,2003", True, "value"),
        ("۱۳۸۰,۱۳۸۱,۱۳۸۲", "gdp", "gdp"),
        ("2001年,2002年,2003年", "gdp", "gdp"),
        ("2001 [YR2001],2002 [YR2002],2003 [YR2003]", "gdp", "gdp"),
        ("X2001,X2002,X2003", "gdp", "gdp"),
        ("gdp2001,gdp2002,gdp2003", True, "gdp"),
        ("co2_2001,co2_2002,co2_2003", True, "co2"),
        ("2001 gdp,2002 gdp,2003 gdp", True, "gdp"),
        ("gdp9,gdp10,gdp11", True, "gdp"),
        ("gdp99,gdp00,gdp01", True, "gdp"),
        ("2001Q4,2002Q1,2002Q2", "gdp", "gdp"),
        ("gdp_2001m11,gdp_2001m12,gdp_2002m1", True, "gdp"),
        ("Nov 2001,Dec 2001,Jan 2002", "gdp", "gdp"),
        ("Nov-99,Dec-99,Jan-00", "gdp", "gdp"),
        ("2001-11,2001-12,2002-01", "gdp", "gdp"),
        ("2010/11,2011/12,2012/13", "gdp", "gdp"),
        ("30/11/2001,31/12/2001,31/01/2002", "gdp", "gdp"),
    ],
)
def test_a_column_for_each_period(read, names, wide, variable):
    panel = read(f"A title\n\nid,area,{names}\nNA,9,1.5,2,4\nUS,8,..,16,32\n", "id", "t", wide=wide)
    assert list(panel.frame) == ["id", "area", "t", variable]
    assert panel.frame["id"].tolist() == ["NA"] * 3 + ["US"] * 2
    close(panel.frame[variable], [1.5, 2, 4, 16, 32])
    fit = pc.PooledOLS(f"{variable} ~ lag({variable}) - 1", panel).fit()
    close(fit.params, [(1.5 * 2 + 2 * 4 + 16 * 32) / (1.5**2 + 2**2 + 16**2)])


def test_variables_with_different_years(read):
    frame = read("id,a2002,a2001,b2002,b2003,pop1990\n1,2,1,3,4,9\n", "id", wide=True).frame
    assert list(frame) == ["id", "pop1990", "year", "a", "b"]
    close(frame.iloc[:, 1:].to_numpy(float), [[9, 2001, 1, np.nan], [9, 2002, 2, 3], [9, 2003, np.nan, 4]])


def test_a_row_for_each_variable_as_the_world_bank_has_it(read):
    content = (
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Code","Indicator Name","Indicator Code","2000","2001","2002",\n'
        '"ABW","GDP, real","gdp","","1.5","2",\n"ABW","People","pop","","3","4",\n'
        '"NAM","People","pop","","7","",\n"NAM","GDP, real","gdp","","5","6",\n'
    )
    with pytest.raises(pc.InputError, match="wide='Indicator Name'"):
        read(content, "Country Code", wide=True)
    frame = read(content, "Country Code", wide="Indicator Code").frame
    assert frame["Country Code"].tolist() == ["ABW", "ABW", "NAM", "NAM"]
    close(
        frame[["year", "gdp", "pop"]].to_numpy(float), [[2001, 1.5, 3], [2002, 2, 4], [2001, 5, 7], [2002, 6, np.nan]]
    )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,2001,2002\na,1,2\n", {"time": "year"}, "wide=True"),
        ("id,x,y\na,1,2\n", {"wide": True}, "needs a column for each period"),
        ("id,x2001,x_2001\na,1,2\n", {"wide": True}, "same period"),
        ("id,year,2001,2002\na,5,1,2\n", {"wide": True}, "which the file has too"),
        ("id,01/02/2001,01/03/2001\na,1,2\n", {"wide": True}, "dates='dmy'"),
        ("id,k,2001,2002\na,x,1,2\na,x,3,4\n", {"wide": "k"}, "several rows"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(pc.InputError, match=message):
        read(content, "id", **options)


def test_variables_whose_names_end_in_a_digit(tmp_path):
    (path := tmp_path / "wide.csv").write_text("id,y2001,x12001,y2002,x12002\na,1,2,3,4\n")
    expected = {"id": ["a", "a"], "year": [2001, 2002], "y": [1, 3], "x1": [2, 4]}
    assert pc.read(path, "id", wide=True).frame.to_dict("list") == expected


@pytest.mark.parametrize("names", ["2001,2002,2003*", "2001,2002,2003 (p)", "2001,2002,2003e", "y2001,y2002,y2003*"])
def test_a_flagged_year_is_not_lost_in_silence(tmp_path, names):
    (path := tmp_path / "wide.csv").write_text(f"id,{names}\na,1,2,3\n")
    with pytest.warns(pc.PanelcraftWarning, match="name it 'y?2003'"):
        pc.read(path, "id", wide="y")


def test_a_unit_that_changes_within_a_series_is_named(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("c,year,var,unit,Value\nA,2001,gdp,Millions,220000\nA,2002,gdp,Billions,226\nA,2001,unr,PC,4\n")
    with pytest.warns(pc.PanelcraftWarning, match="'unit' changes within the series 'gdp'"):
        pc.read(path, entity="c", time="year", series="var")


def test_annual_columns_among_quarterly_ones_are_named(tmp_path):
    path = tmp_path / "mixed.csv"
    path.write_text("geo,2002Q2,2002Q1,2002\nAT,4,4.4,19\nBE,6,7.5,28\n")
    with pytest.warns(pc.PanelcraftWarning, match="several frequencies"):
        pc.read(path, entity="geo", wide="rate")


@pytest.mark.parametrize(("mark", "options"), [("-", {}), ("?", {}), ("none", {"missing": "none"})])
def test_a_first_row_with_an_unusual_missing_mark_is_not_taken_for_a_header(tmp_path, mark, options):
    path = tmp_path / "bare.csv"
    path.write_text(f"AUT,2001,{mark}\nAUT,2002,4\nBEL,2001,5\n")
    with pytest.raises(pc.InputError, match="looks like data"):
        pc.read(path, **options)
