"""Random effects that are correlated with some regressors, instrumented from within the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.data.specification import Names
from panelcraft.errors import IdentificationError, InputError, check_choice, counted, listing
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.regression import Regression
from panelcraft.models.base import Estimator
from panelcraft.models.linear.fit import rebuilding, wild_scores
from panelcraft.models.random.components import Components, within_fit
from panelcraft.models.random.gls import component_fit, decompose
from panelcraft.models.random.result import HausmanTaylorResult, TermRoles
from panelcraft.models.term_lookup import TermLookup
from panelcraft.numerics.decomposition import Decomposition
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import least_squares, null_combinations, solve_triangle
from panelcraft.numerics.transform import Factor, subtract
from panelcraft.results.fit import Fit

_METHODS = {"ht": "Hausman-Taylor", "am": "Amemiya-MaCurdy", "bms": "Breusch-Mizon-Schmidt"}


@dataclass(frozen=True)
class _Roles:
    """X1, X2, Z1 and Z2, as columns of the sample."""

    varying_exogenous: list[int]
    varying_correlated: list[int]
    invariant_exogenous: list[int]
    invariant_correlated: list[int]

    @property
    def exogenous(self) -> list[int]:
        return [*self.invariant_exogenous, *self.varying_exogenous]

    @property
    def regressors(self) -> list[int]:
        return sorted([*self.exogenous, *self.varying_correlated, *self.invariant_correlated])


class HausmanTaylor(Estimator[HausmanTaylorResult]):
    """Estimates time-invariant regressors too, when only some regressors are correlated with the entity effect.

    Parameters
    ----------
    correlated
        The terms that may be correlated with the effect. Which terms vary over time is found from the data.
    method
        "ht" uses the entity means of the time-varying exogenous regressors as instruments. "am" (Amemiya-MaCurdy)
        uses their value in every period, and "bms" (Breusch-Mizon-Schmidt) adds every period's deviations of the
        correlated ones. Those two need a balanced panel.
    """

    _result = HausmanTaylorResult
    _needs_panel = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        correlated: Names,
        method: str = "ht",
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        check_choice("method", method, _METHODS)
        listed = [correlated] if isinstance(correlated, str) else correlated
        if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
            raise InputError("correlated must list terms of the formula, as in correlated=['exp', 'ed']")
        self._correlated, self._method = tuple(listed), method

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        design, split = sample.design, decompose(sample)
        roles = _roles(design, split, self._correlated)
        components = _components(design, split, roles)

        # Every instrument is a within deviation or constant within entities, so projecting the transformed
        # regressors on them only changes each entity's mean.
        regressors, means, width = roles.regressors, split.means["entity"], len(design.recipes)
        table = components.table(split)
        instruments = _entity_instruments(sample, split, roles, self._method)
        projected = _projected((means.values - table)[:, regressors], instruments, means.totals, split, roles)
        columns = [*range(width), *regressors]
        table = np.hstack([table, means.values[:, regressors] - projected])
        data = subtract(sample.columns.pick(columns), split.effects, table, split.squares[columns])
        names = [design.names[j] for j in columns]
        equation = Equation.of(data, [], range(width, len(columns)), regressors, design.outcome).identified(names)
        regression = Regression(data, sample.rows, equation.solve())
        fit = component_fit(_METHODS[self._method], sample, split, components, regression, cov).with_parts(
            TermRoles({role: tuple(design.names[j] for j in members) for role, members in vars(roles).items()})
        )
        return fit.with_resampling(rebuilding(fit, self._refitter(IID())), wild_scores(fit))


def _roles(design: Design, split: Decomposition, correlated: Sequence[str]) -> _Roles:
    suspect = {j for name in correlated for j in _columns_named(design, name)}
    regressors = split.pooled().independent(design.regressors)

    def members(varies: bool, is_correlated: bool) -> list[int]:
        return [j for j in regressors if split.within.vanishes(j) != varies and (j in suspect) == is_correlated]

    roles = _Roles(members(True, False), members(True, True), members(False, False), members(False, True))
    if (lacking := len(roles.invariant_correlated) - len(roles.varying_exogenous)) > 0:
        have, need = (
            [design.names[j] for j in columns] for columns in (roles.varying_exogenous, roles.invariant_correlated)
        )
        raise IdentificationError(
            "Hausman-Taylor fails the order condition: each time-invariant correlated regressor "
            f"({listing(need)}) needs one time-varying exogenous regressor as its instrument, and there "
            f"{'is' if len(have) == 1 else 'are'} {len(have)} ({listing(have) or 'none'}); add "
            f"{counted(lacking, 'such regressor')}, or list fewer terms in correlated="
        )
    return roles


def _columns_named(design: Design, name: str) -> list[int]:
    """A coefficient, or all columns of the terms written in `name`."""
    slopes = [j for j in design.regressors if design.recipes[j].parts]
    terms = TermLookup([design.recipes[j] for j in slopes])
    if not (found := terms.columns(name)):
        raise InputError(
            f"correlated names {name!r}, which is not a term of the formula; {terms.suggestion(name, 'terms')}"
        )
    return [slopes[k] for k in found]


def _components(design: Design, split: Decomposition, roles: _Roles) -> Components:
    within, _ = within_fit(split, lambda factor: least_squares(factor, roles.regressors, design.outcome))
    idiosyncratic = within.rss / (split.nobs - split.effects_rank)

    # 2SLS, on all rows, of the within fit's effects on what that fit could not estimate.
    unestimated = [j for j in roles.regressors if j not in within.regressors]
    between = split.between("entity").triangle
    constant = between @ np.column_stack(
        [null_combinations(split.within, within.regressors, unestimated), within.residual]
    )
    stacked = np.block(
        [[split.within.triangle[:, roles.exogenous], np.zeros_like(constant)], [between[:, roles.exogenous], constant]]
    )
    columns, size = [*roles.exogenous, *unestimated, design.outcome], len(roles.exogenous)
    factor = Factor(_core.retriangulate(stacked), split.within.noise[columns])
    names, last = [design.names[j] for j in columns], len(columns) - 1
    rss = Equation.of(factor, [], range(size), range(size, last), last).identified(names, "Hausman-Taylor").solve().rss
    totals = split.means["entity"].totals
    return Components.clipped(idiosyncratic, {"entity": (rss - len(totals) * idiosyncratic) / float(totals.sum())})


def _entity_instruments(sample: Sample, split: Decomposition, roles: _Roles, method: str) -> tuple[Floats, list[int]]:
    """Entities x instruments, and the sample's column that each comes from."""
    means = split.means["entity"].values
    if method == "ht":
        return means[:, roles.exogenous], roles.exogenous
    purpose = f"method={method!r}"
    keys = require_keys(sample.rows.keys, purpose)
    keys.require_balance(purpose, "use method='ht'")
    by_period = roles.varying_exogenous + (roles.varying_correlated if method == "bms" else [])
    values = sample.columns.pick(by_period).dense()[keys.order].reshape(len(means), len(keys.order) // len(means), -1)
    deviations = (values - means[:, None, by_period]).reshape(len(means), -1)
    return np.hstack([means[:, roles.exogenous], deviations]), roles.exogenous + by_period * values.shape[1]


def _projected(
    targets: Floats, instruments: tuple[Floats, list[int]], totals: Floats, split: Decomposition, roles: _Roles
) -> Floats:
    """The fitted values of weighted least squares of each target on the instruments."""
    values, sources = instruments
    factor = Factor.of(
        Columns.of(np.hstack([values, targets])), totals, split.within.noise[[*sources, *roles.regressors]]
    )
    kept = factor.independent(range(len(sources)))
    triangle, size = factor.block([*kept, *range(len(sources), len(factor.noise))]), len(kept)
    return Columns.of(values).pick(kept).times(solve_triangle(triangle[:size, :size], triangle[:size, size:]))
