"""Tests of the endogenous coefficients whose size does not depend on the instruments' strength."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import ConvergenceError
from panelcraft.inference.confidence_set import ConfidenceSet, whole_line
from panelcraft.inference.distributions import Reference, chi_squared_limit, wald_form
from panelcraft.models.instruments.reduced_form import ReducedForm
from panelcraft.numerics.patience import patiently

_SPREAD = whole_line(159)
_MANY_INSTRUMENTS = 100
_FLAT = 1e-3  # a gradient per standard error, relative to the statistic
_FAR = np.array([-1e9, 1e9])


def _direction(form: ReducedForm, values: Mapping[int, float]) -> Floats:
    direction = np.append(np.zeros(form.endogenous), 1.0)
    direction[list(values)] = [-value for value in values.values()]
    return direction


def _restrictions(form: ReducedForm, tested: int) -> int:
    """Fitting the untested coefficients uses up instruments. Only classical errors are known to allow for that."""
    return form.instruments - (form.endogenous - tested) * form.is_classical


def anderson_rubin_wald(form: ReducedForm, values: Mapping[int, float]) -> float:
    """In chi-squared form, minimised over the coefficients that `values` leaves free."""
    direction = _direction(form, values)
    if not (free := [j for j in range(form.endogenous) if j not in values]):
        return form.wald(direction)
    span = form.canonical(np.column_stack([np.eye(len(direction))[:, free], direction]))
    if form.is_classical:
        return form.wald(span[:, 0])
    from scipy.optimize import minimize

    def in_chart(first: int) -> tuple[float, bool]:
        # Each canonical direction starts one search, with steps of about one standard error.
        start, others = span[:, first], np.delete(span, first, axis=1)
        error = math.sqrt(np.trace(form.cross(start, start)) / form.instruments)
        others = others * np.minimum(1, error / np.linalg.norm(form.explained @ others, axis=0).clip(min=error))

        def objective(step: Floats) -> float:
            return form.wald(start + others @ step)

        found = minimize(objective, np.zeros(len(free)))
        # BFGS also reports a failure at the minimum, where rounding swamps its numerical gradient.
        if found.success or np.abs(found.jac).max() <= _FLAT * (1 + found.fun):
            return float(found.fun), True
        found = minimize(objective, found.x, method="Nelder-Mead", options={"xatol": math.inf, "fatol": 1e-10})
        return float(found.fun), bool(found.success)

    least, has_converged = min(map(in_chart, range(span.shape[1])))
    if not has_converged:
        raise ConvergenceError(
            "the Anderson-Rubin statistic could not be minimised over the free coefficients, so it would reject too "
            "often; give a value for every endogenous regressor, or use classical errors"
        )
    return least


def anderson_rubin(form: ReducedForm, values: Mapping[int, float]) -> tuple[float, Reference]:
    return wald_form(anderson_rubin_wald(form, values), _restrictions(form, len(values)), form.covariance.df)


def anderson_rubin_set(form: ReducedForm, position: int, level: float) -> ConfidenceSet:
    limit = chi_squared_limit(level, _restrictions(form, 1), form.covariance.df)

    def margin(value: float) -> float:
        return limit - anderson_rubin_wald(form, {position: value})

    if form.endogenous > 1 and not form.is_classical:
        return ConfidenceSet.search(margin, _candidates(form, position, _SPREAD[1::4]), level)
    edges = _classical_edges(form, position, limit) if form.is_classical else _robust_edges(form, limit)
    return ConfidenceSet.between(edges, lambda value: margin(value) >= 0, level)


def _classical_edges(form: ReducedForm, position: int, limit: float) -> Floats:
    """The statistic is at its limit where a quadratic form, with the free coefficients concentrated out, is zero."""
    centre, scale = _centre_and_scale(form, position)
    axes = np.eye(form.endogenous + 1)
    span = np.column_stack(
        [np.delete(axes[:, :-1], position, axis=1), -scale * axes[position], _direction(form, {position: centre})]
    )
    span = span @ np.diag([*(1 / np.linalg.norm(form.explained @ span[:, :-2], axis=0)), 1, 1])
    explained, unexplained = form.explained @ span, form.unexplained @ span
    matrix = explained.T @ explained - limit / form.df * unexplained.T @ unexplained
    (a, b), (_, c) = matrix[-2:, -2:] - matrix[-2:, :-2] @ np.linalg.solve(matrix[:-2, :-2], matrix[:-2, -2:])
    roots = np.roots([a, 2 * b, c])
    return np.asarray(centre + scale * roots[np.isreal(roots)].real)


def _robust_edges(form: ReducedForm, limit: float) -> Floats:
    """g'V^-1 g = limit where limit V - g g' is singular: a quadratic eigenvalue problem in the coefficient."""
    from scipy import linalg

    centre, scale = _centre_and_scale(form, 0)
    base, slope = _direction(form, {0: centre}), np.array([-scale, 0])

    def term(a: Floats, b: Floats) -> Floats:
        return (limit * form.cross(a, b) - np.outer(form.explained @ a, form.explained @ b)) / float(
            np.trace(form.cross(base, base))
        )

    one, zero = np.eye(form.instruments), np.zeros((form.instruments,) * 2)
    if form.instruments > _MANY_INSTRUMENTS:
        # The same problem for the reciprocals is a standard one, which is faster and can be interrupted.
        scaled = patiently(
            np.linalg.solve, term(base, base), np.hstack([term(slope, slope), term(base, slope) + term(slope, base)])
        )
        reciprocals = patiently(np.linalg.eigvals, np.block([[zero, one], [-scaled]]))
        return np.asarray(centre + scale / reciprocals[(reciprocals.imag == 0) & (reciprocals != 0)].real)
    companion = np.block([[zero, one], [-term(base, base), -term(base, slope) - term(slope, base)]])
    roots = linalg.eigvals(companion, np.block([[one, zero], [zero, term(slope, slope)]]))
    return np.asarray(centre + scale * roots[np.isfinite(roots) & (roots.imag == 0)].real)


def _centre_and_scale(form: ReducedForm, position: int) -> tuple[float, float]:
    """A coefficient's 2SLS estimate and, roughly, its standard error."""
    triangle = _core.retriangulate(form.explained)
    inverse = _core.invert_triangle(triangle[:-1, :-1])
    estimate = inverse @ triangle[:-1, -1]
    direction = np.append(-estimate, 1)
    error = math.sqrt(np.trace(form.cross(direction, direction)) / form.instruments)
    return float(estimate[position]), error * float(np.linalg.norm(inverse[position]))


