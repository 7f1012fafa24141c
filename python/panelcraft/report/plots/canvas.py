"""What every picture shares: the `plot` method, its axes, and labels that stay text."""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from panelcraft.errors import InputError, check_choice, check_level, counted, printable
from panelcraft.report.markup import latex_text
from panelcraft.report.selection import Patterns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Plots = dict[str, Callable[..., Any]]

MOST_LABELS = 50  # along a vertical axis
MOST_PANELS = 12
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}


class Plottable(Protocol):
    """Such a class takes the function `plot` as its method."""

    def _plots(self) -> Plots:
        """By kind, the natural one first. Each takes the axes, and `terms` and `level` if it has a use for them."""


def plot(
    self: Plottable,
    kind: str | None = None,
    *,
    ax: Any = None,
    terms: Patterns | None = None,
    level: float | None = None,
) -> Any:
    """Draw this result. Returns the matplotlib Axes, or an array of them for several panels; nothing is shown.

    Parameters
    ----------
    kind
        By default the natural picture. The error for an unknown kind lists the others.
    ax
        Where to draw: one Axes for each panel. By default a new figure.
    terms
        The names to show, in which `*` stands for any text.
    level
        Of the intervals; 0.95 by default.
    """
    plots = self._plots()
    kind = next(iter(plots)) if kind is None else kind
    check_choice("kind", kind, plots)
    given = {name: value for name, value in (("terms", terms), ("level", level)) if value is not None}
    for name in sorted(given.keys() - inspect.signature(plots[kind]).parameters.keys()):
        raise InputError(f"{name}= does not apply to kind={kind!r}; leave it out")
    if level is not None:
        check_level(level)
    return plots[kind](ax, **given)


def panels(ax: Any, count: int, height: float = 4.0, width: float = 6.4) -> list["Axes"]:
    """The caller's axes, or new ones. The sizes, in inches, are those of a panel that stands alone."""
    try:
        from matplotlib.axes import Axes
    except ImportError:
        raise InputError('plots need matplotlib; run pip install "panelcraft[plot]"') from None
    if not count:
        raise InputError("there is nothing to plot: no term is left")
    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if not all(isinstance(one, Axes) for one in given):
            raise InputError(f"ax must be a matplotlib Axes or a list of them, not {type(ax).__name__}")
        if len(given) != count:
            raise InputError(
                f"this picture has {counted(count, 'panel')}, and ax has {len(given)}; give one Axes for each, or "
                "choose the panels with terms="
            )
        return given
    if count > MOST_PANELS:
        raise InputError(f"{count:,} panels would not be legible; choose at most {MOST_PANELS} with terms=")
    from matplotlib import pyplot

    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = (width if columns == 1 else 0.7 * width * columns, height if rows == 1 else 0.85 * height * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, j + 1) for j in range(count)]


def returned(axes: Sequence["Axes"]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def height_for(labels: int) -> float:
    return max(2.2, 1.2 + 0.2 * labels) if labels <= MOST_LABELS else 4.5


def text(label: object, limit: int = 40) -> str:
    """As matplotlib must be given it to show it literally, and shortened in the middle."""
    from matplotlib import rcParams

    shown = printable(", ".join(map(str, label)) if isinstance(label, tuple) else str(label))
    if len(shown) > limit:
        shown = shown[: limit // 2] + "..." + shown[3 - limit // 2 :]
    if rcParams["text.usetex"]:
        return latex_text(shown)
    return shown.replace("$", r"\$") if rcParams["text.parse_math"] else shown


def describe(axes: "Axes", title: object = "", x: object = "", y: object = "") -> None:
    axes.set_title(text(title, 70), loc="left", fontsize="medium")
    axes.set_xlabel(text(x, 70))
    axes.set_ylabel(text(y, 50))


def label_rows(axes: "Axes", labels: Sequence[object]) -> None:
    """Row 0 at the top."""
    axes.set_yticks(range(len(labels)), [text(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)


def legend(axes: "Axes", handles: Sequence[Any], labels: Sequence[object], *, outside: bool = False) -> None:
    # matplotlib leaves out a label that starts with an underscore, so the real ones go in afterwards.
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if outside else {}
    box = axes.legend(handles, ["-"] * len(labels), fontsize="small", **place)
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set_text(text(label))


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"
