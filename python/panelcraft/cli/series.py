"""`panelcraft unit-root` and `panelcraft cointegration`."""

import argparse
import inspect
from collections.abc import Callable
from typing import Any

from panelcraft import cointegration, unit_root
from panelcraft.cli.common import Commands, add_command, load_data, number_or_word, orders
from panelcraft.errors import InputError
from panelcraft.models.series.options import Drawing
from panelcraft.report.summary import Summary
from panelcraft.results.output import Reportable

_SYSTEMS = ("johansen", "groen_kleibergen", "larsson_lyhagen", "unrestricted_pvecm")
_SWITCH = {"action": argparse.BooleanOptionalAction}
_SHARED: dict[str, dict[str, Any]] = {
    "trend": {"help": "n, c (default) or ct"},
    "bandwidth": {"type": int, "help": "of the Bartlett kernel"},
    "convention": {"help": "to replicate another program"},
    "moments": {"help": "the source of the standardising moments"},
    "demean": {**_SWITCH, "help": "subtract each period's mean first"},
    "p_source": {"help": "table or asymptotic, simulated, or bootstrap"},
    "bootstrap": {"type": int, "metavar": "DRAWS", "help": "use the bootstrap, with this many draws"},
    "reps": {"type": int, "help": "the draws of a simulation"},
    "seed": {"type": int, "help": "(default: 0)"},
    "alpha": {"type": float, "help": "the level behind a conclusion or a chosen rank (default: 0.05)"},
}
_UNIT_ROOT: dict[str, dict[str, Any]] = {
    "lags": {"type": number_or_word, "help": "a number, bic, aic or tstat"},
    "max_lags": {"type": int, "help": "for a rule"},
    "robust": {**_SWITCH, "help": "for breitung"},
    "combine": {"help": "P, Pm, Z or L, for fisher"},
    "method": {"help": "pc or whiten, for gniv"},
    "factors": {"type": number_or_word, "help": "a number or ic2, for panic and gniv"},
    **_SHARED,
}
_COINTEGRATION: dict[str, dict[str, Any]] = {
    "lags": {"type": orders, "help": "a number, or a range such as 0:4"},
    "leads": {"type": orders, "help": "likewise, for westerlund"},
    "adf": {"help": "partialled or stata, for pedroni"},
    "case": {"type": int, "help": "Johansen's, 1 to 5 (default: 2)"},
    "var_order": {"type": int, "help": "the lags in levels (default: 2)"},
    "rank": {"type": int, "help": "per unit, for groen-kleibergen and larsson-lyhagen"},
    "common": {"help": "beta or all, for groen-kleibergen"},
    **_SHARED,
}


def register(commands: Commands) -> None:
    roots = add_command(commands, "unit-root", "test variables for unit roots, in levels and differences", _unit_root)
    roots.add_argument("variables", metavar="VARIABLE", nargs="+", help='a column, or an expression such as "log(gsp)"')
    _add_options(roots, unit_root.__all__, "battery", _UNIT_ROOT)
    relations = add_command(commands, "cointegration", "test for cointegration", _cointegration)
    relations.add_argument(
        "variables", metavar="FORMULA", nargs="+", help='such as "y ~ x", or the variables of a system'
    )
    _add_options(
        relations, ["kao", "pedroni", "westerlund", *_SYSTEMS], "pedroni, or johansen for a list", _COINTEGRATION
    )


def _add_options(
    parser: argparse.ArgumentParser, tests: list[str], default: str, options: dict[str, dict[str, Any]]
) -> None:
    group = parser.add_argument_group("test")
    group.add_argument("--test", type=_dashed, choices=list(map(_dashed, tests)), help=f"(default: {default})")
    for keyword, settings in options.items():
        group.add_argument(f"--{_dashed(keyword)}", default=None, **settings)


def _dashed(name: str) -> str:
    return name.replace("_", "-")


def _unit_root(arguments: argparse.Namespace) -> Summary:
    name = (arguments.test or "battery").replace("-", "_")
    if name != "battery" and len(arguments.variables) > 1:
        raise InputError(f"--test {arguments.test} takes one variable; leave out --test to run the battery on several")
    return _run(
        getattr(unit_root, name),
        arguments.variables if name == "battery" else arguments.variables[0],
        arguments,
        _UNIT_ROOT,
    )


def _cointegration(arguments: argparse.Namespace) -> Summary:
    given, is_formula = arguments.variables, len(arguments.variables) == 1
    name = (arguments.test or ("pedroni" if is_formula else "johansen")).replace("-", "_")
    if name not in _SYSTEMS and not is_formula:
        raise InputError(f'--test {arguments.test} takes one formula in quotes, such as "y ~ x1 + x2"')
    return _run(getattr(cointegration, name), given[0] if is_formula else given, arguments, _COINTEGRATION)


def _run(
    test: Callable[..., Reportable], specification: Any, arguments: argparse.Namespace, options: dict[str, Any]
) -> Summary:
    given = {keyword: value for keyword in options if (value := getattr(arguments, keyword)) is not None}
    known = set(inspect.signature(test).parameters)
    for keyword in sorted(given.keys() - known - set(Drawing.__annotations__ if "options" in known else ())):
        raise InputError(f"--{_dashed(keyword)} does not apply to --test {_dashed(test.__name__)}")
    return test(specification, load_data(arguments), **given).summary()
