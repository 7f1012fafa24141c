"""How a user chooses terms: by one name or pattern, or by several."""

from collections.abc import Iterable

Patterns = str | Iterable[str]
