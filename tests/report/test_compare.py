import csv
import io
import json
import random
import re
import shutil
import subprocess
from xml.etree import ElementTree

import maketables
import numpy as np
import pytest

import panelcraft as pc
from panelcraft.report.comparison import number_text
from result_kinds import every_result
from support import close, dense_fit, dummies, simulate

PIECES = [*"=+-@&%$#_{}[]*`~^<>|\\\"';,:()! a1é", "\\input{x}", "<script>", "&amp;", "--", "Δβ", "\n", "\t", "\x1b"]


def odd_names(count, seed=0):
    rng = random.Random(seed)
    return [f"{''.join(rng.choices(PIECES, k=6))}{j}".strip() for j in range(count)]


def table_with(name, fit):
    """The name in every place that takes text."""
    labels = dict.fromkeys(["x1", "y", "unit"], name)
    return pc.compare({name: fit}, labels=labels, caption=name, notes=name, extra_rows={name: [name]})


def spelt(name):
    return name.replace("\n", r"\n").replace("\t", r"\t").replace("\x1b", r"\x1b")


def rows_of(table):
    return list(csv.reader(io.StringIO(table.to_csv(), newline="")))


@pytest.fixture(scope="module")
def fit():
    return pc.FixedEffects("y ~ x1 | unit", simulate()).fit(cluster="unit")


def test_the_textbook_table(grunfeld):
    """Baltagi's estimates on Grunfeld's data."""
    models = {"Within": pc.FixedEffects, "Random": pc.RandomEffects}
    fits = {name: model("inv ~ value + capital", grunfeld).fit() for name, model in models.items()}
    lines = [line.split() for line in str(pc.compare(fits, stats="nobs")).splitlines() if not line.startswith("--")]
    assert lines[:10] == [
        ["Within", "Random"],
        ["inv", "inv"],
        ["value", "0.110***", "0.110***"],
        ["(0.012)", "(0.010)"],
        ["capital", "0.310***", "0.308***"],
        ["(0.017)", "(0.017)"],
        ["Intercept", "-57.834**"],
        ["(28.899)"],
        ["firm", "effects", "fixed", "random"],
        ["Observations", "200", "200"],
    ]


def test_each_number_stands_under_its_own_model(frame):
    terms = [["x1"], ["x2", "x1"], ["x2"]]
    rows = rows_of(pc.compare([pc.FixedEffects(f"y ~ {' + '.join(own)} | unit", frame).fit() for own in terms]))
    cells = {(label, quantity): values for label, quantity, *values in rows}
    for j, own in enumerate(terms):
        dense = dense_fit(frame.y, frame[own], [dummies(frame, "unit")])
        close([cells[term, "estimate"][j] for term in own], dense.params)
        close([cells[term, "std_error"][j] for term in own], np.sqrt(np.diag(dense.cov)))
    assert cells["x2", "estimate"][0] == cells["x1", "estimate"][2] == ""


def test_every_fit_has_a_column_in_every_format(fits):
    table = pc.compare(fits, stats=["nobs", "n_clusters", "covariance", "first_stage_f"])
    for model, (name, own) in zip(json.loads(table.to_json())["models"], fits.items(), strict=True):
        shown = {row["term"]: row["estimate"] for row in model["coefficients"] if row["estimate"]}
        assert (model["name"], shown) == (name, own.params[own.params != 0].to_dict())
    clusters = dict(zip(fits, next(row[2:] for row in rows_of(table) if row[1] == "n_clusters"), strict=True))
    assert [clusters[name] for name in ("fixed", "differences", "2sls", "random")] == ["10", "10", "90", ""]
    markdown = [line for line in table.to_markdown().splitlines() if line.startswith("|")]
    latex = [line for line in table.to_latex().splitlines() if line.endswith(r"\\")]
    html = ElementTree.fromstring(table.to_html()).findall(".//tbody/tr")
    widths = {line.count(" | ") for line in markdown} | {line.count(" & ") for line in latex}
    assert widths | {len(row) - 1 for row in html} == {len(fits)}


