"""The CD statistic that needs no pairs."""

import itertools

import numpy as np
import pytest

from panelcraft.numerics.correlations import pairs_are_cheap, pooled_cd


def cd_of(wide):
    units, periods = np.nonzero(~np.isnan(wide))
    return pooled_cd(wide[units, periods], units, periods)


def with_holes(rng, units, periods):
    return np.where(rng.random((units, periods)) < 0.3, np.nan, rng.normal(size=(units, periods)))


def test_it_is_pesarans_statistic_on_a_balanced_panel():
    wide = np.random.default_rng(0).normal(size=(7, 30))
    assert cd_of(wide) == pytest.approx(np.sqrt(30 / 21) * np.triu(np.corrcoef(wide), 1).sum(), rel=1e-10)


def test_it_sums_the_products_of_every_pair():
    wide = with_holes(np.random.default_rng(1), 6, 25)
    z = (wide - np.nanmean(wide, axis=1, keepdims=True)) / np.nanstd(wide, axis=1, keepdims=True)
    products = np.array([a * b for a, b in itertools.combinations(z, 2)])
    expected = np.nansum(products) / np.sqrt(np.sum(~np.isnan(products)))
    assert cd_of(np.vstack([wide, np.full(25, 0.1)])) == pytest.approx(expected, rel=1e-10)


def test_it_is_standard_normal_for_independent_units():
    rng = np.random.default_rng(2)
    stats = [cd_of(with_holes(rng, 40, 40)) for _ in range(500)]
    assert abs(np.mean(stats)) < 0.15
    assert 0.9 < np.std(stats) < 1.1


def test_units_that_never_meet_have_none():
    assert cd_of(np.array([[1, 2, np.nan, np.nan], [np.nan, np.nan, 4, 3]])) is None


@pytest.mark.parametrize(("units", "expected"), [(100, True), (3000, False)])
def test_pairs_are_cheap_only_with_few_patterns(units, expected):
    assert pairs_are_cheap(*np.nonzero(~np.isnan(with_holes(np.random.default_rng(3), units, 30)))) is expected
