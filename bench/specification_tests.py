"""The size and power of the specification tests at a nominal 5%, and how often choose_model is right."""

import argparse
import multiprocessing
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import harness
import panelcraft as pc

FORMULA = "y ~ x1 + x2"
Settings = dict[str, float]


def generate(seed: int, units: int, periods: int, settings: Settings) -> pc.Panel:
    """y = b_i x1 + x2 + z + a_i + e with persistent regressors. Each setting is 0 unless given, but `effect` is 1."""
    rng, get = np.random.default_rng(seed), lambda name: settings.get(name, 0.0)
    effect, z, slope, spread = rng.standard_normal((4, units, 1))
    series = rng.standard_normal((4, units, periods + 20))
    for t in range(1, periods + 20):
        series[:, :, t] += np.array([0.5, 0.5, 0.5, get("serial")])[:, None] * series[:, :, t - 1]
    x1, x2, x3, error = series[:, :, 20:]
    x1 = x1 + get("correlated") * effect
    error = error * np.exp(get("unequal") * spread) + get("factor") * rng.standard_normal(periods)
    y = (1 + get("slopes") * slope) * x1 + x2 + settings.get("effect", 1.0) * effect + error
    x1 = x1 + get("mismeasured") * rng.standard_normal(x1.shape)
    z = z + effect + x2.mean(axis=1, keepdims=True) + x3.mean(axis=1, keepdims=True) + np.zeros(periods)
    unit, time = np.divmod(np.arange(units * periods), periods)
    columns = {"y": y, "x1": x1, "x2": x2, "x3": x3, "z": z}
    return pc.Panel(
        pd.DataFrame({"unit": unit, "time": time} | {k: v.ravel() for k, v in columns.items()}), "unit", "time"
    )


def of_data(test: Callable[..., pc.TestResult], panel: pc.Panel, **options: Any) -> pc.TestResult:
    return test(FORMULA, panel, **options)


def of_fit(test: Callable[..., pc.TestResult], panel: pc.Panel, **options: Any) -> pc.TestResult:
    return test(pc.FixedEffects(FORMULA, panel).fit(), **options)


def against_random(panel: pc.Panel, method: str) -> pc.TestResult:
    return pc.hausman(pc.FixedEffects(FORMULA, panel).fit(), pc.RandomEffects(FORMULA, panel).fit(), method=method)


def against_taylor(panel: pc.Panel) -> pc.TestResult:
    formula = FORMULA + " + x3 + z"
    return pc.hausman(pc.FixedEffects(formula, panel).fit(), pc.HausmanTaylor(formula, panel, correlated="z").fit())


DIRTY = {"serial": 0.5, "unequal": 0.3}
TESTS: dict[str, tuple[Callable[[pc.Panel], pc.TestResult], Settings, Settings]] = {  # the null, and what breaks it
    "poolability, all": (partial(of_data, pc.poolability), {"effect": 0}, {"slopes": 0.2}),
    "poolability, slopes": (partial(of_data, pc.poolability, restrict="slopes"), {}, {"slopes": 0.2}),
    "poolability, robust *": (partial(of_data, pc.poolability, robust=True), DIRTY, {"slopes": 0.5}),
    "effects_f": (partial(of_data, pc.effects_f), {"effect": 0}, {"effect": 0.25}),
    "effects_lm, breusch_pagan": (partial(of_data, pc.effects_lm), {"effect": 0}, {"effect": 0.25}),
    "effects_lm, honda": (partial(of_data, pc.effects_lm, method="honda"), {"effect": 0}, {"effect": 0.25}),
    "hausman, classical": (partial(against_random, method="classical"), {}, {"correlated": 0.25}),
    "hausman, common_variance": (partial(against_random, method="common_variance"), {}, {"correlated": 0.25}),
    "hausman, robust *": (partial(against_random, method="robust"), DIRTY, {"correlated": 0.25}),
    "hausman, Hausman-Taylor": (against_taylor, {}, {"correlated": 0.5}),
    "compare_differences *": (partial(of_data, pc.compare_differences), DIRTY, {"mismeasured": 0.7}),
    "serial_correlation, wooldridge": (partial(of_fit, pc.serial_correlation), {}, {"serial": 0.15}),
    "serial_correlation, breusch_godfrey": (
        partial(of_fit, pc.serial_correlation, method="breusch_godfrey"),
        {},
        {"serial": 0.15},
    ),
    **{
        f"cross_dependence, {method}": (partial(of_fit, pc.cross_dependence, method=method), {}, {"factor": 0.3})
        for method in ("cd", "lm", "scaled_lm", "corrected_lm")
    },
    **{
        f"heteroskedasticity, {method}": (partial(of_fit, pc.heteroskedasticity, method=method), {}, {"unequal": 0.2})
        for method in ("wald", "modified_wald")
    },
}
STRUCTURES = {
    "pooled": {"effect": 0.0},
    "random_effects": {},
    "fixed_effects": {"correlated": 0.5},
    "varying_coefficients": {"slopes": 0.5},
}
SHAPES = [(200, 8), (20, 60)]


def rejects(name: str, shape: tuple[int, int], settings: Settings, seed: int) -> bool:
    return TESTS[name][0](generate(seed, *shape, settings)).pvalue < 0.05


def chosen_model(shape: tuple[int, int], settings: Settings, seed: int) -> str:
    return pc.choose_model(FORMULA, generate(seed, *shape, settings)).model


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=2000, help="for size; power and choose_model get a fifth")
    reps = parser.parse_args().reps
    shapes = [f"N={units}, T={periods}" for units, periods in SHAPES]
    with multiprocessing.Pool(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        harness.print_heading("test", *(f"{kind}, {shape}" for shape in shapes for kind in ("size", "power")))
        for label, (_, null, breach) in TESTS.items():
            runs = [(shape, *run) for shape in SHAPES for run in ((null, reps), (null | breach, reps // 5))]
            rates = [
                np.mean(pool.map(partial(rejects, label, shape, settings), range(count)))
                for shape, settings, count in runs
            ]
            harness.print_row(label, *(f"{rate:.1%}" for rate in rates))

        print()
        harness.print_heading("true structure", *(f"{kind}, {shape}" for shape in shapes for kind in ("iid", "*")))
        for truth, structure in STRUCTURES.items():
            cases = [(shape, structure | errors) for shape in SHAPES for errors in ({}, DIRTY)]
            counts = [Counter(pool.map(partial(chosen_model, *case), range(reps // 5))) for case in cases]
            harness.print_row(truth, *(f"{count[truth] / count.total():.0%}" for count in counts))
