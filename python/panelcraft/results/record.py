"""The records of the results and parts that several families share."""

import math
from dataclasses import replace

from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.tree import EffectTerm, Formula, Node
from panelcraft.data.keys import Timeline
from panelcraft.data.times import Calendar
from panelcraft.errors import InputError
from panelcraft.inference.confidence_set import ConfidenceSet
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.covariances.clustered import Cluster
from panelcraft.inference.covariances.hac import HAC
from panelcraft.inference.covariances.shorthand import KINDS, method_named
from panelcraft.inference.estimate import Covariance
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.transform import Factor
from panelcraft.parts import Unavailable
from panelcraft.report.document import Fact, Grid
from panelcraft.resampling.run import Run
from panelcraft.results.bootstrap import BootstrapResult, WildBootstrapTest
from panelcraft.results.prediction import LevelValues, Predictor
from panelcraft.results.sample_facts import Dropped
from panelcraft.results.tests import Comparison, TestResult
from panelcraft.storage.records import Fields, Record

TEST_FIELDS = "name stat pvalue df null p_source notes"
_COVARIANCE_FIELDS = (
    "core",
    "frame",
    "df",
    "label",
    "adjustment",
    "factor",
    "max_rank",
    "term_df",
    "lags",
    "notes",
    "floor",
)


def _write_covariance(covariance: Covariance) -> Fields:
    """With the matrix, so that the errors keep their last bit on another machine."""
    fields = {name: getattr(covariance, name) for name in _COVARIANCE_FIELDS}
    return fields | {"options": covariance.method, "matrix": covariance.matrix}


def _read_covariance(fields: Fields) -> Covariance:
    method = fields["options"]
    n_clusters = int(fields["df"]) + 1 if isinstance(method, Cluster) and math.isfinite(fields["df"]) else None
    covariance = Covariance(**{name: fields[name] for name in _COVARIANCE_FIELDS}, method=method, n_clusters=n_clusters)
    return covariance.with_matrix(fields["matrix"])


def _write_method(method: CovarianceMethod) -> Fields:
    if method.kind not in KINDS:
        raise InputError(f"a fit with cov={method.kind!r} cannot be saved; save its summary, or use another covariance")
    return {
        "kind": method.kind,
        "cluster": method.columns().ids,
        "lags": method.lags if isinstance(method, HAC) else None,
        "clip": method.clip if isinstance(method, Cluster) else True,
    }


_DESIGN = Record.plain(
    Design,
    "formula context levels recipes exogenous instruments endogenous difference timeline",
    optional="column_labels",
)

RECORDS = {
    "bootstrap": Record.plain(
        BootstrapResult,
        "scheme _run _units _title _names _params _draws _notes _fit_title _fit_outcome _fit_effects _nobs",
        deferred="_variances _jackknife",
        optional="_fit_labels",
    ),
    "test": Record.plain(TestResult, TEST_FIELDS),
    "comparison_test": Record.plain(Comparison, f"{TEST_FIELDS} _estimates _errors"),
    "wild_bootstrap_test": Record.plain(WildBootstrapTest, f"{TEST_FIELDS} _inversions _run _units _draws"),
    "calendar": Record.plain(Calendar, "origin positions size unit"),
    "confidence_set": Record.plain(ConfidenceSet, "intervals level"),
    "covariance": Record(Covariance, (*_COVARIANCE_FIELDS, "options", "matrix"), _write_covariance, _read_covariance),
    "covariance_options": Record(
        CovarianceMethod, ("kind", "cluster", "lags", "clip"), _write_method, lambda fields: method_named(**fields)
    ),
    # Of the user's functions, the names alone. The decoder puts functions in their place.
    "design": replace(_DESIGN, write=lambda design: _DESIGN.write(design) | {"context": list(design.context)}),
    "dropped": Record.plain(Dropped, "rows columns entities"),
    "effect_term": Record.plain(EffectTerm, "ids slopes dummies"),
    "equation": Record.plain(Equation, "factor exogenous instruments endogenous outcome idle"),
    "fact": Record.plain(Fact, "key label value wording"),
    "factor": Record.plain(Factor, "triangle noise"),
    "formula": Record.plain(
        Formula, "text outcome regressors intercept effects endogenous instruments writes_effects writes_intercept"
    ),
    "grid": Record.plain(Grid, "key frame title headings records"),
    "level_values": Record.plain(LevelValues, "term labels values on_regressors"),
    "no_prediction": Record.plain(Unavailable, "reason"),
    "node": Record.plain(Node, "kind value children label"),
    "predictor": Record.plain(Predictor, "design coefficients effects tolerances"),
    "recipe": Record.plain(Recipe, "name term parts"),
    "run": Record.plain(Run, "kind size reps seed block_length progress"),
    "timeline": Record.plain(Timeline, "calendar labels"),
}
