"""Fits random worker-firm graphs whose slopes and residuals are known, and checks each rank in exact arithmetic.

Usage: python bench/graphs.py [DESIGNS] [--first SEED] [--most-rows ROWS]. It needs a C++ compiler.
"""

import argparse
import ctypes
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import panelcraft as pc

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from random_graphs import SLOPES, Graph, random_graph

SLOPE_TOLERANCE = 1e-8
RESIDUAL_TOLERANCE = 1e-6  # the errors are of order one
MOST_RANK_WORK = 2e7  # which also bounds the memory, at 64 bytes a step


def compiled_rank(folder: str) -> Callable[[Graph, pd.DataFrame], int]:
    library = Path(folder) / "exact_rank.so"
    source = Path(__file__).with_name("exact_rank.cpp")
    subprocess.run(["c++", "-std=c++17", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    function = ctypes.CDLL(str(library)).exact_rank
    matrix = np.ctypeslib.ndpointer(np.int64, flags="C")
    function.argtypes = [*[ctypes.c_int64] * 3, matrix, matrix, ctypes.c_double]
    function.restype = ctypes.c_int64

    def rank(graph: Graph, frame: pd.DataFrame) -> int:
        codes, values = map(np.column_stack, zip(*graph.columns(frame), strict=True))
        sizes = codes.max(axis=0) + 1
        return int(function(*codes.shape, sizes.sum(), codes + sizes.cumsum() - sizes, values, MOST_RANK_WORK))

    return rank


def measure(graph: Graph, exact_rank: Callable[[Graph, pd.DataFrame], int]) -> dict[str, Any]:
    start = time.process_time()
    try:
        fit = pc.FixedEffects(graph.formula, graph.frame, weights=graph.weights).fit()
    except (pc.PanelcraftError, pc.PanelcraftWarning) as error:
        distinct = graph.frame.drop_duplicates(["worker", "year"])
        if "absorbed by the effects" in str(error) and exact_rank(graph, distinct) == len(distinct):
            return {"verdict": "right to drop the regressors, since the effects span every row"}
        return {"verdict": "FAILED", "message": str(error)}
    seconds = time.process_time() - start
    used = graph.frame.loc[fit.resid.index]
    found = {
        "seconds": round(seconds, 2),
        "slope_error": (fit.params - pd.Series(SLOPES)).abs().max(),
        "residual_error": (fit.resid - used.error).abs().max(),
        "rank": fit.nobs - fit.df_resid - len(SLOPES),
    }
    if not found["slope_error"] <= SLOPE_TOLERANCE:
        return found | {"verdict": "WRONG SLOPES"}
    if not found["residual_error"] <= RESIDUAL_TOLERANCE:
        return found | {"verdict": "WRONG RESIDUALS"}
    if "(exact)" not in fit.summary():
        return found | {"verdict": "right, with a bound for the rank"}
    found["true_rank"] = exact_rank(graph, used)
    if found["true_rank"] < 0:
        return found | {"verdict": "right, but the exact rank was too costly to check"}
    return found | {"verdict": "right, with the exact rank" if found["rank"] == found["true_rank"] else "WRONG RANK"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="?", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--most-rows", type=float, default=1e6)
    arguments = parser.parse_args()
    warnings.simplefilter("error", pc.PanelcraftWarning)
    records = []
    with tempfile.TemporaryDirectory() as folder:
        exact_rank = compiled_rank(folder)
        for seed in range(arguments.first, arguments.first + arguments.designs):
            graph = random_graph(seed, most_rows=arguments.most_rows)
            design = {"seed": seed, "rows": len(graph.frame), "formula": graph.formula, "design": graph.wording}
            records.append(design | measure(graph, exact_rank))
            print(json.dumps(records[-1]), file=sys.stderr, flush=True)
    verdicts = Counter(record["verdict"] for record in records)
    for verdict, count in verdicts.most_common():
        print(f"{count:6,} {verdict}")
    print("largest errors:", pd.DataFrame(records, columns=["slope_error", "residual_error"]).max().to_dict())
    sys.exit(any(verdict.isupper() for verdict in verdicts))


if __name__ == "__main__":
    main()
