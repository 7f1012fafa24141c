"""The extension refuses bad arguments, and survives a lack of memory. A bad read ends the run under the sanitizers."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import panelcraft as pc
from extension_support import damages, entry_points, examples, parameters
from panelcraft import _core

REFUSALS = (ValueError, TypeError, IndexError, pc.ConvergenceError)
SETTINGS = {"set_threads", "threads", "work_alone", "instructions", "compiler", "eigen_version"}
PARAMETERS = {name: parameters(getattr(owner, attribute)) for name, owner, attribute in entry_points()}
NAMES = sorted(PARAMETERS.keys() - SETTINGS)
STUB = ast.parse((Path(pc.__file__).parent / "_core.pyi").read_text()).body

# These kinds of damage must be refused, except in the arguments listed, whose size or value nothing else fixes.
FREE_ROWS = {
    *("ColumnViews selection", "Grouping codes", "DynamicMoments.scores units", "DynamicMoments.triangle units"),
    *("SummaryFit contrasts", "factorize keys", "factorize_text content", "factorize_text offsets"),
    *("joined_text objects", "independent_columns r", "invert_each matrices", "lasso_path penalties"),
    *("retriangulate x", "smooth targets", "level_counts groups"),
    *("multiply x", "squared_row_norms x", "sums_of_squares x", "triangular_factor x"),
    "Deviations x",  # without effects or weights
    *("LassoData penalty_weights", "InstrumentTables common"),  # the fit checks the first; the second may be empty
    "solve_parts squares",  # its table is padded
}
FREE_COLUMNS = {
    *("SeriesPanel values", "DynamicMoments values", "DynamicMoments history_values", "InstrumentTables common"),
    *("multiply b", "retriangulate x", "squared_row_norms b", "smooth values"),
}
ANY_INTEGER = {
    *("Scheme seed", "Scheme.draw replication", "NullModel.draw seed", "NullModel.draw replication"),
    *("bartlett_sum lags", "LassoData absorbed"),  # the last is a real number
}
# These only hold their arguments, which are damaged and checked in the calls that take them.
HOLDERS = {"CrossingEffects", "LaggedInstrument", "WildResiduals"}
ALLOWED = {
    **dict.fromkeys(["shorter", "longer"], FREE_ROWS),
    **dict.fromkeys(["narrower", "wider"], FREE_COLUMNS),
    "absurd": ANY_INTEGER,
    "unknown": {"SeriesDraws names"},  # which its first draw refuses
    "too many dimensions": set(),
}

MAPS = Path("/proc/self/maps")
needs_plain_allocator = pytest.mark.skipif(
    not MAPS.exists() or any(name in MAPS.read_text() for name in ("libasan", "libtsan", "libclang_rt")),
    reason="needs Linux's limit on the address space, and no sanitizer",
)


def test_no_binding_has_an_unnamed_argument():
    assert [
        name for name, own in PARAMETERS.items() if any(re.fullmatch(r"arg\d+|args|kwargs", key) for key in own)
    ] == []


def test_the_stub_lists_every_function_with_its_arguments():
    functions = {node.name: node for node in STUB if isinstance(node, ast.FunctionDef)}
    for owner in (node for node in STUB if isinstance(node, ast.ClassDef)):
        for node in (node for node in owner.body if isinstance(node, ast.FunctionDef)):
            functions[owner.name if node.name == "__init__" else f"{owner.name}.{node.name}"] = node
    listed = {name: [own.arg for own in node.args.args + node.args.kwonlyargs] for name, node in functions.items()}
    assert listed == PARAMETERS


def test_the_stub_lists_every_record_with_its_fields():
    records = [node for node in STUB if isinstance(node, ast.ClassDef) and "NamedTuple" in map(ast.unparse, node.bases)]
    listed = {node.name: tuple(field.target.id for field in node.body) for node in records}
    assert listed == {name: own.__match_args__ for name, own in vars(_core).items() if hasattr(own, "n_fields")}


@pytest.mark.parametrize("name", NAMES)
def test_the_small_fits_give_every_argument(name):
    given = {argument for call in examples(name) for argument in call.arguments}
    assert examples(name), "no fit in extension_support.py reaches it"
    assert given - {"self"} == set(PARAMETERS[name]) - {"self"}


@pytest.mark.parametrize("name", [name for name in NAMES if name not in HOLDERS])
def test_damaged_arguments_are_refused_or_harmless(name):
    accepted = set()
    for call in examples(name):
        call.run()
        for where, how, damaged in damages(call):
            try:
                damaged.run()
            except REFUSALS:
                continue
            if where not in ALLOWED.get(how, {where}):
                accepted.add((where, how))
    assert not accepted


@pytest.mark.parametrize("code", [-1, 3, 2**31 - 1])
def test_codes_out_of_range(code):
    codes = np.array([0, code, 2], dtype=np.int32)
    with pytest.raises(ValueError, match="outside"):
        _core.Grouping(codes, 3)
    with pytest.raises(ValueError, match="outside"):
        _core.ColumnViews([np.zeros(3)], 3, codes)


@pytest.mark.parametrize("count", [0, -1, 2**62])
def test_bad_thread_counts(count):
    before = _core.threads()
    with pytest.raises((ValueError, TypeError)):
        _core.set_threads(count)
    assert _core.threads() == before


def test_a_scheme_without_weights_is_refused_by_the_statistics_that_read_them():
    readers = ("SummaryFit", "ControlDraws", "WildScores")
    calls = [call for call in examples("replicate") if call.arguments["statistic"].name in readers]
    assert len(calls) >= 3
    for call in calls:
        with pytest.raises(ValueError, match=r"scheme|weight"):
            call.changed(scheme=call.arguments["scheme"].changed(kind="streams")).run()


@pytest.mark.parametrize("by_unit", [False, True])
def test_draws_of_a_name_that_the_test_lacks_are_refused(by_unit):
    call = next(call for call in examples("replicate") if call.arguments["statistic"].name == "SeriesDraws")
    with pytest.raises(ValueError, match="the test has no such"):
        call.changed(statistic=call.arguments["statistic"].changed(names=("no such name",), by_unit=by_unit)).run()


def test_canonical_correlations_of_a_broken_triangle_are_all_nan():
    triangle = np.triu(np.ones((4, 4)))
    triangle[0, 3] = np.nan
    assert all(np.isnan(part).all() for part in _core.canonical_correlations(triangle, 0, 2, 2))


def test_misaligned_arrays_are_read_correctly():
    values = np.frombuffer(b"\0" + np.arange(1.0, 41).tobytes(), offset=1)
    assert not values.flags.aligned
    product = _core.multiply(_core.ColumnViews([values], 40, None), np.ones((1, 1)), values)
    assert product[:, 0].tolist() == [float(n * n) for n in range(1, 41)]


@needs_plain_allocator
def test_an_argument_too_large_to_copy():
    endless = np.broadcast_to(1.0, 2**57)
    with pytest.raises(MemoryError):
        _core.triangular_factor(_core.ColumnViews([], 0, None), endless)
    with pytest.raises(MemoryError):
        _core.retriangulate(endless)


LIMITED = """
import resource, numpy as np, pandas as pd, panelcraft as pc
from panelcraft import _core

