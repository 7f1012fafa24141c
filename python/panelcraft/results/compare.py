"""`compare`: models side by side."""

import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal

from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.data.formula.names import Spellings, name_key, sides_of
from panelcraft.errors import InputError, check_choice, check_count, check_flag, check_level, check_probability, counted
from panelcraft.report import comparison_formats as formats
from panelcraft.report.comparison import BELOW, Row, SideBySide
from panelcraft.report.plots import estimates
from panelcraft.report.plots.canvas import percent
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Target, written
from panelcraft.results.bootstrap import BootstrapResult
from panelcraft.results.result import Result
from panelcraft.results.tabulated import FIT_ROWS, FitRows, TableColumn, distinct_labels
from panelcraft.results.term_patterns import matching, plotted_terms

Tabulated = Result | BootstrapResult

_USUAL_ROWS = (
    "nobs",
    "n_entities",
    "rsquared",
    "rsquared_within",
    "first_stage_f",
    "n_instruments",
    "overidentification_p_value",
    "ar2_p_value",
    "n_selected",
)
_MOST_DIGITS = 15


class ModelTable:
    """It prints as text, and as HTML in a notebook. Each `to_` method returns its text, and writes it to any `path`."""

    def __init__(self, table: SideBySide) -> None:
        self._table = table

    def to_text(self, path: Target = None) -> str:
        return written(formats.to_text(self._table), path)

    def to_markdown(self, path: Target = None) -> str:
        return written(formats.to_markdown(self._table), path)

    def to_html(self, path: Target = None) -> str:
        return written(formats.to_html(self._table), path)

    def to_latex(self, path: Target = None, *, booktabs: bool = False) -> str:
        """A tabular, inside a float if there is a caption or a label. It needs no package but `booktabs`, if asked."""
        check_flag("booktabs", booktabs)
        return written(formats.to_latex(self._table, booktabs), path)

    def to_csv(self, path: Target = None) -> str:
        """At full precision, with p-values in place of stars."""
        return written(formats.to_csv(self._table), path)

    def to_json(self, path: Target = None) -> str:
        return written(formats.to_json(self._table), path)

    def plot(self, *, ax: Any = None, terms: Patterns | None = None) -> Any:
        """Each model's coefficients with their intervals. Returns the matplotlib Axes."""
        table = self._table
        shown = plotted_terms(terms, list(table.terms))
        axis = f"estimate and {percent(table.level)} interval"
        tables = dict(zip(table.names, table.tables, strict=True))
        return estimates.by_term(ax, tables, shown, table.caption or "", axis, table.terms)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


def compare(
    results: Iterable[Tabulated] | Mapping[Any, Tabulated] | Tabulated,
    *,
    names: Sequence[str] | None = None,
    labels: Mapping[str, str] | Literal[False] | None = None,
    keep: Patterns | None = None,
    drop: Patterns | None = None,
    digits: int = 3,
    stars: bool | Sequence[float] | None = True,
    below: str | None = "std_error",
    level: float = 0.95,
    stats: str | Sequence[str] | None = None,
    extra_rows: Mapping[str, Sequence[Any]] | None = None,
    notes: str | Sequence[str] = (),
    caption: str | None = None,
    label: str | None = None,
) -> ModelTable:
    """Set fits, or their bootstraps, side by side.

    Each fit's cautions, such as weak instruments or few clusters, stand below the table in every format.

    Parameters
    ----------
    results
        A list, or a dict by column heading.
    names
        The column headings; (1), (2) and so on by default.
    labels
        What to call terms, outcomes and effects, and each side of an interaction, as in {"inv": "Investment"}. Columns
        that it leaves out take their labels from the data, such as a Stata file's. False shows the names alone.
    keep, drop
        Terms to show, in this order, and terms to hide. `*` stands for any text, and `C(a)` for all of its levels.
    digits
        Decimals. A small number gets as many more as two significant digits need.
    stars
        The p-values below which each star is earned: 0.1, 0.05 and 0.01 by default. False gives none.
    below
        What stands under an estimate: "std_error", "statistic", "p_value", "conf_int" (at `level`) or None.
    stats
        The fit rows, such as "nobs" and "rsquared_within". By default, the usual ones for these estimators.
    extra_rows
        Rows of your own: by label, one value for each model.
    notes
        Added below the table.
    caption, label
        The title, and the key for LaTeX's \\ref and HTML's id.
    """
    fits, headings = _named(results, names)
    check_level(level)
    if check_count("digits", digits, 0) > _MOST_DIGITS:
        raise InputError(f"digits must be at most {_MOST_DIGITS}, not {digits}")
    if below is not None:
        check_choice("below", below, BELOW)
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[A-Za-z0-9:._/-]+", label)):
        raise InputError(f"label={label!r} may hold only letters, digits and : . _ / -, as in 'tab:main'")
    wording = _Wording(labels, fits)

    tables = [fit.coefficients(level) for fit in fits]
    rows = [fit.fit_rows() for fit in fits]
    dropped = [fit.dropped for fit in fits]
    spelt = _common_spellings(fits, [[*table.index, *lost] for table, lost in zip(tables, dropped, strict=True)])
    tables = [table.rename(index=own) for table, own in zip(tables, spelt, strict=True)]
    dropped = [tuple(own[name] for name in lost) for lost, own in zip(dropped, spelt, strict=True)]
    of_systems = {name for fit, own in zip(fits, spelt, strict=True) if fit.is_by_equation for name in own.values()}
    terms = _terms(tables, dropped, spelt, keep, drop, bool(of_systems))
    effects = _effect_rows(fits, wording)
    keys = _fit_keys(stats, any("fixed" in row.values for row in effects))
    thresholds = _thresholds(stars)
    own_notes = [str(note) for note in _listed("notes", notes)]
    return ModelTable(
        SideBySide(
            names=headings,
            outcomes=[wording.of(fit.outcome, ", ") for fit in fits],
            tables=tables,
            dropped=dropped,
            terms={term: wording.of(term, ":", term in of_systems) for term in terms},
            sections=[[*effects, *_extra_rows(extra_rows, len(fits))], _fit_section(rows, keys)],
            digits=int(digits),
            stars=thresholds,
            below=below,
            level=level,
            notes=[*_method_notes(headings, rows, keys, below, level), *own_notes],
            cautions=[fit.cautions() for fit in fits],
            caption=None if caption is None else str(caption),
            label=label,
        )
    )


