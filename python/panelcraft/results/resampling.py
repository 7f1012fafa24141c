"""The bootstrap methods of a result."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Mask
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Sample
from panelcraft.data.specification import Names
from panelcraft.errors import (
    InputError,
    check_choice,
    check_count,
    check_flag,
    check_level,
    counted,
    warn,
)
from panelcraft.inference.clustered import cluster_factor, require_several
from panelcraft.inference.estimate import Estimate
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.resampling.refit import Refits, Refitted
from panelcraft.inference.resampling.run import WILD_WEIGHTS, Run
from panelcraft.inference.resampling.summaries import Summaries, SummaryModel
from panelcraft.inference.resampling.wild_scores import Variant, wild_sets
from panelcraft.inference.resampling.wild_test import (
    InstrumentedWildTest,
    LinearWildTest,
    WildTest,
    exceeding_share,
    undecided_share,
)
from panelcraft.numerics.nesting import WORKING_ENTRIES
from panelcraft.results.base import Result
from panelcraft.results.bootstrap import SINGLE_ROWS, BootstrapResult, WildBootstrapTest

_BY_PERIOD = ("periods", "moving_blocks", "stationary_blocks")
_SCHEMES = ("units", *WILD_WEIGHTS, *_BY_PERIOD, "jackknife")
_VARIANTS = {"classic": "C", "scores": "S", "variance": "V", "both": "B"}
_UNIDENTIFIED = "it did not identify every coefficient"
Drawn = tuple[
    Floats, Callable[[], Floats] | None, str
]  # the draws; the sample's variances, then theirs; why one may fail
_LARGEST_T = 1e14  # beyond it, the error is only rounding
_FEW_PATTERNS = 12  # clusters; below it, two-point weights give too few distinct draws


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResamplingMethods(Result):
    _refit: Callable[[Sample], Refitted] | None = None

    def bootstrap(
        self,
        reps: int = 999,
        *,
        seed: int | None = None,
        scheme: str = "units",
        cluster: Names | None = None,
        block_length: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResult:
        """Draws of the coefficients, with their errors and intervals.

        Parameters
        ----------
        scheme
            "units" draws whole clusters, and one drawn twice counts as two. "rademacher", "webb" and "mammen" multiply
            each cluster's residuals by a wild weight. "periods" draws whole cross-sections, and "moving_blocks" and
            "stationary_blocks" draw runs of them. "jackknife" leaves out each cluster in turn, whatever `reps` is.
        cluster
            The default is the fit's own clustering; failing that the entities, the first effect, or single rows.
        block_length
            In periods, on average for "stationary_blocks". The default is ceil(T^(1/3)).
        progress
            By default a long run shows a bar on a terminal or in a notebook.
        """
        check_choice("scheme", scheme, _SCHEMES)
        self._require_residuals()
        units, length = self._bootstrap_units(scheme, cluster, block_length)
        kind = "units" if scheme == "periods" else scheme
        run = Run.of(kind, len(units), reps, seed, progress, length)
        draws, variances, reason = (
            self._wild_draws(units, run) if scheme in WILD_WEIGHTS else self._resampled_draws(units, run)
        )
        notes = _failure_notes(np.isnan(draws.sum(axis=1)), reason)
        return BootstrapResult(
            scheme=scheme,
            _run=run,
            _units=units.labels.to_flat_index().rename(units.name),
            _title=f"{'Jackknife' if scheme == 'jackknife' else 'Bootstrap'}: {self._title}",
            _names=self._names,
            _params=self._params,
            _draws=draws,
            _variances=variances,
            _jackknife=partial(self._jackknife, scheme, cluster, progress),
            _notes=(*self._estimate_cautions(), *notes),
            _fit_title=self._title,
            _fit_outcome=self._outcome_name,
            _fit_effects=self._effect_kinds,
            _nobs=self.nobs,
        )

    def wild_bootstrap(
        self,
        hypothesis: str | Sequence[str],
        reps: int = 9999,
        *,
        seed: int | None = None,
        weights: str = "rademacher",
        restricted: bool = True,
        variant: str = "classic",
        cluster: Names | None = None,
        level: float = 0.95,
        progress: bool | None = None,
    ) -> WildBootstrapTest:
        """The wild cluster bootstrap test of linear restrictions; with instruments, the wild restricted efficient one.

        Parameters
        ----------
        weights
            "rademacher", "webb" or "mammen". Rademacher's sign patterns are enumerated if there are at most `reps`.
        restricted
            Whether the draws are made under the hypothesis.
        variant
            Where the jackknife enters, for least squares: nowhere ("classic"), in the residuals that are drawn
            ("scores"), in the statistic's variance ("variance"), or in "both".
        cluster, progress
            As in `bootstrap`.
        level
            Of the interval, which inverts a test of one restriction.
        """
        check_choice("weights", weights, WILD_WEIGHTS)
        check_choice("variant", variant, _VARIANTS)
        check_flag("restricted", restricted)
        check_level(level)
        parsed = Hypothesis.parse(hypothesis, self._names, self._dropped.columns)
        self._require_residuals()
        clusters, count = self._clusters(self._estimate.rows, cluster), len(parsed.matrix)
        if count >= len(clusters):
            raise InputError(
                f"{counted(count, 'restriction')} cannot be tested with {len(clusters)} clusters; test fewer"
            )
        run = Run.of(weights, len(clusters), reps, seed, progress)
        if weights == "rademacher" and len(clusters) < 31 and 2 ** len(clusters) <= run.reps:
            run = replace(run, kind="sign_patterns", reps=2 ** len(clusters))
        chosen = Variant(restricted, variant in ("scores", "both"), variant in ("variance", "both"))
        test, method = self._wild_test(parsed, clusters, chosen, run)
        factor = (
            (len(clusters) - 1) / len(clusters)
            if chosen.jackknife_variance
            else cluster_factor(self._estimate, [clusters])[0]
        )
        observed, draws = test.at(parsed.values)
        if not abs(observed) < _LARGEST_T ** min(count, 2):
            raise InputError(
                f"the errors clustered by {clusters.name!r} are zero for this hypothesis, so it cannot be tested"
            )
        notes = [
            f"{len(clusters):,} clusters of {clusters.name}.",
            *_failure_notes(np.isnan(draws), "its covariance was singular"),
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
            name=f"Wild cluster bootstrap ({method or 'WC' + 'UR'[restricted] + '-' + _VARIANTS[variant]})",
            stat=observed / scale,
            pvalue=exceeding_share(observed, draws),
            df=None,
            null=parsed.text,
            p_source=drawn,
            notes=tuple(notes),
            _run=run,
            _units=clusters.labels.to_flat_index().rename(clusters.name),
            _draws=draws / scale,
            _inversions={parsed.combination(self._names): partial(test.confidence_set, level)} if count == 1 else {},
        )

    @property
    @abstractmethod
    def _rows(self) -> Rows: ...

    @property
    @abstractmethod
    def _estimate(self) -> Estimate: ...

    @abstractmethod
    def _sample(self) -> Sample:
        """What `_refit` takes resamples of."""

    @property
    def _resampled_rows(self) -> Rows:
        """The rows of `_sample`."""
        return self._rows

    def _summary_model(self) -> SummaryModel | None:
        """If the estimator depends on the rows only through their cross-products."""
        return None

    def _wild_model(self) -> SummaryModel | None:
        """If a wild draw must make the endogenous regressors anew."""
        return None

    def _refitter(self) -> Callable[[Sample], Refitted]:
        if self._refit is None:
            raise InputError("this result does not come from an estimator's fit(), so it cannot be refitted")
        return self._refit

    def _as_refitted(self) -> Refitted:
        return Refitted(self._names, self._params, self._estimate)

    def _require_wild_draws(self) -> None:
        if self._estimate.has_imposed_slopes:
            raise InputError("wild draws would not repeat this fit's correction; use bootstrap() over units")

    def _require_residuals(self) -> None:
        if not self._names or not self._estimate.classical().core.any():
            problem = "fits exactly" if self._names else "has no coefficients"
            raise InputError(f"the model {problem}, so there is nothing to resample")

    def _clusters(self, rows: Rows, cluster: Names | None) -> Groups:
        absorbed = self._estimate.absorbed
        if (names := self._options.cluster if cluster is None else cluster) is not None:
            found = rows.clusters(names)
            if len(found) > 1:
                raise InputError(f"resampling goes by one clustering, not {len(found)}; choose one with cluster=")
            return require_several(found[0])
        if rows.keys or absorbed:
            return require_several(rows.keys.entity if rows.keys else absorbed.members[0].groups)
        if rows.frequency is not None:
            raise InputError("with frequency=, a row is not one observation; name what to resample with cluster=")
        rows.require_memory("resampling single rows (name what to resample with cluster=)")
        return Groups(SINGLE_ROWS, np.arange(len(rows), dtype=np.int32), rows.index.to_flat_index())

    def _bootstrap_units(self, scheme: str, cluster: Names | None, block_length: int | None) -> tuple[Groups, int]:
        if block_length is not None and not scheme.endswith("blocks"):
            raise InputError(f"block_length is for 'moving_blocks' and 'stationary_blocks', not scheme={scheme!r}")
        if scheme not in _BY_PERIOD:
            return self._clusters(self._estimate.rows if scheme in WILD_WEIGHTS else self._resampled_rows, cluster), 1
        if cluster is not None:
            raise InputError(f"scheme={scheme!r} resamples periods; leave out cluster=")
        keys = require_keys(self._resampled_rows.keys, f"scheme={scheme!r}")
        time = require_several(keys.require_time(f"scheme={scheme!r}"))
        if scheme == "periods":
            return time, 1
        keys.require_whole_entities("bootstrap")
        keys.require_calendar(f"scheme={scheme!r}")
        length = (
            math.ceil(len(time) ** (1 / 3) - 1e-9)
            if block_length is None
            else check_count("block_length", block_length, 1)
        )
        if length >= len(time):
            raise InputError(
                f"blocks of {length} periods need more than the {len(time)} that there are; use a shorter block_length"
            )
        return time, length

    def _resampled_draws(self, units: Groups, run: Run) -> Drawn:
        model, count = self._summary_model(), len(self._names)
        if model is not None and model.beats_refitting(nesting := model.nesting(units)):
            summaries = Summaries.of(model, nesting)
            return run(summaries.pairs("none")), partial(_summary_variances, summaries, run), _UNIDENTIFIED
        refits = Refits(self._sample(), units, self._names, self._refitter())
        original = refits(np.arange(len(units), dtype=np.int32))
        if original is None:
            raise InputError(f"this fit cannot be resampled by {units.name!r}: {refits.first_failure}")
        draws = np.vstack([original, run(refits.statistic)])
        return draws[1:, :count], partial(np.asarray, draws[:, count:]), refits.first_failure or ""

    def _wild_draws(self, clusters: Groups, run: Run) -> Drawn:
        self._require_wild_draws()
        count, model = len(self._names), self._wild_model()
        if model is not None and self._summary_model() is not None:
            draws = _after_original(
                Summaries.of(model, model.nesting(clusters)).wild(np.eye(count), None, "variances"), run
            )
        else:
            # Each coefficient needs an array of clusters x coefficients, so they take turns on the same weights.
            frame, step = self._estimate.classical().frame, WORKING_ENTRIES // (len(clusters) * count) + 1
            parts = []
            for directions in np.hsplit(frame, range(step, count, step)):
                mixes = [(1.0, np.zeros(directions.shape[1]))]
                sets, _ = wild_sets(self._estimate, clusters, directions, mixes, Variant())
                parts.append(np.hsplit(_after_original(_core.WildScores(sets, False), run), 2))
            draws = np.hstack([*(moves for moves, _ in parts), *(variances for _, variances in parts)])
        return self._params + draws[1:, :count], partial(np.asarray, draws[:, count:]), _UNIDENTIFIED

    def _jackknife(self, scheme: str, cluster: Names | None, progress: bool | None) -> Floats:
        units, _ = self._bootstrap_units("periods" if scheme in _BY_PERIOD else "jackknife", cluster, None)
        return self._resampled_draws(units, Run("jackknife", len(units), len(units), progress=progress))[0]

    def _wild_test(
        self, hypothesis: Hypothesis, clusters: Groups, variant: Variant, run: Run
    ) -> tuple[WildTest, str | None]:
        """The test, and its name if that is not one of the usual variants."""
        self._require_wild_draws()
        if (model := self._wild_model()) is None:
            return LinearWildTest.of(self._estimate, self._params, clusters, hypothesis, variant, run), None
        if variant.jackknife_residuals or variant.jackknife_variance:
            raise InputError("the jackknife variants are for least squares; leave out variant=")
        test = InstrumentedWildTest(
            Summaries.of(model, model.nesting(clusters)), hypothesis, variant.is_restricted, run
        )
        return test, ("WRE" if variant.is_restricted else "WUE") + (
            "" if self._summary_model() else ", on the 2SLS statistic"
        )


def _after_original(statistic: _core.Statistic, run: Run) -> Floats:
    return np.vstack([Run.unchanged(run.size)(statistic), run(statistic)])


def _summary_variances(summaries: Summaries, run: Run) -> Floats:
    """The same draws again. Their variances cost more than they do, so they wait until they are needed."""
    return _after_original(summaries.pairs("variances"), run)[:, len(summaries.solution.params) :]


def _failure_notes(failed: Mask, reason: str) -> tuple[str, ...]:
    if not (count := int(failed.sum())):
        return ()
    if len(failed) - count < 2:
        raise InputError(f"{count:,} of {len(failed):,} draws failed. One cause: {reason}")
    note = f"{count:,} of {len(failed):,} draws failed and are left out, which can bias the rest. One cause: {reason}."
    warn(note)
    return (note,)
