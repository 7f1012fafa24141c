import csv
import json
from xml.etree import ElementTree

import pytest

import panelcraft as pc

NAME = "=1+<b>&50%_$\\input{x}\x1b"


@pytest.fixture
def fit(frame):
    return pc.FixedEffects(f"y ~ `{NAME}` | unit", frame.rename(columns={"x1": NAME})).fit(cluster="unit")


def test_text_has_no_control_characters(fit):
    assert "\x1b" not in str(fit)
    assert NAME[:-1] + "\\x1b" in str(fit)


def test_json_is_exact(fit):
    record = json.loads(fit.summary().to_json())
    assert record["coefficients"] == fit.tidy().reset_index().to_dict("records")
    assert (record["nobs"], record["effects"], record["rsquared"]) == (fit.nobs, {"unit": 30}, fit.rsquared)


def test_csv_cells_are_not_spreadsheet_formulas(fit):
    (row,) = csv.DictReader(fit.summary().to_csv().splitlines())
    assert (row["term"], float(row["estimate"])) == ("'" + NAME, fit.params.iloc[0])


def test_html_keeps_names_as_text(fit):
    root = ElementTree.fromstring(fit.summary().to_html())
    assert root.find(".//b") is None
    assert NAME[:-1] in "".join(root.itertext())


def test_latex_keeps_names_as_text(fit):
    assert r"=1+\textless{}b\textgreater{}\&50\%\_\$\textbackslash{}input\{x\}" in fit.summary().to_latex()
