from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from panelcraft.arrays import Codes, Floats, Integers

DATA_PRECISION: float
TABLE_LANES: int
ABSORB_TOLERANCE: float

class TooLarge(Exception): ...

class Grouping:
    def __init__(self, codes: Codes, levels: int) -> None: ...

class ColumnViews:
    def __init__(self, arrays: Sequence[Floats], rows: int, selection: Codes | None) -> None: ...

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

def set_threads(count: int) -> None: ...
def threads() -> int: ...
def work_alone(is_alone: bool) -> bool: ...
def instructions() -> str: ...
def compiler() -> str: ...
def eigen_version() -> str: ...

# groups

class Factorized(NamedTuple):
    codes: Codes
    distinct: Integers

class FactorizedText(NamedTuple):
    codes: Codes
    examples: Codes

class JoinedText(NamedTuple):
    content: NDArray[np.uint8]
    offsets: Integers

def factorize(keys: Integers) -> Factorized: ...
def factorize_text(content: NDArray[np.uint8], offsets: Integers) -> FactorizedText: ...
def joined_text(objects: NDArray[np.object_]) -> JoinedText | None: ...
def level_counts(groups: Grouping) -> Codes: ...
def is_nested(inner: Grouping, outer: Grouping) -> bool: ...
def level_components(a: Grouping, b: Grouping) -> Codes: ...
def singleton_rows(groupings: Sequence[Grouping], frequency: Floats | None) -> Codes: ...
def order_by_time(entities: Grouping, positions: Integers) -> Codes: ...
def lagged_rows(entities: Grouping, positions: Integers, periods: int) -> Codes: ...
def group_sums(x: ColumnViews, groups: Grouping, weights: Floats | None) -> Floats: ...

# absorb
def orthogonal_slopes(groups: Grouping, dummies: bool, slopes: ColumnViews, weights: Floats | None) -> _Orthogonal: ...

class Absorber:
    def __init__(
        self, effects: Sequence[tuple[Grouping, Sequence[Floats | None]]], rows: int, weights: Floats | None
    ) -> None: ...
    def solve(
        self, columns: ColumnViews, start: Floats | None = None, tolerance: float = ..., max_iterations: int = ...
    ) -> _Absorbed: ...
    def reweighted(self, weights: Floats | None, slopes: Sequence[Floats]) -> Absorber: ...
    def rank(self) -> _Rank: ...
    def leverage(self) -> Floats: ...

_Lower = tuple[Codes, Codes, Floats]  # compressed columns: starts, rows and values

class PartSums(NamedTuple):
    right: Floats
    sums: Floats
    squares: Floats

class CompressedColumns(NamedTuple):
    starts: Codes
    rows: Codes
    values: Floats

class Part:
    def __init__(self, effects: Sequence[tuple[Grouping, Floats | None]], weights: Floats | None) -> None: ...
    def norms(self) -> Floats: ...
    def right(self, x: ColumnViews, shift: Floats) -> PartSums: ...
    def first(self, x: ColumnViews, shift: Floats, b: Floats) -> Floats: ...
    def multiply(self, b: Floats) -> Floats: ...
    def form(self, work: float, max_entries: int) -> CompressedColumns | None: ...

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
) -> _AbsorbedParts: ...

# linear
def sums_of_squares(x: ColumnViews) -> Floats: ...
def multiply(x: ColumnViews, b: Floats, scale: Floats | None) -> Floats: ...
def multiply_by_level(x: ColumnViews, groups: Grouping, coefficients: Floats) -> Floats: ...
def squared_row_norms(x: ColumnViews, b: Floats) -> Floats: ...
def triangular_factor(x: ColumnViews, weights: Floats | None) -> Floats: ...

class Fingerprinted(NamedTuple):
    answer: Floats
    fingerprint: int

class FactoredValues(NamedTuple):
    values: Floats
    triangle: Floats

class Deviations:
    """X - D table. The fingerprint is that of X."""

    def __init__(self, x: ColumnViews, components: Sequence[tuple[Grouping, Floats | None]], table: Floats) -> None: ...
    def values(self) -> Fingerprinted: ...
    def times(self, combination: Floats) -> Fingerprinted: ...
    def triangle(self, weights: Floats | None) -> Fingerprinted: ...
    def score_sums(self, combination: Floats, groups: Grouping, weights: Floats | None) -> Fingerprinted: ...
    def values_and_triangle(self, weights: Floats | None) -> FactoredValues: ...

class UnitRegressions(NamedTuple):
    params: Floats
    breads: Floats
    rss: Floats

class PairSums(NamedTuple):
    pairs: float
    correlations: float
    squares: float
    excess: float

class CanonicalCorrelations(NamedTuple):
    explained: Floats
    unexplained: Floats
    directions: Floats

class KClassFit(NamedTuple):
    params: Floats
    directions: Floats
    roots: Floats

class ClusterAdjustment(NamedTuple):
    values: Floats
    squares_alone: Floats

class CrossingEffects:
    def __init__(
        self, inside: Sequence[tuple[Grouping, Floats]], others: Sequence[tuple[Grouping, Floats]], inverse: Floats
    ) -> None: ...

