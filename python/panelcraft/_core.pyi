from collections.abc import Callable, Sequence
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from panelcraft.arrays import Codes, Floats, Integers

DATA_PRECISION: float
TABLE_LANES: int
ABSORB_TOLERANCE: float

class TooLarge(Exception): ...

class Grouping:
    def __init__(self, codes: Codes, levels: int, /) -> None: ...

class Columns:
    def __init__(self, arrays: Sequence[Floats], rows: int, selection: Codes | None, /) -> None: ...

class _Absorbed(TypedDict):
    table: Floats
    squares: Floats
    noise: Floats
    converged: bool
    iterations: int
    relative_residual: float

class _AbsorbedParts(_Absorbed):
    rank: int
    rank_is_exact: bool

class _Rank(TypedDict):
    rank: int
    is_exact: bool

class _Orthogonal(TypedDict):
    slopes: Floats
    transforms: Floats

def set_threads(count: int, /) -> None: ...
def threads() -> int: ...
def work_alone(is_alone: bool, /) -> bool: ...
def instructions() -> str: ...
def compiler() -> str: ...
def eigen_version() -> str: ...

# groups
def factorize(keys: Integers, /) -> tuple[Codes, Integers]: ...
def factorize_text(content: NDArray[np.uint8], offsets: Integers, /) -> tuple[Codes, Codes]: ...
def joined_text(objects: NDArray[np.object_], /) -> tuple[NDArray[np.uint8], Integers] | None: ...
def level_counts(groups: Grouping, /) -> Codes: ...
def is_nested(inner: Grouping, outer: Grouping, /) -> bool: ...
def level_components(a: Grouping, b: Grouping, /) -> Codes: ...
def singleton_rows(groupings: Sequence[Grouping], frequency: Floats | None, /) -> Codes: ...
def order_by_time(entities: Grouping, positions: Integers, /) -> Codes: ...
def lagged_rows(entities: Grouping, positions: Integers, periods: int, /) -> Codes: ...
def group_sums(x: Columns, groups: Grouping, weights: Floats | None, /) -> Floats: ...

# absorb
def orthogonal_slopes(groups: Grouping, dummies: bool, slopes: Columns, weights: Floats | None) -> _Orthogonal: ...

class Absorber:
    def __init__(
        self, effects: Sequence[tuple[Grouping, Sequence[Floats | None]]], rows: int, weights: Floats | None
    ) -> None: ...
    def solve(
        self, columns: Columns, start: Floats | None = None, tolerance: float = ..., max_iterations: int = ...
    ) -> _Absorbed: ...
    def reweighted(self, weights: Floats | None, slopes: Sequence[Floats]) -> Absorber: ...
    def rank(self) -> _Rank: ...
    def leverage(self) -> Floats: ...

_Lower = tuple[Codes, Codes, Floats]  # compressed columns: starts, rows and values

class Part:
    def __init__(self, effects: Sequence[tuple[Grouping, Floats | None]], weights: Floats | None, /) -> None: ...
    def norms(self) -> Floats: ...
    def right(self, x: Columns, shift: Floats, /) -> tuple[Floats, Floats, Floats]: ...
    def first(self, x: Columns, shift: Floats, b: Floats, /) -> Floats: ...
    def multiply(self, b: Floats, /) -> Floats: ...
    def form(self, work: float, max_entries: int, /) -> _Lower | None: ...

def solve_parts(
    rows: int,
    levels: Sequence[int],
    norms: Floats,
    right: Floats,
    squares: Floats,
    multiply: Callable[[Floats], Floats],
    form: Callable[[float, int], _Lower | None],
    components: Callable[[int, int], int],
    max_iterations: int,
    /,
) -> _AbsorbedParts: ...

# linear
def sums_of_squares(x: Columns, /) -> Floats: ...
def multiply(x: Columns, b: Floats, scale: Floats | None, /) -> Floats: ...
def multiply_by_level(x: Columns, groups: Grouping, coefficients: Floats, /) -> Floats: ...
def squared_row_norms(x: Columns, b: Floats, /) -> Floats: ...
def triangular_factor(x: Columns, weights: Floats | None, /) -> Floats: ...

