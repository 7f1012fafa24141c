"""How cointegration tests and long-run slopes are saved."""

from dataclasses import replace

from panelcraft.models.cointegration.long_run_result import NO_TREND, LongRunResult, LongRunUnits, UnitSlopes
from panelcraft.models.cointegration.result import (
    CointegrationResult,
    JohansenResult,
    PanelVecmResult,
    RestrictedVecmResult,
    SystemRankResult,
)
from panelcraft.models.series.record import SERIES_FIELDS
from panelcraft.parts import Unavailable
from panelcraft.results.fit_record import ONE_EQUATION, Section, fit_record
from panelcraft.storage.records import Record

_RANK = f"{SERIES_FIELDS} _stats _pvalues _alpha"
_VECM = f"{SERIES_FIELDS} _table rank loglik loglik_full _estimates _path"
_CAN_PREDICT = Section(
    "can_predict",
    lambda fit: {"can_predict": not isinstance(fit.predictor, Unavailable)},
    lambda fit, fields: fit if fields["can_predict"] else replace(fit, predictor=NO_TREND),
)

RECORDS = {
    "long_run_fit": fit_record(
        LongRunResult, *ONE_EQUATION, Section.of_part(LongRunUnits, "slopes dependence"), _CAN_PREDICT
    ),
    "cointegration_test": Record.plain(CointegrationResult, f"{SERIES_FIELDS} _table"),
    "johansen_test": Record.plain(JohansenResult, f"{_RANK} _by_unit"),
    "system_rank_test": Record.plain(SystemRankResult, f"{_RANK} _eigenvalues"),
    "panel_vecm": Record.plain(PanelVecmResult, _VECM),
    "restricted_vecm": Record.plain(RestrictedVecmResult, f"{_VECM} loglik_common"),
    "unit_slopes": Record.plain(UnitSlopes, "units variances orders triangles targets is_pooled"),
}
