"""A table with a column for each period, as one with a row for each."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.files.options import Options
from panelcraft.data.files.stacked import parting_columns
from panelcraft.data.limits import MAX_CELLS
from panelcraft.data.spelling import ascii_digits
from panelcraft.data.time_labels import AmbiguousDates, UnorderedTimes, counted_on, dates_of, period_ticks
from panelcraft.errors import InputError, listing, warn

_YEAR = r"(?:1[3-9]|2[01])[0-9]{2}"
_PERIOD = rf"(?P<period>{_YEAR}(?:[-_]?[qmhQMH][0-9]{{1,2}}|[-_][0-9]{{2}})?)"
_DATED = (
    rf"(?P<stub>)(?P<period>{_YEAR})(?:\.0|年| \[YR{_YEAR}\])?",
    rf"(?P<stub>.*?(?:[^0-9]|[0-9](?=[ _.])))[ _.]*[(\[]?{_PERIOD}[)\]]?",
    rf"{_PERIOD}[ _.]*(?P<stub>[^\W\d_].*)",
    rf"(?P<stub>.*[^\W\d_][0-9])(?P<period>{_YEAR})",  # x12001, as Stata's reshape names x1
)
_FLAGGED = rf"(?P<stub>.*?)[ _.]*(?P<period>{_YEAR}) ?(?:[*†]+|[(\[]\w{{1,5}}\.?[)\]]|[a-zA-Z]|est\.?)"
_NUMBERED = (r"(?P<stub>(?:.*?[^0-9])??)[ _.]*(?P<period>[0-9]{1,4})",)
_LONGEST_NAME = 1000  # the patterns take quadratic time

Variables = dict[str, dict[Any, str]]  # for each variable, the column of each period; "" if the columns name none


def reshaped(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, str]:
    """The long table, and the name of its time column."""
    names = [name for name in frame.columns if name not in (*options.ids, options.wide) and "Unnamed: " not in name]
    variables = _variables(names, _DATED) or _across_centuries(_variables(names, _NUMBERED))
    if not variables:
        raise InputError(
            "wide= (--wide) needs a column for each period, named like 2001, 2001Q1 or gdp2001, "
            f"but the columns are {listing(frame.columns, 12)}"
        )
    _warn_of_flagged_years(names, variables)
    _warn_of_mixed_frequencies(variables)
    periods = list(dict.fromkeys(period for columns in variables.values() for period in columns))
    periods = sorted(periods) if all(isinstance(period, int) for period in periods) else periods
    time = options.time or ("year" if all(re.fullmatch(_YEAR, str(period)) for period in periods) else "time")
    used = {name for columns in variables.values() for name in columns.values()}
    constant = frame[[name for name in frame.columns if name not in used]]

    if isinstance(options.wide, str) and options.wide in constant.columns:
        if options.series:
            raise InputError(f"with series=, list {options.wide!r} there too, and give wide=True")
        constant, blocks = _by_indicator(frame, constant, _sole(variables, options), options.wide, options.entity)
    else:
        if not options.series:
            _require_one_row_each(constant, options.entity)
        if isinstance(options.wide, str) and options.wide not in variables and "" not in variables:
            variables = {"": _sole(variables, options)}
        unnamed = options.wide if isinstance(options.wide, str) else "value"
        if "" in variables and unnamed in variables:
            raise InputError(f"two sets of columns would both become {unnamed!r}; give another name with wide=")
        blocks = {
            stub or unnamed: frame[list(columns.values())].set_axis(list(columns), axis=1)
            for stub, columns in variables.items()
        }
    for name in (time, *blocks):
        if name in constant.columns or (name == time and name in blocks):
            raise InputError(f"reshaping makes a column {name!r}, which the file has too; choose another name")
    if len(constant) * len(periods) * (len(blocks) + constant.shape[1]) > MAX_CELLS:
        raise InputError(f"the reshaped table would be over the limit of {MAX_CELLS:,} cells")

    values = pd.DataFrame({name: _stacked(block, periods) for name, block in blocks.items()})
    long = constant.take(np.repeat(np.arange(len(constant)), len(periods))).reset_index(drop=True)
    long[time] = pd.Index(periods).take(np.tile(np.arange(len(periods)), len(constant)))
    return pd.concat([long, values], axis=1)[values.notna().any(axis=1)].reset_index(drop=True), time


def _variables(names: Iterable[str], forms: Iterable[str]) -> Variables:
    """A column such as pop1990, with no other of its kind, is a constant."""
    variables: Variables = {}
    for name in names:
        text = ascii_digits(name) if len(name) <= _LONGEST_NAME else ""
        match = next(filter(None, (re.fullmatch(form, text) for form in forms)), None)
        period: Any
        if _is_period(text):
            stub = ""
            period = text
        elif match:
            stub = name[slice(*match.span("stub"))].rstrip(" _.([")
            period = int(match["period"]) if match["period"].isdecimal() else match["period"]
        else:
            continue
        if (other := variables.setdefault(stub, {}).setdefault(period, name)) != name:
            raise InputError(f"the columns {other!r} and {name!r} are for the same period; rename or remove one")
    return {stub: columns for stub, columns in variables.items() if len(columns) > 1 or not stub}


def _warn_of_mixed_frequencies(variables: Variables) -> None:
    for columns in variables.values():
        examples = {}
        for period, name in columns.items():
            if match := re.fullmatch(rf"{_YEAR}(?:[-_ ]?([qmhs])[0-9]{{1,2}})?", str(period).lower()):
                examples[match[1]] = name
        if len(examples) > 1:
            warn(
                f"the columns are of several frequencies, as {listing(examples.values())} show, and all become rows of "
                "one variable; keep the rows of one frequency before fitting"
            )
            return


def _warn_of_flagged_years(names: Iterable[str], variables: Variables) -> None:
    """Such as 2003* or 2004 (p), for a year that its variable would otherwise lack."""
    for name in names:
        match = re.fullmatch(_FLAGGED, ascii_digits(name)) if len(name) <= _LONGEST_NAME else None
        if match and (own := variables.get(match["stub"])) and int(match["period"]) not in own:
            warn(
                f"column {name!r} is not read as one more period; if it is one, name it {name[: match.end('period')]!r}"
            )


def _across_centuries(variables: Variables) -> Variables:
    """gdp98, gdp99 and gdp00 end in 2000."""
    numerals = [re.split(r"\D", name)[-1] for columns in variables.values() for name in columns.values()]
    years = dict(zip(map(int, numerals), counted_on(numerals), strict=True))
    return {stub: {years[period]: name for period, name in own.items()} for stub, own in variables.items()}


def _is_period(name: str) -> bool:
    """Such as 2001Q1, Mar 2001 or a date. y2001 and 2001 are left to the patterns."""
    try:
        if dates_of([name]) is not None:
            return True
    except UnorderedTimes as reason:
        return isinstance(reason, AmbiguousDates)
    with contextlib.suppress(UnorderedTimes):
        return bool(period_ticks([name], True)[1]) or re.fullmatch(rf"{_YEAR}[-/][0-9]+", name) is not None
    return False


def _sole(variables: Variables, options: Options) -> dict[Any, str]:
    if "" not in variables and len(variables) > 1:
        raise InputError(
            f"wide={options.wide!r} is for one variable, but the columns name {listing(variables)}; give wide=True"
        )
    return variables.get("") or next(iter(variables.values()))


def _require_one_row_each(constant: pd.DataFrame, entity: str | None) -> None:
    if entity is None or not (repeated := constant[entity].dropna().duplicated()).any():
        return
    parting = parting_columns(constant, [entity], [name for name in constant.columns if name != entity])
    option = f"wide={(parting or ['indicator'])[0]!r} (--wide)"
    if len(parting) > 1:
        option = f"wide=True, series={parting!r} (--series)"
    raise InputError(
        f"{entity} {listing(constant[entity].dropna()[repeated][:1])} has several rows; if each is another variable, "
        f"name the column that says which, as in {option}"
    )


def _by_indicator(
    frame: pd.DataFrame, constant: pd.DataFrame, columns: dict[Any, str], indicator: str, entity: str | None
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """From a row for each entity and variable: the columns that describe entities, and a table per variable."""
    if entity is None or entity == indicator:
        raise InputError(f"wide={indicator!r} needs another column for the entity; name it with entity= (--entity)")
    has_values = frame[list(columns.values())].notna().any(axis=1)
    if (has_values & constant[[entity, indicator]].isna().any(axis=1)).any():
        raise InputError(f"some rows have values but no {entity!r} or no {indicator!r}; fill those cells in")
    constant = constant.dropna(subset=[entity, indicator])
    if (repeated := constant.duplicated([entity, indicator])).any():
        pair = listing(constant.loc[repeated, [entity, indicator]].iloc[0])
        raise InputError(
            f"the pair {pair} has several rows; wide= needs one for each {entity} and {indicator}. If several "
            "columns name the variable, give wide=True and list them in series= (--series)"
        )
    values = frame.loc[constant.index, list(columns.values())].set_axis(list(columns), axis=1)
    values.index = pd.Index(constant[entity])
    varies = constant.groupby(entity, observed=True).nunique().max() > 1
    entities = constant.drop_duplicates(entity).drop(columns=[indicator, *varies.index[varies]])
    if len(entities) * constant[indicator].nunique() * len(columns) > MAX_CELLS:
        raise InputError(f"the reshaped table would be over the limit of {MAX_CELLS:,} cells")
    groups = values.groupby(constant[indicator].to_numpy(), sort=False)
    return entities, {str(name): block.reindex(entities[entity]) for name, block in groups}


def _stacked(block: pd.DataFrame, periods: list[Any]) -> "pd.Series[Any]":
    """Row by row. Empty columns are left out first, so that they have no say in the type."""
    parts = [
        block[period].set_axis(np.arange(len(block)) * len(periods) + at)
        for at, period in enumerate(periods)
        if period in block.columns and block[period].notna().any()
    ]
    return (pd.concat(parts) if parts else pd.Series(dtype=float)).reindex(range(len(block) * len(periods)))
