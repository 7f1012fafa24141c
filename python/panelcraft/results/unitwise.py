"""A fit that is resampled by whole units, through a function of those drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, Self

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.inference.resampling.run import Run
from panelcraft.results.imposed import ImposedResult
from panelcraft.results.resampling import Drawn


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnitwiseResult(ImposedResult):
    _on_drawn_units: Callable[[Codes], Floats | None] | None

    def with_cov(self, *_: Any, **__: Any) -> Self:
        raise InputError("this estimator has only its own covariances, which its fit() chooses")

    def without_data(self) -> Self:
        light = super().without_data()
        object.__setattr__(light, "_on_drawn_units", None)
        return light

    def _require_residuals(self) -> None:
        """Its draws are not made from residuals."""

    def _resampled_draws(self, units: Groups, run: Run) -> Drawn:
        if self._on_drawn_units is None or units.name != self._rows.entity("resampling").name:
            self._wild_draws()
        return (
            run(_core.Callback(self._on_drawn_units, len(self._params))),
            None,
            "it did not identify every coefficient",
        )

    def _wild_draws(self, *_: Any) -> NoReturn:
        raise InputError("this fit is resampled by whole units alone; use bootstrap() with the entity as its cluster")

    def _wild_test(self, *_: Any) -> NoReturn:
        self._wild_draws()
