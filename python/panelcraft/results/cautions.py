"""Which notes of a fit cast doubt on its numbers."""

from collections.abc import Iterable

# Notes are saved as plain text, so the few that only explain a method are known by their opening words.
_REMARKS = (
    "In levels, the ordinary instruments must also",
    "Taking out the period means biases the CD statistic",
)


def cautions_among(notes: Iterable[str]) -> list[str]:
    return [note for note in dict.fromkeys(notes) if not note.startswith(_REMARKS)]
