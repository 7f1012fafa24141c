"""The control-function estimator in dense NumPy, straight from its formulas. It is slow, and for comparison only."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass
class Unit:
    time: np.ndarray
    x: np.ndarray
    w: np.ndarray
    d: np.ndarray
    y: np.ndarray
    sets: list = None  # by endogenous column: positions in the pool
    index: np.ndarray = None  # the out-of-fold indices in use

    def rows(self, which):
        fields = {name: getattr(self, name)[which] for name in ("time", "x", "w", "d", "y", "index")}
        return replace(self, **fields)

    def pairs(self, lag):
        later = np.flatnonzero(np.isin(self.time - lag, self.time))
        return later, np.searchsorted(self.time, self.time[later] - lag)

    def change(self, values, lag=1):
        later, earlier = self.pairs(lag)
        return values[later] - values[earlier]


def units_of(frame, relevant=None):
    pool, endogenous = (list(frame.filter(regex=f"^{letter}[0-9]")) for letter in "wd")
    units = []
    for label, rows in frame.sort_values(["unit", "time"]).groupby("unit"):
        unit = Unit(*(rows[name].to_numpy() for name in ("time", ["x"], pool, endogenous, "y")))
        unit.index = np.empty((len(rows), 0))
        unit.sets = relevant and [[pool.index(name) for name in relevant[label]]] * len(endogenous)
        units.append(unit)
    return units


def solve(x, y):
    return np.linalg.lstsq(x, y, rcond=None)[0]


def residual(x, y):
    return y - x @ solve(x, y)


def with_constant(*blocks):
    return np.column_stack([np.ones(len(blocks[0])), *blocks])


def lasso_supports(x, y, limit):
    """Every support on the exact path, by the homotopy, until one has more than `limit` columns."""
    gram, gradient, beta = x.T @ x, x.T @ y, np.zeros(x.shape[1])
    active, penalty = [int(np.abs(gradient).argmax())], np.abs(gradient).max()
    yield []
    while len(active) <= limit:
        yield sorted(active)
        direction = np.linalg.solve(gram[np.ix_(active, active)], np.sign(gradient[active]))
        speed = gram[:, active] @ direction
        with np.errstate(all="ignore"):
            falls = np.array([(penalty - gradient) / (1 - speed), (penalty + gradient) / (1 + speed)])
            falls[:, active] = -beta[active] / direction
        falls = np.where(falls > 1e-10 * penalty, falls, np.inf).min(axis=0)
        column, fall = int(falls.argmin()), falls.min()
        if fall >= penalty * (1 - 1e-9):
            return
        beta[active] += fall * direction
        gradient, penalty = gradient - fall * speed, penalty - fall
        if column in active:
            active.remove(column)
            beta[column] = 0
        else:
            active.append(column)


def ebic_choice(free, w, d):
    """The selected columns, and their least-squares coefficients."""
    w, d, rows = residual(free, w), residual(free, d), len(d)
    price = np.log(rows) + 2 * np.log(w.shape[1])

    def score(support):
        return rows * np.log(np.sum(residual(w[:, support], d) ** 2) / rows) + len(support) * price

    best = min(lasso_supports(w / w.std(axis=0), d, rows // 4), key=score)
    return best, solve(w[:, best], d)


def select(unit, cross_fit):
    free, periods = with_constant(unit.x), len(unit.y)
    unit.sets = [ebic_choice(free, unit.w, d)[0] for d in unit.d.T]
    if not cross_fit:
        return
    fold, net, whole = 5 * np.arange(periods) // periods, residual(free, unit.w), sorted(set().union(*unit.sets))
    index, agree = np.zeros_like(unit.d), bool(whole)
    for out in (fold == f for f in range(5)):
        chosen = sorted(set().union(*(ebic_choice(free[~out], unit.w[~out], d[~out])[0] for d in unit.d.T)))
        slopes = solve(np.column_stack([free, unit.w[:, chosen]])[~out], unit.d[~out])[free.shape[1] :]
        index[out], agree = net[out][:, chosen] @ slopes, agree and chosen == whole
    unit.sets, unit.index = ([whole] * len(unit.sets), unit.index) if agree else ([[]] * len(unit.sets), index)


def first_stages(units, pooled):
    def stage(column):
        if not pooled:
            return [residual(with_constant(u.x, u.w[:, u.sets[column]], u.index), u.d[:, column]) for u in units]
        designs = [np.column_stack([u.x, u.w * np.isin(np.arange(u.w.shape[1]), u.sets[column])]) for u in units]
        pairs = list(zip(units, designs, strict=True))
        slopes = solve(
            np.vstack([u.change(x) for u, x in pairs]), np.concatenate([u.change(u.d[:, column]) for u in units])
        )
        levels = [u.d[:, column] - x @ slopes for u, x in pairs]
        return [values - values.mean() for values in levels]

    return [np.column_stack(columns) for columns in zip(*map(stage, range(units[0].d.shape[1])), strict=True)]


def kernel_matrix(points, bandwidth, kernel):
    u, v = ((column[:, None] - column) / bandwidth for column in points.T)
    if kernel == "gaussian":
        return np.exp(-0.5 * (u * u + v * v)) / (2 * np.pi * bandwidth**2)
    return (1 - u * u).clip(0) * (1 - v * v).clip(0) * (0.75 / bandwidth) ** 2


def net_of_controls(unit, controls, method, degree, lag, kernel):
    u, data = controls / controls.std(axis=0), np.column_stack([unit.x, unit.d, unit.y])
    powers = np.column_stack([u**power for power in range(1, degree + 1)])
    if method == "series":
        return residual(with_constant(powers), data)
    changes, (later, earlier), size = unit.change(data, lag), unit.pairs(lag), u.shape[1]
    count, factor = len(later), 1 if kernel == "gaussian" else (30 * np.sqrt(np.pi)) ** 0.2
    points = [np.column_stack([own[later], own[earlier]]) for own in u.T]
    ratios = np.ones(count)
    if size > 1 or method == "penner":
        wide = [kernel_matrix(own, factor * count ** (-1 / (2 * size + 4)), kernel) for own in points]
        marginals = [matrix.mean(axis=1) for matrix in wide]
        ratios = np.prod(marginals, axis=0) / np.prod(wide, axis=0).mean(axis=1)
    if method == "kernel":
        changes = residual(unit.change(powers, lag), changes)
    rest = changes.copy()
    for d, own in enumerate(points):
        near = kernel_matrix(own, factor * count ** (-1 / 6), kernel)
        np.fill_diagonal(near, 0)
        if method == "penner":
            rest -= near @ ((ratios / marginals[d])[:, None] * changes) / count
        else:
            with np.errstate(invalid="ignore"):
                rest -= near @ (ratios[:, None] * changes) / (near @ ratios)[:, None]
    return (np.sqrt(ratios)[:, None] * rest)[~np.isnan(rest[:, 0])]


def products(units, pooled=False, method="kernel", degree=3, lag=1, kernel="gaussian"):
    """R'R, by part (whole, first half, second half) and unit."""
    halves = [len(u.y) // 2 for u in units]
    parts = [units] + [
        [u.rows(cut(half)) for u, half in zip(units, halves, strict=True)]
        for cut in (slice, lambda half: slice(half, None))
    ]
    rests = [
        [
            net_of_controls(u, v, method, degree, lag, kernel)
            for u, v in zip(part, first_stages(part, pooled), strict=True)
        ]
        for part in parts
    ]
    return np.array([[r.T @ r for r in part] for part in rests])


def slopes_of(totals, correction):
    def slopes(c):
        return np.linalg.solve(c[:-1, :-1], c[:-1, -1])

    whole, first, second = totals
    if correction == "moments":
        return slopes(2 * whole - first - second)
    return 2 * slopes(whole) - (slopes(first) + slopes(second)) / 2 if correction else slopes(whole)


def fit(frame, relevant=None, cross_fit=True, correction=True, pooled=False, **options):
    """The slopes of [x, d1, ..], and their jackknife errors."""
    units = units_of(frame, relevant)
    for unit in units if relevant is None else ():
        select(unit, cross_fit)
    own, count = products(units, pooled, **options), len(units)
    totals = own.sum(axis=1)
    without = [
        products(units[:j] + units[j + 1 :], pooled, **options).sum(axis=1) if pooled else totals - own[:, j]
        for j in range(count)
    ]
    draws = np.array([slopes_of(rest, correction) for rest in without])
    return slopes_of(totals, correction), np.sqrt((count - 1) * draws.var(axis=0))