def test_stars_follow_the_fit_s_own_test(fits):
    fit = fits["differences"]  # t is 5.5, but with few degrees of freedom
    pvalue = fit.pvalues["value"]
    for levels, count in (([pvalue], 0), ([pvalue * 1.01, pvalue / 2], 1), ([0.99, 0.98, 0.97, 0.96], 4), (False, 0)):
        line = next(line for line in str(pc.compare(fit, stars=levels)).splitlines() if line.startswith("value"))
        assert line.count("*") == count


def test_no_number_is_rounded_to_zero_or_by_over_five_percent():
    rng = np.random.default_rng(0)
    for value in rng.standard_normal(2000) * 10.0 ** rng.integers(-15, 15, 2000):
        assert float(number_text(value, rng.integers(7))) == pytest.approx(value, rel=0.05, abs=0)


def test_choosing_terms(fits):
    def terms(**options):
        return [row[0] for row in rows_of(pc.compare(fits["pooled"], **options)) if row[1] == "estimate"]

    assert terms(drop="C(firm, ref=3)") == ["value", "capital", "Intercept"]
    assert terms(keep=["cap*", "*[T.10]", "value"]) == ["capital", "C(firm, ref=3)[T.10]", "value"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "x"}, "matches no term"),
        ({"names": ["a", "b"]}, "1 different name"),
        ({"stats": ["r2"]}, "choose from"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"label": "a}\\input{b"}, "only letters"),
        ({"extra_rows": {"a": [1, 2]}}, "has 2 values"),
        ({"below": "se"}, "not known"),
    ],
)
def test_refusals(options, message, fit):
    with pytest.raises(pc.InputError, match=message):
        pc.compare([fit], **options)


def test_what_is_not_a_fit(frame, fit):
    with pytest.raises(pc.InputError, match=r"item 2 is a PooledOLS.*fit\(\) first"):
        pc.compare([fit, pc.PooledOLS("y ~ x1", frame)])


def test_names_stay_text(fit):
    plain = table_with("a", fit)
    shape = [node.tag for node in ElementTree.fromstring(plain.to_html()).iter() if node.tag != "span"]
    for name in odd_names(100):
        table = table_with(name, fit)
        root = ElementTree.fromstring(table.to_html())
        assert [node.tag for node in root.iter() if node.tag != "span"] == shape
        assert "".join(root.itertext()).count(spelt(name)) == 9

        assert str(table).replace("\n", "").isprintable()
        assert json.loads(table.to_json())["models"][0]["name"] == name

        bare = re.sub(r"\\.|&(amp|lt|gt);", "", table.to_markdown())
        assert not set(bare) & set("<>&`[]$~")
        assert bare.count("|") == plain.to_markdown().count("|")

        assert rows_of(table)[0][2].replace("'", "") == name.replace("'", "")
        for delimiter in ",;\t":
            for row in csv.reader(io.StringIO(table.to_csv(), newline=""), delimiter=delimiter):
                assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(fit, fits, tmp_path):
    tables = [*(table_with(name, fit) for name in odd_names(40)), pc.compare(fits, below="conf_int")]
    parts = [part.to_latex() for part in (*tables, *(result.summary() for result in every_result().values()))]
    body = "\n\\clearpage\n".join(parts)
    (tmp_path / "all.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "-draftmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-1000:]


def test_every_result_shows_as_html_in_a_notebook():
    for result in every_result().values():
        assert ElementTree.fromstring(result._repr_html_()).find(".//td") is not None


def test_a_table_goes_to_a_file_as_utf_8(fit, tmp_path):
    text = table_with("سال", fit).to_markdown(tmp_path / "table.md")
    assert (tmp_path / "table.md").read_text("utf-8") == text + "\n"


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_maketables(fits):
    frame = maketables.ETable(list(fits.values())).df
    fixed, instrumented = (frame.iloc[:, list(fits).index(name)] for name in ("fixed", "2sls"))
    fit = fits["fixed"]
    assert fixed["coef", "value"].split() == [f"{fit.params['value']:.3f}***", f"({fit.std_errors['value']:.3f})"]
    assert (fixed["fe", "year"], fixed["fe", "county"], fixed["stats", "Observations"]) == ("x", "-", "200")
    assert instrumented["stats", "First-stage F"] == f"{fits['2sls'].first_stage_tests().f.iloc[0]:.3f}"
