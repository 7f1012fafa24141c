"""Published moments and critical values. The first line of each file credits its source."""

from functools import cache
from importlib import resources

import pandas as pd


@cache
def table(name: str, **where: object) -> pd.DataFrame:
    """The rows with these values. The frame is shared: do not change it."""
    if not where:
        with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
            return pd.read_csv(file, skiprows=1, dtype={"case": str})
    rows = table(name)
    return rows[(rows[list(where)] == list(where.values())).all(axis=1)]