class Deviations:
    """X - D table. The integer in an answer is the fingerprint of X."""

    def __init__(self, x: Columns, components: Sequence[tuple[Grouping, Floats | None]], table: Floats, /) -> None: ...
    def values(self) -> tuple[Floats, int]: ...
    def times(self, combination: Floats, /) -> tuple[Floats, int]: ...
    def triangle(self, weights: Floats | None, /) -> tuple[Floats, int]: ...
    def score_sums(self, combination: Floats, groups: Grouping, weights: Floats | None, /) -> tuple[Floats, int]: ...
    def values_and_triangle(self, weights: Floats | None, /) -> tuple[Floats, Floats]: ...

def retriangulate(x: Floats, /) -> Floats: ...
def independent_columns(r: Floats, noise: Floats, /) -> list[int]: ...
def invert_triangle(r: Floats, /) -> Floats: ...
def bartlett_sum(scores: Columns, entities: Grouping, positions: Integers, lags: int, /) -> Floats: ...
def unit_regressions(
    x: Columns, units: Grouping, weights: Floats | None, whole_breads: bool, /
) -> tuple[Floats, Floats, Floats]: ...
def invert_each(matrices: Floats, shift: Floats, /) -> Floats: ...
def pairwise_correlations(
    values: Floats, units: Grouping, periods: Integers, /
) -> tuple[float, float, float, float]: ...
def canonical_correlations(
    r: Floats, exogenous: int, instruments: int, count: int, /
) -> tuple[Floats, Floats, Floats]: ...
def k_class(r: Floats, exogenous: int, instruments: int, kappa: float, /) -> tuple[Floats, Floats, Floats]: ...
def cluster_leverage(
    basis: Columns,
    clusters: Grouping,
    weights: Floats | None,
    power: float,
    values: Columns,
    sparse: tuple[Sequence[tuple[Grouping, Floats]], Sequence[tuple[Grouping, Floats]], Floats] | None,
    /,
) -> tuple[Floats, Floats]: ...

# resample
class Scheme:
    def __init__(self, kind: str, size: int, block_length: int, seed: int, /) -> None: ...
    def draw(self, replication: int, /) -> tuple[Codes, Floats]: ...

class Statistic:
    def width(self) -> int: ...

class Callback(Statistic):
    def __init__(self, function: Callable[[Codes], Floats | None], width: int, /) -> None: ...

class WildScores(Statistic):
    def __init__(
        self, sets: Sequence[tuple[Floats, Floats, Sequence[Floats], Floats]], whole_products: bool, /
    ) -> None: ...

class SummaryFit(Statistic):
    def __init__(
        self,
        table: Floats,
        sizes: Sequence[int],
        triangle: Floats,
        contrasts: Floats,
        errors: str,
        rule: str,
        kappa: float,
        alpha: float,
        rows: Floats,
        free_rows: Floats,
        counts: Sequence[int],
        /,
    ) -> None: ...

def cluster_grams(x: Columns, clusters: Grouping, weights: Floats | None, /) -> Floats: ...
def replicate(
    statistic: Statistic, scheme: Scheme, replications: int, progress: Callable[[int], None] | None, /
) -> Floats: ...

# lasso
class LassoRule:
    def __init__(self, kind: str, value: float, folds: int, tolerance: float, passes: int, /) -> None: ...

class LassoData:
    def __init__(
        self,
        free: Columns,
        x: Columns,
        y: Columns,
        weights: Columns,
        standardises: bool,
        penalty_weights: Floats,
        starts_with_constant: bool,
        weights_are_counts: bool,
        absorbed: float,
        /,
    ) -> None: ...

class _LassoFit(TypedDict):
    penalty: float
    gap: float
    coefficients: Floats
    refitted: Floats
    scales: Floats
    is_at_limit: bool
    tried: Floats

def fit_lasso(
    data: LassoData, rule: LassoRule, groups: Grouping | None, folds: Grouping | None, /
) -> list[_LassoFit]: ...
def lasso_path(
    data: LassoData, penalties: Floats, is_relative: bool, rule: LassoRule, /
) -> tuple[Floats, Floats, Floats]: ...

# kernel
def kernel_mass(shape: int, /) -> float: ...
def smooth(
    sample: Floats,
    weights: Floats,
    values: Floats,
    targets: Floats | None,
    shape: int,
    bandwidths: Floats,
    rtol: float,
    leaves_one_out: bool,
    path: str,
    is_linear: bool,
    /,
) -> Floats: ...

# control
class ControlPanel:
    def __init__(self, values: Floats, sizes: Sequence[int], starts: Sequence[int], positions: Integers, /) -> None: ...

class Instruments:
    def __init__(self, panel: ControlPanel, /, *tables: Floats) -> None: ...

