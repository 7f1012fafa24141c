"""What a fit contributes to a table of models, for `compare` and for maketables."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

T = TypeVar("T")

# By key.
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


@dataclass(frozen=True, eq=False)
class TableColumn:
    """A result gives one from its method `_table_column`."""

    coefficients: Callable[[float], pd.DataFrame]  # at a level, with the columns of `Result.tidy`
    statistics: Callable[[], Mapping[str, Any]]  # by the keys of FIT_ROWS: a number, a text, or numbers by label
    cautions: Callable[[], list[str]]  # the notes that must go with the numbers
    outcome: str  # empty if each coefficient's name starts with its equation
    effects: Mapping[str, str]  # by effect: "fixed", "random" or "differenced"
    labels: Mapping[str, str]  # what the data called their columns, in words
    dropped: tuple[str, ...] = ()

    @property
    def is_by_equation(self) -> bool:
        return not self.outcome

    def fit_rows(self) -> FitRows:
        return {
            key: value if isinstance(value, dict) else {FIT_ROWS[key]: value}
            for key, value in self.statistics().items()
            if value is not None
        }

    def statistic(self, key: str) -> Any:
        """By our key or that of maketables; None unless there is exactly one value."""
        values = list(self.fit_rows().get(_MAKETABLES_KEYS.get(key, key), {}).values())
        return values[0] if len(values) == 1 else None


def by_label(label: str, values: "pd.Series[float]") -> dict[str, float]:
    """The rows of a statistic that has a value for each equation or regressor."""
    if len(values) == 1:
        return {label: float(values.iloc[0])}
    return {f"{label}, {name}": float(value) for name, value in values.items()}


def spread_table(estimates: pd.DataFrame) -> pd.DataFrame:
    """A row for each term, from estimates that have a row for each unit."""
    return estimates.agg(["min", "median", "max", "std"]).T.rename(columns={"std": "std_dev"})


def distinct_labels(columns: Iterable[TableColumn]) -> dict[str, str]:
    """The data's labels, without those that two of its columns share or on which two fits disagree."""
    pairs = {pair for column in columns for pair in column.labels.items()}
    names, labels = Counter(name for name, _ in pairs), Counter(label for _, label in pairs)
    return {name: label for name, label in sorted(pairs) if names[name] == labels[label] == 1}


def _maketables_coefficients(column: TableColumn) -> pd.DataFrame:
    names = _MAKETABLES_COLUMNS | {"conf_low": "ci95l", "conf_high": "ci95u"}
    return column.coefficients(0.95).rename(columns=names).rename_axis("Coefficient")


_MAKETABLES_HOOKS: dict[str, Callable[[TableColumn], Any]] = {
    "coef_table": _maketables_coefficients,
    "depvar": lambda column: column.outcome,
    "var_labels": lambda column: distinct_labels([column]) or None,
    "fixef_string": lambda column: "+".join(name for name, kind in column.effects.items() if kind != "random") or None,
    "vcov_info": lambda column: {"vcov_type": column.statistic("se_type"), "clustervar": None},
    "stat_labels": lambda _: {key: label for key, label in FIT_ROWS.items() if key != "n_clusters"},
    "default_stat_keys": lambda column: [key for key in ("N", "r2", "fstat_1st") if column.statistic(key) is not None],
}


def with_maketables_hooks(cls: type[T]) -> type[T]:
    """Adds the attributes by which maketables reads a model."""

    def statistic(result: Any, key: str) -> Any:
        return result._table_column().statistic(key)

    def attribute(hook: Callable[[TableColumn], Any]) -> property:
        return property(lambda result: hook(result._table_column()))

    hooks = {"stat": statistic, **{name: attribute(hook) for name, hook in _MAKETABLES_HOOKS.items()}}
    for name, hook in hooks.items():
        setattr(cls, f"__maketables_{name}__", hook)
    return cls
