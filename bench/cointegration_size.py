"""Rejection rates of the cointegration tests at a nominal 5%, the long-run estimators' bias, and critical values."""

import argparse
import multiprocessing
import warnings
from functools import partial

import numpy as np
import pandas as pd

import harness
import panelcraft as pc

BURN_IN = 50
tests = pc.cointegration

EQUATIONS = {
    "base": {},
    "phi .4": {"phi": 0.4},
    "phi -.4": {"phi": -0.4},
    "short": {"units": 50, "periods": 20},
    "dependent": {"dependent": True},
    "scales": {"scales": True},
    "power": {"rho": 0.95},
}
DRAWN = {
    "simulated": (["short"], {"p_source": "simulated", "reps": 39}),
    "bootstrap": (["base", "phi .4", "dependent", "power"], {"bootstrap": 39}),
}
SYSTEMS = [  # the test, N, T, the rank under the null, and the design
    ("johansen", 10, 100, 0, {"dependent": False}),
    ("johansen", 20, 30, 0, {"dependent": False}),
    ("johansen", 10, 100, 0, {}),
    ("johansen", 10, 100, 1, {"dependent": False, "a": 0.2}),
    ("johansen", 10, 100, 0, {"dependent": False, "a": 0.05}),
    *(("groen_kleibergen", units, periods, 0, {}) for units, periods in ((3, 100), (5, 100), (5, 50))),
    *(("groen_kleibergen", units, 100, 1, {"a": 0.2}) for units in (3, 5)),
    ("groen_kleibergen", 3, 100, 0, {"cross": True}),
    *(("groen_kleibergen", units, 100, 0, {"a": 0.1}) for units in (3, 5)),
    ("groen_kleibergen", 3, 100, 1, {"a": 0.2, "b": (0.8, 1, 1.2)}),
    *(("unrestricted_pvecm", units, periods, 0, {}) for units, periods in ((3, 100), (5, 100), (5, 50))),
    *(("unrestricted_pvecm", units, periods, units, {"a": 0.2}) for units, periods in ((3, 100), (5, 100), (3, 200))),
    ("unrestricted_pvecm", 3, 100, 2, {"cross": True}),
    *(("unrestricted_pvecm", units, 100, 0, {"a": 0.1}) for units in (3, 5)),
    ("larsson_lyhagen", 3, 100, 1, {"a": 0.2}),
]


def innovations(rng, periods, units, dependent):
    """Periods x two variables x units."""
    own = rng.standard_normal((BURN_IN + periods, 2, units))
    return (own + rng.standard_normal((len(own), 2, 1))) / np.sqrt(2) if dependent else own


def autoregression(shocks, root):
    values = shocks.copy()
    for t in range(1, len(values)):
        values[t] += root * values[t - 1]
    return values


def panel_of(y, x):
    periods, units = y[BURN_IN:].shape
    unit, time = np.divmod(np.arange(units * periods), periods)
    return pc.Panel(
        pd.DataFrame({"unit": unit, "time": time, "y": y[BURN_IN:].T.ravel(), "x": x[BURN_IN:].T.ravel()}),
        "unit",
        "time",
    )


def equation_panel(seed, units=20, periods=100, rho=1, phi=0, dependent=False, scales=False):
    """x is a random walk, and y - x has the root rho, with AR(phi) shocks."""
    rng = np.random.default_rng(seed)
    shocks = innovations(rng, periods, units, dependent) * np.exp(scales * rng.standard_normal(units))
    x = shocks[:, 0].cumsum(axis=0)
    return panel_of(x + autoregression(autoregression(shocks[:, 1], phi), rho), x)


def system_panel(seed, units, periods, a=0, b=1, dependent=True, cross=False):
    """y closes the share a of its gap to b x. With `cross`, every unit's x is drawn to the first unit's."""
    levels = innovations(np.random.default_rng(seed), periods, units, dependent)
    for t in range(2, len(levels)):
        y, x = last = levels[t - 1]
        levels[t] += last + 0.3 * (last - levels[t - 2]) - [a * (y - np.multiply(b, x)), 0.3 * cross * (x - x[0])]
    return panel_of(levels[:, 0], levels[:, 1])


def equation_rejections(design, options, seed):
    data = equation_panel(seed, **design)
    return (
        pd.concat(
            [test("y ~ x", data, seed=seed, **options).pvalues for test in (tests.kao, tests.pedroni, tests.westerlund)]
        )
        <= 0.05
    )


