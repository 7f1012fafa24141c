"""The columns that an option such as `correlated` or `unpenalized` names."""

from collections.abc import Sequence

from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.names import Spellings, term_key
from panelcraft.data.formula.parser import parse_terms
from panelcraft.data.formula.tree import Node, term_label
from panelcraft.errors import InputError, suggestion


class TermLookup:
    def __init__(self, recipes: Sequence[Recipe]) -> None:
        self._by_name: dict[str, list[int]] = {}
        self._by_term: dict[frozenset[Node], list[int]] = {}
        for j, recipe in enumerate(recipes):
            self._by_term.setdefault(term_key(recipe.term), []).append(j)
            for name in dict.fromkeys([term_label(recipe.term) or recipe.name, recipe.name]):
                self._by_name.setdefault(name, []).append(j)
        self._spellings = Spellings(self._by_name)

    def columns(self, text: str) -> list[int]:
        """The position of a coefficient, or of every column of the terms written in `text`. Empty if any is unknown."""
        if len(names := self._spellings.find(str(text))) == 1:
            return self._by_name[names[0]]
        try:
            found = [self._by_term.get(term_key(term), []) for term in parse_terms(str(text))]
        except InputError:
            return []
        return [j for columns in found for j in columns] if all(found) else []

    def suggestion(self, text: str, kind: str) -> str:
        return suggestion(str(text), self._by_name, kind)