def retriangulate(x: Floats) -> Floats: ...
def independent_columns(r: Floats, noise: Floats) -> list[int]: ...
def invert_triangle(r: Floats) -> Floats: ...
def bartlett_sum(scores: ColumnViews, entities: Grouping, positions: Integers, lags: int) -> Floats: ...
def unit_regressions(
    x: ColumnViews, units: Grouping, weights: Floats | None, whole_breads: bool
) -> UnitRegressions: ...
def invert_each(matrices: Floats, shift: Floats) -> Floats: ...
def pairwise_correlations(values: Floats, units: Grouping, periods: Integers) -> PairSums: ...
def canonical_correlations(r: Floats, exogenous: int, instruments: int, count: int) -> CanonicalCorrelations: ...
def k_class(r: Floats, exogenous: int, instruments: int, kappa: float) -> KClassFit: ...
def cluster_leverage(
    basis: ColumnViews,
    clusters: Grouping,
    weights: Floats | None,
    power: float,
    values: ColumnViews,
    sparse: CrossingEffects | None,
) -> ClusterAdjustment: ...

# resample

class Resample(NamedTuple):
    units: Codes
    multipliers: Floats

class Scheme:
    def __init__(self, kind: str, size: int, block_length: int, seed: int) -> None: ...
    def draw(self, replication: int) -> Resample: ...

class Statistic:
    def width(self) -> int: ...

class Callback(Statistic):
    def __init__(self, function: Callable[[Codes], Floats | None], width: int) -> None: ...

class WildResiduals:
    def __init__(self, *, numerators: Floats, own: Floats, left: Sequence[Floats], right: Floats) -> None: ...

class WildScores(Statistic):
    def __init__(self, sets: Sequence[WildResiduals], whole_products: bool) -> None: ...

class SummaryFit(Statistic):
    def __init__(
        self,
        *,
        table: Floats,
        nuisance: int,
        exogenous: int,
        instruments: int,
        triangle: Floats,
        contrasts: Floats,
        errors: str,
        rule: str,
        kappa: float,
        alpha: float,
        rows: Floats,
        free_rows: Floats,
        counts: Sequence[int],
    ) -> None: ...

def cluster_grams(x: ColumnViews, clusters: Grouping, weights: Floats | None) -> Floats: ...
def replicate(
    statistic: Statistic, scheme: Scheme, replications: int, progress: Callable[[int], None] | None
) -> Floats: ...

# lasso
class LassoRule:
    def __init__(self, kind: str, value: float, folds: int, tolerance: float, passes: int) -> None: ...

class LassoData:
    def __init__(
        self,
        free: ColumnViews,
        x: ColumnViews,
        y: ColumnViews,
        weights: ColumnViews,
        standardises: bool,
        penalty_weights: Floats,
        starts_with_constant: bool,
        weights_are_counts: bool,
        absorbed: float,
    ) -> None: ...

class _LassoFit(TypedDict):
    penalty: float
    gap: float
    coefficients: Floats
    refitted: Floats
    scales: Floats
    is_at_limit: bool
    tried: Floats

class LassoSolutions(NamedTuple):
    penalties: Floats
    coefficients: Floats
    gaps: Floats

def fit_lasso(data: LassoData, rule: LassoRule, groups: Grouping | None, folds: Grouping | None) -> list[_LassoFit]: ...
def lasso_path(data: LassoData, penalties: Floats, is_relative: bool, rule: LassoRule) -> LassoSolutions: ...

# kernel
def kernel_mass(shape: int) -> float: ...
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
) -> Floats: ...

# control
class ControlData:
    def __init__(
        self, *, values: Floats, exogenous: int, pool: int, endogenous: int, starts: Sequence[int], positions: Integers
    ) -> None: ...

class InstrumentTables:
    def __init__(
        self,
        panel: ControlData,
        *,
        selected: Floats,
        uses_index: Floats,
        index_values: Floats,
        penalties: Floats,
        scales: Floats,
        common: Floats,
    ) -> None: ...

class ControlSettings:
    def __init__(
        self,
        method: str,
        degree: int,
        lag: int,
        shape: int,
        bandwidth_factor: float,
        bandwidth: float,
        density_bandwidth: float,
        correction: str,
        is_pooled: bool,
        refits: bool,
    ) -> None: ...

class ControlDraws(Statistic):
    def __init__(
        self,
        panel: ControlData,
        instruments: InstrumentTables,
        options: ControlSettings,
        products: Floats,
        basis: Floats,
        members: Grouping,
        by_period: bool,
    ) -> None: ...

class InstrumentSelection(NamedTuple):
    selected: Floats
    uses_index: Floats
    index_values: Floats
    penalties: Floats
    scales: Floats
    common: Floats

class Strength(NamedTuple):
    in_levels: Floats
    in_differences: Floats
    in_halves: Floats
    instruments: Floats
    df: Floats
    signal: Floats
    noise: Floats
    best_share: Floats
    persistence: Floats

class ControlFit(NamedTuple):
    problems: Codes
    estimates: Floats
    controls: Floats
    ratios: Floats
    trimmed: Floats
    products: Floats
    basis: Floats