def _candidates(form: ReducedForm, position: int, spread: Floats) -> Floats:
    """Dense near the estimate, spread over all directions, and at the extremes of the classical statistic."""
    centre, scale = _centre_and_scale(form, position)
    directions = form.canonical(np.eye(form.endogenous + 1))
    circle = directions[:, :1] + np.outer(directions[:, -1], spread)
    directions = np.column_stack([directions, circle])
    with np.errstate(all="ignore"):
        return np.concatenate([centre + 2 * scale * np.append(spread, _FAR), -directions[position] / directions[-1]])


def conditional_lr(form: ReducedForm, value: float) -> tuple[float, float]:
    """Moreira's statistic and p-value for one regressor, in Kleibergen's form, which takes any covariance."""
    direction = _direction(form, {0: value})
    # Any other direction gives the same result; the orthogonal one keeps its digits.
    white = np.linalg.solve(form.whitening, direction)
    other = form.whitening @ np.array([white[1], -white[0]])
    moments, variance, cross = (
        form.explained @ direction,
        form.cross(direction, direction),
        form.cross(direction, other),
    )
    weighted, loadings = np.split(form.solve(variance, np.column_stack([moments, cross])), [1], axis=1)
    anderson = float(moments @ weighted[:, 0])
    slope = form.explained @ other - loadings.T @ moments  # the first stage, made independent of the moments
    strength = float(slope @ form.solve(form.cross(other, other) - cross.T @ loadings, slope))
    score = float((slope @ weighted[:, 0]) ** 2 / (slope @ form.solve(variance, slope)))
    gap = anderson - strength
    root = math.sqrt(gap**2 + 4 * score * strength)
    stat = (gap + root) / 2 if gap > 0 else 2 * score * strength / (root - gap)
    return stat, _conditional_pvalue(stat, strength, form.instruments)


def conditional_lr_set(form: ReducedForm, level: float) -> ConfidenceSet:
    return ConfidenceSet.search(
        lambda value: conditional_lr(form, value)[1] - (1 - level), _candidates(form, 0, _SPREAD), level
    )


def _conditional_pvalue(stat: float, strength: float, instruments: int) -> float:
    """P(A + B LR / (LR + strength) > LR) for A ~ chi2(1) and B ~ chi2(q - 1), with A = LR cos^2 as the variable."""
    from scipy import special

    tail = float(special.chdtrc(1, stat))
    if instruments == 1 or stat == 0:
        return tail
    reach = min(1.0, (stat + 2 * instruments + 200) / (stat + strength))  # beyond it, B's tail is negligible
    nodes, weights = _quadrature()
    width = math.asin(math.sqrt(reach))
    sines = np.sin(width * nodes)
    density = math.sqrt(2 * stat / math.pi) * np.exp(-stat * (1 - sines**2) / 2) * sines
    return min(
        1.0, tail + width * float(weights @ (density * special.chdtrc(instruments - 1, (stat + strength) * sines**2)))
    )


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(256)
    return (nodes + 1) / 2, weights / 2
