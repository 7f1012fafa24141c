"""Bias, RMSE and coverage of the dynamic and common-factor estimators, each on a design that suits it."""

import argparse
import multiprocessing
from functools import partial

import numpy as np
import pandas as pd

import harness
import panelcraft as pc
from cointegration_size import BURN_IN, autoregression, panel_of, quieten

LAGGED, RHO = "y ~ lag(y, 1) + x", "lag(y, 1)"


def short_panel(seed, units, periods, root=0.5, loading=0.5):
    """The regressor loads on the effects, which would make its level an invalid instrument in a system."""
    rng = np.random.default_rng(seed)
    effects, (x, errors) = rng.standard_normal(units), rng.standard_normal((2, BURN_IN + periods, units))
    x += loading * effects
    return panel_of(autoregression(x + (1 - root) * effects + errors, root), x)


def factor_panel(seed, units, periods, root=0.0):
    """One AR(0.6) factor moves the regressor and the outcome. The slopes vary around 1."""
    rng = np.random.default_rng(seed)
    factor, (x, errors) = (
        autoregression(rng.standard_normal((BURN_IN + periods, 1)), 0.6),
        rng.standard_normal((2, BURN_IN + periods, units)),
    )
    x += factor * rng.normal(1, 0.5, units)
    return panel_of(
        autoregression(rng.normal(1, 0.2, units) * x + factor * rng.normal(1, 0.5, units) + errors, root), x
    )


def correcting_panel(seed, units, periods, speeds=(0.2, 0.6)):
    """y closes a share of its gap to the random walk x."""
    rng = np.random.default_rng(seed)
    (steps, errors), shares = rng.standard_normal((2, BURN_IN + periods, units)), rng.uniform(*speeds, units)
    return panel_of(autoregression(shares * steps.cumsum(axis=0) + errors, 1 - shares), steps.cumsum(axis=0))


GMM = partial(pc.DynamicGMM, LAGGED, gmm={"y": (2, None)})
CCE, PMG = pc.CommonCorrelatedEffects, partial(pc.PooledMeanGroup, "y ~ x")
STUDIES = {  # the design, the coefficient and its value, and the estimators
    "500 x 7, root 0.5": (
        partial(short_panel, units=500, periods=7),
        RHO,
        0.5,
        {
            "fixed effects": partial(pc.FixedEffects, LAGGED),
            "difference GMM, one step": partial(GMM, steps=1),
            "difference GMM": GMM,
            "the same, iterated": partial(GMM, steps="iterated"),
            "the same, orthogonal": partial(GMM, transform="orthogonal"),
        },
    ),
    "500 x 7, root 0.9": (
        partial(short_panel, units=500, periods=7, root=0.9, loading=0),
        RHO,
        0.9,
        {"system GMM": partial(GMM, system=True)},
    ),
    "100 x 21, root 0.5": (
        partial(short_panel, units=100, periods=21),
        RHO,
        0.5,
        {
            "fixed effects": partial(pc.FixedEffects, LAGGED),
            "split-panel correction": partial(pc.FixedEffects, LAGGED, bias_correction=True),
        },
    ),
    "50 x 50, a factor": (
        partial(factor_panel, units=50, periods=50),
        "x",
        1,
        {"CCE, mean group": partial(CCE, "y ~ x"), "CCE, pooled": partial(CCE, "y ~ x", method="pooled")},
    ),
    "30 x 200, a factor, root 0.5": (
        partial(factor_panel, units=30, periods=200, root=0.5),
        RHO,
        0.5,
        {"dynamic CCE": partial(CCE, LAGGED)},
    ),
    "30 x 100, unequal speeds": (
        partial(correcting_panel, units=30, periods=100),
        "x",
        1,
        {"pooled mean group": PMG, "mean group": partial(PMG, method="mean_group")},
    ),
    "30 x 100, one speed": (
        partial(correcting_panel, units=30, periods=100, speeds=(0.4, 0.4)),
        "x",
        1,
        {"dynamic fixed effects": partial(PMG, method="fixed_effects")},
    ),
}


def replicate(study, seed):
    design, term, value, estimators = STUDIES[study]
    data = design(seed)
    return pd.DataFrame(
        {
            name: model(data).fit().tidy().loc[term, ["estimate", "conf_low", "conf_high"]] - value
            for name, model in estimators.items()
        }
    ).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=400)
    parser.add_argument("--match", default="", help="keep the designs whose name has this")
    reps, match = vars(parser.parse_args()).values()
    harness.print_heading("design", "estimator", "coefficient", "bias", "RMSE", "coverage")
    with multiprocessing.Pool(initializer=quieten) as pool:
        for study, (_, term, _, _) in (item for item in STUDIES.items() if match in item[0]):
            for name, draws in pd.concat(pool.map(partial(replicate, study), range(reps))).groupby(level=0, sort=False):
                coverage = 100 * np.mean((draws.conf_low <= 0) & (draws.conf_high >= 0))
                harness.print_row(
                    study,
                    name,
                    f"`{term}`",
                    f"{draws.estimate.mean():.3f}",
                    f"{np.sqrt(np.mean(draws.estimate**2)):.3f}",
                    f"{coverage:.0f}",
                )
