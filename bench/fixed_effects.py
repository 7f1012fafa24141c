"""Fixed effects with clustered errors, frame in to errors out, beside fereg, pyfixest and linearmodels."""

import argparse
from collections.abc import Sequence

import pandas as pd
from numpy.typing import ArrayLike

import designs
import harness
import panelcraft as pc

REGRESSORS = [f"x{i}" for i in range(1, 11)]
THREE = ["worker", "year", "firm"]
CASES = [("simple", THREE[:1]), ("simple", THREE[:2]), ("simple", THREE), ("ring", THREE), ("sticky", THREE)]
PEERS = ["fereg", "pyfixest", "linearmodels"]
TOLERANCES = [1e-6, 1e-4]  # the errors differ slightly where a peer counts fewer redundant levels than there are


def formula(effects: Sequence[str]) -> str:
    return f"y ~ {' + '.join(REGRESSORS)} | {' + '.join(effects)}"


def with_panelcraft(data: pd.DataFrame, effects: Sequence[str]) -> list[ArrayLike]:
    fit = pc.FixedEffects(formula(effects), data).fit(cluster="worker")
    return [fit.params, fit.std_errors]


def with_fereg(data: pd.DataFrame, effects: Sequence[str]) -> list[ArrayLike]:
    import fereg

    fit = fereg.feols(formula(effects), data, vcov={"CRV1": "worker"})
    return [fit.coef(), fit.se()]


def with_pyfixest(data: pd.DataFrame, effects: Sequence[str], is_hard: bool) -> list[ArrayLike]:
    import pyfixest

    options = {"demeaner": pyfixest.LsmrDemeaner()} if is_hard else {}  # its solver for weakly connected graphs
    fit = pyfixest.feols(formula(effects), data, vcov={"CRV1": "worker"}, copy_data=False, lean=True, **options)
    return [fit.coef(), fit.se()]


def with_linearmodels(data: pd.DataFrame, effects: Sequence[str]) -> list[ArrayLike]:
    from linearmodels import PanelOLS

    panel = data.set_index(["worker", "year"])
    model = PanelOLS(panel["y"], panel[REGRESSORS], entity_effects=True, time_effects="year" in effects)
    fit = model.fit(cov_type="clustered", cluster_entity=True, group_debias=True, auto_df=False, count_effects=False)
    return [fit.params, fit.std_errors]


def run_case(kind: str, effects: Sequence[str], arguments: argparse.Namespace) -> None:
    data = designs.workers(arguments.rows, kind)
    jobs: dict[str, harness.Job] = {
        harness.OURS: lambda: with_panelcraft(data, effects),
        "fereg": lambda: with_fereg(data, effects),
        "pyfixest": lambda: with_pyfixest(data, effects, kind != "simple"),
    }
    if len(effects) < 3:  # PanelOLS takes at most two
        jobs["linearmodels"] = lambda: with_linearmodels(data, effects)
    jobs = {name: job for name, job in jobs.items() if name in (harness.OURS, *arguments.peers)}
    seconds = harness.race(jobs, arguments.rounds, TOLERANCES)
    used = data[["y", *REGRESSORS, *effects]].memory_usage(index=False).sum()
    memory = harness.extra_peak_bytes(jobs[harness.OURS]) / used
    harness.print_row(" + ".join(effects), kind, *harness.ratios(seconds, arguments.peers), f"{memory:.2f}x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    chosen = parser.parse_args()
    print(harness.describe_machine())
    harness.print_heading("effects", "graph", harness.OURS, *chosen.peers, "extra memory")
    for case in CASES:
        run_case(*case, chosen)
