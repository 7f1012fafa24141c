"""What every estimator returns: the public face of a `Fit`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import FrozenInstanceError, replace
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_level, counted
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.covariances.shorthand import covariance_method
from panelcraft.inference.distributions import critical_value
from panelcraft.parts import WITHOUT_DATA, available
from panelcraft.report.document import Document, Fact, Grid
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots, percent
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.results import output, resampled
from panelcraft.results.bootstrap import BootstrapResult, WildBootstrapTest
from panelcraft.results.fit import OWN_COVARIANCE, Fit
from panelcraft.results.sample_facts import Dropped
from panelcraft.results.tabulated import FIT_ROWS, TableColumn, with_maketables_hooks
from panelcraft.results.term_patterns import plotted_terms
from panelcraft.results.tests import TestResult

Blocks = list[Sequence[Fact] | Grid]


@with_maketables_hooks
class Result:
    """An immutable fit. Each Series and frame that it returns is the caller's own copy.

    Where an estimator cannot give something, such as predictions, asking for it raises an InputError with the reason.
    """

    _fit: Fit

    _REMARKS: ClassVar[tuple[str, ...]] = ()  # the notes that only explain the method, and stay out of tables

    __repr__ = output.as_text
    _repr_html_ = output.as_html
    save = output.save
    plot = canvas.plot

    def __init__(self, fit: Fit) -> None:
        object.__setattr__(self, "_fit", fit)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __delattr__(self, name: str) -> NoReturn:
        raise FrozenInstanceError(f"cannot delete field {name!r}")

    @property
    def nobs(self) -> int:
        return self._fit.sample.nobs

    @property
    def df_resid(self) -> int:
        return self._fit.sample.df_resid

    @property
    def params(self) -> "pd.Series[float]":
        coefficients = self._fit.coefficients
        return coefficients.by_term(coefficients.values, "estimate")

    @property
    def std_errors(self) -> "pd.Series[float]":
        coefficients = self._fit.coefficients
        return coefficients.by_term(coefficients.errors, "std_error")

    @property
    def tstats(self) -> "pd.Series[float]":
        coefficients = self._fit.coefficients
        return coefficients.by_term(coefficients.statistics, "statistic")

    @property
    def pvalues(self) -> "pd.Series[float]":
        coefficients = self._fit.coefficients
        return coefficients.by_term(coefficients.pvalues, "p_value")

    @property
    def cov(self) -> pd.DataFrame:
        coefficients = self._fit.coefficients
        return pd.DataFrame(coefficients.covariance.matrix, coefficients.terms, coefficients.terms, copy=True)

    @property
    def df_inference(self) -> "pd.Series[float]":
        """The degrees of freedom of each t test: infinite where it uses the normal distribution."""
        coefficients = self._fit.coefficients
        return coefficients.by_term(np.broadcast_to(coefficients.df, len(coefficients.names)).astype(float), "df")

    @property
    def dropped(self) -> Dropped:
        return Dropped(**{name: dict(reasons) for name, reasons in vars(self._fit.sample.dropped).items()})

    @property
    def resid(self) -> "pd.Series[float]":
        """The outcome less `fitted`, not weighted, on the rows used and in the caller's order."""
        residuals: pd.Series[float] = self._saved_or_computed("resid", self._residuals)
        return residuals

    @property
    def fitted(self) -> "pd.Series[float]":
        """The fitted values, absorbed effects included."""
        values: pd.Series[float] = self._saved_or_computed("fitted", self._fitted_values)
        return values

    def predict(self, new: Any) -> "pd.Series[float]":
        """One value per row of a frame or Panel: NaN where an input is missing or the fit cannot tell."""
        values: pd.Series[float] = available(self._fit.predictor).get().predict(new)
        return values

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        return self._fit.coefficients.interval(level)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per term: estimate, std_error, statistic, p_value, conf_low and conf_high."""
        interval = self.conf_int(level).set_axis(["conf_low", "conf_high"], axis=1)
        return pd.concat([self.params, self.std_errors, self.tstats, self.pvalues, interval], axis=1)

    def wald(self, hypothesis: str | Sequence[str]) -> TestResult:
        """Test linear restrictions jointly, such as "a = b" or "a + 2*b = 1, c = 0", with this fit's covariance."""
        test = self._fit.wald(self._fit.hypothesis(hypothesis))
        return replace(test, notes=(*test.notes, *estimate_cautions(self), *self._fit.coefficients.covariance.notes))

    def with_cov(
        self,
        cov: str | CovarianceMethod | None = None,
        *,
        cluster: Names | None = None,
        lags: int | None = None,
        clip: bool = True,
    ) -> Self:
        """The same estimates with another covariance, without refitting. The arguments are those of `fit`."""
        fit = self._fit
        fit.coefficients.require_errors()
        if fit.coefficients.covariance.method is None:  # with or without its rows
            raise InputError(OWN_COVARIANCE.reason)
        method = covariance_method(cov, cluster, lags, clip, fit.data.rows.source_keys)
        return type(self)(fit.with_covariance(method.compute(available(fit.data.estimate), fit.coefficients.names)))

    def bootstrap(
        self,
        reps: int = 999,
        *,
        seed: int | None = None,
        scheme: str = "units",
        cluster: Names | None = None,
        block_length: int | None = None,
        progress: bool | None = None,
    ) -> BootstrapResult:
        """Draws of the coefficients, with their errors and intervals.

        Parameters
        ----------
        scheme
            "units" draws whole clusters, and one drawn twice counts as two. "rademacher", "webb" and "mammen" multiply
            each cluster's residuals by a wild weight. "periods" draws whole cross-sections, and "moving_blocks" and
            "stationary_blocks" draw runs of them. "jackknife" leaves out each cluster in turn, whatever `reps` is.
        cluster
            The default is the fit's own clustering; failing that the entities, the first effect, or single rows.
        block_length
            In periods, on average for "stationary_blocks". The default is ceil(T^(1/3)).
        progress
            By default a long run shows a bar on a terminal or in a notebook.
        """
        return resampled.bootstrap(
            self._fit, lambda: estimate_cautions(self), reps, seed, scheme, cluster, block_length, progress
        )

    def wild_bootstrap(
        self,
        hypothesis: str | Sequence[str],
        reps: int = 9999,
        *,
        seed: int | None = None,
        weights: str = "rademacher",
        restricted: bool = True,
        variant: str = "classic",
        cluster: Names | None = None,
        level: float = 0.95,
        progress: bool | None = None,
    ) -> WildBootstrapTest:
        """The wild cluster bootstrap test of linear restrictions; with instruments, the wild restricted efficient one.

        Parameters
        ----------
        weights
            "rademacher", "webb" or "mammen". Rademacher's sign patterns are enumerated if there are at most `reps`.
        restricted
            Whether the draws are made under the hypothesis.
        variant
            Where the jackknife enters, for least squares: nowhere ("classic"), in the residuals that are drawn
            ("scores"), in the statistic's variance ("variance"), or in "both".
        cluster, progress
            As in `bootstrap`.
        level
            Of the interval, which inverts a test of one restriction.
        """
        return resampled.wild_bootstrap(
            self._fit, hypothesis, reps, seed, weights, restricted, variant, cluster, level, progress
        )

    def without_data(self) -> Self:
        """A copy that holds nothing per row. It still prints, tests hypotheses and predicts."""
        return type(self)(self._fit.without_data())

    def summary(self, level: float = 0.95) -> Summary:
        check_level(level)
        fit = self._fit
        covariance = fit.coefficients.covariance
        letter = "z" if math.isinf(covariance.df) else "t"
        headings = ("estimate", "std. error", letter, "p-value", f"{percent(level)} lower", f"{percent(level)} upper")
        table = self.tidy(level) if covariance.term_df is None else self.tidy(level).assign(df=self.df_inference)
        coefficients = Grid("coefficients", table, headings=(*headings, "df")[: table.shape[1]])
        header = [*self._header(), *fit.sample.dropped_lines(), *self._covariance_lines()]
        notes = [*self._notes(), *self._notes_on_errors()]
        return Summary(Document(fit.title, [header, coefficients, *self._details()], notes, {"level": level}))

    # A family adds to the next six.

    def _header(self) -> list[Fact]:
        """What the summary says of the model and its sample."""
        fit = self._fit
        formula = [] if fit.design is None else [Fact("formula", "Formula", fit.design.formula.text)]
        return [*formula, *fit.sample.lines.get(), *fit.facts]

    def _details(self) -> Blocks:
        """What the summary shows below the coefficients."""
        return [self._fit.slopes_test]

    def _notes(self) -> list[str]:
        """Those that still hold when the errors are computed in another way."""
        return list(self._fit.notes)

    def _notes_on_errors(self) -> list[str]:
        return [*self._fit.coefficients.notes(), *self._fit.advice]

    def _statistics(self) -> dict[str, Any]:
        """For tables, by the keys of FIT_ROWS."""
        fit = self._fit
        covariance = fit.coefficients.covariance
        return {fact.key: fact.value for fact in self._header() if fact.key in FIT_ROWS} | {
            "estimator": fit.title,
            "covariance": covariance.label,
            "nobs": self.nobs,
            "df_resid": self.df_resid,
            "n_clusters": covariance.n_clusters,
        }

    def _plots(self) -> Plots:
        return {"coefficients": self._plot_coefficients, "residuals": self._plot_residuals}

    def _plot_coefficients(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        shown, axis = plotted_terms(terms, self._fit.coefficients.names), f"estimate and {percent(level)} interval"
        return estimates.by_term(ax, {"": self.tidy(level)}, shown, self._fit.title, axis)

    def _plot_by_unit(
        self, ax: Any, terms: Patterns | None, level: float, params: pd.DataFrame, errors: pd.DataFrame | None = None
    ) -> Any:
        differing = list(params.columns[params.nunique() > 1]) if terms is None else []  # not a pooled slope
        shown = plotted_terms(terms, differing or list(params.columns))
        if errors is None:
            return estimates.by_unit(ax, params[shown], "estimate", None, self.params)
        axis = f"estimate and {percent(level)} normal interval"
        return estimates.by_unit(ax, params[shown], axis, errors * critical_value(level, math.inf), self.params)

    def _plot_residuals(self, ax: Any) -> Any:
        self._require_rows_in_memory("a plot of the residuals")
        pair = np.asarray(self.fitted, float), np.asarray(self.resid, float)
        return row_plots.residuals(ax, {self._fit.title: pair})

    def _table_column(self) -> TableColumn:
        fit = self._fit
        return TableColumn(
            self.tidy,
            self._statistics,
            lambda: self._cautions([*self._notes(), *self._notes_on_errors()]),
            fit.outcome_name,
            fit.sample.effects,
            fit.column_labels,
            tuple(fit.sample.dropped.columns),
        )

    def _cautions(self, notes: list[str]) -> list[str]:
        return [note for note in dict.fromkeys(notes) if note not in self._REMARKS]

    def _covariance_lines(self) -> list[Fact]:
        covariance = self._fit.coefficients.covariance
        tests = "normal" if math.isinf(covariance.df) else f"t with {counted(int(covariance.df), 'degree')} of freedom"
        df = covariance.df if covariance.term_df is None else None
        return [
            Fact("covariance", "Standard errors", covariance.label),
            Fact("small_sample", "Small-sample factor", covariance.adjustment),
            Fact("df_inference", "Tests", df, tests if df else "t with Bell-McCaffrey degrees of freedom"),
        ]

    def _residuals(self) -> Any:
        data = self._fit.data
        return data.rows.series(available(data.response).residuals(), "resid")

    def _fitted_values(self) -> Any:
        data = self._fit.data
        response = available(data.response)
        return data.rows.series(response.outcome() - response.residuals(), "fitted")

    def _saved_or_computed(self, name: str, compute: Callable[[], Any]) -> Any:
        if self._fit.saved_rows is not None:
            return self._fit.saved_rows[name].copy()
        if self._fit.rows == WITHOUT_DATA:
            raise InputError(f"{WITHOUT_DATA.reason}, and save it with residuals=True")
        return compute()

    def _require_rows_in_memory(self, what: str) -> None:
        if self._fit.saved_rows is None:
            self._fit.data.rows.require_memory(what)

    def _with_residuals_alone(self) -> Self:
        self._require_rows_in_memory("residuals=True")
        saved = {"resid": self.resid, "fitted": self.fitted}
        return type(self)(replace(self.without_data()._fit, saved_rows=saved))


def parts_of(result: Result) -> Fit:
    return result._fit


def estimate_cautions(result: Result) -> list[str]:
    """The doubts that go with its estimates into a test or a bootstrap."""
    return result._cautions(result._notes())
