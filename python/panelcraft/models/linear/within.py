"""The within transform on its own."""

from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.parser import parse_terms
from panelcraft.data.formula.tree import Formula, Node, Term
from panelcraft.data.panel import table_and_keys
from panelcraft.data.sample import build_sample
from panelcraft.data.specification import Names, Specification
from panelcraft.errors import InputError
from panelcraft.numerics.transform import within_transform

_PLACEHOLDER = Node("number", "0.0", label="0")  # a sample has an outcome


def within(
    columns: Names, data: Any, *, effects: Names = "entity", weights: str | None = None, context: Context | None = None
) -> pd.DataFrame:
    """Each column's residuals on the effects, with the rows and index of `data`.

    Parameters
    ----------
    columns
        A column, a list of columns, or terms such as "y + log(x)".
    effects
        "entity", "time", "twoway", or effects as in a formula, such as "firm + sector^year".

    All columns share one sample: a row that lacks any input is NaN throughout. A singleton's residual is zero.
    """
    if not isinstance(columns, str | list | tuple) or not columns:
        raise InputError("within takes the columns first and the data second, as in within(['y', 'x'], panel)")
    table, _ = table_and_keys(data)
    terms: list[Term] = []
    for name in [columns] if isinstance(columns, str) else columns:
        terms += [(Node.column(name),)] if isinstance(name, str) and name in table else parse_terms(name, context)
    formula = Formula("", _PLACEHOLDER, tuple(dict.fromkeys(terms)), intercept=False)
    sample = build_sample(
        Specification.of(formula, data, context, "within", weights=weights).with_effects(effects), drop_singletons=False
    )
    values = within_transform(sample).values[:, :-1]
    if sample.rows.selection is not None:
        kept, values = values, np.full((table.rows, values.shape[1]), np.nan, order="F")
        values[sample.rows.selection] = kept
    return pd.DataFrame(values, table.index, sample.design.names[:-1], copy=False)
