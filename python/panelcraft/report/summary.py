"""The printed form of a result."""

from typing import Any

from panelcraft.report import markdown, markup, records, text
from panelcraft.report.document import Document
from panelcraft.report.writing import FilePath, write_atomically

Target = FilePath | None


class Summary(str):
    """Plain text that can also be had in other formats. Each method returns its text, and writes it to any `path`."""

    _document: Document

    def __new__(cls, document: Document) -> "Summary":
        summary = super().__new__(cls, text.to_text(document))
        summary._document = document
        return summary

    def __getnewargs__(self) -> tuple[Any]:
        return (self._document,)

    def __repr__(self) -> str:
        return str(self)

    def to_text(self, path: Target = None) -> str:
        return written(str(self), path)

    def to_markdown(self, path: Target = None) -> str:
        return written(markdown.to_markdown(self._document), path)

    def to_html(self, path: Target = None) -> str:
        return written(markup.to_html(self._document), path)

    def to_latex(self, path: Target = None) -> str:
        return written(markup.to_latex(self._document), path)

    def to_json(self, path: Target = None) -> str:
        return written(records.to_json(self._document), path)

    def to_csv(self, path: Target = None) -> str:
        """The main table alone."""
        return written(records.to_csv(self._document), path)

    def _repr_html_(self) -> str:
        return self.to_html()


def written(content: str, path: Target) -> str:
    if path is not None:
        write_atomically(path, f"{content}\n".encode(errors="backslashreplace"))
    return content
