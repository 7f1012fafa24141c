"""What a result has to say, apart from how it is laid out."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_HEADINGS = {
    "std_dev": "std. dev.",
    "model_std_dev": "model std. dev.",
    "group_t": "group t",
    "std_error": "std. error",
    "p_value": "p-value",
    "conf_low": "lower",
    "conf_high": "upper",
}


@dataclass(frozen=True)
class Fact:
    key: str  # in JSON, "group:name" is the member `name` of the object `group`
    label: str
    value: Any  # for programs
    wording: str | None = None  # for people, where the value alone would not do

    @property
    def text(self) -> str:
        return cell_text(self.value) if self.wording is None else self.wording


@dataclass(frozen=True, eq=False)
class Grid:
    key: str
    frame: pd.DataFrame
    title: str = ""
    headings: tuple[str, ...] = ()  # in place of the frame's column names
    records: pd.DataFrame | None = None  # for programs, where the frame's columns depend on the data

    @property
    def is_numeric(self) -> list[bool]:
        return [False, *(dtype.kind in "fiu" for dtype in self.frame.dtypes)]

    @property
    def cells(self) -> list[list[str]]:
        """The heading row, then the body; the first cell of each is the row's label."""
        headings = self.headings or tuple(_HEADINGS.get(name, name) for name in map(str, self.frame.columns))
        styles = [pvalue_text if str(name).endswith("p_value") else cell_text for name in self.frame.columns]
        body = [
            [str(label), *(style(value) for style, value in zip(styles, values, strict=True))]
            for label, *values in self.frame.itertuples(name=None)
        ]
        return [["", *headings], *body]


@dataclass(frozen=True, eq=False)
class Document:
    title: str
    blocks: Sequence[Sequence[Fact] | Grid]
    notes: Sequence[str] = ()
    unprinted: Mapping[str, Any] = field(default_factory=dict)  # for JSON alone: what the wording already tells people
    fit: "Document | None" = None  # shown below the blocks; in JSON, an object of its own, so that no keys clash

    @property
    def all_blocks(self) -> list[Sequence[Fact] | Grid]:
        return [*self.blocks, *(self.fit.blocks if self.fit else ())]


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, float):
        return f"{value:#.5g}".rstrip(".") if value else "0"
    return str(value)


def pvalue_text(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"
