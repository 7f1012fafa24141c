"""Bias, RMSE and coverage of the control-function estimators, for the slope of d1."""

import argparse
import multiprocessing
import warnings
from functools import partial

import numpy as np

import harness
import panelcraft as pc

KNOWN = {"relevant": True}
ESTIMATORS = {
    "fixed effects": None,
    "linear, uncorrected": KNOWN | {"method": "series", "degree": 1, "bias_correction": False},
    "`penner`, uncorrected": KNOWN | {"method": "penner", "bias_correction": False},
    "`kernel`, degree 1, uncorrected": KNOWN | {"degree": 1, "bias_correction": False},
    "`kernel`, degree 1": KNOWN | {"degree": 1},
    "`series`": KNOWN | {"method": "series"},
    "`kernel`": KNOWN,
}
SELECTIONS = {
    "known": KNOWN,
    "known, `series`": KNOWN | {"method": "series"},
    "no cross-fitting": {"cross_fit": False},
    "default": {},
    '`"moments"`': {"bias_correction": "moments"},
}
DESIGNS = {
    "30 x 100": {},
    "heteroskedastic": {"heteroskedastic": True},
    "serial": {"instrument_root": 0.7, "error_root": 0.5},
    "46 x 70": {"units": 46, "periods": 70},
    "46 x 50": {"units": 46, "periods": 50},
    "200 x 100": {"units": 200},
    "150 candidates": {"candidates": 150},
    "46 x 30": {"units": 46, "periods": 30},
    "weak": {"strength": 1 / 3},
    "random walks": {"instrument_root": 1},
}
POOLED = {"first_stage": "pooled", "method": "series"}
OTHERS = {
    "pooled, known": ({"common": True}, POOLED | KNOWN),
    "pooled, selected": ({"common": True}, POOLED),
    "pooled, no cross-fitting": ({"common": True}, POOLED | {"cross_fit": False}),
    "pooled, selected, two endogenous": ({"common": True, "endogenous": 2}, POOLED),
    "unit bootstrap": ({}, {"cov": "bootstrap"}),
    "block bootstrap, 3 x 200": ({"units": 3, "periods": 200}, {"cov": "block_bootstrap"}),
}


def replicate(design, estimators, seed):
    """For each estimator: its error, whether it covers, and whether it warned of its range. NaN if it refused."""
    panel, relevant = pc.datasets.simulate_control_function(**design, seed=seed)
    endogenous, rows = " + ".join(panel.frame.filter(regex="^d")), []
    for options in estimators:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                if options is None:
                    fit = pc.FixedEffects(f"y ~ x + {endogenous}", panel).fit("cluster")
                else:
                    own = options | ({"relevant": relevant} if "relevant" in options else {})
                    errors = {"cov": own.pop("cov"), "reps": 199, "seed": seed} if "cov" in own else {}
                    fit = pc.ControlFunction(
                        f"y ~ x | {endogenous}", panel, instruments=panel.frame.filter(regex="^w"), **own
                    ).fit(**errors)
            except pc.PanelcraftError:
                rows.append([np.nan] * 3)
                continue
        low, high = fit.conf_int().loc["d1"]
        warned = any(str(item.message).startswith(("Short", "Weak", "Trending")) for item in caught)
        rows.append([fit.params["d1"] - 1, low <= 1 <= high, warned])
    return rows


def cell(draws, is_full):
    errors, covered, _ = draws.T
    refused = f" ({np.isnan(errors).mean():.0%} refused)" if np.isnan(errors).any() else ""
    accuracy = f"{np.nanmean(errors):.3f}, {np.sqrt(np.nanmean(errors**2)):.3f}, " if is_full else ""
    return f"{accuracy}{100 * np.nanmean(covered):.0f}{refused}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--tables", nargs="+", default=["methods", "designs", "others"])
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=list(DESIGNS))
    arguments = parser.parse_args()
    with multiprocessing.Pool(initializer=pc.set_threads, initargs=(1,)) as pool:

        def study(design, estimators):
            """Estimators x replications x outcomes."""
            return np.array(pool.map(partial(replicate, design, list(estimators)), range(arguments.reps))).swapaxes(
                0, 1
            )

        if "methods" in arguments.tables:
            harness.print_heading("estimator", "one endogenous", "two", "one, heteroskedastic", "two, heteroskedastic")
            columns = [
                study({"endogenous": count, "heteroskedastic": varies}, ESTIMATORS.values())
                for varies in (False, True)
                for count in (1, 2)
            ]
            for row, name in enumerate(ESTIMATORS):
                harness.print_row(name, *(cell(column[row], True) for column in columns))
        if "designs" in arguments.tables:
            harness.print_heading("design", *SELECTIONS, "default, two endogenous", "default warns")
            for name, design in ((name, DESIGNS[name]) for name in arguments.designs):
                one, (two,) = study(design, SELECTIONS.values()), study(design | {"endogenous": 2}, [{}])
                harness.print_row(
                    name, *(cell(draws, False) for draws in (*one, two)), f"{100 * np.nanmean(one[3, :, 2]):.0f}"
                )
        if "others" in arguments.tables:
            harness.print_heading("variant", "bias, RMSE, coverage")
            for name, (design, options) in OTHERS.items():
                harness.print_row(name, cell(study(design, [options])[0], True))
