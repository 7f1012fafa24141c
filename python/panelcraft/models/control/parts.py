"""What a control-function fit has beyond its coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.errors import InputError, counted
from panelcraft.models.control.engine import ControlModel
from panelcraft.parts import Deferred, Unavailable
from panelcraft.report.document import Fact
from panelcraft.resampling.resamplers import Drawn
from panelcraft.resampling.run import Run

NO_WILD_DRAWS = Unavailable(
    "the wild bootstrap is for linear and IV fits; use bootstrap() over units or blocks of periods"
)


@dataclass(frozen=True, eq=False)
class FirstStages:
    comparison: pd.DataFrame
    selected: pd.DataFrame
    first_stage: pd.DataFrame
    smoothing_facts: Deferred[list[Fact]]


@dataclass(frozen=True, eq=False)
class ControlDraws:
    """Every stage but the selection of instruments, repeated in the core."""

    rows: Rows
    model: ControlModel

    def draws(self, names: tuple[str, ...], units: Groups, run: Run) -> Drawn:
        by_period = run.kind.endswith("blocks")
        if not by_period and not self.rows.entity("resampling").is_nested_in(units):
            raise InputError(
                f"this estimator resamples whole units or blocks of periods, and {units.name!r} varies within units"
            )
        reason = "a unit was too short in it, or it did not identify the slopes"
        return Drawn(run(self.model.draws(units, by_period)), why_failed=reason)


def smoothing_facts(model: ControlModel) -> list[Fact]:
    solved = model.solved
    if not len(ratios := solved.ratios[~np.isnan(solved.ratios)]):
        return []
    low, middle, high = np.quantile(ratios, [0, 0.5, 1]).tolist()
    wording = (
        "all 1, with one endogenous regressor" if low == high == 1 else f"{low:.3g} to {high:.3g}, median {middle:.3g}"
    )
    trimmed = int(solved.trimmed.sum())
    return [
        Fact("density_ratios", "Density-ratio weights", {"min": low, "median": middle, "max": high}, wording),
        Fact(
            "trimmed",
            "Trimmed",
            trimmed,
            f"{trimmed:,} of {counted(len(ratios), 'difference')}, for having no neighbour",
        ),
    ]