def within(megabytes, job):
    "What the job returns with so much more address space, or None if it runs out."
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + int(megabytes * 2**20), limits[1]))
    try:
        return job()
    except MemoryError:
        return None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)

rng = np.random.default_rng(0)
"""


def run_limited(code):
    done = subprocess.run([sys.executable, "-c", LIMITED + code], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@needs_plain_allocator
def test_a_failed_allocation_in_a_task_leaves_its_thread_usable():
    """A task has 32 units. The calling thread is busy with the first while another asks for 800 MB in the second."""
    code = """
panel = _core.SeriesPanel(rng.standard_normal((64 * 20_000, 1)), range(0, 65 * 20_000, 20_000), [0] * 64)
def residuals(lags): return _core.adf_residuals(panel, 1, lags)[-100:]
for count in (1, 2):
    pc.set_threads(count)
    print(within(300, lambda: residuals([2] * 32 + [9000] * 32)))
    series, lags = panel.demeaned()[-20_000:, 0], 3 * count  # wider than any regression so far
    y = np.diff(series)
    x = np.column_stack([np.ones(len(y) - lags), series[lags:-1], *(y[lags - j : -j] for j in range(1, lags + 1))])
    own = _core.adf_residuals(_core.SeriesPanel(series, [0, 20_000], [0]), 1, [lags])[lags + 1 :, 0]
    print(np.allclose(own, y[lags:] - x @ np.linalg.lstsq(x, y[lags:], rcond=None)[0], 0, 1e-9))
"""
    assert run_limited(code) == ["None", "True"] * 2


@needs_plain_allocator
def test_a_fit_is_right_or_a_memory_error_at_any_limit():
    code = """
rows = 400_000
frame = pd.DataFrame(rng.standard_normal((rows, 3)), columns=["y", "x", "z"])
frame = frame.assign(unit=rng.integers(0, 40_000, rows), firm=rng.integers(0, 2000, rows))
def fit(data=frame): return pc.FixedEffects("y ~ x + z | unit + firm", data).fit(cluster="unit").std_errors.tolist()
pc.set_threads(2)
fit(frame[:200].assign(unit=frame.unit % 9, firm=frame.firm % 7))  # so that every module is loaded
found = [within(megabytes, fit) for megabytes in (1, 2, 4, 6, 9, 12, 16, 24, 32, 1000)]
print(*{"short" if own is None else "same" if own == expected else "wrong" for expected in [fit()] for own in found})
"""
    assert set(run_limited(code)) == {"short", "same"}
