"""The input and output that every command shares."""

import argparse
import contextlib
import inspect
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import pandas as pd

from panelcraft import datasets
from panelcraft.data.files import read
from panelcraft.data.panel import Panel
from panelcraft.data.time_labels import DATE_ORDERS
from panelcraft.errors import InputError
from panelcraft.inference.covariances.shorthand import KINDS
from panelcraft.report.summary import Summary
from panelcraft.results.result import Result

Commands: TypeAlias = "argparse._SubParsersAction[Any]"

_EXAMPLE = "example:"
_FILE_OPTIONS = (
    "wide",
    "sheet",
    "header",
    "footer",
    "delimiter",
    "decimal",
    "missing",
    "dates",
    "encoding",
    "value_labels",
    "names",
    "series",
    "values",
)
_FORMATS: dict[str, Callable[[Summary], str]] = {
    "text": str,
    "json": Summary.to_json,
    "csv": Summary.to_csv,
    "markdown": Summary.to_markdown,
    "latex": Summary.to_latex,
    "html": Summary.to_html,
}


def add_command(
    commands: Commands, name: str, purpose: str, run: Callable[[argparse.Namespace], Summary]
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    parser.set_defaults(run=run)
    parser.add_argument(
        "file",
        metavar="FILE",
        help=f"a CSV, Excel, Stata, SPSS, SAS, Parquet or Feather file, a Parquet folder, or {_EXAMPLE}grunfeld",
    )
    parser.add_argument("--format", choices=list(_FORMATS), default="text", help="of the output (default: text)")
    data = parser.add_argument_group("data")
    data.add_argument("--entity", metavar="COLUMN", help="the column that identifies units")
    data.add_argument("--time", metavar="COLUMN", help="the column that identifies periods")
    data.add_argument(
        "--step",
        type=number_or_word,
        help="the length of a period: a whole number, D, B, W, M, Q or Y for dates, or observed for those that occur",
    )
    _add_file_options(parser)
    return parser


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    file = parser.add_argument_group("the file", "An error says when one of these is needed.")
    file.add_argument(
        "--wide",
        nargs="?",
        const=True,
        metavar="NAME",
        help="reshape a column for each period; for bare years, name the variable or the column that names it",
    )
    file.add_argument(
        "--series", metavar="COLUMN", action="append", help="reshape a row for each variable that it names; repeatable"
    )
    file.add_argument("--values", metavar="COLUMN", help="the column of numbers, for --series")
    file.add_argument("--sheet", metavar="NAME", help="of a workbook")
    header = file.add_mutually_exclusive_group()
    header.add_argument("--header", type=int, metavar="LINE", help="the line of the column names, counted from 1")
    header.add_argument(
        "--no-header", dest="header", action="store_const", const=False, help="call the columns v1, v2 and so on"
    )
    file.add_argument("--names", type=_names, metavar="A,B,C", help="of the columns of a file without a header")
    file.add_argument("--footer", type=int, metavar="ROWS", help="how many rows at the end to leave out")
    file.add_argument("--delimiter", metavar="CHARACTER", help=r"between fields; \t for a tab")
    file.add_argument("--decimal", metavar="MARK", help="'.', ',' or '/'")
    file.add_argument("--missing", metavar="MARK", action="append", help="one more mark of a missing value; repeatable")
    file.add_argument("--dates", choices=DATE_ORDERS, help="the order of day, month or quarter, and year")
    file.add_argument("--encoding", metavar="NAME", help="a code page, such as cp1252, cp1251 or gb18030")
    file.add_argument(
        "--no-value-labels",
        dest="value_labels",
        action="store_const",
        const=False,
        help="keep the numeric codes of Stata and SPSS",
    )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_inference(parser: argparse.ArgumentParser) -> None:
    errors = parser.add_argument_group("standard errors")
    errors.add_argument(
        "--cov",
        choices=[
            *KINDS,
            "jackknife",
            "bootstrap",
            "block_bootstrap",
            "long_run",
            "dispersion",
            "robust",
            "uncorrected",
        ],
        help="the covariance (default: the model's own, or cluster with --cluster)",
    )
    errors.add_argument("--cluster", metavar="COLUMN", action="append", help="repeat it for multi-way clustering")
    errors.add_argument(
        "--lags", type=orders, help="for driscoll_kraay and newey_west; or of dols, cce, and pmg as P,Q"
    )
    errors.add_argument("--reps", type=int, help="for the bootstraps of control-function")
    errors.add_argument("--seed", type=int, help="likewise")
    errors.add_argument("--level", type=float, default=0.95, help="of the confidence intervals (default: 0.95)")


class Fittable(Protocol):
    @property
    def fit(self) -> Callable[..., Result]: ...


def summary_of(model: Fittable, arguments: argparse.Namespace) -> Summary:
    given = {
        name: value
        for name in ("cov", "cluster", "lags", "reps", "seed")
        if (value := getattr(arguments, name)) is not None
    }
    for name in sorted(given.keys() - inspect.signature(model.fit).parameters.keys()):
        raise InputError(f"--{name} does not apply to {type(model).__name__}")
    return model.fit(**given).summary(arguments.level)


def load_data(arguments: argparse.Namespace) -> pd.DataFrame | Panel:
    step = arguments.step
    options = {name: value for name in _FILE_OPTIONS if (value := getattr(arguments, name)) is not None}
    if not arguments.file.startswith(_EXAMPLE):
        if arguments.delimiter == r"\t":
            options["delimiter"] = "\t"
        if arguments.missing:  # older versions of argparse make an empty list of the value in --missing=--
            options["missing"] = ["--" if mark == [] else mark for mark in arguments.missing]
        data: pd.DataFrame | Panel = read(arguments.file, arguments.entity, arguments.time, step=step, **options)
        return data
    for option, value in options.items():
        flag = f"no-{option}" if value is False else option
        raise InputError(f"--{flag.replace('_', '-')} is for a file of your own, not for an example")
    name = arguments.file.removeprefix(_EXAMPLE)
    frame = datasets.load(name)
    entry = datasets._entry(name)
    if arguments.entity is None and entry.entity is None:
        return frame
    entity = arguments.entity or entry.entity
    return Panel(frame, entity, arguments.time or (entry.time if entity == entry.entity else None), step=step)


def number_or_word(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def orders(text: str) -> Any:
    """A number, or a pair written as 0:4 or 0,4."""
    parts = tuple(map(number_or_word, text.replace(":", ",").split(",")))
    return parts if len(parts) > 1 else parts[0]


def rendered(summary: Summary, form: str) -> str:
    return _FORMATS[form](summary)
