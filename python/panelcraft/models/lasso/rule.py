"""How the lasso's penalty is set."""

from dataclasses import dataclass

from panelcraft import _core
from panelcraft.errors import InputError, check_choice, check_number

MAX_PASSES = 10_000
_WORDING = {
    "ebic": "the extended BIC of the refit",
    "bic": "the BIC of the refit",
    "cv": "cross-validation",
    "plugin": "the plug-in rule",
}


@dataclass(frozen=True)
class Rule:
    kind: str
    value: float = 0.0
    folds: int = 5
    tolerance: float = 1e-10

    @classmethod
    def of(cls, penalty: float | str | None, l1_bound: float | None) -> "Rule":
        if l1_bound is not None:
            if penalty is not None:
                raise InputError("penalty= and l1_bound= both set how much to shrink; give one of them")
            return cls("l1_bound", check_number("l1_bound", l1_bound, may_be_zero=True))
        if penalty is None or isinstance(penalty, str):
            kind = "ebic" if penalty is None else penalty
            check_choice("penalty", kind, _WORDING)
            return cls(kind)
        return cls("penalty", check_number("penalty", penalty, may_be_zero=True))

    @property
    def core(self) -> _core.LassoRule:
        return _core.LassoRule(
            self.kind, value=self.value, folds=self.folds, tolerance=self.tolerance, passes=MAX_PASSES
        )

    def __str__(self) -> str:
        return (
            _WORDING.get(self.kind) or f"{'a penalty' if self.kind == 'penalty' else 'an L1 bound'} of {self.value:g}"
        )
