"""Printing and saving. These are functions, which a class takes as its methods without gaining an ancestor."""

from abc import ABC, abstractmethod
from typing import Protocol, Self

from panelcraft.errors import InputError, check_flag
from panelcraft.report.summary import Summary
from panelcraft.report.writing import FilePath

NO_RESIDUALS = "this result has no residuals; leave out residuals="


class Reportable(Protocol):
    def summary(self) -> Summary: ...

    def without_data(self) -> Self: ...


def as_text(self: Reportable) -> str:
    return str(self.summary())


def as_html(self: Reportable) -> str:
    return self.summary().to_html()


def save(self: Reportable, path: FilePath, *, residuals: bool = False) -> None:
    """Write a file for `pc.load`, whole or not at all. It holds no code and no rows of the data.

    Parameters
    ----------
    residuals
        Whether to keep a fit's `resid` and `fitted` too, with the rows' index. Their sum is the outcome.
    """
    from panelcraft import storage  # which most programs never need

    check_flag("residuals", residuals)
    if not residuals:
        storage.save(self.without_data(), path)
    elif hasattr(self, "_with_residuals_alone"):
        storage.save(self._with_residuals_alone(), path)
    else:
        raise InputError(NO_RESIDUALS)


class Output(ABC):
    """What is returned that is neither a fit nor a test. It prints as its summary, in a terminal and in a notebook."""

    __repr__ = as_text
    _repr_html_ = as_html
    save = save

    @abstractmethod
    def summary(self) -> Summary: ...

    def without_data(self) -> Self:
        """A result that holds nothing per row."""
        return self