def system_rejections(name, units, periods, rank, design, seed):
    data, found = system_panel(seed, units, periods, **design), {}
    sources = {"asymptotic": {"p_source": "asymptotic"}} if name != "larsson_lyhagen" else {}
    sources |= {"simulated": {"p_source": "simulated"}} if name == "johansen" else {}
    for source, options in (sources | {"bootstrap": {"bootstrap": 19, "seed": seed}}).items():
        is_by_rank = name in ("johansen", "unrestricted_pvecm")
        try:
            pvalues = getattr(tests, name)(
                ["y", "x"], data, **options, **({} if is_by_rank else {"rank": rank})
            ).pvalues
        except pc.ConvergenceError:
            continue
        found |= {
            (label, source): float(p <= 0.05)
            for label, p in (pvalues.loc[rank] if is_by_rank else pvalues).iloc[:2].items()
        }
    return pd.Series(found)


def long_run_errors(periods, seed):
    """The errors are AR(0.4), and their shocks correlate 0.5 with the regressor's."""
    shocks = innovations(np.random.default_rng(seed), periods, 20, False)
    x = shocks[:, 0].cumsum(axis=0)
    data = panel_of(x + autoregression(0.5 * shocks[:, 0] + np.sqrt(0.75) * shocks[:, 1], 0.4), x)
    found = {("within OLS", "bias"): pc.FixedEffects("y ~ x", data).fit().params["x"] - 1}
    for name, model in (("FMOLS", pc.FMOLS), ("DOLS", partial(pc.DOLS, lags=2, leads=2))):
        for method in ("group_mean", "pooled"):
            fit, label = model("y ~ x", data, method=method).fit(), f"{name}, {method.replace('_', ' ')}"
            own = fit.wald("x = 1").pvalue if method == "pooled" else fit.group_test(1)["p_value"].iloc[0]
            found |= {(label, "bias"): fit.params["x"] - 1, (label, "size"): 100.0 * (own <= 0.05)}
            found[label, "size with dispersion errors"] = 100.0 * (
                fit.with_cov("dispersion").wald("x = 1").pvalue <= 0.05
            )
    return pd.Series(found)


def quieten():
    pc.set_threads(1)
    warnings.simplefilter("ignore", pc.PanelcraftWarning)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=600, help="the systems take half as many")
    reps = parser.parse_args().reps
    with multiprocessing.Pool(initializer=quieten) as pool:

        def means(job, count=reps):
            return pd.DataFrame(pool.map(job, range(count))).mean()

        columns = {name: (design, {}) for name, design in EQUATIONS.items()}
        columns |= {
            f"{source}, {name}": (EQUATIONS[name], options)
            for source, (names, options) in DRAWN.items()
            for name in names
        }
        harness.print_frame(
            "statistic",
            pd.DataFrame(
                {name: 100 * means(partial(equation_rejections, *column)) for name, column in columns.items()}
            ).map("{:.0f}".format),
        )

        harness.print_heading("test", "N, T", "design", "rank", "asymptotic", "simulated", "bootstrap")
        for name, units, periods, rank, design in SYSTEMS:
            rates = 100 * means(partial(system_rejections, name, units, periods, rank, design), reps // 2)
            cells = [
                " / ".join(f"{rate:.0f}" for (_, own), rate in rates.items() if own == source)
                for source in ("asymptotic", "simulated", "bootstrap")
            ]
            words = [
                {"dependent": "independent", "cross": "cross"}.get(key, f"{key} = {value}")
                for key, value in design.items()
            ]
            harness.print_row(f"`{name}`", f"{units}, {periods}", ", ".join(words), rank, *cells)

        frame = pd.concat(
            {f"T = {periods}": means(partial(long_run_errors, periods)).unstack() for periods in (50, 200)}, axis=1
        )
        cells = {
            ", ".join(key): column.dropna().map(("{:.3f}" if key[1] == "bias" else "{:.0f}").format)
            for key, column in frame.items()
        }
        harness.print_frame("estimator", pd.DataFrame(cells))

    critical = {
        f"d = {d}, N = {units}": {
            case: f"{tests.groen_kleibergen_critical_values(units, d, case=case)[0.95]:.1f}" for case in range(1, 6)
        }
        for d in (1, 2, 3)
        for units in (3, 10)
    }
    harness.print_frame("case", pd.DataFrame(critical))
