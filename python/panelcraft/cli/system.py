"""`panelcraft system`: several equations on one file."""

import argparse

from panelcraft.cli.common import Commands, add_command, add_inference, load_data, summary_of
from panelcraft.errors import InputError
from panelcraft.models.systems.estimator import System
from panelcraft.report.summary import Summary


def register(commands: Commands) -> None:
    parser = add_command(commands, "system", "estimate simultaneous or seemingly unrelated equations", _run)
    parser.add_argument("equations", metavar="EQUATION", nargs="+", help='such as "demand: q ~ p + income"')
    model = parser.add_argument_group("model")
    model.add_argument("--method", default="3sls", help="ols, ils, 2sls, liml, sur, 3sls (default) or fiml")
    model.add_argument("--instruments", metavar="TERMS", help='the exogenous variables, such as "z1 + z2"')
    model.add_argument("--identity", action="append", help='such as "gnp = consump + invest"; repeat it for more')
    model.add_argument("--iterate", action="store_true", help="for sur and 3sls")
    model.add_argument("--debiased", action="store_true", help="divide the residual covariance by n - K")
    model.add_argument("--effects", help="entity, time, twoway, or effects as in a formula")
    model.add_argument("--weights", metavar="COLUMN", help="precision weights")
    model.add_argument("--frequency", metavar="COLUMN", help="how many observations each row stands for")
    add_inference(parser)


def _run(arguments: argparse.Namespace) -> Summary:
    equations: dict[str, str] = {}
    for text in arguments.equations:
        name, colon, formula = (part.strip() for part in text.partition(":"))
        if not colon or "~" in name or name in equations:
            raise InputError(f"the equation {text!r} needs a name of its own, as in 'demand: q ~ p + income'")
        equations[name] = formula
    keywords = ("method", "instruments", "iterate", "debiased", "effects", "weights", "frequency")
    options = {keyword: getattr(arguments, keyword) for keyword in keywords}
    return summary_of(System(equations, load_data(arguments), identities=arguments.identity, **options), arguments)
