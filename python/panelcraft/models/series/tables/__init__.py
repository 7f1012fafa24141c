"""Published moments and critical values. The first line of each file credits its source."""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@cache
def table(name: str, **where: object) -> Mapping[str, NDArray[Any]]:
    """By column, the rows with these values; empty if there are none. The arrays are shared: do not change them."""
    if not where:
        with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
            return {
                str(key): column.to_numpy()
                for key, column in pd.read_csv(file, skiprows=1, dtype={"case": str}).items()
            }
    columns = table(name)
    rows = np.flatnonzero(np.all([columns[key] == value for key, value in where.items()], axis=0))
    return {key: column[rows] for key, column in columns.items()} if len(rows) else {}
