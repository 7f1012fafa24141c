"""Size and power of the unit-root tests at a nominal 5%, with 20 units."""

import argparse
import itertools
import multiprocessing
import warnings
from functools import partial

import numpy as np
import pandas as pd

import harness
import panelcraft as pc

UNITS, BURN_IN, DRAWS = 20, 50, 99
ONE, BOOT = {"lags": 1}, {"lags": 1, "bootstrap": DRAWS}
CORRECTED = {"lags": 1, "reps": 200}
TESTS = [  # the function, its options, and a label for each of its statistics that is reported
    ("levin_lin", {}, {"Z_rho": "Levin-Lin Z_rho", "Z_t": "Levin-Lin Z_t"}),
    ("harris_tzavalis", {}, "Harris-Tzavalis"),
    ("llc", ONE, "LLC"),
    ("llc", ONE | {"p_source": "simulated"}, "LLC, simulated"),
    ("llc", ONE | {"convention": "plm"}, "LLC, as plm"),
    ("breitung", ONE, "Breitung"),
    ("breitung", ONE | {"robust": True}, "Breitung, robust"),
    ("ips", ONE, "IPS"),
    ("fisher", ONE | {"p_source": "mackinnon1994"}, {"P": "Fisher P, MacKinnon"}),
    ("fisher", ONE, {name: f"Fisher {name}" for name in ("P", "Z", "L", "Pm")}),
    ("simes", ONE, "Simes"),
    ("hadri", {}, "Hadri"),
    ("cips", ONE, "CIPS"),
    ("chang", ONE | {"correction": False}, "Chang, uncorrected"),
    ("chang", CORRECTED, "Chang"),
    ("gniv", CORRECTED, "GNIV"),
    ("gniv", CORRECTED | {"method": "whiten"}, "GNIV, whitened"),
    ("panic", ONE, "PANIC"),
    *(
        (name, BOOT, f"bootstrap `{name}`")
        for name in ("levin_lin", "harris_tzavalis", "llc", "breitung", "ips", "chang", "cips", "hadri")
    ),
    ("fisher", BOOT | {"combine": "P"}, "bootstrap `fisher`, P"),
]
DEFAULTS = [
    (name, {"reps": 200} if name in ("chang", "gniv") else {}, f"`{name}`")
    for name in ("llc", "breitung", "ips", "fisher", "simes", "cips", "chang", "gniv", "panic")
]


def panel(trend, has_factor, periods, root, is_serial, seed):
    """`y` has the root. `z` is white noise, plus a slow random walk if the root is below one: Hadri's null and
    alternative.
    """
    rng, length = np.random.default_rng(seed), BURN_IN + periods
    shocks = rng.standard_normal((length, UNITS)) + has_factor * rng.standard_normal((length, 1)) * rng.uniform(
        0.5, 1.5, UNITS
    )
    y, persistence = shocks.copy(), is_serial * rng.uniform(0.2, 0.5, UNITS)
    for factor in (persistence, root):
        for t in range(1, length):
            y[t] += factor * y[t - 1]
    z = shocks + (root < 1) * 0.05 * rng.standard_normal((length, UNITS)).cumsum(axis=0)
    fixed = rng.standard_normal(UNITS) + (trend == "ct") * np.arange(periods)[:, None] * rng.uniform(0, 0.5, UNITS)
    unit, time = np.divmod(np.arange(UNITS * periods), periods)
    columns = {name: (values[BURN_IN:] + fixed).T.ravel() for name, values in (("y", y), ("z", z))}
    return pc.Panel(pd.DataFrame({"unit": unit, "time": time, **columns}), "unit", "time")


def rejections(tests, design, seed):
    data, found = panel(*design, seed), {}
    warnings.simplefilter("ignore", pc.PanelcraftWarning)
    for name, options, labels in tests:
        own_seed = {"seed": seed} if "reps" in options or ("bootstrap" in options and name != "fisher") else {}
        result = getattr(pc.unit_root, name)(
            "z" if name == "hadri" else "y", data, trend=design[0], **options, **own_seed
        )
        found |= (
            {labels: result.pvalue}
            if isinstance(labels, str)
            else {label: result.pvalues[key] for key, label in labels.items()}
        )
    return {label: pvalue <= 0.05 for label, pvalue in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=600, help="for size; power takes a third as many")
    reps = parser.parse_args().reps
    with multiprocessing.Pool(initializer=pc.set_threads, initargs=(1,)) as pool:

        def rates(tests, design, count):
            return 100 * pd.DataFrame(pool.map(partial(rejections, tests, design), range(count))).mean()

        cells = {}
        for trend, has_factor, periods in itertools.product(("c", "ct"), (False, True), (50, 100)):
            size = rates(TESTS, (trend, has_factor, periods, 1, False), reps)
            power = rates(TESTS, (trend, has_factor, periods, 0.95 if trend == "c" else 0.9, False), reps // 3)
            cells[f"{trend}{', factor' * has_factor}, {periods}"] = size.map("{:.1f} / ".format) + power.map(
                "{:.0f}".format
            )
        harness.print_frame("test", pd.DataFrame(cells))
        cells = {
            f"{trend}, {'AR' if is_serial else 'iid'}, {periods}": rates(
                DEFAULTS, (trend, False, periods, 1, is_serial), reps // 2
            ).map("{:.1f}".format)
            for trend, is_serial, periods in itertools.product(("c", "ct"), (False, True), (50, 100))
        }
        harness.print_frame("default call", pd.DataFrame(cells))
