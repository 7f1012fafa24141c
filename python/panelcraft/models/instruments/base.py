"""What the instrument estimators share."""

from typing import Any, TypeVar

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_flag, listing
from panelcraft.models.base import Estimator, require_variation
from panelcraft.models.instruments.result import InstrumentalResult
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.transform import Factor, Transformed, within_transform

R = TypeVar("R", bound=InstrumentalResult, covariant=True)


class InstrumentalEstimator(Estimator[R]):
    _takes_effects = True
    _takes_instruments = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        frequency: str | None = None,
        drop_singletons: bool = True,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        check_flag("drop_singletons", drop_singletons)
        self._drop_singletons = drop_singletons
        if not self._specification.formula.endogenous:
            raise InputError(
                f"{type(self).__name__} needs instruments in the formula, as in 'y ~ x | endogenous ~ z1 + z2'"
            )

    def _prepare(self, sample: Sample) -> tuple[Transformed, Equation]:
        design, data = sample.design, within_transform(sample, may_borrow=True)
        require_variation(data, design)
        factor = Factor(data.triangle, data.noise)  # a result keeps the equation even when it gives up the rows
        equation = Equation.of(
            factor, design.exogenous, design.instruments, design.endogenous, design.outcome
        ).identified(design.names)
        has_spare_rows = sample.rows.nobs > data.rank + len(equation.all_instruments)
        spanned = [j for j in equation.endogenous if j not in factor.independent([*equation.all_instruments, j])]
        if spanned and has_spare_rows:
            raise InputError(
                f"the instruments fit {listing(design.names[j] for j in spanned)} exactly, so it would not be "
                "instrumented at all; remove it from the instruments, or list it as exogenous"
            )
        return data, equation
