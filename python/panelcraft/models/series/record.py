"""What the records of all time-series tests hold."""

from panelcraft.results.record import TEST_FIELDS

SERIES_FIELDS = f"{TEST_FIELDS} alternative dependence failed _facts _units _unit_columns"
