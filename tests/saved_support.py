"""What the tests of saved files share with the script that makes them."""

import datetime
import decimal
import json
import uuid

import numpy as np
import pandas as pd

import panelcraft as pc
from panelcraft.storage.kinds import records
from result_kinds import every_result, new_rows

DAYS = pd.date_range("2001-03-30", periods=4, freq="D")
# Four distinct values of each type that an id can have.
IDS = {
    "text": ["007", "NA", "تهران", "a\x00\n"],
    "objects": pd.array(["a", "b", "c", "d"], dtype=object),
    "mixed": pd.array([1, "1", 2.5, "b"], dtype=object),
    "tuples": [(1, "a"), (1, "b"), (2, "a"), (2, "b")],
    "large": np.array([1, 2, 2**64 - 2, 2**64 - 1], dtype=np.uint64),
    "huge": [10**30 + j for j in range(4)],
    "float32": np.array([0.1, 0.2, 0.3, 0.4], dtype=np.float32),
    "nullable": pd.array([1, 2, 2**60, 2**60 + 1], dtype="Int64"),
    "categorical": pd.Categorical(["z", "y", "x", "w"], categories=list("zyxwv"), ordered=True),
    "timestamps": DAYS,
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=3.5))),
    "dates": DAYS.date,
    "datetimes": pd.Series([day.to_pydatetime() for day in DAYS], dtype=object),
    "clock": [datetime.time(hour) for hour in range(4)],
    "periods": pd.period_range("2001Q3", periods=4, freq="Q"),
    "durations": pd.to_timedelta([1, 2, 3, 4], unit="h"),
    "intervals": pd.cut([0.5, 1.5, 2.5, 3.5], [0, 1, 2, 3, 4]),
    "decimals": [decimal.Decimal(text) for text in ("0.1", "0.2", "0.30", "4")],
    "uuids": [uuid.UUID(int=j) for j in range(4)],
    "bytes": [b"a", b"b", b"\xff", b"\x00"],
}


def frame_with_ids():
    """Without a random generator, whose stream may change."""
    rows = np.arange(48)
    frame = pd.DataFrame(
        {name: pd.Series(values).take(rows % 4).reset_index(drop=True) for name, values in IDS.items()}
    )
    return frame.assign(x=np.sin(rows), y=np.sin(rows) + np.cos(rows**2) + rows % 4, side=rows // 24)


def results_to_keep():
    effects = " + ".join([*IDS, "text^side"])
    return every_result() | {
        "with_residuals": every_result()["system"],
        "every_id": pc.FixedEffects(f"y ~ x | {effects}", frame_with_ids()).fit(),
    }


def layout():
    """The fields that every file of each kind has."""
    return {tag: {"stored": sorted(record.fields)} for tag, record in records().items()}


def numbers_of(name, result):
    """Every number in the summary, and the predictions, by place. Wording may change between releases."""
    record = json.loads(result.summary().to_json()) | {"schema_version": None}
    if name in new_rows() or name == "every_id":
        new = frame_with_ids().head(4) if name == "every_id" else new_rows()[name]
        record["predicted"] = np.asarray(result.predict(new)).tolist()
    if name == "with_residuals":
        record["resid"] = result.resid.to_numpy().tolist()
    return dict(_numbers(record, ""))


def _numbers(value, place):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, f"{place}/{key}")
    elif isinstance(value, int | float) and np.isfinite(value):
        yield place, value
