"""A caution that bears on a number goes with it into a table."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc

FORMATS = ["to_text", "to_markdown", "to_html", "to_latex", "to_csv", "to_json"]


@pytest.fixture(scope="module")
def fits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["y", "d", "z"]).assign(g=np.arange(400) % 8)
    return {
        "plain": pc.PooledOLS("y ~ d", data).fit(),
        "few": pc.PooledOLS("y ~ d", data).fit(cluster="g"),
        "weak": pc.TwoSLS("y ~ 1 | d ~ z", data).fit(),
        "both": pc.TwoSLS("y ~ 1 | d ~ z", data).fit(cluster="g"),
    }


@pytest.mark.parametrize("method", FORMATS)
def test_every_format_has_the_cautions(fits, method):
    text = " ".join(getattr(pc.compare(fits), method)().split())
    assert "The instruments are weak" in text
    assert "With 8 clusters of g" in text
    assert "Caution" not in getattr(pc.compare(fits["plain"]), method)()


def test_a_shared_caution_is_printed_once_with_its_models(fits):
    text = " ".join(str(pc.compare(fits)).split())
    assert text.count("With 8 clusters") == 1
    assert "Caution on few, both: With 8 clusters" in text


def test_records_keep_each_caution_with_its_model(fits):
    table = pc.compare(fits)
    cautions = [model["cautions"] for model in json.loads(table.to_json())["models"]]
    assert list(map(len, cautions)) == [0, 1, 1, 2]
    rows = [row[2:] for row in csv.reader(io.StringIO(table.to_csv())) if row[1] == "caution"]
    assert [list(filter(None, column)) for column in zip(*rows, strict=True)] == cautions


def test_a_loaded_fit_keeps_its_cautions(fits, tmp_path):
    fits["both"].save(tmp_path / "fit")
    assert str(pc.compare(pc.load(tmp_path / "fit"))) == str(pc.compare(fits["both"]))


def test_a_caution_goes_when_the_errors_are_replaced(fits):
    assert "Caution" not in str(pc.compare(fits["few"].with_cov("hc1")))


def test_a_remark_on_the_method_is_not_a_caution(grunfeld):
    fit = pc.CommonCorrelatedEffects("inv ~ value + capital", grunfeld).fit()
    assert "CD statistic" in " ".join(str(fit).split())
    assert "Caution" not in str(pc.compare(fit))
