"""From a fit's parts to its bootstrap and its wild bootstrap test."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelcraft.arrays import Floats, Mask
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import Rows
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, check_count, check_flag, check_level, counted, warn
from panelcraft.inference.covariances.clustered import cluster_factor, require_several
from panelcraft.inference.lone_cluster import check_lone_cluster
from panelcraft.parts import Deferred, Unavailable, available
from panelcraft.resampling.resamplers import Resampler
from panelcraft.resampling.run import WILD_WEIGHTS, Run
from panelcraft.resampling.wild_scores import Variant
from panelcraft.resampling.wild_test import exceeding_share, undecided_share
from panelcraft.results.bootstrap import SINGLE_ROWS, BootstrapResult, WildBootstrapTest
from panelcraft.results.fit import Fit

_BY_PERIOD = ("periods", "moving_blocks", "stationary_blocks")
_SCHEMES = ("units", *WILD_WEIGHTS, *_BY_PERIOD, "jackknife")
_VARIANTS = ("classic", "scores", "variance", "both")
_LARGEST_T = 1e14  # beyond it, the error is only rounding
_FEW_PATTERNS = 12  # clusters; below it, two-point weights give too few distinct draws


def bootstrap(
    fit: Fit,
    cautions: Callable[[], Sequence[str]],
    reps: int,
    seed: int | None,
    scheme: str,
    cluster: Names | None,
    block_length: int | None,
    progress: bool | None,
) -> BootstrapResult:
    check_choice("scheme", scheme, _SCHEMES)
    _require_residuals(fit)
    units, length = _bootstrap_units(fit, scheme, cluster, block_length)
    run = Run.of("units" if scheme == "periods" else scheme, len(units), reps, seed, progress, length)
    if scheme in WILD_WEIGHTS:
        drawn = available(fit.data.wild).draws(units, run)
    else:
        drawn = _resampler(fit).draws(fit.coefficients.names, units, run)
    notes = _failure_notes(np.isnan(drawn.draws.sum(axis=1)), drawn.why_failed)
    if scheme not in _BY_PERIOD:
        notes += _lone_cluster_notes(fit, units, cluster)
    return BootstrapResult(
        scheme=scheme,
        _run=run,
        _units=units.labels.to_flat_index().rename(units.name),
        _title=f"{'Jackknife' if scheme == 'jackknife' else 'Bootstrap'}: {fit.title}",
        _names=fit.coefficients.names,
        _params=fit.coefficients.values,
        _draws=drawn.draws,
        _variances=drawn.variances,
        _jackknife=Deferred(_jackknife_for, fit, scheme, cluster, progress),
        _notes=(*cautions(), *notes),
        _fit_title=fit.title,
        _fit_outcome=fit.outcome_name,
        _fit_effects=fit.sample.effects,
        _fit_labels=fit.column_labels,
        _nobs=fit.sample.nobs,
    )


def wild_bootstrap(
    fit: Fit,
    hypothesis: str | Sequence[str],
    reps: int,
    seed: int | None,
    weights: str,
    restricted: bool,
    variant: str,
    cluster: Names | None,
    level: float,
    progress: bool | None,
) -> WildBootstrapTest:
    check_choice("weights", weights, WILD_WEIGHTS)
    check_choice("variant", variant, _VARIANTS)
    check_flag("restricted", restricted)
    check_level(level)
    parsed = fit.hypothesis(hypothesis)
    _require_residuals(fit)
    clusters = resampled_clusters(fit, _wild_rows(fit), cluster)
    count = len(parsed.matrix)
    if count >= len(clusters):
        raise InputError(f"{counted(count, 'restriction')} cannot be tested with {len(clusters)} clusters; test fewer")
    run = Run.of(weights, len(clusters), reps, seed, progress)
    if weights == "rademacher" and len(clusters) < 31 and 2 ** len(clusters) <= run.reps:
        run = replace(run, kind="sign_patterns", reps=2 ** len(clusters))
    chosen = Variant(restricted, variant in ("scores", "both"), variant in ("variance", "both"))
    wild = available(fit.data.wild)
    test, method = wild.test(parsed, clusters, chosen, run)
    factor = (
        (len(clusters) - 1) / len(clusters)
        if chosen.jackknife_variance
        else cluster_factor(wild.estimate, [clusters])[0]
    )
    observed, draws = test.at(parsed.values)
    if not abs(observed) < _LARGEST_T ** min(count, 2):
        raise InputError(
            f"the errors clustered by {clusters.name!r} are zero for this hypothesis, so it cannot be tested"
        )
    notes = [
        f"{len(clusters):,} clusters of {clusters.name}.",
        *_failure_notes(np.isnan(draws), "its covariance was singular"),
        *_lone_cluster_notes(fit, clusters, cluster),
    ]
    if weights != "webb" and len(clusters) < _FEW_PATTERNS:
        notes.append(
            f"Two-point weights allow only {2 ** len(clusters):,} different draws; weights='webb' allows more."
        )
    if (share := undecided_share(observed, draws)) > 1 - level + 1e-9:
        notes.append(
            f"The distinct draws are so few that a true null gives a p-value of 0 about {share:.0%} of the time; "
            "use more reps, or weights='webb' with few clusters."
        )
        warn(notes[-1])
    scale = math.sqrt(factor) if count == 1 else factor * count
    drawn = (
        f"all {run.reps:,} sign patterns"
        if run.kind == "sign_patterns"
        else f"{run.reps:,} draws of {weights.capitalize()} weights, seed {run.seed}"
    )
    return WildBootstrapTest(
        name=f"Wild cluster bootstrap ({method})",
        stat=observed / scale,
        pvalue=exceeding_share(observed, draws),
        df=None,
        null=parsed.text,
        p_source=drawn,
        notes=tuple(notes),
        _run=run,
        _units=clusters.labels.to_flat_index().rename(clusters.name),
        _draws=draws / scale,
        _inversions={parsed.combination(fit.coefficients.names): partial(test.confidence_set, level)}
        if count == 1
        else {},
    )


def jackknife(fit: Fit, units: Groups, progress: bool | None) -> Floats:
    """The estimates without each unit in turn."""
    run = Run("jackknife", len(units), len(units), progress=progress)
    return _resampler(fit).draws(fit.coefficients.names, units, run).draws


def resampled_clusters(fit: Fit, rows: Rows, cluster: Names | None) -> Groups:
    """Those named; failing that the fit's own, the entities, the first effect, or single rows."""
    if (names := fit.coefficients.covariance.clustered_by if cluster is None else cluster) is not None:
        found = rows.clusters(names)
        if len(found) > 1:
            raise InputError(f"resampling goes by one clustering, not {len(found)}; choose one with cluster=")
        return require_several(found[0])
    if rows.keys:
        return require_several(rows.keys.entity)
    if fit.data.first_effect is not None:
        return require_several(fit.data.first_effect)
    if rows.frequency is not None:
        raise InputError("with frequency=, a row is not one observation; name what to resample with cluster=")
    rows.require_memory("resampling single rows (name what to resample with cluster=)")
    return Groups(SINGLE_ROWS, np.arange(len(rows), dtype=np.int32), rows.index.to_flat_index())


