"""Which categorical factors of a term get a dummy for every level, and which leave out their baseline.

With the constant 1 and a factor's contrasts a', its dummies span 1 + a', so a:b spans 1 + a' + b' + a':b'. A term
contributes the parts that no earlier term has, and two parts p and p:a' are written as one, with every level of a.
"""

from collections.abc import Collection, Sequence
from itertools import combinations

from panelcraft.data.formula.tree import Node, Term

Block = dict[Node, bool]  # for each categorical factor in a set of columns, whether it has every level


def blocks_of(terms: Sequence[Term], categorical: Collection[Node], spans_constant: bool) -> list[list[Block]]:
    """For each term, the sets of columns that bring the model to full rank."""
    spanned: set[frozenset[Node]] = {frozenset()} if spans_constant else set()
    blocks = []
    for term in terms:
        crossed = [factor for factor in term if factor in categorical]
        numeric = frozenset(term).difference(crossed)
        parts = [part for size in range(len(crossed) + 1) for part in combinations(crossed, size)]
        new = [part for part in parts if numeric.union(part) not in spanned]
        spanned.update(numeric.union(part) for part in new)
        blocks.append(_merged([dict.fromkeys(part, False) for part in new]))
    return blocks


def _merged(blocks: list[Block]) -> list[Block]:
    kept: list[Block] = []
    for block in sorted(blocks, key=len):
        smaller = next((other for other in kept if _extends(block, other)), None)
        if smaller is None:
            kept.append(block)
        else:
            kept.remove(smaller)
            kept = _merged([*kept, dict.fromkeys(block, True) | smaller])
    return kept


def _extends(block: Block, other: Block) -> bool:
    """Whether `block` is `other` times the contrasts of one more factor."""
    if len(block) != len(other) + 1 or not other.items() <= block.items():
        return False
    (added,) = block.keys() - other.keys()
    return not block[added]
