"""The printed form of a result."""

from abc import ABC, abstractmethod
from typing import Any

from panelcraft.report import markup, records, text
from panelcraft.report.document import Document


class Summary(str):
    """Plain text that can also be had in other formats."""

    _document: Document

    def __new__(cls, document: Document) -> "Summary":
        summary = super().__new__(cls, text.to_text(document))
        summary._document = document
        return summary

    def __getnewargs__(self) -> tuple[Any]:
        return (self._document,)

    def __repr__(self) -> str:
        return str(self)

    def to_html(self) -> str:
        return markup.to_html(self._document)

    def to_latex(self) -> str:
        return markup.to_latex(self._document)

    def to_json(self) -> str:
        return records.to_json(self._document)

    def to_csv(self) -> str:
        """The main table alone."""
        return records.to_csv(self._document)

    _repr_html_ = to_html


class Printable(ABC):
    """Prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()
