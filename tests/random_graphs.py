"""Random worker-firm designs whose slopes and residuals are known exactly, for the tests and for bench/graphs.py."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

SLOPES = {"x1": 1.0, "x2": -0.5}
_FURTHER_EFFECTS = ("year", "job", "region^year", "industry", "shift", "manager", "firm^year", "job^industry")
_SLOPES_ON = {"worker": "year", "firm": "z", "job": "z", "industry": "year", "manager": "year"}


@dataclass
class Graph:
    frame: pd.DataFrame  # its column `error` holds the true residuals
    effects: list[tuple[str, str | None]]  # the ids, and the column of any varying slope
    weights: str | None
    wording: str

    @property
    def formula(self):
        effects = [ids if slope is None else f"{ids}[{slope}]" for ids, slope in self.effects]
        return f"y ~ {' + '.join(SLOPES)} | {' + '.join(effects)}"

    def columns(self, frame):
        """Each block of the absorbed columns, as the level of each row and its value there."""
        for ids, slope in self.effects:
            codes = frame.groupby(ids.split("^"), sort=False).ngroup().to_numpy()
            yield codes, np.ones(len(frame), np.int64)
            if slope is not None:
                yield codes, frame[slope].to_numpy()


def random_graph(seed, fewest_rows=1e3, most_rows=1e6):
    rng = np.random.default_rng(seed)
    rows = int(_log_uniform(rng, fewest_rows, most_rows) / 1.1)
    frame, wording = _careers(rng, rows)
    further = rng.choice(_FURTHER_EFFECTS, rng.integers(0, 5), replace=False, p=[0.37, *[0.09] * 7])
    has_workers = len(further) == 0 or rng.random() < 0.85  # without them, even the finest effect has long groups
    main = ["worker", "firm"] if has_workers else ["firm"]
    names = [str(name) for name in rng.permutation([*main, *further])]
    slope_share = rng.choice([0, 0, 0.4])
    if frame.year.nunique() < 5:  # which would leave too few rows for the slopes
        slope_share = 0
    effects = [(name, _SLOPES_ON.get(name) if rng.random() < slope_share else None) for name in names]

    kind = rng.choice(["none", "none", "spread", "counts", "tenths", "by worker"])
    frame["w"] = {
        "none": 1.0,
        "spread": np.exp(1.5 * rng.standard_normal(len(frame))),
        "counts": rng.integers(1, 50, len(frame)),
        "tenths": 0.1,
        "by worker": np.exp(rng.standard_normal(frame.worker.max() + 1))[frame.worker],
    }[kind]
    graph = Graph(frame, effects, None if kind == "none" else "w", f"{wording}, weights: {kind}")
    graph.frame = _with_outcome(rng, graph)
    return graph


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _careers(rng, rows):
    years = int(rng.integers(2, 13) if rng.random() < 0.85 else rng.integers(13, 60))
    workers = rows // years
    parts = int(rng.choice([1, 1, 2, 5, 40]))
    firms = max(int(workers / _log_uniform(rng, 1.5, 200) / parts), 2)  # in each part
    rate, skew = _log_uniform(rng, 0.01, 0.3), rng.choice([1, 1, 2, 4])
    reach = rng.choice([1, 20, 0, 0])  # how far along a ring of firms a move goes; 0 is anywhere

    def draw_firms():
        return (firms * rng.random(workers) ** skew).astype(np.int64)

    jobs = int(_log_uniform(rng, 3, max(workers / 20, 4)))
    firm, job = [draw_firms()], [rng.integers(jobs, size=workers)]
    for _ in range(1, years):
        steps = rng.integers(1, max(reach, 1) + 1, workers) * rng.choice([-1, 1], workers)
        target = (firm[-1] + steps) % firms if reach else draw_firms()
        firm.append(np.where(rng.random(workers) < rate, target, firm[-1]))
        job.append(np.where(rng.random(workers) < rate, rng.integers(jobs, size=workers), job[-1]))
    worker, year = np.divmod(np.arange(workers * years), years)
    firm = np.ravel(firm, order="F") + firms * (worker % parts)
    frame = pd.DataFrame({"worker": worker, "year": 2000 + year, "firm": firm, "job": np.ravel(job, order="F")})
    frame["region"] = firm * int(rng.integers(2, 50)) // (firms * parts)
    frame["industry"] = firm % int(rng.integers(2, 100))
    frame["shift"] = rng.integers(rng.integers(2, 30), size=len(frame))
    frame["manager"] = (firm + (year > rng.integers(3 * years, size=firms * parts)[firm]) * rng.integers(1, 9)) // 2
    frame["z"] = rng.integers(1000, size=len(frame))
    if rng.random() < 0.4:
        frame = frame[rng.random(len(frame)) < 0.85].reset_index(drop=True)
    return frame, f"{parts} x {firms} firms, skew {skew}, {rate:.0%} move, reach {reach}"


def _with_outcome(rng, graph):
    """A tenth of the rows get a twin, and the two have opposite errors, which are so orthogonal to all else."""
    frame, absorbed = graph.frame, 0.0
    for codes, values in graph.columns(frame):
        absorbed += rng.standard_normal(codes.max() + 1)[codes] * (values - values.min() + 1) / (np.ptp(values) + 1)
    for name in SLOPES:
        frame[name] = rng.standard_normal(len(frame)) + rng.uniform(-1, 1) * absorbed
    frame["x2"] = (frame.x2 > frame.x2.median()).astype(float)
    has_twin = rng.random(len(frame)) < 0.1
    frame["error"] = has_twin * rng.standard_normal(len(frame))
    frame["y"] = frame[list(SLOPES)] @ pd.Series(SLOPES) + absorbed
    frame = pd.concat([frame, frame[has_twin].assign(error=lambda twins: -twins.error)])
    frame["y"] += frame.error
    frame = frame.sample(frac=1, random_state=rng) if rng.random() < 0.3 else frame.sort_index(kind="stable")
    return frame.reset_index(drop=True)
