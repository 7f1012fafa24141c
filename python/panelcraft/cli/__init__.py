"""The `panelcraft` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from panelcraft.cli import fit
from panelcraft.cli.common import rendered
from panelcraft.errors import InputError, PanelcraftError, PanelcraftWarning
from panelcraft.report.document import printable
from panelcraft.runtime import __version__

_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="panelcraft", description="Panel-data econometrics, from a file to a table.")
    parser.add_argument("--version", action="version", version=f"panelcraft {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fit.register(commands)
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
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # so that the flush at exit stays quiet
        return _PIPE_CLOSED
    return 0


def _tell(kind: str, message: str) -> None:
    print(f"panelcraft: {kind}: {printable(message)}", file=sys.stderr)
