"""The bias of fixed effects with a lagged outcome, and its split-panel correction (Dhaene and Jochmans, 2015)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from panelcraft.arrays import Codes, Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.lags import lags_outcome
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import IdentificationError, InputError, listing, warn
from panelcraft.inference.estimate import Estimate
from panelcraft.inference.regression import Regression
from panelcraft.parts import Unavailable

_PURPOSE = "bias_correction=True"
_SHORT = 30  # periods
NO_WILD_CORRECTION = Unavailable("wild draws would not repeat this fit's correction; use bootstrap() over units")


def nickell_notes(sample: Sample, way_out: str = "use DynamicGMM, or bias_correction=True") -> list[str]:
    """With a warning."""
    design, keys = sample.design, sample.rows.source_keys
    lagged = [design.names[j] for j in design.exogenous if lags_outcome(design.recipes[j], design.formula.outcome)]
    if not lagged or keys is None:
        return []
    entity = sample.rows.entity("a lag")
    periods = max(
        (len(sample.rows) / len(effect.groups) for effect in sample.effects if effect.groups.is_nested_in(entity)),
        default=np.inf,
    )
    note = (
        f"With {periods:.3g} periods per entity, fixed effects bias the coefficient of {listing(lagged)} down by "
        f"about (1 + rho) / T (Nickell bias); {way_out}."
    )
    if periods >= _SHORT:
        return []
    warn(note)
    return [note]


@dataclass(frozen=True, eq=False)
class SplitPanel(Regression):
    """2 b - (b_A + b_B) / 2, whose scores combine in the same way."""

    parts: tuple[tuple[float, Codes, Regression], ...] = ()  # each one's factor, rows and fit

    @classmethod
    def around(cls, whole: Regression, sample: Sample, regress: Callable[[Sample], Regression]) -> "SplitPanel":
        keys = require_keys(sample.rows.keys, _PURPOSE)
        keys.require_calendar(_PURPOSE)
        if sample.rows.frequency is not None:
            raise InputError(f"{_PURPOSE} needs one observation per row; use weights=")
        if (short := keys.entity.counts < 4).any():  # their bias would stay in b, and be doubled
            raise InputError(
                f"{_PURPOSE} needs 4 usable periods in every entity, but {listing(keys.entity.labels[short])} have "
                "fewer; drop them, or use DynamicGMM"
            )
        counts, is_late = keys.entity.counts, np.empty(len(sample.rows), dtype=bool)
        is_late[keys.order] = np.arange(len(is_late)) >= np.repeat(np.cumsum(counts) - counts + counts // 2, counts)
        parts = [(2.0, np.arange(len(is_late), dtype=np.int32), whole)]
        for rows in (np.flatnonzero(half).astype(np.int32) for half in (~is_late, is_late)):
            half = sample.take(rows, "other half")
            effects = tuple(
                replace(effect, groups=effect.groups.take(rows), slopes=effect.slopes.take(rows))
                for effect in sample.effects
            )
            parts.append((-0.5, rows, regress(replace(half, effects=effects))))
            if lost := sorted(set(whole.solution.regressors) ^ set(parts[-1][2].solution.regressors)):
                raise IdentificationError(
                    f"one half of the periods does not identify {listing(sample.design.names[j] for j in lost)}, so "
                    "it cannot be corrected; absorb it, or remove it"
                )
        solution = replace(
            whole.solution, params=np.sum([factor * fit.solution.params for factor, _, fit in parts], axis=0)
        )
        return cls(
            whole.data,
            whole.rows,
            replace(solution, rss=float(np.sum((whole.data.triangle @ solution.residual) ** 2))),
            None,
            tuple(parts),
        )

    def influence(self) -> tuple[Columns, Floats]:
        raise InputError(f"with {_PURPOSE}, the errors are clustered or come from bootstrap(); use cov='cluster'")

    # The shortcuts of a Regression would take these slopes for those of least squares.
    influence_gram = Estimate.influence_gram
    cluster_gram = Estimate.cluster_gram

    @property
    def has_leverage(self) -> bool:
        return False

    def cluster_scores(self, clusters: Groups, adjust: Callable[[Floats], Floats] | None = None) -> Floats:
        total = sum(
            factor * fit.cluster_scores(replace(clusters, codes=clusters.codes[rows])) @ fit.solution.frame
            for factor, rows, fit in self.parts
        )
        return np.asarray(total @ np.linalg.inv(self.solution.frame))
