"""The input and output that every command shares."""

import argparse
from collections.abc import Callable
from typing import Any, TypeAlias

import pandas as pd

from panelcraft import datasets
from panelcraft.data.files import read
from panelcraft.data.panel import Panel
from panelcraft.report.summary import Summary

Commands: TypeAlias = "argparse._SubParsersAction[Any]"

_EXAMPLE = "example:"
_FORMATS: dict[str, Callable[[Summary], str]] = {
    "text": str,
    "json": Summary.to_json,
    "csv": Summary.to_csv,
    "latex": Summary.to_latex,
    "html": Summary.to_html,
}


def add_command(
    commands: Commands, name: str, purpose: str, run: Callable[[argparse.Namespace], Summary]
) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    parser.set_defaults(run=run)
    parser.add_argument("file", metavar="FILE", help=f"a CSV file, or an example such as {_EXAMPLE}grunfeld")
    parser.add_argument("--format", choices=list(_FORMATS), default="text", help="of the output (default: text)")
    data = parser.add_argument_group("data")
    data.add_argument("--entity", metavar="COLUMN", help="the column that identifies units")
    data.add_argument("--time", metavar="COLUMN", help="the column that identifies periods")
    data.add_argument("--step", help="the length of a period: a whole number, or D, B, W, M, Q or Y for dates")
    data.add_argument("--delimiter", metavar="CHARACTER", help=r"between fields; \t for a tab")
    data.add_argument("--decimal", metavar="MARK", help="'.' or ','")
    data.add_argument("--encoding", metavar="NAME", help="for a file that is not in Unicode, such as cp1252")
    return parser


def load_data(arguments: argparse.Namespace) -> pd.DataFrame | Panel:
    step = int(arguments.step) if arguments.step and arguments.step.isdecimal() else arguments.step
    if not arguments.file.startswith(_EXAMPLE):
        delimiter = "\t" if arguments.delimiter == r"\t" else arguments.delimiter
        options = {"step": step, "delimiter": delimiter, "decimal": arguments.decimal, "encoding": arguments.encoding}
        data: pd.DataFrame | Panel = read(arguments.file, arguments.entity, arguments.time, **options)
        return data
    name = arguments.file.removeprefix(_EXAMPLE)
    frame, entry = datasets.load(name), datasets._entry(name)
    if arguments.entity is None and entry.entity is None:
        return frame
    entity = arguments.entity or entry.entity
    return Panel(frame, entity, arguments.time or (entry.time if entity == entry.entity else None), step=step)


def rendered(summary: Summary, form: str) -> str:
    return _FORMATS[form](summary)
