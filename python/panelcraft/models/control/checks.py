"""Whether a panel identifies the slopes, and whether it lies where the method is known to work."""

from collections.abc import Sequence

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import IdentificationError, counted, listing
from panelcraft.models.control.engine import ControlModel
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.transform import absorb

_EVIDENCE = 1e-4  # the p-value that the instruments' relevance must reach
_MISSED, _LOST = 0.1, 0.95  # shares of the units' own first stages
_SHORT, _WEAK, _JOINTLY_WEAK = 50, 20.0, 10.0


def require_identification(strength: _core.Strength, endogenous: Sequence[str], candidates: int | None) -> None:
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
        # Many instruments may each explain little, so the chosen set counts too, charged for every set of its size.
        sizes = strength.instruments[informative, None].clip(1)
        of_set = special.fdtrc(sizes, strength.df[informative, None], strength.in_levels[informative])
        best = np.minimum(1, 2 * np.fmin(best, of_set * candidates * special.comb(candidates, sizes).clip(1))).clip(
            1e-300
        )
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


def _smallest_root(strength: _core.Strength) -> tuple[float, float]:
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


def pooling_notes(model: ControlModel, strength: _core.Strength, endogenous: Sequence[str]) -> list[str]:
    """`strength` is that of each unit's own regression, which says nothing of a pooled stage that does not fit it."""
    from scipy import special

    size, used = len(endogenous), (strength.df > 0) & (strength.instruments > 0)
    if not (model.options.is_pooled and model.options.refits and used.any()):
        return []
    signal, noise = (table[used, :: size + 1] for table in (strength.signal, strength.noise))
    squares = np.add.reduceat(model.solved.controls**2, model.panel.starts[:-1])[used]
    noise, df = noise.clip(1e-300), strength.df[used, None]
    restrictions = np.sum(strength.instruments[used] + model.panel.sizes[0])
    misfit = np.sum(squares / noise - df, axis=0)
    shares = (
        (misfit - restrictions)
        / np.sum(signal / noise, axis=0)
        * (special.chdtrc(restrictions, misfit.clip(0)) < _EVIDENCE)
    )
    name, way_out = endogenous[int(shares.argmax())], "use first_stage='separate'"
    if shares.max() > _LOST:
        raise IdentificationError(
            f"the units' first stages for {name!r} differ so much that one pooled set of coefficients explains "
            f"nothing; {way_out}"
        )
    if not shares.max() > _MISSED:
        return []
    return [
        f"The units' first stages differ: pooling misses {shares.max():.0%} of what they explain of {name}, which "
        f"biases the slopes; {way_out}."
    ]


def selection_notes(model: ControlModel, units: Groups) -> list[str]:
    """An information criterion tries no model with more instruments than a quarter of the rows."""
    sizes = np.count_nonzero(model.instruments.scales, axis=1).reshape(len(units), -1).max(axis=1)
    rows = units.counts - model.options.is_pooled
    is_capped = (sizes + 1 > rows / 4) & (sizes < model.panel.sizes[1])
    if is_capped.mean() <= 0.25:
        return []
    return [
        f"In {int(is_capped.sum()):,} of {counted(len(units), 'unit')} the lasso chose the largest model that it "
        "tries, so it may have missed instruments, which biases the slopes; use penalty='plugin' or relevant=."
    ]


def require_changes(sample: Sample, slopes: Sequence[int], lag: int) -> None:
    """A local mean of the differences takes out each unit's trend, whose slope would then be noise."""
    keys, design = require_keys(sample.rows.keys, "differencing"), sample.design
    earlier = keys.lagged_rows(lag, "differencing")
    later, levels = np.flatnonzero(earlier >= 0).astype(np.int32), sample.columns.pick(slopes)
    changes = Columns(
        tuple(x[later] - x[earlier[later]] for x in levels.dense().T),
        len(later),
        None,
        _core.DATA_PRECISION * levels.typical_sizes(),
    )
    kept = absorb(changes, Effects.dummies([keys.entity.take(later)], None)).independent(range(len(slopes)))
    if lost := [design.names[j] for position, j in enumerate(slopes) if position not in kept]:
        raise IdentificationError(
            f"the kernel step removes each unit's linear trend, and with it {listing(lost)}; use method='series', or "
            "leave it out"
        )


def relevant_f(model: ControlModel, strength: _core.Strength) -> Floats:
    return strength.in_levels if model.options.method == "series" else strength.in_differences


def range_notes(model: ControlModel, strength: _core.Strength, units: Groups, endogenous: Sequence[str]) -> list[str]:
    """Each is a reason not to trust the intervals."""
    notes = []
    may_help = model.options.correction != "moments"
    if (short := units.counts < _SHORT).mean() > 0.25:
        notes.append(
            f"Short panel: {int(short.sum()):,} of {counted(len(units), 'unit')} have under {_SHORT} periods, which "
            "leaves some bias." + (" bias_correction='moments' helps, down to about 30 periods." if may_help else "")
        )
    means = np.nan_to_num(relevant_f(model, strength)).mean(axis=0)
    if weak := [f"{mean:.1f} for {name}" for name, mean in zip(endogenous, means, strict=True) if mean < _WEAK]:
        notes.append(
            f"Weak instruments: the units' mean first-stage F is {' and '.join(weak)}, under {_WEAK:g}, so the "
            "estimates lean towards fixed effects and the intervals cover too rarely."
            + (" bias_correction='moments' helps." if may_help else "")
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
    persistent = strength.persistence > np.maximum(0.85, 1 - 14 / units.counts)
    fades = model.options.method == "series" and (np.nan_to_num(strength.in_halves).mean(axis=0) < means / 3).any()
    if persistent.sum() > 0.25 * np.count_nonzero(strength.instruments) or fades:
        notes.append(
            "Trending or near-integrated instruments: selection and the split-panel correction are unreliable with "
            "them. Known instruments (relevant=) with method='kernel' suffer least."
        )
    return notes
