"""The `panelcraft` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from panelcraft.cli import explore, fit, series, system
from panelcraft.cli.common import rendered
from panelcraft.errors import InputError, PanelcraftError, PanelcraftWarning, printable
from panelcraft.runtime import __version__

_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


class _StoreOnce(argparse.Action):
    """argparse would keep the last of a repeated flag, in silence."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, *_: Any, **__: Any
    ) -> None:
        seen = vars(namespace).setdefault("flags_seen", set())
        if self.dest in seen:
            parser.error(f"{self.option_strings[0]} is given twice")
        seen.add(self.dest)
        setattr(namespace, self.dest, values)


class _CommandParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _StoreOnce)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _CommandParser(prog="panelcraft", description="Panel-data econometrics, from a file to a table.")
    parser.add_argument("--version", action="version", version=f"panelcraft {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fit.register(commands)
    system.register(commands)
    explore.register(commands)
    series.register(commands)
    try:
        arguments = parser.parse_args(argv)
        with warnings.catch_warnings(record=True) as advice:
            warnings.simplefilter("always", PanelcraftWarning)
            output = rendered(arguments.run(arguments), arguments.format)
        for message in dict.fromkeys(str(item.message) for item in advice):
            _tell("warning", message)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding=None if arguments.format == "text" else "utf-8", errors="backslashreplace")
        print(output, flush=True)
    except PanelcraftError as error:
        _tell("error", str(error))
        return _MISTAKE
    except MemoryError:
        _tell("error", "out of memory; use fewer rows or columns, and absorb categories after '|' in place of C()")
        return _MISTAKE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # so that the flush at exit stays quiet
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        _tell("error", f"cannot write the output: {error.strerror}")
        return _MISTAKE
    return 0


def _tell(kind: str, message: str) -> None:
    print(f"panelcraft: {kind}: {printable(message)}", file=sys.stderr)
