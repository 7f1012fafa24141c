"""Coefficients that rest on one cluster, whose clustered errors are far too small.

A coefficient's error is the sum of w a u over the rows, for a combination a of the columns. It rests on cluster g if
a_g, which is a on that cluster's rows, holds much more of the sum of w a^2 than any other's, and the model can all but
fit a_g. The residuals are then orthogonal to a_g, so the cluster's score is zero whatever its errors were.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from panelcraft.arrays import Codes, Floats, Integers, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.data.groups import Groups
from panelcraft.data.rows import GroupRows
from panelcraft.errors import listing, warn
from panelcraft.inference.estimate import Contributions, Estimate
from panelcraft.inference.joint import Joint
from panelcraft.inference.regression import Regression
from panelcraft.numerics.absorber import Absorber
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.transform import Transformed, absorb
from panelcraft.stepwise import product

SMALLEST_SHARE = 0.3  # of the sum of w a^2. One treated cluster with a share p of the rows has about 1 - p.
_LEAD = 3  # over the next cluster's share
_FITTED = 0.9  # the share of a_g that the model fits
_SAMPLED_ROWS = 512
_GOLDEN = (5**0.5 - 1) / 2  # its multiples are evenly spread, and follow no period of the rows
_ROW_SHARE = 0.02  # the most that one sampled row may count for
_AT_ONCE = 8  # combinations


def check_lone_cluster(estimate: Estimate, clusters: Groups, names: Sequence[str]) -> Callable[[], tuple[str, ...]]:
    """Starts a check, and returns what finishes it. In between, a pass over partitions can do its reading.

    It warns of the coefficients that rest on one cluster, other than the intercept and the clusters' own dummies.
    """
    own_dummy = re.compile(rf"(^|:)(C\()?{re.escape(clusters.name)}\b[^:\[]*\[")
    checks = []
    for data, positions, directions, basis in _equations(estimate):
        terms = [names[j] for j in positions]
        asked = [j for j, name in enumerate(terms) if not name.endswith(INTERCEPT) and not own_dummy.search(name)]
        check = Concentration(data, estimate.rows.weights, clusters, basis, directions[:, asked])
        checks.append((check, [terms[j] for j in asked]))
    return lambda: _cautions(checks, clusters)


def _cautions(checks: Sequence[tuple["Concentration", Sequence[str]]], clusters: Groups) -> tuple[str, ...]:
    found: dict[str, int] = {}
    for check, terms in checks:
        leading, is_ahead = check.leaders()
        candidates = np.flatnonzero(is_ahead)
        if len(candidates) and len(terms) >= len(clusters) - 1:
            candidates = np.setdiff1d(candidates, _written_out_effects(terms, leading, len(clusters)))
        for j in candidates.tolist():
            if check.fitted_share(j, leading[j]) >= _FITTED:
                found[terms[j]] = leading[j]
    if not found:
        return ()
    labels = listing(clusters.labels[sorted(set(found.values()))])
    note = (
        f"The estimate of {listing(found)} rests on one cluster of {clusters.name} ({labels}), as when one cluster "
        "alone is treated. Clustered errors cannot see that cluster's noise, so they can be far too small. Judge the "
        "estimate against those that come from treating each other cluster in its place."
    )
    warn(note)
    return (note,)


class Concentration:
    """How combinations of the columns are spread over clusters. `basis` makes the regressors orthonormal."""

    def __init__(
        self, data: Transformed, weights: Floats | None, clusters: Groups, basis: Floats, directions: Floats
    ) -> None:
        self._data = data
        self._weights = weights
        self._clusters = clusters
        self._basis = basis
        self._directions = directions / np.linalg.norm(product(data.triangle, directions), axis=0)
        self._bounds = None
        if not clusters.is_in_memory and directions.size:  # partitions cannot be sampled
            self._bounds = data.columns.peak_bounds(self._directions, clusters, weights)

    def leaders(self) -> tuple[Integers, Mask]:
        """For each combination, its largest cluster (-1 if none can be large), and whether that is far ahead."""
        directions = self._directions
        leading = np.full(directions.shape[1], -1)
        is_ahead = np.zeros(directions.shape[1], dtype=bool)
        suspects = self._suspects()
        for first in range(0, len(suspects), _AT_ONCE):
            chosen = suspects[first : first + _AT_ONCE]
            if self._data.borrowed and len(suspects) <= _AT_ONCE:
                values = Columns.of_vectors([self._data.times(own) ** 2 for own in directions.T[chosen]])
            else:
                values = Columns.of(self._data.columns.times(directions[:, chosen]) ** 2)
            shares = values.sums(self._clusters, self._weights)
            leading[chosen] = shares.argmax(axis=0)
            if shares.max() >= SMALLEST_SHARE:
                second, largest = np.partition(shares, -2, axis=0)[-2:]
                is_ahead[chosen] = largest >= np.maximum(SMALLEST_SHARE, _LEAD * second)
        return leading, is_ahead

    def fitted_share(self, combination: int, cluster: int) -> float:
        """a_g'W H a_g / a_g'W a_g, for the hat matrix H of the regressors and effects."""
        data, clusters, weights = self._data, self._clusters, self._weights
        direction = self._directions[:, combination]
        part = data.times(direction) * clusters.by_row((np.arange(len(clusters)) == cluster).astype(float))
        weighted = part if weights is None else part * weights
        fitted = float(np.sum((data.columns.sums(clusters, weighted)[cluster] @ self._basis) ** 2))
        if not all(effect.groups.is_nested_in(clusters) for effect in data.absorbed.members):
            table = self._absorber.solve(Columns.of_vectors([part])).table
            fitted += float((weighted * self._absorber.times(table[:, 0])).sum())
        return fitted / float((weighted * part).sum())

    @cached_property
    def _absorber(self) -> Absorber:
        return replace(self._data.absorbed, weights=self._weights).absorber()

    def _suspects(self) -> Integers:
        """A sample of the rows clears a combination if it finds most of its squares outside any one cluster."""
        if self._bounds is not None:
            return np.flatnonzero(self._bounds() >= SMALLEST_SHARE)
        rows, directions = self._clusters.rows, self._directions
        if rows < 8 * _SAMPLED_ROWS or not directions.size:
            return np.arange(directions.shape[1])
        sampled = (np.arange(max(_SAMPLED_ROWS, rows // 256)) * _GOLDEN % 1 * rows).astype(np.int32)
        squares = _sampled_rows(self._data, sampled).times(directions) ** 2 * (rows / len(sampled))
        if self._weights is not None:
            squares *= self._weights[sampled, None]
        clusters = Groups.of_integers("sampled", self._clusters.codes[sampled])
        shares = Columns.of(np.minimum(squares, _ROW_SHARE)).sums(clusters)
        return np.flatnonzero(shares.sum(axis=0) - shares.max(axis=0) < 1 - SMALLEST_SHARE)


def _sampled_rows(data: Transformed, rows: Codes) -> Columns:
    if (borrowed := data.borrowed) is None:
        return data.columns.take(rows)
    values, start = borrowed.columns.take(rows).dense(), 0
    for groups, slopes in borrowed.effects.components:
        fitted = data.table[start + groups.codes[rows]]
        values -= fitted if slopes is None else fitted * slopes[rows, None]
        start += len(groups)
    return Columns.of(values)


def _equations(estimate: Estimate) -> Iterator[tuple[Transformed, Sequence[int], Floats, Floats]]:
    """For each equation: its columns, its coefficients' positions, their combinations a, and a basis of those."""
    if isinstance(estimate, Regression) and estimate.solution.rss > 0:
        solution = estimate.solution
        yield estimate.data, range(len(solution.params)), product(solution.basis, solution.frame), solution.basis
    elif isinstance(estimate, Contributions):
        if estimate.loadings is None or estimate.fitted_within or isinstance(estimate.rows, GroupRows):
            return  # it averages the entities' own estimates
        # The residuals are orthogonal to the loadings, as they are to the regressors in least squares.
        data = absorb(Columns.of(estimate.loadings), Effects(weights=estimate.rows.weights))
        sizes = np.linalg.norm(data.triangle, axis=0)
        if sizes.all():
            directions = np.diag(1 / sizes)
            yield data, range(len(sizes)), directions, directions @ np.linalg.pinv(data.triangle @ directions)
    elif isinstance(estimate, Joint):
        data, directions = estimate.widest.data, estimate.loadings @ estimate.own.frame
        # A coefficient belongs to the equation whose errors move it most.
        errors = np.linalg.norm(data.triangle @ estimate.combinations, axis=0)
        if not errors.all():
            return
        owners = (np.linalg.norm(data.triangle @ directions, axis=1) * errors[:, None]).argmax(axis=0)
        for equation in np.unique(owners):
            positions = np.flatnonzero(owners == equation)
            own = directions[equation][:, positions]
            own = own / np.linalg.norm(data.triangle @ own, axis=0)
            yield data, positions.tolist(), own, own @ np.linalg.pinv(np.linalg.qr(data.triangle @ own, mode="r"))


def _written_out_effects(names: Sequence[str], leading: Integers, clusters: int) -> list[int]:
    """The columns of any categorical term that has a level for each cluster, or more, and is spread over them."""
    terms: dict[str, list[int]] = defaultdict(list)
    for j, name in enumerate(names):
        terms[re.sub(r"\[[^\]]*\]", "", name)].append(j)
    return [
        j
        for members in terms.values()
        if len(members) >= clusters - 1 and len(set(leading[members])) > max(1, clusters / 4)
        for j in members
    ]
