"""How unit-root tests are saved."""

from panelcraft.models.series.record import SERIES_FIELDS
from panelcraft.models.unit_root.result import Battery, FactorUnitRootResult, UnitRootResult
from panelcraft.storage.records import Record

RECORDS = {
    "unit_root_test": Record.plain(UnitRootResult, f"{SERIES_FIELDS} _family"),
    "factor_unit_root_test": Record.plain(
        FactorUnitRootResult, f"{SERIES_FIELDS} _family n_factors n_common_trends _factors _factor_tests"
    ),
    "unit_root_battery": Record.plain(Battery, "notes _table _results _orders _conclusions"),
}
