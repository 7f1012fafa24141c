"""What a fit contributes to a table of models, for `compare` and for maketables."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.report.document import Fact, Grid
from panelcraft.report.selection import Patterns
from panelcraft.results.cautions import cautions_among
from panelcraft.results.saving import Savable
from panelcraft.results.term_patterns import matching

# By key. Those that a summary has as plain numbers take their value from it.
FIT_ROWS = {
    "estimator": "Estimator",
    "covariance": "Standard errors",
    "nobs": "Observations",
    "n_entities": "Entities",
    "n_periods": "Periods",
    "n_clusters": "Clusters",
    "df_resid": "Residual df",
    "rsquared": "R-squared",
    "rsquared_adj": "R-squared, adjusted",
    "rsquared_within": "R-squared, within",
    "rsquared_between": "R-squared, between",
    "rsquared_overall": "R-squared, overall",
    "residual_std_error": "Residual std. error",
    "loglik": "Log-likelihood",
    "rho": "Rho",
    "kappa": "Kappa",
    "first_stage_f": "First-stage F",
    "n_instruments": "Instruments",
    "overidentification_p_value": "Overidentification, p-value",
    "ar1_p_value": "AR(1), p-value",
    "ar2_p_value": "AR(2), p-value",
    "penalty": "Penalty",
    "n_selected": "Terms selected",
}
_MAKETABLES_KEYS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "r2_between": "rsquared_between",
    "ll": "loglik",
    "se_type": "covariance",
    "fstat_1st": "first_stage_f",
}
_MAKETABLES_COLUMNS = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}

FitRows = dict[str, dict[str, Any]]  # by key, then by label: some keys have a row for each equation or regressor


class Tabulated(Savable):
    _notes: tuple[str, ...]

    @abstractmethod
    def _coefficient_table(self, level: float) -> pd.DataFrame:
        """With the columns of `Result.tidy`."""

    @abstractmethod
    def _fit_values(self) -> dict[str, Any]:
        """By the keys of FIT_ROWS: a value, or values by label."""

    @property
    @abstractmethod
    def _outcome_name(self) -> str: ...

    @property
    @abstractmethod
    def _effect_kinds(self) -> dict[str, str]:
        """By effect: "fixed", "random" or "differenced"."""

    @property
    def _is_by_equation(self) -> bool:
        """Whether each coefficient's name starts with its equation, as there is no one outcome."""
        return not self._outcome_name

    def _column_labels(self) -> Mapping[str, str]:
        """What the data called their columns, in words."""
        return {}

    def _cautions(self) -> list[str]:
        """The notes that must go with the numbers into a table."""
        return cautions_among(self._all_notes())

    def _all_notes(self) -> list[str]:
        return list(self._notes)

    def _fit_rows(self) -> FitRows:
        return {
            key: value if isinstance(value, dict) else {FIT_ROWS[key]: value}
            for key, value in self._fit_values().items()
            if value is not None
        }

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = _MAKETABLES_COLUMNS | {"conf_low": "ci95l", "conf_high": "ci95u"}
        return self._coefficient_table(0.95).rename(columns=names).rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        values = list(self._fit_rows().get(_MAKETABLES_KEYS.get(key, key), {}).values())
        return values[0] if len(values) == 1 else None

    @property
    def __maketables_depvar__(self) -> str:
        return self._outcome_name

    @property
    def __maketables_var_labels__(self) -> dict[str, str] | None:
        return distinct_labels([self]) or None

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(name for name, kind in self._effect_kinds.items() if kind != "random") or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self.__maketables_stat__("se_type"), "clustervar": None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {key: label for key, label in FIT_ROWS.items() if key != "n_clusters"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [key for key in ("N", "r2", "fstat_1st") if self.__maketables_stat__(key) is not None]


def distinct_labels(fits: Sequence[Tabulated]) -> dict[str, str]:
    """The data's labels, without those that two columns share or on which two fits disagree."""
    pairs = {pair for fit in fits for pair in fit._column_labels().items()}
    names, labels = Counter(name for name, _ in pairs), Counter(label for _, label in pairs)
    return {name: label for name, label in sorted(pairs) if names[name] == labels[label] == 1}


def values_in(blocks: Sequence[Sequence[Fact] | Grid]) -> dict[str, Any]:
    """The fit rows that a summary holds, so that a table cannot disagree with it."""
    facts = {fact.key: fact for block in blocks if not isinstance(block, Grid) for fact in block}
    grids = {block.key: block.frame for block in blocks if isinstance(block, Grid)}
    values = {key: facts[key].value for key in FIT_ROWS if key in facts}
    for key in ("ar1", "ar2"):
        if key in facts and facts[key].value:
            values[f"{key}_p_value"] = facts[key].value["pvalue"]
    for key in ("sargan", "hansen", "overidentification"):  # a later one takes the place of an earlier
        if key in facts and facts[key].value:
            name = "Sargan" if facts[key].label == "Sargan" else "Hansen's J"
            values["overidentification_p_value"] = {f"{name}, p-value": facts[key].value["pvalue"]}
    if "selected" in facts:
        values["n_selected"] = len(facts["selected"].value)
    for grid, column, key, label in (
        ("first_stage", "f", "first_stage_f", "First-stage F"),
        ("strength", "mean_f", "first_stage_f", "Mean first-stage F"),
        ("equations", "rsquared", "rsquared", "R-squared"),
    ):
        if grid in grids:
            own = grids[grid][column]
            values[key] = {label + f", {name}" * (len(own) > 1): float(value) for name, value in own.items()}
    return values


def plotted_terms(terms: Patterns | None, names: Sequence[Any]) -> list[Any]:
    """By default all but intercepts, whose size would hide the slopes."""
    if terms is not None:
        by_text = {str(name): name for name in names}
        return [by_text[name] for name in matching("terms", terms, list(by_text))]
    return [name for name in names if str(name).rpartition(":")[2] != INTERCEPT] or list(names)
