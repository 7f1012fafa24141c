"""Whether a panel identifies the slopes, and whether it lies where the method is known to work."""

from collections.abc import Sequence

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.errors import IdentificationError, counted, listing
from panelcraft.numerics.control import ControlModel, Strength

_EVIDENCE = 1e-4  # the p-value that the instruments' relevance must reach
_SHORT, _WEAK, _JOINTLY_WEAK = 50, 20.0, 10.0


def require_identification(strength: Strength, endogenous: Sequence[str], candidates: int | None) -> None:
    """The exogenous slopes of the first stages differ by unit, so the last step has full rank even with no instrument.

    `candidates` is the size of the pool, if the instruments were selected from it.
    """
    from scipy import special

    way_out = "give instruments that move it, or longer series"
    informative = strength.df > 1
    if candidates is not None and informative.any():
        # Selection finds something in any pool, so this tests each unit's best single column, and combines them as
        # Fisher did.
        df = (strength.df + strength.instruments)[informative, None] - 1
        single = special.betainc(df / 2, 0.5, (1 - strength.best_share[informative]).clip(0, 1))
        best = -np.expm1(candidates * np.log1p(-single.clip(1e-300, 1 - 1e-16)))
        pvalues = special.chdtrc(2 * len(df), -2 * np.log(best).sum(axis=0))
        if lacking := [name for name, pvalue in zip(endogenous, pvalues, strict=True) if pvalue > _EVIDENCE]:
            raise IdentificationError(
                f"the pool explains no more of {listing(lacking)} than noise would, so the slopes are not identified; "
                f"{way_out}"
            )
    root, count = _smallest_root(strength)
    spare = count - len(endogenous) + 1
    if spare < 1 or not special.chdtrc(spare, root * count) <= _EVIDENCE:
        subject = listing(endogenous) if len(endogenous) == 1 else f"some combination of {listing(endogenous)}"
        raise IdentificationError(
            f"the units' instruments explain no more of {subject} than noise would, so the slopes are not identified; "
            f"{way_out}"
        )


def _smallest_root(strength: Strength) -> tuple[float, float]:
    """Cragg and Donald's statistic, with each unit's share weighted by its own noise, and the number of instruments."""
    size = strength.in_levels.shape[1]
    used = (strength.df > 0) & (strength.instruments > 0)
    signal, noise = (table[used].reshape(-1, size, size) for table in (strength.signal, strength.noise))
    variances = np.diagonal(noise, axis1=1, axis2=2)
    weights = 1 / np.exp(np.log(variances.clip(1e-300)).mean(axis=1))[:, None, None]
    explained = (weights * signal).sum(axis=0)
    expected = (weights * noise * strength.instruments[used, None, None]).sum(axis=0)
    if not used.any() or not (np.diag(expected) > 0).all():
        return 0.0, 0.0
    scale = np.outer(*[np.diag(expected) ** -0.5] * 2)
    root = np.linalg.cholesky(expected * scale + 1e-12 * np.eye(size))
    whitened = np.linalg.solve(root, np.linalg.solve(root, explained * scale).T)
    return max(float(np.linalg.eigvalsh(whitened)[0]), 0.0), float(strength.instruments[used].sum())


def relevant_f(model: ControlModel, strength: Strength) -> Floats:
    return strength.in_levels if model.options.method == "series" else strength.in_differences


def range_notes(model: ControlModel, strength: Strength, units: Groups, endogenous: Sequence[str]) -> list[str]:
    """Each is a reason not to trust the intervals."""
    notes, periods = [], units.counts
    if (short := periods < _SHORT).mean() > 0.25:
        notes.append(
            f"Short panel: {int(short.sum()):,} of {counted(len(units), 'unit')} have under {_SHORT} periods, which "
            "leaves some bias. bias_correction='moments' helps, down to about 30 periods."
        )
    means = np.nan_to_num(relevant_f(model, strength)).mean(axis=0)
    if weak := [f"{mean:.1f} for {name}" for name, mean in zip(endogenous, means, strict=True) if mean < _WEAK]:
        notes.append(
            f"Weak instruments: the units' mean first-stage F is {' and '.join(weak)}, under {_WEAK:g}, so the "
            "estimates lean towards fixed effects and the intervals cover too rarely. bias_correction='moments' "
            "helps."
        )
    elif len(endogenous) > 1 and (root := _smallest_root(strength)[0]) < _JOINTLY_WEAK:
        notes.append(
            f"Weak instruments: they move {listing(endogenous)} almost together (the pooled Cragg-Donald statistic is "
            f"{root:.1f}), so their slopes are poorly told apart."
        )
    if not model.options.refits:
        notes.append(
            "Without the refit, the lasso's shrinkage stays in the controls and biases the slopes, which the "
            "intervals do not allow for."
        )
    persistent = strength.persistence > np.maximum(0.85, 1 - 14 / periods)
    fades = model.options.method == "series" and (np.nan_to_num(strength.in_halves).mean(axis=0) < means / 3).any()
    if persistent.sum() > 0.25 * np.count_nonzero(strength.instruments) or fades:
        notes.append(
            "Trending or near-integrated instruments: selection and the split-panel correction are unreliable with "
            "them. Give relevant=, with method='kernel'."
        )
    return notes