def _listed(option: str, value: Any) -> list[Any]:
    if isinstance(value, str):
        return [value]
    if not isinstance(value, Iterable):
        raise InputError(f"{option} must be a list, not {value!r}")
    return list(value)


def _named(results: Any, names: Sequence[str] | None) -> tuple[list[TableColumn], list[str]]:
    if isinstance(results, Mapping):
        if names is not None:
            raise InputError("the dict's keys are the names already; leave out names=, or give a list of fits")
        names, results = list(results), results.values()
    fits = list(results) if isinstance(results, Iterable) and not isinstance(results, str) else [results]
    if not fits:
        raise InputError("compare needs at least one fit")
    for position, fit in enumerate(fits, 1):
        if not isinstance(fit, Tabulated):
            inner = getattr(fit, "fit", None)
            way_out = "pass its .fit" if inner else "give a list of fits"
            if callable(inner):
                way_out = "call its fit() first"
            raise InputError(f"item {position} is a {type(fit).__name__}, which has no coefficients; {way_out}")
    fits = [fit._table_column() for fit in fits]
    if names is None:
        return fits, [f"({j})" for j in range(1, len(fits) + 1)]
    headings = [str(name) for name in _listed("names", names)]
    if len(set(headings)) != len(fits) or len(headings) != len(fits):
        raise InputError(f"names must hold {counted(len(fits), 'different name')}, one for each fit")
    return fits, headings


def _common_spellings(fits: Sequence[TableColumn], names: Sequence[Sequence[str]]) -> list[dict[str, str]]:
    """For each fit, the first spelling in the table of each of its names."""
    keys = [{name: name_key(name, fit.is_by_equation) for name in own} for fit, own in zip(fits, names, strict=True)]
    told_apart = {key for own in keys for key, count in Counter(own.values()).items() if count > 1}  # by one fit
    first: dict[Hashable, str] = {}
    return [
        {name: name if key in told_apart else first.setdefault(key, name) for name, key in own.items()} for own in keys
    ]


def _terms(
    tables: Sequence[Any],
    dropped: Sequence[Sequence[str]],
    spelt: Sequence[Mapping[str, str]],
    keep: Patterns | None,
    drop: Patterns | None,
    by_equation: bool,
) -> list[str]:
    """In order of appearance, the intercept last. A term that only a lasso has, and sets to zero, needs `keep`."""
    known = list(dict.fromkeys(name for names in (*(table.index for table in tables), *dropped) for name in names))
    common = {name: name for name in known} | {name: shown for own in spelt for name, shown in own.items()}

    def chosen(option: str, patterns: Patterns) -> list[str]:
        return list(dict.fromkeys(common[name] for name in matching(option, patterns, list(common), by_equation)))

    if keep is None:
        used = {name for own in tables for name in own.index[(own["estimate"] != 0) | own["std_error"].notna()]}
        terms = sorted((name for name in known if name in used), key=lambda name: name == INTERCEPT)
    else:
        terms = chosen("keep", keep)
    hidden = set() if drop is None else set(chosen("drop", drop))
    return [name for name in terms if name not in hidden]