def select_instruments(
    panel: ControlData, rule: LassoRule, epsilon: float, is_pooled: bool, cross_fits: bool
) -> InstrumentSelection: ...
def first_stage_strength(panel: ControlData, instruments: InstrumentTables, lag: int) -> Strength: ...
def fit_control(panel: ControlData, instruments: InstrumentTables, options: ControlSettings) -> ControlFit: ...
def control_functions(panel: ControlData, controls: Floats, slopes: Floats, options: ControlSettings) -> Floats: ...

# series
class SeriesPanel:
    def __init__(self, values: Floats, starts: Sequence[int], firsts: Sequence[int]) -> None: ...
    def demeaned(self) -> Floats: ...

class SeriesOutcome(NamedTuple):
    values: dict[str, float]
    units: dict[str, Floats]
    details: dict[str, Floats]

class SeriesTest:
    def __call__(self, panel: SeriesPanel) -> SeriesOutcome: ...

class NullModel:
    def draw(self, seed: int, replication: int) -> Floats: ...

class GaussianNull(NullModel):
    def __init__(self, shape: SeriesPanel, cumulates: bool, drift: float, curvature: float) -> None: ...

class SieveNull(NullModel):
    def __init__(
        self, panel: SeriesPanel, orders: Sequence[int], is_stationary: bool, trend: int, shocks: str
    ) -> None: ...

class SeriesDraws(Statistic):
    def __init__(self, test: SeriesTest, null: NullModel, names: Sequence[str], by_unit: bool) -> None: ...

class UnitRootOptions:
    def __init__(
        self,
        *,
        trend: int,
        rule: str,
        lags: Sequence[int],
        dfcor: bool = True,
        is_robust: bool = False,
        bandwidth: int = -1,
        convention: str = "table",
        factors: int = -1,
        max_factors: int = 0,
    ) -> None: ...

def adf_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def levin_lin_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def llc_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def breitung_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def hadri_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def cips_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def chang_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def panic_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def chang_after_factors_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def chang_after_whitening_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def stochastic_trends_test(options: UnitRootOptions, demeans: bool) -> SeriesTest: ...
def bandwidth_or_default(bandwidth: int, periods: int) -> int: ...
def adf_residuals(panel: SeriesPanel, trend: int, lags: Sequence[int]) -> Floats: ...

# cointegration
class VecmShape:
    def __init__(self, case: int, order: int) -> None: ...

class WesterlundNull(NullModel):
    def __init__(
        self, panel: SeriesPanel, trend: int, lags: Sequence[int], leads: Sequence[int], shocks: str
    ) -> None: ...

class VecmNull(NullModel):
    def __init__(self, panel: SeriesPanel, shape: VecmShape, coefficients: Sequence[Floats], shocks: str) -> None: ...

class EquationOptions:
    def __init__(
        self, *, trend: int, lags: tuple[int, int], leads: tuple[int, int], bandwidth: int, follows_stata: bool
    ) -> None: ...

class RankStatistics(NamedTuple):
    trace: Floats
    maxeig: Floats
    eigenvalues: Floats

def kao_test(options: EquationOptions, demeans: bool) -> SeriesTest: ...
def pedroni_test(options: EquationOptions, demeans: bool) -> SeriesTest: ...
def westerlund_test(options: EquationOptions, demeans: bool) -> SeriesTest: ...
def fmols_test(options: EquationOptions, demeans: bool) -> SeriesTest: ...
def dols_test(options: EquationOptions, demeans: bool) -> SeriesTest: ...
def rank_statistics(panel: SeriesPanel, shape: VecmShape) -> RankStatistics: ...
def johansen_coefficients(panel: SeriesPanel, shape: VecmShape, rank: int) -> list[Floats]: ...
def johansen_test(shape: VecmShape, rank: int) -> SeriesTest: ...
def groen_kleibergen_test(
    shape: VecmShape, rank: int, common: str, extra_starts: int, max_rounds: int, keeps_details: bool
) -> SeriesTest: ...
def larsson_lyhagen_test(units: int, shape: VecmShape, rank: int, max_rounds: int) -> SeriesTest: ...

# dynamic
class LaggedInstrument:
    def __init__(self, *, variable: int, lag: int, period: int, in_levels: bool) -> None: ...

class MomentDerivatives(NamedTuple):
    total: Floats
    along: Floats

class DynamicMoments:
    def __init__(
        self,
        *,
        starts: Integers,
        periods: Integers,
        values: Floats,
        history_starts: Integers,
        history_periods: Integers,
        history_values: Floats,
        regressors: int,
        lagged: Sequence[LaggedInstrument],
        transformed: Sequence[int],
        in_levels: Sequence[int],
        is_orthogonal: bool,
        dummy_periods: Sequence[int],
    ) -> None: ...
    def triangle(self, units: Codes) -> Floats: ...
    def scores(self, units: Codes, b: Floats) -> Floats: ...
    def derivatives(self, units: Codes, factors: Floats, u: Floats) -> MomentDerivatives: ...
