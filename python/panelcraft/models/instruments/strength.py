"""How strong the instruments are."""

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.models.instruments.reduced_form import ReducedForm
from panelcraft.numerics.patience import patiently

WORST_BIAS = 0.1  # Montiel Olea and Pflueger's tau: the share of the worst-case bias that counts as weak


def _axes(form: ReducedForm) -> Floats:
    """The directions of the endogenous regressors."""
    return np.eye(form.endogenous + 1, form.endogenous)


def partial_rsquared(form: ReducedForm) -> Floats:
    explained, unexplained = (np.sum(part[:, :-1] ** 2, axis=0) for part in (form.explained, form.unexplained))
    return np.asarray(explained / (explained + unexplained))


def first_stage_wald(form: ReducedForm) -> list[float]:
    return [form.wald(axis) for axis in _axes(form).T]


def conditional_wald(form: ReducedForm) -> list[float]:
    """Sanderson and Windmeijer: each regressor's first stage, after its 2SLS fit on the others is taken out."""
    statistics = []
    for j, axis in enumerate(_axes(form).T):
        others = np.delete(_axes(form), j, axis=1) / np.delete(np.linalg.norm(form.explained[:, :-1], axis=0), j)
        loadings = np.linalg.lstsq(form.explained @ others, form.explained @ axis, rcond=None)[0]
        statistics.append(form.wald(axis - others @ loadings))
    return statistics


def cragg_donald_wald(form: ReducedForm) -> float:
    weakest = form.canonical(_axes(form))[:, 0]
    return form.df * float(np.sum((form.explained @ weakest) ** 2) / np.sum((form.unexplained @ weakest) ** 2))


def kleibergen_paap_wald(form: ReducedForm) -> float:
    """Tests the weakest canonical direction, on the instruments that the stronger ones leave free."""
    directions = form.canonical(_axes(form))
    free = np.linalg.qr(form.explained @ directions[:, 1:], mode="complete")[0][:, form.endogenous - 1 :]
    moments = free.T @ form.explained @ directions[:, 0]
    return float(moments @ form.solve(free.T @ form.cross(directions[:, 0], directions[:, 0]) @ free, moments))


def effective_f(form: ReducedForm) -> tuple[float, float, float, float]:
    """For one regressor: the statistic, its p-value, its effective degrees of freedom and its 5% critical value.

    This is Montiel Olea and Pflueger's simplified test, with Patnaik's noncentral chi-squared approximation.
    """
    from scipy import special

    axis, x = _axes(form)[:, 0], 1 / WORST_BIAS
    values = patiently(np.linalg.eigvalsh, form.cross(axis, axis))
    form.solve(np.array([[values.sum()]]), np.ones(1))  # refuses a variance of zero
    stat = float(np.sum(form.explained[:, 0] ** 2) / values.sum())
    df = float(values.sum() ** 2 * (1 + 2 * x) / (np.sum(values**2) + 2 * x * values.sum() * values[-1]))
    return stat, _noncentral_tail(stat * df, df, x * df), df, float(special.chndtrix(0.95, df, x * df)) / df


def _noncentral_tail(stat: float, df: float, noncentrality: float) -> float:
    """A Poisson mixture of central tails. One less the distribution function has no digits below 1e-16."""
    from scipy import special

    mean = noncentrality / 2
    j = np.arange(mean + 30 * np.sqrt(noncentrality) + 100)  # later terms matter only to tails that underflow
    weights = np.exp(j * np.log(mean) - mean - special.gammaln(j + 1))
    return min(1.0, float(weights @ special.chdtrc(df + 2 * j, stat)))