def _lone_cluster_notes(fit: Fit, units: Groups, cluster: Names | None) -> tuple[str, ...]:
    """Draws by cluster see no more of one treated cluster's noise than clustered errors do."""
    if cluster is None and fit.cov.kind == "cluster":
        return fit.coefficients.covariance.notes
    estimate = fit.data.estimate
    if isinstance(estimate, Unavailable) or units.name == SINGLE_ROWS or units.rows != len(estimate.rows):
        return ()
    return check_lone_cluster(estimate, units, fit.coefficients.names)()


def _resampler(fit: Fit) -> Resampler:
    if fit.data.resampler is None:
        raise InputError("this result does not come from an estimator's fit(), so it cannot be refitted")
    return fit.data.resampler


def _wild_rows(fit: Fit) -> Rows:
    return available(fit.data.wild).estimate.rows


def _require_residuals(fit: Fit) -> None:
    fit.coefficients.require_errors()
    if not fit.coefficients.names:
        raise InputError("the model has no coefficients, so there is nothing to resample")
    estimate = fit.data.estimate
    if not isinstance(estimate, Unavailable) and not estimate.classical().core.any():
        raise InputError("the model fits exactly, so there is nothing to resample")


def _bootstrap_units(fit: Fit, scheme: str, cluster: Names | None, block_length: int | None) -> tuple[Groups, int]:
    if block_length is not None and not scheme.endswith("blocks"):
        raise InputError(f"block_length is for 'moving_blocks' and 'stationary_blocks', not scheme={scheme!r}")
    rows = _wild_rows(fit) if scheme in WILD_WEIGHTS else _resampler(fit).rows
    if scheme not in _BY_PERIOD:
        return resampled_clusters(fit, rows, cluster), 1
    if cluster is not None:
        raise InputError(f"scheme={scheme!r} resamples periods; leave out cluster=")
    keys = require_keys(rows.keys, f"scheme={scheme!r}")
    time = require_several(keys.require_time(f"scheme={scheme!r}"))
    if scheme == "periods":
        return time, 1
    keys.require_whole_entities("bootstrap")
    keys.require_calendar(f"scheme={scheme!r}")
    length = (
        math.ceil(len(time) ** (1 / 3) - 1e-9) if block_length is None else check_count("block_length", block_length, 1)
    )
    if length >= len(time):
        raise InputError(
            f"blocks of {length} periods need more than the {len(time)} that there are; use a shorter block_length"
        )
    return time, length


def _jackknife_for(fit: Fit, scheme: str, cluster: Names | None, progress: bool | None) -> Floats:
    """Over what this scheme draws."""
    units, _ = _bootstrap_units(fit, "periods" if scheme in _BY_PERIOD else "jackknife", cluster, None)
    return jackknife(fit, units, progress)


def _failure_notes(failed: Mask, reason: str) -> tuple[str, ...]:
    if not (count := int(failed.sum())):
        return ()
    if len(failed) - count < 2:
        raise InputError(f"{count:,} of {len(failed):,} draws failed. One cause: {reason}")
    note = f"{count:,} of {len(failed):,} draws failed and are left out, which can bias the rest. One cause: {reason}."
    warn(note)
    return (note,)