class _Wording:
    """The caller's labels, under any spelling of a term, and then the data's."""

    def __init__(self, labels: Any, fits: Sequence[TableColumn]) -> None:
        if labels is not False and not isinstance(labels, Mapping | None):
            raise InputError("labels must be a dict, as in {'inv': 'Investment'}, or False")
        self._given = {str(name): str(text) for name, text in (labels or {}).items()}
        self._of_columns = {} if labels is False else distinct_labels(fits)
        self._spellings = {by_equation: Spellings(self._given, by_equation) for by_equation in (False, True)}

    def of(self, name: str, joint: str, by_equation: bool = False) -> str:
        """The label of the whole, or else those of the parts that `joint` joins."""
        if (whole := self._find(name, by_equation)) is not None:
            return whole
        labelled = [(part, self._find(part, False)) for part in sides_of(name, joint)]
        return joint.join(part if label is None else label for part, label in labelled)

    def _find(self, name: str, by_equation: bool) -> str | None:
        found = self._spellings[by_equation].find(name)
        return self._given[found[0]] if found else self._of_columns.get(name)


def _effect_rows(fits: Sequence[TableColumn], wording: _Wording) -> list[Row]:
    """One for a^b and b^a."""
    names: dict[frozenset[str], str] = {}
    kinds: dict[frozenset[str], list[str | None]] = {}
    for position, fit in enumerate(fits):
        for name, kind in fit.effects.items():
            key = frozenset(name.split("^") if "[" not in name else [name])
            names.setdefault(key, name)
            kinds.setdefault(key, [None] * len(fits))[position] = kind
    return [Row("effects", f"{wording.of(name, '^')} effects", kinds[key]) for key, name in names.items()]


def _thresholds(stars: Any) -> list[float]:
    if stars is None or isinstance(stars, bool):
        return [0.1, 0.05, 0.01] if stars else []
    levels = [stars] if isinstance(stars, numbers.Real) else _listed("stars", stars)
    for value in levels:
        check_probability("each of stars", value)
    return sorted(set(map(float, levels)), reverse=True)


def _fit_keys(stats: str | Sequence[str] | None, has_effects: bool) -> list[str]:
    if stats is None:
        return [key for key in _USUAL_ROWS if has_effects or key != "rsquared_within"]
    keys = _listed("stats", stats)
    for key in keys:
        if not isinstance(key, str) or key not in FIT_ROWS:
            raise InputError(f"{key!r} in stats= is not known; choose from {', '.join(FIT_ROWS)}")
    return list(dict.fromkeys(keys))


def _fit_section(rows: Sequence[FitRows], keys: Sequence[str]) -> list[Row]:
    return [
        Row(key, label, [own.get(key, {}).get(label) for own in rows])
        for key in keys
        for label in dict.fromkeys(label for own in rows for label in own.get(key, ()))
    ]


def _extra_rows(given: Mapping[str, Sequence[Any]] | None, count: int) -> list[Row]:
    if not isinstance(given, Mapping | None):
        raise InputError("extra_rows must be a dict, as in {'Controls': ['no', 'yes']}")
    rows = [Row("extra", str(label), _listed(f"the row {label!r}", values)) for label, values in (given or {}).items()]
    for row in rows:
        if len(row.values) != count:
            raise InputError(f"the row {row.label!r} has {counted(len(row.values), 'value')}, and needs {count}")
    return rows


def _method_notes(
    names: Sequence[str], rows: Sequence[FitRows], keys: Sequence[str], below: str | None, level: float
) -> list[str]:
    """What stands in brackets; and the estimators and covariances, unless they have rows."""
    notes = [] if below is None else [f"{BELOW[below]}."]
    if below == "conf_int":
        notes = [f"{percent(level)} {notes[0]}"]
    for key, lead in (("estimator", "Estimator"), ("covariance", "Errors")):
        users: dict[str, list[str]] = {}
        for name, own in zip(names, rows, strict=True):
            users.setdefault(own[key][FIT_ROWS[key]], []).append(name)
        if key not in keys:
            parts = [f"{text} in {', '.join(own)}" if len(users) > 1 else text for text, own in users.items()]
            notes.append(f"{lead}: {'; '.join(parts)}.")
    return notes
