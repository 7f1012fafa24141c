"""The control function's errors, which come from resampling."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcraft.data.groups import Groups
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, counted, listing, warn
from panelcraft.inference.covariances.clustered import Cluster
from panelcraft.inference.estimate import Covariance
from panelcraft.models.control.engine import ControlModel
from panelcraft.models.control.parts import FirstStages
from panelcraft.numerics.rounding import without_rounding
from panelcraft.results.fit import Fit
from panelcraft.results.resampled import bootstrap, jackknife, resampled_clusters

_MOST_DELETIONS = 100  # with a pooled first stage, each deletion is a whole fit
_DELETED_GROUPS = 50
_FEW_UNITS = 8


@dataclass(frozen=True)
class ErrorOptions:
    kind: str
    cluster: Names | None
    reps: int | None
    seed: int | None
    block_length: int | None
    progress: bool | None

    @classmethod
    def of(
        cls,
        cov: str | None,
        cluster: Names | None,
        reps: int | None,
        seed: int | None,
        block_length: int | None,
        progress: bool | None,
    ) -> "ErrorOptions":
        kind = "jackknife" if cov in (None, "cluster") else str(cov)
        check_choice("cov", kind, ("jackknife", "bootstrap", "block_bootstrap"))
        if kind == "jackknife" and (reps is not None or seed is not None):
            raise InputError(
                "the jackknife draws nothing; reps= and seed= are for cov='bootstrap' and 'block_bootstrap'"
            )
        if kind != "block_bootstrap" and block_length is not None:
            raise InputError("block_length is for cov='block_bootstrap'")
        return cls(kind, cluster, reps, seed, block_length, progress)


def with_errors(fit: Fit, options: ErrorOptions) -> Fit:
    plain = fit.with_covariance(Covariance.unknown(len(fit.coefficients.names)))  # which has no clusters of its own
    compute = _jackknife_covariance if options.kind == "jackknife" else _bootstrap_covariance
    return fit.with_covariance(replace(compute(plain, options), method=Cluster(options.cluster)))


def _jackknife_covariance(fit: Fit, options: ErrorOptions) -> Covariance:
    groups, notes = _groups(fit, options.cluster)
    label = f"jackknife over {counted(len(groups), 'level')} of {groups.name}"
    if fit.part(ControlModel).options.is_pooled and len(groups) > _MOST_DELETIONS:
        label += f", in {_DELETED_GROUPS} groups"
        groups = Groups(groups.name, groups.codes % _DELETED_GROUPS, pd.RangeIndex(_DELETED_GROUPS))
    count = len(groups)
    draws = jackknife(fit, groups, options.progress)
    if (failed := np.isnan(draws).any(axis=1)).any():
        raise InputError(
            f"the slopes are not identified without {groups.name} "
            f"{listing(groups.labels[np.flatnonzero(failed)])}, so there is "
            "no jackknife; use cov='block_bootstrap'"
        )
    centred = without_rounding(draws - draws.mean(axis=0), fit.coefficients.values)
    covariance = Covariance.of(
        (count - 1) / count * centred.T @ centred, count - 1, label, f"(G-1)/G, G = {count:,}", count - 1
    )
    return replace(covariance, notes=notes)


def _bootstrap_covariance(fit: Fit, options: ErrorOptions) -> Covariance:
    by_unit = options.kind == "bootstrap"
    groups, notes = _groups(fit, options.cluster) if by_unit else (None, ())
    drawn = bootstrap(
        fit,
        list,  # no cautions, so that its notes are those of failed draws
        999 if options.reps is None else options.reps,
        seed=options.seed,
        scheme="units" if by_unit else "moving_blocks",
        cluster=options.cluster,
        block_length=options.block_length,
        progress=options.progress,
    )
    what = f"blocks of {counted(drawn._run.block_length, 'period')}" if groups is None else groups.name
    label = f"bootstrap over {what} ({drawn.reps - drawn.failed:,} of {drawn.reps:,} draws, seed {drawn.seed})"
    notes += drawn._notes
    df = math.inf if groups is None else len(groups) - 1
    return replace(Covariance.of(drawn.cov.to_numpy(), df, label, max_rank=min(df, drawn.reps - 1)), notes=notes)


def _groups(fit: Fit, cluster: Names | None) -> tuple[Groups, tuple[str, ...]]:
    """What is left out or drawn, with any advice on it."""
    units = fit.data.rows.entity("resampling")
    way_out = "use cov='block_bootstrap', which resamples periods"
    if len(units) < 2:
        raise InputError(f"errors from resampling units need at least 2 of them; {way_out}")
    groups = resampled_clusters(fit, fit.data.rows, cluster)
    informs = (fit.part(FirstStages).first_stage["instruments"].to_numpy().reshape(len(units), -1) > 0)[units.codes]
    count = min(len(np.unique(groups.codes[own])) for own in informs.T)
    if count < 2:
        raise InputError(
            f"errors from resampling {groups.name} need at least 2 levels that have instruments; {way_out}"
        )
    if count >= _FEW_UNITS:
        return groups, ()
    note = f"Only {count} levels of {groups.name} have instruments, so these errors are rough; {way_out}."
    warn(note)
    return groups, (note,)
