"""A system on its sample, and whether each equation is identified."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.sample import Sample
from panelcraft.errors import IdentificationError, InputError, counted, listing, warn
from panelcraft.models.systems.specification import Layout
from panelcraft.models.systems.structure import Structure
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.transform import Factor, Transformed

_ROUNDED_IDENTITY = 0.01  # of the variation in its variables; a smaller miss is put down to rounding


@dataclass(frozen=True, eq=False)
class Identification:
    structure: Structure
    equations: dict[str, Equation]
    shortfalls: dict[str, int] | None  # of the structural rank condition; None if the system is not complete

    @classmethod
    def of(cls, sample: Sample, data: Transformed, layout: Layout) -> "Identification":
        factor, equations = Factor(data.triangle, data.noise), {}
        regressors = {name: factor.independent(wanted) for name, wanted in layout.regressors.items()}
        for name, own in regressors.items():
            if not own:
                raise InputError(f"equation {name!r} has no coefficient left to estimate; add a regressor that varies")
            excluded = [j for j in layout.exogenous if j not in own]
            exogenous, endogenous = ([j for j in own if j in role] for role in (layout.exogenous, layout.endogenous))
            equations[name] = Equation.of(factor, exogenous, excluded, endogenous, layout.outcomes[name])
        identities = np.zeros((len(data.noise), len(layout.identities)))
        for column, (text, factors) in zip(identities.T, layout.identities.items(), strict=True):
            column[list(factors)] = list(factors.values())
            _check_identity(text, column, data)
        exogenous, endogenous = (
            [j for j in role if not factor.vanishes(j)] for role in (layout.exogenous, layout.endogenous)
        )
        if lost := [sample.design.names[j] for j in layout.outcomes.values() if j not in endogenous]:
            raise InputError(
                f"the outcome {listing(lost)} is zero, or has no variation left after absorbing the effects"
            )
        structure = Structure(
            factor, list(regressors.values()), list(layout.outcomes.values()), identities, exogenous, endogenous
        )
        shortfalls = dict(zip(equations, structure.rank_shortfalls(), strict=True)) if structure.is_complete else None
        return cls(structure, equations, shortfalls)

    def table(self) -> pd.DataFrame:
        rows = []
        for name, equation in self.equations.items():
            spare = len(equation.instruments) - len(equation.endogenous)
            has_rank = spare >= 0 and not equation.unmoved and not (self.shortfalls and self.shortfalls[name])
            status = "under"
            if has_rank:
                status = "over" if spare else "exactly"
            source = "sample" if self.shortfalls is None else "structure and sample"
            rows.append((len(equation.endogenous), len(equation.instruments), spare >= 0, has_rank, source, status))
        columns = ["endogenous", "excluded", "order", "rank", "rank_from", "identified"]
        return pd.DataFrame(rows, pd.Index(list(self.equations), name="equation"), columns)

    def require(self, names: list[str]) -> None:
        for name, equation in self.equations.items():
            equation.identified(names, f"equation {name!r}")
            if self.shortfalls and (shortfall := self.shortfalls[name]):
                raise IdentificationError(
                    f"equation {name!r} fails the rank condition: the variables that it excludes "
                    f"({listing(names[j] for j in equation.instruments) or 'none'}) do not tell it from a mix of the "
                    f"other equations; it lacks {counted(shortfall, 'excluded variable')} that another equation "
                    "includes"
                )


def _check_identity(text: str, combination: Floats, data: Transformed) -> None:
    miss = float(np.linalg.norm(data.triangle @ combination))
    if miss <= data.noise @ np.abs(combination):
        return
    variation = data.triangle if data.absorbed else data.triangle[1:]  # the intercept is the first column
    size = float(np.max(np.abs(combination) * np.linalg.norm(variation, axis=0)))
    if miss > _ROUNDED_IDENTITY * size:
        raise InputError(f"the identity {text!r} does not hold in the data; check its signs and its columns")
    warn(f"the identity {text!r} holds only to {miss / size:.1e} of its variables' variation; it is taken as exact")
