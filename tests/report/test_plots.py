"""Each picture is checked by the numbers that it draws."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import panelcraft as pc
from result_kinds import every_result
from support import close, endogenous_frame, panel_of, simulate

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def labels(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def test_every_result_but_a_bare_test_has_a_picture_even_when_loaded(tmp_path):
    for name, result in every_result().items():
        if name != "wald":
            result.save(tmp_path / name)
            for axes in np.ravel(pc.load(tmp_path / name).plot()):
                assert axes.has_data() and axes.get_xlabel(), name
            pyplot.close("all")


def test_coefficients(fits):
    fit = fits["random"]
    axes = fit.plot(level=0.9)
    assert labels(axes) == ["value", "capital"]
    close(axes.lines[0].get_xdata(), fit.params[1:])
    close([segment[:, 0] for segment in axes.collections[0].get_segments()], fit.conf_int(0.9)[1:])


def test_models_side_by_side(fits):
    axes = pc.compare([fits["fixed"], fits["2sls"]]).plot(terms=["lpolpc", "value"])
    expected = [[np.nan, fits["fixed"].params["value"]], [fits["2sls"].params["lpolpc"], np.nan]]
    close([line.get_xdata() for line in axes.lines[:2]], expected)


def test_residuals_are_points_or_counts(fits, tmp_path):
    fits["fixed"].save(tmp_path / "fit", residuals=True)
    points = pc.load(tmp_path / "fit").plot("residuals").lines[0].get_xydata()
    close(points, np.column_stack([fits["fixed"].fitted, fits["fixed"].resid]))
    many = pc.PooledOLS("y ~ x1", simulate(units=1000)).fit()
    assert many.plot("residuals").collections[0].get_array().sum() == many.nobs


def test_unit_slopes_keep_their_labels(fits):
    slopes = fits["varying"].unit_params["capital"].sort_values()
    axes = fits["varying"].plot(terms="capital")
    assert labels(axes) == list(map(str, slopes.index))
    close(axes.lines[0].get_xdata(), slopes)
    assert [axes.get_title("left") for axes in fits["pmg"].plot()] == ["adjustment", "diff(ld)"]


def test_the_jackknife_names_the_influential_unit(grunfeld):
    frame, formula = grunfeld.frame, "inv ~ value + capital | firm"
    axes = pc.FixedEffects(formula, frame).fit().bootstrap(scheme="jackknife").plot(terms="capital")
    without = pc.FixedEffects(formula, frame[frame.firm != int(labels(axes)[0])]).fit()
    close(axes.lines[0].get_xdata()[0], without.params["capital"])


def test_bootstrap_distribution(fits):
    drawn = fits["bootstrap"]
    axes = drawn.plot(terms="value")
    assert sum(bar.get_height() for bar in axes.patches) == drawn.reps
    close([line.get_xdata()[0] for line in axes.lines], [drawn.params["value"], *drawn.conf_int().loc["value"]])


def test_the_anderson_rubin_curve_meets_the_level_at_the_ends_of_the_set():
    fit = pc.TwoSLS("y ~ x1 | unit | d1 ~ z1 + z2", endogenous_frame()).fit(cluster="unit")
    values, pvalues = fit.plot("anderson_rubin", level=0.9).lines[0].get_data()
    (ends,) = fit.anderson_rubin(level=0.9).confidence_set.intervals
    close(np.interp(ends, values, pvalues), [0.1, 0.1], rtol=1e-7)


def test_lasso_path_and_selections(fits):
    path = every_result()["lasso_path"]
    axes = path.plot()
    for entry, line in zip(axes.get_legend().get_texts(), axes.lines, strict=False):
        close(line.get_xydata(), path.params[entry.get_text()].reset_index())
    image = fits["control"].plot("instruments", terms="d2").images[0]
    close(image.get_array(), fits["control"].selected.xs("d2", level=1))


def test_control_functions(fits):
    fit = fits["control"]
    points = np.vstack([line.get_xydata() for line in fit.plot(terms="d1").lines])
    close(sorted(map(tuple, points)), sorted(zip(fit.controls.d1, fit.control_functions.d1, strict=True)))


def test_coverage_shows_a_period_that_no_entity_has(frame):
    frame = frame[frame.year != 2003]
    expected = np.zeros((30, 8))
    expected[frame.unit, frame.year - 2000] = 1
    close(panel_of(frame).plot().images[0].get_array(), expected)


def test_names_are_not_read_as_mathematics(frame):
    fit = pc.PooledOLS(r"y ~ `$\frac$`", frame.rename(columns={"x1": r"$\frac$"})).fit()
    axes = pc.compare({"_first": fit, "$^$": fit}).plot()
    axes.figure.canvas.draw()
    assert [entry.get_text() for entry in axes.get_legend().get_texts()] == ["_first", r"\$^\$"]


def test_own_axes_and_refusals(fits):
    _, axes = pyplot.subplots()
    assert fits["fixed"].plot(ax=axes) is axes
    for name, options, message in (
        ("fixed", {"kind": "pie"}, "choose from 'coefficients', 'residuals'"),
        ("fixed", {"kind": "residuals", "level": 0.9}, "does not apply"),
        ("varying", {"ax": axes}, "has 2 panels"),
        ("lasso", {"kind": "path"}, r"path\(\).plot\(\)"),
    ):
        with pytest.raises(pc.InputError, match=message):
            fits[name].plot(**options)


def test_without_matplotlib_the_error_names_the_extra():
    code = "import sys; sys.modules['matplotlib'] = None; import panelcraft; panelcraft.datasets.panel('cigar').plot()"
    assert (
        b"InputError: plots need matplotlib" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
    )
