"""`panelcraft choose` and `panelcraft describe`."""

import argparse

from panelcraft.cli.common import Commands, add_command, load_data
from panelcraft.data.panel import Panel
from panelcraft.errors import InputError
from panelcraft.models.diagnostics.choice import choose_model
from panelcraft.report.document import Document, Fact, Grid
from panelcraft.report.summary import Summary

_LISTED = 10  # gaps and duplicates


def register(commands: Commands) -> None:
    choose = add_command(commands, "choose", "test pooled, random, fixed and varying models, and fit the best", _choose)
    choose.add_argument("formula", metavar="FORMULA", help='such as "y ~ x1 + x2"')
    choose.add_argument("--alpha", type=float, default=0.05, help="the significance level of each test (default: 0.05)")
    add_command(commands, "describe", "show a panel's size, balance, gaps and variation", _describe)


def _choose(arguments: argparse.Namespace) -> Summary:
    return choose_model(arguments.formula, load_data(arguments), alpha=arguments.alpha).summary()


def _describe(arguments: argparse.Namespace) -> Summary:
    panel = load_data(arguments)
    if not isinstance(panel, Panel):
        raise InputError("describe needs the entity of each row; name its column with --entity")
    sizes = panel._complete.entity.counts
    if not len(sizes):
        raise InputError("no row has both an entity and a time; check --entity and --time")
    facts = [
        Fact("rows", "Rows", len(panel)),
        Fact("rows_without_id", "Rows without an id", len(panel) - panel.nobs),
        Fact("n_entities", "Entities", panel.n_entities, f"{panel.n_entities:,} ({panel.entity})"),
        Fact(
            "rows_per_entity",
            "Rows per entity",
            {"min": sizes.min(), "mean": sizes.mean(), "max": sizes.max()},
            f"{sizes.min():,} to {sizes.max():,}, {sizes.mean():.1f} on average",
        ),
    ]
    listings = {}
    if panel.time is not None:
        facts.append(Fact("n_periods", "Periods", panel.n_periods, f"{panel.n_periods:,} ({panel.time})"))
        facts.append(Fact("step", "Step", panel.step, panel.step or "unknown, since the times have no known order"))
        facts.append(Fact("balanced", "Balanced", panel.balanced))
        listings = ({"gaps": panel.gaps} if panel.step else {}) | {"duplicates": panel.duplicates}
        facts += [Fact(f"n_{key}", key.capitalize(), len(frame)) for key, frame in listings.items()]
    headings = ("count", "missing", "mean", "sd", "sd between", "sd within", "min", "max", "")
    grids = [Grid("columns", panel.describe(), headings=headings)]
    for key, frame in listings.items():
        if len(frame):
            shown = frame.head(_LISTED).astype({name: str for name in ("after", "before") if name in frame})
            grids.append(
                Grid(key, shown, key.capitalize() + (f" (the first {_LISTED})" if len(frame) > _LISTED else ""))
            )
    return Summary(Document(f"Panel: {arguments.file}", [facts, *grids]))
