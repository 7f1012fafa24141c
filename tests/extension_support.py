"""Records the calls that small fits make to the extension, and repeats them with one argument damaged."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import panelcraft as pc
from panelcraft import _core
from support import panel_of, simulate

HUGE = 2**62


@dataclass(frozen=True, eq=False)
class Call:
    """An argument that the extension itself made is the `Call` that made it."""

    name: str
    function: object
    arguments: dict  # by name, whether or not they were given by keyword
    result: object = None

    def run(self):
        values = {name: resolved(value) for name, value in self.arguments.items()}
        owner = [values.pop("self")] if "self" in values else []
        return self.function(*owner, **values)

    def changed(self, /, **arguments):
        return replace(self, arguments=self.arguments | arguments, result=None)


def parameters(function):
    """From the signature that pybind11 writes as the docstring."""
    return re.findall(r"(\w+): ", function.__doc__.splitlines()[0])


def resolved(value):
    if isinstance(value, Call):
        return value.run() if value.result is None else value.result
    return [resolved(item) for item in value] if isinstance(value, tuple) else value


def is_from_core(value):
    return type(value).__module__ == _core.__name__


def entry_points():
    """Each function, constructor and method: its name, its owner, and its attribute there."""
    for name, value in vars(_core).items():
        if name.startswith("_") or not callable(value):
            continue
        if not isinstance(value, type):
            yield name, _core, name
        elif not issubclass(value, Exception | tuple):
            if type(vars(value).get("__init__")).__name__ == "instancemethod":
                yield name, value, "__init__"
            for method in vars(value):
                if method == "__call__" or not method.startswith("_"):
                    yield f"{name}.{method}", value, method


@cache
def recorded():
    calls = []
    makers = {}

    def traced(value):
        if isinstance(value, list | tuple):
            return tuple(map(traced, value))
        return makers[id(value)] if is_from_core(value) else value

    def recorder(name, owner, attribute):
        function = getattr(owner, attribute)

        def record(*arguments, **keywords):
            result = function(*arguments, **keywords)
            given = dict(zip(parameters(function), arguments, strict=False)) | keywords
            made = given.pop("self") if attribute == "__init__" else result
            given = {key: traced(value) for key, value in given.items()}
            calls.append(Call(name, owner if attribute == "__init__" else function, given, made))
            if is_from_core(calls[-1].result):
                makers[id(calls[-1].result)] = calls[-1]
            return result

        return record

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", pc.PanelcraftWarning)
        for name, owner, attribute in list(entry_points()):
            patch.setattr(owner, attribute, recorder(name, owner, attribute))
        _small_fits()
        _calls_that_those_lack()
    return calls


def _small_fits():
    panel = panel_of(simulate(units=12))
    fit = pc.FixedEffects("y ~ x1 + lag(x2) | unit[z] + year", panel, weights="w").fit("hc2")
    fit.with_cov("newey_west"), fit.with_cov("cr2", cluster="unit"), fit.summary()
    fit = pc.FixedEffects("y ~ x1 + x2", panel).fit(cluster="unit")
    fit.bootstrap(3, seed=1), fit.wild_bootstrap("x1 = 0", 39, seed=1), pc.cross_dependence(fit, method="lm")
    pc.LIML("y ~ 1 | x1 ~ x2 + z", panel).fit().bootstrap(3, seed=1)
    pc.VaryingCoefficients("y ~ x1", panel, method="swamy").fit().bootstrap(3, seed=1)
    pc.DynamicGMM("y ~ lag(y) + x1", panel, gmm={"y": (2, 3)}, system=True).fit()
    for rule in ("cv", "plugin"):
        pc.Lasso("y ~ x1 + x2 + z", panel, penalty=rule, weights="w").fit()
    pc.Lasso("y ~ x1 + x2 + z", panel).path(3)
    pc.kernel.density(panel.frame.y.to_numpy()), pc.kernel.regression(panel.frame.x1, panel.frame.y)

    pool = pc.datasets.simulate_control_function(4, 40, candidates=3, relevant=2, common=True, strength=3)[0]
    _ = pc.ControlFunction("y ~ x | d1 ~ w1 + w2 + w3", pool).fit().control_functions
    pc.ControlFunction("y ~ x | d1 ~ w1 + w2 + w3", pool, first_stage="pooled").fit("block_bootstrap", reps=3, seed=1)

    walks = np.random.default_rng(0).standard_normal((2, 3, 30)).cumsum(axis=2).reshape(2, -1)
    few = pool.frame[(pool.frame.unit < 3) & (pool.frame.time < 30)]
    series = pc.Panel(few.assign(y=walks[0], x=walks[1]), "unit", "time")
    for name in ("levin_lin", "llc", "breitung", "cips", "chang"):
        getattr(pc.unit_root, name)("y", series, bootstrap=2)
    pc.unit_root.hadri("y", series, demean=True), pc.unit_root.ips("y", series, lags=1, p_source="simulated", reps=2)
    pc.unit_root.gniv("y", series, method="whiten", correction=False)
    for name in ("kao", "pedroni", "westerlund"):
        getattr(pc.cointegration, name)("y ~ x", series, lags=(0, 1), bootstrap=2)
    pc.FMOLS("y ~ x", series).fit(), pc.DOLS("y ~ x", series).fit()
    pc.cointegration.johansen(["y", "x"], series, var_order=1, bootstrap=2, alpha=0.5)
    for name in ("groen_kleibergen", "larsson_lyhagen"):
        getattr(pc.cointegration, name)(["y", "x"], series, rank=0, var_order=1, bootstrap=2)


def _calls_that_those_lack():
    rng = np.random.default_rng(0)
    rows = 24
    a, b = (_core.Grouping((np.arange(rows) % levels).astype(np.int32), levels) for levels in (5, 3))
    x = _core.ColumnViews(list(rng.standard_normal((2, rows))), rows, None)
    weights = np.ones(rows)
    _core.level_components(a, b), _core.is_nested(a, b), _core.singleton_rows([a, b], weights)
    _core.order_by_time(a, np.arange(rows, dtype=np.int64))
    _core.fit_lasso(
        _core.LassoData(x, x, x, _core.ColumnViews([], rows, None), True, np.ones(2), False, False, 0),
        _core.LassoRule("cv", 0.0, 2, 1e-8, 100),
        b,
        a,
    )

    absorber = _core.Absorber([(a, [None]), (b, [weights])], rows, weights)
    absorber.reweighted(2 * weights, [weights]).solve(x, absorber.solve(x, None, 1e-6, 50)["table"], 1e-12, 50)

    deviations = _core.Deviations(x, [(a, None), (b, weights)], np.ones((8, 4)))
    deviations.values(), deviations.times(np.ones(2)), deviations.triangle(weights)
    deviations.score_sums(np.ones(2), a, weights)
    _core.factorize_text(*_core.joined_text(np.array(["b", "a longer one", "b"], dtype=object)))

    _core.cluster_leverage(x, a, weights, 0.5, x, _core.CrossingEffects([(a, weights)], [(b, weights)], np.eye(3)))

    points = rng.standard_normal((rows, 2))
    _core.smooth(points, weights, points, points[:5], 0, np.ones(2), 1e-6, False, "tree", True)

    part = _core.Part([(a, None), (b, None)], weights)
    right, _, squares = part.right(x, np.zeros(2))
    solved = _core.solve_parts(rows, [5, 3], part.norms(), right, squares, part.multiply, part.form, lambda *_: 1, 50)
    part.first(x, np.zeros(2), solved["table"]), part.multiply(solved["table"])

    panel = _core.SeriesPanel(rng.standard_normal((40, 2)).cumsum(axis=0), [0, 10, 20, 30, 40], [0] * 4)
    options = _core.UnitRootOptions(trend=1, rule="given", lags=[0] * 4, bandwidth=2, max_factors=1)
    for test in (_core.panic_test, _core.chang_after_factors_test, _core.stochastic_trends_test):
        test(options, demeans=False)(panel)
    _core.groen_kleibergen_test(_core.VecmShape(2, 1), 1, "beta", 1, 5, True)(
        _core.SeriesPanel(rng.standard_normal((40, 2)).cumsum(axis=0), [0, 20, 40], [0, 0])
    )
    _core.larsson_lyhagen_test(2, _core.VecmShape(2, 1), 1, 5)(
        _core.SeriesPanel(rng.standard_normal((30, 4)).cumsum(axis=0), [0, 30], [0])
    )
    _core.GaussianNull(panel, True, 0.0, 0.0).draw(1, 1)
    for kind in ("jackknife", "moving_blocks", "stationary_blocks", "webb"):
        _core.Scheme(kind, 6, 2, 1).draw(1)


def _form(value):
    """What tells one way through the core from another: the names, options and kinds of the arguments."""
    if isinstance(value, Call):
        return value.name, *map(_form, value.arguments.values())
    if isinstance(value, tuple):
        return frozenset(map(_form, value))
    return value if isinstance(value, str | None) else "number"


def examples(name):
    """A call of each form, with a replication loop cut short."""
    forms = {}
    for call in recorded():
        if call.name == name:
            forms.setdefault(_form(call), call)
    if name == "replicate":
        return [call.changed(replications=2, progress=None) for call in forms.values()]
    return list(forms.values())


@cache
def _stand_ins(kind):
    """Sound objects of one class, made for other calls."""
    seen = Counter()
    found = []
    for call in recorded():
        if type(call.result) is kind:
            seen[_form(call)] += 1
            found += [call] * (seen[_form(call)] <= 2)
    return found


def damages(value, place="", depth=2):
    """Yields (where, how, the damaged value). A place such as "multiply b" is an argument of the innermost call."""
    if isinstance(value, Call):
        for name, argument in value.arguments.items() if depth >= 0 else ():
            for where, how, damaged in damages(argument, f"{value.name} {name}", depth - 1):
                yield where, how, value.changed(**{name: damaged})
        if place:
            yield from ((place, "another", other) for other in _stand_ins(type(value.result)))
        if place and value.name == "ColumnViews":
            rows = value.arguments["rows"]
            selection = value.arguments["selection"]
            fewer = (np.arange(rows, dtype=np.int32) if selection is None else selection)[:-1]
            yield place, "shorter", value.changed(selection=fewer)
        if place and value.name == "Grouping":
            yield place, "shorter", value.changed(codes=value.arguments["codes"][:-1])
    elif isinstance(value, tuple):
        yield from ((place, "list", other) for other in ((), value[:-1], value + value[-1:]) if value)
        for position in range(len(value)) if len(value) <= 4 else (0, len(value) - 1):
            for where, how, damaged in damages(value[position], place, depth):
                yield where, how, (*value[:position], damaged, *value[position + 1 :])
    else:
        yield from ((place, how, damaged) for how, damaged in _damaged_leaves(value))


def _damaged_leaves(value):
    if isinstance(value, bool | np.bool_):
        yield "flipped", not value
    elif isinstance(value, int | np.integer):
        yield from (("absurd", HUGE), ("absurd", -HUGE), ("near", -1), ("near", 0), ("near", value + 1))
    elif isinstance(value, float):
        yield from (("number", np.nan), ("number", -1.0))
    elif isinstance(value, str):
        yield "unknown", "no such name"
    elif isinstance(value, np.ndarray) and value.size:
        yield from (("shorter", value[:-1]), ("longer", np.concatenate([value, value[:1]])), ("empty", value[:0]))
        yield "too many dimensions", value.reshape(len(value), -1, 1)
        if value.ndim == 2:
            yield from (("narrower", value[:, :-1]), ("wider", np.hstack([value, value[:, :1]])))
        limits = np.iinfo(value.dtype) if value.dtype.kind in "iu" else None
        for entry in (max(limits.min, -1), limits.max // 2) if limits else (np.nan,):
            changed = value.copy()
            changed.flat[-1] = entry
            yield "entry", changed