class ControlOptions:
    def __init__(
        self,
        method: str,
        degree: int,
        lag: int,
        shape: int,
        bandwidths: Sequence[float],
        correction: str,
        is_pooled: bool,
        refits: bool,
        /,
    ) -> None: ...

class ControlDraws(Statistic):
    def __init__(
        self,
        panel: ControlPanel,
        instruments: Instruments,
        options: ControlOptions,
        products: Floats,
        basis: Floats,
        members: Grouping,
        by_period: bool,
        /,
    ) -> None: ...

def select_instruments(
    panel: ControlPanel, rule: LassoRule, epsilon: float, is_pooled: bool, cross_fits: bool, /
) -> tuple[Floats, ...]: ...
def first_stage_strength(panel: ControlPanel, instruments: Instruments, lag: int, /) -> tuple[Floats, ...]: ...
def fit_control(
    panel: ControlPanel, instruments: Instruments, options: ControlOptions, /
) -> tuple[Codes, Floats, Floats, Floats, Floats, Floats, Floats]: ...
def control_functions(panel: ControlPanel, controls: Floats, slopes: Floats, options: ControlOptions, /) -> Floats: ...

# series
class SeriesPanel:
    def __init__(self, values: Floats, starts: Sequence[int], firsts: Sequence[int], /) -> None: ...
    def demeaned(self) -> Floats: ...

class SeriesTest:
    def __call__(self, panel: SeriesPanel, /) -> tuple[Floats, Floats, list[Floats]]: ...

class NullModel:
    def draw(self, seed: int, replication: int, /) -> Floats: ...

class GaussianNull(NullModel):
    def __init__(self, shape: SeriesPanel, cumulates: bool, drift: float, curvature: float, /) -> None: ...

class SieveNull(NullModel):
    def __init__(
        self, panel: SeriesPanel, orders: Sequence[int], is_stationary: bool, trend: int, is_gaussian: bool, /
    ) -> None: ...

class SeriesDraws(Statistic):
    def __init__(self, test: SeriesTest, null: NullModel, width: int, by_unit: bool, /) -> None: ...

def unit_root_test(
    name: str,
    trend: int,
    rule: str,
    lags: Sequence[int],
    dfcor: bool,
    demeans: bool,
    is_robust: bool,
    bandwidth: int,
    convention: str,
    factors: int,
    max_factors: int,
    /,
) -> SeriesTest: ...
def bandwidth_or_default(bandwidth: int, periods: int, /) -> int: ...
def adf_residuals(panel: SeriesPanel, trend: int, lags: Sequence[int], /) -> Floats: ...

# cointegration
class VecmShape:
    def __init__(self, case: int, order: int, /) -> None: ...

class WesterlundNull(NullModel):
    def __init__(self, panel: SeriesPanel, trend: int, lags: Sequence[int], leads: Sequence[int], /) -> None: ...

class VecmNull(NullModel):
    def __init__(
        self, panel: SeriesPanel, shape: VecmShape, coefficients: Sequence[Floats], is_gaussian: bool, /
    ) -> None: ...

def equation_test(
    name: str, trend: int, orders: Sequence[int], bandwidth: int, follows_stata: bool, demeans: bool, /
) -> SeriesTest: ...
def johansen_coefficients(panel: SeriesPanel, shape: VecmShape, rank: int, /) -> list[Floats]: ...
def johansen_test(shape: VecmShape, rank: int, /) -> SeriesTest: ...
def groen_kleibergen_test(
    shape: VecmShape, rank: int, common: str, extra_starts: int, max_rounds: int, keeps_details: bool, /
) -> SeriesTest: ...
def larsson_lyhagen_test(units: int, shape: VecmShape, rank: int, max_rounds: int, /) -> SeriesTest: ...

# dynamic
_UnitRows = tuple[Integers, Integers, Floats]

class DynamicMoments:
    def __init__(
        self,
        rows: _UnitRows,
        history: _UnitRows,
        regressors: int,
        lagged: Sequence[Sequence[int]],
        transformed: Sequence[int],
        in_levels: Sequence[int],
        is_orthogonal: bool,
        dummy_periods: Sequence[int],
        /,
    ) -> None: ...
    def triangle(self, units: Codes, /) -> Floats: ...
    def scores(self, units: Codes, b: Floats, /) -> Floats: ...
    def derivatives(self, units: Codes, factors: Floats, u: Floats, /) -> tuple[Floats, Floats]: ...
