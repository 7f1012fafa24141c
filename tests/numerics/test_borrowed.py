"""A fit on a large pandas frame reads the frame's own columns again, and stores no transformed copy."""

import gc
import pickle

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from panelcraft.numerics import transform
from support import close, dense_fit, dummies, endogenous_frame, panel_of, same_fit

MODELS = {
    "pooled": (pc.PooledOLS, "y ~ x1 + log(w) + C(shop)"),
    "two_way": (pc.FixedEffects, "y ~ x1 + x2 | unit + year"),
    "slopes": (pc.FixedEffects, "y ~ x1 + x2 | unit[z] + year + shop + region^year"),
    "wide": (pc.FixedEffects, "y ~ x1 + C(year):(x2 + z) + C(shop) | unit"),
    "differences": (pc.FirstDifference, "y ~ x1 + x2"),
    "two_stage": (pc.TwoSLS, "y ~ x1 | unit + year + shop | d1 ~ z1 + z2"),
    "liml": (pc.LIML, "y ~ x1 | d1 ~ z1 + z2"),
    "gmm": (pc.GMM, "y ~ x1 | unit | d1 ~ z1 + z2"),
}


@pytest.fixture
def borrow(monkeypatch):
    return lambda: monkeypatch.setattr(transform, "_SMALLEST_BORROWED", 0)


@pytest.fixture
def data():
    frame = endogenous_frame(units=90)
    return frame.assign(x1=frame.x1.mask(np.arange(len(frame)) % 50 == 0))


@pytest.mark.parametrize("weighting", [{}, {"weights": "w"}, {"frequency": "count"}], ids=str)
@pytest.mark.parametrize("name", MODELS)
def test_borrowing_changes_no_answer(data, borrow, name, weighting):
    estimator, formula = MODELS[name]
    weighting = {} if name == "differences" else weighting
    model = estimator(formula, panel_of(data), **weighting)
    stored = model.fit(cluster="unit")
    borrow()
    borrowed = model.fit(cluster="unit")
    assert borrowed._fit.data.estimate.data.borrowed
    assert not stored._fit.data.estimate.data.borrowed
    same_fit(borrowed, stored)
    same_fit(borrowed.with_cov("hc1"), stored.with_cov("hc1"))
    close(borrowed.resid, stored.resid, atol=1e-10)
    close(borrowed.fitted, stored.fitted, atol=1e-10)
    close(borrowed.rsquared_overall, stored.rsquared_overall)
    same_fit(pickle.loads(pickle.dumps(borrowed)).with_cov("hc0"), stored.with_cov("hc0"))


def test_a_corrected_fit_keeps_its_own_errors(data, borrow):
    model = pc.FixedEffects(
        "y ~ x2 + z", panel_of(data.groupby("unit").filter(lambda rows: len(rows) > 5)), bias_correction=True
    )
    stored = model.fit()
    borrow()
    same_fit(model.fit(), stored)
    with pytest.raises(pc.InputError, match="errors are clustered"):
        model.fit("hc1")


def test_the_usual_calls_store_no_copy(data, borrow):
    borrow()
    data = data.dropna()
    fit = pc.FixedEffects("y ~ x1 + x2 | unit + year", data).fit(cluster="unit")
    dense = dense_fit(data.y, data[["x1", "x2"]], [dummies(data, "unit"), dummies(data, "year")])
    close(fit.resid, dense.resid, atol=1e-10)
    close(fit.with_cov("hc0").cov, dense.scores.T @ dense.scores)
    assert "R-squared" in fit.summary()
    assert "values" not in vars(fit._fit.data.estimate.data.borrowed)


def test_edits_through_pandas_do_not_reach_the_result(data, borrow):
    model = "y ~ x1 + x2 | unit"
    wanted = pc.FixedEffects(model, data).fit()
    borrow()
    fit = pc.FixedEffects(model, data).fit()
    gc.collect()
    data.loc[data.index[5], "y"] = 9.0
    data.iloc[:, data.columns.get_loc("x2")] *= 2
    close(fit.resid, wanted.resid, atol=1e-10)
    same_fit(fit.with_cov("hc3"), wanted.with_cov("hc3"))


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="a small frame is copied there")
@pytest.mark.parametrize("edit", ["one value", "signs", "two rows"])
def test_edits_behind_pandas_back_are_refused(borrow, edit):
    borrow()
    values = np.random.default_rng(0).standard_normal((700, 2))
    frame = pd.DataFrame(values, columns=["y", "x"], copy=False)
    frame["unit"] = np.arange(700) // 7
    fit = pc.FixedEffects("y ~ x | unit", frame).fit()
    if edit == "one value":
        values[699, 1] += 1e-9
    elif edit == "signs":
        values *= -1
    else:
        values[[3, 259]] = values[[259, 3]]
    for call in (lambda: fit.resid, lambda: fit.rsquared, lambda: fit.with_cov(cluster="unit"), fit.bootstrap):
        with pytest.raises(pc.InputError, match="changed since this fit"):
            call()


def test_a_polars_frame_is_copied(borrow):
    polars = pytest.importorskip("polars")
    borrow()
    y, x = np.random.default_rng(0).standard_normal((2, 50))
    fit = pc.PooledOLS("y ~ x - 1", polars.DataFrame({"y": y, "x": x})).fit()
    wanted = dense_fit(y, x[:, None]).resid
    y[:] = 0
    close(fit.resid, wanted)
